"""Degrees of freedom of a corrected sandwich, from its first two moments under the working model.

One function gets Satterthwaite's. Several get those of the Wishart distribution with the same total
variance, which is the approximate Hotelling test of Pustejovsky and Tipton (2018).

For functions c let a_g = (V_g c)'(V_g c) and b_g = U_g'V_g c, in the notation of `corrections`. The
adjusted totals of clusters g and h have the covariance P_gh = a_g [g = h] - b_g'b_h.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Floats, Ints
from lcpm_py.parallel.cores import blocks

_MOST_OPERATIONS = 2e10
_OPERATIONS_PER_CALL = 1e6
_CELLS_AT_ONCE = 2_000_000
_WIDEST_PRODUCT = 5_000


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Where the exact values would take minutes, all get the least of their principal axes'."""

    root: Floats  # takes functions of the working parameters to the directions of the rest
    design: Floats  # U, cluster after cluster
    adjusted: Floats  # V
    starts: Ints  # of each cluster's rows, and the end
    copies: Floats  # how many clusters each stands for

    def of_each(self, functions: Floats) -> Floats:
        directions = self._directions(functions)
        cost = self.design.size + len(self.copies) * self.root.shape[1] ** 2 + _OPERATIONS_PER_CALL
        if len(directions) > self.root.shape[1] and len(directions) * cost > _MOST_OPERATIONS:
            return np.full(len(directions), self._least(_principal_axes(directions)))
        return np.array([self._of_one(direction) for direction in directions])

    def of_all(self, functions: Floats) -> float:
        axes = _principal_axes(self._directions(functions))
        count, width = axes.shape
        n_clusters = len(self.copies)
        if not 0 < count < self.copies.sum():
            return self._most
        sides = width if self._by_products(count) else n_clusters
        if count == 1 or n_clusters * sides * width * count**2 > _MOST_OPERATIONS:
            return self._least(axes)
        values, vectors = np.linalg.eigh(self._mean(axes))
        if values[0] <= 1e-12:
            return self._least(axes)
        return count * (count + 1) / self._total_variance((vectors / np.sqrt(values)).T @ axes)

    @property
    def _most(self) -> float:
        return max(float(self.copies.sum()) - 1, 1.0)

    def _directions(self, functions: Floats) -> Floats:
        directions = np.where(np.isfinite(functions), functions, 0.0) @ self.root
        return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)

    def _least(self, axes: Floats) -> float:
        return min((self._of_one(axis) for axis in axes), default=self._most)

    def _of_one(self, direction: Floats) -> float:
        mean = self._mean(direction[None]).item()
        return 2 * mean**2 / self._total_variance(direction[None]) if mean > 1e-12 else self._most

    def _by_products(self, count: int) -> bool:
        """Whether to sum over pairs of clusters through products of their b, or pair by pair."""
        width = self.root.shape[1]
        return width <= len(self.copies) and width * count <= _WIDEST_PRODUCT

    def _parts(self, directions: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For some clusters at a time: their copies, a (clusters, c, c), b (clusters, c, width)."""
        for some in blocks(len(self.copies), max(_CELLS_AT_ONCE // directions.size, 1)):
            starts = self.starts[some.start : some.stop + 1]
            rows, places = slice(starts[0], starts[-1]), np.arange(starts[-1] - starts[0])
            moves = self.adjusted[rows] @ directions.T
            sums = [sparse.csr_array((move, places, starts - starts[0])) for move in moves.T]
            a, b = (np.stack([s @ m for s in sums], axis=1) for m in (moves, self.design[rows]))
            yield self.copies[some], a, b

    def _mean(self, directions: Floats) -> Floats:
        parts = self._parts(directions)
        return np.sum([np.tensordot(m, a - b @ b.swapaxes(1, 2), 1) for m, a, b in parts], axis=0)

    def _total_variance(self, directions: Floats) -> float:
        """The sum over g and h of trace(P_gh)^2 + trace(P_gh P_gh)."""
        count, width = directions.shape
        by_products = self._by_products(count)
        total, kept = 0.0, []
        products = np.zeros((count * width * by_products,) * 2)
        for copies, a, b in self._parts(directions):
            less = a - 2 * b @ b.swapaxes(1, 2)
            traces = np.einsum("gss->g", a) * np.einsum("gss->g", less)
            total += copies @ (traces + (a * less).sum(axis=(1, 2)))
            b *= np.sqrt(copies)[:, None, None]
            if by_products:
                flat = b.reshape(len(b), -1)
                products += flat.T @ flat
            else:
                kept.append(b)
        if by_products:
            products = products.reshape(count, width, count, width)
            return float(total + (products * (products + products.swapaxes(0, 2))).sum())
        b = np.concatenate(kept)
        for one in b:
            pairs = b @ one.T
            total += (np.einsum("gss->g", pairs) ** 2).sum() + (pairs * pairs.swapaxes(1, 2)).sum()
        return float(total)


def _principal_axes(directions: Floats) -> Floats:
    _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
    return axes[sizes > 1e-10]
