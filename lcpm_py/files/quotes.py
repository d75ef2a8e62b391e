"""Quotation marks that do not enclose a cell, and so would swallow the rows below."""

import csv
from dataclasses import dataclass, field
from typing import IO

from lcpm_py.errors import InputError, warn
from lcpm_py.files.numerals import is_number
from lcpm_py.messages import row_list

# Stands for a quotation mark that is mere text, until the cells have been split.
PLAIN_QUOTE = "\x02"


@dataclass(frozen=True)
class StrayQuotes:
    """Turns stray quotes into text in our own copy of the file, without moving any other byte."""

    text: IO[bytes]
    delimiter: str
    plain: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)

    def mended(self, lines: list[bytes], width: int, start: int, row: int) -> bool:
        """Whether the record on these lines was changed, and must be parsed again."""
        first = lines[0]
        if b'\\"' in first and not self._is_valid(lines):
            doubled = first.replace(b'\\"', b'""')  # R's write.table escapes with a backslash
            if self._is_valid([doubled]):
                return self._write(start, doubled)
        if len(lines) == 1:
            return False
        open_cell = self._split(first)[-1].encode().replace(b'"', b'""')
        literal = first[: -len(open_cell) - 1] + PLAIN_QUOTE.encode() + open_cell
        cells, valid = self._split(literal), self._is_valid(lines)
        below = [line.decode().split(self.delimiter) for line in lines[1:50] if line.strip()]
        rows = [other for other in below if len(other) >= len(cells)]
        last_ditto = not below and not open_cell.strip()
        if len(cells) >= max(2, width * valid) and (2 * len(rows) > len(below) or last_ditto):
            numeric = [place for place, cell in enumerate(cells) if is_number(cell.strip())]
            if not valid or any(is_number(r[place].strip()) for r in rows for place in numeric):
                self.plain.append(row)
                return self._write(start, literal)
            if not numeric or len(rows) > 2:
                self.doubtful.append(row)
        if not valid:
            raise InputError(
                f'Row {row} opens a quotation mark (") that is not closed at the end of its cell. '
                "Close or remove it."
            )
        return False

    def report(self) -> None:
        if self.plain:
            warn(
                f'A quotation mark (") in {row_list(sorted(set(self.plain)))} is not closed on its '
                "line and was read as text, because the lines below it are rows of the table."
            )
        if self.doubtful:
            warn(
                f"A quoted cell in {row_list(self.doubtful)} runs over lines that look like rows "
                'of the table. If they are, remove the quotation mark (") that opens it.'
            )

    def _split(self, line: bytes) -> list[str]:
        return next(csv.reader([line.decode()], delimiter=self.delimiter, skipinitialspace=True))

    def _is_valid(self, lines: list[bytes]) -> bool:
        texts = map(bytes.decode, lines)
        try:
            list(csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return False
        return True

    def _write(self, start: int, line: bytes) -> bool:
        self.text.seek(start)
        self.text.write(line)
        return True
