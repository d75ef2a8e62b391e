"""The routes to a fit's maximum that share none of the solver's last steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import LcpmError, NotAvailableError
from lcpm_py.estimation.fitting import fit_closed_form
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.verification import TrialPoint, cross_check, is_the_maximum
from lcpm_py.limits import require_dense
from lcpm_py.messages import counted, either
from lcpm_py.parallel.workers import note_progress
from lcpm_py.solver.adaptive_barrier import converge

AGREES, SHORT, INVALID, NOT_AVAILABLE = "agrees", "short", "invalid", "not available"
# cvxpy takes some ten seconds at either limit, and its time grows faster than the problem.
_MOST_CONIC_ROWS, _MOST_CONIC_ENTRIES = 20_000, 500_000
_MOST_BARRIER_ROWS = 250_000  # With no finish, it takes up ever more of the constraints.
_CERTIFIED_DIGITS = 1e-6


class Route(NamedTuple):
    """Where one route ended, and the verdict on that."""

    verdict: str
    reason: str
    values: Floats | float = np.nan
    llf: float = np.nan
    highest: float = np.nan


def own_routes(fit: LabelledMaximum) -> dict[str, Route]:
    """The solver's answer and each other route's, by name."""
    others: dict[str, Callable[[LabelledMaximum], Route]] = {
        "barrier": _barrier,
        "cvxpy": _cvxpy,
        "closed form": _closed_form,
    }
    routes = {"solver": _solver(fit)}
    for name, route in others.items():
        note_progress(name)
        try:
            routes[name] = route(fit)
        except LcpmError as error:
            routes[name] = Route(NOT_AVAILABLE, str(error))
    return routes


def differing(point: TrialPoint) -> Route:
    """The verdict on a point that is not the fit's maximum."""
    numbers, shortfall = (point.values, point.llf, point.highest), point.fit.maximum.llf - point.llf
    if not point.is_valid(_CERTIFIED_DIGITS * point.fit.parameters.sizes):
        return Route(INVALID, f"{point.fault()}.", *numbers)
    reason = f"The {objective_name(point.fit)} is {shortfall:.4g} below the maximum."
    return Route(SHORT, reason, *numbers)


def objective_name(fit: LabelledMaximum) -> str:
    if fit.has_likelihood:
        return "log-likelihood"
    pseudo = fit.settings.estimator.maximises_likelihood
    return "log pseudo-likelihood" if pseudo else "Poisson working log-likelihood"


def _solver(fit: LabelledMaximum) -> Route:
    highest = float(fit.highest_risks.max()) if fit.maximum.model.ordered_levels else np.nan
    reason = f"Certified as a {fit.certificate}."
    return Route(AGREES, reason, fit.values, fit.maximum.llf, highest)


def _judged(point: TrialPoint, agrees: bool, method: str) -> Route:
    if not agrees:
        return differing(point)
    return Route(AGREES, method, point.values, point.llf, point.highest)


def _barrier(fit: LabelledMaximum) -> Route:
    model = fit.maximum.model
    require_dense(model.size, "The barrier alone", "The solver's certificate stands without it.")
    if len(model.sample) > _MOST_BARRIER_ROWS:
        raise NotAvailableError(
            f"The fit is too large: the barrier alone is run on up to {_MOST_BARRIER_ROWS:,} rows."
        )
    point = TrialPoint(
        fit, fit.parameters.to_user(converge(model.objective, model.space, model.start()))
    )
    agrees, shortfall = is_the_maximum(fit, point.values, point.llf), fit.maximum.llf - point.llf
    if not agrees and shortfall > 0 and (fit.maximum.limit is not None or not model.concave):
        cause = (
            "As the estimates run off to infinity, rounding stops the barrier"
            if model.concave
            else "The likelihood may not be concave, and from its own start the barrier ends"
        )
        raise NotAvailableError(f"{cause} {shortfall:.2g} below the maximum.")
    return _judged(point, agrees, "The adaptive barrier alone, run until its steps gain nothing.")


def _cvxpy(fit: LabelledMaximum) -> Route:
    model = fit.maximum.model
    if model.conic_obstacle is not None:
        raise NotAvailableError(f"cvxpy cannot fit this model: {model.conic_obstacle}.")
    n_rows = len(model.sample)
    entries = model.sample.covariates.columns.size * model.layout.n_cuts
    if n_rows > _MOST_CONIC_ROWS or entries > _MOST_CONIC_ENTRIES:
        raise NotAvailableError(
            f"The fit is too large: {counted(n_rows, 'row')}, and {entries:,} rows times columns "
            f"times cuts, where the limits are {_MOST_CONIC_ROWS:,} and {_MOST_CONIC_ENTRIES:,}. "
            f"{either('`cross_check`', 'lcpm fit --cross-check')} runs it all the same."
        )
    conic = cross_check(fit)
    point = TrialPoint(fit, conic.params.to_numpy())
    route = _judged(point, conic.agrees, "A conic program, written from the model's definition.")
    return route._replace(llf=conic.llf) if conic.agrees else route


def _closed_form(fit: LabelledMaximum) -> Route:
    settings = fit.settings
    if not (fit.maximum.model.in_pieces and settings.estimator.maximises_likelihood):
        raise NotAvailableError(
            "The closed forms are for the PPM, LCPM and log-binomial models, by maximum likelihood."
        )
    if settings.constraints != "all" or settings.nonpositive_cuts or settings.valid_at:
        raise NotAvailableError("The closed forms are for the default constraints.")
    closed = fit_closed_form(fit.data)
    if not closed.feasible:
        raise NotAvailableError(closed.reason)
    point = TrialPoint(fit, closed.params.to_numpy())
    agrees = is_the_maximum(fit, point.values, point.llf, _CERTIFIED_DIGITS)
    return _judged(point, agrees, closed.reason)
