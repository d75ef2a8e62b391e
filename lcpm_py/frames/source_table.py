"""The user's table as it was at the fit, for the columns that are not in the model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.errors import InputError
from lcpm_py.frames.imputations import imputed_rows
from lcpm_py.frames.table import InputTable


@dataclass(frozen=True, eq=False)
class SourceTable:
    """The whole table and which of its rows were used.

    Pickling leaves the columns out, so that a saved fit carries no data that the model never used.
    """

    table: InputTable | None
    index: pd.Index
    used: Mask | None  # None for all rows

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceTable, (None, self.index, self.used)

    def column(self, given: Any, option: str) -> pd.Series:
        """The values at the rows used, from a column's name or a value for each of its rows."""
        if self.table is None and isinstance(given, str):
            raise InputError.about(
                option,
                given,
                "is not a variable of the model, and this fit does not hold the other columns of "
                "its table (a pickle leaves them out). Pass the values, one for each row of that "
                f"table, as data[{given!r}].",
            )
        table = InputTable(pd.DataFrame(index=self.index)) if self.table is None else self.table
        column = table.column_or_values(given, option)
        return column if self.used is None else column[self.used]

    def imputed(self, name: str) -> Mask:
        """The rows of the whole table in which a column's value is known to have been imputed."""
        if self.table is None:
            return np.zeros(len(self.index), dtype=bool)
        return imputed_rows(self.table, name)

    def take(self, keep: Mask) -> "SourceTable":
        """The same table with fewer rows used. `keep` marks them among those used so far."""
        used = np.ones(len(self.index), dtype=bool) if self.used is None else self.used.copy()
        used[used.nonzero()] = keep
        return replace(self, used=used)
