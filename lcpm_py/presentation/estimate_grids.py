"""The tables of estimates in a summary."""

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.response import Outcome
from lcpm_py.diagnostics.deletions import coefficient_names
from lcpm_py.estimation.events import ratio_event
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation import clusters
from lcpm_py.presentation.document import LEAST_PVALUE, Grid
from lcpm_py.presentation.folding import folded_slopes
from lcpm_py.presentation.tables.labels import Labels

MOST_CUTS = 30  # More lines of cuts would push the slopes off the screen.


def slope_grid(analysis: Analysis, options: IntervalOptions, detail: bool) -> Grid | None:
    """The parameters but the cuts and folded slopes, as ratios where they are; None if none."""
    fit = analysis.first
    folded = set() if detail else set().union(*folded_slopes(fit).values())
    if not (names := [name for name in coefficient_names(fit) if name not in folded]):
        return None
    positions = fit.parameters.positions(names)
    coefficients = analysis.coefficients(positions, options._replace(least_pvalue=LEAST_PVALUE))
    estimate, error = (
        without_rounding_error(fit, positions, coefficients[k]) for k in ("estimate", "se")
    )
    limits = {
        "lower": coefficients["lower"],
        "upper": coefficients["upper"],
        "p": coefficients["pvalue"],
    }
    caption, columns = "Coefficients", {"estimate": estimate, "se": error, **limits}
    if (ratio := ratio_of(fit)) is not None:
        caption = f"{ratio.measure.capitalize()}s for {_events(fit)}"
        ratios = ratio.of(Intervals.of(coefficients))
        columns = {"ratio": ratios.estimate, **limits, "lower": ratios.lower, "upper": ratios.upper}
        columns |= {"coefficient": estimate, "se": error} if detail else {}
    columns |= {name: coefficients[name] for name in ("df", "fmi") if name in coefficients}
    if within := clusters.within(fit):
        caption += within
        columns = {k: v for k, v in columns.items() if k != "df" or np.isfinite(v).any()}
    caption += " (fmi: the fraction of missing information)" if "fmi" in coefficients else ""
    return Grid(caption, by_event(fit, pd.DataFrame(columns, names)))


def cut_grid(analysis: Analysis, options: IntervalOptions) -> Grid | None:
    """The cuts or intercepts with their standard errors; None for a nonlinear model."""
    fit = analysis.first
    if not (n_cuts := fit.parameters.n_cuts):
        return None
    shown = np.arange(min(n_cuts, MOST_CUTS))
    method = "face" if options.method == "face" else "wald"
    coefficients = analysis.coefficients(shown, options._replace(method=method))
    caption = "Cuts" if fit.data.response.outcome is Outcome.ORDINAL else "Intercepts"
    caption += f" (the first {len(shown)} of {n_cuts:,})" if len(shown) < n_cuts else ""
    columns = {
        name: without_rounding_error(fit, shown, coefficients[name]) for name in ("estimate", "se")
    }
    return Grid(caption, pd.DataFrame(columns, fit.parameters.names[shown]))


def by_event(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """A table indexed by parameter, with its per-cut slopes in a block for each event."""
    parameters = fit.parameters
    if not fit.data.encoding.roles.per_cut:
        return table
    several, names = parameters.n_cuts > 1, parameters.names
    places = {
        names[slope.position]: (ratio_event(fit, slope.cut), slope.column)
        for slope in parameters.slopes
        if slope.cut is not None or not several
    }
    index = [places.get(name, ("at every cut", name)) for name in table.index]
    return table.set_axis(pd.MultiIndex.from_tuples(index))


def without_rounding_error(fit: Fit, positions: Ints, values: Floats) -> Floats:
    """The values, with 0 in place of the 3e-17 that a constraint at zero may leave."""
    return np.where(np.abs(values) < 1e-13 * fit.parameters.sizes[positions], 0.0, values)


def _events(fit: Fit) -> str:
    if len(fit.levels) == 2:
        return f"the event {ratio_event(fit)}"
    return Labels({}).event(fit)
