"""Plots of how much a ratio depends on the estimator, on single rows and on the cut."""

import numpy as np

from lcpm_py.cautions import Cautioned
from lcpm_py.diagnostics.deletions import coefficient_names, slopes_without_rows
from lcpm_py.diagnostics.estimators import NOTE, compare_estimators
from lcpm_py.errors import InputError
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.proportionality.testing import cut_slopes
from lcpm_py.messages import listing, row_list
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import BLUE, GREY, ORANGE, Figure, plain_label
from lcpm_py.presentation.tables.forest import forest
from lcpm_py.presentation.tables.formats import confidence, with_interval
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout

_MOST_POINTS = 3_000
_NAMED_ROWS = 3
_MOST_PANELS = _MOST_CUTS = 30
_INCHES_A_LETTER, _BETWEEN = 0.08, 0.7


def estimators_plot(
    fit: Fit, exposure: str | None, alpha: float, labels: Labels
) -> Cautioned[Figure]:
    """A forest plot of the exposure's risk ratios by each estimator."""
    variables = fit.data.encoding.variables
    canvas.require_size(len(variables), np.inf, "variables")
    exposure = exposure or variables[0]
    table, cautions = compare_estimators(fit, exposure, None, alpha)
    events = dict(zip(fit.data.response.cuts, labels.cuts(fit), strict=True))
    lines: list[Line] = []
    cells: list[str] = []
    intervals: list[Intervals] = []
    for (value, reference, cut), part in table.groupby(["value", "reference", "cut"], sort=False):
        heading = f"{labels.level(exposure, value)} against {labels.level(exposure, reference)}"
        heading += f": {events[cut]}" if len(events) > 1 else ""
        ratios = list(map(Intervals, *part[["ratio", "lower", "upper"]].to_numpy(dtype=float).T))
        lines += [Line(heading), *(Line(heading, name) for name in part.index)]
        cells += ["", *map(with_interval, ratios)]
        intervals += [Intervals(), *ratios]
    column = Column(f"RR ({confidence(alpha)} CI)", cells, "estimate", intervals=intervals)
    caption = f"Risk ratios for {labels.event(fit)}. {NOTE}"
    layout = TableLayout("", labels.variable(exposure), lines, [column], axis=caption)
    return Cautioned(forest(layout), cautions)


def deletions_plot(fit: Fit, name: str | None, labels: Labels) -> Figure:
    """One slope as it would be without each row."""
    names = coefficient_names(fit)
    canvas.require_size(len(names), np.inf, "slopes")
    name = name or names[0]
    if name not in names:
        raise InputError.about("name", name, f"is not a slope. Use one of {listing(names, 30)}.")
    table, exact = slopes_without_rows(fit, None, None)
    values, estimate = table[name].to_numpy(), fit.params[name]
    figure, axes = canvas.new_figure(7, 4.4)
    axes.axhline(estimate, color=GREY, linestyle=":", label="With all rows")
    stepped, refitted = np.flatnonzero(~exact), np.flatnonzero(exact)
    stepped = stepped[:: max(len(stepped) // _MOST_POINTS, 1)]
    axes.plot(stepped, values[stepped], "o", color=BLUE, markersize=2, label="One Newton step")
    axes.plot(refitted, values[refitted], "D", color=ORANGE, markersize=4, label="Refitted")
    changes = np.where(np.isfinite(values), np.abs(values - estimate), 0.0)
    for row in changes.argsort()[-_NAMED_ROWS:]:
        row_name = plain_label(table.index[row], 16)
        axes.annotate(row_name, (row, values[row]), (5, 2), textcoords="offset points")
    if len(essential := table.index[~np.isfinite(values)]):
        title = f"No finite estimate without {row_list(essential, 4)}"
        axes.set_title(plain_label(title, 70), fontsize="medium")
    words = plain_label(labels.parameters(fit).get(name, name))
    axes.set(xlabel="Row left out, by position", ylabel=f"Coefficient of {words}")
    figure.legend(**canvas.LEGEND_BELOW)
    return figure


def cuts_plot(fit: Fit, alpha: float, labels: Labels) -> Cautioned[Figure]:
    """The slopes of a separate binary fit at each cut, beside the common slope."""
    table, cautions = cut_slopes(fit, alpha)
    words = labels.parameters(fit)
    events = dict(zip(fit.data.response.cuts, labels.cuts(fit), strict=True))
    panels = list(table.groupby("column", sort=False))
    canvas.require_size(len(panels), _MOST_PANELS, "slopes")
    n_cuts, (down, across) = table["cut"].nunique(), canvas.panel_grid(len(panels))
    canvas.require_size(n_cuts, _MOST_CUTS, "cuts")
    ticks = [plain_label(events[cut], 30) for cut in panels[0][1]["cut"]]
    # The margins are set by hand, in inches, since an automatic layout of many panels is slow.
    left, width = 0.3 + _INCHES_A_LETTER * max(map(len, ticks)), max(6.5, 2 + 2.6 * across)
    panel = 0.3 * n_cuts + 0.1
    height = 0.55 + down * (panel + _BETWEEN)
    figure, grid = canvas.new_figure(width, height, down, across, layout="none", squeeze=False)
    figure.subplots_adjust(
        left / width, 0.9 / height, 1 - 0.2 / width, 1 - 0.35 / height, 0.12, _BETWEEN / panel
    )
    for axes, (name, part) in zip(grid.flat, panels, strict=False):
        axes.hlines(range(n_cuts), part["lower"], part["upper"], color=BLUE, linewidth=3)
        axes.hlines(range(n_cuts), part["wald_lower"], part["wald_upper"], color=BLUE, linewidth=1)
        axes.plot(part["estimate"], range(n_cuts), "o", color=BLUE)
        axes.axvline(part["common"].iloc[0], color=ORANGE, linestyle="--")
        axes.set_title(plain_label(words.get(name, name), 34), fontsize="medium")
        axes.set_yticks([])
        axes.set_ylim(n_cuts - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_yticks(range(n_cuts), ticks)
    figure.supxlabel(
        f"Slope of a separate binary fit at each cut. Thin: its {confidence(alpha)} interval.\n"
        "Thick: the same given the other cuts' slopes. Dashed: the common slope.",
        y=0.1 / height,
        fontsize="medium",
    )
    return Cautioned(figure, cautions)
