"""How much a ratio depends on the estimator, and on single rows."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcpm_py.design.values import label
from lcpm_py.errors import InputError
from lcpm_py.inference.diagnostics.deletions import coefficient_names, deletions
from lcpm_py.inference.diagnostics.estimators import compare_estimators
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
from lcpm_py.presentation.plots.forest import forest, interval_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 3_000
_NAMED_ROWS = 3


def estimators_plot(fit: Fit, exposure: str | None, alpha: float) -> "Figure":
    variables = fit.data.encoding.variables
    require_size(len(variables), np.inf, "variables")
    exposure = exposure or variables[0]
    table = compare_estimators(fit, exposure, None, alpha)
    varying = [name for name in ("value", "event") if table[name].nunique() > 1]
    lines = []
    for keys, part in table.groupby(varying, sort=False) if varying else [((), table)]:
        heading = pd.DataFrame(index=[", ".join(map(label, keys))] if keys else [])
        lines += [heading, part]
    title = f"Risk ratio for {plain_label(exposure)}"
    if "value" not in varying:
        title += f" = {plain_label(label(table['value'].iloc[0]))}"
    reference = plain_label(label(table["reference"].iloc[0]))
    title += f" against {reference}, with {confidence(alpha)} interval"
    drawn = pd.concat(lines)[["ratio", "lower", "upper"]]
    words = [
        interval_words(row) if name in table.index else ""
        for name, row in zip(drawn.index, drawn.to_numpy(), strict=True)
    ]
    figure = forest(drawn, title, words)
    figure.set_figheight(figure.get_figheight() + 0.7)
    figure.supxlabel(textwrap.fill(table.attrs["note"], 115), fontsize="small", color=GREY)
    return figure


def deletions_plot(fit: Fit, name: str | None) -> "Figure":
    names = coefficient_names(fit)
    require_size(len(names), np.inf, "slopes")
    name = name or names[0]
    if name not in names:
        raise InputError.about("name", name, f"is not a slope. Use one of {listing(names, 30)}.")
    table, estimate = deletions(fit, None, None), fit.params[name]
    values, exact = table[name].to_numpy(), table.index.isin(table.attrs["exact"])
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
    axes.set(xlabel="Row left out, by position", ylabel=f"Coefficient of {plain_label(name)}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
