"""Score tests of what the weights leave out: curved propensities, and dropout by arm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints, Packed, pack, weighted_gram
from lcpm_py.design.scaling import rescale
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.balance import terms_without
from lcpm_py.effects.doubly_robust.equations import Weighting
from lcpm_py.effects.doubly_robust.flexible import FlexibleTerms
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.study import Predictors, Study, flexible_terms, propensity_terms
from lcpm_py.formula.terms import term_name, written
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.sandwich import scores, variance_of_total
from lcpm_py.limits import require_dense
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import quoted
from lcpm_py.model.curvature import dense
from lcpm_py.parallel.cores import blocks, each

_MOST_ROWS = 20_000  # So many give the variance of the scores to a few per cent.
_ALIASED = 1e-9
_MOST_COLUMNS = 8  # A term with more, such as a site, would leave too few dropouts to each slope.


def curvature_pvalue(weighting: Weighting, observed: ObservedArms) -> float:
    """The p-value of the score test of adding splines and products to the propensity model."""
    data, study, terms = observed.data, weighting.study, propensity_terms(observed)
    probabilities = weighting.propensities[:-1, observed.cells]
    rows, weights = _systematic_sample(probabilities[0], data.frame_weights)
    raw = terms.columns(data.frame, data.labels)
    flexible = flexible_terms(observed, terms, raw, rows, weights)
    if flexible is None:
        return 1.0
    lines, (first, second) = flexible.lines(rows), flexible.pairs
    fitted = study.for_propensity.covariates.columns[:, observed.cells][:, rows]
    added = lines, *flexible.curves(lines).values(), lines[first] * lines[second]
    columns = pack(np.vstack((fitted, *added)))
    require_dense(len(columns) * len(probabilities), "The check of the straight lines", "")
    basis = _orthonormal(columns, weights)
    arms = list(enumerate(probabilities[:, rows]))

    def products(variances: Floats) -> Floats:
        return basis.T @ weighted_gram(columns, weights * variances) @ basis

    information = np.block(
        [[products(one * ((j == k) - other)) for k, other in arms] for j, one in arms]
    )
    in_arm = observed.arms.indicators[:-1]
    totals = _totals(flexible, (in_arm - probabilities) * data.frame_weights)
    score = (np.pad(totals, ((0, 0), (len(fitted), 0))) @ basis).ravel()
    root = invert(information / weights.sum()).root
    if (df := root.shape[1] - len(fitted) * len(probabilities)) <= 0:
        return 1.0
    statistic = np.sum((score @ root) ** 2) / weights.sum()
    statistic /= _design_effect(weighting.propensity_model.maximum, observed)
    if len(weights) < len(data.frame):  # The inverse of an estimated variance is too large.
        statistic *= 1 - basis.shape[1] / len(weights)
    return float(scipy.special.chdtrc(df, statistic))


def _systematic_sample(probabilities: Floats, weights: Floats) -> tuple[Ints | slice, Floats]:
    """A systematic sample of the rows in order of propensity, and the weight of each."""
    if len(weights) <= _MOST_ROWS:
        return slice(None), weights
    order, step = probabilities.argsort(), weights.sum() / _MOST_ROWS
    places = weights[order].cumsum().searchsorted(step * (np.arange(_MOST_ROWS) + 0.5))
    rows, repeats = np.unique(order[places], return_counts=True)
    return rows, step * repeats


def _orthonormal(columns: Packed, weights: Floats) -> Floats:
    """The coefficients (columns) of an orthonormal basis for the columns, under these weights."""
    products = weighted_gram(columns, weights / weights.sum())
    sizes = np.sqrt(np.maximum(products.diagonal(), _ALIASED))
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    return (vectors / sizes[:, None])[:, values > _ALIASED] / np.sqrt(values[values > _ALIASED])


def _totals(flexible: FlexibleTerms, residuals: Floats) -> Floats:
    """Each arm's scores of the clamped lines, the curves and the products, over all the rows."""

    def of_rows(rows: slice) -> Floats:
        lines, block = flexible.lines(rows), residuals[:, rows]
        singles = [block @ columns.T for columns in (lines, *flexible.curves(lines).values())]
        products = [((lines * one) @ lines.T)[*flexible.pairs] for one in block]
        return np.hstack((*singles, products))

    return np.sum(each(of_rows, blocks(residuals.shape[1])), axis=0)


def _design_effect(maximum: Maximum, observed: ObservedArms) -> float:
    """How much clusters and sampling weights enlarge the variance of a model's scores."""
    if (sampling := observed.cov_spec.sampling) is None:
        return 1.0
    sample = maximum.model.sample
    root = invert(dense(maximum.hessian), sample.total).root
    return float(variance_of_total(root.T @ scores(maximum), sample, sampling).diagonal().mean())


class DropoutByArm(NamedTuple):
    """A study whose model of having an outcome has separate slopes in each arm."""

    study: Study
    formula: str  # that asks for this model
    pvalue: float  # for the slopes' being the same in every arm


def dropout_by_arm(weighting: Weighting, observed: ObservedArms, plan: Plan) -> DropoutByArm | None:
    """Test whether dropout has other slopes in each arm; None if there are none to add."""
    study, data, exposure = weighting.study, observed.data, observed.arms.exposure
    model, prob_observed = weighting.dropout_model, weighting.prob_observed
    if model is None or prob_observed is None or (given := study.for_dropout) is None:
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
    statistic /= study.weight.sum() * _design_effect(model.maximum, observed)
    df = whole.shape[1] - part.shape[1]
    arm = quoted(exposure) if study.n_arms == 2 else f"C({quoted(exposure)})"
    return DropoutByArm(
        replace(study, for_dropout=Predictors.of(columns, n_tested + n_slopes, given.added)),
        f"{plan.dropout or '~ .'} + {arm} * ({' + '.join(crossed.values())})",
        float(scipy.special.chdtrc(df, max(statistic, 0))) if df > 0 else 1.0,
    )
