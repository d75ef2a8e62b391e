"""The forest plot of a table."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.estimates import Intervals
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import COLOURS, GREY, MARKERS, Figure, plain_label
from lcpm_py.presentation.tables.formats import NOT_ESTIMABLE
from lcpm_py.presentation.tables.layout import Column, TableLayout

_MOST_ESTIMATES, _LONGEST_LABEL = 120, 72
_SIZE, _LINE, _GAP, _PLOT = 9, 0.23, 0.22, 2.8  # the type in points; the rest in inches


class _Row(NamedTuple):
    label: str
    cells: Sequence[str]
    interval: Intervals | None = None
    series: int = 0
    is_variable: bool = False


@canvas.drawing()
def forest(layout: TableLayout) -> Figure:
    """The forest plot. Several estimates on one line of the table go one below the other."""
    layout = layout.only([line.plotted for line in layout.lines])
    if not any(column.role == "estimate" for column in layout.columns):
        raise NotAvailableError(
            'This table has no ratios. For balance, use effect.plot("balance").'
        )
    if layout.is_ratio is None:
        raise NotAvailableError("Ratios and coefficients cannot share an axis. Plot each fit.")
    series = _series(layout)
    tests = [column for column in layout.columns if column.role == "interaction"]
    rows = list(_rows(layout, series, tests))
    values = np.array([row.interval.with_limits for row in rows if row.interval], dtype=float)
    n_with_limits = int((~np.isnan(values[:, 1])).sum())
    canvas.require_size(n_with_limits or len(values), _MOST_ESTIMATES, "slopes")
    headings = [
        column.heading if len({group[k].heading for group in series}) == 1 else _general(column)
        for k, column in enumerate(series[0])
    ] + [column.heading for column in tests]
    headings = [
        plain_label(heading).replace("), ", "),\n").replace("p for ", "p for\n")
        for heading in headings
    ]
    widths = [
        _GAP + max(_inches(heading, bold=True), *(_inches(row.cells[k]) for row in rows))
        for k, heading in enumerate(headings)
    ]
    stub = max(_inches(row.label, row.is_variable) for row in [*rows, _Row(layout.stub, ())])
    stub *= 1.05  # On a screen, letters are rounded to whole pixels and so come out wider.
    n_left = len(series[0]) - 1
    left = 0.1 + stub + sum(widths[:n_left]) + _GAP
    width = left + _PLOT + sum(widths[n_left:]) + 0.1
    caption = _wrapped([layout.axis], width) + _wrapped(layout.cautions, width)
    top, bottom = 0.2 + _LINE * max(h.count("\n") + 1 for h in headings), 0.45 + 0.16 * len(caption)
    height = top + _LINE * len(rows) + bottom
    figure = canvas.blank_figure(width, height)
    axes = figure.add_axes(
        (left / width, bottom / height, _PLOT / width, _LINE * len(rows) / height)
    )
    estimable = [row.cells[n_left] != NOT_ESTIMABLE for row in rows if row.interval]
    limits = _limits(values[estimable], layout.is_ratio)
    _axis(axes, limits, layout.is_ratio, len(rows))
    axes.set_yticks(range(len(rows)), [row.label for row in rows], ha="left")
    axes.tick_params(axis="y", length=0, pad=72 * (left - 0.1))
    for tick, row in zip(axes.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row.is_variable else "normal")
    ends = np.cumsum(widths) + np.where(np.arange(len(widths)) < n_left, 0, _PLOT + _GAP)
    ends = (ends + 0.1 + stub - left) / _PLOT
    text: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "size": _SIZE}
    axes.text((0.1 - left) / _PLOT, -0.7, layout.stub, weight="bold", va="bottom", **text)
    for k, (end, heading) in enumerate(zip(ends, headings, strict=True)):
        axes.text(end, -0.7, heading, weight="bold", ha="right", va="bottom", **text)
        for y, row in enumerate(rows):
            if row.cells[k]:
                axes.text(end, y, row.cells[k], ha="right", va="center", **text)
    for y, row in enumerate(rows):
        if row.interval is not None and row.cells[n_left] != NOT_ESTIMABLE:
            _draw(axes, y, row, limits, is_reference=row.cells[n_left].endswith("(reference)"))
    axes.axvline(float(layout.is_ratio), color=GREY, linestyle=":", linewidth=1, zorder=1)
    figure.text(0.1 / width, (bottom - 0.35) / height, "\n".join(caption), size=_SIZE - 1, va="top")
    return figure


def _series(layout: TableLayout) -> list[list[Column]]:
    """For each estimate, its columns of text: its counts, or N if those are for several cuts."""
    counts = [column for column in layout.columns if column.role == "counts"]
    estimates = [column for column in layout.columns if column.role == "estimate"]
    count_columns = [[column for column in counts if column.span == e.span] for e in estimates]
    if len(set(map(len, count_columns))) > 1 or not count_columns[0]:
        totals = {tuple(column.totals) for column in counts}
        shared = [Column("N", n, "counts") for n in totals if n and len(totals) == 1]
        count_columns = [shared] * len(estimates)
    return [[*before, estimate] for before, estimate in zip(count_columns, estimates, strict=True)]


def _general(column: Column) -> str:
    """A general heading, for estimates that share a column but have different headings."""
    return "Estimate" if column.role == "estimate" else column.heading.partition(",")[0]


def _rows(layout: TableLayout, series: list[list[Column]], tests: list[Column]) -> Iterator[_Row]:
    blank = [""] * len(series[0])
    for k, line in enumerate(layout.lines):
        indent, is_variable = "" if line.level is None else "   ", line.level is None
        label = indent + plain_label(line.text, _LONGEST_LABEL)
        tested = [column.cells[k] for column in tests]
        present = [(s, group) for s, group in enumerate(series) if group[-1].cells[k]]
        alike = {tuple(column.cells[k] for column in group) for _, group in present}
        one_line = len(series) == 1 or (len(alike) == 1 and len(present) == len(series))
        if not (present and one_line):
            yield _Row(label, blank + tested, is_variable=is_variable)
        for s, group in present[: 1 if one_line else None]:
            estimate, cells = group[-1], [column.cells[k] for column in group]
            if one_line:
                yield _Row(label, cells + tested, estimate.intervals[k], is_variable=is_variable)
            else:
                name = f"{indent}   {plain_label(estimate.span, _LONGEST_LABEL)}"
                yield _Row(name, cells + [""] * len(tests), estimate.intervals[k], s)


def _draw(axes: Any, y: int, row: _Row, limits: Floats, is_reference: bool) -> None:
    assert row.interval is not None
    (estimate, lower, upper), colour = row.interval.with_limits, COLOURS[row.series % len(COLOURS)]
    axes.plot(np.clip([lower, upper], *limits), [y, y], color=colour, linewidth=1.6)
    if lower < limits[0]:
        axes.plot(limits[0], y, "<", color=colour, clip_on=False)
    if upper > limits[1]:
        axes.plot(limits[1], y, ">", color=colour, clip_on=False)
    if limits[0] < estimate < limits[1]:
        face = "white" if is_reference else colour
        marker = MARKERS[row.series % len(MARKERS)]
        axes.plot(estimate, y, marker, color=colour, markerfacecolor=face, markersize=5)


def _limits(values: Floats, is_ratio: bool) -> Floats:
    """The limits of the axis, with a margin for arrows where an interval is open."""
    with np.errstate(divide="ignore"):
        drawn = np.log(values) if is_ratio else values
    finite = np.append(drawn[np.isfinite(drawn)], 0.0)
    margin = (0.25 if np.isinf(drawn).any() else 0.08) * (np.ptp(finite) or 1.0)
    limits = np.array([finite.min() - margin, finite.max() + margin])
    return np.exp(np.clip(limits, -600, 600)) if is_ratio else limits


def _axis(axes: Any, limits: Floats, is_ratio: bool, n_rows: int) -> None:
    if is_ratio:
        axes.set_xscale("log")
        canvas.ratio_ticks(axes.xaxis, limits)
    axes.set(xlim=limits, ylim=(n_rows - 0.5, -0.5))
    axes.spines[["top", "left", "right"]].set_visible(False)
    axes.tick_params(labelsize=_SIZE)


def _wrapped(paragraphs: Sequence[str], inches: float) -> list[str]:
    texts = (plain_label(words, 10_000) for words in paragraphs)
    return [line for text in texts for line in textwrap.wrap(text, int(15.5 * (inches - 0.2)))]


def _inches(text: str, bold: bool = False) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_SIZE, weight="bold" if bold else "normal")
    lines = text.replace(" ", "i").split("\n")  # blanks at the ends would not be measured
    return max(text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines) / 72
