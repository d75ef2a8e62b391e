"""The record of an exposure's effect that users hold."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.followups.evalues import evalues_of
from lcpm_py.analysis.followups.extremes import extremes
from lcpm_py.analysis.followups.noninferiority import checked_margin
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.reported import Reported, labels_of, preference_of
from lcpm_py.arguments.choices import Benefit, EffectPlotKind, MarginMeasure
from lcpm_py.arguments.types import LevelLabels
from lcpm_py.effects.measures import Winner
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.messages import spell_call
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.effects.plots import effect_plot
from lcpm_py.presentation.effects.summary import effect_summary
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.further import with_verdicts
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Effect(Reported):
    """The effect of an exposure, from `exposure_effect`, from a fit's `effect`, or from `pool`.

    Attributes
    ----------
    alpha : float
        One minus the confidence level of all its intervals.
    """

    _comparison: ArmComparison
    alpha: float

    @property
    def _subject(self) -> ArmComparison:
        return self._comparison

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    @property
    def frame(self) -> pd.DataFrame:
        """The risks, risk ratios and risk differences, with the columns of `Result.standardize`."""
        return self._comparison.frame(self.alpha)

    @property
    def common(self) -> pd.DataFrame:
        """For each arm one risk ratio for all cuts, and the test (`p_equal`) that it fits them all.

        It is the ratio of the arms' mean risks over the cuts, so the higher risks weigh more.
        """
        return self._comparison.common(self.alpha)

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference from the reference arm, `before` and `after`.

        After weighting, sizes above 0.1 are commonly taken as imbalance. A fit's `effect` weights
        nobody, so its `after` is NaN.
        """
        return self._comparison.balance.copy()

    @property
    def sizes(self) -> pd.DataFrame:
        """The number of people `n` in each arm, and the `effective` number after weighting."""
        return self._comparison.sizes.copy()

    @property
    def missing(self) -> pd.DataFrame:
        """By arm: the `n` people, as those `analysed`, `weighted` for and `left_out`.

        `outcome` counts all who lack it, and `covariates` the others who lack anything. A row
        without an arm is not counted.
        """
        return self._comparison.missing.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """For each row used: its own arm's `propensity`, its `weight`, and `poor_overlap`.

        The weight balances the arms, and makes up for missing outcomes. It is 0 without an outcome.
        """
        if len(self._comparison.estimates) != 1:
            raise NotAvailableError(
                "Rows have propensities and weights only in the result of "
                f"{spell_call('exposure_effect')} on one data set."
            )
        return self._comparison.estimates[0].rows()

    def evalues(self) -> pd.DataFrame:
        """The E-value of each risk ratio (VanderWeele and Ding 2017).

        Returns
        -------
        DataFrame
            A line for each ratio: `evalue`, and `evalue_limit` for the limit nearer to 1.
        """
        return evalues_of(self.frame)

    def win_odds(self, wins: Winner = "higher") -> pd.DataFrame:
        """The probabilistic index and the win odds of each arm against the reference.

        Returns
        -------
        DataFrame
            With the lines and columns of `lcpm_py.win_odds`.
        """
        return self._comparison.win_odds(self.alpha, wins)

    def extremes(self) -> pd.DataFrame:
        """The lowest and the highest effect that the missing outcomes allow.

        Returns
        -------
        DataFrame
            The lines of `frame` twice, with their `case`. In "lowest" all the missing have the
            event in the reference arm and none in the others, and in "highest" it is the other way
            round. Of an ordinal outcome, they have the level at one end or the other. If some of
            them lack a covariate too, a trial fills it in as missing="weight" does, and a cohort
            is refused.
        """
        return extremes(self._comparison, self.alpha)

    def noninferiority(
        self, margin: float, *, benefit: Benefit, measure: MarginMeasure = "risk difference"
    ) -> pd.DataFrame:
        """Test whether each arm is no worse than the reference by more than a margin.

        Parameters
        ----------
        margin : float
            For a difference, a positive share such as 0.10. For a ratio, the worst ratio that is
            acceptable, such as 1.25 where fewer events are better.
        benefit : {"higher", "lower", "fewer", "more"}
            Which end of the outcome's own order is better, or else whether fewer or more events
            are.
        measure : {"risk difference", "risk ratio"}
            What the margin is for.

        Returns
        -------
        DataFrame
            For each arm and cut: the `estimate`, the `margin` with its sign, the `limit` of the
            interval on the side of harm, the one-sided `pvalue` that inverts that interval, whether
            non-inferiority is `shown` (at the one-sided level alpha / 2), and the `verdict`.
        """
        words = EffectWords(self._comparison, Labels.of([self._comparison.first]))
        better = preference_of(self, benefit)
        return with_verdicts(words, checked_margin(margin, better.events, measure), self.alpha)

    def summary(self, detail: bool = False) -> Summary:
        """The ratios and differences, the risks behind them, the balance and each finding.

        Parameters
        ----------
        detail : bool
            Whether to add the balance of every covariate.
        """
        return effect_summary(self._comparison, self.alpha, detail)

    def plot(
        self,
        kind: EffectPlotKind = "ratios",
        *,
        labels: Mapping[str, str] | None = None,
        levels: LevelLabels | None = None,
    ) -> "Figure":
        """Draw the effect. It needs matplotlib.

        Parameters
        ----------
        kind : {"ratios", "levels", "balance", "propensity"}
            The risk ratio at each cut; each arm's adjusted shares of the levels, as a stacked bar;
            the standardised differences before and after weighting; or each arm's propensities,
            which show how far the arms overlap.
        """
        return effect_plot(self._comparison, kind, self.alpha, labels_of([self], labels, levels))


def summary_with_benefit(effect: Effect, detail: bool, benefit: str | None) -> Summary:
    """An effect's summary, in whose win odds the better level wins if `benefit` says which."""
    if benefit is None or not effect._comparison.has_several_cuts:
        return effect.summary(detail)
    wins = preference_of(effect, benefit).wins
    return effect_summary(effect._comparison, effect.alpha, detail, wins)


def are_effects(results: Iterable[object]) -> bool:
    """Whether the results are effects. Raise if only some of them are."""
    is_effect = [isinstance(one, Effect) for one in results]
    if any(is_effect) and not all(is_effect):
        raise InputError(
            "Effects cannot be mixed with fits or anything else. Turn each fit into an effect with "
            "fit.effect(exposure)."
        )
    return any(is_effect)
