"""The comparison of doubly robust risks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.imputed import layout_cautions, only_imputations, require_imputed
from lcpm_py.errors import InputError
from lcpm_py.inference.analysis.comparison import ArmComparison
from lcpm_py.inference.analysis.pooling import across_imputations
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, quadratic_form
from lcpm_py.inference.risks import measures
from lcpm_py.inference.risks.doubly_robust.estimate import DoublyRobustEstimate
from lcpm_py.inference.risks.limits import Support, limits_of_lines
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.inference.risks.record import Statistic
from lcpm_py.inference.risks.standardized.table import EffectEstimates, effect_table, with_notes
from lcpm_py.inference.risks.standardized.win_odds import WIN_SCALES, Winner, winning_end
from lcpm_py.inference.rubin import PooledEstimates, combine, d1_test
from lcpm_py.messages import show

_MERGE = "Merge levels that are empty or rare in both arms."
# What must be the same in the analysis of every imputation.
_SHARED: dict[str, Callable[[DoublyRobustEstimate], Any]] = {
    "formula": lambda one: "".join(one.observed.data.formula.split()),
    "order of levels": lambda one: one.observed.data.response.labels,
    "exposure": lambda one: one.observed.arms.exposure,
    "list of arms": lambda one: one.observed.arms.values,
    "population": lambda one: one.plan.population,
    "propensity": lambda one: one.plan.propensity,
    "randomized": lambda one: one.plan.randomized,
    "weights": lambda one: one.observed.data.weights_name,
    "correction": lambda one: one.observed.cov_spec.correction,
    "covariance": lambda one: _covariance(one.observed),
}


@dataclass(frozen=True, eq=False)
class DoublyRobustComparison(ArmComparison):
    """The estimate from one data set, or those from several imputations by Rubin's rules."""

    estimates: Sequence[DoublyRobustEstimate] = ()
    _frames: dict[float, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def observed(self) -> Sequence[ObservedArms]:
        return [one.observed for one in self.estimates]

    @cached_property
    def cautions(self) -> tuple[Caution, ...]:
        if not self.imputations:
            return self.estimates[0].cautions
        return *across_imputations([one.cautions for one in self.estimates]), *self._of_pooling()

    @property
    def population(self) -> str:
        return {
            "all": "everyone",
            "exposed": "the exposed",
            "overlap": "the overlap population",
        }[self.estimates[0].plan.population]

    @cached_property
    def support(self) -> Support:
        sizes, events, inflation = zip(*(one.support for one in self.estimates), strict=True)
        return Support(np.mean(sizes, axis=0), np.mean(events, axis=0), float(np.mean(inflation)))

    def frame(self, alpha: float) -> pd.DataFrame:
        if alpha not in self._frames:
            keys = {"cut": self.response.cuts, "event": self.events}
            self._frames[alpha] = self._lines(
                measures.risks_and_contrasts, self.support, keys, alpha
            )
        return self._frames[alpha].copy()

    def win_odds(self, alpha: float, wins: Winner) -> pd.DataFrame:
        first_wins, event = winning_end(self.response, wins)
        found = self._combined(measures.log_win_odds_of_arms(first_wins))
        reference, *others = self.arms.values
        lines = [(measure, value, reference, event) for measure in WIN_SCALES for value in others]
        keys = pd.DataFrame(lines, columns=["measure", "value", "reference", "event"])
        scale = keys["measure"].map(WIN_SCALES).to_numpy(dtype=str)
        values, errors, df = np.tile([found.values, found.standard_errors, found.df], 2)
        wider = np.sqrt(self.support.inflation)
        table = effect_table(EffectEstimates(keys, scale, values, errors * wider, df, False), alpha)
        table = table.assign(se=table["se"] / wider)
        if table["lower"].isna().any():
            table.attrs["notes"] = ("The win odds have no standard error, and so no interval.",)
        return table

    def pooled(self, parts: Mapping[str, Self]) -> Cautioned[Self]:
        (first_name, first), *others = ((name, part.estimates[0]) for name, part in parts.items())
        for name, one in others:
            for what, value_of in _SHARED.items():
                if value_of(one) != value_of(first):
                    raise InputError(
                        f"The effect in {name} does not match that in {first_name}: its {what} is "
                        f"{show(value_of(one))}, not {show(value_of(first))}. Analyse every "
                        "imputation with the same call, and merge levels that some of them lack."
                    )
            ours, theirs = (each.observed.data.counts.missing for each in (one, first))
            if ours != theirs:
                raise InputError(
                    f"The effect in {name} drops {ours:,} rows with missing values, and that in "
                    f"{first_name} {theirs:,}. {only_imputations()}"
                )
        require_imputed({name: part.first.data for name, part in parts.items()})
        pooled = replace(self, estimates=[part.estimates[0] for part in parts.values()])
        return Cautioned(pooled, pooled.cautions)

    def _common_ratios(self, alpha: float) -> pd.DataFrame:
        lines = self._lines(measures.over_all_cuts, self.support.over_all_cuts(), {}, alpha)
        return lines[lines["measure"] == "risk ratio"]

    def _test_of_common_ratio(self, arm: int) -> HypothesisTest:
        found = self._combined(measures.departures_from_common_ratio(arm), joint=True)
        found = replace(found, values=found.values / np.sqrt(self.support.inflation))
        if isinstance(found, PooledEstimates):
            return d1_test(found, 0.0, _MERGE)
        statistic = quadratic_form(found.values, found.covariance, _MERGE)
        return chi_square_test("Wald test", statistic, len(found.values), found.joint_df)

    def _combined(self, statistic: Statistic, joint: bool = False) -> Estimates:
        parts = [one.risks.estimates(statistic, joint) for one in self.estimates]
        return combine(parts) if self.imputations else parts[0]

    @np.errstate(divide="ignore", invalid="ignore")
    def _lines(
        self, statistic: Statistic, support: Support, events: dict[str, list[str]], alpha: float
    ) -> pd.DataFrame:
        """The frame of a statistic that lists risks, log ratios and differences."""
        found, (reference, *others) = self._combined(statistic), self.arms.values
        lines = [("risk", value, None) for value in self.arms.values]
        lines += [(m, v, reference) for m in ("risk ratio", "risk difference") for v in others]
        keys = pd.DataFrame(lines, columns=["measure", "value", "reference"], dtype=object)
        keys = keys.loc[keys.index.repeat(support.events.shape[1])].reset_index(drop=True)
        keys = keys.assign(**{name: words * len(lines) for name, words in events.items()})
        is_ratio = (keys["measure"] == "risk ratio").to_numpy()
        # Where an imputation has an arm with no events, it is the pooled risks that are divided.
        values = np.where(np.isnan(found.values), statistic(self._mean_risks)[0], found.values)
        values[is_ratio] = np.exp(values[is_ratio])
        errors = np.sqrt(np.maximum(found.covariance.diagonal(), 0))
        table = keys.infer_objects().assign(
            estimate=values,
            se=errors * np.where(is_ratio, values, 1.0),
            **limits_of_lines(found, support, alpha),
            method=np.where(keys["measure"] == "risk", "wilson", "mover"),
        )
        if isinstance(found, PooledEstimates):
            table = table.assign(df=found.df, fmi=found.fmi)
        return with_notes(table)

    @property
    def _mean_risks(self) -> Floats:
        return np.mean([one.risks.values for one in self.estimates], axis=0)

    def _of_pooling(self) -> Iterator[Caution]:
        yield from layout_cautions(self.first.data)
        first = self.estimates[0].risks.values
        if all(np.array_equal(one.risks.values, first) for one in self.estimates):
            yield Caution(
                "identical imputations",
                "All the estimates are the same, so pooling adds no variance.",
                "Check that each was given its own imputed data set.",
            )


def _covariance(observed: ObservedArms) -> str:
    if observed.data.sampling is None:
        return "robust"
    return "design-based" if observed.data.is_survey else "clustered"
