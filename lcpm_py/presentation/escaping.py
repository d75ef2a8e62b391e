"""Makes users' labels safe to show: none may act as markup or as a terminal code."""

import re
import unicodedata
from html import escape

# These override the direction of text, or are not valid in XML.
_UNSAFE = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"
_BREAK = re.compile(r" *[\t\n\v\r\u2028\u2029][ \t\n\v\r\u2028\u2029]*")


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
