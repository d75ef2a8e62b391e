"""Positive definite substitutes for a Hessian, so that a Newton step always descends."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lcpm_py.arrays import Floats, smallest
from lcpm_py.model.curvature import Bordered, Elimination, Hessian, dense

_SINGULAR = 1e-13  # a pivot this small against its diagonal entry is rounding error
_COMFORTABLE = 1e-7
_FLOOR = 1e-8  # the curvature lent to directions that have none


class DenseMetric(NamedTuple):
    """A positive definite matrix, held as a factor and that factor's inverse."""

    # SciPy's triangular solves wake a second pool of BLAS threads, which then fights NumPy's.
    whitener: Floats  # the inverse of `factor`
    factor: Floats  # factor @ factor' is the metric
    exact: bool  # whether it is the Hessian itself

    def solve(self, right: Floats) -> Floats:
        return self.whitener.T.dot(self.whitener.dot(right))

    def as_dense(self) -> "DenseMetric":
        return self


@dataclass(frozen=True, eq=False)
class BorderedMetric:
    """A positive definite `Bordered` matrix, factored so that solving is linear in the cuts."""

    hessian: Bordered
    elimination: Elimination
    schur: DenseMetric | None
    exact: bool

    def solve(self, right: Floats) -> Floats:
        reach = self.elimination.reach
        shared, cuts = right[: reach.shape[1]], right[reach.shape[1] :]
        if self.schur is not None:
            shared = self.schur.solve(shared - reach.T @ cuts)
        return np.concatenate((shared, self.elimination.solve_cuts(cuts) - reach @ shared))

    def as_dense(self) -> DenseMetric:
        return _dense_metric(dense(self.hessian), None)


Metric = DenseMetric | BorderedMetric


def positive_metric(hessian: Hessian, face: Floats | None = None) -> Metric:
    """The factored Hessian, changed if need be to make it positive definite.

    `face` holds the rows of the active constraints. Adding curvature across them changes no step
    that keeps them active, and is often the only change needed.
    """
    if isinstance(hessian, Bordered) and face is None:
        return _bordered_metric(hessian)
    return _dense_metric(dense(hessian), face)


def least_curvature(hessian: Hessian) -> float:
    """The smallest eigenvalue once large diagonal entries are scaled down to one."""
    if not isinstance(hessian, Bordered):
        return _least_eigenvalue(hessian, hessian.diagonal())
    elimination = hessian.eliminate()
    if elimination is None:
        return 0.0
    cuts = float((elimination.pivots / np.maximum(hessian.main, 1.0)).min())
    if not len(hessian.corner):
        return cuts
    return min(cuts, _least_eigenvalue(elimination.schur, hessian.corner.diagonal()))


def rounding_floor(hessian: Hessian) -> float:
    """The size up to which a scaled eigenvalue may be nothing but rounding error."""
    return 1e-11 if isinstance(hessian, Bordered) else 1e-14 * max(len(hessian), 10)


def _least_eigenvalue(matrix: Floats, diagonal: Floats) -> float:
    scale = np.sqrt(np.maximum(diagonal, 1.0))
    return float(lapack.dsyev(matrix / scale / scale[:, None], compute_v=0)[0][0])


def _cholesky(matrix: Floats, margin: float) -> Floats | None:
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        return None
    pivots = factor.diagonal()
    return factor if smallest(pivots * pivots / (matrix.diagonal() + 0.1)) > margin else None


def _dense_metric(hessian: Floats, face: Floats | None) -> DenseMetric:
    factor = _cholesky(hessian, _SINGULAR if face is None else _COMFORTABLE)
    if factor is not None:
        return DenseMetric(lapack.dtrtri(factor, lower=1)[0], factor, exact=True)
    if face is not None:
        # The curvature added across the face is strong enough to outweigh any negative part.
        unit = face / np.abs(face).max(axis=1, keepdims=True)
        stiffened = hessian + 100 * max(1.0, -smallest(hessian.diagonal())) * (unit.T @ unit)
        return _dense_metric(stiffened, None)._replace(exact=False)
    # Rounding blurs eigenvalues in proportion to the diagonal, so the floor must rise with it.
    scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()) * (_SINGULAR / _FLOOR), 1.0))
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    roots = np.sqrt(np.maximum(np.abs(values), _FLOOR))
    return DenseMetric((vectors / roots).T / scale, vectors * roots * scale[:, None], exact=False)


def _bordered_metric(hessian: Bordered) -> BorderedMetric:
    ridge, repaired = 0.0, hessian
    while (elimination := repaired.eliminate()) is None:
        ridge = max(10 * ridge, _FLOOR)
        repaired = replace(hessian, main=hessian.main + ridge * (1 + np.abs(hessian.main)))
    schur = _dense_metric(elimination.schur, None) if len(hessian.corner) else None
    return BorderedMetric(hessian, elimination, schur, not ridge and (schur is None or schur.exact))
