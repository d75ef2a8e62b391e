"""Covariances of the working parameters: observed, expected, on the active face, and sandwich."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lcpm_py.cores import blocks
from lcpm_py.design.arrays import Floats, Sample
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.coordinates import Coordinates
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.estimate import Estimate
from lcpm_py.model.curvature import Bordered, Elimination, Hessian, dense
from lcpm_py.model.forms import Forms
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.solver.linear_program import ZERO, null_space
from lcpm_py.solver.metric import rounding_floor

_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Recipe:
    """Which covariance to compute. `sampling` refers to the rows of the sample."""

    expected: bool = False
    sandwich: bool = False
    sampling: Sampling | None = None

    @property
    def df(self) -> float | None:
        return None if self.sampling is None else self.sampling.df


@dataclass(frozen=True, eq=False)
class Covariance:
    """root @ root', plus the inverse of a tridiagonal cut block if there is one.

    The data say nothing along `null`, so a function that moves along it has the variance NaN.
    """

    root: Floats
    null: Floats
    banded: tuple[Bordered, Elimination, float] | None = None
    on_face: bool = False

    def of(self, functions: Floats) -> Floats:
        """The covariance of linear functions (rows)."""
        spread = self._spread(functions @ self.root, np.linalg.norm(functions, axis=1))
        matrix = spread @ spread.T
        if self.banded is not None:
            hessian, elimination, total = self.banded
            cuts = functions[:, len(hessian.corner) :]
            matrix += cuts @ elimination.solve_cuts(cuts.T) / total
        unknown = self.unknown(functions)
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return matrix

    def variances(self, functions: Floats) -> Floats:
        spread = self._spread(functions @ self.root, np.linalg.norm(functions, axis=1))
        variances = (spread**2).sum(axis=1)
        if self.banded is not None:
            hessian, elimination, total = self.banded
            cuts = functions[:, len(hessian.corner) :].T
            variances += (cuts * elimination.solve_cuts(cuts)).sum(axis=0) / total
        return np.where(self.unknown(functions), np.nan, variances)

    def parameter_variances(self, coordinates: Coordinates) -> Floats:
        """Without a square matrix, so linear in the number of cuts."""
        variances = (self._spread(coordinates.to_user(self.root), coordinates.sizes) ** 2).sum(
            axis=1
        )
        if self.banded is not None:
            hessian, _, total = self.banded
            variances[: len(hessian.main)] += hessian.inverse_cut_diagonal() / total
        moved = np.linalg.norm(coordinates.to_user(self.null), axis=1)
        return np.where(moved > ZERO * coordinates.sizes, np.nan, variances)

    def unknown(self, functions: Floats) -> Floats:
        moved = np.linalg.norm(functions @ self.null, axis=1)
        return moved > ZERO * np.linalg.norm(functions, axis=1)

    def _spread(self, spread: Floats, sizes: Floats) -> Floats:
        """What a face holds fixed has no variance, not one of 1e-35 to divide rounding error by."""
        if not self.on_face:
            return spread
        noise = 1e-12 * sizes * np.abs(self.root).max(initial=0)
        return spread * (np.linalg.norm(spread, axis=1) > noise)[:, None]


def covariance(estimate: Estimate, recipe: Recipe, on_face: bool = False) -> Covariance:
    if not recipe.sandwich:
        return bread(estimate, recipe, on_face)
    inverse = _dense_bread(estimate, recipe, on_face)
    meat = variance_of_total(
        inverse.root.T @ scores(estimate), estimate.model.sample, recipe.sampling
    )
    values, vectors = np.linalg.eigh(meat)
    return replace(inverse, root=inverse.root @ (vectors * np.sqrt(np.maximum(values, 0))))


def bread(estimate: Estimate, recipe: Recipe, on_face: bool = False) -> Covariance:
    """The inverse information."""
    information, total = _information(estimate, recipe), estimate.model.sample.total
    # Where a probability is zero the expected information is infinite across the face.
    if (on_face or recipe.expected) and len(estimate.active):
        return _on_face(estimate, dense(information))
    if not isinstance(information, Bordered) or (elimination := information.eliminate()) is None:
        return invert(dense(information), total)
    shared = invert(elimination.schur, total, within=information)
    root, null = (np.concatenate((m, -elimination.reach @ m)) for m in (shared.root, shared.null))
    return Covariance(root, null, (information, elimination, total))


def invert(information: Floats, total: float = 1.0, within: Bordered | None = None) -> Covariance:
    """Of an information per unit of weight, which may be singular.

    The rounding error of a Schur complement is that of the matrix it lies `within`.
    """
    scale = np.sqrt(np.maximum((information if within is None else within.corner).diagonal(), 1.0))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    vectors /= scale[:, None]
    informed = values > rounding_floor(information if within is None else within)
    null = vectors[:, ~informed]
    root = vectors[:, informed] / np.sqrt(values[informed] * total)
    return Covariance(root, null / np.linalg.norm(null, axis=0))


def influence(estimate: Estimate, recipe: Recipe) -> Floats:
    """The change in the working parameters per unit of each row's weight; (parameters, rows)."""
    root = _dense_bread(estimate, recipe, on_face=False).root
    return root @ (root.T @ scores(estimate))


def scores(estimate: Estimate) -> Floats:
    """The gradient of each row's log-probability; (parameters, rows)."""
    model, covariates = estimate.model, estimate.model.sample.covariates
    require_cells(
        len(covariates),
        2 * model.size,
        "A sandwich covariance",
        "Use cov='observed', or group the outcome into fewer levels.",
    )
    eta = fitted_values.predictors(estimate, covariates)
    slopes = model.score_slopes(eta, fitted_values.probabilities(estimate, covariates, eta))
    return model.pull_back(estimate.theta, covariates, slopes)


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


def expected_information(estimate: Estimate) -> Hessian:
    """The observed information of the data that the fit expects, per unit of weight."""
    sample = estimate.model.sample
    remedy = "Use cov='observed', or group the outcome into fewer levels."
    require_cells(len(sample), sample.n_levels, "The expected information", remedy)
    require_dense(estimate.model.size, "The expected information", remedy)
    information = np.zeros((estimate.model.size,) * 2)
    for rows in blocks(len(sample), max(_CELLS_AT_ONCE // sample.n_levels, 1)):
        probabilities = fitted_values.probabilities(estimate, sample.covariates.take(rows))
        if fitted_values.invalid_rows(probabilities).any():
            raise NotAvailableError(
                "The expected information is not defined, because some fitted probabilities are "
                "negative. Use cov='observed', or constraints='all'."
            )
        level, row = (probabilities > (FEASIBLE if len(estimate.active) else 1e-100)).nonzero()
        weight = probabilities[level, row] * sample.share[rows][row]
        model = estimate.model.on(sample.take(row + rows.start, weight, level))
        vanished = None
        if (limit := estimate.limit) is not None:
            vanished = model.gains.along(limit.basis @ limit.escape) > ZERO * model.gains.norms
        point = model.likelihood(vanished).expand(estimate.theta)
        assert point is not None
        information += dense(point.hessian) * weight.sum()
    return information


def _information(estimate: Estimate, recipe: Recipe) -> Hessian:
    return expected_information(estimate) if recipe.expected else estimate.hessian


def _dense_bread(estimate: Estimate, recipe: Recipe, on_face: bool) -> Covariance:
    return bread(replace(estimate, hessian=dense(estimate.hessian)), recipe, on_face)


def _on_face(estimate: Estimate, information: Floats) -> Covariance:
    active = np.zeros(len(estimate.space), dtype=bool)
    active[estimate.active] = True
    face: Forms = estimate.space.keep(active)
    basis = null_space([face], np.eye(len(information)))
    within = invert(basis.T @ information @ basis, estimate.model.sample.total)
    return Covariance(basis @ within.root, basis @ within.null, on_face=True)


def _summing(group: Floats, weights: Floats, n_groups: int) -> sparse.csc_array:
    """The matrix that takes weighted sums of rows within groups."""
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), (n_groups, len(group)))
