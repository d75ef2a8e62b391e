"""The comparison of risks that are standardised over a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.cautions import Caution, Cautioned, distinct
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.events import about_upper_levels
from lcpm_py.inference.analysis import pooling
from lcpm_py.inference.analysis.cautions import all_cautions
from lcpm_py.inference.analysis.comparison import ArmComparison
from lcpm_py.inference.analysis.protocol import Analysis
from lcpm_py.inference.analysis.single import SingleFit
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.averages import Standardization
from lcpm_py.inference.prediction.variables import require_variable
from lcpm_py.inference.risks import measures
from lcpm_py.inference.risks.arms import arms_of
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.inference.risks.standardized.analysis import EffectAnalysis
from lcpm_py.inference.risks.standardized.effect import Measure, Risks, compared
from lcpm_py.inference.risks.standardized.standardize import standardized_risks
from lcpm_py.inference.risks.standardized.win_odds import Winner, win_odds_of
from lcpm_py.messages import listing, show, spell


@dataclass(frozen=True, eq=False)
class StandardizedComparison(ArmComparison):
    """The numbers are those of `standardize`, for a single fit or for pooled fits."""

    analysis: Analysis
    exposure: str
    reference: Any
    covariates: str | None
    over: Any
    _tables: dict[float, Cautioned[pd.DataFrame]] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Analysis:  # type: ignore[override]
        return self.analysis

    @cached_property
    def observed(self) -> Sequence[ObservedArms]:
        require_variable(self.analysis.first, self.exposure)
        found = [
            ObservedArms(fit.data, fit.cov_spec, arms_of(fit.data, self.exposure, self.reference))
            for fit in self.analysis.fits
        ]
        if other := [one.arms.values for one in found if one.arms.values != found[0].arms.values]:
            raise NotAvailableError(
                f"{show(self.exposure)} has the values {listing(found[0].arms.values)} in one "
                f"imputation and {listing(other[0])} in another. Merge the rare ones."
            )
        return found

    @property
    def cautions(self) -> tuple[Caution, ...]:
        own = (caution for table in self._tables.values() for caution in table.cautions)
        return distinct([*own, *all_cautions(self.analysis)])

    @property
    def population(self) -> str:
        if self.over is None:
            return "everyone"
        if isinstance(self.over, Mapping):
            return "those with " + " and ".join(f"{k} = {v}" for k, v in self.over.items())
        return f"those with {self.over}" if isinstance(self.over, str) else "a chosen population"

    @property
    def upper(self) -> bool:
        return len(self.response.levels) == 2 and about_upper_levels(self.analysis.first)

    def estimated(self, alpha: float) -> Cautioned[pd.DataFrame]:
        """The table of `standardize`, with the cautions that the fit does not have by itself."""
        if alpha not in self._tables:
            self._tables[alpha] = self.analysis.effects(self._risks, alpha)
        return self._tables[alpha]

    def frame(self, alpha: float) -> pd.DataFrame:
        table = self.estimated(alpha).value
        if not self.upper:
            return table.copy()
        table = table[table["level"] == self.response.levels[1]].reset_index(drop=True)
        table.insert(4, "event", self.events[0])
        return table.rename(columns={"level": "cut"}).assign(cut=self.response.cuts[0])

    def win_odds(self, alpha: float, wins: Winner) -> pd.DataFrame:
        options = self.exposure, self.arms.values, None, self.covariates, self.over
        return self.analysis.effects(lambda fit: win_odds_of(fit, *options, wins), alpha).value

    def pooled(self, parts: Mapping[str, Self]) -> Cautioned[Self]:
        for name, part in parts.items():
            if part._question != self._question:
                raise InputError(
                    f"The effect in {name} differs from the first in its exposure, reference or "
                    "population. Analyse every imputation with the same call."
                )
        fits = {n: p.analysis for n, p in parts.items() if isinstance(p.analysis, SingleFit)}
        analysis, cautions = pooling.pool(fits)
        return Cautioned(replace(self, analysis=analysis), cautions)

    @property
    def _question(self) -> tuple[Any, ...]:
        return self.exposure, self.arms.values, self.population, self.covariates

    def _risks(self, fit: Fit) -> EffectAnalysis:
        options = self.exposure, self.arms.values, None, self.covariates, self.over
        return standardized_risks(fit, *options, by_level=self.upper)

    def _common_ratios(self, alpha: float) -> pd.DataFrame:
        if self.has_several_cuts:
            return self.analysis.effects(self._mean_ratios, alpha).value
        return self.frame(alpha).query("measure == 'risk ratio'")

    def _mean_ratios(self, fit: Fit) -> EffectAnalysis:
        def define(standardization: Standardization) -> list[Measure]:
            baseline, *rivals = self._by_arm(standardization)
            effects = []
            for value, risks in zip(self.arms.values[1:], rivals, strict=True):
                ratio = compared(
                    {"value": value, "reference": self.arms.values[0]}, risks, baseline
                )[0]
                # A ratio that the model makes common is kept as it is, so that it can be profiled.
                if ratio.linear and not np.ptp(ratio.average.gradient, axis=0).any():
                    effects.append(replace(ratio, average=ratio.average.mean(), by=None))
                else:
                    of_means = risks.average.mean().log() - baseline.average.mean().log()
                    effects.append(Measure(ratio.keys, of_means, "log", None))
            return effects

        return replace(self._risks(fit), define=define)

    def _test_of_common_ratio(self, arm: int) -> HypothesisTest:
        encoding = self.analysis.first.data.encoding
        if not isinstance(encoding, LinearEncoding) or set(encoding.roles.common) & set(
            encoding.model_terms.location.columns_of(self.exposure)
        ):
            raise NotAvailableError(
                f"The model ties the effects of {show(self.exposure)} at the cuts together, so "
                f"their equality is not tested. For a test, fit with "
                f"{spell('nonparallel', f'~ {self.exposure}')}."
            )

        @np.errstate(divide="ignore", invalid="ignore")
        def departures(fit: Fit) -> Estimates:
            arms = [
                r.average for r in self._by_arm(Standardization(fit, self._risks(fit).population))
            ]
            found = measures.departures(arms[arm], arms[0])
            return replace(fit.estimates_of(np.nan_to_num(found.gradient)), values=found.value)

        return self.analysis.joint_test(departures, 0.0)

    def _by_arm(self, standardization: Standardization) -> list[Risks]:
        return [Risks.of(standardization.at({self.exposure: v}), True) for v in self.arms.values]
