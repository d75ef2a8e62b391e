"""How close each row comes to the boundary."""

from typing import TYPE_CHECKING

import numpy as np

from lcpm_py.design.response import Outcome
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.fitted_values import highest_predictor
from lcpm_py.messages import row_list
from lcpm_py.presentation.plots.canvas import BLUE, GREY, ORANGE, new_figure, plain_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 2_000


def boundary_plot(fit: Fit) -> "Figure":
    data = fit.data
    if data.response.outcome is Outcome.NOMINAL:
        raise NotAvailableError("A multinomial model has no boundary. Use kind='probabilities'.")
    highest = fit.settings.link.cdf(highest_predictor(fit.maximum, data.frame_covariates)[0])
    order = highest.argsort()
    highest, active, ranks = (
        highest[order],
        fit.boundary.row_mask[order],
        np.arange(1, len(order) + 1),
    )
    figure, axes = new_figure(7, 4.4)
    axes.axhline(1, color=GREY, linestyle=":")
    for marked, style, words in (
        (
            ~active,
            {"marker": "o", "color": BLUE, "markersize": 3},
            "Rows with no active constraint",
        ),
        (
            active,
            {"marker": "D", "color": ORANGE, "markersize": 7},
            "Rows with an active constraint",
        ),
    ):
        rows = np.flatnonzero(marked)[:: -max(int(marked.sum()) // _MOST_POINTS, 1)]
        axes.plot(
            ranks[rows], highest[rows], linestyle="", label=f"{words} ({marked.sum():,})", **style
        )
    axes.set(xlabel="Rows, in rising order", ylabel="Largest fitted cumulative probability")
    axes.locator_params(axis="x", integer=True, nbins=6)
    named = f"Active in {row_list(fit.boundary.rows, 6)}" if active.any() else "No active row"
    axes.set_title(plain_label(named, 70), fontsize="medium")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
