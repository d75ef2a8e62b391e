"""Some measures of the arms' risks as a frame, with their intervals."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.design.event_levels import EventLevels
from lcpm_py.effects import measures
from lcpm_py.effects.limits import LimitChoice, as_shown
from lcpm_py.effects.measures import MeasureEstimates, Winner, estimate
from lcpm_py.effects.record import RISK, ArmRisks
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.rubin import PooledEstimates


@np.errstate(invalid="ignore")
def measure_table(estimated: MeasureEstimates, alpha: float) -> pd.DataFrame:
    """A line for each measure that is shown and each event, on the scale that users read."""
    require_alpha(alpha)
    record, choice = estimated.record, LimitChoice(estimated)
    keys: dict[str, list[Any]] = {}
    numbers: dict[str, list[Any]] = {}
    for measure in (measure for measure in estimated.measures if measure.shown):
        estimates, limits = estimated.of(measure), choice.of(measure, alpha)
        value = as_shown(estimates.values, measure.scale)
        slope = {"log": value, "logit": value * (1 - value)}.get(measure.scale, 1.0)
        own = {"estimate": value, "se": slope * np.sqrt(estimates.covariance.diagonal())}
        own["lower"], own["upper"] = limits.ends
        own |= {"pvalue": limits.pvalues, "method": limits.methods}
        if isinstance(estimates, PooledEstimates):
            own |= {"df": estimates.df, "fmi": estimates.fmi}
        for name, column in own.items():
            numbers.setdefault(name, []).extend(column.tolist())
        reference = None if measure.name == RISK else record.arms[0]
        line = {"measure": measure.name, "value": record.arms[measure.arm], "reference": reference}
        for name, key in line.items():
            keys.setdefault(name, []).extend([key] * len(value))
        for name, words in record.events.items() if measure.by_event else ():
            keys.setdefault(name, []).extend(words)
    return pd.DataFrame(keys, dtype=object).infer_objects().join(pd.DataFrame(numbers))


def win_odds_table(
    records: Sequence[ArmRisks], event_levels: EventLevels, wins: Winner, alpha: float
) -> pd.DataFrame:
    """The probabilistic index and win odds of each arm against the reference."""
    first_wins, event = measures.winning_end(event_levels.response, wins)
    events_win = first_wins != event_levels.beyond
    table = measure_table(estimate(records, partial(measures.win_odds, events_win)), alpha)
    table.insert(3, "event", event)
    missing = ["The win odds have no standard error, and so no interval."]
    return with_notes(table, missing if table["lower"].isna().any() else [])


def with_notes(table: pd.DataFrame, further: Sequence[str] = ()) -> pd.DataFrame:
    """The table with `.attrs["notes"]`, which says why a line lacks a number."""
    limited, notes = table["lower"].notna(), list(further)
    if (limited & table["estimate"].isna()).any():
        notes.append("A ratio is not estimable where neither of the two groups has the event.")
    if (limited & table["estimate"].notna() & table["se"].isna()).any():
        notes.append(
            "An estimate of 0 or infinity has no standard error, and its limits need none."
        )
    table.attrs["notes"] = tuple(notes)
    return table
