"""The variance of standardised risks, with the covariates taken as fixed or as sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import require_choice
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.prediction.population import TargetPopulation
from lcpm_py.inference.variance.sandwich import influence, variance_of_influence


def is_sampled(fit: Fit, population: TargetPopulation, covariates: str | None) -> bool:
    """Whether the variance includes that of the covariates, as by default it does in a survey."""
    if covariates is None:
        return fit.data.is_survey and population.rows is not None
    require_choice("covariates", covariates, ("fixed", "sampled"))
    return covariates == "sampled"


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
        own = np.zeros((len(average.value), len(fit.data.frame)))
        own[:, rows] = average.deviation / self.population.weights.sum()
        total = average.gradient @ self._influence + own[:, fit.data.frame_rows]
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
