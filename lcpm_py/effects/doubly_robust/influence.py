"""Each person's influence on the doubly robust risks, through all the sets of equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.effects.doubly_robust.equations import FittedModels, Weighting
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.sandwich import influence_on
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.curvature import dense
from lcpm_py.model.links import LINKS
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

_MOST_LEVERAGE = (
    0.95  # Beyond this a residual is mostly the ridge's, and says nothing of the noise.
)


class Influence(NamedTuple):
    """The linearisation of the risks, which are listed arm by arm."""

    of_rows: Floats  # (risks, rows): the change in each risk per unit of a row's weight
    gradient: Floats  # (risks, parameters of the outcome model)
    satterthwaite: Satterthwaite | None  # of the outcome model, under a small-sample correction


def influence_on_risks(models: FittedModels, cov_spec: CovarianceSpec) -> Influence:
    """Each row's influence on the risks, through its covariates, its outcome and its arm."""
    risks = models.risks
    of_covariates, gradient = _averaging(models, risks)
    # A risk of exactly 0 or 1 stays so whatever the weights are.
    certain = np.isin(risks.ravel(), (0.0, 1.0))
    of_covariates[certain] = gradient[certain] = 0.0
    of_outcome, satterthwaite = _through_outcome(models, gradient, cov_spec)
    total = of_outcome + of_covariates
    weighting = models.weighting
    for fitted, through in (
        (weighting.propensity_model, _propensity_gradient(weighting, of_outcome, of_covariates)),
        (weighting.dropout_model, _dropout_gradient(weighting, of_outcome)),
    ):
        if fitted is not None:
            total += influence_on(through, fitted.maximum, cov_spec, None, fitted.penalty)[0]
    return Influence(total, gradient, satterthwaite)


def _through_outcome(
    models: FittedModels, gradient: Floats, cov_spec: CovarianceSpec
) -> tuple[Floats, Satterthwaite | None]:
    """Each row's influence through its own outcome, which is none if that is missing."""
    study, (maximum, penalty), rows = models.study, models.outcome_model, models.study.with_outcome
    if (sampling := cov_spec.sampling) is not None:
        cov_spec = replace(cov_spec, sampling=replace(sampling, unit=sampling.unit[rows]))
    own, satterthwaite = influence_on(gradient, maximum, cov_spec, study.weight[rows], penalty)
    # With many columns, a heavily weighted person's residual is fitted away unless it is enlarged.
    if penalty is not None and not cov_spec.correction:
        own /= 1 - np.minimum(_leverages(maximum) / study.people[rows], _MOST_LEVERAGE)
    if study.has_outcome is not None:
        own, observed = np.zeros((len(own), len(study.arm))), own
        own[:, rows] = observed
    own *= models.weighting.analysed
    return own, satterthwaite


def _leverages(maximum: Maximum) -> Floats:
    """The share of each row's fitted risks that is due to its own outcome, over all cuts."""
    model, sample = maximum.model, maximum.model.sample
    root = invert(dense(maximum.hessian), sample.total).root

    def of_rows(rows: slice) -> Floats:
        covariates = sample.covariates.take(rows)
        variances = LINKS["logit"].pdf(model.predictors(maximum.theta, covariates))
        spread = root.T @ model.pull_back(maximum.theta, covariates, variances)
        return np.einsum("ij,ij->j", spread, spread) / np.maximum(variances.sum(axis=0), 1e-300)

    return sample.weight * np.concatenate(each(of_rows, blocks(len(sample), BLOCK_ROWS // 4)))


def _dropout_gradient(weighting: Weighting, of_outcome: Floats) -> Floats:
    """The gradient of the risks by the parameters of the model of having an outcome."""
    study = weighting.study
    if weighting.prob_observed is None or study.for_dropout is None:
        return of_outcome[:, :0]
    moves = of_outcome * ((weighting.prob_observed - 1) * study.weight)
    return moves @ study.for_dropout.covariates.columns.T


def _averaging(models: FittedModels, risks: Floats) -> tuple[Floats, Floats]:
    """Each row's influence as one of those averaged over, and the gradient of the averages."""
    study, layout = models.study, models.outcome_model.maximum.model.layout
    membership = models.weighting.membership / (models.weighting.membership @ study.weight)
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


def _propensity_gradient(weighting: Weighting, of_outcome: Floats, of_covariates: Floats) -> Floats:
    """The gradient of the risks by the propensity model's parameters.

    Those move the logarithm of each row's balancing weight, and for the overlap population that of
    its weight in the averages. The model has one predictor for each arm but the last.
    """
    study, propensities = weighting.study, weighting.propensities
    model = weighting.propensity_model.maximum.model
    gradient = np.zeros((len(of_outcome), model.size))
    for arm in range(study.n_arms - 1):
        by_own = study.in_arm[arm] - propensities[arm]  # the slope of log e for a row's own arm
        if study.population == "overlap":
            by_tilt = weighting.tilt / propensities[arm] - propensities[arm]
            moves = of_outcome * (by_tilt - by_own) + of_covariates * by_tilt
        elif study.population == "exposed":
            moves = of_outcome * ((arm == 1) - propensities[arm] - by_own)
        else:
            moves = of_outcome * -by_own
        moves *= study.weight
        gradient[:, model.layout.predictor(arm)] = moves @ model.sample.covariates.columns.T
    return gradient
