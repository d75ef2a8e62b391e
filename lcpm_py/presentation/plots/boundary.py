"""Observed and fitted risks along one variable, beneath the ceiling that holds a boundary fit."""

from textwrap import fill
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import NO_ROWS, Floats, Ints
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.response import Outcome
from lcpm_py.diagnostics.splits import checked_cuts
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import is_discrete, require_variable
from lcpm_py.inference.variance.sandwich import variance_of_total
from lcpm_py.maximum.fitted_values import predictors
from lcpm_py.messages import row_list
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import COLOURS, GREY, MARKERS, Figure, plain_label
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.labels import Labels

_MOST_LEVELS, _MOST_VALUES, _GROUPS = 40, 15, 10
_MOST_DOTS = 1_500
_ROWS_TO_RANK = 20_000  # enough to tell which variable explains the most
_CELLS_AT_A_TIME = 10_000_000
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def boundary_plot(fit: Fit, name: str | None, alpha: float, labels: Labels) -> Figure:
    data = fit.data
    if data.response.outcome is Outcome.NOMINAL:
        raise NotAvailableError("A multinomial model has no boundary. Plot its probabilities.")
    cuts = checked_cuts(data.sample)
    fitted = _fitted_risks(fit, cuts)
    if name is not None:
        require_variable(fit, name)
    name = name or _most_explanatory(fit, cuts)
    group, position, levels = _grouped(fit, name, slice(None))
    canvas.require_size(len(levels or [name]), _MOST_LEVELS, "levels")
    sizes = np.bincount(group, data.frame_weights)

    def means(values: Floats) -> Floats:
        return np.bincount(group, data.frame_weights * values) / sizes

    figure, axes = canvas.new_figure(7.5, 5.4)
    x, dots = means(position), slice(None, None, len(group) // _MOST_DOTS + 1)
    # Beside a factor's levels the cuts are set a little apart, so that their limits can be read.
    shifts = np.linspace(-0.12, 0.12, len(cuts) + 2)[1:-1] * (levels is not None)
    events = _events(fit, labels)
    for k, (cut, risks, shift) in enumerate(zip(cuts, fitted, shifts, strict=True)):
        shares, limits = _observed(fit, group, cut, alpha)
        colour = {"color": COLOURS[k]}
        axes.plot(position[dots] + shift, risks[dots], ".", **colour, alpha=0.3, mew=0, ms=5)
        axes.plot(x + shift, means(risks), **colour)
        axes.vlines(x + shift, *limits, **colour, linewidth=1)
        axes.plot(x + shift, shares, MARKERS[k], **colour, mfc="white", label=fill(events[cut], 24))
    by_cut = axes.legend(title=plain_label(labels.response(fit), 30), fontsize="small", **_BESIDE)
    by_cut.set_visible(len(cuts) > 1)
    ceiling = axes.axhline(1, color="black", linestyle="--", linewidth=1)
    observed = f"Observed share, with {confidence(alpha)} limits"
    key = {
        observed: axes.plot([], [], "o", color=GREY, mfc="white")[0],
        "Mean fitted risk": axes.plot([], [], color=GREY)[0],
        "Fitted risks of single rows": axes.plot([], [], ".", color=GREY, alpha=0.5)[0],
        "Ceiling at 1": ceiling,
    }
    holding, at_cut, risks = _holding_rows(fit)
    if len(holding):
        stars = np.unique([position[holding] + np.interp(at_cut, cuts, shifts), risks], axis=1)
        [star] = axes.plot(*stars, "*", color="black", ms=12, mec="white", mew=0.5)
        key["Rows that hold the fit"] = star
    figure.legend(key.values(), key, fontsize="small", **canvas.LEGEND_BELOW)
    if levels is not None:
        ticks = ["missing" if pd.isna(level) else labels.level(name, level) for level in levels]
        canvas.level_ticks(axes, ticks)
    measure = f"Probability of {events[0]}" if len(fit.levels) == 2 else "Cumulative probability"
    axes.set(xlabel=plain_label(labels.variable(name or "")), ylabel=measure)
    axes.set_ylim(bottom=-0.02)
    axes.set_title(plain_label(_title(fit, np.unique(holding)), 80), fontsize="medium")
    return figure


def _events(fit: Fit, labels: Labels) -> list[str]:
    """The levels up to each cut, in words."""
    up_to = SimpleNamespace(data=fit.data, event_levels=EventLevels(fit.data.response))
    words = [labels.event(up_to)] if len(fit.levels) == 2 else labels.cuts(up_to)
    return [plain_label(event, 60) for event in words]


def _title(fit: Fit, holding: Ints) -> str:
    if len(holding):
        return f"The fit is held by {row_list(fit.data.labels[holding], 4)}"
    if not fit.settings.estimator.constrained:
        return f"Nothing keeps the risks of {fit.settings.estimator.title} below 1"
    return "No row of the data holds the fit"


def _fitted_risks(fit: Fit, cuts: list[int]) -> Floats:
    """The cumulative probabilities at some cuts; shape (cuts, rows)."""
    blocks = fit.data.frame_covariates.in_blocks(_CELLS_AT_A_TIME // len(fit.levels) + 1)
    return fit.settings.link.cdf(np.hstack([predictors(fit.maximum, b)[cuts] for _, b in blocks]))


def _holding_rows(fit: Fit) -> tuple[Ints, Ints, Floats]:
    """Each row with a binding constraint, its cut, and the cumulative probability there."""
    maximum, parts = fit.maximum, [(NO_ROWS, NO_ROWS, np.empty(0))]
    for block, place, _ in maximum.space.locate(binding := maximum.active[fit.boundary._binds]):
        rows = np.flatnonzero(fit.constraint_labels.row_mask(maximum.space, binding[place]))
        if len(rows):
            eta = predictors(maximum, fit.data.frame_covariates.take(rows))[block.cut]
            parts.append((rows, np.full(len(rows), block.cut), fit.settings.link.cdf(eta)))
    rows, cuts, risks = map(np.concatenate, zip(*parts, strict=True))
    return rows, cuts, risks


def _grouped(
    fit: Fit, name: str | None, rows: Ints | slice
) -> tuple[Ints, Floats, list[Any] | None]:
    """Each row's group (a level, value or tenth) and place on the axis, and a factor's levels."""
    column = (
        fit.data.frame[name].iloc[rows] if name else pd.Series("everyone", fit.data.frame.index)
    )
    if name is None or is_discrete(fit, name) or column.dtype.kind not in "iuf":
        group, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
        return group, group.astype(float), levels.tolist()
    values = column.to_numpy(dtype=float)
    edges = np.unique(values)
    if len(edges) > _MOST_VALUES:
        edges = np.nanquantile(values, np.arange(1, _GROUPS) / _GROUPS)
    # Missing values, which a term may have filled in, form a group that has no place on the axis.
    group = np.where(np.isnan(values), len(edges) + 1, np.searchsorted(edges, values))
    return pd.factorize(group, sort=True)[0], values, None


def _most_explanatory(fit: Fit, cuts: list[int]) -> str | None:
    """The variable that explains the most of the outcomes' variance, of those that can be drawn."""
    sample = fit.data.sample
    rows = slice(None, None, len(sample) // _ROWS_TO_RANK + 1)
    weights, events = sample.weight[rows], sample.level[rows] <= np.array(cuts)[:, None]
    deviations = events - np.average(events, 1, weights)[:, None]
    # Each group would explain about this much by chance alone.
    by_chance = np.average(deviations**2, 1, weights).sum() * fit.cov_spec.person

    def explained(name: str) -> tuple[bool, float]:
        group, _, levels = _grouped(fit, name, fit.data.frame_rows[rows])
        totals = np.array([np.bincount(group, weights * cut) for cut in deviations])
        between = (totals**2 / np.bincount(group, weights)).sum()
        return len(levels or ()) <= _MOST_LEVELS, between - by_chance * group.max()

    return max(fit.data.encoding.variables, key=explained, default=None)


def _observed(fit: Fit, group: Ints, cut: int, alpha: float) -> tuple[Floats, Floats]:
    """Each group's share up to the cut, with Wilson's limits for its effective size."""
    sample, spec, group = fit.data.sample, fit.cov_spec, group[fit.data.frame_rows]
    sizes, event = np.bincount(group, sample.weight), sample.level <= cut
    shares = (np.bincount(group, sample.weight * event) / sizes).clip(0, 1)
    if spec.sampling is not None:
        scores = (event - shares[group]) / sizes[group] * (group == np.arange(len(sizes))[:, None])
        variances = variance_of_total(scores, sample, spec.sampling).diagonal()
        # A design gives a share of 0 or 1, or that of a single cluster, no variance.
        variances = np.where(variances > 1e-20, variances, np.nan)
        sizes = shares * (1 - shares) / variances
    return shares, wilson.limits(shares, sizes, critical_value(alpha, spec.df))
