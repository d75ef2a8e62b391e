"""Which row of a text file or sheet is the header, and which rows below it are observations."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.numerals import is_number, parse_number
from lcpm_py.files.options import ReadOptions, select_columns
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.files.table import RawTable
from lcpm_py.messages import listing, show, spell

# The layout and the decimal mark are judged from this many top rows, which is well past any title.
SAMPLE_ROWS = 200
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")
_SUMMARY_LABEL = re.compile(
    r"((grand |sub)?total(s|e|t)?|sum(me|ma)?|gesamt|overall|all|mean|average)( ?\(.*\))?:?"
)

Rows = Mapping[int, Sequence[str]]


def find_header(
    rows: Iterable[int], whole_row: Callable[[int], list[str]], options: ReadOptions
) -> tuple[int, list[int]]:
    """The number of the header row, and of any rows of survey questions below it."""
    top = {row: whole_row(row) for row in islice(rows, SAMPLE_ROWS + (options.header_row or 0))}
    filled = {row: top[row] for row in top if any(top[row]) and row not in options.skip_rows}
    header = options.header_row or _guess_header(filled)
    if header not in filled:
        raise InputError.about(
            "header_row", header, "holds no column names. Give the header's row."
        )
    if options.header_row is None and header > min(filled):
        title = next(filter(None, filled[min(filled)]))
        warn(
            f"Row {header} was taken as the header, and the text above it ({show(title[:60])}) "
            f"was skipped. If that is wrong, set {spell('header_row')}."
        )
    return header, _question_rows(top, header)


def _question_rows(top: Rows, header_row: int) -> list[int]:
    """The rows that Qualtrics puts below the header: questions, and in text files import ids."""
    below = [row for row in top if row > header_row][:2]
    if len(below) == 2 and top[below[1]] and all(map(_IMPORT_ID.match, top[below[1]])):
        return below
    questions = zip(top[header_row], top[below[0]], strict=False) if below else ()
    return below[:1] if ("ResponseId", "Response ID") in questions else []


def _guess_header(rows: Rows) -> int:
    """The first row that names the columns in which the rows further down have values."""
    if not rows:
        raise InputError("The file is empty. Save or export it again.")
    body = list(rows.values())[len(rows) // 2 :]
    used, numeric = _columns_mostly(body, bool), _columns_mostly(body, is_number)
    filled = {row: {i for i, cell in enumerate(cells) if cell} for row, cells in rows.items()}
    fewest = min(2, max(map(len, filled.values())))
    candidates = [row for row in rows if len(filled[row]) >= fewest]
    # The first of several columns may hold row names, and then needs no name of its own.
    needed = used - {0} if len(used) > 2 else used
    covering = (row for row in candidates if needed <= filled[row])
    header = next(covering, candidates[0])
    if not numeric or len(rows) == 1 or not _numbers_at(rows[header], numeric):
        return header
    earlier = [row for row in rows if row < header and len(filled[row]) > len(used) / 2]
    if not earlier:
        raise InputError(
            f"Row {header} ({listing(rows[header], 5)}) looks like data, not column names. "
            f"Add a header, or give its row with {spell('header_row')}."
        )
    return next((row for row in earlier[::-1] if not _numbers_at(rows[row], numeric)), header)


def _columns_mostly(rows: Sequence[Sequence[str]], test: Callable[[str], bool]) -> set[int]:
    """The columns in which more than half of the rows pass the test."""
    counts = Counter(i for cells in rows for i, cell in enumerate(cells) if test(cell))
    return {column for column, count in counts.items() if count > len(rows) / 2}


def _numbers_at(cells: Sequence[str], columns: set[int]) -> bool:
    """Whether the cells in these columns are numbers, not counting missing values."""
    filled = [cells[i] for i in columns if i < len(cells) and cells[i] not in ("", "NA", ".")]
    return bool(filled) and all(map(is_number, filled))


@dataclass(frozen=True)
class Body:
    """The rows below the header. Only a row that looks odd in the wanted columns is read whole."""

    headers: list[str]
    rows: pd.Index
    whole_row: Callable[[int], list[str]]
    load: Callable[[Collection[int]], pd.DataFrame]  # the columns at these places
    decimal: str | None
    blanks: Collection[str]

    def filled(self, row: int) -> dict[int, str]:
        """The cells of a row that hold a value, by place."""
        return {i: cell for i, cell in enumerate(self.whole_row(row)) if cell not in self.blanks}


def observations(body: Body, question_rows: list[int], options: ReadOptions) -> RawTable:
    """The wanted columns, without empty rows, repeated headers and a last row of totals."""
    names = select_columns(body.headers, options)
    last = next(filter(None, map(body.filled, body.rows[::-1])), {})
    unnamed = [i for i in range(len(body.headers)) if i not in names and options.columns is None]
    # A row of totals is judged from all its cells, so their columns are then loaded too.
    may_be_totals = any(_SUMMARY_LABEL.fullmatch(fold(cell)) for cell in last.values())
    cells = body.load(sorted({*names, *unnamed, *(last if may_be_totals else ())}) or [0])
    cells = _without_repeated_headers(_without_empty_rows(cells, body), body)
    if len(cells) > 2:
        last = body.filled(cells.index[-1])
        _report_footnote(cells, last, body)
        cells = _without_totals(cells, last, body)
    if dropped := [place + 1 for place in unnamed if not blank_cells(cells[place]).all()]:
        warn(f"Column(s) {listing(dropped)} have values but no name and were left out.")
    questions = body.whole_row(question_rows[0]) if question_rows else []
    return RawTable(body.headers, names, cells, body.decimal, labels=dict(enumerate(questions)))


def blank_cells(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.isna().to_numpy()
    codes, values = pd.factorize(column)
    return np.array([not as_text(value) for value in values] + [True])[codes]


def _without_empty_rows(cells: pd.DataFrame, body: Body) -> pd.DataFrame:
    # Numeric columns go first, since they are the quickest to test for blanks.
    first, *others = sorted(cells, key=lambda place: cells[place].dtype.kind not in "iuf")
    suspects = np.flatnonzero(blank_cells(cells[first]))
    for place in others:
        suspects = suspects[blank_cells(cells[place].iloc[suspects])]
    empty = [row for row in cells.index[suspects] if not body.filled(row)]
    return cells.drop(empty) if empty else cells


def _without_repeated_headers(cells: pd.DataFrame, body: Body) -> pd.DataFrame:
    """Drop the copies of the header that are left when files are joined end to end."""
    named = {place: header for place, header in enumerate(body.headers) if header}
    loaded = [place for place in named if place in cells]
    if len(named) < 2 or not loaded or any(cells[place].dtype.kind in "iuf" for place in loaded):
        return cells
    suspects = cells
    for place in loaded:
        spellings = [value for value in suspects[place].unique() if as_text(value) == named[place]]
        suspects = suspects[suspects[place].isin(spellings)]
    copies = [row for row in suspects.index if named.items() <= set(enumerate(body.whole_row(row)))]
    if copies:
        warn(f"{len(copies)} row(s) repeat the header and were left out, from row {copies[0]}.")
    return cells.drop(copies) if copies else cells


def _without_totals(cells: pd.DataFrame, last: dict[int, str], body: Body) -> pd.DataFrame:
    """Drop a last row that is called a total and adds up; report one that does either."""
    row, decimal = cells.index[-1], body.decimal or "."
    numbers = [place for place, cell in last.items() if is_number(cell)]
    label = next((last[i] for i in last if i in cells and _ends_in_summary_label(cells[i])), None)
    unlabelled = len(numbers) == len(last) < sum(map(bool, body.headers))
    if label is None and not unlabelled:
        return cells
    sums = [_ends_in_sum(cells[place], decimal) for place in numbers if place in cells]
    if label is not None and any(sums):
        warn(f"Row {row} ({show(label)}) holds the totals of the rows above and was left out.")
        return cells.iloc[:-1]
    if label is not None or (sums and all(sums)):
        _report_kept(int(row), "looks like a total or summary")
    return cells


def _report_footnote(cells: pd.DataFrame, last: dict[int, str], body: Body) -> None:
    """Warn of a last row with one lone phrase, which could pass for a level."""
    if len(last) != 1 or len(body.headers) < 2:
        return
    [(place, note)] = last.items()
    if " " in note and place in cells and _last_is_unique(cells[place]):
        _report_kept(int(cells.index[-1]), f"({show(note[:60])}) looks like a footnote")


def _report_kept(row: int, doubt: str) -> None:
    warn(
        f"Row {row} {doubt} but was kept as data. "
        f"If it is one, leave it out with {spell('skip_rows', [row])}."
    )


def _last_is_unique(column: pd.Series) -> bool:
    return bool((column == column.iloc[-1]).sum() == 1)


def _ends_in_summary_label(column: pd.Series) -> bool:
    label = _SUMMARY_LABEL.fullmatch(fold(as_text(column.iloc[-1])))
    return bool(label) and _last_is_unique(column)


def _ends_in_sum(column: pd.Series, decimal: str) -> bool:
    if column.dtype.kind not in "iuf":
        column = column.map(lambda value: _as_number(value, decimal))
    above = column.iloc[:-1].dropna()
    # The tolerance allows for a total that was rounded when it was exported.
    return (above != 0).sum() > 1 and math.isclose(above.sum(), column.iloc[-1], rel_tol=1e-4)


def _as_number(cell: object, decimal: str) -> float:
    number = parse_number(as_text(cell), decimal if isinstance(cell, str) else ".")
    return math.nan if number is None else number
