"""The model of having an outcome with slopes for each arm, and the score test of those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import pack, weighted_gram
from lcpm_py.design.scaling import rescale
from lcpm_py.effects.covariates import terms_without
from lcpm_py.effects.doubly_robust.curvature import design_effect
from lcpm_py.effects.doubly_robust.equations import Weighting
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.study import Predictors, Study
from lcpm_py.effects.observed import ObservedArms
from lcpm_py.formula.terms import term_name, written
from lcpm_py.inference.variance.factored import invert
from lcpm_py.messages import quoted

_MOST_COLUMNS = 8  # A term with more, such as a site, would leave too few losses to each slope.


class DropoutByArm(NamedTuple):
    """A study whose model of having an outcome has each arm's own slopes."""

    study: Study
    formula: str  # that asks for this model
    pvalue: float  # for the slopes' being the same in every arm


def dropout_by_arm(weighting: Weighting, observed: ObservedArms, plan: Plan) -> DropoutByArm | None:
    """None if no outcome is missing, or if the model already has such slopes."""
    study, data, exposure = weighting.study, observed.data, observed.arms.exposure
    fitted, prob_observed, given = (
        weighting.dropout_model,
        weighting.prob_observed,
        study.for_dropout,
    )
    if fitted is None or prob_observed is None or given is None:
        return None
    model_terms = data.linear.model_terms
    terms = model_terms.auxiliary.get("dropout", model_terms.location)
    crossed = {
        term_name(term): written(term)
        for term in terms_without(terms, exposure)
        if terms.terms.count(term_name(term)) <= _MOST_COLUMNS
    }
    named = zip(terms.terms, terms.columns(data.frame, data.labels), strict=True)
    covariates = [column[data.frame_rows] for name, column in named if name in crossed]
    if not covariates:
        return None
    products = [arm * column for column in (1.0, *covariates) for arm in study.in_arm[1:]]
    present, n_slopes = given.covariates.columns, given.covariates.n_common
    candidates = [*present[:n_slopes], *present[n_slopes + 1 :], *products]
    _, working, kept = rescale(candidates, study.weight, len(candidates))
    if not len(tested := working[:-1][np.array(kept) >= len(candidates) - len(products)]):
        return None
    columns, n_tested = np.vstack((tested, present)), len(tested)
    variances = study.weight * prob_observed * (1 - prob_observed)
    information = weighted_gram(pack(columns), variances) / study.weight.sum()
    score = columns @ (study.weight * (study.has_outcome - prob_observed))
    # A penalty leaves the model's present columns a score too, which is taken off.
    whole, part = (invert(information[k:, k:]).root for k in (0, n_tested))
    statistic = np.sum((score @ whole) ** 2) - np.sum((score[n_tested:] @ part) ** 2)
    statistic /= study.weight.sum() * design_effect(fitted.maximum, observed)
    df = whole.shape[1] - part.shape[1]
    arm = quoted(exposure) if study.n_arms == 2 else f"C({quoted(exposure)})"
    return DropoutByArm(
        replace(study, for_dropout=Predictors.of(columns, n_tested + n_slopes, given.added)),
        f"{plan.dropout or '~ .'} + {arm} * ({' + '.join(crossed.values())})",
        float(scipy.special.chdtrc(df, max(statistic, 0))) if df > 0 else 1.0,
    )
