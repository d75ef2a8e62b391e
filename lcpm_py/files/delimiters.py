"""Which character separates the fields of a text table. A space stands for any whitespace."""

import csv
import re
from collections import Counter
from itertools import islice
from typing import IO

from lcpm_py.errors import warn
from lcpm_py.files.formats import first_bytes
from lcpm_py.files.header_row import SAMPLE_ROWS
from lcpm_py.files.numerals import is_number
from lcpm_py.files.source import BLOCK_BYTES
from lcpm_py.messages import show, spell

# Rarest in ordinary text first, which settles ties.
_CANDIDATES = "\t;|,"
_SEP_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*(?=\n)', re.IGNORECASE)


def settle_delimiter(text: IO[bytes], asked: str | None) -> str:
    """The delimiter, with the text made ready for splitting at it. Rows keep their numbers."""
    if declared := _SEP_LINE.match(first_bytes(text)):
        asked = asked or declared[1].decode()
        text.write(b" " * declared.end())
        text.seek(0)
    delimiter = asked or _guess([line.decode() for line in islice(text, SAMPLE_ROWS)])
    if delimiter == " ":
        _single_spaces(text)
    return delimiter


def _single_spaces(text: IO[bytes]) -> None:
    """Shrink each run of whitespace to one space, in place. Writing never overtakes reading."""
    read = written = text.seek(0)
    while lines := text.readlines(BLOCK_BYTES):
        read = text.tell()
        text.seek(written)
        written += text.write(b"".join(b" ".join(line.split()) + b"\n" for line in lines))
        text.seek(read)
    text.truncate(written)


def _guess(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()]
    scores = {mark: _regularity(_split(lines, mark)) for mark in _CANDIDATES}
    best, rival = sorted(scores, key=lambda mark: -scores[mark])[:2]
    words = _split([" ".join(line.split()) for line in lines], " ")
    if _regularity(words) > scores[best] and _is_table_of_words(words, scores[best]):
        if scores[best] and best != ",":
            warn(
                f"The rows do not split evenly at {show(best)} and were split at any whitespace. "
                f"If that is wrong, set {spell('delimiter')}."
            )
        return " "
    if not scores[best]:
        return _single_column_delimiter(lines)
    if scores[best] == scores[rival]:
        warn(
            f"Both {show(best)} and {show(rival)} split the rows evenly; {show(best)} was used. "
            f"If that is wrong, set {spell('delimiter')}."
        )
    return best


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _regularity(rows: list[list[str]]) -> float:
    """The share of rows with the commonest number of fields, above one; 0 if a quarter or less."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    share = max(widths.values()) / len(rows) if widths else 0.0
    return share if share > 0.25 else 0.0


def _is_table_of_words(rows: list[list[str]], rival_score: float) -> bool:
    """Whether spaces are the delimiter. Even rows are not enough, as 'very bad' splits too."""
    if sum(any(word.endswith(tuple(_CANDIDATES)) for word in row) for row in rows) > len(rows) / 2:
        return False  # The spaces only pad another delimiter.
    has_numbers = any(is_number(word) for row in rows[len(rows) // 2 :] for word in row)
    return _regularity(rows) > 0.5 and (has_numbers or (not rival_score and _regularity(rows) == 1))


def _single_column_delimiter(lines: list[str]) -> str:
    """The delimiter when none splits the rows evenly.

    One that the first line uses is preferred, so that the uneven rows are then reported.
    """
    return next((mark for mark in _CANDIDATES if lines and mark in lines[0]), ",")
