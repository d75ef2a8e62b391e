"""Mean predictions and mean slopes over a population, with the derivatives for their variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Ints, Mask
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames.table import assemble
from lcpm_py.frames.values import as_typed, is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.population import TargetPopulation
from lcpm_py.inference.prediction.predictions import probability_slopes
from lcpm_py.inference.prediction.row_checks import Departures, RowChecks
from lcpm_py.inference.prediction.variables import blaming_chosen, require_variable
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import listing, show

_NO_VARIANCE = 1e-14
_STEPS = 10.0 ** -np.arange(3, 15)  # of the variable's spread
_SETTLED, _USABLE = 1e-4, 1e-2  # the relative change of a slope from one step to the next


@dataclass(frozen=True, eq=False)
class Average:
    """Some weighted means, with their derivatives by the parameters and by each row's weight."""

    value: Floats
    gradient: Floats  # (means, parameters)
    deviation: Floats  # (means, rows of the population): what each row's covariates add

    @np.errstate(invalid="ignore")
    def __sub__(self, other: "Average") -> "Average":
        gradient, deviation = self.gradient - other.gradient, self.deviation - other.deviation
        return Average(self.value - other.value, gradient, deviation)

    @classmethod
    def joined(cls, parts: Sequence["Average"]) -> "Average":
        """All the means of some averages, one after the other."""
        fields = zip(*((one.value, one.gradient, one.deviation) for one in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def take(self, positions: Ints) -> "Average":
        return Average(self.value[positions], self.gradient[positions], self.deviation[positions])

    def function(self, value: Floats, slopes: Floats) -> "Average":
        """A function of the means, given its value and its derivatives (columns) by them."""
        return Average(value, slopes @ self.gradient, slopes @ self.deviation)

    def mean(self) -> "Average":
        """The plain mean of all the means, as an average with one value."""
        parts = self.value, self.gradient, self.deviation
        return Average(*(part.mean(axis=0, keepdims=True) for part in parts))

    def log(self) -> "Average":
        with np.errstate(divide="ignore", invalid="ignore"):
            by = self.value[:, None]
            return Average(np.log(self.value), self.gradient / by, self.deviation / by)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A fit's predictions for a population in which some variables are set to chosen values."""

    fit: Fit
    population: TargetPopulation
    checks: RowChecks  # shared by all the scenarios of one population
    changes: Mapping[str, Any]

    def at(self, changes: Mapping[str, Any]) -> "Scenario":
        return Scenario(self.fit, self.population, self.checks, changes)

    def risks(self, cumulative: bool) -> Average:
        """The mean of each cumulative, or each level's, probability."""
        eta, probabilities = self.checks.evaluate(self.covariates, self.inestimable)
        if self.fit.settings.estimator.constrained:
            self.checks.invalid |= fitted_values.invalid_rows(probabilities)
        else:  # Poisson's risks may exceed one in a row, so only their mean is checked.
            with np.errstate(invalid="ignore"):
                self.checks.invalid_mean |= bool((probabilities @ self.population.share < 0).any())
        risks = self._risks(eta, probabilities, cumulative, 1.0)
        certain = (risks.value == 0) | (risks.value == 1)
        if certain.any() and not self.fit.linearised:  # A replicate's fit needs no variance.
            # Where all have the event the information is singular, and p (1 - p) / n is zero.
            variances = self.fit.covariance.variances(risks.gradient)
            risks.gradient[certain & ~(variances > _NO_VARIANCE)] = 0.0
        return risks

    def scaled_probabilities(self, factor: Floats) -> Average:
        """The mean of each level's probability times `factor`, for a numerical derivative.

        Validity is not checked, since a tiny step across the boundary does no harm.
        """
        return self._risks(*self.checks.evaluate(self.covariates, self.inestimable), False, factor)

    def predictors(self) -> Average:
        """The mean of each linear predictor, at the finite part of the estimate."""
        model, theta = self.fit.maximum.model.conditional, self.fit.maximum.theta
        covariates, share = self.covariates, self.population.share
        eta = model.predictors(theta, covariates)
        units = np.eye(len(eta))[:, :, None] * np.ones(len(covariates))
        gradient = np.array([model.pull_back(theta, covariates, unit) @ share for unit in units])
        return self._average(eta, gradient)

    @cached_property
    def covariates(self) -> Covariates:
        chosen = {name: value for name, value in self.changes.items() if not np.ndim(value)}
        with blaming_chosen(self.fit, chosen):
            return self.fit.data.covariates_of(self._frame, self.population.labels)

    @cached_property
    def departures(self) -> Departures:
        return self.checks.aliases.departures(self._frame, self.population.labels, self.covariates)

    @cached_property
    def inestimable(self) -> Mask:
        return self.checks.note_departures(self.departures)

    @np.errstate(invalid="ignore")  # An invalid risk can be infinite.
    def _risks(
        self, eta: Floats, probabilities: Floats, cumulative: bool, factor: Floats | float
    ) -> Average:
        values = self.fit.settings.link.cdf(eta) if cumulative else probabilities
        values = np.where(np.isinf(values), np.nan, values)
        share = self.population.share * factor
        model, theta = self.fit.maximum.model, self.fit.maximum.theta
        slopes = probability_slopes(self.fit, eta, probabilities, cumulative)
        gradient = [model.pull_back(theta, self.covariates, slope) @ share for slope in slopes]
        return self._average(values * factor, np.array(gradient))

    def _average(self, values: Floats, gradient: Floats) -> Average:
        # The mean of equal values is exactly that value, so that a risk of one stays one.
        mean = np.clip(values @ self.population.share, values.min(axis=1), values.max(axis=1))
        return Average(mean, gradient, values - mean[:, None])

    @cached_property
    def _frame(self) -> pd.DataFrame:
        data, population = self.fit.data, self.population
        columns = dict(population.frame.items())
        for name, value in self.changes.items():
            require_variable(self.fit, name)
            column = pd.Series(value, population.labels, name=name)
            try:
                columns[name] = data.conform(name, column)
            except InputError as error:
                fitted = data.frame[name]
                known = "finite numbers"
                if is_factor(fitted):
                    known = listing(fitted.cat.categories, 30)
                raise InputError(
                    f"{show(name)} cannot be set to {show(value)}. It takes {known}."
                ) from error
        return assemble(columns, len(population.frame))


def mean_slope(observed: Scenario, name: str) -> Average:
    """The mean slope of each level's probability by one variable.

    Each row's step is shrunk until its slope stops changing, which at a jump it never does. A raw
    polynomial or a spline can meet rounding error first. The row then keeps the step at which its
    slope changed least.
    """
    values = as_typed(observed.population.frame[name]).to_numpy(dtype=float)
    fitted = as_typed(observed.fit.data.frame[name]).to_numpy(dtype=float)
    spread = np.ptp(np.quantile(fitted, [0.25, 0.75])) or np.ptp(fitted) or abs(fitted[0]) or 1.0
    span = min(fitted.min(), values.min()), max(fitted.max(), values.max())

    def difference(steps: Floats | float) -> _Difference:
        return _Difference(observed, name, values, steps * spread, span)

    first = difference(_STEPS[0])
    if first.high.inestimable.any() | first.low.inestimable.any():
        return first.mean()
    coarse, pending = first.slopes(), np.ones(len(values), dtype=bool)
    steps, least = np.zeros(len(values)), np.full(len(values), np.inf)
    # In an infinite fit, the smaller steps would be taken for rounding and hide the jump.
    for step in _STEPS[1 : None if observed.fit.maximum.limit is None else 4]:
        fine = difference(step)
        slopes = fine.slopes()
        change = np.abs(slopes - coarse).max(axis=0) / (np.abs(slopes).max(axis=0) + 1e-3 / spread)
        pending &= (change < least) | (least > _USABLE)
        better = pending & (change < least) & fine.resolved
        steps[better], least[better], coarse = step, change[better], slopes
        if not (pending := pending & (least > _SETTLED)).any():
            break
    if least.max() <= _USABLE and (best := difference(steps)).changes_a_column():
        return best.mean()
    raise NotAvailableError(
        f"The probabilities have no finite slope in {show(name)}: it enters the model in steps or "
        "as a root of zero, or its estimate is infinite. Compare two of its values with "
        "`contrast`, and name the other `variables` here."
    )


class _Difference:
    """A central difference in one variable; one-sided at the ends of its range, for splines."""

    def __init__(
        self,
        observed: Scenario,
        name: str,
        values: Floats,
        steps: Floats | float,
        span: tuple[float, float],
    ) -> None:
        # Steps that a row's value cannot resolve become equal, and their slopes agree falsely.
        smallest = 4 * np.spacing(np.abs(values))
        self.resolved = steps >= smallest
        ends = values + np.array([[1], [-1]]) * np.maximum(steps, smallest)
        above, below = np.clip(ends, *span) if span[0] < span[1] else ends
        self.high, self.low = (observed.at({name: end}) for end in (above, below))
        self.fit, self.width = observed.fit, above - below

    @np.errstate(invalid="ignore")
    def slopes(self) -> Floats:
        high = fitted_values.probabilities(self.fit.maximum, self.high.covariates)
        low = fitted_values.probabilities(self.fit.maximum, self.low.covariates)
        return np.nan_to_num((high - low) / self.width, posinf=0, neginf=0)

    def mean(self) -> Average:
        factor = 1 / self.width
        return self.high.scaled_probabilities(factor) - self.low.scaled_probabilities(factor)

    def changes_a_column(self) -> bool:
        high, low = self.high.covariates, self.low.covariates
        same = np.array_equal(high.columns, low.columns) and np.array_equal(high.scale, low.scale)
        return not (same and self.fit.data.encoding.is_linear)
