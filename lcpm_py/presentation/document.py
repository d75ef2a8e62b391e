"""A few kinds of block, each of which renders as plain text and as HTML.

Every string passes through here, so users' labels never act as markup or terminal codes.
"""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

WIDTH = 88
LEAST_PVALUE = 0.0001
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def printable(text: object) -> str:
    """With control characters and direction overrides spelled out."""
    if (text := str(text)).isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _DIRECTION_MARKS
        else char
        for char in text
    )


def markup(text: object) -> str:
    return escape(printable(text))


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals where they show enough, and never a non-zero value printed as zero."""
    if np.isnan(value):
        return "n/a"
    if np.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    return f"{value:.{decimals}f}" if 10 ** (1 - decimals) <= abs(value) < 1e6 else f"{value:.3e}"


def _cell(value: Any, heading: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return printable(value)
    if heading in ("p", "pvalue") and not np.isnan(float(value)):
        return f"<{LEAST_PVALUE}" if value < LEAST_PVALUE else f"{value:.4f}"
    return number(float(value))


@dataclass(frozen=True)
class Heading:
    title: str

    def text(self) -> str:
        return printable(self.title)

    def html(self) -> str:
        return f"<h3>{markup(self.title)}</h3>"


@dataclass(frozen=True)
class Paragraph:
    words: str
    items: Sequence[str] = ()

    def text(self) -> str:
        items = [_wrapped(item, "  - ") for item in self.items]
        return "\n".join([_wrapped(self.words), *items])

    def html(self) -> str:
        items = "".join(f"<li>{markup(item)}</li>" for item in self.items)
        return f"<p>{markup(self.words)}</p>" + (f"<ul>{items}</ul>" if items else "")


@dataclass(frozen=True)
class Facts:
    facts: dict[str, str]

    def text(self) -> str:
        width = max(map(len, self.facts)) + 2
        return "\n".join(
            _wrapped(value, f"{name}:".ljust(width)) for name, value in self.facts.items()
        )

    def html(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{markup(name)}</th>'
            f'<td style="text-align:left">{markup(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        return f'<table class="facts">{rows}</table>'


@dataclass(frozen=True, eq=False)
class Grid:
    caption: str
    frame: pd.DataFrame

    def text(self) -> str:
        rows = self._rows
        widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        return "\n".join([_wrapped(self.caption), *lines])

    def html(self) -> str:
        head, *body = self._rows
        header = _tags("th", head)
        rows = "".join(f"<tr>{_tags('th', row[:1])}{_tags('td', row[1:])}</tr>" for row in body)
        return f"<table><caption>{markup(self.caption)}</caption><tr>{header}</tr>{rows}</table>"

    @cached_property
    def _rows(self) -> list[list[str]]:
        frame = self.frame
        headings = [printable(name) for name in frame.columns.tolist()]
        body = [
            [printable(label), *map(_cell, values, headings)]
            for label, values in zip(
                frame.index.tolist(), frame.to_numpy(dtype=object), strict=True
            )
        ]
        return [["", *headings], *body]


@dataclass(frozen=True)
class Rendered:
    """What has escaped its own text."""

    as_text: str
    as_html: str

    def text(self) -> str:
        return self.as_text

    def html(self) -> str:
        return self.as_html


Block = Heading | Paragraph | Facts | Grid | Rendered


class Summary(str):
    """Text that shows itself as tables in a notebook."""

    html: str = ""

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        blocks = list(blocks)
        summary = cls("\n\n".join(block.text() for block in blocks))
        summary.html = "\n".join(block.html() for block in blocks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def _tags(tag: str, cells: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)


def _wrapped(words: str, lead: str = "") -> str:
    return textwrap.fill(
        printable(words),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
