"""The plots of an exposure's effect: its ratios, the levels by arm, balance and overlap."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.arguments.choices import EffectPlotKind
from lcpm_py.effects.balance import IMBALANCE
from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.messages import spell_call
from lcpm_py.presentation.effects.table import outcomes_of, table_of_effects
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import BLUE, COLOURS, GREY, ORANGE, Figure, plain_label
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.formats import fixed
from lcpm_py.presentation.tables.labels import Labels

_MOST_LEVELS, _MOST_COVARIATES = 12, 100  # More cannot be told apart, or do not fit on a page.
_MOST_ADDED, _MOST_PANELS, _BINS = 8, 8, 40
_LEAST_LABELLED = 4  # A bar narrower than this percentage cannot hold its number.


def effect_plot(comparison: ArmComparison, kind: str, alpha: float, labels: Labels) -> Figure:
    require_choice("kind", kind, get_args(EffectPlotKind))
    words = EffectWords(comparison, labels)
    if kind == "ratios":
        outcomes = outcomes_of([(None, words)], TableOptions(alpha, crude=False))
        return table_of_effects(outcomes).plot()
    with canvas.drawing():
        if kind == "levels":
            return _levels(words, alpha)
        return _balance(words) if kind == "balance" else _propensities(words)


def _levels(words: EffectWords, alpha: float) -> Figure:
    """A stacked bar for each arm, with the outcome's lowest level on the left."""
    comparison, response = words.comparison, words.comparison.response
    canvas.require_size(len(response.levels), _MOST_LEVELS, "levels")
    shares, names = comparison.intervals(alpha).risks.estimate, words.events
    if comparison.ordered:
        cumulative = 1 - shares if comparison.event_levels.beyond else shares
        shares = np.diff(cumulative, prepend=0, append=1)
        order, levels = response.ascending, words.labels.response_levels(comparison.first)
        shares, names = shares[:, order], [levels[k] for k in order]
    if not (shares > -1e-9).all():
        raise NotAvailableError(
            "Some of the fit's standardised probabilities are negative or undetermined, so they "
            f"cannot be stacked. Plot the ratios, or use {spell_call('exposure_effect')}."
        )
    figure, axes = canvas.new_figure(7.5, 1.6 + 0.55 * len(shares) + 0.25 * (len(names) // 3))
    colours = canvas.pyplot().get_cmap("cividis")(np.linspace(0, 1, len(names)))
    percent, places = 100 * shares, range(len(shares))
    ends = percent.cumsum(axis=1)
    for k, (name, colour) in enumerate(zip(names, colours, strict=True)):
        left = ends[:, k] - percent[:, k]
        bars = axes.barh(places, percent[:, k], 0.6, left, color=colour, edgecolor="white")
        bars.set_label(plain_label(name, 30))
        numbers = [fixed(p, 0) if p >= _LEAST_LABELLED else "" for p in percent[:, k]]
        ink = "white" if colour[:3].mean() < 0.5 else "black"
        axes.bar_label(bars, numbers, label_type="center", color=ink)
    for arm in places[:-1]:
        axes.plot([ends[arm, :-1], ends[arm + 1, :-1]], [arm + 0.3, arm + 0.7], ":", color=GREY)
    axes.set_yticks(places, [plain_label(arm, 30) for arm in words.arms])
    axes.set_ylabel(plain_label(words.exposure, 24))
    axes.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    axes.set_xlabel("Adjusted percentage" if words.adjusted else "Percentage")
    _legend_above(figure, axes.containers, plain_label(words.labels.response(comparison), 70))
    return figure


def _balance(words: EffectWords) -> Figure:
    """The size of each standardised difference; with several arms, the largest of them."""
    balance = words.comparison.balance
    if balance.empty:
        raise NotAvailableError("There is no covariate whose balance could be shown.")
    sizes = balance.abs().groupby(level="covariate", sort=False).max().sort_values("before")
    names, added = words.columns, words.comparison.weights[0].added_balance
    if added is not None:
        # A flexible model may add hundreds of columns, so only the worst of them are shown.
        worst = sizes.loc[added.index.unique("covariate")].max(axis=1).sort_values().index
        sizes = sizes.drop(worst[:-_MOST_ADDED])
    canvas.require_size(len(sizes), _MOST_COVARIATES, "covariates")
    figure, axes = canvas.new_figure(7 if added is None else 9, 1.4 + 0.26 * len(sizes))
    places = range(len(sizes))
    before = "Before weighting" if words.confounders else "Observed"
    axes.plot(sizes["before"], places, "o", color=ORANGE, mfc="white", label=before, clip_on=False)
    if words.confounders:
        axes.plot(sizes["after"], places, "s", color=BLUE, label="After weighting", clip_on=False)
    axes.axvline(IMBALANCE, color=GREY, linestyle=":")
    axes.set_yticks(places, [plain_label(names[name], 60) for name in sizes.index])
    axes.set(xlim=(0, None), ylim=(-0.7, len(sizes) - 0.3))
    axes.grid(axis="y", color="0.92")
    size = "Largest absolute" if len(words.arms) > 2 else "Absolute"
    axes.set_xlabel(plain_label(f"{size} standardised difference, by {words.exposure}", 80))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _propensities(words: EffectWords) -> Figure:
    """Histograms of the propensity scores by arm. With two arms, one arm's score is enough."""
    comparison = words.comparison
    comparison.require_doubly_robust("Propensities are plotted")
    if not words.confounders:
        raise NotAvailableError(
            "Everyone has the same propensity, since the exposure is randomised or its model has "
            "no covariate. Plot the balance instead."
        )
    shown = range(len(words.arms)) if words.arms[2:] else [1]
    canvas.require_size(len(shown), _MOST_PANELS, "arms")
    propensities = np.hstack([one.propensities for one in comparison.estimates])
    arm_of = np.concatenate([one.arms.of_row for one in comparison.observed])
    weights = np.concatenate([one.data.frame_weights for one in comparison.observed])
    figure, panels = canvas.new_figure(7, 1.4 + 2 * len(shown), len(shown), 1, squeeze=False)
    for axes, target in zip(panels.ravel(), shown, strict=True):
        edges = np.linspace(0, min(np.ceil(10 * propensities[target].max()) / 10, 1), _BINS + 1)
        for arm, name in enumerate(words.named_arms):
            in_arm = arm_of == arm
            counts, _ = np.histogram(propensities[target, in_arm], edges, weights=weights[in_arm])
            percent, colour = 100 * counts / counts.sum(), COLOURS[arm % len(COLOURS)]
            if len(shown) == 1:  # More fills than two would hide each other.
                axes.stairs(percent, edges, color=colour, fill=True, alpha=0.2, linewidth=0)
            style, name = canvas.LINES[arm % len(canvas.LINES)], plain_label(name, 30)
            axes.stairs(percent, edges, color=colour, linestyle=style, linewidth=1.5, label=name)
        axes.set(xlim=edges[[0, -1]], ylabel="Percentage of the arm")
        event = f"{words.exposure} = {words.arms[target]}"
        axes.set_xlabel(plain_label(f"Fitted chance of {event}", 80))
    handles, _ = axes.get_legend_handles_labels()
    _legend_above(figure, handles, plain_label(words.exposure))
    return figure


def _legend_above(figure: Figure, handles: Sequence[Any], title: str) -> None:
    # Matplotlib fills a legend column by column, and a reader takes it row by row.
    n_columns = min(len(handles), 3)
    handles = [one for column in range(n_columns) for one in handles[column::n_columns]]
    figure.legend(
        handles=handles, loc="outside upper center", ncols=n_columns, frameon=False, title=title
    )
