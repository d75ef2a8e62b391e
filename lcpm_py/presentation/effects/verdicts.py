"""The verdict on non-inferiority, as a sentence that a trial could print."""

from itertools import product

import numpy as np
import pandas as pd

from lcpm_py.analysis.followups.noninferiority import Margin, noninferiority
from lcpm_py.effects.record import RATIO
from lcpm_py.messages import rounded
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.tables.formats import confidence, p_clause, with_interval


def with_verdicts(words: EffectWords, margin: Margin, alpha: float) -> pd.DataFrame:
    """The frame of `noninferiority`, with a `verdict` on each line."""
    comparison, is_ratio = words.comparison, margin.measure == RATIO
    frame = noninferiority(comparison, margin, alpha)
    _, ratios, differences = comparison.intervals(alpha)
    intervals = (ratios if is_ratio else differences).reshape(-1)
    factor, digits, unit = (1, 2, "") if is_ratio else (100, 1, " percentage points")
    events = [f"{words.outcome} {event}" for event in words.events]
    places = product(words.named_arms[1:], events if events[1:] else [words.outcome])
    bound, verdicts = factor * margin.bound, []
    for (arm, event), line, one in zip(places, frame.itertuples(), intervals, strict=True):
        # A limit is never rounded to the margin that it is compared with.
        shown = next(
            (d for d in range(digits, 6) if rounded(factor * line.limit, d) != rounded(bound, d)), 6
        )
        claim = f"Non-inferiority of {arm} to {words.named_arms[0]} for {event}"
        if np.isnan(line.limit):
            verdicts.append(f"{claim} cannot be judged, since there is no interval.")
            continue
        within = "is within" if line.shown else "is not within"
        verdicts.append(
            f"{claim} was {'shown' if line.shown else 'not shown'}: the "
            f"{words.labels.measure(margin.measure)} is {with_interval(one.times(factor), shown)}"
            f"{unit}, and the {margin.harm} limit of that {confidence(alpha)} confidence "
            f"interval {within} the margin of {bound:g}{unit} (one-sided {p_clause(line.pvalue)}, "
            f"at the level {alpha / 2:g})."
        )
    return frame.assign(verdict=[printable(verdict) for verdict in verdicts])
