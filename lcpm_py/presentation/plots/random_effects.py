"""The clusters' intercepts in order, which is known as a caterpillar plot."""

from typing import TYPE_CHECKING

import numpy as np

from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.random_effects import random_effects
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import BLUE, GREY, new_figure, plain_label
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 40  # The names of more clusters would not fit beside the axis.
_MOST_DRAWN = 1_000  # More lines than this merge into a band, and are slow to draw.


def random_effects_plot(fit: Fit, alpha: float, labels: Labels) -> "Figure":
    groups = fit.require_random_intercept("A plot of random effects").groups
    table = random_effects(fit, alpha).sort_values("estimate", kind="stable")
    count, name = len(table), plain_label(":".join(map(labels.variable, groups.columns)))
    ranks = np.linspace(1, count, min(count, _MOST_DRAWN)).round().astype(int)
    table, named = table.iloc[ranks - 1], count <= _MOST_NAMED
    figure, axes = new_figure(7, 1.8 + 0.2 * min(count, _MOST_NAMED) if named else 5)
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
