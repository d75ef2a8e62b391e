"""The options of `read_table`, and the columns and sheet that they choose."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from lcpm_py.errors import InputError, require_choice, warn
from lcpm_py.files.source import FORMATS, Source
from lcpm_py.files.spelling import UNDECODED, matches
from lcpm_py.messages import listing, show, spell, suggestion

STANDARD_MISSING = ("NA", ".", "NaN", "nan", "#N/A", "<NA>")
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`. A `None` key in `missing_values` means every column."""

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
    # Only the command sets the rest.
    identifiers: tuple[str, ...] = ()  # the columns that label clusters or strata
    also_wanted: Callable[[str], bool] | None = None  # besides the `columns` named
    expects_missing_values: bool = True  # whether to warn of codes that match no value
    comma_if_in_doubt: bool = False  # whether to assume a decimal comma where the mark is unclear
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


def select_columns(headers: Sequence[str], options: ReadOptions) -> dict[int, str]:
    """The name to give each wanted column, by its position, in the order of the file."""
    wanted = options.columns
    if isinstance(wanted, tuple):
        named = {place for name in wanted for place in matches(name, headers)}
        further = filter(options.also_wanted, filter(None, headers)) if options.also_wanted else ()
        others = [header for header in further if headers.index(header) not in named]
        return _requested(headers, [*wanted, *others])
    chosen = {i: name for i, name in enumerate(headers) if name and (not wanted or wanted(name))}
    if options.keeps_row_names:
        chosen = {0: headers[0], **chosen}
    if repeated := [name for name, count in Counter(chosen.values()).items() if count > 1]:
        warn(
            f"Several columns are named {listing(repeated)}. All were read, but a model cannot "
            "use them until they have different names."
        )
    return chosen


def position_of(name: str, headers: Sequence[str]) -> int:
    """Where a name that the user typed is among the headers."""
    places = matches(name, headers)
    if not places:
        named = [header for header in headers if header]
        garbled = any(UNDECODED in header for header in named)
        hint = f" Check {spell('encoding')}." if garbled else ""
        raise InputError(
            f"The file has no column {show(name)}.{suggestion(name, named)} "
            f"Its columns are {listing(named, 30)}.{hint}"
        )
    if len(places) > 1:
        raise InputError(
            f"Columns {listing([place + 1 for place in places])} are all named {show(name)}. Give "
            f"them different names in the file, or check {spell('header_row')}."
        )
    return places[0]


def _requested(headers: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    chosen: dict[int, str] = {}
    for name in names:
        place = position_of(name, headers)
        if chosen.setdefault(place, name) != name:
            raise InputError(
                f"{show(chosen[place])} and {show(name)} both mean the column "
                f"{show(headers[place])}. Use one spelling."
            )
    renamed = [f"{show(headers[i])} as {show(n)}" for i, n in chosen.items() if n != headers[i]]
    if renamed:
        warn(f"Column names were matched ignoring case and spaces: read {', '.join(renamed)}.")
    return dict(sorted(chosen.items()))
