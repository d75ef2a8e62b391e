"""The rows of one data set divided into arms, and the arms' sizes and balance once weighted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.model_data import ModelData
from lcpm_py.effects.arms import Arms
from lcpm_py.effects.balance import balance_table, covariate_columns
from lcpm_py.effects.enrolment import Enrolment
from lcpm_py.frames.spellings import without_blanks
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.inference.wilson import kish_sizes, people_in_rows


@dataclass(frozen=True, eq=False)
class ObservedArms:
    """The rows of a study, divided into the arms of its exposure.

    Arrays have an entry for each row of the data's frame. Where incomplete rows are kept, the data
    hold placeholders for their missing values, which `has_outcome` and `missing_covariates` mark.
    """

    data: ModelData
    cov_spec: CovarianceSpec
    arms: Arms
    enrolment: Enrolment | None = None  # given where the table may not be at hand later
    has_outcome: Mask | None = None
    missing_covariates: Mapping[str, Mask] = field(default_factory=dict)  # by covariate
    subset: Ints | None = None  # the rows that are counted, if they are not all

    def among(self, rows: Ints | None) -> Self:
        """The same, counting only these rows of the frame, unless they lack one of the arms."""
        if rows is None or len(rows) == len(self.arms.of_row):
            return self
        whole = np.bincount(self.arms.of_row[rows], minlength=len(self.arms)).all()
        return replace(self, subset=rows) if whole else self

    def column(self, given: Any, option: str) -> pd.Series:
        """`ModelData.further_column`, with placeholders and blank text as missing values."""
        column = without_blanks(self.data.further_column(given, option))
        if isinstance(given, str) and given in self.missing_covariates:
            return column.mask(self.missing_covariates[given])
        return column

    @cached_property
    def group(self) -> Ints:
        """Each row's arm, or the number after the last arm if its outcome is not counted."""
        if self.has_outcome is None:
            return self.counted.of_row
        return np.where(self.has_outcome, self.counted.of_row, len(self.arms))

    @cached_property
    def cells(self) -> Ints | slice:
        """A row of the data's sample for each row of its frame."""
        source = self.data.source
        return slice(None) if source is None else np.unique(source, return_index=True)[1]

    @cached_property
    def people(self) -> Floats:
        """How many people each row stands for."""
        return np.bincount(self.data.frame_rows, people_in_rows(self.data))

    @cached_property
    def enrolled(self) -> Enrolment:
        """Everyone in the user's table, with their arms."""
        return self.enrolment or Enrolment.of(self.data, self.arms, self.data.source_table.table)

    @cached_property
    def missing(self) -> pd.DataFrame:
        """The people in each arm before any was dropped, and what became of them."""
        return self.enrolled.missing

    @cached_property
    def counted(self) -> Arms:
        """The arms, with each row outside the `subset` in none of them."""
        if self.subset is None:
            return self.arms
        group = np.full(len(self.arms.of_row), len(self.arms))
        group[self.subset] = self.arms.of_row[self.subset]
        return replace(self.arms, of_row=group)


@dataclass(frozen=True, eq=False)
class ArmWeights:
    """An estimator's weights for the rows, if any, with the resulting sizes and balance."""

    observed: ObservedArms
    balancing: Floats | None = None  # the weight that balances the arms
    analysed: Floats | None = None  # that, divided by the chance of having an outcome
    added_balance: pd.DataFrame | None = None  # of the columns that a flexible model adds

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's effective size of each arm, under all the weights of its outcomes."""
        data, group, arms = self.observed.data, self.observed.group, self.observed.arms
        rows = data.frame_rows
        weights = data.sample.weight * (1.0 if self.analysed is None else self.analysed[rows])
        with np.errstate(invalid="ignore"):  # The rows without an outcome have no weight.
            return kish_sizes(weights, people_in_rows(data), group[rows])[: len(arms)]

    @cached_property
    def balance(self) -> pd.DataFrame:
        observed, arms = self.observed, self.observed.arms
        own = self.balance_of(
            covariate_columns(observed.data, arms.exposure, observed.missing_covariates)
        )
        if self.added_balance is None:
            return own
        both = pd.concat([own, self.added_balance])
        return both.loc[arms.values[1:]] if len(arms) > 2 else both

    def balance_of(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """The standardised differences of any columns."""
        before = self.observed.data.frame_weights
        after = None if self.balancing is None else before * self.balancing
        return balance_table(columns, self.observed.counted, before, after)
