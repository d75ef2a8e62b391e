"""Comparisons of a column with values or with another column: numbers, levels, text and dates."""

import operator
from collections.abc import Hashable, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from lcpm_py.files.levels import GENOTYPE
from lcpm_py.files.spelling import fold, matches
from lcpm_py.formula.transforms import Declared
from lcpm_py.frames import values
from lcpm_py.frames.notes import note
from lcpm_py.frames.values import is_factor
from lcpm_py.messages import listing, quoted, show, suggestion

UNKNOWN_LEVEL = "unknown level"  # the subject of the caution about text that a factor lacks
UNRANKED = "unranked"  # the key, in a factor's `attrs`, of the levels that fillna has added
_MOST_CODES = 20  # With more distinct numbers a column is a measurement, and has no levels.
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_ISO_REMEDY = "write dates with the year first, as in '2020-03-15'"


class Incomparable(ValueError):
    """Why two things cannot be compared, with the remedy. Its catcher adds which term it is."""


def compared(relation: str, left: Any, right: Any, name: str, other_name: str = "") -> Any:
    """Whether `left` is "eq", "ne", "lt", "le", "gt" or "ge" to `right`, in each row.

    The names are the two sides as they were written.
    """
    left, right, holds = _operand(left), _operand(right), getattr(operator, relation)
    if not isinstance(left, pd.Series):
        if not isinstance(right, pd.Series):
            return holds(left, right)
        return compared(_MIRRORED.get(relation, relation), right, left, other_name, name)
    equality, by_row = relation in ("eq", "ne"), isinstance(right, pd.Series | np.ndarray)
    if equality and not by_row:
        return holds(among(left, right, name), True)
    if _holds_dates(left, equality) and (not by_row or _holds_dates(right, equality)):
        return _compared_as_dates(relation, left, right, name, other_name)
    if equality:
        return holds(*(side.astype(object) if _is_text(side) else side for side in (left, right)))
    left, right = _as_numbers(left), _as_numbers(right)
    if _is_text(left):
        return _compared_in_order(relation, left, right, name)
    _require_no_text(left, [right], name)
    return holds(left, right)


def among(column: Any, choices: Any, name: str, strict: bool = True) -> Any:
    """Whether each row has one of the choices. A choice that no row has gets a caution.

    With `strict`, that caution's subject is `UNKNOWN_LEVEL` if the choice is no level of a factor.
    """
    column = _operand(column)
    if np.ndim(column) != 1:
        is_column = isinstance(choices, pd.Series)
        return among(choices, column, str(choices.name)) if is_column else column in choices
    column = pd.Series(column)
    if isinstance(choices, pd.Series | np.ndarray | range):
        return column.isin(choices)
    wanted = list(choices) if is_list_like(choices) else [choices]
    if _holds_dates(column, equality=True) or column.dtype.kind == "m":
        on_date = partial(_compared_as_dates, "eq", name=name)
        equal = operator.eq if column.dtype.kind == "m" else on_date  # "m" is a duration.
        rows_of = {value: equal(column, value) for value in wanted}
        _note_absent([value for value, rows in rows_of.items() if not rows.any()], column, name)
        return sum(rows_of.values(), pd.Series(0, column.index)) > 0
    _require_no_text(column, wanted, name)
    wanted = [_matching_level(column, value, name) for value in wanted]
    present = set(column.dropna().unique())
    if _is_text(column) or (_is_variable(column, name) and len(present) <= _MOST_CODES):
        absent = [value for value in wanted if value not in present and pd.notna(value)]
        lacking = _has_levels(column, name) and not set(absent) <= set(_levels(column))
        _note_absent(absent, column, name, UNKNOWN_LEVEL if strict and lacking else None)
    return column.isin(wanted)


def _as_dates(column: pd.Series, name: str) -> pd.Series:
    """A column of typed dates or of ISO text, as NumPy's dates."""
    if column.dtype.kind == "M":
        return column
    codes, levels = pd.factorize(column)
    dates = values.iso_dates(levels := levels.astype(object))
    if len(unread := [level for level in levels[dates.isna()] if str(level).strip()]):
        raise Incomparable(
            f"{_shown(name)} holds {show(unread[0])}, which is no date in ISO form; {_ISO_REMEDY}, "
            f"or give their format, as in pd.to_datetime({name}, format='%d/%m/%Y')"
        )
    return pd.Series(dates.array.take(codes, allow_fill=True), column.index, name=column.name)


def _operand(value: Any) -> Any:
    """ordered(x, levels=...) and arrays of text as columns; anything else as it is."""
    if isinstance(value, Declared):
        column = pd.Series(value.values)
        if value.levels is None:
            return column
        if len(unlisted := column[column.notna() & ~column.isin(value.levels)]):
            raise Incomparable(f"{show(unlisted.iloc[0])} is not among the `levels` listed")
        return column.astype(object).astype(pd.CategoricalDtype(value.levels, ordered=True))
    is_text = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "OU"
    return pd.Series(value) if is_text else value


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "O"


def _is_variable(column: pd.Series, name: str) -> bool:
    """Whether a side of a comparison is a column as it stands, and nothing computed from one."""
    return name == quoted(str(column.name))


def _has_levels(column: pd.Series, name: str) -> bool:
    return is_factor(column) or (_is_text(column) and _is_variable(column, name))


def _shown(name: str) -> str:
    return show(name) if name.isidentifier() else name


def _levels(column: pd.Series) -> pd.Index:
    return column.cat.categories if is_factor(column) else pd.Index(column.dropna().unique())


def _is_ordered(value: Any) -> bool:
    return _is_text(value) and is_factor(value) and value.cat.ordered


def _as_numbers(value: Any) -> Any:
    """A factor whose levels are numbers as those numbers, unless it declares another order."""
    if not _is_text(value) or (levels := _levels(value)).dtype.kind not in "biuf":
        return value
    reordered = _is_ordered(value) and not levels.is_monotonic_increasing
    return value if reordered else value.astype(float)


def _require_no_text(column: pd.Series, others: Sequence[Any], name: str) -> None:
    if column.dtype.kind in "biuf" and (texts := [v for v in others if isinstance(v, str)]):
        raise Incomparable(
            f"{_shown(name)} holds numbers, and is compared with the text {show(texts[0])}; write "
            "a number, without quotes"
        )


def _matching_level(column: pd.Series, value: Any, name: str) -> Any:
    """The column's level that differs from the value only in letter case; else the value."""
    if not (isinstance(value, str) and _has_levels(column, name)):
        return value
    # Letter case alone tells genotypes apart, such as AA and Aa.
    if value in (levels := _levels(column)) or GENOTYPE.fullmatch(fold(value)):
        return value
    if len(places := matches(value, map(values.label, levels))) != 1:
        return value
    note(
        f"spelling of {value}",
        f"{show(value)} is read as the level {show(levels[places[0]])} of {_shown(name)}.",
    )
    return levels[places[0]]


def _note_absent(
    absent: Sequence[Any], column: pd.Series, name: str, subject: str | None = None
) -> None:
    if absent and len(levels := column.dropna().drop_duplicates()):
        misspelt = isinstance(absent[0], str) and not values.DATE.match(absent[0])
        close = suggestion(absent[0], levels) if misspelt else ""
        note(
            subject or f"absent levels of {name}",
            f"No row has {listing(absent)} in {_shown(name)}.",
            f"Its levels are {listing(sorted(levels, key=str))}.{close}",
        )


def _compared_in_order(relation: str, left: pd.Series, right: Any, name: str) -> pd.Series:
    """Text compared by its declared order, or else by the alphabet, with a caution."""
    holds, by_row = getattr(operator, relation), isinstance(right, pd.Series)
    right = _matching_level(left, right, name)
    other = right if by_row else pd.Series(right, left.index, dtype=object)
    present: list[Hashable] = [*left.dropna().unique(), *other.dropna().unique()]
    if orders := [list(side.cat.categories) for side in (left, other) if _is_ordered(side)]:
        order = max(orders, key=len)
        if unlisted := [level for level in present if level not in order]:
            raise Incomparable(f"{show(unlisted[0])} is none of the levels {listing(order)}")
        if any(
            [v for v in order if v in declared] != [v for v in declared if v in order]
            for declared in orders
        ):
            raise Incomparable("the two sides declare different orders; give them the same one")
        if filled := [v for side in (left, other) for v in side.attrs.get(UNRANKED, ())]:
            raise Incomparable(f"{show(filled[0])} has no place in the order; fill with a level")
    elif others := [level for level in present if not isinstance(level, str)]:
        raise Incomparable(
            f"{_shown(name)} holds text ({listing(_levels(left), 3)}), and is compared with "
            f"{show(others[0])}; list the levels that you mean, in quotes"
        )
    else:
        order = sorted(set(present), key=str)
    a, b = (pd.Index(order).get_indexer(side.astype(object)) for side in (left, other))
    result = pd.Series(holds(a, b) & (a >= 0) & (b >= 0), left.index)
    if not orders:
        kept = sorted(left[result].unique())
        outcome = f"The comparison with {show(right)} is true for {listing(kept, 20) or 'no level'}"
        note(
            f"order of {name}",
            f"{_shown(name)} has no declared order, so it is compared by the alphabet. "
            f"{f'The order is {listing(order, 20)}' if by_row else outcome}.",
            f"Otherwise write {name} in [...] with the levels that you mean, or compare "
            f"ordered({name}, levels=[...]) with all of them from lowest to highest.",
        )
    return result


def _holds_dates(column: Any, equality: bool) -> bool:
    """Whether a column is to be compared as dates. For equality, other spellings are levels."""
    if not _is_text(column):
        return bool(column.dtype.kind == "M")
    if values.are_typed_dates(levels := _levels(column)):
        return True
    if _is_ordered(column) or not values.are_written_dates(levels):
        return False
    return not (equality and values.iso_dates(levels).hasnans)


def _compared_as_dates(
    relation: str, left: pd.Series, right: Any, name: str, other_name: str = ""
) -> pd.Series:
    """Compare dates. A day without a time, a month or a year stands for the whole of it."""
    dates, holds = _as_dates(left, name), getattr(operator, relation)
    if isinstance(right, pd.Series):
        return holds(dates, _as_dates(right, other_name))
    is_date = isinstance(right, str | date | np.datetime64)
    if not is_date or pd.isna(moment := values.iso_dates(pd.Index([str(right)]))[0]):
        raise Incomparable(
            f"{_shown(name)} holds dates, and {show(right)} is no date in ISO form; "
            f"{_ISO_REMEDY}, in quotes"
        )
    if moment.tz is None:
        dates = dates.dt.tz_localize(None)
    if ":" in str(right):
        return holds(dates, moment)
    period = pd.Period(str(right))
    return holds(dates.dt.to_period(period.freq), period)
