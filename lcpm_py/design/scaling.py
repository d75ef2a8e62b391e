"""Centring, scaling and the removal of aliased columns, so that units change nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lcpm_py.arrays import Floats, SparseColumns, pack, weighted_gram
from lcpm_py.errors import InputError
from lcpm_py.frames.values import LARGEST
from lcpm_py.parallel.cores import blocks, each

# So many evenly spaced rows are enough to find a centre and a scale, which need not be exact.
_PROBE_ROWS = 2_000
_EPSILON = float(np.finfo(float).eps)
# If no eigenvalue of the columns' cosine matrix is below this, none can be aliased or nearly so,
# and the slower QR decomposition is skipped.
_CLEARLY_INDEPENDENT = 1e-5
# A column is dropped if earlier ones leave less than this share of its length unexplained. That is
# far above rounding error, and low enough to keep a cubic in calendar years.
_ALIASED = 1e-9
# Below this share, the column is replaced by its unexplained part, to keep the Hessian well
# conditioned.
_NEARLY_ALIASED = 1e-2


@dataclass(frozen=True, eq=False)
class ColumnScaling:
    """The map from raw columns to the working ones that the solver sees.

    It is working = mix @ ((raw - centre) / scale), with a row of ones inserted at `ones`.
    The centre is a weighted median and the scale a power of two. Outliers then move neither, and
    whole numbers stay exact, so that ties and zero cells are still exact in the working columns.
    """

    centre: Floats
    scale: Floats
    ones: int
    mix: Floats | None = None

    def apply(self, raw: Sequence[Floats], n_rows: int) -> Floats:
        """The working columns of these raw ones, with shape (columns, rows)."""
        working = np.empty((len(raw) + 1, n_rows))
        working[self.ones] = 1.0

        def fill(k: int) -> None:
            target = np.subtract(raw[k], self.centre[k], out=working[k + (k >= self.ones)])
            if self.scale[k] != 1:
                target *= 1 / self.scale[k]

        each(fill, range(len(raw)))
        if self.mix is not None:
            for rows in blocks(n_rows):
                working[:, rows] = self.mix @ working[:, rows]
        return working

    def matrix(self) -> Floats:
        """The same map as one matrix, which acts on the raw columns with the ones inserted."""
        matrix = np.diag(np.insert(1 / self.scale, self.ones, 1.0))
        matrix[:, self.ones] = np.insert(-self.centre / self.scale, self.ones, 1.0)
        return matrix if self.mix is None else self.mix @ matrix


def rescale(
    raw: Sequence[Floats], weights: Floats, ones: int
) -> tuple[ColumnScaling, Floats, list[int]]:
    """A scaling for the raw columns, the working columns, and which raw ones are not aliased.

    The constant is inserted at position `ones`. Of two aliased columns the earlier is kept, except
    that a column after the constant goes before one in front of it.
    """
    n_rows = len(weights)
    probe = slice(None, None, max(n_rows // _PROBE_ROWS, 1) | 1)
    centre, scale = np.empty((2, len(raw)))
    for k, column in enumerate(raw):
        centre[k], scale[k] = _centre_and_scale(column, probe, weights[probe])
    scaling = ColumnScaling(centre, scale, ones)
    if (scale < 1 / LARGEST).any():
        raise InputError(
            f"A column of the model varies by only about {scale.min():.0e}, which is too "
            "little to compute with. Change its units."
        )
    working = scaling.apply(raw, n_rows)
    if _clearly_independent(working[:, probe]) or _clearly_independent(working):
        return scaling, working, list(range(len(raw)))
    priority = np.roll(np.arange(len(working)), -ones)
    rounding = np.insert(_EPSILON * np.abs(centre) / scale, ones, 0.0)
    independent, mix = _independent(_r_factor(working, priority), rounding[priority])
    order = priority[independent].argsort()
    kept = [int(k - (k > ones)) for k in priority[independent][order] if k != ones]
    scaling = ColumnScaling(centre[kept], scale[kept], sum(k < ones for k in kept))
    if not np.array_equal(mix, np.eye(len(mix))):
        scaling = replace(scaling, mix=mix[order][:, order])
    del working  # its replacement is as large
    return scaling, scaling.apply([raw[k] for k in kept], n_rows), kept


def _centre_and_scale(column: Floats, probe: slice, weights: Floats) -> tuple[float, float]:
    """A column's weighted median, and a power of two near its typical distance from that."""
    values = column[probe].astype(float)
    rising = values.argsort()
    reached = weights[rising].cumsum()
    centre = values[rising[reached.searchsorted(reached[-1] / 2)]]
    distances = np.abs(values - centre)
    if not distances.any():
        distances = np.abs(column - centre)
    distances = np.sort(distances[distances > 4 * _EPSILON * abs(centre)])
    if not len(distances):
        return centre, np.inf  # constant to rounding, so it becomes a column of zeros
    return centre, 2.0 ** np.round(np.log2(distances[(3 * len(distances)) // 4]))


def _clearly_independent(working: Floats) -> bool:
    packed = pack(working)
    with np.errstate(all="ignore"):
        if isinstance(packed, SparseColumns):
            gram = weighted_gram(packed, np.ones(working.shape[1]))
        else:
            gram = working @ working.T
    if not np.isfinite(gram).all():
        raise InputError(
            f"A column of the model has a value some {np.abs(working).max():.0e} times as far out "
            "as its others. If that is a code for a missing value, set it to missing."
        )
    lengths = np.sqrt(gram.diagonal())
    if not lengths.all():
        return False
    # This has a Cholesky factor exactly if every eigenvalue of the cosines is above the limit.
    shifted = gram / lengths / lengths[:, None] - _CLEARLY_INDEPENDENT * np.eye(len(gram))
    return not lapack.dpotrf(shifted)[1]


def _r_factor(working: Floats, priority: Floats) -> Floats:
    """The R of the columns' QR decomposition, taking them in the order of `priority`.

    Each row is first divided by its largest entry, so that no outlier makes two columns look alike.
    """
    triangle: Any = np.empty((0, len(working)))
    for rows in blocks(working.shape[1]):
        block = working[priority, rows]
        block /= np.abs(block).max(axis=0)
        triangle = np.linalg.qr(np.concatenate((triangle, block.T)), mode="r")
    return triangle


def _independent(columns: Floats, rounding: Floats) -> tuple[list[int], Floats]:
    """The columns that are no combination of earlier ones, and a matrix that mixes them.

    The matrix replaces each nearly aliased column by the part that earlier ones do not explain.
    """
    size = columns.shape[1]
    basis, triangle, mix = np.zeros((size, len(columns))), np.zeros((size, size)), np.eye(size)
    independent: list[int] = []
    for k, column in enumerate(columns.T):
        count, length = len(independent), np.linalg.norm(column)
        earlier = basis[:count]
        residual = column - (earlier @ column) @ earlier
        residual -= (earlier @ residual) @ earlier
        unexplained = np.linalg.norm(residual)
        explained = solve_triangular(triangle[:count, :count], earlier @ column)
        noise = rounding[k] + np.abs(explained) @ rounding[independent]
        if unexplained <= length * (_ALIASED + 10 * noise):
            continue
        basis[count] = residual / unexplained
        triangle[:count, count], triangle[count, count] = earlier @ column, unexplained
        if unexplained < _NEARLY_ALIASED * length:
            mix[count, : count + 1] = np.append(-explained, 1.0) * (length / unexplained)
        independent.append(k)
    return independent, mix[: len(independent), : len(independent)]
