"""Dates, whether a table types them or writes them as text."""

import re

import pandas as pd
from pandas.api.types import infer_dtype

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mai|okt|dez|ene|abr|ago|dic)\w*\.?"
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])\d\d?\2\d\d|\d{4}年\d\d?月\d"
    rf"|(\w+,? )?(\d\d?(st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*\d\d|{_MONTH}[- ]\d\d?\w*[-, ]+\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d",
    re.IGNORECASE,
)


def are_typed_dates(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or infer_dtype(values) in ("date", "datetime")


def are_written_dates(levels: pd.Index) -> bool:
    """Whether text is dates, in any spelling. A few entries such as "unknown" may be among them."""
    dates = sum(isinstance(level, str) and bool(DATE.match(level)) for level in levels)
    return 2 * dates > len(levels)


def iso_dates(texts: pd.Index) -> pd.DatetimeIndex:
    """Text that starts with the year, as dates. Other text is NaT, as 02/06/2020 is ambiguous."""
    return pd.to_datetime(texts, format="ISO8601", errors="coerce")
