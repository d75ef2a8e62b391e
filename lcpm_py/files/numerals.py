"""Numbers as people write them, with either decimal mark, and as files round them."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

# A float32 has 24 bits, and rounding to the nearest halves the error.
SINGLE_PRECISION = 25
MARK_NAMES = {".": "decimal point", ",": "decimal comma"}
_DIGITS = re.compile(r"[0-9]+(\.[0-9]+)?")
# An id of two numbers, as 1.10 is for household 10 of site 1.
DOTTED_ID = re.compile(r"[0-9]+\.[1-9][0-9]{0,2}")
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


def unambiguous_marks(values: Iterable[object]) -> dict[str, str]:
    """For each decimal mark, the first text that is a number under that mark alone."""
    examples: dict[str, str] = {}
    for value in values:
        if isinstance(value, str) and ("," in value or "." in value):
            marks = [mark for mark in MARK_NAMES if parse_number(value, mark) is not None]
            if len(marks) == 1:
                examples.setdefault(marks[0], value)
    return examples


def file_decimal(rows: Iterable[Iterable[object]], usual: str | None) -> str | None:
    """The decimal mark that these rows show; `usual` if they show none, and `None` if both."""
    examples = unambiguous_marks(cell for row in rows for cell in row)
    return None if len(examples) > 1 else next(iter(examples), usual)


def equal_as_numbers(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of texts that are the same number, as 1.1 and 1.10 or 7 and 007 are.

    1 and 1.0 do not count, since they could not be two ids.
    """
    digits = set(filter(_DIGITS.fullmatch, texts))
    spellings: dict[float, list[str]] = defaultdict(list)
    for text in sorted(digits - {f"{text}.0" for text in digits}):
        spellings[float(text)].append(text)
    return [(same[0], same[1]) for same in spellings.values() if len(same) > 1]


def as_decimals(column: pd.Series, bits: int = SINGLE_PRECISION) -> pd.Series:
    """Numbers stored in `bits` bits, as the short decimals that they were rounded from.

    25.3 is stored as 25.299999, which would fail a test such as x >= 25.3. Values with no short
    form stay as they are.
    """
    stored = column.to_numpy(dtype=float)
    typed, sure = stored, int((bits - 2) * np.log10(2))
    with np.errstate(all="ignore"):
        error = np.where(stored % 1 == 0, 0, np.ldexp(1.0, np.frexp(stored)[1] - bits))
        magnitude = np.floor(np.log10(np.abs(stored))) + 1
        for digits in (sure + 1, sure):
            scale = 10.0 ** np.maximum(digits - magnitude, 0)
            short = np.round(stored * scale) / scale
            typed = np.where(np.abs(short - stored) <= error, short, typed)
    return pd.Series(typed, column.index, name=column.name)
