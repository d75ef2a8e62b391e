"""The lowest and the highest effect that the missing outcomes allow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.analysis.comparison import ArmComparison, compare_estimates
from lcpm_py.design.row_record import RowStatus
from lcpm_py.effects.arms import Enrolment
from lcpm_py.effects.doubly_robust.estimate import DoublyRobustEstimate, unchecked_estimate
from lcpm_py.errors import NotAvailableError
from lcpm_py.messages import spell


def extremes(comparison: ArmComparison, alpha: float) -> pd.DataFrame:
    """The effect's frame at each extreme, with "lowest" or "highest" in the column `case`."""
    comparison.require_doubly_robust("The extremes of missing outcomes are found")
    frames = [
        compare_estimates([_filled(one, case == "lowest") for one in comparison.estimates])
        .frame(alpha)
        .assign(case=case)
        for case in ("lowest", "highest")
    ]
    return pd.concat(frames, ignore_index=True)


def _filled(estimated: DoublyRobustEstimate, events_in_reference: bool) -> DoublyRobustEstimate:
    """The estimate if missing outcomes are events in the reference arm only, or the reverse."""
    if (observed := estimated.with_dropouts) is None:
        raise NotAvailableError(
            f"The rows that lack the outcome cannot be analysed. {spell('missing', 'weight')} says "
            "why."
        )
    _require_all_covered(observed.enrolled)
    if observed.has_outcome is None:
        return estimated
    sample = observed.data.sample
    # The first level has the event at every cut, and the last level at none.
    extreme = np.where((observed.arms.of_row == 0) == events_in_reference, 0, sample.n_levels - 1)
    sample = replace(sample, level=np.where(observed.has_outcome, sample.level, extreme))
    complete = replace(observed, data=replace(observed.data, sample=sample), has_outcome=None)
    return unchecked_estimate(complete, estimated.plan)


def _require_all_covered(enrolled: Enrolment) -> None:
    """Refuse extremes that would leave out someone whose outcome is missing."""
    rows = enrolled.rows
    uncovered = rows.lacks_outcome & rows.left_out & (enrolled.arm >= 0) & (enrolled.people > 0)
    if uncovered.any():
        names = {RowStatus.NO_CLUSTER: "a cluster", RowStatus.NO_WEIGHT: "a weight"}
        lacked = [names.get(status, "a covariate") for status in np.unique(rows.status[uncovered])]
        raise NotAvailableError(
            "The extremes would be too narrow, since they cannot cover "
            f"{enrolled.people[uncovered].sum():,.0f} of the "
            f"{enrolled.by_arm(rows.lacks_outcome).sum():,.0f} without an outcome, who also lack "
            f"{' or '.join(lacked)}. Fill in or impute those values, or leave the incomplete "
            "variable out of the analysis."
        )
