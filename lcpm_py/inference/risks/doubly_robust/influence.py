"""Each person's influence on the doubly robust risks, through all three sets of equations."""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.inference.risks.doubly_robust.equations import FittedModels
from lcpm_py.inference.variance.sandwich import influence_on
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.inference.variance.specification import CovarianceSpec


class Influence(NamedTuple):
    """The linearisation of the risks, which are listed arm by arm."""

    of_rows: Floats  # (risks, rows): the change in each risk per unit of a row's weight
    gradient: Floats  # (risks, parameters of the outcome model)
    satterthwaite: Satterthwaite | None  # of the outcome model, under a small-sample correction


def influence_on_risks(models: FittedModels, risks: Floats, cov_spec: CovarianceSpec) -> Influence:
    """Each row's influence on the risks, through its covariates, its outcome and its arm."""
    study = models.study
    of_covariates, gradient = _averaging(models, risks)
    # A risk of exactly 0 or 1 stays so whatever the weights are.
    certain = np.isin(risks.ravel(), (0.0, 1.0))
    of_covariates[certain] = gradient[certain] = 0.0
    of_outcome, satterthwaite = influence_on(gradient, models.outcome_model, cov_spec, study.weight)
    of_outcome *= models.balancing
    through = _propensity_gradient(models, of_outcome, of_covariates)
    of_outcome += of_covariates
    of_outcome += influence_on(through, models.propensity_model, cov_spec)[0]
    return Influence(of_outcome, gradient, satterthwaite)


def _averaging(models: FittedModels, risks: Floats) -> tuple[Floats, Floats]:
    """Each row's influence as one of those averaged over, and the gradient of the averages."""
    study, layout = models.study, models.outcome_model.model.layout
    membership = models.membership / (models.membership @ study.weight)
    deviations = np.empty((*risks.shape, len(membership)))
    gradient = np.zeros((layout.size, *risks.shape))
    by_slope, _, by_intercept = layout.unpack(gradient)
    cuts = np.arange(layout.n_cuts)
    for arm in range(study.n_arms):
        predictions = models.predictions(arm)
        deviations[arm] = (predictions - risks[arm, :, None]) * membership
        slopes = predictions * (1 - predictions) * (membership * study.weight)
        by_slope[:, arm] = study.under_arm[arm] @ slopes.T
        by_intercept[cuts, 0, arm, cuts] = by_intercept[cuts, arm, arm, cuts] = slopes.sum(axis=1)
    return deviations.reshape(risks.size, -1), gradient.reshape(layout.size, -1).T


def _propensity_gradient(models: FittedModels, of_outcome: Floats, of_covariates: Floats) -> Floats:
    """The gradient of the risks by the propensity model's parameters.

    Those move the logarithm of each row's balancing weight, and for the overlap population that of
    its weight in the averages. The model has one predictor for each arm but the last.
    """
    study, propensities = models.study, models.propensities
    model = models.propensity_model.model
    gradient = np.zeros((len(of_outcome), model.size))
    for arm in range(study.n_arms - 1):
        by_own = study.in_arm[arm] - propensities[arm]  # the slope of log e for a row's own arm
        if study.population == "overlap":
            by_tilt = models.tilt / propensities[arm] - propensities[arm]
            moves = of_outcome * (by_tilt - by_own) + of_covariates * by_tilt
        elif study.population == "exposed":
            moves = of_outcome * ((arm == 1) - propensities[arm] - by_own)
        else:
            moves = of_outcome * -by_own
        moves *= study.weight
        gradient[:, model.layout.predictor(arm)] = moves @ model.sample.covariates.columns.T
    return gradient
