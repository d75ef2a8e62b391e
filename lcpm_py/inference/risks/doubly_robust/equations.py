"""The three steps of the doubly robust estimator: propensities, outcome model, and averages.

The outcome model is weighted by h(x) / e(x), where e is the propensity of a row's own arm and h
defines the population. Its intercept for each arm and cut makes the weighted residuals sum to zero.
So the averaged predictions are consistent if either model is right, and lie between 0 and 1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Covariates, Floats, Sample
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.risks.doubly_robust.study import Study
from lcpm_py.maximum.certified import Maximum, regular_maximum
from lcpm_py.model.base import Model
from lcpm_py.model.logistic import StackedLogistic
from lcpm_py.model.multinomial import Multinomial
from lcpm_py.model.objective import QuadraticPenalty
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.driver import solve

# The ridge that keeps separated coefficients finite, per unit of weight. It is the least that the
# certificate can tell from no curvature, and it moves a risk by less than 1e-6.
_RIDGE = 4e-9
_LEAST_PROPENSITY = 1e-100  # A propensity that underflows to zero would give weights of 0 / 0.


@dataclass(frozen=True, eq=False)
class FittedModels:
    """Both fitted models of a study, and the risks that they give."""

    study: Study
    propensity_model: Maximum
    propensities: Floats  # (arms, rows)
    tilt: Floats  # h(x), which says how much of the target population is like each row
    balancing: Floats  # h(x) / e(x) for each row's own arm
    outcome_model: Maximum

    @classmethod
    def of(cls, study: Study, near: "FittedModels | None" = None) -> Self:
        """Fit both models. Those of a similar study, `near`, give the start values."""
        starts = (near.propensity_model.theta, near.outcome_model.theta) if near else (None, None)
        model = _propensity_model(study)
        fitted = finite_maximum(model, starts[0])
        eta = model.predictors(fitted.theta, model.sample.covariates)
        propensities = np.maximum(model.probabilities(eta), _LEAST_PROPENSITY)
        tilt = _tilt(propensities, study.population)
        balancing = tilt / np.take_along_axis(propensities, study.arm[None], axis=0)[0]
        sample = Sample(study.for_outcome, study.level, study.weight * balancing, study.n_levels)
        outcome = finite_maximum(StackedLogistic(sample), starts[1])
        return cls(study, fitted, propensities, tilt, balancing, outcome)

    @property
    def membership(self) -> Floats:
        """Each row's weight in the target population, apart from its own sampling weight."""
        return self.study.in_arm[1] if self.study.population == "exposed" else self.tilt

    def predictions(self, arm: int) -> Floats:
        """Each row's risks had it been in one arm; shape (cuts, rows)."""
        slopes, _, table = self.outcome_model.model.layout.unpack(self.outcome_model.theta)
        intercepts = table[:, 0] + (table[:, arm] if arm else 0.0)
        return scipy.special.expit(intercepts[:, None] + slopes @ self.study.under_arm[arm])

    def risks(self) -> Floats:
        """The predictions averaged over the population; shape (arms, cuts)."""
        study, weight = self.study, self.study.weight * self.membership
        balanced = study.weight * self.balancing
        observed = level_totals(study, balanced).cumsum(axis=1)
        # Each arm's mean residual is added. It is zero unless the ridge was needed.
        risks = observed[:, :-1] / observed[:, -1:]
        for arm, total in enumerate(observed[:, -1]):
            own = balanced * study.in_arm[arm] / total
            risks[arm] += self.predictions(arm) @ (weight / weight.sum() - own)
        risks = np.clip(risks, 0, 1)
        # A level that is empty in an arm has no probability there, whatever the ridge leaves.
        seen = level_totals(study, None) > 0
        for cut in range(study.n_levels - 1):
            risks[~seen[:, cut], cut] = risks[~seen[:, cut], cut - 1] if cut else 0.0
        risks[seen[:, ::-1].cumsum(axis=1)[:, -2::-1] == 0] = 1.0
        return risks


def level_totals(study: Study, weights: Floats | None) -> Floats:
    """The sums of `weights`, or the numbers of rows, by arm and level."""
    cell = study.arm * study.n_levels + study.level
    return np.bincount(cell, weights, study.n_arms * study.n_levels).reshape(study.n_arms, -1)


def finite_maximum(model: Model, start: Floats | None = None) -> Maximum:
    """The model's certified maximum or, where separation makes that infinite, one close to it.

    A centre with no events has a coefficient of minus infinity, and two such coefficients can
    leave a prediction for the other arm undetermined. A negligible ridge settles both.
    """
    theta = solve(model, start, near=start is not None)
    if (found := regular_maximum(model, theta, model.objective.expand(theta))) is not None:
        return found
    penalised = QuadraticPenalty(model.objective, np.eye(model.size), stiffness=_RIDGE)
    theta = minimise(penalised, model.space, model.start(), patient=True)
    if (found := regular_maximum(model, theta, penalised.expand(theta))) is None:
        raise ConvergenceError(
            "The logistic equations could not be solved. Remove covariates that single out a few "
            "rows, or transform those with extreme values."
        )
    return found


def _propensity_model(study: Study) -> Model:
    """A logistic model of the arm, or a multinomial one for more than two arms."""
    covariates: Covariates = study.for_propensity
    if study.n_arms == 2:
        return StackedLogistic(Sample(covariates, study.arm, study.weight, 2))
    by_arm = np.roll(covariates.columns, 1, axis=0)  # Every column is an arm's own, the ones first.
    covariates = replace(covariates, columns=by_arm, n_common=0)
    return Multinomial(Sample(covariates, study.arm, study.weight, study.n_arms))


def _tilt(propensities: Floats, population: str) -> Floats:
    if population == "exposed":
        return propensities[1]
    if population == "overlap":  # For two arms this is e0 e1; for more, see Li and Li (2019).
        return 1 / (1 / propensities).sum(axis=0)
    return np.ones(propensities.shape[1])
