"""What became of each row of the user's table. Every count of rows or people is read from this."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lcpm_py.arrays import Floats, Ints, Mask


class RowStatus(IntEnum):
    """How a row enters an analysis, or why it does not. Of several reasons it has one."""

    ANALYSED = 0
    FILLED_IN = 1  # It is analysed, with a placeholder for a missing covariate.
    WEIGHTED_FOR = 2  # It lacks the outcome, and stays in the population.
    NO_OUTCOME = 3
    NO_COVARIATE = 4  # The exposure and an offset count as covariates.
    NO_CLUSTER = 5
    NO_WEIGHT = 6
    ZERO_WEIGHT = 7
    OUTSIDE = 8  # It is in the survey's design, but not in the subpopulation.
    EXCLUDED = 9  # The command's --where leaves it out.


class RowCounts(NamedTuple):
    total: int  # without those excluded
    missing: int
    zero_weight: int
    outside: int  # of the subpopulation

    @property
    def used(self) -> int:
        return self.total - self.missing - self.zero_weight - self.outside


@dataclass(frozen=True, eq=False)
class RowRecord:
    """Each array has an entry for every row of the table."""

    status: NDArray[np.int8]
    lacks_outcome: Mask  # whatever else it lacks
    weight: Floats  # its weight times any grouped counts; an unknown weight is taken as 1
    cluster: Ints | None = None  # -1 where it is missing
    lacks_weight: Mask | None = None  # None if no column gives the weights

    @property
    def used(self) -> Mask:
        return self.status <= RowStatus.WEIGHTED_FOR

    @property
    def left_out(self) -> Mask:
        """The rows that are left out for a missing value."""
        return (self.status >= RowStatus.NO_OUTCOME) & (self.status <= RowStatus.NO_WEIGHT)

    @property
    def eligible(self) -> Mask:
        """The rows that the user meant to analyse."""
        return self.status < RowStatus.ZERO_WEIGHT

    def count(self, status: RowStatus) -> int:
        return int(np.count_nonzero(self.status == status))

    @cached_property
    def counts(self) -> RowCounts:
        return RowCounts(
            len(self.status) - self.count(RowStatus.EXCLUDED),
            int(np.count_nonzero(self.left_out)),
            self.count(RowStatus.ZERO_WEIGHT),
            self.count(RowStatus.OUTSIDE),
        )

    def take(self, keep: Mask, reason: RowStatus) -> Self:
        """The record with fewer rows used. `keep` marks them among those used so far."""
        status = self.status.copy()
        status[np.flatnonzero(self.used)[~keep]] = reason
        return replace(self, status=status)
