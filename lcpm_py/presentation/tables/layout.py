"""A table as lines and columns of text, ready for any format."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, NamedTuple, Self

import pandas as pd
from rich.cells import cell_len

from lcpm_py.inference.estimates import Intervals
from lcpm_py.presentation.escaping import printable

CAUTION = "Caution"
_HEADING_WIDTH, _COUNTS_WIDTH = 20, 10  # in characters, where the cells are narrower
_LETTERS = {**dict.fromkeys(" .,:;'()/-fijlrt", 0.3), **dict.fromkeys("%<>=+mwMW", 0.85)}
_BOLD = 1.08


def ems(text: str) -> float:
    """About how wide the text is in a serif type, in units of the type's size."""
    return sum(_LETTERS.get(c) or (0.7 if c.isupper() else 0.52 * cell_len(c)) for c in text)


def wrapped(text: str, width: float, width_of: Callable[[str], float] = len) -> list[str]:
    """The text in lines, with no break inside short brackets such as "(95% CI)"."""
    lines: list[str] = []
    for word in re.findall(r"(?:\([^()]{1,12}\)|% points|\S)+", text):
        if lines and width_of(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines or [""]


class Line(NamedTuple):
    variable: str
    level: str | None = None  # None on the variable's own line
    plotted: bool = True  # false for a number of another kind than its column's

    @property
    def text(self) -> str:
        return self.variable if self.level is None else self.level


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: Sequence[str]
    role: Literal["counts", "missing", "crude", "estimate", "absolute", "p", "interaction"]
    span: str = ""  # the heading over it and its neighbours
    intervals: Sequence[Intervals] = ()  # of an estimate: the numbers on each line
    totals: Sequence[str] = ()  # of counts: N alone
    may_break: bool = False  # whether a table too wide for the page may be continued from here

    @property
    def heading_lines(self) -> list[str]:
        least = _COUNTS_WIDTH if self.role in ("counts", "missing") else _HEADING_WIDTH
        return wrapped(self.heading, max([least, *(len(cell) + 2 for cell in self.cells)]))

    @property
    def width(self) -> int:
        """The column's width in characters, with the gap before it."""
        return 2 + max(map(len, [*self.cells, *self.heading_lines]))

    @property
    def least_ems(self) -> float:
        """The width that keeps each cell on one line, and the heading on a few."""
        heading = max([ems(self.heading) / 4, *map(ems, wrapped(self.heading, 0))])
        return max([_BOLD * heading, *map(ems, self.cells)])


def under_span(span: str, columns: Sequence[Column]) -> list[Column]:
    """The columns under one upper heading, and together on one page."""
    return [replace(column, span=span, may_break=k == 0) for k, column in enumerate(columns)]


def arm_columns(
    exposure: str, headings: Sequence[str], cells: Sequence[Sequence[str]], reference_last: bool
) -> list[Column]:
    """A column of counts for each arm. `reference_last` swaps two arms, as a trial prints them."""
    order = (1, 0) if reference_last and len(headings) == 2 else range(len(headings))
    return [Column(headings[k], cells[k], "counts", exposure, may_break=True) for k in order]


@dataclass(frozen=True, eq=False)
class TableLayout:
    title: str
    stub: str  # the heading over the lines
    lines: Sequence[Line]
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    axis: str = ""  # what the estimates are, for a plot
    is_ratio: bool | None = True  # whether the estimates are ratios; None if only some are

    @property
    def cautions(self) -> list[str]:
        return [note for note in self.notes if note.startswith(CAUTION)]

    @property
    def width(self) -> int:
        return self.stub_width + sum(column.width for column in self.columns)

    @property
    def stub_width(self) -> int:
        return 2 + max([len(self.stub), *(len(line.text) for line in self.lines)])

    @property
    def stub_ems(self) -> float:
        """The width that keeps each label on one line, even if it is indented."""
        return 1 + max([ems(self.stub), *(ems(line.text) for line in self.lines)])

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """Each upper heading with its first and last column, counted from 1; none if all blank."""
        spans = []
        for heading, places in groupby(range(len(self.columns)), lambda k: self.columns[k].span):
            positions = list(places)
            spans.append((heading, positions[0] + 1, positions[-1] + 1))
        return spans if any(column.span for column in self.columns) else []

    @property
    def headings(self) -> list[str]:
        """Both rows of headings in one."""
        return [f"{c.span}: {c.heading}" if c.span else c.heading for c in self.columns]

    def rows(self) -> Iterator[tuple[Line, list[str]]]:
        for k, line in enumerate(self.lines):
            yield line, [column.cells[k] for column in self.columns]

    def frame(self) -> pd.DataFrame:
        rows = [(line.variable, line.level or "", *cells) for line, cells in self.rows()]
        return pd.DataFrame(rows, columns=[self.stub, "Level", *self.headings])

    def panels(
        self, width: float, width_of: Callable[[Self], float] = lambda panel: panel.width
    ) -> list[Self]:
        """The table in parts that each repeat the labels, and fit `width` where breaks allow."""
        blocks: list[list[Column]] = []
        for column in self.columns:
            if column.may_break or not blocks:
                blocks.append([])
            blocks[-1].append(column)
        panels = [replace(self, columns=blocks[0])]
        for block in blocks[1:]:
            wider = replace(self, columns=[*panels[-1].columns, *block])
            if width_of(wider) <= width:
                panels[-1] = wider
            else:
                panels.append(replace(self, columns=block))
        # A level stands only in the panels that have some of its numbers, if it has any.
        needed = [line.level is None or not any(cells) for line, cells in self.rows()]
        return [
            panel.only([any(cells) or needed[k] for k, (_, cells) in enumerate(panel.rows())])
            for panel in panels
        ]

    def only(self, keep: Sequence[bool]) -> Self:
        """The table with some of its lines."""
        rows = [k for k, kept in enumerate(keep) if kept]
        columns = [
            replace(
                c,
                cells=[c.cells[k] for k in rows],
                totals=c.totals and [c.totals[k] for k in rows],
                intervals=c.intervals and [c.intervals[k] for k in rows],
            )
            for c in self.columns
        ]
        return replace(self, lines=[self.lines[k] for k in rows], columns=columns)

    def escaped(self, escape: Callable[[str], str] = str) -> Self:
        """The table with all its text made safe. Every writer starts here."""

        def safe(text: str) -> str:
            return escape(printable(text))

        return replace(
            self,
            title=safe(self.title),
            stub=safe(self.stub),
            lines=[Line(safe(a), b and safe(b), plotted) for a, b, plotted in self.lines],
            columns=[
                replace(c, heading=safe(c.heading), span=safe(c.span), cells=[*map(safe, c.cells)])
                for c in self.columns
            ],
            notes=[*map(safe, self.notes)],
        )
