"""Events and totals in groups of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import ModelData, are_whole, counts_rows
from lcpm_py.errors import InputError
from lcpm_py.frames.values import as_typed
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import listing, show


@dataclass(frozen=True, eq=False)
class Counts:
    """The events and the people in one group."""

    events: Floats  # at each cut
    n: float
    risks: Floats  # weighted, also where the counts are not


def counts_by(fits: Sequence[Fit], groups: Sequence[Ints], n_groups: int) -> list[Counts]:
    """The counts in each group, as means over the fits. `groups` has each fit's group codes."""
    events, sizes, risks = [], [], []
    for fit, group in zip(fits, groups, strict=True):
        people, weighted = level_counts(fit.data, group, n_groups)
        events.append(fit.event_levels.summed(people))
        sizes.append(people.sum(axis=1))
        with np.errstate(invalid="ignore"):  # A group may be empty.
            risks.append(fit.event_levels.summed(weighted) / weighted.sum(axis=1, keepdims=True))
    return list(map(Counts, np.mean(events, 0), np.mean(sizes, 0).tolist(), np.mean(risks, 0)))


def level_counts(data: ModelData, group: Ints, n_groups: int) -> tuple[Floats, Floats]:
    """The number of people and their total weight, each by group (row) and level (column)."""
    sample = data.sample
    observed = slice(len(sample) - data.n_added)  # Counts added to empty cells are no people.
    cell = (group[data.frame_rows] * sample.n_levels + sample.level)[observed]
    weighted, plain = (
        np.bincount(cell, weights, n_groups * sample.n_levels).reshape(n_groups, -1).astype(float)
        for weights in (sample.weight[observed], None)
    )
    people = plain if counts_rows(data) else weighted.round() if are_whole(weighted) else weighted
    return people, weighted


def level_codes(column: pd.Series, levels: Sequence[Any]) -> Ints:
    """The position of each value among the levels, which are those of the first imputation."""
    codes = pd.Index(levels, dtype=object).get_indexer(as_typed(column).astype(object))
    if (codes < 0).any():
        raise InputError(
            f"{show(column.name)} takes other values in some imputations than {listing(levels)}. "
            "Impute it as a factor."
        )
    return codes
