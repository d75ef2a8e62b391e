"""The plots of an exposure's effect: its ratios, the levels by arm, and the balance."""

from typing import TYPE_CHECKING, get_args

import numpy as np

from lcpm_py.arguments.choices import EffectPlotKind
from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.inference.analysis.comparison import ArmComparison
from lcpm_py.inference.risks.balance import IMBALANCE
from lcpm_py.presentation.effects.table import outcomes_of, table_of_effects
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    drawing,
    new_figure,
    plain_label,
    pyplot,
    require_size,
)
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS, _MOST_COVARIATES = 12, 100  # More cannot be told apart, or do not fit on a page.
_LEAST_LABELLED = 4  # A bar narrower than this percentage has no room for its number.


def effect_plot(comparison: ArmComparison, kind: str, alpha: float, labels: Labels) -> "Figure":
    require_choice("kind", kind, get_args(EffectPlotKind))
    words = EffectWords(comparison, labels)
    if kind == "ratios":
        return table_of_effects(outcomes_of([(None, words)], TableOptions(alpha))).plot()
    with drawing():
        return _levels(words, alpha) if kind == "levels" else _balance(words)


def _levels(words: EffectWords, alpha: float) -> "Figure":
    """A stacked bar for each arm, with the outcome's lowest level on the left."""
    comparison, response = words.comparison, words.comparison.response
    require_size(len(response.levels), _MOST_LEVELS, "levels")
    shares, names = comparison.numbers(alpha)[0][..., 0], words.events
    if comparison.ordered:
        shares = np.diff(1 - shares if comparison.upper else shares, prepend=0, append=1)
        order = response.shown[:: -1 if response.reversed else 1]
        levels = words.labels.outcomes(comparison.first)
        shares, names = shares[:, order], [levels[k] for k in order]
    if not (shares > -1e-9).all():
        raise NotAvailableError(
            "Some of the fit's standardised probabilities are negative or undetermined, so they "
            "cannot be stacked. Plot the ratios, or use `exposure_effect`."
        )
    figure, axes = new_figure(7.5, 1.6 + 0.55 * len(shares) + 0.25 * (len(names) // 3))
    colours = pyplot().get_cmap("cividis")(np.linspace(0, 1, len(names)))
    percent, places = 100 * shares, range(len(shares))
    ends = percent.cumsum(axis=1)
    for k, (name, colour) in enumerate(zip(names, colours, strict=True)):
        left = ends[:, k] - percent[:, k]
        bars = axes.barh(places, percent[:, k], 0.6, left, color=colour, edgecolor="white")
        bars.set_label(plain_label(name, 30))
        numbers = [f"{p:.0f}" if p >= _LEAST_LABELLED else "" for p in percent[:, k]]
        ink = "white" if colour[:3].mean() < 0.5 else "black"
        axes.bar_label(bars, numbers, label_type="center", color=ink)
    for arm in places[:-1]:
        axes.plot([ends[arm, :-1], ends[arm + 1, :-1]], [arm + 0.3, arm + 0.7], ":", color=GREY)
    axes.set_yticks(places, [plain_label(arm, 30) for arm in words.arms])
    axes.set_ylabel(plain_label(words.exposure, 24))
    axes.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    axes.set_xlabel("Adjusted percentage" if words.adjusted else "Percentage")
    title = plain_label(words.labels.response(comparison.first), 70)
    figure.legend(loc="outside upper center", ncols=min(len(names), 3), frameon=False, title=title)
    return figure


def _balance(words: EffectWords) -> "Figure":
    """The size of each standardised difference; with several arms, the largest of them."""
    balance = words.comparison.balance
    if balance.empty:
        raise NotAvailableError("There is no covariate whose balance could be shown.")
    sizes = balance.abs().groupby(level="covariate", sort=False).max().sort_values("before")
    require_size(len(sizes), _MOST_COVARIATES, "covariates")
    names = words.labels.columns(words.comparison.first)
    figure, axes = new_figure(7, 1.4 + 0.26 * len(sizes))
    places = range(len(sizes))
    before = "Before weighting" if words.confounders else "Observed"
    axes.plot(
        sizes["before"],
        places,
        "o",
        color=ORANGE,
        markerfacecolor="white",
        label=before,
        clip_on=False,
    )
    if words.confounders:
        axes.plot(sizes["after"], places, "s", color=BLUE, label="After weighting", clip_on=False)
    axes.axvline(IMBALANCE, color=GREY, linestyle=":")
    axes.set_yticks(places, [plain_label(names.get(name, name)) for name in sizes.index])
    axes.set(xlim=(0, None), ylim=(-0.7, len(sizes) - 0.3))
    axes.grid(axis="y", color="0.92")
    size = "Largest absolute" if len(words.arms) > 2 else "Absolute"
    axes.set_xlabel(plain_label(f"{size} standardised difference, by {words.exposure}", 80))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
