"""Limits from the profile likelihood, for effects whose Wald limits fail at the boundary.

A ratio that is the exponential of a linear function of the parameters is profiled as `ratios` does
it. So is a risk without a standard error, through its mean predictor. The limits of two such risks
are combined by the method of variance estimates recovery (MOVER: Newcombe's for a difference,
Donner and Zou's for a ratio).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference import wilson
from lcpm_py.inference.coefficients.profile_ends import profile_limits
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Scenario
from lcpm_py.inference.risks.standardized.effect import Limits, Measure, Risks, has_linear_cuts
from lcpm_py.inference.risks.standardized.uncertainty import covariate_variances
from lcpm_py.maximum import fitted_values
from lcpm_py.model.curvature import MOST_DENSE_CUTS


class LikelihoodLimits:
    """The profile-likelihood limits of one fit's effects."""

    def __init__(self, fit: Fit, alpha: float, sampled: bool) -> None:
        self._fit, self._critical, self._sampled = fit, critical_value(alpha, None), sampled
        self._alpha = alpha

    def of(self, effect: Measure) -> Iterator[tuple[int, Limits]]:
        """The position and limits of each of an effect's means whose Wald limits would fail."""
        fit, average = self._fit, effect.average
        if not has_linear_cuts(fit):
            return
        layout = fit.maximum.model.layout
        few_cuts = layout.n_cuts <= MOST_DENSE_CUTS
        if effect.linear and (few_cuts or layout.n_own == 1):
            if self._sampled and np.abs(average.deviation).max() > 1e-9:
                return
            for k in np.flatnonzero(
                ~np.isnan(average.value) & average.gradient.any(axis=1)
            ).tolist():
                lower, upper, pvalue = self._profile(average.gradient[k])
                with np.errstate(over="ignore"):
                    yield k, Limits(np.exp(lower), np.exp(upper), pvalue, "profile")
        elif effect.risks and few_cuts:
            variances = [fit.covariance.variances(r.average.gradient) for r in effect.risks]
            valid = [(r.average.value >= 0) & (r.average.value <= 1) for r in effect.risks]
            wanted = ~np.all(np.greater(variances, 0), axis=0) & np.all(valid, axis=0)
            for k in np.flatnonzero(wanted & ~np.isnan(average.value)).tolist():
                if effect.by == "cut" or k in (0, layout.n_cuts):
                    ends = [self._risk(risks, k) for risks in effect.risks]
                    yield k, _combined(ends, effect.scale)

    def _risk(self, risks: Risks, k: int) -> Floats:
        """A cumulative risk with its limits; for k past the last cut, the last level's risk."""
        fit, scenario, value = self._fit, risks.scenario, risks.average.value[k]
        last = fit.maximum.model.layout.n_cuts - 1
        ends = self._cumulative(scenario, k) if k <= last else 1 - self._cumulative(scenario, last)
        reach = np.abs(np.sort(ends) - value)
        if self._sampled:
            own = covariate_variances(fit, scenario.population, risks.average)[k]
            reach = np.hypot(reach, self._critical * np.sqrt(own))
        return np.clip([value, value - reach[0], value + reach[1]], 0, 1)

    def _cumulative(self, scenario: Scenario, cut: int) -> Floats:
        """The limits of a cumulative risk, from the profile of the rows' mean predictor.

        Every row's predictor is moved as far as the mean, which is exact if the rows are alike.
        """
        maximum, link = self._fit.maximum, self._fit.settings.link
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
        shifts = self._profile(function)[:2] - function @ maximum.theta
        ends = eta + np.where(moving, shifts[:, None], 0.0)
        return np.minimum(link.cdf(maximum.model.over_clusters(maximum.theta, ends)), 1) @ share

    def _profile(self, function: Floats) -> Floats:
        """The profile limits of a linear function, and the p-value for its being zero."""
        functions = function[None]
        errors = np.sqrt(self._fit.covariance.variances(functions))
        try:
            return profile_limits(self._fit, functions, errors, self._alpha)[0]
        except ConvergenceError:  # The table then warns of a line without an interval.
            return np.full(3, np.nan)


def _combined(ends: list[Floats], scale: str) -> Limits:
    if len(ends) == 1:
        return Limits(ends[0][1], ends[0][2], np.nan, "profile")
    lower, upper = (wilson.ratio_limits if scale == "log" else wilson.difference_limits)(
        ends[0], ends[1]
    )
    return Limits(lower, upper, np.nan, "mover")
