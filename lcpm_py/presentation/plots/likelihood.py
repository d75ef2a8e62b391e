"""Plots of the likelihood around its maximum."""

import numpy as np

from lcpm_py.analysis.estimate_tables import coefficient_table
from lcpm_py.analysis.fits import SingleFit
from lcpm_py.diagnostics.deletions import coefficient_names
from lcpm_py.inference.coefficients.intervals import profile_curve
from lcpm_py.inference.coefficients.likelihood_plane import LikelihoodPlane
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import BLUE, GREY, ORANGE, Figure, plain_label
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.labels import Labels

_DROPS = (0.5, 1, 2, 4, 8)
_MARGIN = 0.2
_FURTHEST_EDGE = 6  # An edge that is more heights of the contours away would shrink them to a dot.


def likelihood_plot(fit: Fit, name: str | None, labels: Labels) -> Figure:
    """Contours of the log-likelihood over one slope and its cut, within the parameter space."""
    plane = LikelihoodPlane.of(fit, name)
    slopes, cuts, drops = plane.surface(_DROPS[-1])
    slope, cut = plane.estimates
    # The frame holds the contours, and the upper edge of the space if that is near.
    near = drops <= 1.1 * _DROPS[-1]
    across, up = (np.array([v[near].min(), v[near].max()]) for v in (slopes, cuts))
    if (edge := plane.cut_limits(np.array([slope]))[1, 0]) - up[1] < _FURTHEST_EDGE * np.ptp(up):
        up[1] = max(up[1], edge)
    across, up = (ends + _MARGIN * np.ptp(ends) * np.array([-1, 1]) for ends in (across, up))
    figure, axes = canvas.new_figure(7, 5.2)
    x = np.linspace(across[0], across[1], 301)
    low, high = np.nan_to_num(plane.cut_limits(x), nan=up[0]).clip(*up)
    shade = {"color": GREY, "alpha": 0.25, "linewidth": 0}
    key = {"Ruled out by the constraints": axes.fill_between(x, high, up[1], **shade)}
    axes.fill_between(x, up[0], low, **shade)
    if (low <= up[0]).all() and (high >= up[1]).all():
        key = {}
    contours = axes.contour(slopes, cuts, drops, _DROPS, colors=BLUE, linewidths=1.2)
    axes.clabel(contours, fmt="%g", fontsize="small")
    key["Log-likelihood below the maximum"] = axes.plot([], [], color=BLUE)[0]
    maximum = "Maximum" if fit.maximum.plateau is None else "One of the maxima"
    key[maximum] = axes.plot(slope, cut, "o", color=ORANGE, markersize=8, zorder=5)[0]
    figure.legend(key.values(), key, fontsize="small", **canvas.LEGEND_BELOW)
    words = labels.parameters(fit)
    slope_name, cut_name = (plain_label(words.get(one, one), 60) for one in plane.names)
    axes.set(xlim=across, ylim=up, xlabel=f"Slope of {slope_name}")
    axes.set_ylabel(cut_name if cut_name == "Intercept" else f"Cut {cut_name}")
    axes.locator_params(nbins=6)
    caption = [f"The maximum is {'on the ' * (fit.status == 'boundary')}{fit.status}."]
    if plane.names[0] in fit.ranges.index:
        lowest, highest = fit.ranges.loc[plane.names[0]]
        caption.append(f"Slopes from {lowest:.3g} to {highest:.3g} fit as well.")
    if len(fit.values) > 2:
        caption.append("\nAll other parameters stay at their estimates.")
    axes.set_title(" ".join(caption), fontsize="medium")
    return figure


def profile_plot(fit: Fit, name: str | None, alpha: float, labels: Labels) -> Figure:
    """The profile likelihood of one parameter, beside its Wald approximation."""
    name = name or (coefficient_names(fit) or [fit.parameters.names[0]])[0]
    curve = profile_curve(fit, name, alpha, 41)
    values, deviances = curve["value"], curve["deviance"]
    line = coefficient_table(SingleFit(fit), [name], IntervalOptions(alpha, "profile")).iloc[0]
    threshold = critical_value(alpha, None) ** 2
    figure, axes = canvas.new_figure(7, 4.4)
    axes.plot(values, deviances, color=BLUE, linewidth=2, label="Profile likelihood")
    if np.isfinite(line["se"]) and line["se"] > 0:
        wald = ((values - line["estimate"]) / line["se"]) ** 2
        axes.plot(values, wald, "--", color=ORANGE, label="Wald approximation")
    axes.axhline(threshold, color=GREY, linestyle=":", label=f"{confidence(alpha)} threshold")
    ends = [end for end in (line["lower"], line["upper"]) if np.isfinite(end)]
    axes.vlines(ends, 0, threshold, color=GREY, linewidth=1)
    words = plain_label(labels.parameters(fit).get(name, name))
    axes.set(xlabel=f"Coefficient of {words}", ylabel="Twice the loss in log-likelihood")
    axes.set_ylim(-0.05, 1.8 * threshold)
    axes.set_title(f"Interval {line['lower']:.4g} to {line['upper']:.4g}", fontsize="medium")
    figure.legend(**canvas.LEGEND_BELOW)
    return figure
