"""Hessians: a dense matrix, or with many cuts a tridiagonal matrix with a dense border."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from lcpm_py.arrays import Floats, Ints, Layout
from lcpm_py.limits import require_dense

MOST_DENSE_CUTS = 64


@dataclass(frozen=True, eq=False)
class Bordered:
    """A Hessian [[corner, border'], [border, tridiagonal]], stored in space linear in the cuts."""

    corner: Floats  # (shared, shared)
    border: Floats  # (cuts, shared)
    main: Floats  # (cuts,)
    beside: Floats  # (cuts - 1,)

    def diagonal(self) -> Floats:
        return np.concatenate((self.corner.diagonal(), self.main))

    def eliminate(self) -> "Elimination | None":
        """Factor the cut block and form its Schur complement; None if it is not definite."""
        pivots, multipliers, failed = lapack.dpttrf(self.main, self.beside)
        if failed:
            return None
        reach = np.zeros_like(self.border)
        if self.border.size:
            reach = lapack.dpttrs(pivots, multipliers, self.border)[0]
        return Elimination(pivots, multipliers, reach, self.corner - self.border.T @ reach)

    def inverse_cut_diagonal(self) -> Floats:
        """The diagonal of the inverse of the tridiagonal block, from pivots in both directions."""
        forward = lapack.dpttrf(self.main, self.beside)[0]
        backward = lapack.dpttrf(self.main[::-1], self.beside[::-1])[0][::-1]
        return 1 / (forward + backward - self.main)


@dataclass(frozen=True, eq=False)
class Elimination:
    """The factors that remain when the cuts are eliminated from a `Bordered` Hessian."""

    pivots: Floats
    multipliers: Floats
    reach: Floats  # tridiagonal^-1 border
    schur: Floats

    def solve_cuts(self, right: Floats) -> Floats:
        return lapack.dpttrs(self.pivots, self.multipliers, right)[0]


Hessian: TypeAlias = Floats | Bordered


def assemble(
    layout: Layout, corner: Floats, border: Floats, main: Floats, beside: Floats
) -> Hessian:
    """The Hessian made from its blocks.

    `border` has shape (cuts, per-cut columns, shared). `main` holds each cut's square block, and
    `beside` the blocks between neighbouring cuts.
    """
    if layout.n_by_cut == 1 and layout.n_cuts > MOST_DENSE_CUTS:
        return Bordered(corner, border[:, 0], main[:, 0, 0], beside[:, 0, 0])
    return _join(corner, border, main, beside)


def dense(hessian: Hessian) -> Floats:
    if not isinstance(hessian, Bordered):
        return hessian
    size = len(hessian.corner) + len(hessian.main)
    require_dense(size, "This calculation", "Group the outcome into fewer levels.")
    main, beside = hessian.main[:, None, None], hessian.beside[:, None, None]
    return _join(hessian.corner, hessian.border[:, None], main, beside)


def add_block(hessian: Hessian, support: Ints, block: Floats) -> Hessian:
    """Add a symmetric block on the sorted positions `support`, keeping the structure if it can."""
    if isinstance(hessian, Bordered):
        n_shared = len(hessian.corner)
        if np.count_nonzero(support >= n_shared) <= 1:
            return _add_bordered(hessian, support, block)
        hessian = dense(hessian)
    if len(support) == len(hessian):
        return hessian + block
    total = hessian.copy()
    total[support[:, None], support] += block
    return total


def _add_bordered(hessian: Bordered, support: Ints, block: Floats) -> Bordered:
    shared = support[support < len(hessian.corner)]
    count = len(shared)
    corner, border, main = hessian.corner.copy(), hessian.border.copy(), hessian.main.copy()
    corner[shared[:, None], shared] += block[:count, :count]
    if count < len(support):
        cut = support[-1] - len(corner)
        border[cut, shared] += block[-1, :count]
        main[cut] += block[-1, -1]
    return replace(hessian, corner=corner, border=border, main=main)


def _join(corner: Floats, border: Floats, main: Floats, beside: Floats) -> Floats:
    n_cuts, n_by_cut, n_shared = border.shape
    n_rest = n_cuts * n_by_cut
    matrix = np.zeros((n_shared + n_rest, n_shared + n_rest))
    matrix[:n_shared, :n_shared] = corner
    matrix[n_shared:, :n_shared] = border.reshape(n_rest, n_shared)
    matrix[:n_shared, n_shared:] = matrix[n_shared:, :n_shared].T
    for cut in range(n_cuts):
        first = n_shared + cut * n_by_cut
        here = slice(first, first + n_by_cut)
        matrix[here, here] = main[cut]
        if cut:
            before = slice(first - n_by_cut, first)
            matrix[here, before] = matrix[before, here] = beside[cut - 1]
    return matrix
