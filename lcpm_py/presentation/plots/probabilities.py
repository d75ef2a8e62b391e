"""Predicted probabilities along one variable."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcpm_py.cautions import Cautioned
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.predictions import predict_interval
from lcpm_py.inference.prediction.row_checks import INVALID
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.presentation import clusters
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import (
    COLOURS,
    LINES,
    MARKERS,
    level_ticks,
    new_figure,
    plain_label,
    require_size,
)
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS = 14
_BEYOND_THE_DATA = (
    "At some of the values drawn the model gives invalid probabilities, outside [0, 1]."
)


def probabilities_plot(
    fit: Fit, name: str | None, at: Mapping[str, Any], alpha: float, labels: Labels
) -> Cautioned["Figure"]:
    frame, variables = fit.data.frame, fit.data.encoding.variables
    require_size(len(variables), np.inf, "variables")
    require_size(len(fit.levels), _MOST_LEVELS, "levels")
    name = name or next((v for v in variables if not is_discrete(fit, v)), variables[0])
    for given in (name, *at):
        require_variable(fit, given)
    discrete = is_discrete(fit, name)
    grid = (
        levels_of(frame[name])
        if discrete
        else np.linspace(frame[name].min(), frame[name].max(), 100)
    )
    others = {str(v): at.get(str(v), _typical(fit, str(v))) for v in frame if v != name}
    table, cautions = predict_interval(
        fit, pd.DataFrame({name: grid, **others}), "prob", alpha, None, "average"
    )
    # A caution would name the points of the grid as if they were rows of the data.
    cautions = tuple(
        replace(caution, problem=_BEYOND_THE_DATA) if caution.subject == INVALID else caution
        for caution in cautions
    )
    figure, axes = new_figure(8, 4.6)
    handles = []
    for k, (_, part) in enumerate(table.groupby("level", sort=False)):
        colour = COLOURS[k % len(COLOURS)]
        if discrete:
            x = np.arange(len(grid)) + 0.4 * ((k + 0.5) / len(fit.levels) - 0.5)
            axes.vlines(x, part["lower"], part["upper"], color=colour)
            handles += axes.plot(x, part["estimate"], MARKERS[(k + k // 7) % 7], color=colour)
        else:
            axes.fill_between(
                grid, part["lower"], part["upper"], color=colour, alpha=0.15, linewidth=0
            )
            handles += axes.plot(
                grid, part["estimate"], LINES[k % len(LINES)], color=colour, linewidth=2
            )
    if discrete:
        level_ticks(axes, [labels.level(name, level) for level in grid])
    entries = [plain_label(labels.level(fit.data.response.name, v), 32) for v in fit.levels]
    title = plain_label(labels.response(fit), 24)
    figure.legend(handles, entries, title=title, loc="outside right center")
    held = ", ".join(
        f"{labels.variable(v)} = {f'{x:.4g}' if isinstance(x, float) else labels.level(v, x)}"
        for v, x in others.items()
    )
    lines = [plain_label(f"At {held}", 90)] if held else []
    lines += clusters.averaged_caption(fit)
    axes.set_title("\n".join(lines), fontsize="small")
    axes.set(
        xlabel=plain_label(labels.variable(name)),
        ylabel=f"Probability, with {confidence(alpha)} interval",
    )
    axes.set_ylim(min(table["estimate"].min(), 0) - 0.02, max(table["estimate"].max(), 1) + 0.02)
    return Cautioned(figure, cautions)


def _typical(fit: Fit, name: str) -> Any:
    """The most frequent level, or the weighted mean."""
    column, weights = fit.data.frame[name], fit.data.frame_weights
    if is_factor(column) or is_discrete(fit, name):
        codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
        return levels[np.bincount(codes, weights).argmax()]
    return float(np.average(column, weights=weights))
