"""One effect at every cut or level, and the comparisons of two scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Ints
from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.response import Outcome, Response
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Average, Scenario

_ALIKE = 1e-9


class Limits(NamedTuple):
    """The interval and p-value that replace Wald's on one line of a table."""

    lower: float
    upper: float
    pvalue: float
    method: str


class Risks(NamedTuple):
    """The standardised risks of one scenario."""

    scenario: Scenario
    average: Average
    by: Literal["cut", "level"]

    @classmethod
    def of(cls, scenario: Scenario, cumulative: bool) -> "Risks":
        return cls(scenario, scenario.risks(cumulative), "cut" if cumulative else "level")


@dataclass(frozen=True, eq=False)
class Measure:
    """One measure, such as a risk ratio, at every cut or level."""

    keys: dict[str, Any]
    average: Average
    scale: str  # as in `EffectEstimates`
    by: Literal["cut", "level"] | None  # what its means run over
    risks: tuple[Risks, ...] = ()  # the one that it is, or the two that it compares
    linear: bool = False  # whether its value is exactly its gradient times the parameters
    setting: Mapping[str, Any] = field(default_factory=dict)  # keys that the user has named

    @property
    def null_by_construction(self) -> bool:
        """Whether it compares two settings with the same columns, as on one side of a threshold."""
        if self.linear:
            return not self.average.gradient.any()
        if len(self.risks) < 2 or not isinstance(
            self.risks[0].scenario.fit.data.encoding, LinearEncoding
        ):
            return False
        one, other = (risks.scenario.covariates for risks in self.risks)
        return np.array_equal(one.columns, other.columns) and np.array_equal(one.scale, other.scale)

    def order(self, response: Response) -> Ints:
        return response.shown if self.by == "level" else np.arange(len(self.average.value))

    def lines(self, response: Response) -> pd.DataFrame:
        order = self.order(response)
        keys: dict[str, Any] = {
            name: pd.Series([value] * len(order), dtype=object) for name, value in self.keys.items()
        }
        if self.by == "cut":
            keys |= {"cut": response.cuts, "event": [response.event(cut) for cut in order]}
        elif self.by == "level":
            keys["level"] = response.levels[order]
        return pd.DataFrame(keys)


def has_cuts(fit: Fit) -> bool:
    return fit.data.response.outcome is not Outcome.NOMINAL


def has_linear_cuts(fit: Fit) -> bool:
    linear = isinstance(fit.data.encoding, LinearEncoding) and not fit.maximum.model.layout.n_scale
    return linear and has_cuts(fit)


def compared(keys: dict[str, Any], risks: Risks, baseline: Risks) -> list[Measure]:
    """The risk ratio and the risk difference of two scenarios."""
    fit, pair, by = risks.scenario.fit, (risks, baseline), risks.by
    ratio_keys = {"measure": "risk ratio", **keys}
    if fit.settings.link.gives_risk_ratios and _shifts_all_alike(risks.scenario, baseline.scenario):
        ratio = conditional_ratio(ratio_keys, risks.scenario, baseline.scenario)
        ratio.average.deviation[:] = 0.0
        ratio = replace(ratio, risks=pair)
    else:
        ratio = Measure(ratio_keys, risks.average.log() - baseline.average.log(), "log", by, pair)
    difference = risks.average - baseline.average
    return [ratio, Measure({"measure": "risk difference", **keys}, difference, "plain", by, pair)]


def conditional_ratio(keys: dict[str, Any], first: Scenario, second: Scenario) -> Measure:
    """The model's own ratio for two scenarios: exp of the mean difference of their predictors.

    It is for the levels up to each cut, and can be estimable where neither predictor is.
    """
    maximum, difference = first.fit.maximum, first.predictors() - second.predictors()
    functions = difference.gradient
    limit = maximum.values(functions) - functions @ maximum.theta
    if (first.departures - second.departures).mean(first.population.share).broken.any():
        limit[:] = np.nan
    average = replace(difference, value=difference.value + limit)
    return Measure(keys, average, "log", "cut", linear=_same_offset(first, second))


def _shifts_all_alike(first: Scenario, second: Scenario) -> bool:
    """Whether the two differ by one linear function of the parameters in every row."""
    if not (has_linear_cuts(first.fit) and _same_offset(first, second)):
        return False
    shifts = first.covariates.columns - second.covariates.columns
    distance, tolerance = first.departures - second.departures
    return bool(
        (np.ptp(shifts, axis=1) <= _ALIKE * np.abs(shifts).max()).all()
        and (np.ptp(distance, axis=1) <= 2 * tolerance.max(axis=1)).all()
    )


def _same_offset(first: Scenario, second: Scenario) -> bool:
    one, other = first.covariates.offset, second.covariates.offset
    return one is None or other is None or np.array_equal(one, other)
