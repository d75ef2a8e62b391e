"""The doubly robust estimator: fit, check, and give one call that answers all the findings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Phrase, parameter
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.balance import IMBALANCE
from lcpm_py.effects.doubly_robust.clusters import exposed_cluster_size, needed_correction
from lcpm_py.effects.doubly_robust.equations import FittedModels
from lcpm_py.effects.doubly_robust.estimate import (
    NO_OVERLAP,
    DoublyRobustEstimate,
    estimate_from,
    fitted_models,
    unchecked_estimate,
)
from lcpm_py.effects.doubly_robust.losses import loss_cautions
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import StudyRows
from lcpm_py.effects.doubly_robust.score_tests import curvature_pvalue, dropout_by_arm
from lcpm_py.effects.doubly_robust.study import build_study, propensity_terms
from lcpm_py.effects.doubly_robust.variance import linearised
from lcpm_py.effects.measures import estimate, risks_and_contrasts
from lcpm_py.effects.record import RATIO
from lcpm_py.errors import LcpmError
from lcpm_py.inference.estimates import Estimates
from lcpm_py.messages import counted, either, row_list
from lcpm_py.parallel.workers import working_on

_LEVEL = 0.05
_GAP_THAT_MATTERS = 0.5  # A bias of half a standard error takes a 95% interval down to 92%.
# Some of a hundred added columns will differ by over 0.1 by chance, even in a trial. So one counts
# as imbalance only if chance would make the largest of them so large this seldom.
_BY_CHANCE = 0.01


class _Check(NamedTuple):
    """The findings of one check, and the options of the `Plan` that would answer them."""

    findings: list[Caution]
    cure: Mapping[str, Any]


def doubly_robust(rows: StudyRows, plan: Plan) -> DoublyRobustEstimate:
    """Estimate the risks in each arm, and check the weights. Each finding becomes a caution."""
    observed = rows.analysed
    shape = observed.data.sample.covariates.columns.shape
    with working_on("Fitting", shape):
        models = fitted_models(observed, plan)
    estimated = estimate_from(models, observed, plan)
    with working_on("Checking the weights", shape):
        checks = [_check_propensity(estimated, models), _check_dropout(estimated, models)]
    mendable_losses, other_losses = loss_cautions(rows, plan)
    checks.append(_Check(mendable_losses, {"missing": "weight"}))
    cautions = (
        *observed.data.cautions,
        *_with_advice([check for check in checks if check.findings], estimated, models),
        *poor_follow_up(estimated),
        *estimated.cautions,
        *other_losses,
    )
    return replace(estimated, cautions=cautions, with_dropouts=rows.with_dropouts)


def _with_advice(
    checks: list[_Check], estimated: DoublyRobustEstimate, models: FittedModels
) -> Iterator[Caution]:
    """The findings, each of which ends with the one call that answers them all."""
    observed, plan = estimated.observed, estimated.plan
    for check in checks:
        plan = replace(plan, **check.cure)
    if checks and not observed.data.is_survey and exposed_cluster_size(observed) > 1:
        correction = needed_correction(build_study(observed, plan), observed)
        plan = replace(plan, correction=correction or plan.correction)
    for finding in (finding for check in checks for finding in check.findings):
        yield finding if finding.subject == NO_OVERLAP else advising(finding, plan, observed)


def advising(caution: Caution, plan: Plan, observed: ObservedArms) -> Caution:
    """The caution, with the call that carries out the plan added to its remedy."""
    return replace(caution, remedy=(caution.remedy, "Use ", plan.call(observed.data), "."))


def _check_propensity(estimated: DoublyRobustEstimate, models: FittedModels) -> _Check:
    """Check the overlap, the balance, and the straight lines of the propensity model."""
    observed, plan = estimated.observed, estimated.plan
    if not models.study.for_propensity.n_lines or _separation(estimated):
        return _Check([], {})
    cluster_size = exposed_cluster_size(observed)
    overlap, imbalance = list(poor_overlap(estimated)), list(_imbalance(estimated, cluster_size))
    findings, to_overlap = [*overlap, *imbalance], {"population": "overlap"}
    if plan.flexible:  # No weights can do better than flexible overlap weights.
        return _Check([] if plan.population == "overlap" else findings, to_overlap)
    if not plan.check:
        return _Check(findings, to_overlap if overlap else {"flexible": True})
    try:
        curved = curvature_pvalue(models.weighting, observed) < _LEVEL
        if not curved and (overlap or not imbalance):
            return _Check(findings, to_overlap)
        flexible = unchecked_estimate(observed, replace(plan, flexible=True))
    except LcpmError as error:
        unchecked = _unchecked("straight lines", "The straight lines of the models", error)
        return _Check([*findings, unchecked], {"check": False, **(to_overlap if findings else {})})
    if separated := _separation(flexible):
        return _Check(separated, {})
    lacks_counterparts = flexible.without_counterparts.any()
    still_poor = lacks_counterparts or any(_imbalance(flexible, cluster_size))
    # Where flexible weights are sound, it was the straight line that made the plain ones extreme.
    blames_line = curved and bool(overlap) and not lacks_counterparts
    bias = list(_bias(estimated, flexible, blames_line)) if curved else []
    findings = [*bias, *([] if blames_line else overlap), *imbalance]
    return _Check(findings, {"flexible": True, **(to_overlap if still_poor else {})})


def _check_dropout(estimated: DoublyRobustEstimate, models: FittedModels) -> _Check:
    """Check whether the arms lose different people, by enough to move an estimate."""
    observed, plan = estimated.observed, estimated.plan
    try:
        by_arm = dropout_by_arm(models.weighting, observed, plan) if plan.check else None
        if by_arm is None or by_arm.pvalue >= _LEVEL:
            return _Check([], {})
        risks = linearised(FittedModels.of(by_arm.study).risks)
    except LcpmError as error:
        unchecked = _unchecked("dropout by arm", "The model of having an outcome", error)
        return _Check([unchecked], {"check": False})
    given = estimate([estimated.risks], risks_and_contrasts)
    refitted = risks_and_contrasts(replace(estimated.risks, risks=risks))
    gaps = np.array([_gaps(given.of(measure), measure.average.value) for measure in refitted])
    gap = gaps[np.isfinite(gaps)].max(initial=0)
    problem = (
        "The arms lose different kinds of people, and the model of having an outcome gives a "
        "covariate the same slope in every arm. Slopes for each arm move an estimate by about "
        f"{gap:.1f} standard errors."
    )
    findings = [Caution("dropout by arm", problem)] if gap > _GAP_THAT_MATTERS else []
    return _Check(findings, {"dropout": by_arm.formula})


def _separation(estimated: DoublyRobustEstimate) -> list[Caution]:
    return [caution for caution in estimated.cautions if caution.subject == NO_OVERLAP]


def _unchecked(subject: str, what: str, error: LcpmError) -> Caution:
    remedy = f"{error} To go without that check, say so. "
    return Caution(subject, f"{what} could not be checked.", remedy)


@np.errstate(invalid="ignore")  # An arm without events has no finite log ratio.
def _gaps(estimates: Estimates, others: Floats) -> Floats:
    """How many standard errors lie between some estimates and other values."""
    return np.abs(estimates.values - others) / estimates.standard_errors


def poor_overlap(estimated: DoublyRobustEstimate) -> Iterator[Caution]:
    """The finding that some people have hardly any counterpart in another arm."""
    observed, lacking, sentences = estimated.observed, estimated.without_counterparts, []
    for arm in np.flatnonzero(lacking.any(axis=1)).tolist():
        people = counted(observed.people[lacking[arm]].sum().round(), "observation")
        most = f" is at most {100 * estimated.propensities[arm, lacking[arm]].max():.2g}%. "
        sentences.append((f"For {people} the fitted chance of ", observed.arms.mention(arm), most))
    if sentences:
        problem: Phrase = (
            "Overlap is poor. ",
            *sentences,
            "The estimate rests on a few heavily weighted people or on extrapolation, and its "
            "interval may be too narrow.",
        )
        least = np.where(lacking, estimated.propensities, np.inf).min(axis=0)
        worst_first = observed.data.labels[least.argsort()[: lacking.any(axis=0).sum()]]
        remedy = (
            f"That is {row_list(worst_first, 5)}; none was trimmed. The effect among those who "
            "could have been in any arm needs no such people. "
        )
        yield Caution("overlap", problem, remedy)


def poor_follow_up(estimated: DoublyRobustEstimate) -> Iterator[Caution]:
    """The finding that some people have hardly any counterpart with an outcome."""
    if (rows := estimated.rarely_observed).any():
        people = counted(estimated.observed.people[rows].sum().round(), "observation")
        problem = (
            f"For {people} the fitted chance of having an outcome is below 10%, so the risks of "
            "such people rest on a few heavily weighted ones or on extrapolation."
        )
        bounds = either("effect.extremes()", "--extremes", "the extremes")
        remedy = (
            f"That is {row_list(estimated.observed.data.labels[rows], 5)}. Leave such people out "
            f"by their covariates, or see from {bounds} how much they could matter."
        )
        yield Caution("few outcomes", problem, remedy)


def _bias(
    plain: DoublyRobustEstimate, flexible: DoublyRobustEstimate, extreme_weights: bool
) -> Iterator[Caution]:
    """The finding that the propensity is not linear in the covariates, and that this matters."""
    arms = plain.observed.arms
    straight, curved = (estimate([one.risks], risks_and_contrasts) for one in (plain, flexible))
    ratios = [measure for measure in straight.measures if measure.name == RATIO]
    gaps = np.array([_gaps(straight.of(ratio), curved.of(ratio).values) for ratio in ratios])
    arm, cut = np.unravel_index(np.nan_to_num(gaps).argmax(), gaps.shape)
    if not (gaps[arm, cut] > _GAP_THAT_MATTERS or extreme_weights):
        return
    sentences = [" is not a straight line in the covariates."]
    if extreme_weights:
        sentences.append("Taken as one, it gives a few people extreme weights.")
    if np.isfinite(gaps[arm, cut]):
        event = f" for {plain.risks.events['event'][cut]}" if gaps.shape[1] > 1 else ""
        one, other = (np.exp(both.of(ratios[arm]).values[cut]) for both in (straight, curved))
        digits = 2 if abs(one - other) > 0.02 else 3
        sentences.append(
            f"The risk ratio{event} is {one:.{digits}f} with straight lines and {other:.{digits}f} "
            f"with splines and products, {gaps[arm, cut]:.1f} standard errors away."
        )
    yield Caution("straight lines", ("The chance of ", arms.mention(arm + 1), " ".join(sentences)))


def _imbalance(estimated: DoublyRobustEstimate, cluster_size: float) -> Iterator[Caution]:
    """The finding that the arms still differ in a column of the propensity model.

    `cluster_size` is the number of people who are given their arm at once.
    """
    observed, model_terms = estimated.observed, estimated.observed.data.linear.model_terms
    sizes = estimated.weights.balance["after"].abs().groupby(level="covariate", sort=False).max()
    others = {name for terms in model_terms.all_terms for name in (*terms.names, *terms.terms)}
    others -= {*propensity_terms(observed).names, *propensity_terms(observed).terms}
    sizes = sizes[[not ({name, name.partition("[")[0]} & others) for name in sizes.index]]
    levels = np.full(len(sizes), _LEVEL)
    if (added := estimated.weights.added_balance) is not None:
        is_added = sizes.index.isin(added.index.get_level_values("covariate"))
        levels[is_added] = _BY_CHANCE / len(added)
    # A difference must be beyond what chance would leave in a trial of the same effective size.
    error = np.sqrt(cluster_size * (1 / np.sort(estimated.weights.effective_sizes)[:2]).sum())
    limits = np.maximum(-scipy.special.ndtri(levels / 2) * error, IMBALANCE)
    if len(large := sizes[sizes > limits]):
        more = f" and over {IMBALANCE} for {len(large) - 1:,} more" if len(large) > 1 else ""
        problem = (
            "Weighting has left the arms out of balance: the standardised difference is "
            f"{large.max():.2f} for ",
            parameter(large.idxmax()),
            f"{more}.",
        )
        yield Caution("imbalance", problem)
