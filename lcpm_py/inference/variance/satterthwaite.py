"""Degrees of freedom of a corrected sandwich, from its first two moments under the working model.

One function gets Satterthwaite's. Several get those of the Wishart distribution with the same total
variance, which is the approximate Hotelling test of Pustejovsky and Tipton (2018).

For functions c let a_g = (V_g c)'(V_g c) and b_g = U_g'V_g c, in the notation of `corrections`. The
adjusted totals of clusters g and h have the covariance P_gh = a_g [g = h] - b_g'b_h.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.parallel.cores import blocks

_MOST_OPERATIONS = 2e10  # about a minute's work
_OPERATIONS_PER_CALL = 1e6  # what Python's own overhead amounts to
_CELLS_AT_ONCE = 2_000_000
_MOST_AT_ONCE = 32  # functions that share one pass over the rows
_WIDEST_PRODUCT = 5_000  # A square matrix of this order takes 200 MB.


class PaddedClusters(NamedTuple):
    """Some clusters, padded with rows of zeros to one length."""

    copies: Floats  # how many clusters each stands for
    design: Floats  # U; shape (clusters, rows, directions)
    adjusted: Floats  # V


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """The degrees of freedom of linear functions of a fit's working parameters.

    Where the exact values would take minutes, a cautious one is used: the least among the
    principal axes of the functions.
    """

    root: Floats  # takes a function of the working parameters to the directions of U and V
    batches: Sequence[PaddedClusters]

    def of_each(self, functions: Floats) -> Floats:
        """The degrees of freedom for the t interval of each function (row)."""
        directions, width = self._directions(functions), self.root.shape[1]
        cells = sum(batch.design.size for batch in self.batches)
        cost = cells + len(self._copies) * width**2 + _OPERATIONS_PER_CALL
        if len(directions) > width and len(directions) * cost > _MOST_OPERATIONS:
            return np.full(len(directions), self._least(_principal_axes(directions)))
        return self._of_each(directions)

    def of_all(self, functions: Floats) -> float:
        """The degrees of freedom of the functions' covariance matrix, for a joint test."""
        axes = _principal_axes(self._directions(functions))
        count, width = axes.shape
        n_clusters = len(self._copies)
        if not 0 < count < self._copies.sum():
            return self._most
        sides = width if self._by_products(count) else n_clusters
        if count == 1 or n_clusters * sides * width * count**2 > _MOST_OPERATIONS:
            return self._least(axes)
        values, vectors = np.linalg.eigh(self._mean(axes[None])[0])
        if values[0] <= 1e-12:
            return self._least(axes)
        standardised = (vectors / np.sqrt(values)).T @ axes
        return count * (count + 1) / self._total_variance(standardised[None]).item()

    @cached_property
    def _copies(self) -> Floats:
        return np.concatenate([batch.copies for batch in self.batches])

    @property
    def _most(self) -> float:
        return max(float(self._copies.sum()) - 1, 1.0)

    def _directions(self, functions: Floats) -> Floats:
        directions = np.where(np.isfinite(functions), functions, 0.0) @ self.root
        return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)

    def _least(self, axes: Floats) -> float:
        return float(self._of_each(axes).min()) if len(axes) else self._most

    def _of_each(self, directions: Floats) -> Floats:
        df, width = np.full(len(directions), self._most), max(self.root.shape[1], 1)
        at_once = np.clip(_CELLS_AT_ONCE // width**2, 1, _MOST_AT_ONCE)
        for some in blocks(len(directions), int(at_once)):
            sets = directions[some, None]
            means = self._mean(sets).ravel()
            np.divide(2 * means**2, self._total_variance(sets), out=df[some], where=means > 1e-12)
        return df

    def _by_products(self, count: int) -> bool:
        """Whether to sum over pairs of clusters through products of their b, or pair by pair."""
        width = self.root.shape[1]
        return width <= len(self._copies) and width * count <= _WIDEST_PRODUCT

    def _parts(self, sets: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each batch its copies, a (clusters, sets, c, c) and b (clusters, sets, c, width).

        `sets` holds separate sets of c directions each, and has the shape (sets, c, width).
        """
        n_sets, count, width = sets.shape
        for copies, design, adjusted in self.batches:
            moves = sets.reshape(n_sets * count, width) @ adjusted.swapaxes(1, 2)
            b = (moves @ design).reshape(len(copies), *sets.shape)
            moves = moves.reshape(len(copies), n_sets, count, -1)
            yield copies, _products(moves), b

    def _mean(self, sets: Floats) -> Floats:
        """The sum over g of P_gg, for each set."""
        parts = self._parts(sets)
        return np.sum([np.tensordot(m, a - _products(b), 1) for m, a, b in parts], axis=0)

    def _total_variance(self, sets: Floats) -> Floats:
        """The sum over g and h of trace(P_gh)^2 + trace(P_gh P_gh), for each set."""
        n_sets, count, width = sets.shape
        by_products = self._by_products(count)
        total, kept = np.zeros(n_sets), []
        products = np.zeros((n_sets, *(count * width * by_products,) * 2))
        for copies, a, b in self._parts(sets):
            less = a - 2 * _products(b)
            total += copies @ (_trace(a) * _trace(less) + (a * less).sum(axis=(2, 3)))
            b *= np.sqrt(copies)[:, None, None, None]
            if by_products:
                flat = b.reshape(len(b), n_sets, count * width).swapaxes(0, 1)
                products += flat.swapaxes(1, 2) @ flat
            else:
                kept.append(b)
        if by_products:
            products = products.reshape(n_sets, count, width, count, width)
            return total + (products * (products + products.swapaxes(1, 3))).sum(axis=(1, 2, 3, 4))
        b = np.concatenate(kept)
        for one in b:
            pairs = b @ one.swapaxes(1, 2)
            trace_of_square = (pairs * pairs.swapaxes(2, 3)).sum(axis=(2, 3))
            total += (_trace(pairs) ** 2 + trace_of_square).sum(axis=0)
        return total


def _products(rows: Floats) -> Floats:
    """The inner products of the rows of each matrix, which takes up the last two axes."""
    return rows @ rows.swapaxes(-1, -2)


def _trace(matrices: Floats) -> Floats:
    return np.einsum("...ss->...", matrices)


def _principal_axes(directions: Floats) -> Floats:
    _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
    return axes[sizes > 1e-10]
