"""How much a ratio depends on the estimator, and on single rows."""

from typing import TYPE_CHECKING

import numpy as np

from lcpm_py.cautions import Cautioned
from lcpm_py.diagnostics.deletions import coefficient_names, slopes_without_rows
from lcpm_py.diagnostics.estimators import NOTE, compare_estimators
from lcpm_py.errors import InputError
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import listing, row_list
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    new_figure,
    plain_label,
    require_size,
)
from lcpm_py.presentation.tables.forest import forest
from lcpm_py.presentation.tables.formats import with_interval
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 3_000
_NAMED_ROWS = 3


def estimators_plot(
    fit: Fit, exposure: str | None, alpha: float, labels: Labels
) -> Cautioned["Figure"]:
    variables = fit.data.encoding.variables
    require_size(len(variables), np.inf, "variables")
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
    layout = TableLayout("", labels.variable(exposure), lines, [column], [], caption, True)
    return Cautioned(forest(layout), cautions)


def deletions_plot(fit: Fit, name: str | None, labels: Labels) -> "Figure":
    names = coefficient_names(fit)
    require_size(len(names), np.inf, "slopes")
    name = name or names[0]
    if name not in names:
        raise InputError.about("name", name, f"is not a slope. Use one of {listing(names, 30)}.")
    table, exact = slopes_without_rows(fit, None, None)
    values, estimate = table[name].to_numpy(), fit.params[name]
    figure, axes = new_figure(7, 4.4)
    axes.axhline(estimate, color=GREY, linestyle=":", label="With all rows")
    stepped = np.flatnonzero(~exact)
    stepped = stepped[:: max(len(stepped) // _MOST_POINTS, 1)]
    axes.plot(stepped, values[stepped], "o", color=BLUE, markersize=2, label="One Newton step")
    axes.plot(
        np.flatnonzero(exact), values[exact], "D", color=ORANGE, markersize=4, label="Refitted"
    )
    changes = np.where(np.isfinite(values), np.abs(values - estimate), 0.0)
    for row in changes.argsort()[-_NAMED_ROWS:]:
        axes.annotate(
            plain_label(table.index[row], 16),
            (row, values[row]),
            (5, 2),
            textcoords="offset points",
        )
    if len(lost := table.index[~np.isfinite(values)]):
        axes.set_title(
            plain_label(f"No finite estimate without {row_list(lost, 4)}", 70), fontsize="medium"
        )
    words = plain_label(labels.parameters(fit).get(name, name))
    axes.set(xlabel="Row left out, by position", ylabel=f"Coefficient of {words}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
