"""Observed against fitted risks, in tenths of the people."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.goodness_of_fit import grouped_counts
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import (
    COLOURS,
    GREY,
    MARKERS,
    new_figure,
    plain_label,
    require_size,
)
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CUTS = 13


def calibration_plot(fit: Fit, alpha: float, labels: Labels) -> "Figure":
    counts = np.array(grouped_counts(fit)[:2])
    require_size(counts.shape[2] - 1, _MOST_CUTS, "cuts")
    sizes = counts[0].sum(axis=1)
    observed, fitted = fit.event_levels.summed(counts).swapaxes(1, 2) / sizes
    # Wilson's limits take the people as independent, so clusters and surveys go without them.
    with_limits = fit.cov_spec.sampling is None
    critical = critical_values(alpha, np.full(1, np.inf))
    figure, axes = new_figure(5.6, 5.2)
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
