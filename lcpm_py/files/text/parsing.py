"""Chosen columns of a text table, through pandas' parser."""

import io
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files.limits import require_cells
from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.files.text.quotes import PLAIN_QUOTE
from lcpm_py.files.text.records import Records
from lcpm_py.messages import spell

# From 3.1 on, pandas always parses floats exactly and deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def parse_columns(
    records: Records,
    rows: pd.Index,
    places: Collection[int],
    text: Collection[int],
    decimal: str | None,
    blanks: Collection[str],
) -> pd.DataFrame:
    """Columns of plain numbers as numbers; the others, and those in `text`, as they are written."""
    require_cells(len(rows), len(places))
    first = records.rows.get_loc(rows[0])
    settings = {"decimal": decimal or ".", "na_values": blanks}
    columns = _columns(records, first, places, text, settings)
    if doubtful := [i for i in places if i not in text and _is_doubtful(columns[i], decimal)]:
        columns |= _columns(records, first, doubtful, doubtful, settings)
    index = records.rows[first:]
    cells = pd.DataFrame(
        {i: pd.Series(values, index, values.dtype, copy=False) for i, values in columns.items()},
        copy=False,
    )
    return cells if len(rows) == len(index) else cells.loc[rows]


def _is_doubtful(values: np.ndarray, decimal: str | None) -> bool:
    """Whether pandas met a word, lost digits or had to assume the decimal mark."""
    if values.dtype.kind != "f":
        return values.dtype.kind != "i"
    return bool((np.abs(values) >= 2**53).any() or (decimal is None and not np.isnan(values).all()))


def _columns(
    records: Records,
    first: int,
    places: Collection[int],
    text: Collection[int],
    settings: dict[str, Any],
) -> dict[int, np.ndarray]:
    parts: dict[int, list[np.ndarray]] = {place: [] for place in places}
    for block, count in _blocks(records, first, max(places) + 1):
        try:
            cells = pd.read_csv(
                io.BytesIO(block),
                sep=records.delimiter,
                usecols=list(places),
                dtype={f"c{place}": object for place in text},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                **settings,
                **_EXACT_FLOATS,
            ).set_axis(range(count))
        except ValueError as error:
            raise InputError(
                f"The rows cannot be told apart ({str(error).strip()}). Look for a quotation mark "
                f"that is not closed, and check {spell('delimiter')}."
            ) from error
        mended = PLAIN_QUOTE.encode() in block
        for place in places:
            column = cells[f"c{place}"]
            if mended and place in text:
                column = column.map(lambda cell: cell.replace(PLAIN_QUOTE, '"'), "ignore")
            # NumPy would join a block of truth values to numbers as 0 and 1.
            is_number = place not in text and column.dtype.kind in "if"
            parts[place].append(column.to_numpy(None if is_number else object))
    return {place: np.concatenate(parts.pop(place)) for place in places}


def _blocks(records: Records, first: int, width: int) -> Iterator[tuple[bytes, int]]:
    """Some megabytes of records at a time, below a header as wide as any, and their count."""
    starts = np.arange(records.offsets[first], records.offsets[-1], 4 * BLOCK_BYTES)
    for start, stop in pairwise(
        np.unique([*records.offsets.searchsorted(starts), len(records.rows)])
    ):
        names = (f'"c{place}"' for place in range(max(width, records.widths[start:stop].max())))
        yield (
            f"{records.delimiter.join(names)}\n".encode() + records.span(start, stop),
            stop - start,
        )
