"""The profile likelihood of one parameter."""

from typing import TYPE_CHECKING

import numpy as np

from lcpm_py.analysis.estimate_tables import coefficient_table
from lcpm_py.analysis.fits import SingleFit
from lcpm_py.diagnostics.deletions import coefficient_names
from lcpm_py.inference.coefficients.intervals import profile_curve
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import BLUE, GREY, ORANGE, new_figure, plain_label
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def profile_plot(fit: Fit, name: str | None, alpha: float, labels: Labels) -> "Figure":
    name = name or (coefficient_names(fit) or [fit.parameters.names[0]])[0]
    curve = profile_curve(fit, name, alpha, 41)
    line = coefficient_table(SingleFit(fit), [name], IntervalOptions(alpha, "profile")).iloc[0]
    threshold = critical_value(alpha, None) ** 2
    figure, axes = new_figure(7, 4.4)
    axes.plot(
        curve["value"], curve["deviance"], color=BLUE, linewidth=2, label="Profile likelihood"
    )
    if np.isfinite(line["se"]) and line["se"] > 0:
        wald = ((curve["value"] - line["estimate"]) / line["se"]) ** 2
        axes.plot(curve["value"], wald, "--", color=ORANGE, label="Wald approximation")
    axes.axhline(threshold, color=GREY, linestyle=":", label=f"{confidence(alpha)} threshold")
    ends = [end for end in (line["lower"], line["upper"]) if np.isfinite(end)]
    axes.vlines(ends, 0, threshold, color=GREY, linewidth=1)
    words = plain_label(labels.parameters(fit).get(name, name))
    axes.set(xlabel=f"Coefficient of {words}", ylabel="Twice the loss in log-likelihood")
    axes.set_ylim(-0.05, 1.8 * threshold)
    axes.set_title(f"Interval {line['lower']:.4g} to {line['upper']:.4g}", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
