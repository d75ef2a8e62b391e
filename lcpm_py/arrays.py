"""The arrays that models and solvers see. Observations run along the last axis."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import scipy  # loads scipy.sparse on first use
from numpy.typing import NDArray

from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, has_small_matrix_kernels

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
_RUN = 512  # rows that BLAS multiplies at a time in `weighted_gram`
_WIDEST_IN_RUNS = 36  # with more columns than this, one symmetric product is faster
_STRIDE = 31  # `lowest` previews every 31st value; a prime avoids cycles in the row order
# Sparse products pay from about this many columns and cells, if so few of the cells are not zero.
_FEWEST_SPARSE, _FEWEST_SPARSE_CELLS, _MOST_FILLED = 32, 100_000, 0.05
NO_ROWS: Ints = np.empty(0, dtype=np.intp)


class SparseColumns:
    """Columns of which many are mostly zero, as a large factor's are; shape (columns, rows).

    Products with them, by `@`, `weighted_sums` and `weighted_gram`, skip those zeros.
    """

    __array_ufunc__ = None  # NumPy then leaves `array @ self` to `__rmatmul__`.

    def __init__(self, columns: Floats, is_sparse: Mask) -> None:
        self.shape = columns.shape
        self._dense_at = np.flatnonzero(~is_sparse)
        self._dense = columns[self._dense_at]
        filled = columns != 0
        filled[self._dense_at] = False
        places = np.divmod(np.flatnonzero(filled), columns.shape[1])
        self._by_column = scipy.sparse.csr_array((columns[places], places), self.shape)
        self._by_row = self._by_column.T.tocsr()
        # The columns of a single factor have no row in common, so only their squares are not zero.
        disjoint = np.diff(self._by_row.indptr).max() <= 1
        self._squares = self._by_column.power(2) if disjoint else None

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, weights: Floats) -> Floats:
        sums = self._by_column @ weights
        sums[self._dense_at] = self._dense @ weights
        return sums

    def __rmatmul__(self, coefficients: Floats) -> Floats:
        return coefficients[..., self._dense_at] @ self._dense + (self._by_row @ coefficients.T).T

    def gram(self, weights: Floats) -> Floats:
        if self._squares is None:
            scaled = self._by_column.copy()
            scaled.data *= weights[scaled.indices]
            products = (scaled @ self._by_row).toarray()
        else:
            products = np.diag(self._squares @ weights)
        beside = self._by_column @ (self._dense * weights).T
        beside[self._dense_at] = weighted_gram(self._dense, weights)
        products[:, self._dense_at], products[self._dense_at] = beside, beside.T
        return products


Packed: TypeAlias = Floats | SparseColumns


def pack(columns: Floats) -> Packed:
    """The columns in the form whose products are fastest: as they are, unless many are sparse."""
    if len(columns) < _FEWEST_SPARSE or columns.size < _FEWEST_SPARSE_CELLS:
        return columns
    # A few rows show well enough which columns are sparse, and a mistake only costs time.
    is_sparse = (columns[:, ::_STRIDE] != 0).mean(axis=1) <= _MOST_FILLED
    if is_sparse.sum() < max(_FEWEST_SPARSE, len(columns) / 2):
        return columns
    return SparseColumns(columns, is_sparse)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of some rows, centred and scaled; shape (columns, rows)."""

    columns: Floats  # those with a common slope, then ones, then those with per-cut slopes
    n_common: int
    scale: Floats  # columns of the scale model; none is shape (0, n)
    offset: Floats | None = None

    def __len__(self) -> int:
        return self.columns.shape[1]

    @property
    def common(self) -> Floats:
        return self.columns[: self.n_common]

    @property
    def by_cut(self) -> Floats:
        """The columns for which every cut has its own coefficient, the ones first."""
        return self.columns[self.n_common :]

    @cached_property
    def packed(self) -> Packed:
        return pack(self.columns)

    @cached_property
    def packed_common(self) -> Packed:
        return pack(self.common)

    def shared_predictor(self, slopes: Floats) -> Floats:
        """The part of the predictor that all cuts share: common slopes and the offset."""
        shared = slopes @ self.packed_common
        if self.offset is not None:
            shared += self.offset
        return shared

    def take(self, rows: Ints | slice) -> Self:
        return replace(
            self,
            columns=take_rows(self.columns, rows),
            scale=take_rows(self.scale, rows),
            offset=None if self.offset is None else self.offset[rows],
        )

    def in_blocks(self, size: int = BLOCK_ROWS) -> list[tuple[slice, Self]]:
        """Runs of rows with their covariates. Whoever keeps them packs each only once."""
        if len(self) <= size:
            return [(slice(None), self)]
        return [(rows, self.take(rows)) for rows in blocks(len(self), size)]


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted observations of the outcome. Every level occurs, and every weight is positive."""

    covariates: Covariates
    level: Ints
    weight: Floats
    n_levels: int
    cluster: Ints | None = None  # numbers the groups of rows that share a random intercept

    def __len__(self) -> int:
        return len(self.level)

    @cached_property
    def level_totals(self) -> Floats:
        return np.bincount(self.level, self.weight, self.n_levels)

    @cached_property
    def total(self) -> float:
        return float(self.weight.sum())

    @cached_property
    def share(self) -> Floats:
        """The weights scaled to sum to one, so that no tolerance depends on their units."""
        return self.weight / self.total

    @property
    def least_weight(self) -> float:
        """The smallest share in size. Those of replicate weights can be negative."""
        return float(np.abs(self.share).min())

    def with_covariates(self, covariates: Covariates) -> "Sample":
        """The same outcomes with other covariates. The shares and totals are not computed again."""
        other = copy(self)
        vars(other)["covariates"] = covariates
        return other

    def take(self, rows: Ints, weight: Floats, level: Ints | None = None) -> "Sample":
        level = self.level[rows] if level is None else level
        cluster = None if self.cluster is None else self.cluster[rows]
        return Sample(self.covariates.take(rows), level, weight, self.n_levels, cluster)


@dataclass(frozen=True)
class Layout:
    """The order of the working parameters, which are those that the solver sees.

    They are the coefficients of the centred and scaled columns: common slopes, scale terms, then a
    block for each cut. A cut's block is its intercept followed by its own slopes.
    """

    n_common: int
    n_scale: int
    n_by_cut: int
    n_cuts: int

    @classmethod
    def of(cls, sample: Sample) -> "Layout":
        covariates = sample.covariates
        n_by_cut = len(covariates.columns) - covariates.n_common
        return cls(covariates.n_common, len(covariates.scale), n_by_cut, sample.n_levels - 1)

    @property
    def n_shared(self) -> int:
        return self.n_common + self.n_scale

    @property
    def size(self) -> int:
        return self.n_shared + self.n_cuts * self.n_by_cut

    def unpack(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the common slopes, the scale terms and the table with a row for each cut."""
        shared = self.n_shared
        table = theta[shared : self.size].reshape(self.n_cuts, self.n_by_cut, *theta.shape[1:])
        return theta[: self.n_common], theta[self.n_common : shared], table

    def block(self, cut: int) -> slice:
        first = self.n_shared + cut * self.n_by_cut
        return slice(first, first + self.n_by_cut)

    def predictor(self, cut: int) -> Ints | slice:
        """The positions of one cut's coefficients, in the order of `Covariates.columns`."""
        block = self.block(cut)
        if block.start == self.n_common:
            return slice(0, block.stop)
        return np.concatenate((np.arange(self.n_common), np.arange(block.start, block.stop)))


def take_rows(columns: Floats, rows: Ints | slice) -> Floats:
    if isinstance(rows, slice):
        return columns[:, rows]
    if columns.flags.c_contiguous or columns.shape[1] <= _RUN:
        return columns.take(rows, axis=1)
    # `take` would first copy the whole of a non-contiguous array, so go column by column.
    taken = np.empty((len(columns), len(rows)))
    for column, target in zip(columns, taken, strict=True):
        column.take(rows, out=target, mode="wrap")
    return taken


def weighted_sums(columns: Packed, weights: Floats) -> Floats:
    """Each column's sum under each set (row) of weights; shape (sets, columns)."""
    return (columns @ weights.T).T if isinstance(columns, SparseColumns) else weights @ columns.T


def weighted_gram(columns: Packed, weights: Floats) -> Floats:
    """The sum over rows of weight times the outer product of the row."""
    if isinstance(columns, SparseColumns):
        return columns.gram(weights)
    width, n_rows = columns.shape
    few_rows = n_rows <= 4 * _RUN
    symmetric = width > _WIDEST_IN_RUNS or not (few_rows or has_small_matrix_kernels())
    if symmetric and weights.min(initial=0) >= 0:  # Replicate weights may be below 0.
        scaled = columns * np.sqrt(weights)
        return scaled.dot(scaled.T)
    scaled = columns * weights
    if few_rows:
        products = scaled.dot(columns.T)
    else:
        # Those kernels multiply a stack of short runs up to twice as fast as one thin product.
        whole, shape = n_rows - n_rows % _RUN, (width, n_rows // _RUN, _RUN)
        left, right = (part[:, :whole].reshape(shape) for part in (scaled, columns))
        products = (left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)).sum(axis=0)
        products += scaled[:, whole:].dot(columns[:, whole:].T)
    return (products + products.T) / 2


def largest(values: Floats) -> float:
    """The maximum, or NaN if there is one. On short vectors it is five times as fast as `max`."""
    return values.item(values.argmax())


def smallest(values: Floats) -> float:
    return values.item(values.argmin())


def lowest(values: Floats, count: int) -> Ints:
    """The positions of the `count` smallest values, in no order; all if there are no more."""
    if len(values) <= count:
        return np.arange(len(values))
    if len(values) < 4 * _STRIDE * count:
        return values.argpartition(count)[:count]
    # The count-th smallest of a subset is at least that of all, which leaves few values to rank.
    candidates = np.flatnonzero(~(values > np.partition(values[::_STRIDE], count)[count]))
    return candidates[values[candidates].argpartition(count)[:count]]
