"""The doubly robust estimate of an exposure's effect in one data set, with its variance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.balance import ArmWeights
from lcpm_py.effects.doubly_robust.clusters import exposed_cluster_size, overfitted_clusters
from lcpm_py.effects.doubly_robust.equations import FittedModels, Weighting
from lcpm_py.effects.doubly_robust.flexible import AddedColumn
from lcpm_py.effects.doubly_robust.overlap import (
    arm_told_apart_by_curves,
    require_some_overlap,
    rows_rarely_observed,
    rows_without_counterparts,
)
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import restricted
from lcpm_py.effects.doubly_robust.study import Predictors, Study, build_study
from lcpm_py.effects.doubly_robust.variance import influence_on_risks, risks_with_variance
from lcpm_py.effects.record import ArmRisks
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.variance.specification import cautions_of_choice
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.messages import counted

# In simulated trials, 95% intervals held their level with 8 people for each slope, and covered
# about 84% with 4.
_PEOPLE_PER_SLOPE = 8
NO_OVERLAP = "no overlap"


@dataclass(frozen=True, eq=False)
class DoublyRobustEstimate:
    """The arms' risks in one data set. The other arrays have an entry for each row of its frame."""

    observed: ObservedArms
    weights: ArmWeights
    plan: Plan
    risks: ArmRisks
    influence: Floats  # on each risk, of each row of the sample
    propensities: Floats  # (arms, rows)
    without_counterparts: Mask  # (arms, rows)
    rarely_observed: Mask  # the rows that are very unlikely to have an outcome
    cautions: tuple[Caution, ...]
    added: Sequence[AddedColumn]  # by a flexible model, as the balance lists them
    with_dropouts: ObservedArms | None = None  # as in `StudyRows`

    def rows(self) -> pd.DataFrame:
        """Each row's propensity for its arm, its weight, and whether it overlaps."""
        arm = self.observed.arms.of_row
        propensity = self.propensities[arm, np.arange(len(arm))]
        poor = self.without_counterparts.any(axis=0) | self.rarely_observed
        columns = {"propensity": propensity, "weight": self.weights.analysed, "poor_overlap": poor}
        return pd.DataFrame(columns, self.observed.data.labels)


def fitted_models(observed: ObservedArms, plan: Plan) -> FittedModels:
    """The study's models, or an error if its arms cannot be compared."""
    _require_outcomes(observed)
    models = FittedModels.of(build_study(observed, plan))
    require_some_overlap(models.weighting, observed, plan)
    return models


def estimate_from(models: FittedModels, observed: ObservedArms, plan: Plan) -> DoublyRobustEstimate:
    """The risks had the whole population been in each arm, with their variance."""
    data, weighting, study = observed.data, models.weighting, models.study
    rows = observed.cells
    weights = ArmWeights(observed, weighting.balancing[rows], weighting.analysed[rows])
    predictors = study.for_outcome if plan.randomized else study.for_propensity
    if predictors.added:
        columns = predictors.covariates.common[predictors.n_lines :, rows]
        named = {c.name: values for c, values in zip(predictors.added, columns, strict=True)}
        weights = replace(weights, added_balance=weights.balance_of(named))
    influence = influence_on_risks(models, observed.cov_spec)
    risks, of_variance = risks_with_variance(models, weights, influence)
    of_clusters = list(overfitted_clusters(study, observed))
    cautions = (
        *_no_overlap(weighting, observed),
        *(of_clusters or cautions_of_choice(data, observed.cov_spec, observed.arms.exposure)),
        *of_variance,
        *_overfitting(study.for_outcome.n_lines, weights.effective_sizes.sum()),
    )
    return DoublyRobustEstimate(
        observed,
        weights,
        plan,
        risks,
        influence.of_rows,
        weighting.propensities[:, rows],
        rows_without_counterparts(weighting, exposed_cluster_size(observed))[:, rows],
        rows_rarely_observed(weighting)[rows],
        cautions,
        predictors.added or (),
    )


def unchecked_estimate(observed: ObservedArms, plan: Plan) -> DoublyRobustEstimate:
    """The estimate without the checks of its weights. A `subset` is analysed by itself."""
    if observed.subset is not None:
        _require_outcomes(observed)
        observed = restricted(observed, observed.subset, plan)
    return estimate_from(fitted_models(observed, plan), observed, plan)


def _require_outcomes(observed: ObservedArms) -> None:
    for arm in range(len(observed.arms)):
        if arm not in observed.group:
            raise NotAvailableError(f"Nobody with {observed.arms.name(arm)} has an outcome.")


def _no_overlap(weighting: Weighting, observed: ObservedArms) -> Iterator[Caution]:
    if arm := arm_told_apart_by_curves(weighting, observed):
        problem = (
            "The arms do not overlap: a flexible model of the covariates tells ",
            (observed.arms.mention(arm), " from ", observed.arms.mention(0)),
            " in every row. Nobody has a counterpart in the other arm, so the estimate rests on "
            "extrapolation alone.",
        )
        remedy = "No option can mend that. It takes a study in which like people are in each arm."
        yield Caution(NO_OVERLAP, problem, remedy)


def _overfitting(n_slopes: int, size: float) -> Iterator[Caution]:
    if size < _PEOPLE_PER_SLOPE * n_slopes:
        problem = (
            f"The outcome's model has {counted(n_slopes, 'slope')} for an effective sample size of "
            f"{size:,.0f}. It fits the data too closely, and the intervals may be too narrow."
        )
        yield Caution("overfitting", problem, "Adjust for fewer covariates, or merge their levels.")


def crude_risks(observed: ObservedArms) -> ArmRisks:
    """The unadjusted risks among those with an outcome: the same estimator without covariates."""
    data, n_arms = observed.data, len(observed.arms)
    arm = observed.arms.of_row[data.frame_rows]
    columns = np.vstack((np.ones(len(arm)), arm == np.arange(1, n_arms)[:, None]))
    by_arm = Predictors.of(columns, 0)
    study = Study(
        arm,
        data.sample.level,
        data.sample.weight,
        people_in_rows(data),
        observed.has_outcome,
        data.sample.n_levels,
        population="all",
        for_propensity=Predictors.of(columns[:1], 0),
        for_outcome=by_arm,
        for_dropout=None if observed.has_outcome is None else by_arm,
        under_arm=[by_arm.covariates.common] * n_arms,
    )
    models = FittedModels.of(study)
    influence = influence_on_risks(models, observed.cov_spec)
    return risks_with_variance(models, ArmWeights(observed), influence).value
