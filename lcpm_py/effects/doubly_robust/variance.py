"""The covariance of the doubly robust risks, from one sandwich of all the equations together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.survey import Sampling
from lcpm_py.effects.balance import ArmWeights
from lcpm_py.effects.doubly_robust.equations import FittedModels, Weighting, level_totals
from lcpm_py.effects.doubly_robust.study import Study
from lcpm_py.effects.record import ArmRisks, ReplicatedRisks, Support
from lcpm_py.errors import LcpmError
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.variance.factored import Covariance, invert
from lcpm_py.inference.variance.replicates import usable_replicates
from lcpm_py.inference.variance.sandwich import influence_on, variance_of_influence
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import Maximum, Status
from lcpm_py.model.curvature import dense
from lcpm_py.model.links import LINKS
from lcpm_py.parallel import workers
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

_MOST_LEVERAGE = 0.95  # Beyond this a residual is mostly the ridge's, and not the noise's.


class Influence(NamedTuple):
    """The linearisation of the risks, which are listed arm by arm."""

    of_rows: Floats  # (risks, rows): the change in each risk per unit of a row's weight
    gradient: Floats  # (risks, parameters of the outcome model)
    satterthwaite: Satterthwaite | None  # of the outcome model, under a small-sample correction


def influence_on_risks(models: FittedModels, cov_spec: CovarianceSpec) -> Influence:
    """Each row's influence on the risks, through its covariates, its outcome and its arm."""
    of_covariates, gradient = _averaging(models)
    # A risk of exactly 0 or 1 stays so whatever the weights are.
    certain = np.isin(models.risks.ravel(), (0.0, 1.0))
    of_covariates[certain] = gradient[certain] = 0.0
    of_outcome, satterthwaite = _through_outcome(models, gradient, cov_spec)
    total = of_outcome + of_covariates
    weighting, (maximum, penalty) = models.weighting, models.weighting.propensity_model
    by_propensity = _propensity_gradient(weighting, of_outcome, of_covariates)
    total += influence_on(by_propensity, maximum, cov_spec, None, penalty)[0]
    if weighting.dropout_model is not None and weighting.prob_observed is not None:
        maximum, penalty = weighting.dropout_model
        moves = of_outcome * ((weighting.prob_observed - 1) * models.study.weight)
        by_dropout = moves @ maximum.model.sample.covariates.columns.T
        total += influence_on(by_dropout, maximum, cov_spec, None, penalty)[0]
    return Influence(total, gradient, satterthwaite)


def _through_outcome(
    models: FittedModels, gradient: Floats, cov_spec: CovarianceSpec
) -> tuple[Floats, Satterthwaite | None]:
    """Each row's influence through its outcome, which is zero if that is missing."""
    study, (maximum, penalty), rows = models.study, models.outcome_model, models.study.with_outcome
    if (sampling := cov_spec.sampling) is not None:
        cov_spec = replace(cov_spec, sampling=replace(sampling, unit=sampling.unit[rows]))
    weights = study.weight[rows]
    influence, satterthwaite = influence_on(gradient, maximum, cov_spec, weights, penalty)
    # With many columns, a heavily weighted person's residual is fitted away unless it is enlarged.
    if penalty is not None and not cov_spec.correction:
        influence /= 1 - np.minimum(_leverages(maximum) / study.people[rows], _MOST_LEVERAGE)
    if study.has_outcome is not None:
        influence, observed = np.zeros((len(influence), len(study.arm))), influence
        influence[:, rows] = observed
    influence *= models.weighting.analysed
    return influence, satterthwaite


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


def _averaging(models: FittedModels) -> tuple[Floats, Floats]:
    """Each row's influence as a member of the population, and the risks' gradient by the slopes."""
    study, risks, layout = models.study, models.risks, models.outcome_model.maximum.model.layout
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
        # This is the slope of log e, for the row's own arm.
        by_propensity = study.in_arm[arm] - propensities[arm]
        if study.population == "overlap":
            by_tilt = weighting.tilt / propensities[arm] - propensities[arm]
            moves = of_outcome * (by_tilt - by_propensity) + of_covariates * by_tilt
        elif study.population == "exposed":
            moves = of_outcome * ((arm == 1) - propensities[arm] - by_propensity)
        else:
            moves = of_outcome * -by_propensity
        moves *= study.weight
        gradient[:, model.layout.predictor(arm)] = moves @ model.sample.covariates.columns.T
    return gradient


@dataclass(frozen=True, eq=False)
class RiskSandwich:
    """A `RiskVariance` that holds the covariance of all the risks, listed arm by arm."""

    matrix: Floats  # NaN for a risk whose variance is unknown
    gradient: Floats  # of the risks, by the parameters of the outcome's model
    of_model: Covariance  # which knows the degrees of freedom

    def covariance(self, average: Average) -> Floats:
        slopes, unknown = self._slopes(average), self._unknown(average)
        covariance = slopes @ np.nan_to_num(self.matrix) @ slopes.T
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        return covariance

    def degrees_of_freedom(self, average: Average) -> Floats:
        return self.of_model.degrees_of_freedom(self._slopes(average) @ self.gradient)

    def joint_df(self, average: Average) -> float | None:
        return self.of_model.joint_df(self._slopes(average) @ self.gradient)

    def _unknown(self, average: Average) -> Mask:
        on_unknown = average.gradient[:, np.isnan(self.matrix.diagonal())].any(axis=1)
        return ~np.isfinite(average.value + average.gradient.sum(axis=1)) | on_unknown

    def _slopes(self, average: Average) -> Floats:
        return np.where(self._unknown(average)[:, None], 0.0, average.gradient)


def risks_with_variance(
    models: FittedModels, weights: ArmWeights, influence: Influence
) -> Cautioned[ArmRisks]:
    """The record of the models' risks, and the cautions about its variance."""
    observed = weights.observed
    values, cov_spec, response = models.risks, observed.cov_spec, observed.data.response
    sampling = cov_spec.sampling
    covariance = variance_of_influence(influence.of_rows, observed.data.sample, cov_spec)
    replicates, cautions = None, []
    if sampling is not None and sampling.replicates is not None:
        work = partial(_replicate_risks, models, sampling.replicates.factors, sampling.unit)
        results = workers.run(work, range(len(sampling.replicates.names)), None, None, "Replicates")
        statuses = [result if isinstance(result, str) else Status.INTERIOR for result in results]
        usable, of_replicates = usable_replicates(sampling.replicates, statuses)
        replicates = np.array([result for result in results if not isinstance(result, str)])
        spread = usable.spread(replicates.reshape(-1, values.size), values.ravel())
        covariance, cautions = spread.T @ spread, list(of_replicates)
    for arm in () if sampling is None else _arms_in_one_unit(models.study, sampling):
        unknown = np.arange(values.size) // values.shape[1] == arm
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        unit = "PSU" if observed.data.is_survey else "cluster"
        problem = (
            "There is no interval for ",
            observed.arms.mention(arm),
            f": that arm lies in a single {unit}, and a sandwich needs two or more to see how it "
            "varies.",
        )
        cautions.append(Caution(f"single {unit}", problem, f"Take in more {unit}s."))
    none = np.empty((influence.gradient.shape[1], 0))
    df = cov_spec.df
    if models.study.for_outcome.added is not None:
        df = min(df or np.inf, _df_of_weights(models))
    of_model = Covariance(none, none, df=influence.satterthwaite or df)
    record = ArmRisks(
        observed.arms.values,
        {"cut": response.cuts, "event": [response.event(k) for k in range(values.shape[1])]},
        linearised(values),
        RiskSandwich(covariance, np.nan_to_num(influence.gradient, posinf=0, neginf=0), of_model),
        _support(models, weights),
    )
    if replicates is not None:
        refits = partial(_records, record, replicates)
        record = replace(record, replicates=ReplicatedRisks(usable, refits))
    return Cautioned(record, tuple(cautions))


def linearised(risks: Floats) -> list[Average]:
    """Each arm's risks, with their gradient by all the risks."""
    units = np.eye(risks.size).reshape(*risks.shape, -1)
    return [Average(of_arm, unit, unit[:, :0]) for of_arm, unit in zip(risks, units, strict=True)]


def _records(record: ArmRisks, replicates: Floats) -> Iterator[ArmRisks]:
    return (replace(record, risks=linearised(risks)) for risks in replicates)


def _support(models: FittedModels, weights: ArmWeights) -> Support:
    study, sizes, cov_spec = models.study, weights.effective_sizes, weights.observed.cov_spec
    by_level = level_totals(study, study.people)
    below = by_level.cumsum(axis=1)[:, :-1]
    events = np.maximum(np.minimum(below, by_level.sum(axis=1, keepdims=True) - below), 0)
    # Fitted slopes make residuals too small. This is the usual factor n / (n - p) against that.
    n_slopes = study.for_outcome.n_lines + study.for_propensity.n_lines * (study.n_arms - 1)
    inflation = sizes.sum() / max(sizes.sum() - n_slopes, 1.0)
    corrected = cov_spec.correction or cov_spec.replicates or study.for_outcome.added is not None
    return Support(sizes[:, None] + np.zeros_like(events), events, 1.0 if corrected else inflation)


def _df_of_weights(models: FittedModels) -> float:
    """Satterthwaite's degrees of freedom for a variance that a few heavy weights may dominate.

    Flexible models give more extreme weights than plain ones.
    """
    study = models.study
    weights = study.weight * models.weighting.analysed
    variances = (weights / (study.in_arm @ weights)[study.arm] / study.people) ** 2
    return float((variances @ study.people) ** 2 / (variances**2 @ study.people))


def _replicate_risks(
    full: FittedModels, factors: Floats, unit: Ints, replicate: int
) -> Floats | str:
    """The risks from both models refitted with one replicate's weights, or why there are none."""
    study = full.study.reweighted(factors[replicate, unit])
    if not study.in_arm[:, study.with_outcome].any(axis=1).all():
        return "an arm has no weight"
    try:
        return FittedModels.of(study, near=full).risks
    except LcpmError:
        return "the equations could not be solved"


def _arms_in_one_unit(study: Study, sampling: Sampling) -> Iterator[int]:
    """The arms whose outcomes all lie in one cluster, or are weighted alike in every replicate."""
    rows, replicates = study.with_outcome, sampling.replicates
    for arm in range(study.n_arms):
        units = sampling.unit[rows][study.arm[rows] == arm]
        labels = [units] if replicates is None else (one[units] for one in replicates.factors)
        if all(np.ptp(values) < 1e-4 for values in labels):
            yield arm
