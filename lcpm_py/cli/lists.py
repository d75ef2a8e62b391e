"""The lists and levels that flags hold."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files import match_levels
from lcpm_py.files.spelling import TRUTH, fold, matches
from lcpm_py.messages import show

_NUMBERS_WITHOUT_COMMAS = re.compile(r"-?[\d.]+([ ;]+-?[\d.]+)+")


def parse_list(text: str) -> list[str]:
    """The entries of a list, which commas separate unless they stand within double quotes."""
    parts = next(csv.reader([re.sub("[\r\n]", " ", text)], skipinitialspace=True), [])
    return [part.strip() for part in parts if part.strip()]


def parse_lists(texts: Iterable[str] | None) -> list[str]:
    """The entries of a flag that may be repeated."""
    return [part for text in texts or () for part in parse_list(text)]


def numbers(parts: Iterable[str], convert: Callable[[str], Any], flag: str) -> list[Any]:
    converted = []
    for part in parts:
        try:
            converted.append(convert(part))
        except ValueError as error:
            raise _not_numbers(flag, part) from error
    return converted


def column_and_values(text: str) -> tuple[str | None, list[str]]:
    """The column and the values in 'age=99,999'. '99,999' and '<=5' name no column."""
    named = re.fullmatch(r"(.*[^<>=])=(.*)", text)
    return (named[1].strip(), parse_list(named[2])) if named else (None, parse_list(text))


def missing_codes(entries: Iterable[str] | None) -> dict[Any, list[str]]:
    """The codes of --missing-values by column, where `None` stands for every column."""
    codes: dict[Any, list[str]] = {}
    for column, values in map(column_and_values, entries or ()):
        # '98 99' would match no cell, and both codes would be fitted as numbers.
        for value in filter(_NUMBERS_WITHOUT_COMMAS.fullmatch, values):
            raise _not_numbers("--missing-values", value)
        codes.setdefault(column, []).extend(values)
    return codes


def assignments(entries: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The values of a flag that takes COLUMN=VALUE, by column."""
    assigned: dict[str, str] = {}
    for name, sign, value in (entry.partition("=") for entry in entries or ()):
        if not (name and sign and value):
            raise InputError(f"{flag} {show(name + sign + value)} is not COLUMN=VALUE.")
        name, value = name.strip(), value.strip()
        if assigned.setdefault(name, value) != value:
            raise InputError(f"{flag} is given twice for {show(name)}. Keep one of the two.")
    return assigned


def one_formula(texts: Sequence[str] | None) -> str | None:
    """The one-sided formulas of a repeated flag as one: '~ a' and '~ b' give '~ a + b'."""
    if not texts or len(texts) == 1:
        return texts[0] if texts else None
    return f"~ {' + '.join(text.strip().removeprefix('~').strip() for text in texts)}"


def matches_pattern(pattern: str, header: str) -> bool:
    """Whether a header fits, in any case, a list of names with wildcards or else a regex."""
    if any(fnmatchcase(fold(header), fold(part)) for part in parse_list(pattern)):
        return True
    try:
        return re.fullmatch(pattern, header, re.IGNORECASE) is not None
    except re.error:
        return False


def known_level(column: pd.Series, typed: str) -> Any:
    """The level that the user means, in the column's own spelling and type."""
    level = typed
    if column.dtype.kind == "O":
        present = column.dropna().unique().tolist()
        if len(places := matches(typed, map(str, present))) == 1:
            return present[places[0]]
    else:
        level = match_levels(column, [typed])[1][0]
    return as_truth(level) if isinstance(level, str) else level


def as_truth(typed: str) -> bool | str:
    """True or False if the text spells it, since those are the levels of a condition."""
    return TRUTH.get(fold(typed), typed)


def _not_numbers(flag: str, text: str) -> InputError:
    return InputError(f"{flag} {show(text)} is not a list of numbers. Separate them by commas.")
