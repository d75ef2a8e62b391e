"""Where each record of a text table starts, and how many fields it has.

pandas pads short rows without a word and does not say which line a row came from.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Self

import numpy as np
import pandas as pd

from lcpm_py.files.plain_records import plain_records
from lcpm_py.files.quotes import PLAIN_QUOTE, StrayQuotes
from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.files.spelling import tidy
from lcpm_py.parallel.cores import row_threads, streamed

_BLOCK_BYTES = 4 * BLOCK_BYTES


@dataclass(frozen=True)
class Records:
    """The rows of a text table, of which one may run over several lines.

    Record k starts on line `rows[k]`, spans the bytes `offsets[k : k + 2]`, and has `widths[k]`
    fields.
    """

    text: IO[bytes]
    delimiter: str
    rows: pd.Index
    offsets: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, text: IO[bytes], delimiter: str) -> Self:
        strays, parts, start, row = StrayQuotes(text, delimiter), [], 0, 1
        size = text.seek(0, io.SEEK_END)

        def scan(block: bytes) -> tuple[int, np.ndarray | None]:
            return len(block), plain_records(block, delimiter)

        with row_threads(size > _BLOCK_BYTES):
            while start < size:
                for length, part in streamed(scan, _blocks_from(text, start)):
                    stop = start + length
                    if part is None:
                        part = np.array(list(_parsed_records(strays, start, stop, row))).T
                    parts.append(part)
                    start, row = start + int(part[0].sum()), row + int(part[1].sum())
                    if start != stop:  # the next block begins inside a record
                        break
        strays.report()
        sizes, lines, widths = zip(*parts, strict=True)
        offsets = np.concatenate([[0], *sizes])
        rows: pd.Index = pd.RangeIndex(1, row)
        if len(offsets) < row:
            rows = pd.Index(np.concatenate([[1], *lines]).cumsum()[:-1])
        return cls(text, delimiter, rows, offsets.cumsum(out=offsets), np.concatenate(widths))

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


def _blocks_from(text: IO[bytes], start: int) -> Iterator[bytes]:
    """The text from `start` on, in blocks of whole lines."""
    text.seek(start)
    while block := text.read(_BLOCK_BYTES) + text.readline():
        yield block
        start = text.seek(start + len(block))


def _parsed_records(
    strays: StrayQuotes, start: int, stop: int, row: int
) -> Iterator[tuple[int, int, int]]:
    """The bytes, lines and fields of each record, by the slow parser that can mend quotes."""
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
