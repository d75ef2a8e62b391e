"""A column as its distinct values, so that cleaning costs one step a value, not one a row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.messages import show


@dataclass(frozen=True)
class Distinct:
    """`values[codes[i]]` is the value in row `rows[i]`; the code -1 means missing."""

    name: str
    rows: pd.Index
    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        codes, values = pd.factorize(column)
        return cls(str(column.name), column.index, codes, values.tolist())

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def without(self, is_missing: Callable[[Any], bool]) -> Self:
        """The same column with some values turned into missing ones."""
        kept = np.array([not is_missing(value) for value in self.values] + [False])
        renumbered = np.where(kept, np.cumsum(kept) - 1, -1)
        values = [value for value, keep in zip(self.values, kept, strict=False) if keep]
        return replace(self, codes=renumbered[self.codes], values=values)

    def expand(self, values: Sequence[Any]) -> pd.Series:
        """The full column, with `values` in place of the distinct values."""
        column = pd.Series(values, dtype=None if values else float).reindex(self.codes)
        return column.set_axis(self.rows).rename(self.name)

    def cite(self, value: object) -> str:
        """The opening of a message about the first cell that holds `value`."""
        row = self.rows[np.argmax(self.codes == self.values.index(value))]
        return f"Column {show(self.name)}, row {row}: {show(value)}"
