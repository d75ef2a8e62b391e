"""Rows below the header that are not observations."""

import math
import re

import numpy as np
import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.numerals import parse_number
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.messages import show, spell

_SUMMARY_LABEL = re.compile(
    r"((grand |sub)?total(s|e|t)?|sum(me|ma)?|gesamt|overall|all|mean|average)( ?\(.*\))?:?"
)


def blank_cells(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.isna().to_numpy()
    codes, values = pd.factorize(column)
    return np.array([not as_text(value) for value in values] + [True])[codes]


def data_rows(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The rows that hold a value and that the caller did not ask to skip."""
    empty = np.arange(len(cells))
    for place in cells:
        empty = empty[blank_cells(cells[place].iloc[empty])]
    unwanted = cells.index.isin(options.skip_rows)
    unwanted[empty] = True
    return cells[~unwanted] if unwanted.any() else cells


def without_repeated_headers(cells: pd.DataFrame, headers: list[str]) -> pd.DataFrame:
    """Drop the copies of the header that are left when files are joined end to end."""
    named = [place for place, header in enumerate(headers) if header]
    if len(named) < 2 or any(cells[place].dtype.kind in "iuf" for place in named):
        return cells
    copies = cells
    for place in named:
        copies = copies[copies[place].map(as_text) == headers[place]]
    if len(copies):
        warn(
            f"{len(copies)} row(s) repeat the header and were left out, from row {copies.index[0]}."
        )
    return cells.drop(copies.index)


def without_totals(cells: pd.DataFrame, table: RawTable) -> pd.DataFrame:
    """Drop a last row that is called a total and adds up; report one that does either."""
    if len(cells) < 3:
        return cells
    row, decimal = cells.index[-1], table.decimal or "."
    last = {place: cells[place].iloc[-1] for place in cells}
    last = {place: value for place, value in last.items() if pd.notna(value) and as_text(value)}
    numbers = [place for place, value in last.items() if not math.isnan(_value(value, decimal))]
    label = next((last[place] for place in last if _is_summary_label(cells[place])), None)
    unlabelled = len(numbers) == len(last) < sum(map(bool, table.headers))
    if label is None and not unlabelled:
        return cells
    sums = [_ends_in_sum(cells[place], decimal) for place in numbers]
    if label is not None and any(sums):
        warn(f"Row {row} ({show(label)}) holds the totals of the rows above and was left out.")
        return cells.iloc[:-1]
    if label is not None or (sums and all(sums)):
        warn(
            f"Row {row} looks like a total or summary but was kept as data. "
            f"If it is one, leave it out with {spell('skip_rows')}."
        )
    return cells


def report_footnote(cells: pd.DataFrame) -> None:
    """Warn of a last row with one lone phrase, which could pass for a level."""
    if len(cells) < 3 or cells.shape[1] < 2:
        return
    filled = [place for place in cells if not blank_cells(cells[place].iloc[-1:])[0]]
    if len(filled) != 1:
        return
    column = cells[filled[0]]
    note = column.iloc[-1]
    if isinstance(note, str) and " " in as_text(note) and (column == note).sum() == 1:
        warn(
            f"Row {cells.index[-1]} ({show(note[:60])}) looks like a footnote but was kept as "
            f"data. If it is one, leave it out with {spell('skip_rows')}."
        )


def _is_summary_label(column: pd.Series) -> bool:
    value = column.iloc[-1]
    is_label = isinstance(value, str) and _SUMMARY_LABEL.fullmatch(fold(value))
    return bool(is_label and (column == value).sum() == 1)


def _ends_in_sum(column: pd.Series, decimal: str) -> bool:
    if column.dtype.kind not in "iuf":
        column = column.map(lambda value: _value(value, decimal))
    above = column.iloc[:-1].dropna()
    # The tolerance allows for a total that was rounded when it was exported.
    return (above != 0).sum() > 1 and math.isclose(above.sum(), column.iloc[-1], rel_tol=1e-4)


def _value(cell: object, decimal: str) -> float:
    number = parse_number(as_text(cell), decimal if isinstance(cell, str) else ".")
    return math.nan if number is None else number
