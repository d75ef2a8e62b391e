"""The risks of every arm with their covariance, from which all measures of effect follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.replicate_weights import ReplicateWeights
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.variance.factored import Covariance

# Takes the risks, of the shape (arms, events), to some values and their gradient by the risks. The
# gradient has the shape (values, arms * events).
Statistic: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


class ReplicatedRisks(NamedTuple):
    """The risks that each set of replicate weights gives."""

    weights: ReplicateWeights
    values: Floats  # (replicates, arms, events)


@dataclass(frozen=True, eq=False)
class ArmRisks:
    """The risk of each event in each arm. An event is a cut, or a level of a nominal outcome."""

    values: Floats  # (arms, events)
    covariance: Floats  # of the values, arm by arm; NaN for a risk whose variance is unknown
    gradient: Floats  # of the values, by the parameters that `of_model` is the covariance of
    of_model: Covariance  # which knows the degrees of freedom
    replicated: ReplicatedRisks | None = None

    @np.errstate(divide="ignore", invalid="ignore")
    def estimates(self, statistic: Statistic, joint: bool = False) -> Estimates:
        """A statistic of the risks, with its covariance. `joint` prepares a test of all of it."""
        values, slopes = statistic(self.values)
        unknown = np.isnan(self.covariance.diagonal())
        lost = ~np.isfinite(values) | ~np.isfinite(slopes).all(axis=1) | slopes[:, unknown].any(1)
        slopes = np.where(lost[:, None], 0.0, slopes)
        covariance = slopes @ np.nan_to_num(self.covariance) @ slopes.T
        if self.replicated is not None:
            weights, replicates = self.replicated
            spread = weights.spread(np.array([statistic(one)[0] for one in replicates]), values)
            # A replicate in which an arm has no events has no log ratio. The delta method on the
            # replicated risks then stands.
            refitted = spread.T @ spread
            covariance = np.where(np.isnan(refitted), covariance, refitted)
        covariance[lost], covariance[:, lost] = np.nan, np.nan
        functions = slopes @ np.nan_to_num(self.gradient, posinf=0, neginf=0)
        return Estimates(
            pd.RangeIndex(len(values)),
            values,
            covariance,
            self.of_model.degrees_of_freedom(functions),
            self.of_model.joint_df(functions) if joint else None,
        )
