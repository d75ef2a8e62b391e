"""Numbers as people write them, with either decimal mark."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

MARK_NAMES = {".": "decimal point", ",": "decimal comma"}
_DIGITS = re.compile(r"[0-9]+(\.[0-9]+)?")
_TWO_COUNTERS = re.compile(r"[0-9]+\.[1-9][0-9]{0,2}")
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """The finite value of tidy text under one decimal mark, or `None`."""
    if not text.isascii():
        text = "".join(map(_plain_character, text.translate(_MINUS_SIGNS)))
    match = _GRAMMARS[decimal].fullmatch(text)
    if match is None:
        return None
    if match["gap"]:
        text = text.replace(match["gap"], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def _plain_character(character: str) -> str:
    # Only full-width forms: full normalisation would read a footnoted "5²" as 52.
    wide = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if wide else character


def is_number(value: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(value, str):
        return parse_number(value, ".") is not None or parse_number(value, ",") is not None
    return isinstance(value, int | float) and math.isfinite(value)


def proofs_of_marks(values: Iterable[object]) -> dict[str, str]:
    """For each decimal mark, the first text that is a number under that mark alone."""
    proofs: dict[str, str] = {}
    for value in values:
        if isinstance(value, str) and ("," in value or "." in value):
            marks = [mark for mark in MARK_NAMES if parse_number(value, mark) is not None]
            if len(marks) == 1:
                proofs.setdefault(marks[0], value)
    return proofs


def file_decimal(rows: Iterable[Iterable[object]], usual: str | None) -> str | None:
    """The decimal mark that these rows show; `usual` if they show none, and `None` if both."""
    proofs = proofs_of_marks(cell for row in rows for cell in row)
    return None if len(proofs) > 1 else next(iter(proofs), usual)


def is_dotted_identifier(text: str) -> bool:
    """Whether the text could be an id of two numbers, as 1.10 is for household 10 of site 1."""
    return bool(_TWO_COUNTERS.fullmatch(text))


def twins(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of texts that are the same number, as 1.1 and 1.10 or 7 and 007 are.

    1 and 1.0 do not count, since they could not be two ids.
    """
    digits = set(filter(_DIGITS.fullmatch, texts))
    spellings: dict[float, list[str]] = defaultdict(list)
    for text in sorted(digits - {f"{text}.0" for text in digits}):
        spellings[float(text)].append(text)
    return [(same[0], same[1]) for same in spellings.values() if len(same) > 1]
