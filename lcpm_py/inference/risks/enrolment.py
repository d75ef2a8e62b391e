"""Everyone who has an arm, before any row is dropped, and what each of them lacks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.selection import RowOptions, select_rows
from lcpm_py.design.weights import are_whole
from lcpm_py.frames.table import InputTable
from lcpm_py.frames.values import as_typed
from lcpm_py.inference.risks.arms import Arms


class Enrolment(NamedTuple):
    """Each array has an entry for every row of the user's table."""

    arm: Ints  # -1 for a row with no arm or no weight, or outside the subpopulation
    weight: Floats  # its frequency or sampling weight, times any grouped counts
    people: Floats  # how many it stands for
    lacks_outcome: Mask
    incomplete: Mask  # whether it lacks the outcome or anything else
    lost_values: Sequence[Any] = ()  # the exposure in each row whose value no complete row has

    def missing(self, arms: Arms) -> pd.DataFrame:
        """The people in each arm, those without an outcome, and the others who are incomplete."""
        kinds = {
            "n": True,
            "outcome": self.lacks_outcome,
            "covariates": self.incomplete & ~self.lacks_outcome,
        }
        counts = {
            name: np.bincount(self.arm + 1, self.people * kind, len(arms) + 1)[1:]
            for name, kind in kinds.items()
        }
        return pd.DataFrame(counts, pd.Index(arms.values, name="value"))


def enrolment_of(data: ModelData, arms: Arms, table: InputTable, rows: RowOptions) -> Enrolment:
    """The enrolment behind data that hold the complete rows of `table`."""
    selection = select_rows(table, [], [arms.exposure], rows, ())
    enrolled = np.flatnonzero(rows_used(selection.source_table.used, len(table)))
    arm, weight = np.full(len(table), -1), np.zeros(len(table))
    values = as_typed(selection.columns[arms.exposure]).astype(object)
    arm[enrolled], weight[enrolled] = pd.Index(arms.values, dtype=object).get_indexer(values), 1.0
    # A row of grouped counts with a blank cell holds at least one person.
    counted = [name for name in data.response.count_columns or () if name in table.names]
    complete, lacking = rows_used(data.source_table.used, len(table)), lacks_outcome(data, table)
    if counted:
        counts = pd.DataFrame({name: table.column(name).array for name in counted})
        weight *= np.maximum(counts.apply(pd.to_numeric, errors="coerce").sum(axis=1), lacking)
    people = weight.copy()
    weight[enrolled] *= selection.weights
    if not data.is_survey and are_whole(selection.weights):
        people = weight
        people[complete] = data.frame_weights.round()
    return Enrolment(arm, weight, people, lacking, ~complete, values[arm[enrolled] < 0].tolist())


def complete_enrolment(data: ModelData, arms: Arms, people: Floats) -> Enrolment:
    """The enrolment of data from which no row was dropped. `people` is by row of their frame."""
    n_rows = data.counts.total
    used = rows_used(data.source_table.used, n_rows)
    arm, (weight, each), none = np.full(n_rows, -1), np.zeros((2, n_rows)), np.zeros(n_rows, bool)
    arm[used], weight[used], each[used] = arms.of_row, data.frame_weights, people
    return Enrolment(arm, weight, each, none, none)


def lacks_outcome(data: ModelData, table: InputTable) -> Mask:
    """Which rows of the table were left out of the data with a blank in the outcome's columns."""
    blank = np.any([table.column(name).isna() for name in data.response_columns], axis=0)
    return blank & ~rows_used(data.source_table.used, len(table))


def rows_used(used: Mask | None, n_rows: int) -> Mask:
    return np.ones(n_rows, dtype=bool) if used is None else used
