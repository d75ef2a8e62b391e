"""The user's table as it was at the fit, for the columns that are not in the model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.errors import InputError
from lcpm_py.frames.table import Table


@dataclass(frozen=True, eq=False)
class SourceTable:
    """A pickle keeps the index but no column: it must not carry data that the model never used."""

    table: Table | None
    index: pd.Index
    used: Mask | None  # None for all rows

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceTable, (None, self.index, self.used)

    def column(self, given: Any, option: str) -> pd.Series:
        """A column's name, or a value for each row of the table, to the values at the rows used."""
        if self.table is None and isinstance(given, str):
            raise InputError.about(
                option,
                given,
                "is not a variable of the model, and this fit does not hold the other columns of "
                "its table (a pickle leaves them out). Pass the values, one for each row of that "
                f"table, as data[{given!r}].",
            )
        table = Table(pd.DataFrame(index=self.index)) if self.table is None else self.table
        column = table.column_or_values(given, option)
        return column if self.used is None else column[self.used]

    def take(self, keep: Mask) -> "SourceTable":
        """`keep` marks some of the rows used."""
        used = np.ones(len(self.index), dtype=bool) if self.used is None else self.used.copy()
        used[used.nonzero()] = keep
        return replace(self, used=used)
