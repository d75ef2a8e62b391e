"""Makes users' labels safe to show: none may act as markup, a terminal code or a formula."""

import re
import unicodedata
from html import escape
from typing import Any

import pandas as pd

# These override the direction of text, or are not valid in XML.
_UNSAFE = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"
_BREAK = re.compile(r" *[\t\n\v\r\u2028\u2029][ \t\n\v\r\u2028\u2029]*")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEGATIVE_NUMBER = re.compile(r"-\d[\d,]*(\.\d+)?(e[-+]?\d+)?%?", re.ASCII)


def printable(text: object) -> str:
    """The text on one line, with other control characters and direction overrides spelled out."""
    if (text := str(text)).isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _UNSAFE
        else char
        for char in _BREAK.sub(" ", text)
    )


def for_terminal(text: str) -> str:
    """Printable text with our own signs in ASCII, which every code page of Windows can write."""
    return printable(text).replace("\N{MULTIPLICATION SIGN}", "x")


def markup(text: object) -> str:
    """The text as HTML."""
    return escape(printable(text))


def as_csv(frame: pd.DataFrame) -> str:
    """A frame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        runs = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if runs and not _NEGATIVE_NUMBER.fullmatch(value) else value

    frame = frame.reset_index(allow_duplicates=True)
    cells = [
        column if column.dtype.kind in "biuf" else column.astype(object).map(inert)
        for _, column in frame.items()
    ]
    # CRLF, so that the csv module quotes a label that holds either character.
    return pd.concat(cells, axis=1).to_csv(
        header=[*map(inert, frame.columns)], index=False, lineterminator="\r\n"
    )
