"""Forest plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.inference.coefficients.intervals import coefficient_table
from lcpm_py.inference.coefficients.ratios import ratio_of, ratios
from lcpm_py.inference.diagnostics.deletions import coefficient_names
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.document import confidence, number
from lcpm_py.presentation.plots.canvas import (
    BLUE,
    GREY,
    drawing,
    new_figure,
    plain_label,
    require_size,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 120


def forest_plot(fit: Fit, alpha: float, method: str) -> "Figure":
    ratio = ratio_of(fit)
    if ratio is None:
        table, title = coefficient_table(fit, coefficient_names(fit), alpha, method), "Coefficient"
    else:
        table = ratios(fit, alpha, method)
        title = f"{ratio.measure.capitalize()} for {plain_label(ratio.event)}"
    return forest(table, f"{title}, with {confidence(alpha)} interval")


@drawing()
def forest(table: pd.DataFrame, title: str, words: Sequence[str] | None = None) -> "Figure":
    """A line for each row of `table`, which has `lower`, `upper`, and `ratio` or `estimate`.

    `words` stand to the right of the lines; by default they are the numbers.
    """
    require_size(len(table), _MOST_LINES, "slopes")
    is_ratio = "ratio" in table
    values = table[["ratio" if is_ratio else "estimate", "lower", "upper"]].to_numpy(dtype=float)
    if words is None:
        words = [interval_words(row) for row in values]
    figure, axes = new_figure(8, 1.2 + 0.36 * len(table))
    limits = _limits(values, is_ratio)
    for row, (estimate, lower, upper) in enumerate(values):
        axes.plot(np.clip([lower, upper], *limits), [row, row], color=BLUE, linewidth=2)
        for end, limit, arrow in (
            (lower < limits[0], limits[0], "<"),
            (upper > limits[1], limits[1], ">"),
        ):
            if end:
                axes.plot(limit, row, arrow, color=BLUE, clip_on=False)
        if limits[0] < estimate < limits[1]:
            axes.plot(estimate, row, "s", color=BLUE)
        axes.text(1.03, row, words[row], transform=axes.get_yaxis_transform(), va="center")
    axes.axvline(float(is_ratio), color=GREY, linestyle=":")
    if is_ratio:
        _log_axis(axes, limits)
    axes.set(xlim=limits, ylim=(len(table) - 0.4, -0.6), xlabel=title)
    axes.set_yticks(range(len(table)), [plain_label(name) for name in table.index])
    return figure


def interval_words(numbers: Floats) -> str:
    return "{} ({} to {})".format(*(number(value, 3) for value in numbers))


def _limits(values: Floats, is_ratio: bool) -> Floats:
    """Of the axis, with room for arrows where an interval is open."""
    with np.errstate(divide="ignore"):
        drawn = np.log(values) if is_ratio else values
    finite = np.append(drawn[np.isfinite(drawn)], 0.0)
    margin = (0.25 if np.isinf(drawn).any() else 0.08) * (np.ptp(finite) or 1.0)
    limits = np.array([finite.min() - margin, finite.max() + margin])
    return np.exp(np.clip(limits, -600, 600)) if is_ratio else limits


def _log_axis(axes: Any, limits: np.ndarray) -> None:
    from matplotlib import ticker

    axes.set_xscale("log")
    decades = np.ptp(np.log10(limits))
    if decades < 0.7:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
        )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
