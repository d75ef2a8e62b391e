"""Rows grouped by their values: covariate patterns, and the clusters of a random intercept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcpm_py.arrays import Ints, Mask
from lcpm_py.frames.table import InputTable, assemble

# The codes of a new row that is in none of the fit's clusters.
UNSEEN = -1  # it names a cluster that the fit did not have
ABSENT = -2  # it names none: the value or the whole column is missing


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows in clusters. `codes` gives each row's position in `labels`.

    The labels are sorted, and each has a row. With several columns they are a MultiIndex.
    """

    columns: tuple[str, ...]
    labels: pd.Index
    codes: Ints

    @classmethod
    def of(cls, columns: Sequence[pd.Series]) -> "Groups":
        """The clusters of complete columns: one for each combination of values that occurs."""
        by_name = {str(column.name): column for column in columns}
        codes, first_rows = patterns(assemble(by_name, len(columns[0])))
        return cls(tuple(by_name), _labels([column.iloc[first_rows] for column in columns]), codes)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def name(self) -> str:
        """The grouping as a formula writes it: "site", or "centre:patient"."""
        return ":".join(self.columns)

    def take(self, rows: Ints | Mask) -> "Groups":
        """The clusters of some rows, numbered anew without those that are left empty."""
        codes, kept = pd.factorize(self.codes[rows], sort=True)
        return replace(self, labels=self.labels[kept], codes=codes)

    def codes_in(self, table: InputTable) -> Ints:
        """The cluster of each row of other data, or `UNSEEN` or `ABSENT`."""
        codes = np.full(len(table), ABSENT, dtype=np.intp)
        if set(self.columns) <= set(table.names):
            columns = [table.column(name) for name in self.columns]
            named = np.logical_and.reduce([column.notna().to_numpy() for column in columns])
            codes[named] = self.labels.get_indexer(_labels([column[named] for column in columns]))
        return codes


def patterns(frame: pd.DataFrame, in_order: bool = True) -> tuple[Ints, Ints]:
    """The number of each row's combination of values, and the first row that has each.

    They are numbered `in_order` of their values, or else as they first appear, which is faster.
    """
    pattern, n_patterns = np.zeros(len(frame), dtype=np.intp), min(len(frame), 1)
    for _, column in frame.items():
        codes, distinct = pd.factorize(column, sort=in_order, use_na_sentinel=False)
        if n_patterns > 1:
            codes, distinct = pd.factorize(pattern * len(distinct) + codes, sort=in_order)
        pattern, n_patterns = codes, len(distinct)
        if n_patterns == len(frame):  # Further columns can neither divide nor reorder the rows.
            break
    first_rows = np.zeros(n_patterns, dtype=np.intp)
    first_rows[pattern[::-1]] = np.arange(len(pattern))[::-1]  # The last assignment stands.
    return pattern, first_rows


def _labels(columns: Sequence[pd.Series]) -> pd.Index:
    indexes = [pd.Index(np.asarray(column), name=column.name) for column in columns]
    return indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_arrays(indexes)
