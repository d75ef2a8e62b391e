"""The doubly robust estimator: fit, check, and give one call that answers all the findings."""

from dataclasses import replace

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
)
from lcpm_py.effects.doubly_robust.findings import (
    advice_to,
    dropout_findings,
    failed_check,
    seldom_followed,
    weight_findings,
)
from lcpm_py.effects.doubly_robust.losses import loss_cautions
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import StudyRows
from lcpm_py.effects.doubly_robust.study import build_study
from lcpm_py.effects.observed import ObservedArms
from lcpm_py.errors import LcpmError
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
