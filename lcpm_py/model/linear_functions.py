"""Long lists of linear functions of the parameters, kept as views of the covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Generic, Self, TypeVar

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Ints, Layout, Mask, Packed, pack, take_rows


@dataclass(frozen=True, eq=False)
class FunctionBlock:
    """A linear function for each of some rows: (theta[plus] - theta[minus]) @ columns + offset."""

    columns: Floats
    offset: Floats | None
    plus: Ints | slice | None
    minus: Ints | slice | None
    rows: Ints | None  # which covariate rows; None is all

    @classmethod
    def between(
        cls,
        layout: Layout,
        covariates: Covariates,
        first: int,
        second: int,
        rows: Ints | None = None,
    ) -> "FunctionBlock":
        """The functions eta_first - eta_second. The cut after the last has the predictor zero."""
        zero, chosen = layout.n_cuts, slice(None) if rows is None else rows
        if zero not in (first, second):
            by_cut = take_rows(covariates.by_cut, chosen)
            return cls(by_cut, None, layout.block(first), layout.block(second), rows)
        columns = take_rows(covariates.columns, chosen)
        offset = None if covariates.offset is None else covariates.offset[chosen]
        if second == zero:
            return cls(columns, offset, layout.predictor(first), None, rows)
        offset = None if offset is None else -offset
        return cls(columns, offset, None, layout.predictor(second), rows)

    def __len__(self) -> int:
        return self.columns.shape[1]

    @cached_property
    def packed(self) -> Packed:
        return pack(self.columns)

    def coefficients(self, theta: Floats) -> Floats:
        if self.minus is None:
            return theta[self.plus]
        return -theta[self.minus] if self.plus is None else theta[self.plus] - theta[self.minus]

    def keep(self, chosen: Mask) -> Self:
        kept = np.flatnonzero(chosen)
        return replace(
            self,
            columns=take_rows(self.columns, kept),
            offset=None if self.offset is None else self.offset[kept],
            rows=kept if self.rows is None else self.rows[kept],
        )


B = TypeVar("B", bound=FunctionBlock)


class LinearFunctions(Generic[B]):
    """A list of linear functions, held as blocks so that their matrix need never be formed."""

    def __init__(self, blocks: Sequence[B], n_parameters: int) -> None:
        self.blocks = blocks
        self.n_parameters = n_parameters
        self.starts = [0, *accumulate(map(len, blocks))]

    def __len__(self) -> int:
        return self.starts[-1]

    def along(self, direction: Floats) -> Floats:
        """The change of every function along one direction, or along each column of a matrix."""
        parts = [(block.coefficients(direction).T @ block.packed).T for block in self.blocks]
        return np.concatenate(parts) if parts else np.empty((0, *direction.shape[1:]))

    def rows(self, chosen: Ints, support: Ints | None = None) -> Floats:
        """Chosen functions (in rising order) as dense rows, over all parameters or `support`."""
        matrix = np.zeros((len(chosen), self.n_parameters if support is None else len(support)))
        for block, place, within in self.locate(chosen):
            values = block.columns.take(within, axis=1).T
            if block.plus is not None:
                matrix[place, self._place(block.plus, support)] = values
            if block.minus is not None:
                matrix[place, self._place(block.minus, support)] = -values
        return matrix

    def combine(self, weights: Floats) -> Floats:
        """The weighted sum of the rows."""
        total = np.zeros(self.n_parameters)
        for block, part in zip(self.blocks, self.by_block(weights), strict=True):
            summed = block.packed @ part
            if block.plus is not None:
                total[block.plus] += summed
            if block.minus is not None:
                total[block.minus] -= summed
        return total

    def by_block(self, values: Floats) -> list[Floats]:
        """A value for each function, cut into one array for each block."""
        return [values[first:last] for first, last in pairwise(self.starts)]

    def locate(self, chosen: Ints) -> Iterator[tuple[B, slice, Ints]]:
        """Each block with some of the sorted `chosen`, their slice, and their places in it."""
        edges = pairwise(chosen.searchsorted(self.starts).tolist())
        for block, start, (first, last) in zip(self.blocks, self.starts, edges, strict=False):
            if last > first:
                yield block, slice(first, last), chosen[first:last] - start

    def keep(self, chosen: Mask) -> Self:
        parts = zip(self.blocks, self.by_block(chosen), strict=True)
        blocks = [block if part.all() else block.keep(part) for block, part in parts if part.any()]
        return type(self)(blocks, self.n_parameters)

    @cached_property
    def norms(self) -> Floats:
        """The size of each function: its largest absolute coefficient, or one if that is more."""
        parts = [
            np.maximum(block.columns.max(axis=0), -block.columns.min(axis=0))
            for block in self.blocks
        ]
        return np.maximum(np.concatenate(parts), 1.0) if parts else np.empty(0)

    @cached_property
    def support(self) -> Ints:
        """The parameters that any function involves."""
        used = np.zeros(self.n_parameters, dtype=bool)
        for block in self.blocks:
            for where in (block.plus, block.minus):
                if where is not None:
                    used[where] = True
        return used.nonzero()[0]

    def _place(self, where: Ints | slice, support: Ints | None) -> Ints | slice:
        if support is None or len(support) == self.n_parameters:
            return where
        return support.searchsorted(np.arange(self.n_parameters)[where])
