"""What the caller asked for, and what a format's reader hands back."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, require_choice
from lcpm_py.files.spelling import matches
from lcpm_py.messages import show, spell

STANDARD_MISSING = ("NA", ".", "NaN", "nan", "#N/A", "<NA>")


@dataclass(frozen=True)
class Options:
    """The options of `read_table`. A `None` key in `missing_values` means every column."""

    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_rows: tuple[int, ...]
    missing_values: Mapping[str | None, tuple[object, ...]]
    standard_missing: bool
    columns: tuple[str, ...] | Callable[[str], bool] | None
    text_columns: tuple[str, ...]
    code_columns: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(
                f"{spell('delimiter')} is {show(mark)}. Give one character, such as ';', "
                "or 'tab' or 'whitespace'."
            )
        for row in (*self.skip_rows, 1 if self.header_row is None else self.header_row):
            if not pd.api.types.is_integer(row) or row < 1:
                raise InputError(
                    f"{spell('header_row')} and {spell('skip_rows')} take row numbers from 1, "
                    f"not {show(row)}."
                )

    @property
    def blanks(self) -> tuple[str, ...]:
        """The texts that mean a missing value in every column."""
        return ("", *STANDARD_MISSING) if self.standard_missing else ("",)

    def wants_text(self, header: str) -> bool:
        return bool(matches(header, self.text_columns))


@dataclass(frozen=True)
class RawTable:
    """Cells as stored: columns are numbered from 0, and the index is the row in the file.

    `decimal` is the mark that the file as a whole uses, or `None` when that is in doubt.
    `declares_types` says that the format itself tells text columns from numeric ones.
    """

    headers: list[str]
    cells: pd.DataFrame
    decimal: str | None = "."
    declares_types: bool = False
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)


def as_tuple(values: Any) -> tuple[Any, ...]:
    """Several values, one bare value or `None` as a tuple."""
    if values is None:
        return ()
    several = isinstance(values, Collection) and not isinstance(values, str)
    return tuple(values) if several else (values,)
