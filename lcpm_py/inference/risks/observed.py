"""The rows of one data set divided into arms, with the arms' sizes and balance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import ModelData
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.balance import balance_table
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.inference.wilson import kish_sizes, people_in_rows


@dataclass(frozen=True, eq=False)
class ObservedArms:
    """The rows of a study, divided into the arms of its exposure."""

    data: ModelData
    cov_spec: CovarianceSpec
    arms: Arms
    balancing: Floats | None = None  # the balancing weight of each row of the frame, if it has one
    subset: Ints | None = None  # the rows of the frame that are counted, if they are not all

    def among(self, rows: Ints | None) -> Self:
        """The same, counting only these rows of the frame, unless they lack one of the arms."""
        if rows is None or len(rows) == len(self.arms.of_row):
            return self
        whole = np.bincount(self.arms.of_row[rows], minlength=len(self.arms)).all()
        return replace(self, subset=rows) if whole else self

    @cached_property
    def group(self) -> Ints:
        """Each row's arm. A row that is not counted has the number after the last arm."""
        if self.subset is None:
            return self.arms.of_row
        group = np.full(len(self.arms.of_row), len(self.arms))
        group[self.subset] = self.arms.of_row[self.subset]
        return group

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's effective size of each arm, under its sampling and balancing weights."""
        data, rows = self.data, self.data.frame_rows
        weights = data.sample.weight * (1.0 if self.balancing is None else self.balancing[rows])
        return kish_sizes(weights, people_in_rows(data), self.group[rows])[: len(self.arms)]

    @cached_property
    def balance(self) -> pd.DataFrame:
        weighted = None if self.balancing is None else self.data.frame_weights * self.balancing
        return balance_table(self.data, replace(self.arms, of_row=self.group), weighted)
