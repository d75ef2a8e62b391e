"""Where each record of a text table starts, and how many fields it has.

pandas pads short rows without a word and does not say which line a row came from.
"""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Self

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.numerals import is_number
from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.files.spelling import tidy
from lcpm_py.messages import row_list
from lcpm_py.parallel.cores import row_threads, streamed

_BLOCK_BYTES = 4 * BLOCK_BYTES
# This replaces a quotation mark that is mere text, until the cells have been split.
PLAIN_QUOTE = "\x02"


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
        parser, parts, start, row = _QuoteMender(text, delimiter), [], 0, 1
        size = text.seek(0, io.SEEK_END)

        def scan(block: bytes) -> tuple[int, np.ndarray | None]:
            return len(block), plain_records(block, delimiter)

        with row_threads(size > _BLOCK_BYTES):
            while start < size:
                for length, part in streamed(scan, _blocks_from(text, start)):
                    stop = start + length
                    if part is None:
                        part = np.array(list(parser.records(start, stop, row))).T
                    parts.append(part)
                    start, row = start + int(part[0].sum()), row + int(part[1].sum())
                    if start != stop:  # the next block begins inside a record
                        break
        parser.report()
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
        fields = next(split_lines([self.span(k, k + 1)], self.delimiter))
        return [tidy(field.replace(PLAIN_QUOTE, '"')) for field in fields]


def split_lines(
    lines: Iterable[bytes], delimiter: str, strict: bool = False
) -> Iterator[list[str]]:
    texts = map(bytes.decode, lines)
    return csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=strict)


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


def plain_records(block: bytes, delimiter: str) -> np.ndarray | None:
    """The bytes, lines and fields of each whole record; `None` if any quote is in doubt.

    Each kind of character is a string of bits, one for each byte, so that one operation treats 64
    bytes (Langdale and Lemire 2019, The VLDB Journal 28, 941-960).
    """
    text = np.frombuffer(block, np.uint8)
    quotes, breaks, delimiters = (_bits(text == ord(mark)) for mark in ('"', "\n", delimiter))
    quoted, content = _odd_so_far(quotes), ~(quotes | breaks | delimiters)
    opening, closing = quotes & quoted, quotes & ~quoted
    ends = _positions(breaks & ~quoted)
    if not len(ends) or (_following(content) & opening | _following(closing) & content).any():
        return None
    word, bit = ends >> 6, (ends & 63).astype(np.uint64)

    def per_record(bits: np.ndarray) -> np.ndarray:
        to_end_of_word = np.bitwise_count(bits).cumsum(dtype=np.intp).take(word)
        return np.diff(to_end_of_word - np.bitwise_count(bits.take(word) >> bit), prepend=0)

    lines, widths = np.ones_like(ends), per_record(delimiters & ~quoted) + 1
    if (breaks & quoted).any():
        lines += per_record(breaks & quoted)
        could_hide_rows = per_record(delimiters & quoted) >= widths - 1
        if (could_hide_rows & (lines > 1)).any():
            return None
    return np.array([np.diff(ends, prepend=-1), lines, widths])


def _bits(marked: np.ndarray) -> np.ndarray:
    packed = np.packbits(marked, bitorder="little")
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")


def _positions(bits: np.ndarray) -> np.ndarray:
    packed = bits.astype("<u8", copy=False).view(np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))


def _following(bits: np.ndarray) -> np.ndarray:
    """The bytes that come right after the marked ones."""
    shifted = bits << 1
    shifted[1:] |= bits[:-1] >> 63
    return shifted


def _odd_so_far(bits: np.ndarray) -> np.ndarray:
    """The bytes up to and including which an odd number are marked."""
    odd = bits.copy()
    for distance in (1, 2, 4, 8, 16, 32):
        odd ^= odd << distance
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> 63)  # minus one is a word of ones
    return odd


class _QuoteMender:
    """The slow parser, for blocks in which a stray quotation mark might swallow the rows below.

    It turns such marks into text in our own copy of the file, without moving any other byte.
    """

    def __init__(self, text: IO[bytes], delimiter: str) -> None:
        self.text, self.delimiter = text, delimiter
        self.mended_rows: set[int] = set()
        self.doubtful_rows: list[int] = []

    def records(self, start: int, stop: int, row: int) -> Iterator[tuple[int, int, int]]:
        """The bytes, lines and fields of each record that begins between two offsets."""
        while start < stop:  # The parser starts again after each mended line.
            self.text.seek(start)
            lines: list[bytes] = []
            for fields in split_lines(self._lines_kept_in(lines), self.delimiter):
                if mended := self._mended(lines, len(fields), row):
                    self.text.seek(start)
                    self.text.write(mended)
                    break
                size = sum(map(len, lines))
                yield size, len(lines), len(fields) or 1
                start, row = start + size, row + len(lines)
                if start >= stop:
                    return
                lines.clear()

    def _lines_kept_in(self, lines: list[bytes]) -> Iterator[bytes]:
        """The next lines of the text. Each is added to `lines`, as is an empty one at the end."""
        while line := self.text.readline():
            lines.append(line)
            yield line
        lines.append(b"")

    def _mended(self, lines: list[bytes], width: int, row: int) -> bytes | None:
        """The first line of a record with its stray quote as text; None if it has none."""
        first = lines[0]
        if b'\\"' in first and not self._is_valid(lines):
            doubled = first.replace(b'\\"', b'""')  # R's write.table escapes with a backslash
            if self._is_valid([doubled]):
                return doubled
        if len(lines) == 1:
            return None
        open_cell = next(split_lines([first], self.delimiter))[-1].encode().replace(b'"', b'""')
        literal = first[: -len(open_cell) - 1] + PLAIN_QUOTE.encode() + open_cell
        cells, valid = next(split_lines([literal], self.delimiter)), self._is_valid(lines)
        below = [line.decode().split(self.delimiter) for line in lines[1:50] if line.strip()]
        rows = [other for other in below if len(other) >= len(cells)]
        ditto_at_end = not below and not open_cell.strip()
        # The mark may be text if its line is a whole row without it, as are most lines below.
        if len(cells) >= max(2, width * valid) and (2 * len(rows) > len(below) or ditto_at_end):
            numeric = [place for place, cell in enumerate(cells) if is_number(cell.strip())]
            if not valid or any(is_number(r[place].strip()) for r in rows for place in numeric):
                self.mended_rows.add(row)
                return literal
            if not numeric or len(rows) > 2:
                self.doubtful_rows.append(row)
        if not valid:
            raise InputError(
                f'Row {row} opens a quotation mark (") that is not closed at the end of its cell. '
                "Close or remove it."
            )
        return None

    def report(self) -> None:
        if self.mended_rows:
            warn(
                f'A quotation mark (") in {row_list(sorted(self.mended_rows))} is not closed on '
                "its line and was read as text, because the lines below it are rows of the table."
            )
        if self.doubtful_rows:
            warn(
                f"A quoted cell in {row_list(self.doubtful_rows)} runs over lines that look like "
                'rows of the table. If they are, remove the quotation mark (") that opens it.'
            )

    def _is_valid(self, lines: list[bytes]) -> bool:
        try:
            list(split_lines(lines, self.delimiter, strict=True))
        except csv.Error:
            return False
        return True
