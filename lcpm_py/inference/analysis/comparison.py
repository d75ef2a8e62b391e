"""What outputs need from the effect of an exposure, however it was estimated."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.response import Outcome, Response
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.inference.analysis.counts import Counts, level_counts
from lcpm_py.inference.analysis.protocol import Analysis
from lcpm_py.inference.estimates import NUMBERS
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.doubly_robust.estimate import DoublyRobustEstimate
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.inference.risks.standardized.table import with_notes
from lcpm_py.inference.risks.standardized.win_odds import Winner


class ArmComparison(ABC):
    """The risks of an outcome under each value of an exposure, with their contrasts."""

    # The evidence behind the risks is one of these two.
    estimates: Sequence[DoublyRobustEstimate] = ()
    model: Analysis | None = None

    @property
    @abstractmethod
    def observed(self) -> Sequence[ObservedArms]:
        """The one data set, or each imputation."""

    @property
    @abstractmethod
    def cautions(self) -> tuple[Caution, ...]:
        """All the reasons to doubt the risks."""

    @property
    @abstractmethod
    def population(self) -> str:
        """Whom the risks are averaged over, in words that can follow "among"."""

    @property
    def upper(self) -> bool:
        """Whether the event is the later of the response's two levels, and not the first."""
        return False

    @abstractmethod
    def frame(self, alpha: float) -> pd.DataFrame:
        """Every arm's risks, then the ratios, then the differences, each event by event."""

    @abstractmethod
    def win_odds(self, alpha: float, wins: Winner) -> pd.DataFrame:
        """The probabilistic index and the win odds of each arm against the reference."""

    @abstractmethod
    def pooled(self, parts: Mapping[str, Self]) -> Cautioned[Self]:
        """Comparisons of this kind taken as one. Each key names one, as in "imputation 3"."""

    @abstractmethod
    def _common_ratios(self, alpha: float) -> pd.DataFrame:
        """A line for each arm but the reference, with the ratio of the mean risks over the cuts."""

    @abstractmethod
    def _test_of_common_ratio(self, arm: int) -> HypothesisTest:
        """The test that one arm has the same ratio at every cut."""

    @property
    def first(self) -> ObservedArms:
        return self.observed[0]

    @property
    def imputations(self) -> int | None:
        return len(self.observed) if len(self.observed) > 1 else None

    @property
    def arms(self) -> Arms:
        return self.first.arms

    @property
    def response(self) -> Response:
        return self.first.data.response

    @property
    def ordered(self) -> bool:
        return self.response.outcome is not Outcome.NOMINAL

    @property
    def has_several_cuts(self) -> bool:
        return self.ordered and len(self.response.cuts) > 1

    @property
    def events(self) -> list[str]:
        """The events whose risks are compared, in the order of the frame."""
        response = self.response
        if not self.ordered:
            return [f"{response.name} = {response.labels[level]}" for level in response.shown]
        return [response.event(cut, self.upper) for cut in range(len(response.cuts))]

    def of_events(self, by_level: Floats) -> Floats:
        """Counts or shares, from one for each level (column) to one for each event."""
        if not self.ordered:
            return by_level[:, self.response.shown]
        return by_level[:, 1:] if self.upper else by_level.cumsum(axis=1)[:, :-1]

    @cached_property
    def level_counts(self) -> tuple[Floats, Floats]:
        """The people and their weights by arm and level, as means over any imputations."""
        found = [level_counts(one.data, one.arms.of_row, len(one.arms)) for one in self.observed]
        people, weighted = np.mean(found, axis=0)
        return people, weighted

    @cached_property
    def counts(self) -> list[Counts]:
        """The events and the people in each arm."""
        people, weighted = self.level_counts
        risks = self.of_events(weighted) / weighted.sum(axis=1, keepdims=True)
        return list(map(Counts, self.of_events(people), people.sum(axis=1).tolist(), risks))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """Each arm's number of people, and Kish's effective number under all the weights."""
        sizes = {
            "n": self.level_counts[0].sum(axis=1),
            "effective": np.mean([one.effective_sizes for one in self.observed], axis=0),
        }
        return pd.DataFrame(sizes, pd.Index(self.arms.values, name="value"))

    @cached_property
    def balance(self) -> pd.DataFrame:
        """The standardised differences, as means over any imputations."""
        tables = [one.balance for one in self.observed]
        if len(tables) == 1:
            return tables[0]
        both = pd.concat(tables)
        return both.groupby(level=both.index.names, sort=False).mean()

    def numbers(self, alpha: float) -> list[Floats]:
        """The frame's `NUMBERS` for risks, ratios and differences; each (arms, events, 4).

        The last two have no entry for the reference.
        """
        values = self.frame(alpha)[NUMBERS].to_numpy(dtype=float).reshape(-1, len(self.events), 4)
        return np.split(values, [len(self.arms), 2 * len(self.arms) - 1])

    def common(self, alpha: float) -> pd.DataFrame:
        """One ratio for all cuts, and the test that it fits. `.attrs` says why there is none."""
        if not self.ordered:
            raise NotAvailableError(
                "Unordered levels have no cuts, and so no common ratio. Read each level's own."
            )
        tests, notes = np.full((len(self.arms) - 1, 3), np.nan), []
        for arm in range(1, len(self.arms)):
            try:
                if not self.has_several_cuts:
                    raise NotAvailableError("An outcome with two levels has only one ratio.")
                test = self._test_of_common_ratio(arm)
                tests[arm - 1] = test.statistic, test.df, test.pvalue
            except NotAvailableError as error:
                notes.append(str(error))
        ratios = self._common_ratios(alpha).reset_index(drop=True)
        table = ratios[["value", "reference", "estimate", "se", "lower", "upper", "pvalue"]].join(
            pd.DataFrame(tests, columns=["statistic", "df", "p_equal"])
        )
        table.attrs["notes"] = (*dict.fromkeys(notes), *with_notes(table).attrs["notes"])
        return table


def pool_comparisons(parts: Mapping[str, ArmComparison]) -> Cautioned[ArmComparison]:
    """The effects in several imputations as one. Each key names one, as in "imputation 3"."""
    if len(parts) < 2:
        raise InputError(
            f"Pooling takes two or more effects, one for each imputation, and got {len(parts)}."
        )
    first = next(iter(parts.values()))
    for name, part in parts.items():
        if part.imputations or type(part) is not type(first):
            fault = "is already pooled" if part.imputations else "was estimated in another way"
            raise InputError(
                f"The effect in {name} {fault}. Analyse every imputation with the same call."
            )
    return first.pooled(parts)
