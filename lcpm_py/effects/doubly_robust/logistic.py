"""The logistic models of a study, fitted with a ridge where they are flexible or separated.

Every ridge on the formula's columns is on the variance of the linear predictor, and not on the
coefficients. So it depends on no unit and on no reference level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lcpm_py.arrays import Covariates, Floats, Ints, Sample, weighted_gram
from lcpm_py.effects.doubly_robust.study import Predictors
from lcpm_py.errors import ConvergenceError
from lcpm_py.maximum.certificate import examine
from lcpm_py.maximum.certified import Maximum, regular_maximum
from lcpm_py.maximum.existence import separated_by_a_column
from lcpm_py.model.base import Model
from lcpm_py.model.logistic import StackedLogistic
from lcpm_py.model.multinomial import Multinomial
from lcpm_py.model.objective import QuadraticPenalty
from lcpm_py.parallel.cores import blocks, each
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.driver import solve

# A flexible model adds these times b^2 / 2 to minus the log-likelihood of its people, whose weights
# average 1. The first is for its splines and products, and the second for its straight lines.
_ON_ADDED, _ON_LINES = 10.0, 0.01
# The ridge that keeps separated coefficients finite, per unit of weight. It moves a risk that the
# data determine by less than 1e-6.
_AGAINST_SEPARATION = 4e-9
# The predictor's mean is held far less than its spread, so that a group without any outcome is
# predicted to be like the others.
_ON_MEAN = 0.01
_ON_EVERYTHING = 1e-7  # This holds a column that a replicate's weights have emptied.
_ROUNDING = 1e-14


class Logistic(NamedTuple):
    """A fitted model, and the Hessian of a flexible one's penalty per unit of weight."""

    maximum: Maximum
    penalty: Floats | None


def fit_logistic(
    predictors: Predictors,
    sample: Sample,
    n_people: float,
    start: Floats | None = None,
    everyone: Sample | None = None,
    ordered: bool = True,
) -> Logistic:
    """Fit the logistic equations of all the cuts or, unless `ordered`, a multinomial model.

    `everyone` has the rows that it must predict for, if those are more than the sample's.
    """
    model: Model = StackedLogistic(sample)
    everyone, penalty = everyone or sample, None
    if predictors.added is not None:
        penalty = _flexible_penalty(predictors, everyone) / n_people
    if not ordered and sample.n_levels > 2:
        # Each level then has a slope for every column, and the intercept's column comes first.
        by_level = np.roll(sample.covariates.columns, 1, axis=0)
        covariates = replace(sample.covariates, columns=by_level, n_common=0)
        everyone = sample.with_covariates(covariates)
        model = Multinomial(everyone)
        penalty = None if penalty is None else np.roll(penalty, 1, axis=(0, 1))
    if penalty is not None:
        penalty = _on_predictors(model, penalty)
    return Logistic(finite_maximum(model, start, penalty, everyone), penalty)


def finite_maximum(
    model: Model,
    start: Floats | None = None,
    penalty: Floats | None = None,
    everyone: Sample | None = None,
) -> Maximum:
    """The model's certified maximum or, where separation makes that infinite, one close to it.

    A centre with no events has a coefficient of minus infinity, and two such coefficients can
    leave a prediction for the other arm undetermined. A negligible ridge settles both.
    """
    maximum = None
    if penalty is not None:
        objective = QuadraticPenalty(model.objective, _root(penalty))
        start = model.start() if start is None else start
        theta = minimise(objective, model.space, start, convex=True)
        maximum = regular_maximum(model, theta, objective.expand(theta))
    elif not separated_by_a_column(model.sample):
        theta = solve(model, start, near=start is not None)
        maximum = regular_maximum(model, theta, model.objective.expand(theta))
    if maximum is not None:
        return maximum
    everyone = everyone or model.sample
    ridge = _moments(everyone.covariates, everyone.share)
    mean = ridge[everyone.covariates.n_common].copy()
    ridge += _ON_EVERYTHING * np.eye(len(mean)) - (1 - _ON_MEAN) * np.outer(mean, mean)
    ridge = _AGAINST_SEPARATION * _on_predictors(model, ridge)
    penalty = ridge if penalty is None else ridge + penalty
    objective = QuadraticPenalty(model.objective, _root(penalty))
    theta = minimise(objective, model.space, model.start(), patient=True, convex=True)
    point = objective.expand(theta)
    assert point is not None
    # The ridge makes the objective strictly convex, so a stationary point is its only minimum.
    examined = examine(point, model.space, point.theta, model.sample.total, model.concave)
    if not examined.certificate.holds:
        raise ConvergenceError(
            "The logistic equations could not be solved. Remove covariates that single out a few "
            "rows, or transform those with extreme values."
        )
    return Maximum(model, point.theta, point.value, point.hessian, *examined[:3])


def leverages(
    predictors: Predictors, sample: Sample, people: Floats, probabilities: Floats, rows: Ints
) -> Floats:
    """The leverage of one person in each of some rows, given a logistic model's fitted values."""
    variances = sample.share * probabilities * (1 - probabilities)
    information = weighted_gram(predictors.covariates.packed, variances)
    if predictors.added is not None:
        information += _flexible_penalty(predictors, sample) / people.sum()
    information += _ROUNDING * np.eye(len(information))
    columns = predictors.covariates.columns[:, rows]
    spreads = np.einsum("ij,ij->j", columns, np.linalg.solve(information, columns))
    return spreads * variances[rows] / people[rows]


def _flexible_penalty(predictors: Predictors, everyone: Sample) -> Floats:
    """The penalty on one predictor's coefficients. It leaves each arm's intercept free."""
    covariates, n_lines = everyone.covariates, predictors.n_lines
    n_slopes, size = covariates.n_common, len(covariates.columns)
    without_added = np.vstack((covariates.columns[:n_lines], covariates.by_cut))
    moments = _moments(replace(covariates, columns=without_added), everyone.share)
    border, intercepts = moments[n_lines:, :n_lines], moments[n_lines:, n_lines:]
    within_arms = moments[:n_lines, :n_lines] - border.T @ np.linalg.solve(intercepts, border)
    penalty = np.diag(_ON_ADDED * (np.arange(size) < n_slopes))
    penalty[:n_lines, :n_lines] = _ON_LINES * within_arms
    return penalty


def _moments(covariates: Covariates, share: Floats) -> Floats:
    """The mean products of the columns. Replicate weights can be negative, so their size counts."""
    share = np.abs(share) / np.abs(share).sum()

    def of_rows(rows: slice) -> Floats:
        return weighted_gram(covariates.take(rows).packed, share[rows])

    return np.sum(each(of_rows, blocks(len(share))), axis=0)


def _on_predictors(model: Model, penalty: Floats) -> Floats:
    """The penalty on all the parameters, from that on the coefficients of one predictor."""
    layout = model.layout
    if not model.ordered_levels:
        # Each level's predictor is taken from their mean, so that no level is special.
        return np.kron(2 * (np.eye(layout.n_cuts) - 1 / (layout.n_cuts + 1)), penalty)
    total = np.zeros((layout.size, layout.size))
    for cut in range(layout.n_cuts):
        positions = np.arange(layout.size)[layout.predictor(cut)]
        total[np.ix_(positions, positions)] += penalty
    return total


def _root(penalty: Floats) -> Floats:
    """A matrix R for which R'R is the penalty, which may be singular."""
    factor, order, rank, _ = lapack.dpstrf(penalty)
    return np.triu(factor[:rank])[:, order.argsort()]
