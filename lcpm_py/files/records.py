"""The row number and field count of every record of a text table.

pandas pads short rows without a word and does not say which line a row came from.
"""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError

_BLOCK_BYTES = 2**20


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
        bare = _without_quoted_text(block, delimiter)
        if bare is None:
            return pd.Series({row: len(fields) or 1 for row, fields in records(data, delimiter)})
        codes = np.frombuffer(bare, np.uint8)
        line_ends = np.flatnonzero(codes == ord("\n"))
        before = np.searchsorted(np.flatnonzero(codes == ord(delimiter)), line_ends)
        counts.append(np.diff(before, prepend=0) + 1)
    every = np.concatenate(counts)
    return pd.Series(every, index=pd.RangeIndex(1, len(every) + 1))


def _without_quoted_text(block: bytes, delimiter: str) -> bytes | None:
    """The block with each quoted stretch cut to one quote, or `None` if quoting is not simple."""
    if b'"' not in block:
        return block
    bare = b'"'.join(block.split(b'"')[::2])
    inside_field = rf'[^{re.escape(delimiter)}\n"]'
    misplaced_quote = re.search(rf'"(?:{inside_field}|(?<={inside_field}"))'.encode(), bare)
    return None if misplaced_quote or bare.count(b"\n") != block.count(b"\n") else bare
