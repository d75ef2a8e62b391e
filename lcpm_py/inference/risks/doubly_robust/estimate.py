"""The doubly robust estimate of an exposure's effect in one data set, with its variance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.risks.doubly_robust.equations import FittedModels
from lcpm_py.inference.risks.doubly_robust.overlap import (
    overlap_cautions,
    require_some_overlap,
    rows_without_counterparts,
)
from lcpm_py.inference.risks.doubly_robust.study import Plan, build_study, exposure_arms
from lcpm_py.inference.risks.doubly_robust.variance import risks_with_variance
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.inference.risks.record import ArmRisks
from lcpm_py.inference.variance.choice import cautions_of_choice, specify
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.messages import counted
from lcpm_py.model.links import LINKS

# In simulated trials, 95% intervals held their level with 8 people for each slope, and covered
# about 84% with 4.
_PEOPLE_PER_SLOPE = 8


@dataclass(frozen=True, eq=False)
class DoublyRobustEstimate:
    """The arms' risks in one data set. The other arrays have an entry for each row of its frame."""

    observed: ObservedArms
    plan: Plan
    risks: ArmRisks
    propensities: Floats  # (arms, rows)
    poor_overlap: Mask
    cautions: tuple[Caution, ...]

    def rows(self) -> pd.DataFrame:
        """Each row's propensity for its own arm, its balancing weight, and whether it overlaps."""
        own = np.take_along_axis(self.propensities, self.observed.arms.of_row[None], axis=0)[0]
        columns = {"propensity": own, "weight": self.observed.balancing}
        return pd.DataFrame(
            columns | {"poor_overlap": self.poor_overlap}, self.observed.data.labels
        )


def doubly_robust_estimate(
    data: ModelData, plan: Plan, correction: str | None
) -> DoublyRobustEstimate:
    """The risks had the whole population been in each arm."""
    settings = Settings(LINKS["logit"], "robust", correction=correction)
    cov_spec = replace(specify(data, settings), expected=False)
    arms = exposure_arms(data, plan)
    study = build_study(data, arms, plan)
    models = FittedModels.of(study)
    require_some_overlap(models, arms)
    people = people_in_rows(data)

    rows = slice(None) if data.source is None else np.unique(data.source, return_index=True)[1]
    lacking = rows_without_counterparts(models, people)[:, rows]
    propensities = models.propensities[:, rows]
    observed = ObservedArms(data, cov_spec, arms, models.balancing[rows])
    risks, of_variance = risks_with_variance(models, observed)
    cautions = (
        *data.cautions,
        *overlap_cautions(data.labels, arms, propensities, lacking),
        *cautions_of_choice(data, cov_spec, arms.exposure),
        *of_variance,
        *_overfitting(study.for_outcome.n_common, observed.effective_sizes.sum()),
    )
    return DoublyRobustEstimate(observed, plan, risks, propensities, lacking.max(axis=0), cautions)


def _overfitting(n_slopes: int, size: float) -> Iterator[Caution]:
    if size < _PEOPLE_PER_SLOPE * n_slopes:
        problem = (
            f"The outcome's model has {counted(n_slopes, 'slope')} for an effective sample size of "
            f"{size:,.0f}. It fits the data too closely, and the intervals may be too narrow."
        )
        yield Caution("overfitting", problem, "Adjust for fewer covariates, or merge their levels.")
