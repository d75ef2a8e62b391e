"""Chosen columns of a text table, through pandas' parser."""

import io
from collections.abc import Collection, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files.limits import require_cells
from lcpm_py.files.quotes import PLAIN_QUOTE
from lcpm_py.files.records import Records
from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.messages import spell
from lcpm_py.parallel.cores import row_threads, streamed

_BLOCK_BYTES = 8 * BLOCK_BYTES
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
    cells = pd.DataFrame(columns, copy=False)
    cells.index = index = records.rows[first:]
    return cells if len(rows) == len(index) else cells.loc[rows]


def _is_doubtful(values: pd.Series, decimal: str | None) -> bool:
    """Whether pandas met a word, lost digits or had to assume the decimal mark."""
    if values.dtype.kind != "f":
        return values.dtype.kind != "i"
    numbers = values.to_numpy()
    return bool((abs(numbers) >= 2**53).any() or (decimal is None and not np.isnan(numbers).all()))


def _columns(
    records: Records,
    first: int,
    places: Collection[int],
    text: Collection[int],
    settings: dict[str, Any],
) -> dict[int, pd.Series]:
    parse = partial(_parse_block, records.delimiter, places, text, settings)
    with row_threads(records.offsets[-1] > _BLOCK_BYTES):
        parts = list(streamed(parse, _blocks(records, first, max(places) + 1)))
    return {place: _joined([part.pop(place) for part in parts]) for place in places}


def _parse_block(
    delimiter: str,
    places: Collection[int],
    text: Collection[int],
    settings: dict[str, Any],
    job: tuple[bytes, int],
) -> dict[int, pd.Series]:
    block, count = job

    def parse(chosen: Collection[int], dtype: type | None) -> dict[int, pd.Series]:
        try:
            cells = pd.read_csv(
                io.BytesIO(block),
                sep=delimiter,
                usecols=list(chosen),
                dtype=dtype,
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
        return {place: cells[f"c{place}"] for place in chosen}

    # pandas reads words several times as fast when it is not told that they are text.
    columns = parse(places, None)
    if converted := [i for i in text if pd.api.types.infer_dtype(columns[i]) != "string"]:
        columns |= parse(converted, str)
    if PLAIN_QUOTE.encode() in block:
        columns |= {i: columns[i].str.replace(PLAIN_QUOTE, '"') for i in text}
    return columns


def _joined(parts: list[pd.Series]) -> pd.Series:
    # pandas would join a block of truth values to numbers as 0 and 1.
    if len({part.dtype for part in parts}) > 1 and any(p.dtype.kind not in "if" for p in parts):
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _blocks(records: Records, first: int, width: int) -> Iterator[tuple[bytes, int]]:
    """The records in blocks of some megabytes, each with a made-up header and its row count."""
    starts = np.arange(records.offsets[first], records.offsets[-1], _BLOCK_BYTES)
    for start, stop in pairwise(
        np.unique([*records.offsets.searchsorted(starts), len(records.rows)])
    ):
        names = (f'"c{place}"' for place in range(max(width, records.widths[start:stop].max())))
        yield (
            f"{records.delimiter.join(names)}\n".encode() + records.span(start, stop),
            stop - start,
        )
