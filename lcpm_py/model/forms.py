"""Long lists of linear functions of the parameters, kept as views of the covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Generic, Self, TypeVar

import numpy as np

from lcpm_py.design.arrays import Covariates, Floats, Ints, Layout, Mask, take_rows


@dataclass(frozen=True, eq=False)
class Band:
    """(theta[plus] - theta[minus]) @ columns + offset, for some covariate rows."""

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
    ) -> "Band":
        """eta_first - eta_second. The index one past the last cut stands for the constant zero."""
        zero, chosen = layout.n_cuts, slice(None) if rows is None else rows
        if zero not in (first, second):
            own = take_rows(covariates.own, chosen)
            return cls(own, None, layout.block(first), layout.block(second), rows)
        columns = take_rows(covariates.columns, chosen)
        offset = None if covariates.offset is None else covariates.offset[chosen]
        if second == zero:
            return cls(columns, offset, layout.predictor(first), None, rows)
        offset = None if offset is None else -offset
        return cls(columns, offset, None, layout.predictor(second), rows)

    def __len__(self) -> int:
        return self.columns.shape[1]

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


B = TypeVar("B", bound=Band)


class Forms(Generic[B]):
    """Bands end to end. No method builds the whole matrix unless asked for every row."""

    def __init__(self, bands: Sequence[B], n_parameters: int) -> None:
        self.bands = bands
        self.n_parameters = n_parameters
        self.starts = [0, *accumulate(map(len, bands))]

    def __len__(self) -> int:
        return self.starts[-1]

    def along(self, direction: Floats) -> Floats:
        """The change of every form along one direction, or along each column of a matrix."""
        parts = [band.columns.T @ band.coefficients(direction) for band in self.bands]
        return np.concatenate(parts) if parts else np.empty((0, *direction.shape[1:]))

    def rows(self, chosen: Ints, support: Ints | None = None) -> Floats:
        """The chosen forms (in rising order) as dense rows, over all parameters or `support`."""
        matrix = np.zeros((len(chosen), self.n_parameters if support is None else len(support)))
        for band, place, within in self.locate(chosen):
            values = band.columns.take(within, axis=1).T
            if band.plus is not None:
                matrix[place, self._place(band.plus, support)] = values
            if band.minus is not None:
                matrix[place, self._place(band.minus, support)] = -values
        return matrix

    def combine(self, weights: Floats) -> Floats:
        """The weighted sum of the rows."""
        total = np.zeros(self.n_parameters)
        for band, part in zip(self.bands, self.split(weights), strict=True):
            summed = band.columns @ part
            if band.plus is not None:
                total[band.plus] += summed
            if band.minus is not None:
                total[band.minus] -= summed
        return total

    def split(self, values: Floats) -> list[Floats]:
        return [
            values[first:last] for first, last in zip(self.starts, self.starts[1:], strict=False)
        ]

    def locate(self, chosen: Ints) -> Iterator[tuple[B, slice, Ints]]:
        """For each band met: its part of the sorted `chosen`, and those positions within it."""
        edges = chosen.searchsorted(self.starts).tolist()
        for band, start, first, last in zip(
            self.bands, self.starts, edges, edges[1:], strict=False
        ):
            if last > first:
                yield band, slice(first, last), chosen[first:last] - start

    def keep(self, chosen: Mask) -> Self:
        parts = zip(self.bands, self.split(chosen), strict=True)
        bands = [band if part.all() else band.keep(part) for band, part in parts if part.any()]
        return type(self)(bands, self.n_parameters)

    @cached_property
    def norms(self) -> Floats:
        """The largest entry of each row, which is never below one."""
        parts = [
            np.maximum(band.columns.max(axis=0), -band.columns.min(axis=0)) for band in self.bands
        ]
        return np.maximum(np.concatenate(parts), 1.0) if parts else np.empty(0)

    @cached_property
    def support(self) -> Ints:
        """The parameters that any form involves."""
        used = np.zeros(self.n_parameters, dtype=bool)
        for band in self.bands:
            for where in (band.plus, band.minus):
                if where is not None:
                    used[where] = True
        return used.nonzero()[0]

    def _place(self, where: Ints | slice, support: Ints | None) -> Ints | slice:
        if support is None or len(support) == self.n_parameters:
            return where
        return support.searchsorted(np.arange(self.n_parameters)[where])
