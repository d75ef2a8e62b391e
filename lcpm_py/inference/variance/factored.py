"""A covariance kept as its square root, with the directions that have none."""

from dataclasses import dataclass

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.model.curvature import Bordered, Elimination
from lcpm_py.solver.linear_program import ZERO
from lcpm_py.solver.metric import rounding_floor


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

    def parameter_variances(self, parameters: ParameterMap) -> Floats:
        """Without a square matrix, so linear in the number of cuts."""
        variances = (self._spread(parameters.to_user(self.root), parameters.sizes) ** 2).sum(axis=1)
        if self.banded is not None:
            hessian, _, total = self.banded
            variances[: len(hessian.main)] += hessian.inverse_cut_diagonal() / total
        moved = np.linalg.norm(parameters.to_user(self.null), axis=1)
        return np.where(moved > ZERO * parameters.sizes, np.nan, variances)

    def unknown(self, functions: Floats) -> Floats:
        moved = np.linalg.norm(functions @ self.null, axis=1)
        return moved > ZERO * np.linalg.norm(functions, axis=1)

    def _spread(self, spread: Floats, sizes: Floats) -> Floats:
        """What a face holds fixed has no variance, not one of 1e-35 to divide rounding error by."""
        if not self.on_face:
            return spread
        noise = 1e-12 * sizes * np.abs(self.root).max(initial=0)
        return spread * (np.linalg.norm(spread, axis=1) > noise)[:, None]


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
