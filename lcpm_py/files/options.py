"""What the caller asked for, and what a format's reader hands back."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, require_choice
from lcpm_py.files.formats import FORMATS
from lcpm_py.files.source import Source
from lcpm_py.files.spelling import matches
from lcpm_py.messages import listing, suggestion

STANDARD_MISSING = ("NA", ".", "NaN", "nan", "#N/A", "<NA>")
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`. A `None` key in `missing_values` means every column.

    The command also knows which columns are `identifiers`, and that its missing values need not
    occur in a second file.
    """

    format: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: tuple[int, ...] = ()
    missing_values: Mapping[str | None, Collection[object]] = field(default_factory=dict)
    standard_missing: bool = True
    columns: tuple[str, ...] | Callable[[str], bool] | None = None
    text_columns: tuple[str, ...] = ()
    code_columns: tuple[str, ...] = ()
    catalog: Source | None = None
    identifiers: tuple[str, ...] = ()
    also_wanted: Callable[[str], bool] | None = None  # besides the `columns` named
    expects_missing_values: bool = True
    keeps_row_names: bool = False  # whether to read a first column that has no heading

    def __post_init__(self) -> None:
        if self.format is not None:
            require_choice("format", self.format, FORMATS)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError.about(
                "delimiter", mark, "is not usable. Give one character, or tab or whitespace."
            )
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError.about(
                "encoding", self.encoding, "is not known. Use a name such as cp1252 or gbk."
            ) from error
        header = () if self.header_row is None else (self.header_row,)
        for option, rows in (("header_row", header), ("skip_rows", self.skip_rows)):
            for row in rows:
                if not pd.api.types.is_integer(row) or row < 1:
                    raise InputError.about(option, row, "is not a row. Rows are numbered from 1.")

    @property
    def separator(self) -> str | None:
        """The delimiter as a character; a space stands for any whitespace."""
        return self.delimiter and NAMED_DELIMITERS.get(self.delimiter, self.delimiter)

    @property
    def blanks(self) -> tuple[str, ...]:
        """The texts that mean a missing value in every column."""
        return ("", *STANDARD_MISSING) if self.standard_missing else ("",)

    def sheet_among(self, names: list[str]) -> str:
        asked = str(self.sheet)
        if isinstance(self.sheet, str) and (places := matches(asked, names)):
            return names[places[0]]
        if asked.isdecimal() and 1 <= int(asked) <= len(names):
            return names[int(asked) - 1]
        raise InputError.about(
            "sheet",
            self.sheet,
            f"is not in the file.{suggestion(asked, names)} Use one of {listing(names)}, or its "
            "number from 1.",
        )


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as stored, by their place among all `headers`, and indexed by row.

    `names` are the names to give them. `decimal` is the mark that the file as a whole uses, or
    `None` when that is in doubt. `declares_types` says that the format itself tells text columns
    from numeric ones. `failed_encoding` is set if some bytes were not valid in it.
    """

    headers: list[str]
    names: dict[int, str]
    cells: pd.DataFrame
    decimal: str | None = "."
    declares_types: bool = False
    labels: Mapping[int, str] = field(default_factory=dict)
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    failed_encoding: str | None = None


def as_tuple(values: Any) -> tuple[Any, ...]:
    """Several values, one bare value or `None` as a tuple."""
    if values is None:
        return ()
    several = isinstance(values, Collection) and not isinstance(values, str)
    return tuple(values) if several else (values,)
