"""The measures of an exposure's effect, as functions of the arms' risks, and their estimates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.effects.record import DIFFERENCE, RATIO, RISK, ArmRisks, Measure, Support
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.rubin import combine

Measures: TypeAlias = Callable[[ArmRisks], list[Measure]]
Winner: TypeAlias = Literal["higher", "lower"]


def risks_and_contrasts(record: ArmRisks) -> list[Measure]:
    """Each arm's risks, then its ratios to the reference, then its differences from it."""
    ratios = [
        (record.fit and record.fit.risk_ratio(arm)) or _ratio(record.risks, arm)
        for arm in range(1, len(record.risks))
    ]
    return [*_risks(record.risks), *ratios, *_differences(record.risks)]


def differences(record: ArmRisks) -> list[Measure]:
    """Each arm's differences from the reference."""
    return only([*_risks(record.risks), *_differences(record.risks)], DIFFERENCE)


def common_ratios(record: ArmRisks) -> list[Measure]:
    """The ratio of each arm's mean risk over the cuts to that of the reference.

    It is what modified Poisson gives for the exposure alone: an average of the ratios at the cuts,
    in which the higher risks weigh more.
    """
    means, ratios = [risks.mean() for risks in record.risks], []
    for arm in range(1, len(means)):
        ratio = record.fit and record.fit.risk_ratio(arm)
        # A ratio that the model makes common is kept as it is, so that it can be profiled.
        if ratio and ratio.linear and not np.ptp(ratio.average.gradient, axis=0).any():
            ratios.append(ratio._replace(average=ratio.average.mean()))
        else:
            ratios.append(_ratio(means, arm))
    measures = only([*_risks(means), *ratios, *_differences(means)], RATIO)
    return [measure._replace(by_event=False) for measure in measures]


def departures_from_common_ratio(arm: int, record: ArmRisks) -> list[Measure]:
    """How far one arm's risks are from a common multiple of the reference's, at all cuts but one.

    Each risk is taken as a share of its arm's total over the cuts. Unlike differences of log
    ratios, the differences of these shares are finite at a cut where an arm has no events.
    """
    shares = []
    for risks in (record.risks[arm], record.risks[0]):
        total, n_cuts = risks.value.sum(), len(risks.value)
        share = risks.value[:-1] / total
        shares.append(risks.function(share, (np.eye(n_cuts)[:-1] - share[:, None]) / total))
    return [Measure("departure", arm, shares[0] - shares[1], "plain")]


def win_odds(first_wins: bool, record: ArmRisks) -> list[Measure]:
    """The chance that a person in each arm beats one in the reference, and the odds of that.

    The risks are cumulative, and a tie counts as half a win.
    """
    n_cuts = len(record.risks[0].value)
    steps = np.diff(np.eye(n_cuts), axis=0, prepend=0, append=0)
    baseline, *rivals = (
        risks.function(np.diff(risks.value, prepend=0, append=1), steps) for risks in record.risks
    )
    odds = [_log_odds_of_higher(*(baseline, r) if first_wins else (r, baseline)) for r in rivals]
    return [
        Measure(name, arm, log_odds, "log" if name == "win odds" else "logit", by_event=False)
        for name in ("probabilistic index", "win odds")
        for arm, log_odds in enumerate(odds, 1)
    ]


def only(measures: Sequence[Measure], *names: str) -> list[Measure]:
    """Hide from tables all the measures but those with these names."""
    return [measure._replace(shown=measure.name in names) for measure in measures]


def _risks(risks: Sequence[Average]) -> list[Measure]:
    return [Measure(RISK, arm, risk, "risk") for arm, risk in enumerate(risks)]


def _ratio(risks: Sequence[Average], arm: int) -> Measure:
    return Measure(RATIO, arm, risks[arm].log() - risks[0].log(), "log")


def _differences(risks: Sequence[Average]) -> list[Measure]:
    return [Measure(DIFFERENCE, k, risks[k] - risks[0], "plain") for k in range(1, len(risks))]


def _log_odds_of_higher(one: Average, other: Average) -> Average:
    """The log odds that a draw from one distribution of the levels exceeds one from the other."""
    beaten = other.value.cumsum() - other.value / 2
    beating = 1 - one.value.cumsum() + one.value / 2
    index = one.function(one.value[None] @ beaten, beaten[None])
    index -= other.function(np.zeros(1), -beating[None])
    return index.log() - index.function(1 - index.value, -np.eye(1)).log()


@dataclass(frozen=True, eq=False)
class MeasureEstimates:
    """The estimates and covariances of some measures, in one data set or pooled over several."""

    record: ArmRisks  # of the first imputation, if there are several
    measures: Sequence[Measure]
    estimates: Mapping[tuple[str, int], Estimates]  # by a measure's name and arm
    support: Support
    imputations: Sequence["MeasureEstimates"] = ()

    def of(self, measure: Measure) -> Estimates:
        return self.estimates[measure.name, measure.arm]


@np.errstate(divide="ignore", invalid="ignore")
def estimate(
    records: Sequence[ArmRisks], measures_of: Measures, joint: bool = False
) -> MeasureEstimates:
    """Estimate the measures in each record, and pool each measure by Rubin's rules.

    `joint` also finds the degrees of freedom for a test of all of a measure's values.
    """
    first, *others = parts = [_in_one_record(record, measures_of, joint) for record in records]
    if not others:
        return first
    pooled: dict[tuple[str, int], Estimates] = {
        key: combine([part.estimates[key] for part in parts]) for key in first.estimates
    }
    for (name, arm), ratio in pooled.items():
        if name == RATIO:
            # Where an imputation has an arm with no events, the pooled risks are divided.
            divided = np.log(pooled[RISK, arm].values / pooled[RISK, 0].values)
            values = np.where(np.isnan(ratio.values), divided, ratio.values)
            pooled[name, arm] = replace(ratio, values=values)
    sizes, events, inflation, df = zip(*(part.support for part in parts), strict=True)
    mean_events = None if first.support.events is None else np.mean(events, axis=0)
    support = Support(np.mean(sizes, axis=0), mean_events, float(np.mean(inflation)), min(df))
    return MeasureEstimates(first.record, first.measures, pooled, support, parts)


def _in_one_record(record: ArmRisks, measures_of: Measures, joint: bool) -> MeasureEstimates:
    measures, variance, replicates = measures_of(record), record.variance, record.replicates
    refits = [] if replicates is None else replicates.records()
    replicated = [[measure.average.value for measure in measures_of(one)] for one in refits]
    estimates = {}
    for k, measure in enumerate(measures):
        average = measure.average
        covariance = variance.covariance(average)
        if replicates is not None:
            spread = replicates.weights.spread(np.array([r[k] for r in replicated]), average.value)
            refitted = spread.T @ spread + (replicates.unseen(average) if replicates.unseen else 0)
            # A replicate in which an arm has no events has no log ratio. The delta method on the
            # replicated estimates then stands, as it does for a value that cannot vary.
            usable = (covariance.diagonal() > 0) & ~np.isnan(refitted.diagonal())
            covariance = np.where(np.outer(usable, usable), refitted, covariance)
        unknown = ~np.isfinite(average.value)
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        # Rounding can leave a variance of zero just below it.
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        estimates[measure.name, measure.arm] = Estimates(
            pd.RangeIndex(len(average.value)),
            average.value,
            covariance,
            variance.degrees_of_freedom(average),
            variance.joint_df(average) if joint else None,
        )
    support = record.support if measures[0].by_event else record.support.over_all_cuts()
    return MeasureEstimates(record, measures, estimates, support)
