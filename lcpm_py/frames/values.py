"""Checks and conversions of single columns. Errors name the column, the value and its row."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lcpm_py.arrays import Floats, Mask
from lcpm_py.errors import InputError
from lcpm_py.files.numerals import as_decimals
from lcpm_py.frames.notes import note
from lcpm_py.messages import either, listing, quoted, show

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
# Up to this many whole numbers stored as text may be codes, as of centres; more are a measurement.
_MOST_NUMERAL_LEVELS = 20
_EPSILON = float(np.finfo(float).eps)
LARGEST = 1e150  # The square of a number much larger overflows.
_SAS_ZERO = 16.0**-65  # what pandas makes of a zero in a SAS transport file
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mai|okt|dez|ene|abr|ago|dic)\w*\.?"
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])\d\d?\2\d\d|\d{4}年\d\d?月\d"
    rf"|(\w+,? )?(\d\d?(st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*\d\d|{_MONTH}[- ]\d\d?\w*[-, ]+\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d",
    re.IGNORECASE,
)
# A number with more values is a measurement, and not a set of arms or subgroups.
MOST_CODES = 10


def first(column: pd.Series, marked: Mask) -> str:
    """The opening of a message about the first marked value: its column, the value and its row."""
    row = int(np.argmax(marked))
    others = int(np.count_nonzero(marked)) - 1
    more = f" (and {others:,} more like it)" if others else ""
    where = show(column.index[row])
    return f"Column {show(column.name)} holds {show(column.iloc[row])} in row {where}{more}"


def missing_rows(column: pd.Series) -> Mask | None:
    """Which rows are missing; None if none is."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        if column.dtype.kind != "f" or not np.isnan(values.min(initial=0)):
            return None
    missing = column.isna().to_numpy()
    return missing if missing.any() else None


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def are_typed_dates(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or types.infer_dtype(values) in ("date", "datetime")


def are_written_dates(levels: pd.Index) -> bool:
    """Whether text is dates, in any spelling. A few entries such as "unknown" may be among them."""
    dates = sum(isinstance(level, str) and bool(DATE.match(level)) for level in levels)
    return 2 * dates > len(levels)


def iso_dates(texts: pd.Index) -> pd.DatetimeIndex:
    """Text that starts with the year, as dates. Other text is NaT, as 02/06/2020 is ambiguous."""
    return pd.to_datetime(texts, format="ISO8601", errors="coerce")


def is_factor_of_dates(column: pd.Series) -> bool:
    """Whether a factor's levels are dates, typed or written, in no order that it declares."""
    levels = column.cat.categories
    return not column.cat.ordered and (are_typed_dates(levels) or are_written_dates(levels))


def numbers(column: pd.Series, role: str) -> Floats:
    """The finite values of a complete column that must be numeric."""
    column = plain(column)
    if is_factor(column):
        words = _not_numerals(column)
        culprit = words if words.any() else ~words
        raise InputError(
            f"{first(column, culprit)}, but {role} must be numbers. Correct or remove the value, "
            + either(
                "and convert the column with pandas.to_numeric.",
                "or name the column in --code-columns if it has value labels.",
            )
        )
    require_finite(column)
    return column.to_numpy(dtype=float)


def weights(column: pd.Series, role: str) -> Floats:
    """The numbers of a complete column, with any that are zero but for rounding set to zero."""
    values = numbers(column, role)
    if (largest := values.max(initial=0)) > LARGEST:
        raise InputError(
            f"{first(column, values > LARGEST)}, which is too large for {role}. If it is a code, "
            "set it to missing."
        )
    rounding = max(_EPSILON * largest, _SAS_ZERO)
    # Such a count adds nothing to any sum, but its row would constrain the fit or fill a cell.
    if (negligible := (values != 0) & (np.abs(values) <= rounding)).any():
        note(
            f"negligible {role} in {column.name}",
            f"Some {role} differ from zero only by rounding, and each is taken as zero.",
            f"{first(column, negligible)}.",
        )
        values = np.where(negligible, 0.0, values)
    return values


def counts(column: pd.Series, role: str) -> Floats:
    """The numbers of a complete column that may not be negative. Rounding errors count as zero."""
    values = weights(column, role)
    if values.min(initial=0) < 0:
        raise InputError(
            f"{first(column, values < 0)}, but {role} cannot be negative. Correct the value, or "
            "set it to 0 to leave the row out."
        )
    return values


def require_finite(column: pd.Series) -> None:
    if column.dtype.kind == "f" and not (finite := np.isfinite(column.to_numpy())).all():
        raise InputError(f"{first(column, ~finite)}. Correct the value, or set it to missing.")


def plain(column: pd.Series) -> pd.Series:
    """A complete column as NumPy numbers, or as a categorical if it is text."""
    dtype = column.dtype
    if is_factor(column) or (isinstance(dtype, np.dtype) and dtype.kind in "biuf"):
        return column
    if isinstance(dtype, pd.StringDtype):
        codes, levels = pd.factorize(column, sort=True)
        factor = pd.Categorical.from_codes(codes, levels.astype(object))
        return pd.Series(factor, column.index, name=column.name)
    if dtype.kind in "biuf":
        return column.astype(dtype.numpy_dtype if hasattr(dtype, "numpy_dtype") else float)
    column = column.astype(object) if dtype.kind in "OUS" else column
    kind = types.infer_dtype(column)
    if kind == "string":
        return column.astype("category")
    if kind in _NUMERIC_OBJECTS:
        whole = kind == "integer" and max(map(abs, column)) < 2**63
        try:
            return column.astype(np.int64 if whole else bool if kind == "boolean" else float)
        except OverflowError:
            kind = "int, too large for arithmetic"
    text = np.array([isinstance(value, str) for value in column])
    if kind == "mixed" and not text.any():
        kind = type(column.iloc[0]).__name__
    if kind.startswith("mixed"):
        raise InputError(
            f"{first(column, text if 0 < text.mean() <= 0.5 else ~text)}, among values of another "
            "type. Correct it, or set it to missing, so that the column is all numbers or all text."
        )
    raise InputError(
        f"{first(column, np.arange(len(column)) == 0)}, which is of type {kind}. Convert the "
        "column to numbers (a date, to years since some day) or to text."
    )


def plain_or_dates(column: pd.Series) -> pd.Series:
    """A complete column as NumPy numbers, or as a categorical if it holds text or dates."""
    if is_factor(column) or not are_typed_dates(column):
        return plain(column)
    return pd.to_datetime(column.astype(object)).astype("category")


def converted_where_present(
    column: pd.Series, convert: Callable[[pd.Series], pd.Series]
) -> pd.Series:
    """Apply `convert` to the values that are present, and leave the others missing."""
    if (missing := missing_rows(column)) is None:
        return convert(column)
    present = convert(column[~missing]).set_axis(np.flatnonzero(~missing))
    if present.dtype.kind in "biu":
        present = present.astype(float)
    return present.reindex(range(len(column))).set_axis(column.index)


def require_real_text(column: pd.Series) -> None:
    """Refuse text that holds dates or mostly numerals.

    Such a column is more often numbers with a flaw than a factor. A few whole numbers may be codes,
    and get only a caution.
    """
    remedy = f"write C({quoted(str(column.name))}) if it is meant as a factor"
    if are_written_dates(column.cat.categories):
        dates = np.array([bool(DATE.match(level)) for level in column.cat.categories])
        raise InputError(
            f"{first(column, dates[column.cat.codes])}: dates stored as text. Convert the "
            f"column to numbers (years since some day), or {remedy}."
        )
    numerals = _as_numbers(column.cat.categories)
    n_numerals = int(np.isfinite(numerals).sum())
    if 2 * n_numerals < len(numerals):
        return
    convert = either(
        "Convert the column with pandas.to_numeric", "Leave the column out of --text-columns"
    )
    words = _not_numerals(column)
    if words.any():
        if words.mean() < 0.5:
            raise InputError(
                f"{first(column, words)}, but its other values are numbers. Replace it by a number "
                f"or set it to missing, or {remedy}."
            )
    elif n_numerals > _MOST_NUMERAL_LEVELS or (numerals % 1).any():
        raise InputError(
            f"{first(column, np.arange(len(column)) == 0)}: numbers stored as text. {convert}, "
            f"or {remedy}."
        )
    elif n_numerals > 2:
        note(
            f"numbers as text in {column.name}",
            f"Column {show(column.name)} holds numbers as text ({listing(column.cat.categories)}) "
            "and is taken as a factor.",
            f"{convert} for a slope, or {remedy}.",
        )


def as_typed(column: pd.Series) -> pd.Series:
    """Single-precision numbers as the decimals that were typed, such as 6.1 for 6.0999999."""
    return as_decimals(column) if column.dtype == np.float32 else column


def label(level: Any) -> str:
    """A level as it appears in names: 2.0 is 2."""
    whole = isinstance(level, float | np.floating) and abs(float(level)) < 1e15 and level % 1 == 0
    return str(int(level)) if whole else str(level)


def _as_numbers(values: pd.Index) -> Floats:
    return np.asarray(pd.to_numeric(values.astype(object), errors="coerce"), dtype=float)


def _not_numerals(column: pd.Series) -> Mask:
    return ~np.isfinite(_as_numbers(column.cat.categories))[column.cat.codes.to_numpy()]
