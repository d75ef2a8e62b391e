"""A fit as weighted least squares on uncorrelated residuals, one for each person and cut.

For modified Poisson and the stacked logistic equations they are the indicators of being at or
below each cut, with the Poisson or the binomial variance. For a likelihood they are those of being
at or below a cut, among people at or below the next.

With two levels both are the working model of a GLM, and under the log link they are the
log-binomial pieces.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.limits import require_cells
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.parameter_space import FEASIBLE


class WorkingModel(NamedTuple):
    """The design and residuals over each residual's standard deviation; zero where that is."""

    design: Floats  # (rows, cuts, parameters): the gradient of each residual's mean
    residuals: Floats  # (rows, cuts)
    variances: Floats


def working_model(maximum: Maximum) -> WorkingModel:
    model, sample = maximum.model, maximum.model.sample
    shape = len(sample), sample.n_levels - 1
    require_cells(
        shape[0] * shape[1],
        4 * model.size,
        "A small-sample correction",
        f"Group the outcome into fewer levels, or leave out {spell('correction')}.",
    )
    design, residuals, variances = np.empty((*shape, model.size)), np.empty(shape), np.empty(shape)
    by_cut = _stacked_cuts if model.stacks_binary_events else _likelihood_cuts
    with np.errstate(divide="ignore", invalid="ignore"):
        for cut, (slopes, residual, variance) in enumerate(by_cut(maximum)):
            varies = variance > FEASIBLE
            variances[:, cut] = variance = np.where(varies, variance, 1.0)
            slopes = np.where(varies, slopes, 0.0) / np.sqrt(variance)
            design[:, cut] = model.pull_back(maximum.theta, sample.covariates, slopes).T
            residuals[:, cut] = np.where(varies, residual, 0.0) / np.sqrt(variance)
    return WorkingModel(design, residuals, variances)


def _stacked_cuts(maximum: Maximum) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each cut: the mean's derivative by each predictor, the residual and its variance."""
    model, sample = maximum.model, maximum.model.sample
    assert isinstance(model, Ordinal)
    predictors = fitted_values.predictors(maximum, sample.covariates)
    for cut, eta in enumerate(predictors):
        slopes = np.zeros_like(predictors)
        slopes[cut] = model.link.pdf(eta)  # Under a canonical link this is the variance too.
        yield slopes, (sample.level <= cut) - model.link.cdf(eta), slopes[cut]


def _likelihood_cuts(maximum: Maximum) -> Iterator[tuple[Floats, Floats, Floats]]:
    model, sample = maximum.model, maximum.model.sample
    eta = fitted_values.predictors(maximum, sample.covariates)
    probabilities = fitted_values.probabilities(maximum, sample.covariates, eta)
    if fitted_values.invalid_rows(probabilities).any():
        raise NotAvailableError(
            "A small-sample correction needs valid fitted probabilities, and some are negative. "
            f"Use {spell('constraints', 'all')}, or leave out {spell('correction')}."
        )
    below = probabilities.cumsum(axis=0)
    for cut in range(len(eta)):
        by_level = np.zeros_like(probabilities)
        by_level[: cut + 1] = probabilities[cut + 1] / below[cut + 1]
        by_level[cut + 1] = -below[cut] / below[cut + 1]
        residual = by_level[sample.level, np.arange(len(sample))]
        slopes = model.probability_slopes(eta, probabilities, by_level)
        yield slopes, residual, below[cut] * by_level[0]
