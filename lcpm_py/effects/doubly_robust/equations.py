"""The steps of the doubly robust estimator: weights, the outcome's model, and averages.

The outcome's model is weighted by h(x) / e(x), where e is the propensity of a row's arm and h
defines the population. Where outcomes are missing, that is divided by the probability of having
one. An intercept for each arm and cut makes the weighted residuals sum to zero. So the averaged
predictions are consistent if that model or the weights are right, and lie between 0 and 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Sample
from lcpm_py.effects.doubly_robust.logistic import Logistic, fit_logistic
from lcpm_py.effects.doubly_robust.study import Study

_LEAST_PROBABILITY = 1e-100  # A probability that underflows to zero would give weights of 0 / 0.


@dataclass(frozen=True, eq=False)
class Weighting:
    """The fitted models of the arm and of dropout, and the weights that they give."""

    study: Study
    propensity_model: Logistic
    propensities: Floats  # (arms, rows)
    dropout_model: Logistic | None
    prob_observed: Floats | None  # each row's probability of having an outcome

    @classmethod
    def of(cls, study: Study, n_people: float, near: "Weighting | None" = None) -> Self:
        """Fit the models, with any penalty spread over `n_people`. `near` gives start values."""
        sample = Sample(study.for_propensity.covariates, study.arm, study.weight, study.n_arms)
        start = near.propensity_model.maximum.theta if near else None
        arm_model = fit_logistic(study.for_propensity, sample, n_people, start, ordered=False)
        propensities = _probabilities(arm_model)
        if study.for_dropout is None or study.has_outcome is None:
            return cls(study, arm_model, propensities, None, None)
        lost = (~study.has_outcome).astype(np.intp)
        sample = Sample(study.for_dropout.covariates, lost, study.weight, 2)
        start = near.dropout_model.maximum.theta if near and near.dropout_model else None
        dropout = fit_logistic(study.for_dropout, sample, n_people, start)
        return cls(study, arm_model, propensities, dropout, _probabilities(dropout)[0])

    @cached_property
    def tilt(self) -> Floats:
        """The tilting function h(x): the target population's density over the sample's."""
        if self.study.population == "exposed":
            return self.propensities[1]
        if self.study.population == "overlap":  # For two arms this is e0 e1 (Li and Li 2019).
            return 1 / (1 / self.propensities).sum(axis=0)
        return np.ones(len(self.study.arm))

    @cached_property
    def propensity_of_arm(self) -> Floats:
        """e(x): each row's propensity for the arm that it is in."""
        return np.take_along_axis(self.propensities, self.study.arm[None], axis=0)[0]

    @cached_property
    def balancing(self) -> Floats:
        """The propensity weight, h(x) / e(x)."""
        return self.tilt / self.propensity_of_arm

    @cached_property
    def analysed(self) -> Floats:
        """The weight of each row's outcome, apart from its sampling weight; 0 if it has none."""
        if self.prob_observed is None or self.study.has_outcome is None:
            return self.balancing
        return self.study.has_outcome * self.balancing / self.prob_observed

    @property
    def membership(self) -> Floats:
        """Each row's weight in the target population, apart from its sampling weight."""
        return self.study.in_arm[1] if self.study.population == "exposed" else self.tilt


@dataclass(frozen=True, eq=False)
class FittedModels:
    """The weights and the outcome's model of a study, and the risks that they give."""

    weighting: Weighting
    outcome_model: Logistic

    @classmethod
    def of(cls, study: Study, near: "FittedModels | None" = None) -> Self:
        """Fit all the models. A replicate takes its penalties and start values from `near`."""
        whole, rows = study if near is None else near.study, study.with_outcome
        weighting = Weighting.of(study, whole.people.sum(), near.weighting if near else None)
        weights, covariates = study.weight * weighting.analysed, study.for_outcome.covariates
        sample = Sample(covariates.take(rows), study.level[rows], weights[rows], study.n_levels)
        everyone = Sample(covariates, study.level, study.weight, study.n_levels)
        start = near.outcome_model.maximum.theta if near else None
        n_people = whole.people[whole.with_outcome].sum()
        outcome = fit_logistic(study.for_outcome, sample, n_people, start, everyone)
        return cls(weighting, outcome)

    @property
    def study(self) -> Study:
        return self.weighting.study

    def predictions(self, arm: int) -> Floats:
        """Each row's risks had it been in one arm; shape (cuts, rows)."""
        maximum = self.outcome_model.maximum
        slopes, _, table = maximum.model.layout.unpack(maximum.theta)
        intercepts = table[:, 0] + (table[:, arm] if arm else 0.0)
        return scipy.special.expit(intercepts[:, None] + slopes @ self.study.under_arm[arm])

    @cached_property
    def risks(self) -> Floats:
        """The predictions averaged over the population; shape (arms, cuts)."""
        study, weight = self.study, self.study.weight * self.weighting.membership
        balanced = study.weight * self.weighting.analysed
        observed = level_totals(study, balanced).cumsum(axis=1)
        # Each arm's mean residual is added. It is zero unless the ridge was needed.
        risks = observed[:, :-1] / observed[:, -1:]
        for arm, total in enumerate(observed[:, -1]):
            arm_share = balanced * study.in_arm[arm] / total
            risks[arm] += self.predictions(arm) @ (weight / weight.sum() - arm_share)
        risks = np.clip(risks, 0, 1)
        # A level that is empty in an arm has no probability there, whatever the ridge leaves.
        seen = level_totals(study, None) > 0
        for cut in range(study.n_levels - 1):
            risks[~seen[:, cut], cut] = risks[~seen[:, cut], cut - 1] if cut else 0.0
        risks[seen[:, ::-1].cumsum(axis=1)[:, -2::-1] == 0] = 1.0
        return risks


def level_totals(study: Study, weights: Floats | None) -> Floats:
    """The sums of `weights`, or the numbers of rows, by arm and level of the outcomes observed."""
    rows, size = study.with_outcome, study.n_arms * study.n_levels
    cell = (study.arm * study.n_levels + study.level)[rows]
    totals = np.bincount(cell, None if weights is None else weights[rows], size)
    return totals.reshape(study.n_arms, -1)


def _probabilities(fitted: Logistic) -> Floats:
    model = fitted.maximum.model
    eta = model.predictors(fitted.maximum.theta, model.sample.covariates)
    return np.maximum(model.probabilities(eta), _LEAST_PROBABILITY)
