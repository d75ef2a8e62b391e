"""The standard errors of averages, with the covariates taken as fixed or as sampled."""

from collections.abc import Sequence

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


@np.errstate(invalid="ignore")
def standard_errors(
    fit: Fit, population: TargetPopulation, averages: Sequence[Average], sampled: bool
) -> list[Floats]:
    """The delta-method standard errors. `sampled` adds the variance of the covariates."""
    variances = [fit.covariance.variances(average.gradient) for average in averages]
    if sampled and population.rows is not None and fit.cov_spec.sandwich:
        moves, sample = influence(fit.maximum, fit.cov_spec), fit.data.sample
        for variance, average in zip(variances, averages, strict=True):
            own = np.zeros((len(variance), len(fit.data.frame)))
            own[:, population.rows] = average.deviation / population.weights.sum()
            total = average.gradient @ moves + own[:, fit.data.frame_rows]
            joint = variance_of_influence(total, sample, fit.cov_spec).diagonal()
            np.copyto(variance, joint, where=~np.isnan(variance))
    elif sampled:
        for variance, average in zip(variances, averages, strict=True):
            variance += covariate_variances(fit, population, average)
    return [np.sqrt(variance) for variance in variances]


def covariate_variances(fit: Fit, population: TargetPopulation, average: Average) -> Floats:
    """The variance that sampling the covariates adds to some means.

    Weights are frequencies, except in a survey. The rows of a random intercept's cluster are
    sampled together.
    """
    share, groups = population.share, fit.data.groups
    if groups is not None and population.rows is not None:
        cluster = groups.codes[population.rows]
        totals = np.array([np.bincount(cluster, row * share) for row in average.deviation])
        return (totals**2).sum(axis=1)
    per_row = share**2 if fit.data.is_survey else share / population.weights.sum()
    return average.deviation**2 @ per_row
