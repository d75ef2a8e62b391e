"""The row number and field count of every record of a text table.

pandas pads short rows without a word and does not say which line a row came from.
"""

import csv
import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError

_BLOCK_BYTES = 2**18
_QUOTE, _LINE_END = b'"\n'


def records(data: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line it starts on."""
    lines: list[str] = []

    def remembered_lines() -> Iterator[str]:
        for line in io.BytesIO(data):
            lines.append(line.decode())
            yield lines[-1]

    row = 1
    try:
        for fields in csv.reader(remembered_lines(), delimiter=delimiter, skipinitialspace=True):
            if len(lines) > 1:
                # A stray quote swallows whole rows; a real multi-line cell passes strict parsing.
                list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield row, fields
            row += len(lines)
            lines.clear()
    except csv.Error as error:
        raise InputError(
            f'Row {row} opens a quotation mark (") that is not closed at the end of its cell. '
            "Close or remove it."
        ) from error


def field_counts(data: bytes, delimiter: str) -> pd.Series:
    """The number of fields in each record, indexed by the line it starts on."""
    counts = []
    stream = io.BytesIO(data)
    while block := stream.read(_BLOCK_BYTES) + stream.readline():
        in_block = _counts_by_line(np.frombuffer(block, np.uint8), ord(delimiter))
        if in_block is None:
            return pd.Series({row: len(fields) or 1 for row, fields in records(data, delimiter)})
        counts.append(in_block)
    every = np.concatenate(counts)
    return pd.Series(every, index=pd.RangeIndex(1, len(every) + 1))


def _counts_by_line(block: np.ndarray, delimiter: int) -> np.ndarray | None:
    """Fields in each line, or `None` unless all quotes enclose whole fields within a line."""
    places = np.flatnonzero((block == delimiter) | (block == _LINE_END) | (block == _QUOTE))
    marks = block[places]
    is_quote = marks == _QUOTE
    if is_quote.any():
        quoted = np.logical_xor.accumulate(is_quote)
        if (marks[quoted] == _LINE_END).any():
            return None
        # Index -1 wraps to the block's last line end, which is right for a leading quote.
        quotes = places[is_quote]
        neighbours = block[np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])]
        if not np.isin(neighbours, (delimiter, _LINE_END, _QUOTE)).all():
            return None
        marks = marks[~(quoted | is_quote)]
    return np.diff(np.flatnonzero(marks == _LINE_END), prepend=-1)
