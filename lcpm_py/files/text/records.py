"""Where each record of a text table starts, and how many fields it has.

pandas pads short rows without a word and does not say which line a row came from.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Self

import numpy as np
import pandas as pd

from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.files.spelling import tidy
from lcpm_py.files.text.quotes import PLAIN_QUOTE, StrayQuotes
from lcpm_py.parallel.cores import each, row_threads

_QUOTE, _LINE_END = b'"\n'
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True)
class Records:
    """Record k starts on line `rows[k]`, spans `offsets[k : k + 2]` and has `widths[k]` fields."""

    text: IO[bytes]
    delimiter: str
    rows: pd.Index
    offsets: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, text: IO[bytes], delimiter: str) -> Self:
        strays, parts, start, row, ahead = StrayQuotes(text, delimiter), [], 0, 1, 1
        with row_threads(text.seek(0, io.SEEK_END) > BLOCK_BYTES):
            while blocks := _blocks_from(text, start, ahead):
                ahead = _BLOCKS_AT_ONCE
                found = each(partial(_plain_records, delimiter=ord(delimiter)), blocks)
                for block, part in zip(blocks, found, strict=True):
                    stop = start + len(block)
                    if part is None:
                        part = np.array(list(_parsed_records(strays, start, stop, row))).T
                    parts.append(part)
                    start, row = start + int(part[0].sum()), row + int(part[1].sum())
                    if start != stop:  # the next block begins inside a record
                        ahead = 1
                        break
        strays.report()
        sizes, lines, widths = np.concatenate(parts, axis=1)
        rows = pd.RangeIndex(1, row) if row == len(lines) + 1 else np.cumsum(lines) - lines + 1
        return cls(text, delimiter, pd.Index(rows), np.r_[0, np.cumsum(sizes)], widths.copy())

    def span(self, first: int, stop: int) -> bytes:
        self.text.seek(self.offsets[first])
        return self.text.read(self.offsets[stop] - self.offsets[first])

    def cells(self, row: int) -> list[str]:
        """All the tidy fields of the record that starts on this line."""
        k = self.rows.get_loc(row)
        record = self.span(k, k + 1).decode()
        fields = next(csv.reader([record], delimiter=self.delimiter, skipinitialspace=True))
        return [tidy(field.replace(PLAIN_QUOTE, '"')) for field in fields]


@contextmanager
def fields_of_any_length() -> Iterator[None]:
    usual = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _blocks_from(text: IO[bytes], start: int, most: int) -> list[np.ndarray]:
    """Of whole lines."""
    text.seek(start)
    blocks = (text.read(BLOCK_BYTES) + text.readline() for _ in range(most))
    return [np.frombuffer(block, np.uint8) for block in blocks if block]


def _plain_records(block: np.ndarray, delimiter: int) -> np.ndarray | None:
    """Bytes, lines and fields of each whole record, or `None` if any quote is in doubt."""
    places = np.flatnonzero((block == delimiter) | (block == _LINE_END) | (block == _QUOTE))
    marks = block[places]
    is_quote, is_break = marks == _QUOTE, marks == _LINE_END
    quoted = np.logical_xor.accumulate(is_quote)
    # Index -1 wraps to the block's last line end, which is right for a leading quote.
    quotes = places[is_quote]
    neighbours = block[np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])]
    ends = np.flatnonzero(is_break & ~quoted)
    if not len(ends) or not np.isin(neighbours, (delimiter, _LINE_END, _QUOTE)).all():
        return None

    def per_record(marked: np.ndarray) -> np.ndarray:
        return np.diff(np.cumsum(marked, dtype=np.int32)[ends], prepend=0)

    lines, widths = per_record(is_break), per_record(~(quoted | is_quote))
    if lines.max() > 1:
        could_hide_rows = per_record(quoted & (marks == delimiter)) >= widths - 1
        if (could_hide_rows & (lines > 1)).any():
            return None
    return np.array([np.diff(places[ends], prepend=-1), lines, widths])


def _parsed_records(
    strays: StrayQuotes, start: int, stop: int, row: int
) -> Iterator[tuple[int, int, int]]:
    """The same, one record at a time."""
    lines: list[bytes] = []

    def remembered_lines() -> Iterator[str]:
        for line in iter(strays.text.readline, b""):
            lines.append(line)
            yield line.decode()
        lines.append(b"")

    while start < stop:
        strays.text.seek(start)
        lines.clear()
        reader = csv.reader(remembered_lines(), delimiter=strays.delimiter, skipinitialspace=True)
        for fields in reader:
            if strays.mended(lines, len(fields), start, row):
                break
            size = sum(map(len, lines))
            yield size, len(lines), len(fields) or 1
            start, row = start + size, row + len(lines)
            if start >= stop:
                break
            lines.clear()
