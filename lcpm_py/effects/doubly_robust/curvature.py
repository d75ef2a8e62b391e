"""The score test of the splines and products that a plain propensity model leaves out."""

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints, Packed, pack, weighted_gram
from lcpm_py.effects.doubly_robust.equations import Weighting
from lcpm_py.effects.doubly_robust.flexible import FlexibleTerms
from lcpm_py.effects.doubly_robust.study import flexible_terms, propensity_terms
from lcpm_py.effects.observed import ObservedArms
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.sandwich import scores, variance_of_total
from lcpm_py.limits import require_dense
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.curvature import dense
from lcpm_py.parallel.cores import blocks, each

_MOST_ROWS = 20_000  # So many give the variance of the scores to a few per cent.
_ALIASED = 1e-9


def curvature_pvalue(weighting: Weighting, observed: ObservedArms) -> float:
    """The p-value for the propensity model's being right, against the flexible one."""
    data, study, terms = observed.data, weighting.study, propensity_terms(observed)
    probabilities = weighting.propensities[:-1, observed.cells]
    rows, weights = _spread_over(probabilities[0], data.frame_weights)
    flexible = flexible_terms(
        observed, terms, terms.columns(data.frame, data.labels), rows, weights
    )
    if flexible is None:
        return 1.0
    lines = flexible.lines(rows)
    own = study.for_propensity.covariates.columns[:, observed.cells][:, rows]
    added = lines, *flexible.curves(lines).values(), flexible.products(lines)
    columns = pack(np.vstack((own, *added)))
    require_dense(len(columns) * len(probabilities), "The check of the straight lines", "")
    basis = _orthonormal(columns, weights)
    arms = list(enumerate(probabilities[:, rows]))

    def products(variances: Floats) -> Floats:
        return basis.T @ weighted_gram(columns, weights * variances) @ basis

    information = np.block(
        [[products(one * ((j == k) - other)) for k, other in arms] for j, one in arms]
    )
    in_arm = observed.arms.of_row == np.arange(len(probabilities))[:, None]
    totals = _totals(flexible, (in_arm - probabilities) * data.frame_weights)
    score = (np.pad(totals, ((0, 0), (len(own), 0))) @ basis).ravel()
    root = invert(information / weights.sum()).root
    if (df := root.shape[1] - len(own) * len(probabilities)) <= 0:
        return 1.0
    statistic = np.sum((score @ root) ** 2) / weights.sum()
    statistic /= design_effect(weighting.propensity_model.maximum, observed)
    if len(weights) < len(data.frame):  # The inverse of an estimated variance is too large.
        statistic *= 1 - basis.shape[1] / len(weights)
    return float(scipy.special.chdtrc(df, statistic))


def _spread_over(probabilities: Floats, weights: Floats) -> tuple[Ints | slice, Floats]:
    """Rows at equal steps of weight along the propensity, and the weight that each stands for."""
    if len(weights) <= _MOST_ROWS:
        return slice(None), weights
    order, step = probabilities.argsort(), weights.sum() / _MOST_ROWS
    places = weights[order].cumsum().searchsorted(step * (np.arange(_MOST_ROWS) + 0.5))
    rows, repeats = np.unique(order[places], return_counts=True)
    return rows, step * repeats


def _orthonormal(columns: Packed, weights: Floats) -> Floats:
    """Combinations (columns) of the columns that are uncorrelated, without any that are aliased."""
    products = weighted_gram(columns, weights / weights.sum())
    sizes = np.sqrt(np.maximum(products.diagonal(), _ALIASED))
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    return (vectors / sizes[:, None])[:, values > _ALIASED] / np.sqrt(values[values > _ALIASED])


def _totals(flexible: FlexibleTerms, residuals: Floats) -> Floats:
    """Each arm's scores of the clamped lines, the curves and the products, over all the rows."""

    def of_rows(rows: slice) -> Floats:
        lines, own = flexible.lines(rows), residuals[:, rows]
        singles = [own @ columns.T for columns in (lines, *flexible.curves(lines).values())]
        products = [((lines * one) @ lines.T)[*flexible.pairs] for one in own]
        return np.hstack((*singles, products))

    return np.sum(each(of_rows, blocks(residuals.shape[1])), axis=0)


def design_effect(maximum: Maximum, observed: ObservedArms) -> float:
    """How much clusters and sampling weights enlarge the variance of the model's own scores."""
    if (sampling := observed.cov_spec.sampling) is None:
        return 1.0
    sample = maximum.model.sample
    root = invert(dense(maximum.hessian), sample.total).root
    return float(variance_of_total(root.T @ scores(maximum), sample, sampling).diagonal().mean())
