"""What a fit adds to its standardised risks: a variance, its ratios and its profile likelihood.

Wald limits fail at the boundary. A ratio that is the exponential of a linear function of the
parameters is then profiled as `ratios` does it. So is a risk without a standard error, through its
mean predictor, and the limits of two such risks are combined by MOVER.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.response import Outcome
from lcpm_py.effects.record import RATIO, Measure
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference import wilson
from lcpm_py.inference.coefficients.intervals import resolve_method
from lcpm_py.inference.coefficients.profile_ends import profile_limits
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Average, Scenario
from lcpm_py.inference.prediction.population import TargetPopulation
from lcpm_py.inference.variance.sandwich import influence, variance_of_influence
from lcpm_py.maximum import fitted_values
from lcpm_py.model.curvature import MOST_DENSE_CUTS

_ALIKE = 1e-9


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """The `RiskVariance` of a fit's mean predictions. `sampled` adds that of the covariates."""

    fit: Fit
    population: TargetPopulation
    sampled: bool

    def covariance(self, average: Average) -> Floats:
        fit, rows = self.fit, self.population.rows
        of_parameters = fit.covariance.of(average.gradient)
        if not self.sampled:
            return of_parameters
        if rows is None or not fit.cov_spec.sandwich:
            return of_parameters + self.of_covariates(average)
        deviations = np.zeros((len(average.value), len(fit.data.frame)))
        deviations[:, rows] = average.deviation / self.population.weights.sum()
        total = average.gradient @ self._influence + deviations[:, fit.data.frame_rows]
        joint = variance_of_influence(total, fit.data.sample, fit.cov_spec)
        return np.where(np.isnan(of_parameters), np.nan, joint)

    def of_covariates(self, average: Average) -> Floats:
        """The covariance that sampling the covariates adds to some means.

        Weights are frequencies, except in a survey. The rows of a random intercept's cluster are
        sampled together.
        """
        data, population = self.fit.data, self.population
        share = population.share
        if data.groups is not None and population.rows is not None:
            cluster = data.groups.codes[population.rows]
            totals = np.array([np.bincount(cluster, row * share) for row in average.deviation])
            return totals @ totals.T
        per_row = share**2 if data.is_survey else share / population.weights.sum()
        return (average.deviation * per_row) @ average.deviation.T

    def degrees_of_freedom(self, average: Average) -> Floats:
        fit, gradient = self.fit, average.gradient
        df = np.full(len(gradient), np.inf)
        known = np.isfinite(average.value + fit.covariance.variances(gradient))
        if (varying := known & gradient.any(axis=1)).any():
            df[varying] = fit.degrees_of_freedom(gradient[varying])
        return df

    def joint_df(self, average: Average) -> float | None:
        return self.fit.covariance.joint_df(np.nan_to_num(average.gradient))

    @cached_property
    def _influence(self) -> Floats:
        return influence(self.fit.maximum, self.fit.cov_spec)


def has_cuts(fit: Fit) -> bool:
    return fit.data.response.outcome is not Outcome.NOMINAL


def _has_linear_cuts(fit: Fit) -> bool:
    return fit.data.encoding.is_linear and not fit.maximum.model.layout.n_scale and has_cuts(fit)


@dataclass(frozen=True, eq=False)
class FittedArms:
    """A fit at the setting of each arm. `FitBehindRisks` explains the methods."""

    fit: Fit
    scenarios: Sequence[Scenario]
    risks: Sequence[Average]
    events: Ints  # the number of each risk's cut or level
    cumulative: bool
    variance: DeltaMethod

    def conditional_ratio(self, name: str, arm: int) -> Measure:
        # This is exp of the mean difference of predictors. It can be estimable where neither is.
        first, second = self.scenarios[arm], self.scenarios[0]
        maximum, difference = self.fit.maximum, first.predictors() - second.predictors()
        functions = difference.gradient
        limit = maximum.values(functions) - functions @ maximum.theta
        if (first.departures - second.departures).mean(first.population.share).broken.any():
            limit[:] = np.nan
        average = replace(difference, value=difference.value + limit)
        return Measure(name, arm, average, "log", linear=_same_offset(first, second))

    def risk_ratio(self, arm: int) -> Measure | None:
        of_risks = self.cumulative and self.fit.settings.link.gives_risk_ratios
        if not (of_risks and _shifts_all_alike(self.scenarios[arm], self.scenarios[0])):
            return None
        ratio = self.conditional_ratio(RATIO, arm)
        ratio.average.deviation[:] = 0.0
        return ratio

    def is_null(self, measure: Measure) -> bool:
        if measure.linear:
            return not measure.average.gradient.any()
        if len(measure.arms) < 2 or not self.fit.data.encoding.is_linear:
            return False
        first, second = self.scenarios[measure.arm], self.scenarios[0]
        one, other = first.covariates, second.covariates
        same = np.array_equal(one.columns, other.columns) and np.array_equal(one.scale, other.scale)
        return same and _same_offset(first, second)

    def profile_limits(self, measure: Measure, alpha: float) -> Iterator[tuple[int, Intervals]]:
        fit, average = self.fit, measure.average
        if resolve_method(fit, "auto") != "profile" or not _has_linear_cuts(fit):
            return
        layout, known = fit.maximum.model.layout, ~np.isnan(average.value)
        few_cuts = layout.n_cuts <= MOST_DENSE_CUTS
        if measure.linear and (few_cuts or layout.n_by_cut == 1):
            if self.variance.sampled and np.abs(average.deviation).max() > 1e-9:
                return
            for k in np.flatnonzero(known & average.gradient.any(axis=1)).tolist():
                yield k, self._profile(average.gradient[k], alpha).transformed(np.exp)
        elif measure.arms and measure.by_event and few_cuts:
            risks = [self.risks[arm] for arm in measure.arms]
            variances = [fit.covariance.variances(risk.gradient) for risk in risks]
            valid = [(risk.value >= 0) & (risk.value <= 1) for risk in risks]
            wanted = ~np.all(np.greater(variances, 0), axis=0) & np.all(valid, axis=0) & known
            # Of the levels' own probabilities, only the first and the last have one predictor.
            wanted &= self.cumulative | np.isin(self.events, (0, layout.n_cuts))
            combined = wilson.ratio_limits if measure.name == RATIO else wilson.difference_limits
            for k in np.flatnonzero(wanted).tolist():
                risk, *reference = (self._risk(arm, k, alpha) for arm in measure.arms)
                lower, upper = combined(risk, reference[0]) if reference else risk[1:]
                yield k, Intervals(lower=lower, upper=upper)

    def _risk(self, arm: int, k: int, alpha: float) -> Floats:
        """One risk with its two limits. The event past the last cut is the last level."""
        value, last = self.risks[arm].value[k], self.fit.maximum.model.layout.n_cuts - 1
        ends = self._cumulative(self.scenarios[arm], min(self.events[k], last), alpha)
        margins = np.abs(np.sort(ends if self.events[k] <= last else 1 - ends) - value)
        if self.variance.sampled:
            variance = self.variance.of_covariates(self.risks[arm])[k, k]
            margins = np.hypot(margins, critical_value(alpha, None) * np.sqrt(variance))
        return np.clip([value, value - margins[0], value + margins[1]], 0, 1)

    def _cumulative(self, scenario: Scenario, cut: int, alpha: float) -> Floats:
        """The limits of a cumulative risk, from the profile of the rows' mean predictor.

        Every row's predictor is moved as far as the mean, which is exact if the rows are alike.
        """
        maximum, link = self.fit.maximum, self.fit.settings.link
        covariates, share = scenario.covariates, scenario.population.share
        within = replace(maximum, model=maximum.model.conditional)
        eta = fitted_values.predictors(within, covariates)[cut]
        if not np.isfinite(eta).any():
            if np.ptp(np.sign(eta)):
                return np.full(2, np.nan)
            eta = within.model.predictors(maximum.theta, covariates)[cut]
        moving, weights = np.isfinite(eta), share * link.pdf(eta)
        function = np.zeros(maximum.model.size)
        function[maximum.model.layout.predictor(cut)] = covariates.columns @ weights / weights.sum()
        profile = self._profile(function, alpha)
        shifts = np.array([profile.lower, profile.upper]) - function @ maximum.theta
        ends = eta + np.where(moving, shifts[:, None], 0.0)
        return np.minimum(link.cdf(maximum.model.over_clusters(maximum.theta, ends)), 1) @ share

    def _profile(self, function: Floats, alpha: float) -> Intervals:
        """The profile limits of a linear function, and the p-value for its being zero."""
        functions = function[None]
        errors = np.sqrt(self.fit.covariance.variances(functions))
        try:
            ends = profile_limits(self.fit, functions, errors, IntervalOptions(alpha))
            return Intervals(np.nan, *ends[0])
        except ConvergenceError:  # MOVER then steps in, or else a caution tells of the gap.
            return Intervals()


def _shifts_all_alike(first: Scenario, second: Scenario) -> bool:
    """Whether the two differ by one linear function of the parameters in every row."""
    if not (_has_linear_cuts(first.fit) and _same_offset(first, second)):
        return False
    shifts = first.covariates.columns - second.covariates.columns
    distance, tolerance = first.departures - second.departures
    return bool(
        (np.ptp(shifts, axis=1) <= _ALIKE * np.abs(shifts).max()).all()
        and (np.ptp(distance, axis=1) <= 2 * tolerance.max(axis=1)).all()
    )


def _same_offset(first: Scenario, second: Scenario) -> bool:
    one, other = first.covariates.offset, second.covariates.offset
    return one is None or other is None or np.array_equal(one, other)
