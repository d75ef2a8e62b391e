"""Events and totals in groups of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.weights import are_whole
from lcpm_py.errors import InputError
from lcpm_py.frames.values import as_typed
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import listing, show


@dataclass(frozen=True, eq=False)
class Counts:
    events: Floats  # at each cut
    n: float
    risks: Floats  # weighted, also where the counts are not

    @classmethod
    def mean(cls, parts: "list[Counts]") -> Self:
        """The mean of some counts over the imputations."""
        events, risks = np.mean([(part.events, part.risks) for part in parts], axis=0)
        return cls(events, float(np.mean([part.n for part in parts])), risks)


def counts_by(fit: Fit, group: Ints, n_groups: int) -> list[Counts]:
    """The counts in each `group` of the frame's rows, without any added to empty cells."""
    people, weighted = level_counts(fit.data, group, n_groups)
    events = fit.event_levels.summed
    with np.errstate(invalid="ignore"):
        risks = events(weighted) / weighted.sum(axis=1, keepdims=True)
    return list(map(Counts, events(people), people.sum(axis=1).tolist(), risks))


def level_counts(data: ModelData, group: Ints, n_groups: int) -> tuple[Floats, Floats]:
    """The number of people and their total weight, each by group (row) and level (column)."""
    sample = data.sample
    observed = slice(len(sample) - data.n_added)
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
