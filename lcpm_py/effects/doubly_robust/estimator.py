"""The doubly robust estimator: fit, check, and give one call that answers all the findings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.cautions import Caution, Phrase, parameter
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.balance import IMBALANCE
from lcpm_py.effects.doubly_robust.clusters import (
    needed_correction,
    people_exposed_together,
)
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
from lcpm_py.messages import counted, either, row_list
from lcpm_py.parallel.workers import working_on


def doubly_robust(rows: StudyRows, plan: Plan) -> DoublyRobustEstimate:
    """The risks in each arm, with a caution for each finding."""
    shape = rows.analysed.data.sample.covariates.columns.shape
    with working_on("Fitting", shape):
        models = fitted_models(rows.analysed, plan)
    estimate = estimate_from(models, rows.analysed, plan)
    with working_on("Checking the weights", shape):
        findings, better = weight_findings(estimate, models, rows.analysed)
        try:
            for finding, formula in dropout_findings(estimate, models, rows.analysed):
                findings, better = [*findings, finding], replace(better, dropout=formula)
        except LcpmError as error:
            unchecked = failed_check("dropout by arm", "The model of having an outcome", error)
            findings, better = [*findings, unchecked], replace(better, check=False)
    for finding, is_mended_by_weights in loss_cautions(rows, plan):
        if is_mended_by_weights:
            findings, better = [*findings, finding], replace(better, missing="weight")
        else:
            estimate = replace(estimate, cautions=(*estimate.cautions, finding))
    if findings:
        advice = advice_to(_corrected(better, models, rows.analysed), estimate.observed)
        findings = [
            one if one.subject == NO_OVERLAP else replace(one, remedy=(one.remedy, advice))
            for one in findings
        ]
    cautions = (
        *estimate.observed.data.cautions,
        *findings,
        *seldom_followed(estimate),
        *estimate.cautions,
    )
    return replace(estimate, cautions=cautions, with_dropouts=rows.with_dropouts)


def _corrected(plan: Plan, models: FittedModels, observed: ObservedArms) -> Plan:
    """The plan with the correction that it will need, if whole clusters are exposed."""
    if observed.data.is_survey or people_exposed_together(models.study, observed) == 1:
        return plan
    correction = needed_correction(build_study(observed, plan), observed)
    return replace(plan, correction=correction or plan.correction)


_LEVEL = 0.05
_GAP_THAT_MATTERS = 0.5  # A bias of half a standard error takes a 95% interval down to 92%.
# Some of a hundred added columns will differ by over 0.1 by chance, even in a trial. So one counts
# as imbalance only if chance would make the largest of them so large this seldom.
_BY_CHANCE = 0.01


def advice_to(plan: Plan, observed: ObservedArms) -> Phrase:
    return "Use ", plan.call(observed.data), "."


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


def seldom_followed(estimated: DoublyRobustEstimate) -> Iterator[Caution]:
    """The finding that some people have hardly any counterpart with an outcome."""
    if (rows := estimated.seldom_followed).any():
        people = counted(estimated.observed.people[rows].sum().round(), "observation")
        problem = (
            f"For {people} the fitted chance of having an outcome is below 10%, so the risks of "
            "such people rest on a few heavily weighted ones or on extrapolation."
        )
        labels = estimated.observed.data.labels
        bounds = either("effect.extremes()", "--extremes", "the extremes")
        remedy = (
            f"That is {row_list(labels[rows], 5)}. Leave such people out by "
            f"their covariates, or see from {bounds} how much they could matter."
        )
        yield Caution("few outcomes", problem, remedy)


def weight_findings(
    estimated: DoublyRobustEstimate, models: FittedModels, observed: ObservedArms
) -> tuple[list[Caution], Plan]:
    """The findings on the propensity model, and the plan that is free of them."""
    plan = estimated.plan
    if not models.study.for_propensity.n_lines:
        return [], plan
    if any(caution.subject == NO_OVERLAP for caution in estimated.cautions):
        return [], plan
    together = people_exposed_together(models.study, observed)
    overlap, imbalance = list(poor_overlap(estimated)), list(_imbalance(estimated, together))
    findings, in_overlap = [*overlap, *imbalance], replace(plan, population="overlap")
    if plan.flexible or not plan.check:
        if not (overlap or plan.flexible):
            return findings, replace(plan, flexible=True) if findings else plan
        if plan.population == "overlap":  # No weights can do better.
            return [], plan
        return findings, in_overlap if findings else plan
    try:
        curved = curvature_pvalue(models.weighting, observed) < _LEVEL
        if not curved and (overlap or not imbalance):
            return findings, in_overlap if findings else plan
        flexible = unchecked_estimate(observed, replace(plan, flexible=True))
    except LcpmError as error:
        unchecked = failed_check("straight lines", "The straight lines of the models", error)
        return [*findings, unchecked], replace(in_overlap if findings else plan, check=False)
    if separated := [caution for caution in flexible.cautions if caution.subject == NO_OVERLAP]:
        return separated, plan
    still_poor = flexible.without_counterparts.any() or any(_imbalance(flexible, together))
    # Where flexible weights are sound, it was the straight line that made the plain ones extreme.
    blames_line = curved and bool(overlap) and not flexible.without_counterparts.any()
    bias = list(_bias(estimated, flexible, blames_line)) if curved else []
    if not (findings := [*bias, *([] if blames_line else overlap), *imbalance]):
        return [], plan
    return findings, replace(in_overlap if still_poor else plan, flexible=True)


def failed_check(subject: str, what: str, error: LcpmError) -> Caution:
    remedy = f"{error} To go without that check, say so. "
    return Caution(subject, f"{what} could not be checked.", remedy)


def _bias(
    plain: DoublyRobustEstimate, flexible: DoublyRobustEstimate, extreme_weights: bool
) -> Iterator[Caution]:
    """The finding that the exposure bends in the covariates, and that this changes the analysis."""
    arms, records = plain.observed.arms, (plain.risks, flexible.risks)
    ours, theirs = (
        [estimate([record], risks_and_contrasts).estimates[RATIO, k] for k in range(1, len(arms))]
        for record in records
    )
    logs = np.array([[one.values for one in own] for own in (ours, theirs)])
    with np.errstate(invalid="ignore"):  # An arm without events has no finite log ratio.
        gaps = np.abs(logs[0] - logs[1]) / [one.standard_errors for one in ours]
    arm, cut = np.unravel_index(np.nan_to_num(gaps).argmax(), gaps.shape)
    if not (gaps[arm, cut] > _GAP_THAT_MATTERS or extreme_weights):
        return
    sentences = [" is not a straight line in the covariates."]
    if extreme_weights:
        sentences.append("Taken as one, it gives a few people extreme weights.")
    if np.isfinite(gaps[arm, cut]):
        event = f" for {plain.risks.events['event'][cut]}" if gaps.shape[1] > 1 else ""
        one, other = np.exp(logs[:, arm, cut])
        digits = 2 if abs(one - other) > 0.02 else 3
        sentences.append(
            f"The risk ratio{event} is {one:.{digits}f} with straight lines and {other:.{digits}f} "
            f"with splines and products, {gaps[arm, cut]:.1f} standard errors away."
        )
    yield Caution("straight lines", ("The chance of ", arms.mention(arm + 1), " ".join(sentences)))


def dropout_findings(
    estimated: DoublyRobustEstimate, models: FittedModels, observed: ObservedArms
) -> Iterator[tuple[Caution, str]]:
    """The finding that the arms lose different people, and the formula that allows for it."""
    plan = estimated.plan
    by_arm = dropout_by_arm(models.weighting, observed, plan) if plan.check else None
    if by_arm is None or by_arm.pvalue >= _LEVEL:
        return
    problem = (
        "The arms lose different kinds of people, and the model of having an outcome gives a "
        "covariate the same slope in every arm."
    )
    refitted = replace(estimated.risks, risks=linearised(FittedModels.of(by_arm.study).risks))
    given = estimate([estimated.risks], risks_and_contrasts)
    with np.errstate(divide="ignore", invalid="ignore"):  # A risk of 0 has no standard error.
        gaps = np.array(
            [
                np.abs(one.average.value - given.of(one).values) / given.of(one).standard_errors
                for one in risks_and_contrasts(refitted)
            ]
        )
    if (gap := gaps[np.isfinite(gaps)].max(initial=0)) > _GAP_THAT_MATTERS:
        moved = f" Slopes for each arm move an estimate by about {gap:.1f} standard errors."
        yield Caution("dropout by arm", problem + moved), by_arm.formula


def _imbalance(estimated: DoublyRobustEstimate, together: float) -> Iterator[Caution]:
    """The finding that the arms still differ in a column of the propensity model.

    `together` is the number of people who are given their arm at once.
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
    error = np.sqrt(together * (1 / np.sort(estimated.weights.effective_sizes)[:2]).sum())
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
