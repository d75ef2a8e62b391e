"""The columns, values and words that flags name, matched to the data that were analysed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from lcpm_py.api.reported import Reported, labels_of, model_data_of
from lcpm_py.cli.lists import (
    assignments,
    column_and_values,
    known_level,
    numbers,
    parse_list,
    parse_lists,
)
from lcpm_py.cli.request import Request
from lcpm_py.errors import InputError
from lcpm_py.files.spelling import matches
from lcpm_py.frames.values import is_factor, plain
from lcpm_py.messages import listing, show
from lcpm_py.presentation.tables.baseline import Variables
from lcpm_py.presentation.tables.labels import Labels


class ColumnValues(NamedTuple):
    """A column that a flag names, with any values that it gives for it."""

    name: str
    values: list[Any] | None


@dataclass(frozen=True, eq=False)
class Wording:
    """The flags that name columns and values, read against the data of the first result."""

    request: Request
    results: Sequence[Reported]

    @cached_property
    def labels(self) -> dict[str, str]:
        """The words of --label. An outcome such as I(x >= 9) is no column, and may hold an =."""
        of_outcomes, entries = {}, list(self.request.labels or ())
        outcomes = {model_data_of(result).response.name for result in self.results}
        for name in outcomes.difference(self._columns):
            pattern = r"\s*".join(map(re.escape, f"{name}=".replace(" ", ""))) + "(.+)"
            for match in filter(None, [re.fullmatch(pattern, entry) for entry in entries]):
                of_outcomes[name] = match[1].strip()
                entries.remove(match[0])
        given = assignments(entries, "--label")
        return of_outcomes | {self.column(name, "--label"): words for name, words in given.items()}

    @cached_property
    def levels(self) -> dict[str, dict[Any, str]]:
        """The words of --levels, by column and level."""
        level_labels: dict[str, dict[Any, str]] = {}
        for entry in self.request.levels or ():
            [(typed, pairs)] = assignments([entry], "--levels").items()
            name = self.column(typed, "--levels")
            for level, colon, words in (pair.partition(":") for pair in parse_list(pairs)):
                if not (colon and words):
                    raise InputError(f"--levels {show(entry)} is not COLUMN=A:TEXT,B:TEXT.")
                value = self._value(name, level.strip(), "--levels")
                level_labels.setdefault(name, {})[value] = words.strip()
        return level_labels

    @cached_property
    def by(self) -> list[str]:
        return self._columns_of(self.request.by, "--by")

    @property
    def variables(self) -> Variables:
        """What the flags choose for the baseline table."""
        named = self._columns_of(self.request.baseline, "--baseline") or None
        medians = self._columns_of(self.request.medians, "--medians")
        digits: dict[str | None, int] = {}
        for entry in parse_lists(self.request.digits):
            name, _, decimals = entry.rpartition("=")
            column = self.column(name.strip(), "--digits") if name else None
            [number] = numbers([decimals], int, "--digits")
            if digits.setdefault(column, number) != number:
                raise InputError("--digits gives a variable two numbers. Keep one of the two.")
        return Variables.of(named, medians, self.by, digits)

    @property
    def of_plots(self) -> dict[str, Any]:
        """The options that word a plot."""
        return {"labels": self.labels, "levels": self.levels}

    @property
    def of_tables(self) -> dict[str, Any]:
        """The options that word a table or a report."""
        units = self.request.units and parse_list(self.request.units)
        return self.of_plots | {"prevalence": self.request.prevalence, "units": units or None}

    @cached_property
    def words(self) -> Labels:
        """The file's labels, overridden by those of the flags."""
        return labels_of(self.results, **self.of_tables)

    def column(self, typed: str, flag: str) -> str:
        """The column that the user typed, as the data spell it."""
        return column_among(self._columns, typed, flag)

    def with_values(self, asked: str, flag: str) -> ColumnValues:
        """The column and any values in a text such as 'arm' or 'age=40,60'."""
        column, typed = (None, []) if matches(asked, self._columns) else column_and_values(asked)
        name = self.column(column or asked, flag)
        values = [self._value(name, one, flag) for one in typed]
        return ColumnValues(name, values if column else None)

    @property
    def _columns(self) -> list[str]:
        data = model_data_of(self.results[0])
        table = data.source_table.table
        return list(data.frame) if table is None else table.names

    def _columns_of(self, lists: list[str] | None, flag: str) -> list[str]:
        return [self.column(name, flag) for name in parse_lists(lists)]

    def _value(self, name: str, typed: str, flag: str) -> Any:
        column = model_data_of(self.results[0]).further_column(name, flag.removeprefix("--"))
        return value_of(column, typed, flag)


def column_among(columns: list[str], typed: str, flag: str) -> str:
    if len(places := matches(typed, columns)) != 1:
        raise InputError(
            f"{flag} names {show(typed)}, which is not among the columns read: "
            f"{listing(columns, 30)}. Check it against the formula and the file."
        )
    return columns[places[0]]


def value_of(column: pd.Series, typed: str, flag: str) -> Any:
    """The level or number that the user typed, in the type and spelling of the column."""
    column = plain(column.dropna())
    value = known_level(column, typed)
    if is_factor(column) and value not in column.cat.categories:
        expected = f"one of {listing(column.cat.categories)}"
    elif not is_factor(column) and isinstance(value, str):
        expected = "a number"
    else:
        return value
    raise InputError(f"{flag} sets {show(column.name)} to {show(typed)}, which is not {expected}.")
