"""The estimates of some measures with their covariance, in one data set or pooled over several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcpm_py.effects.measures import Measures
from lcpm_py.effects.record import RATIO, RISK, ArmRisks, Measure, Support
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.rubin import combine


@dataclass(frozen=True, eq=False)
class MeasureEstimates:
    """Some measures of one record, or of the records of several imputations."""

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
    for (name, arm), found in pooled.items():
        if name == RATIO:
            # Where an imputation has an arm with no events, the pooled risks are divided.
            divided = np.log(pooled[RISK, arm].values / pooled[RISK, 0].values)
            values = np.where(np.isnan(found.values), divided, found.values)
            pooled[name, arm] = replace(found, values=values)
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
        lost = ~np.isfinite(average.value)
        covariance[lost], covariance[:, lost] = np.nan, np.nan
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
