"""A numeric exposure's ratio along its values, with its band and the spread of the data."""

from itertools import chain
from typing import Any

import numpy as np

from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.followups.dose_response import DoseResponse
from lcpm_py.analysis.terms.curves import curves_of
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Cautioned
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.presentation.plots import canvas
from lcpm_py.presentation.plots.canvas import BLUE, GREY, ORANGE, Figure, plain_label
from lcpm_py.presentation.tables.fit_columns import cut_heading
from lcpm_py.presentation.tables.formats import confidence, p_clause
from lcpm_py.presentation.tables.labels import Labels

_SPAN = (0.01, 0.99)  # Beyond these quantiles the band is so wide that it would flatten the rest.
# Each point of a profile band costs two searches, so it gets just enough of them to look smooth.
_POINTS, _PROFILE_POINTS = 100, 25
_MOST_PANELS, _BINS = 9, 40


def curve_plot(
    analysis: Analysis, name: str | None, reference: Any, options: IntervalOptions, labels: Labels
) -> Cautioned[Figure]:
    """A panel for each cut that has its own curve, above a histogram of the exposure."""
    fit = analysis.first
    dose_response = DoseResponse.of(analysis, name or _default_exposure(fit), reference, options)
    column, weights = fit.data.frame[dose_response.exposure].to_numpy(float), fit.data.frame_weights
    ends = np.quantile(column, _SPAN, weights=weights, method="inverted_cdf")
    ends = ends if ends[0] < ends[1] else np.array([column.min(), column.max()])
    span = min(ends[0], dose_response.reference), max(ends[1], dose_response.reference)
    count = _PROFILE_POINTS if analysis.interval_method(options.method) == "profile" else _POINTS
    grid = np.union1d(np.linspace(*span, count), dose_response.reference)
    ratios = list(dose_response.ratios(grid.tolist()))
    canvas.require_size(len(ratios), _MOST_PANELS, "cuts")
    down, across = canvas.panel_grid(len(ratios))
    width, height, heights = max(6.5, 3.2 * across), 1.8 + 2.8 * down, [*[4] * down, 1]
    figure, panels = canvas.new_figure(
        width, height, down + 1, across, sharex=True, squeeze=False, height_ratios=heights
    )
    for cut, axes in enumerate(panels[:-1].flat):
        axes.set_visible(cut < len(ratios))
        if cut < len(ratios):
            axes.sharey(panels[0, 0])
            _draw_curve(axes, grid, ratios[cut], dose_response.reference)
            if len(ratios) > 1:
                axes.set_title(plain_label(cut_heading(analysis, labels, cut), 36), size="medium")
    exposure = labels.variable(dose_response.exposure)
    for axes in panels[-1]:
        axes.hist(column, _edges(column, *span), weights=weights, color=GREY, alpha=0.6)
        axes.set(yticks=[], xlabel=plain_label(exposure))
        axes.spines["left"].set_visible(False)
    measure = labels.measure_of(fit)
    canvas.ratio_ticks(panels[0, 0].yaxis, panels[0, 0].get_ylim())
    for axes in panels[:-1, 0]:
        axes.set_ylabel(f"{measure.capitalize()} ({confidence(options.alpha)} CI)")
    title = f"{measure.capitalize()} for {labels.event(fit)}"
    figure.suptitle(f"{plain_label(title, 70)}\n{_subtitle(dose_response)}", size="medium")
    return Cautioned(figure, dose_response.beyond_the_data([]))


def _default_exposure(fit: Fit) -> str:
    """The first variable that enters as a curve, or else the first that could."""
    numeric = (name for name in fit.data.encoding.variables if not is_discrete(fit, name))
    if (name := next(chain(curves_of(fit), numeric), None)) is None:
        raise NotAvailableError("The model has no continuous variable. Use the 'forest' plot.")
    return name


def _draw_curve(axes: Any, grid: Floats, ratios: Intervals, reference: float) -> None:
    ratios = ratios.transformed(lambda r: np.where((r > 0) & (r < np.inf), r, np.nan))
    axes.fill_between(grid, ratios.lower, ratios.upper, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(grid, ratios.estimate, color=BLUE)
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(reference, 1, "o", color=ORANGE)
    axes.set_yscale("log")


def _edges(column: Floats, low: float, high: float) -> list[float]:
    """The edges of the histogram's bins. For whole numbers, each bin holds equally many."""
    if (column % 1).any():
        return np.linspace(low, high, _BINS + 1).tolist()
    width = np.ceil((high - low + 1) / _BINS)
    return np.arange(np.floor(low) - 0.5, high + width, width).tolist()


def _subtitle(curve: DoseResponse) -> str:
    tests = {"Any association": curve.association, "Non-linearity": curve.nonlinearity}
    pvalues = [f"{k}: {p_clause(t.pvalue)}" for k, t in tests.items() if not np.isnan(t.pvalue)]
    return ". ".join([f"Reference: {curve.reference:g}", *pvalues])
