"""The routes to a fit's maximum that share none of the solver's last steps."""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import LcpmError, NotAvailableError
from lcpm_py.estimation.constraint_labels import group_rows
from lcpm_py.estimation.fitting import fit_closed_form
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.verification import TrialPoint, cross_check, same_maximum
from lcpm_py.limits import require_dense
from lcpm_py.messages import counted, either, show
from lcpm_py.parallel.workers import note_progress
from lcpm_py.solver.adaptive_barrier import converge

AGREES, SHORT, INVALID, NOT_AVAILABLE = "agrees", "short", "invalid", "not available"
# cvxpy takes some ten seconds at either limit, and its time grows faster than the problem.
_MOST_CONIC_ROWS, _MOST_CONIC_ENTRIES = 20_000, 500_000
_MOST_BARRIER_ROWS = 250_000  # With no finish, it takes up ever more of the constraints.
_CERTIFIED_DIGITS = 1e-6
_PREVIEWED_ROWS = 1_000


class Route(NamedTuple):
    """Where one route ended, and the verdict on that."""

    verdict: str
    reason: str
    values: Floats | float = np.nan
    llf: float = np.nan
    highest: float = np.nan


def independent_routes(fit: LabelledMaximum) -> dict[str, Route]:
    """The solver's answer and each other route's, by name."""
    highest = float(fit.highest_risks.max()) if fit.maximum.model.ordered_levels else np.nan
    reason = f"Certified as a {fit.certificate}."
    routes = {"solver": Route(AGREES, reason, fit.values, fit.maximum.llf, highest)}
    for name, route in (("barrier", _barrier), ("cvxpy", _cvxpy), ("closed form", _closed_form)):
        note_progress(name)
        try:
            routes[name] = route(fit)
        except LcpmError as error:
            routes[name] = Route(NOT_AVAILABLE, str(error))
    return routes


def agreeing(point: TrialPoint, reason: str) -> Route:
    """The verdict on a point that is the fit's maximum."""
    return Route(AGREES, reason, point.values, point.llf, point.highest)


def differing(point: TrialPoint) -> Route:
    """The verdict on a point that is not the fit's maximum."""
    fit = point.fit
    if point.is_valid(_CERTIFIED_DIGITS * fit.parameters.sizes):
        shortfall = fit.maximum.llf - point.llf
        verdict, reason = SHORT, f"The {objective_name(fit)} is {shortfall:.4g} below the maximum."
    else:
        verdict, reason = INVALID, f"{point.fault()}."
    return Route(verdict, reason, point.values, point.llf, point.highest)


def objective_name(fit: LabelledMaximum) -> str:
    if fit.has_likelihood:
        return "log-likelihood"
    pseudo = fit.settings.estimator.maximises_likelihood
    return "log pseudo-likelihood" if pseudo else "Poisson working log-likelihood"


def _barrier(fit: LabelledMaximum) -> Route:
    model = fit.maximum.model
    require_dense(model.size, "The barrier alone", "The solver's certificate stands without it.")
    if len(model.sample) > _MOST_BARRIER_ROWS:
        raise NotAvailableError(
            f"The fit is too large: the barrier alone is run on up to {_MOST_BARRIER_ROWS:,} rows."
        )
    theta = converge(model.objective, model.space, model.start())
    point = TrialPoint(fit, fit.parameters.to_user(theta))
    shortfall = fit.maximum.llf - point.llf
    if same_maximum(fit, fit.values, point.values, shortfall):
        return agreeing(point, "The adaptive barrier alone, run until its steps gain nothing.")
    if shortfall > 0 and (fit.maximum.limit is not None or not model.concave):
        cause = (
            "As the estimates run off to infinity, rounding stops the barrier"
            if model.concave
            else "The likelihood may not be concave, and from its own start the barrier ends"
        )
        raise NotAvailableError(f"{cause} {shortfall:.2g} below the maximum.")
    return differing(point)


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
    reason = "A conic program, written from the model's definition."
    return agreeing(point, reason)._replace(llf=conic.llf) if conic.agrees else differing(point)


def _closed_form(fit: LabelledMaximum) -> Route:
    settings = fit.settings
    if not (fit.maximum.model.in_pieces and settings.estimator.maximises_likelihood):
        raise NotAvailableError(
            "The closed forms are for the PPM, LCPM and log-binomial models, by maximum likelihood."
        )
    if settings.constraints != "all" or settings.nonpositive_cuts or settings.valid_at:
        raise NotAvailableError("The closed forms are for the default constraints.")
    # Grouping many rows is slow, and the first at the top level often show that it is in vain.
    sample = fit.data.sample
    at_top = np.flatnonzero(sample.level == sample.n_levels - 1)
    preview = sample.covariates.columns[:, at_top[:_PREVIEWED_ROWS]]
    if len(at_top) > _PREVIEWED_ROWS and group_rows(preview.T.round(9)).max() >= len(preview):
        raise NotAvailableError(
            "No closed form applies: more covariate patterns have a row at the level "
            f"{show(fit.data.response.levels.tolist()[-1])} than a cut has coefficients."
        )
    closed = fit_closed_form(fit.data)
    if not closed.feasible:
        raise NotAvailableError(closed.reason)
    point = TrialPoint(fit, closed.params.to_numpy())
    if same_maximum(fit, fit.values, point.values, fit.maximum.llf - point.llf, _CERTIFIED_DIGITS):
        return agreeing(point, closed.reason)
    return differing(point)
