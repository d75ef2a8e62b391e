"""What one data set shows of the arms, whichever way their risks are then estimated."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from lcpm_py.arrays import Floats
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

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's effective size of each arm, under its sampling and balancing weights."""
        data, rows = self.data, self.data.frame_rows
        weights = data.sample.weight * (1.0 if self.balancing is None else self.balancing[rows])
        return kish_sizes(weights, people_in_rows(data), self.arms.of_row[rows])

    @cached_property
    def balance(self) -> pd.DataFrame:
        weighted = None if self.balancing is None else self.data.frame_weights * self.balancing
        return balance_table(self.data, self.arms, weighted)
