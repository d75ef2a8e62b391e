"""The record of the rows, counted as people in each arm."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.row_record import RowRecord, RowStatus
from lcpm_py.design.weights import are_whole
from lcpm_py.effects.arms import Arms
from lcpm_py.errors import NotAvailableError
from lcpm_py.frames.table import InputTable
from lcpm_py.frames.values import as_typed


@dataclass(frozen=True, eq=False)
class Enrolment:
    """Everyone in the user's table, analysed or not. Each array has an entry for every row."""

    rows: RowRecord
    arms: Arms
    arm: Ints  # -1 for a row in none of the arms
    people: Floats  # how many it stands for
    lost_values: list[Any]  # the exposure in each row left out whose value no row used has
    of_frequencies: bool  # whether the weights count people

    @classmethod
    def of(cls, data: ModelData, arms: Arms, table: InputTable | None) -> Self:
        """`table` gives the arms of the rows that were not used."""
        rows, lost = data.rows, []
        arm, unused = np.full(len(rows.status), -1), ~rows.used
        arm[~unused] = arms.of_row
        if table is not None and unused.any():
            values = as_typed(table.column(arms.exposure)[unused]).astype(object)
            arm[unused] = pd.Index(arms.values, dtype=object).get_indexer(values)
            lost = values[(rows.left_out & (arm < 0) & (rows.weight > 0))[unused]].dropna().tolist()
        elif data.counts.missing:
            raise NotAvailableError(
                "The rows that this fit dropped cannot be counted by arm, since it does not hold "
                "its table (a pickle leaves that out). Fit it again."
            )
        weight = rows.weight.round() if are_whole(rows.weight) else rows.weight
        of_frequencies = not counts_rows(data)
        people = weight if of_frequencies else np.sign(weight)
        return cls(rows, arms, arm, people, lost, of_frequencies)

    def unknown_weights(self, among: Mask) -> list[str]:
        """A sentence on how rows without a frequency weight are counted, if these include any."""
        lacking = self.rows.lacks_weight
        if lacking is None or not self.of_frequencies or not (lacking & among).any():
            return []
        return ["A row without its frequency weight is counted as if that were 1."]

    def by_arm(self, rows: Mask) -> Floats:
        """The number of people in some rows, in each arm."""
        return np.bincount(self.arm + 1, self.people * rows, len(self.arms) + 1)[1:]

    @property
    def without_arm(self) -> Mask:
        """The rows that were left out for a missing value, and that no arm counts."""
        return self.rows.left_out & (self.arm < 0) & (self.people > 0)

    @property
    def counted_as_lost(self) -> Mask:
        """The rows that were left out for a missing value, and that an arm counts."""
        return self.rows.left_out & (self.arm >= 0)

    @property
    def missing(self) -> pd.DataFrame:
        """The people in each arm, what they lack, and what became of them."""
        rows, status = self.rows, self.rows.status
        kinds = {
            "n": rows.eligible,
            "outcome": rows.lacks_outcome,
            "covariates": (status != RowStatus.ANALYSED) & ~rows.lacks_outcome,
            "analysed": status <= RowStatus.FILLED_IN,
            "weighted": status == RowStatus.WEIGHTED_FOR,
            "left_out": rows.left_out,
        }
        counts = {name: self.by_arm(kind & rows.eligible) for name, kind in kinds.items()}
        return pd.DataFrame(counts, pd.Index(self.arms.values, name="value"))


def clusters_by_arm(cluster: Ints, arm: Ints, n_arms: int) -> Ints:
    """The number of clusters with a row in each arm, and then in any. A code of -1 is none."""
    known = (cluster >= 0) & (arm >= 0)
    groups = [*(arm == k for k in range(n_arms)), known]
    return np.array([len(pd.unique(cluster[rows & known])) for rows in groups])
