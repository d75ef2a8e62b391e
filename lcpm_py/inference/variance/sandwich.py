"""Scores, influence functions and the sandwich over rows, clusters or a survey design."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Floats, Sample
from lcpm_py.design.survey import Sampling
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.information import bread
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_cells
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell
from lcpm_py.model.curvature import dense


def covariance(maximum: Maximum, cov_spec: CovarianceSpec, on_face: bool = False) -> Covariance:
    if not cov_spec.sandwich:
        return bread(maximum, cov_spec, on_face)
    inverse = _dense_bread(maximum, cov_spec, on_face)
    meat = variance_of_total(
        inverse.root.T @ scores(maximum), maximum.model.sample, cov_spec.sampling
    )
    values, vectors = np.linalg.eigh(meat)
    return replace(inverse, root=inverse.root @ (vectors * np.sqrt(np.maximum(values, 0))))


def influence(maximum: Maximum, cov_spec: CovarianceSpec) -> Floats:
    """The change in the working parameters per unit of each row's weight; (parameters, rows)."""
    root = _dense_bread(maximum, cov_spec, on_face=False).root
    return root @ (root.T @ scores(maximum))


def scores(maximum: Maximum) -> Floats:
    """The gradient of each row's log-probability; (parameters, rows)."""
    model, covariates = maximum.model, maximum.model.sample.covariates
    require_cells(
        len(covariates),
        2 * model.size,
        "A sandwich covariance",
        f"Use {spell('cov', 'observed')}, or group the outcome into fewer levels.",
    )
    eta = fitted_values.predictors(maximum, covariates)
    slopes = model.score_slopes(eta, fitted_values.probabilities(maximum, covariates, eta))
    return model.pull_back(maximum.theta, covariates, slopes)


def variance_of_total(values: Floats, sample: Sample, sampling: Sampling | None) -> Floats:
    """The sampling variance of the weighted sum over rows of `values`, shape (values, rows).

    Values are centred first. Scores already sum to zero, except on the boundary.
    """
    values = values - (values @ sample.share)[:, None]
    if sampling is None:
        return (values * sample.weight) @ values.T
    n_units, sizes = len(sampling.stratum), sampling.sizes
    totals = _summing(sampling.unit, sample.weight, n_units) @ values.T
    means = _summing(sampling.stratum, 1 / sizes[sampling.stratum], len(sizes)) @ totals
    factors = (1 - sampling.fraction) * sizes / np.maximum(sizes - 1, 1)
    lonely = sampling.lonely
    if sampling.single_psu == "adjust":
        means[lonely] = totals.mean(axis=0)
    elif sampling.single_psu == "average":
        factors *= len(sizes) / np.count_nonzero(~lonely)
    totals -= means[sampling.stratum]
    return (totals.T * factors[sampling.stratum]) @ totals


def _dense_bread(maximum: Maximum, cov_spec: CovarianceSpec, on_face: bool) -> Covariance:
    return bread(replace(maximum, hessian=dense(maximum.hessian)), cov_spec, on_face)


def _summing(group: Floats, weights: Floats, n_groups: int) -> sparse.csc_array:
    """The matrix that takes weighted sums of rows within groups."""
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), (n_groups, len(group)))
