"""CSV, TSV and whitespace tables."""

import io
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.layout.header_row import SAMPLE_ROWS, find_header
from lcpm_py.files.layout.rows import blank_cells, data_rows
from lcpm_py.files.limits import require_cells
from lcpm_py.files.numerals import file_decimal, parse_number
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import tidy
from lcpm_py.files.text.delimiters import settle_delimiter
from lcpm_py.files.text.records import field_counts, records
from lcpm_py.messages import listing, spell

# From 3.1 on, pandas always parses floats exactly and deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(data: bytes, options: Options) -> RawTable:
    """Read UTF-8 text with line feeds."""
    data, delimiter = settle_delimiter(data, options.delimiter)
    sampled = islice(records(data, delimiter), SAMPLE_ROWS + (options.header_row or 0))
    top = {row: [tidy(field) for field in fields] for row, fields in sampled}
    header_row = find_header(top, options)
    headers = top[header_row]
    sample = [cells for row, cells in top.items() if row > header_row]
    counts = field_counts(data, delimiter).loc[header_row + 1 :]
    if counts.empty:
        return RawTable(headers, pd.DataFrame(columns=range(len(headers))))
    if _has_r_row_names(data, delimiter, len(headers), counts):
        headers = ["", *headers]
    decimal = options.decimal or _decimal(sample, delimiter)
    cells = _parse(data, delimiter, counts, headers, sample, decimal, options)
    cells = data_rows(cells, options)
    _require_even_rows(cells, counts.loc[cells.index], headers, data, delimiter)
    if options.decimal is None and decimal == "," and any(t.kind == "f" for t in cells.dtypes):
        warn(f"Numbers were read with a decimal comma. If that is wrong, set {spell('decimal')}.")
    return RawTable(headers, cells.iloc[:, : len(headers)], decimal)


def _has_r_row_names(data: bytes, delimiter: str, width: int, counts: pd.Series) -> bool:
    """R's write.table starts each row with a quoted name that has no header."""
    return bool(
        delimiter != ","
        and data.startswith(b'"')
        and (counts == width + 1).all()
        and data.count(b'\n"') == len(counts)
        and delimiter.encode() + b"\n" not in data[: data.index(b"\n", data.index(b"\n") + 1) + 1]
    )


def _decimal(sample: list[list[str]], delimiter: str) -> str | None:
    # Semicolons come from the countries where 1.234 may well be a thousand and more.
    return "." if delimiter == "," else file_decimal(sample, None if delimiter == ";" else ".")


def _parse(
    data: bytes,
    delimiter: str,
    counts: pd.Series,
    headers: Sequence[str],
    sample: list[list[str]],
    decimal: str | None,
    options: Options,
) -> pd.DataFrame:
    """Columns of plain numbers as numbers, and every other column as it is written."""
    width = max(int(counts.max()), len(headers))
    require_cells(len(counts), width)
    text = {place for place, header in enumerate(headers) if options.wants_text(header)}
    text |= _columns_with_words(sample, decimal or ".", options.blanks)

    def parse_with(text: set[int]) -> pd.DataFrame:
        settings = {"sep": delimiter, "decimal": decimal or ".", "na_values": options.blanks}
        return _read_csv(data, counts.index, width, text, settings)

    cells = parse_with(text)
    doubtful = {place for place in set(cells) - text if _is_doubtful(cells[place], decimal)}
    return parse_with(text | doubtful) if doubtful else cells


def _columns_with_words(sample: list[list[str]], decimal: str, blanks: Sequence[str]) -> set[int]:
    return {
        place
        for cells in sample
        for place, cell in enumerate(cells)
        if cell not in blanks and parse_number(cell, decimal) is None
    }


def _is_doubtful(column: pd.Series, decimal: str | None) -> bool:
    """Whether pandas met a word, lost digits or had to assume the decimal mark."""
    if column.dtype.kind != "f":
        return column.dtype.kind != "i"
    return bool((column.abs() >= 2**53).any() or (decimal is None and column.notna().any()))


def _read_csv(
    data: bytes, rows: pd.Index, width: int, text: set[int], settings: dict[str, Any]
) -> pd.DataFrame:
    stream = io.BytesIO(data)
    for _ in range(rows[0] - 1):
        stream.readline()
    try:
        with warnings.catch_warnings():
            # Columns of mixed types are read again as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                stream,
                header=None,
                names=range(width),
                dtype=dict.fromkeys(text, object),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **settings,
                **_EXACT_FLOATS,
            )
        return cells.set_axis(rows)
    except ValueError as error:
        raise InputError(
            f"The rows cannot be told apart ({str(error).strip()}). Look for a quotation mark "
            f"that is not closed, and check {spell('delimiter')}."
        ) from error


def _require_even_rows(
    cells: pd.DataFrame, counts: pd.Series, headers: Sequence[str], data: bytes, delimiter: str
) -> None:
    """Refuse rows whose values may have slipped into a neighbouring column."""
    named = max(place for place, header in enumerate(headers) if header) + 1
    uneven = ~counts.between(named, len(headers)).to_numpy()
    same_width = counts.nunique() == 1
    if same_width and counts.iloc[0] > len(headers):
        # A separator at the end of every row is harmless, as long as nothing follows it.
        uneven = _filled_beyond(cells, len(headers))
    elif not same_width:
        uneven = uneven | _filled_beyond(cells, named)
    if not uneven.any():
        return
    row = counts.index[uneven][0]
    fields = next(fields for start, fields in records(data, delimiter) if start == row)
    raise InputError(
        f"Row {row} has {len(fields)} field(s) ({listing([field[:40] for field in fields], 6)}), "
        f"but the header has {named}. Correct the row, quoting values that hold the delimiter, "
        f"leave it out with {spell('skip_rows')}, or check {spell('delimiter')} and "
        f"{spell('header_row')}."
    )


def _filled_beyond(cells: pd.DataFrame, width: int) -> np.ndarray:
    filled = np.zeros(len(cells), dtype=bool)
    for place in cells.columns[width:]:
        filled |= ~blank_cells(cells[place])
    return filled
