"""The arms' observed risks: the doubly robust estimator without any covariate."""

import numpy as np

from lcpm_py.effects.doubly_robust.equations import FittedModels
from lcpm_py.effects.doubly_robust.influence import influence_on_risks
from lcpm_py.effects.doubly_robust.study import Predictors, Study
from lcpm_py.effects.doubly_robust.variance import risks_with_variance
from lcpm_py.effects.observed import ArmWeights, ObservedArms
from lcpm_py.effects.record import ArmRisks
from lcpm_py.inference.wilson import people_in_rows


def crude_risks(observed: ObservedArms) -> ArmRisks:
    """The risks among those with an outcome, under the study's own weights and clusters."""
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
