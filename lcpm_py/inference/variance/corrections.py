"""Small-sample corrections: each cluster's residuals are enlarged to undo their leverage.

CR2 is that of Bell and McCaffrey (2002), in the general form of Pustejovsky and Tipton (2018), and
CR3 that of Mancl and DeRouen (2001). Without clusters each person is one, which gives HC2 and HC3.

The working model takes the fit as weighted least squares on uncorrelated residuals, one for each
person and cut. With two levels it is that of a GLM.

Parameters are changed so that the information is the identity. With a cluster's rows U of the
working model, their variances T and standardised residuals e, its score U'e becomes V'e, where

    CR2:  V = T (T (I - UU') T)^(-1/2) U          CR3:  V = U (I - U'U)^-1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask, Sample
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.variance.factored import Covariance, invert
from lcpm_py.inference.variance.satterthwaite import PaddedClusters, Satterthwaite
from lcpm_py.inference.variance.scores import Scores
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_cells
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.curvature import dense
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each, row_threads

_FULL_LEVERAGE = 1 - 1e-9
_WELL_CONDITIONED = 1e5  # Below this condition number a leverage has eleven right digits.
# Below this leverage the correction is small, and needs fewer digits. Aiming for
# `_ERROR` then leaves V a relative error of under 1e-6.
_LOW_LEVERAGE = 0.02
_ERROR = 1e-8
_FULL_ACCURACY = 22.0  # minus the logarithm of the error that is aimed for otherwise
_CELLS_AT_ONCE = 60_000  # A few arrays of this size stay in the cache.


class Corrected(NamedTuple):
    """What a corrected sandwich is made from."""

    bread: Covariance
    scores: Floats  # (directions of the bread's root, rows), for one person
    lone: Floats  # the directions that one cluster alone informs, as columns
    satterthwaite: Satterthwaite


def corrected_scores(
    maximum: Maximum,
    cov_spec: CovarianceSpec,
    people: Floats | None = None,
    penalty: Floats | None = None,
) -> Corrected:
    """Each person's enlarged score. Each row stands for so many `people`, by default its weight."""
    sample, sampling = maximum.model.sample, cov_spec.sampling
    design, residuals, variances = _working_model(maximum)
    n_rows, n_cuts, size = design.shape
    of_rows = Scores.of(maximum, cov_spec.person)
    added = np.zeros((size, size)) if penalty is None else penalty.copy()
    bread = _bread(design, sample, dense(of_rows.with_curvature(added)))
    # Without clusters, each person in a row is a cluster of their own. With clusters, a row of
    # several people is scaled so that it has the leverage of them all.
    if sampling is None:
        copies = sample.weight if people is None else people
        unit, scale = np.arange(n_rows), np.sqrt(sample.weight / copies)
    else:
        unit = np.unique(sampling.unit, return_inverse=True)[1]
        copies, scale = np.ones(unit.max() + 1), np.sqrt(sample.weight)
    scores = of_rows.along(bread.root)

    def adjust(batch: _Batch) -> tuple[PaddedClusters, Floats]:
        members, rows, real = batch
        shape = len(rows), rows.shape[1] * n_cuts
        plain = (design[rows] * (scale[rows] * real)[..., None, None]).reshape(*shape, size)
        plain = plain @ bread.root
        adjusted, lone = _adjusted(plain, variances[rows].reshape(shape), cov_spec.correction)
        change = (adjusted - plain).reshape(*rows.shape, n_cuts, plain.shape[2])
        extra = np.einsum("gijk,gij->gik", change, residuals[rows] / scale[rows, None])
        scores[:, rows[real]] += extra[real].T
        return PaddedClusters(copies[members], plain, adjusted), lone

    with row_threads(n_rows > BLOCK_ROWS):
        clusters, lone = zip(*each(adjust, list(_batches(unit, n_cuts * size))), strict=True)
    return Corrected(bread, scores, np.concatenate(lone).T, Satterthwaite(bread.root, clusters))


def _bread(design: Floats, sample: Sample, added: Floats) -> Covariance:
    """The inverse of the working model's information, with `added` per unit of weight."""
    n_rows, n_cuts, size = design.shape

    def weighted_rows() -> Iterator[Floats]:
        for rows in blocks(n_rows, max(_CELLS_AT_ONCE // (n_cuts * size), size)):
            yield (design[rows] * np.sqrt(sample.share[rows])[:, None, None]).reshape(-1, size)

    information = sum((rows.T @ rows for rows in weighted_rows()), added)
    bread = invert(information, sample.total)
    root = bread.root * np.sqrt(sample.total)
    if information.trace() * (root**2).sum() < _WELL_CONDITIONED:
        return bread
    # Near separation, rounding would decide whether a leverage is one. Summing the information
    # again, in the directions of this root, restores the lost digits.
    turned = (rows @ root for rows in weighted_rows())
    nearly_identity = sum((rows.T @ rows for rows in turned), root.T @ added @ root)
    return replace(bread, root=root @ invert(nearly_identity, sample.total).root)


class _Batch(NamedTuple):
    """Clusters of about one size, whose rows are padded to one length."""

    members: Ints
    rows: Ints  # (clusters, length)
    real: Mask  # which of those rows are no padding


def _batches(unit: Ints, cells_per_row: int) -> Iterator[_Batch]:
    order, sizes = unit.argsort(kind="stable"), np.bincount(unit)
    starts, classes = sizes.cumsum() - sizes, np.ceil(2 * np.log2(sizes))
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        places = np.arange(sizes[members].max())
        for some in blocks(len(members), max(_CELLS_AT_ONCE // (len(places) * cells_per_row), 1)):
            chosen = members[some, None]
            real = places < sizes[chosen]
            yield _Batch(members[some], order[starts[chosen] + places * real], real)


def _adjusted(design: Floats, variances: Floats, correction: str | None) -> tuple[Floats, Floats]:
    """V for a batch of clusters, and as rows the directions in which one has the leverage 1."""
    _, n_rows, width = design.shape
    bound = np.einsum("gij,gij->g", design, design).max()  # No leverage exceeds a cluster's total.
    if correction == "CR2" and n_rows > width and bound < 0.5:
        return _bell_mccaffrey(design, design, variances, bound, 1 - bound), np.empty((0, width))
    # In the axes of its singular values a cluster has no more columns than rows.
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    full = sizes**2 > _FULL_LEVERAGE
    rest = np.where(full, np.inf, 1 - sizes**2)
    if correction == "CR3":
        turned = left * (sizes / rest)[:, None]
    elif n_rows == 1:
        turned = left * (sizes / np.sqrt(rest))[:, None]
    else:
        target = design = left * sizes[:, None]
        if full.any():  # B is then singular, and its pseudo-inverse ignores these directions.
            null = design * full[:, None] / variances[..., None]
            target = design - null @ (np.linalg.pinv(null) @ design)
        turned = _bell_mccaffrey(design, target, variances, sizes.max() ** 2, min(rest.min(), 1))
    return turned @ right, right[full]


def _bell_mccaffrey(
    design: Floats, target: Floats, variances: Floats, leverage: float, least_rest: float
) -> Floats:
    """T B^(-1/2) times `target`, for B = T (I - UU') T, with no matrix of rows by rows.

    B^(-1/2) is 2/pi times the integral of (B + t^2)^-1 over t > 0, and each of those inverses is
    diagonal but for a part of low rank. No eigenvalue of U'U exceeds `leverage`, and those that are
    not 1 fall short of it by `least_rest` or more.
    """
    # Only the correction is integrated, so the less leverage there is, the fewer nodes it needs.
    # The midpoint rule errs by about exp(-pi^2 / step), and ending it by exp(-3 tail).
    low = leverage < _LOW_LEVERAGE
    accuracy = max(np.log1p(leverage / _ERROR), 2.0) if low else _FULL_ACCURACY
    step, lowest = np.pi**2 / accuracy, variances.min() * np.sqrt(least_rest)
    nodes = np.arange(step / 2, np.log(2 * variances.max() / lowest) + accuracy / 3, step)
    total, columns = target.copy(), np.ascontiguousarray(design.swapaxes(1, 2))
    for node in nodes:
        inverse = variances / (variances**2 + (lowest * np.sinh(node)) ** 2)
        scaled = columns * inverse[:, None]
        outer = scaled * variances[:, None]
        inner = _solve_less(outer @ design, scaled @ target, leverage)
        total += outer.swapaxes(1, 2) @ (inner * (2 / np.pi * lowest * step * np.cosh(node)))
    return total


def _solve_less(matrix: Floats, values: Floats, leverage: float) -> Floats:
    """(I - matrix)^-1 values, for matrices whose eigenvalues are at most `leverage`."""
    if leverage >= _LOW_LEVERAGE:
        # The nudge keeps this regular along directions of full leverage, where the values are zero.
        return np.linalg.solve(np.eye(matrix.shape[2]) * (1 + 1e-13) - matrix, values)
    solution, error = values, leverage**2
    while error > _ERROR:  # Each pass adds a term of the geometric series.
        solution, error = values + matrix @ solution, error * leverage
    return solution


def _working_model(maximum: Maximum) -> tuple[Floats, Floats, Floats]:
    """The design (rows, cuts, parameters), and the residuals and their variances (rows, cuts).

    The first two are divided by the residual's standard deviation, and are zero where that is.
    """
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
    return design, residuals, variances


def _stacked_cuts(maximum: Maximum) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each cut, the derivatives of the mean of Y <= j, its residual and its variance."""
    model, sample = maximum.model, maximum.model.sample
    assert isinstance(model, Ordinal)
    predictors = fitted_values.predictors(maximum, sample.covariates)
    for cut, eta in enumerate(predictors):
        slopes = np.zeros_like(predictors)
        slopes[cut] = model.link.pdf(eta)  # Under a canonical link this is the variance too.
        yield slopes, (sample.level <= cut) - model.link.cdf(eta), slopes[cut]


def _likelihood_cuts(maximum: Maximum) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The same for Y <= j given Y <= j + 1. Under the log link these are the binomial pieces."""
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
