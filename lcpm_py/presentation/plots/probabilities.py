"""Plots of what a fit predicts: probabilities, their calibration, and clusters' intercepts."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.cautions import Cautioned
from lcpm_py.frames.values import is_factor
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.goodness_of_fit import grouped_counts
from lcpm_py.inference.prediction.predictions import predict_interval, random_effects
from lcpm_py.inference.prediction.row_checks import INVALID
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import BLUE, COLOURS, GREY, MARKERS, Figure, plain_label
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.labels import Labels

_MOST_LEVELS, _MOST_CUTS = 14, 13
_OUT_OF_RANGE = "At some of the values drawn the model gives invalid probabilities, outside [0, 1]."
_MOST_NAMED = 40  # The names of more clusters would not fit beside the axis.
_MOST_DRAWN = 1_000  # More lines than this merge into a band, and are slow to draw.


def probabilities_plot(
    fit: Fit, name: str | None, at: Mapping[str, Any], alpha: float, labels: Labels
) -> Cautioned[Figure]:
    """Each level's predicted probability along one variable, with the others held fixed."""
    frame, variables = fit.data.frame, fit.data.encoding.variables
    canvas.require_size(len(variables), np.inf, "variables")
    canvas.require_size(len(fit.levels), _MOST_LEVELS, "levels")
    name = name or next((v for v in variables if not is_discrete(fit, v)), variables[0])
    for given in (name, *at):
        require_variable(fit, given)
    discrete = is_discrete(fit, name)
    column = frame[name]
    grid = levels_of(column) if discrete else np.linspace(column.min(), column.max(), 100)
    others = {str(v): at.get(str(v), _typical(fit, str(v))) for v in frame if v != name}
    table, cautions = predict_interval(
        fit, pd.DataFrame({name: grid, **others}), "prob", alpha, None, "average"
    )
    # A caution would name the points of the grid as if they were rows of the data.
    cautions = tuple(
        replace(caution, problem=_OUT_OF_RANGE) if caution.subject == INVALID else caution
        for caution in cautions
    )
    figure, axes = canvas.new_figure(8, 4.6)
    handles = []
    for k, (_, part) in enumerate(table.groupby("level", sort=False)):
        colour = COLOURS[k % len(COLOURS)]
        estimate, lower, upper = part["estimate"], part["lower"], part["upper"]
        if discrete:
            x = np.arange(len(grid)) + 0.4 * ((k + 0.5) / len(fit.levels) - 0.5)
            axes.vlines(x, lower, upper, color=colour)
            handles += axes.plot(x, estimate, MARKERS[(k + k // 7) % 7], color=colour)
        else:
            axes.fill_between(grid, lower, upper, color=colour, alpha=0.15, linewidth=0)
            style = canvas.LINES[k % len(canvas.LINES)]
            handles += axes.plot(grid, estimate, style, color=colour, linewidth=2)
    if discrete:
        canvas.level_ticks(axes, [labels.level(name, level) for level in grid])
    entries = [plain_label(labels.level(fit.data.response.name, v), 32) for v in fit.levels]
    title = plain_label(labels.response(fit), 24)
    figure.legend(handles, entries, title=title, loc="outside right center")
    held = ", ".join(
        f"{labels.variable(v)} = {f'{x:.4g}' if isinstance(x, float) else labels.level(v, x)}"
        for v, x in others.items()
    )
    lines = [plain_label(f"At {held}", 90)] if held else []
    lines += [] if fit.conditional_on is None else ["Averaged over the clusters"]
    axes.set_title("\n".join(lines), fontsize="small")
    axes.set_xlabel(plain_label(labels.variable(name)))
    axes.set_ylabel(f"Probability, with {confidence(alpha)} interval")
    axes.set_ylim(min(table["estimate"].min(), 0) - 0.02, max(table["estimate"].max(), 1) + 0.02)
    return Cautioned(figure, cautions)


def _typical(fit: Fit, name: str) -> Any:
    """The most frequent level, or the weighted mean."""
    column, weights = fit.data.frame[name], fit.data.frame_weights
    if not is_discrete(fit, name):
        return float(np.average(column, weights=weights))
    if is_factor(column) or name in fit.data.encoding.factors or column.hasnans:
        codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
        return levels[np.bincount(codes, weights).argmax()]
    high = column.max()  # Two numbers need no count of the distinct values, which is slow.
    return high if weights @ (column == high) > weights.sum() / 2 else column.min()


def calibration_plot(fit: Fit, alpha: float, labels: Labels) -> Figure:
    """Observed against fitted risks, in tenths of the people."""
    counts = np.array(grouped_counts(fit)[:2])
    canvas.require_size(counts.shape[2] - 1, _MOST_CUTS, "cuts")
    sizes = counts[0].sum(axis=1)
    observed, fitted = fit.event_levels.summed(counts).swapaxes(1, 2) / sizes
    # Wilson's limits take the people as independent, so clusters and surveys go without them.
    with_limits = fit.cov_spec.sampling is None
    critical = critical_value(alpha, None)
    figure, axes = canvas.new_figure(5.6, 5.2)
    for x, y, colour, marker in zip(fitted, observed.clip(0, 1), cycle(COLOURS), cycle(MARKERS)):
        axes.plot(x, y, marker, color=colour)
        if with_limits:
            axes.vlines(x, *wilson.limits(y, sizes, critical), color=colour, linewidth=1)
    top = max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot([0, top], [0, top], color=GREY, linestyle=":")
    interval = f", with {confidence(alpha)} interval" if with_limits else ""
    axes.set(xlabel="Mean fitted probability in each group", ylabel=f"Observed share{interval}")
    axes.set_title(plain_label(f"Probability of {labels.event(fit)}", 70), fontsize="medium")
    if len(fitted) > 1:
        axes.legend(axes.lines[:-1], list(map(plain_label, labels.cuts(fit))), frameon=False)
    return figure


def random_effects_plot(fit: Fit, alpha: float, labels: Labels) -> Figure:
    """The clusters' intercepts in order, which is known as a caterpillar plot."""
    groups = fit.require_random_intercept("A plot of random effects").groups
    table = random_effects(fit, alpha).sort_values("estimate", kind="stable")
    count, name = len(table), plain_label(":".join(map(labels.variable, groups.columns)))
    ranks = np.linspace(1, count, min(count, _MOST_DRAWN)).round().astype(int)
    table, named = table.iloc[ranks - 1], count <= _MOST_NAMED
    figure, axes = canvas.new_figure(7, 1.8 + 0.2 * min(count, _MOST_NAMED) if named else 5)
    axes.axvline(0, color=GREY, linestyle=":")
    style = {"linewidth": 1.2} if named else {"linewidth": 0.6, "alpha": 0.35}
    axes.hlines(ranks, table["lower"], table["upper"], color=BLUE, **style)
    axes.plot(table["estimate"], ranks, "o", color=BLUE, markersize=4 if named else 1.5)
    if named:
        names = [
            ":".join(map(labels.level, groups.columns, values))
            for values in table.index.to_frame().itertuples(index=False)
        ]
        axes.set_yticks(ranks, [plain_label(words, 32) for words in names])
    drawn = f" ({len(ranks):,} of {count:,} drawn)" if len(ranks) < count else ""
    axes.set_ylabel(name if named else f"{name}, in order{drawn}")
    axes.set_xlabel(
        f"Intercept on the {fit.settings.link.name} scale, with {confidence(alpha)} interval"
    )
    raises = fit.event_levels.beyond or fit.data.linear.model_terms.sign > 0
    title = f"To the right, {labels.event(fit)} is {'more' if raises else 'less'} likely"
    axes.set_title(plain_label(title, 90), fontsize="small")
    return figure
