"""A fit checked by independent routes, and the estimates of other programs judged against it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, LcpmError, NotAvailableError
from lcpm_py.estimation.constraint_labels import group_rows
from lcpm_py.estimation.fitting import fit_closed_form
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import parameter_vector
from lcpm_py.estimation.verification import TrialPoint, cross_check, same_maximum
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.limits import require_dense
from lcpm_py.messages import counted, either, listing, show, spell
from lcpm_py.parallel.workers import note_progress, working
from lcpm_py.solver.adaptive_barrier import converge

AGREES, SHORT, INVALID, NOT_AVAILABLE = "agrees", "short", "invalid", "not available"
# cvxpy takes some ten seconds at either limit, and its time grows faster than the problem.
_MOST_CONIC_ROWS, _MOST_CONIC_ENTRIES = 20_000, 500_000
_MOST_BARRIER_ROWS = 250_000  # With no finish, it takes up ever more of the constraints.
_CERTIFIED_DIGITS = 1e-6
_PREVIEWED_ROWS = 1_000
_PART_OF_SE = 0.01
_SAME_LLF = _PART_OF_SE**2 / 2  # what a move of so many standard errors costs
_NEAR_LLF = 0.01  # R's lcpm stops up to about 0.002 short of its own maximum
_NOTATION = re.compile(r"\b(?:C|factor|as\.factor)\(|\[T\.|[][()`\s]|TRUE|True")
_WITH_REFERENCE = re.compile(r"\b(?:C|relevel)\(([^,()]+),.*?\)(?=\[)")


class Route(NamedTuple):
    """Where one route ended, and the verdict on that."""

    verdict: str
    reason: str
    values: Floats | float = np.nan
    llf: float = np.nan
    highest: float = np.nan


def compare_routes(fit: Fit, against: Any = None) -> dict[str, Route]:
    """Each route by name, and as "given" any outside estimates."""
    given = {}
    if against is not None:
        names, against = fit.parameters.names, _in_our_names(fit, against)
        given["given"] = _judge(fit, parameter_vector(against, names, "against", like=fit.values))
    highest = float(fit.highest_risks.max()) if fit.maximum.model.ordered_levels else np.nan
    reason = f"Certified as a {fit.certificate}."
    solver = Route(AGREES, reason, fit.values, fit.maximum.llf, highest)
    routes = {"solver": solver}
    with working("Verifying", None):
        # These routes share none of the solver's last steps.
        for name, run in (("barrier", _barrier), ("cvxpy", _cvxpy), ("closed form", _closed_form)):
            note_progress(name)
            try:
                routes[name] = run(fit)
            except LcpmError as error:
                routes[name] = Route(NOT_AVAILABLE, str(error))
    routes |= given
    # A valid point that is higher shows that the solver is the one at fault.
    for name, route in list(routes.items()):
        if route.verdict == SHORT and (gain := route.llf - solver.llf) > _SAME_LLF:
            higher = f"{objective_name(fit)} that is {gain:.4g} higher"
            routes[name] = route._replace(verdict=AGREES, reason=f"It is valid, with a {higher}.")
            reason = f"The route {name!r} has a {higher}. Refit with those values as the start."
            routes["solver"] = solver._replace(verdict=SHORT, reason=reason)
    return routes


def _agreeing(point: TrialPoint, reason: str) -> Route:
    """The verdict on a point that is the fit's maximum."""
    return Route(AGREES, reason, point.values, point.llf, point.highest)


def _differing(point: TrialPoint) -> Route:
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
        return _agreeing(point, "The adaptive barrier alone, run until its steps gain nothing.")
    if shortfall > 0 and (fit.maximum.limit is not None or not model.concave):
        cause = (
            "As the estimates run off to infinity, rounding stops the barrier"
            if model.concave
            else "The likelihood may not be concave, and from its own start the barrier ends"
        )
        raise NotAvailableError(f"{cause} {shortfall:.2g} below the maximum.")
    return _differing(point)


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
    return _agreeing(point, reason)._replace(llf=conic.llf) if conic.agrees else _differing(point)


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
        return _agreeing(point, closed.reason)
    return _differing(point)


def _judge(fit: Fit, values: Floats) -> Route:
    """The verdict on some values of the parameters, with the cause if it is one of the usual."""
    if reason := _agreement(fit, values):
        if not np.isfinite(values).all():
            return Route(AGREES, reason, values)
        point = TrialPoint(fit, values)
        if (coarse := _rounding_errors(values) > fit.standard_errors).any():
            name = show(fit.parameters.names[coarse.argmax()])
            reason += f" That says little, as {name} is rounded by more than its standard error."
        if not point.is_valid():
            reason += f" As they stand, {point.fault()}, which rounding explains."
        return _agreeing(point, reason)
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{spell('against')} differs from the fit, and has no likelihood, since "
            f"{show(fit.parameters.names[finite.argmin()])} is not finite. Give a large number."
        )
    route = _differing(TrialPoint(fit, values))
    cause = next(_causes(fit, values, route.verdict == INVALID), None)
    return route._replace(reason=f"{route.reason} {cause}") if cause else route


def _rounding_errors(values: Floats) -> Floats:
    """Half a unit of each value's last digit.

    A value such as 0 or 0.2 has probably lost its trailing zeros, so it gets the decimals, or else
    the significant digits, of the longest of the others.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    # Stata's floats, for one, are in single precision, and have the digits that it shows.
    shown = single if (single == values).all() else values
    numerals = [Decimal(str(value)).as_tuple() for value in shown]
    digits = np.array([len(numeral.digits) for numeral in numerals])
    last = np.array([numeral.exponent for numeral in numerals])
    is_short = np.array([np.count_nonzero(numeral.digits) < 2 for numeral in numerals])
    like_longest = np.where(values == 0, -np.inf, last + digits - digits.max())
    return 0.5 * 10.0 ** np.where(is_short, np.maximum(last.min(), like_longest), last)


def _agreement(fit: Fit, values: Floats) -> str | None:
    """In what sense the values are the fit's maximum, or None if they are not."""
    rounding, errors = _rounding_errors(values), fit.standard_errors
    rounded = np.isclose(values, fit.values, 1e-12, rounding * (1 + 1e-9), equal_nan=True)
    if rounded.all():
        return "They are the maximum, to the digits given."
    close = rounded | np.isclose(values, fit.values, 0, _PART_OF_SE * np.nan_to_num(errors))
    if close.all():
        return "They are the maximum, to within a hundredth of a standard error."
    # An estimate that is infinite, not unique or without a standard error is judged by its fit.
    loose = ~np.isfinite(errors) | fit.parameters.names.isin(fit.ranges.index)
    if not ((close | loose).all() and np.isfinite(values).all()):
        return None
    point = TrialPoint(fit, values)
    error = np.maximum(rounding, np.minimum(1e-6 * fit.parameters.sizes, 1e-6))
    if point.expansion is None or not point.is_valid(error):
        return None
    slopes = point.expansion.gradient @ fit.parameters.inverse * fit.maximum.model.sample.total
    if abs(fit.maximum.llf - point.llf) > _SAME_LLF + np.abs(slopes) @ error:
        return None
    return "They differ from the solver's, but reach the same maximum."


def _causes(fit: Fit, values: Floats, invalid: bool) -> Iterator[str]:
    """Each common mistake that would explain why the values are not the fit's maximum."""
    if not fit.data.encoding.is_linear:
        return
    slopes = [slope.position for slope in fit.parameters.slopes]
    per_cut = [slope.position for slope in fit.parameters.slopes if slope.cut is not None]
    for kind, positions in (("slopes", slopes), ("per-cut slopes", per_cut)):
        flipped = values.copy()
        flipped[positions] *= -1
        if _agreement(fit, flipped):
            yield (
                f"With {kind} of the opposite sign they are the maximum: one program adds them to "
                "the cuts, and the other subtracts them."
            )
    response = fit.data.response
    if len(response.declared) == 2 and response.outcome is not Outcome.NOMINAL:
        with suppress(LcpmError):
            if _agreement(_for_other_event(fit), values):
                other, option = response.event(beyond=True), spell("event", response.levels[1])
                yield f"They are the maximum for the event {other} ({option})."
    if _agreement(fit, np.sort(values)[fit.values.argsort().argsort()]):
        order = listing(fit.parameters.names)
        yield f"In another order they are the maximum. Give them as {order}."
    with np.errstate(over="ignore"):
        as_ratios = np.isclose(values, np.exp(fit.values), 1e-4, _rounding_errors(values))
    if slopes and as_ratios[slopes].all():
        yield "The slopes are ours as ratios. Give their logarithms."
    if not (fit.maximum.model.in_pieces and fit.settings.estimator.constrained):
        return
    # R's lcpm has weaker constraints on the rows, and also keeps every cut at most 0.
    for capped in (False, True):
        settings = replace(fit.settings, constraints="observed", nonpositive_cuts=capped)
        option = spell("constraints", "observed")
        option += f" with {spell('nonpositive_cuts')}" if capped else ""
        constraints = f"the constraints of R's lcpm ({option}), which are weaker: they keep "
        constraints += "probabilities valid only at the cuts beside each row's own level"
        with suppress(LcpmError):
            as_in_r = refit(fit, settings=settings)
            if _agreement(as_in_r, values):
                yield f"They are the maximum under {constraints}."
            point = TrialPoint(as_in_r, values)
            shortfall = as_in_r.maximum.llf - point.llf
            if invalid and point.is_valid(_rounding_errors(values)) and abs(shortfall) < _NEAR_LLF:
                yield (
                    f"They are within {abs(shortfall):.2g}, in log-likelihood, of the maximum "
                    f"under {constraints}."
                )


def _for_other_event(fit: Fit) -> Fit:
    """The fit of an outcome's second level of two, with the sign that a named event gives."""
    sample, encoding = fit.data.sample, fit.data.linear
    sample = replace(sample, level=1 - sample.level)
    encoding = replace(encoding, model_terms=replace(encoding.model_terms, sign=1.0))
    return refit(fit, replace(fit.data, sample=sample, encoding=encoding))


def _in_our_names(fit: LabelledMaximum, given: Any) -> Any:
    """Estimates by name, with such names as "(Intercept)" and "sexmale" changed to the fit's."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given), dtype=object)
    if not isinstance(given, pd.Series) or isinstance(given.index, pd.RangeIndex):
        return given
    names, cuts = fit.parameters.names, fit.data.response.cuts
    # In R the reference is mostly set beforehand, and so is no part of a name.
    spellings = [(name, one) for name in names for one in (name, _WITH_REFERENCE.sub(r"\1", name))]
    if fit.maximum.model.linear_predictors:
        # VGAM numbers the cuts, and ordinal puts a cut's name first.
        by_cut = [(names[s.position], s.column, s.cut) for s in fit.parameters.slopes]
        by_cut += [(names[cut], "Intercept", cut) for cut in range(len(cuts))]
        for name, column, cut in by_cut:
            if cut is not None:
                spellings += [(name, f"{column}:{cut + 1}"), (name, f"{cuts[cut]}.{column}")]
                spellings += [(name, column)] * (len(cuts) == 1)
    pairs = {(_without_notation(spelling), name) for name, spelling in spellings}
    meanings = Counter(plain for plain, _ in pairs)
    ours = {plain: name for plain, name in pairs if meanings[plain] == 1}
    return given.rename(lambda n: n if n in names else ours.get(_without_notation(str(n)), n))


def _without_notation(name: str) -> str:
    return _NOTATION.sub("", name).replace("**", "^")
