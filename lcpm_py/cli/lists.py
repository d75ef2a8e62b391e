"""The lists and levels that flags hold."""

import csv
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files import match_levels
from lcpm_py.files.spelling import fold, matches
from lcpm_py.messages import show

_TRUTH = {"true": True, "false": False}
_NUMBERS_WITHOUT_COMMAS = re.compile(r"-?[\d.]+([ ;]+-?[\d.]+)+")


def split(text: str) -> list[str]:
    """At commas, except within double quotes."""
    parts = next(csv.reader([re.sub("[\r\n]", " ", text)], skipinitialspace=True), [])
    return [part.strip() for part in parts if part.strip()]


def split_all(texts: Iterable[str] | None) -> list[str]:
    """The entries of a flag that may be repeated."""
    return [part for text in texts or () for part in split(text)]


def numbers(parts: Iterable[str], convert: Callable[[str], Any], flag: str) -> list[Any]:
    converted = []
    for part in parts:
        try:
            converted.append(convert(part))
        except ValueError as error:
            raise _not_numbers(flag, part) from error
    return converted


def column_and_values(text: str) -> tuple[str | None, list[str]]:
    """'age=99,999' or '99,999'. The sign in a value such as '<=5' names no column."""
    named = re.fullmatch(r"(.*[^<>=])=(.*)", text)
    return (named[1].strip(), split(named[2])) if named else (None, split(text))


def missing_codes(entries: Iterable[str] | None) -> dict[Any, list[str]]:
    """By column; `None` stands for every column."""
    codes: dict[Any, list[str]] = {}
    for column, values in map(column_and_values, entries or ()):
        # '98 99' would match no cell, and both codes would be fitted as numbers.
        for value in filter(_NUMBERS_WITHOUT_COMMAS.fullmatch, values):
            raise _not_numbers("--missing-values", value)
        codes.setdefault(column, []).extend(values)
    return codes


def assignments(entries: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Those of a flag that takes COLUMN=VALUE."""
    pairs = [entry.partition("=") for entry in entries or ()]
    for name, sign, value in pairs:
        if not (name and sign and value):
            raise InputError(f"{flag} {show(name + sign + value)} is not COLUMN=VALUE.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def matches_pattern(pattern: str, header: str) -> bool:
    """A list of names with wildcards, or a regular expression; letter case does not count."""
    if any(fnmatchcase(fold(header), fold(part)) for part in split(pattern)):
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
        if len(found := matches(typed, map(str, present))) == 1:
            return present[found[0]]
    else:
        level = match_levels(column, [typed])[1][0]
    # A response such as I(y > 1) is true or false, whatever its column holds.
    return _TRUTH.get(fold(level), level) if isinstance(level, str) else level


def _not_numbers(flag: str, text: str) -> InputError:
    return InputError(f"{flag} {show(text)} is not a list of numbers. Separate them by commas.")
