"""The terms of a factor with many levels, such as a site, which a summary folds into one line."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.design.response import Outcome
from lcpm_py.estimation.events import ratio_event
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import either, listing
from lcpm_py.presentation.document import Block, Grid, Paragraph

_MOST_LEVELS = 30  # More would push the other slopes off the screen, and be slow to profile.


def folded_slopes(fit: Fit) -> dict[Factor, list[str]]:
    """The names of the slopes that involve each large factor."""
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
