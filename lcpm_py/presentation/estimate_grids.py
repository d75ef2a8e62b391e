"""The tables of estimates in a summary."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.response import Outcome
from lcpm_py.diagnostics.deletions import coefficient_names
from lcpm_py.estimation.events import ratio_event
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import either, listing
from lcpm_py.presentation import clusters
from lcpm_py.presentation.document import LEAST_PVALUE, Block, Grid, Paragraph
from lcpm_py.presentation.tables.labels import NO_LABELS

MOST_CUTS = 30  # More lines of cuts would push the slopes off the screen.
_MOST_LEVELS = 30  # More would push the other slopes off the screen, and be slow to profile.


def slope_grid(analysis: Analysis, options: IntervalOptions, detail: bool) -> Grid | None:
    """The table of slopes, as ratios if they are logarithms of ratios; None if it is empty."""
    fit = analysis.first
    folded = set() if detail else set().union(*folded_slopes(fit).values())
    if not (names := [name for name in coefficient_names(fit) if name not in folded]):
        return None
    positions = fit.parameters.positions(names)
    coefficients = analysis.coefficients(positions, options._replace(least_pvalue=LEAST_PVALUE))
    estimate, error = (
        without_rounding_error(fit, positions, coefficients[k]) for k in ("estimate", "se")
    )
    intervals, ratio = Intervals.of(coefficients), ratio_of(fit)
    caption, columns = "Coefficients", {"estimate": estimate, "se": error}
    if ratio is not None:
        event = f"the event {ratio_event(fit)}" if len(fit.levels) == 2 else NO_LABELS.event(fit)
        caption, intervals = f"{ratio.measure.capitalize()}s for {event}", ratio.of(intervals)
        columns = {"ratio": intervals.estimate}
    columns |= {"lower": intervals.lower, "upper": intervals.upper, "p": intervals.pvalue}
    columns |= {"coefficient": estimate, "se": error} if ratio is not None and detail else {}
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


def folded_slopes(fit: Fit) -> dict[Factor, list[str]]:
    """The slopes of each factor with many levels, which a short summary folds into one line."""
    parameters, location, folded = fit.parameters, fit.data.encoding.model_terms.location, {}
    for factor in location.codings:
        if len(location.levels(factor) or ()) > _MOST_LEVELS:
            terms = {term_name(term) for term in location.formula_terms if factor in term.factors}
            places = [slope.position for slope in parameters.slopes if slope.term in terms]
            # Contrasts of the user's, such as a trend, can leave a large factor few slopes.
            if len(places) >= _MOST_LEVELS:
                folded[factor] = parameters.names[places].tolist()
    return folded


def folded_lines(analysis: Analysis) -> Iterator[Paragraph]:
    """For each factor with too many slopes to list, a paragraph saying they are left out."""
    more = either("summary(detail=True)", "--detail")
    for factor, names in folded_slopes(analysis.first).items():
        lead = f"The {len(names):,} slopes with {factor.expr} are left out; {more} has them."
        yield Paragraph(" ".join([lead, *_without_events(analysis, factor)]), unbroken=[more])


def without_folded(blocks: list[Block], fit: Fit) -> Iterator[Block]:
    """The blocks, with the folded slopes' lines taken out of their grids."""
    folded = list(chain(*folded_slopes(fit).values()))
    for block in blocks:
        if not (folded and isinstance(block, Grid)):
            yield block
        elif len(shown := block.frame.drop(folded, errors="ignore")):
            yield replace(block, frame=shown)


def _without_events(analysis: Analysis, factor: Factor) -> Iterator[str]:
    """The sentence that names the levels in which nobody has the event of any cut, if some do."""
    first = analysis.first
    if first.data.response.outcome is Outcome.NOMINAL:
        return
    widest = 0 if first.event_levels.beyond else len(first.data.response.cuts) - 1

    def events(fit: Fit) -> pd.Series:
        data = fit.data
        levels = data.linear.model_terms.location.values_of(factor, data.frame)
        return pd.Series(data.sample.level != first.event_levels.never, levels[data.frame_rows])

    seen = pd.concat(map(events, analysis.fits)).groupby(level=0, sort=False).any()
    levels = first.data.linear.model_terms.location.levels(factor) or ()
    empty = set(seen.index[~seen])
    if named := [level for level in levels if level in empty]:
        yield (
            f"Nobody has {ratio_event(first, widest)} in "
            f"{len(named):,} of its {len(levels):,} levels: {listing(named, _MOST_LEVELS)}."
        )
