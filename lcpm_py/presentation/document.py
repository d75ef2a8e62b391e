"""A few kinds of block, each of which renders as plain text and as HTML."""

import base64
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.messages import rounded
from lcpm_py.presentation.escaping import for_terminal, markup
from lcpm_py.presentation.tables import text_formats
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout

# In characters: the width of a terminal, and that of a web page, whose labels and headings wrap.
WIDTH, _PAGE_WIDTH = 100, 170
LEAST_PVALUE = 0.0001


def number(value: float, decimals: int = 4) -> str:
    """A number with fixed decimals where they show enough. Only zero is printed as zero."""
    if np.isnan(value):
        return "n/a"
    if np.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    if 10 ** (1 - decimals) <= abs(value) < 1e6:
        return f"{rounded(value, decimals):.{decimals}f}"
    return f"{value:.3e}"


def _cell(value: Any, heading: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)
    if heading in ("p", "pvalue") and not np.isnan(float(value)):
        return f"<{LEAST_PVALUE}" if value < LEAST_PVALUE else f"{value:.4f}"
    return number(float(value))


@dataclass(frozen=True)
class Heading:
    title: str
    level: int = 3  # as in HTML

    def text(self) -> str:
        return for_terminal(self.title)

    def html(self) -> str:
        return f"<h{self.level}>{markup(self.title)}</h{self.level}>"


@dataclass(frozen=True)
class Paragraph:
    words: str
    items: Sequence[str] = ()
    unbroken: Sequence[str] = ()  # code among the words, which a line break would spoil for copying

    def text(self) -> str:
        items = [_wrapped(item, "  - ") for item in self.items]
        return "\n".join([_wrapped(self.words, unbroken=self.unbroken), *items])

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
class Tabular:
    """A table for a paper."""

    layout: TableLayout
    number: int | None = None

    def text(self) -> str:
        return text_formats.plain_text(self.layout)

    def html(self) -> str:
        title = _numbered("Table", self.number, self.layout.title)
        return text_formats.html(replace(self.layout, title=title), _PAGE_WIDTH)


@dataclass(frozen=True, eq=False)
class Grid:
    """A frame of numbers. With two index levels, the first heads a block of lines."""

    caption: str
    frame: pd.DataFrame

    def text(self) -> str:
        return text_formats.plain_text(self.layout, WIDTH, ruled=False)

    def html(self) -> str:
        return Tabular(self.layout).html()

    @cached_property
    def layout(self) -> TableLayout:
        frame = self.frame
        lines: list[Line] = []
        rows: list[Sequence[Any]] = []
        for name, values in zip(frame.index.tolist(), frame.to_numpy(dtype=object), strict=True):
            line = Line(str(name[0]), str(name[1])) if frame.index.nlevels == 2 else Line(str(name))
            if line.level is not None and (not lines or lines[-1].variable != line.variable):
                lines.append(Line(line.variable))
                rows.append([None] * len(values))
            lines.append(line)
            rows.append(values)
        columns = [
            Column(heading, [_cell(row[k], heading) for row in rows], "estimate", may_break=True)
            for k, heading in enumerate(map(str, frame.columns))
        ]
        return TableLayout(self.caption, "", lines, columns)


@dataclass(frozen=True, eq=False)
class Picture:
    png: bytes
    caption: str
    width: float  # in inches, as is the height
    height: float
    number: int | None = None

    def text(self) -> str:
        return _wrapped(self.caption)

    def html(self) -> str:
        return (
            f'<figure><img alt="{markup(self.caption)}" width="{96 * self.width:.0f}" '
            f'src="data:image/png;base64,{base64.b64encode(self.png).decode()}"><figcaption>'
            f"{markup(_numbered('Figure', self.number, self.caption))}</figcaption></figure>"
        )


Block = Heading | Paragraph | Facts | Grid | Tabular | Picture


class Summary(str):
    """Text that shows itself as tables in a notebook.

    Attributes
    ----------
    html : str
        The same as a fragment of a web page.
    """

    blocks: Sequence[Block] = ()

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        blocks = list(blocks)
        summary = cls("\n\n".join(block.text() for block in blocks))
        summary.blocks = blocks
        return summary

    @cached_property
    def html(self) -> str:
        return "\n".join(block.html() for block in self.blocks)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def _numbered(kind: str, number: int | None, caption: str) -> str:
    return caption if number is None else f"{kind} {number}. {caption}"


def _wrapped(words: str, lead: str = "", unbroken: Sequence[str] = ()) -> str:
    words = for_terminal(words)
    for code in unbroken:  # Printable text has no NUL, so one can mark a fixed space.
        words = words.replace(code, code.replace(" ", "\0"))
    return textwrap.fill(
        words,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")
