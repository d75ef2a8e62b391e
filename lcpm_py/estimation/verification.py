"""A fit's model at other values of its parameters: validity, the certificate, and cvxpy's fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import NO_ROWS, Floats, Mask
from lcpm_py.estimation.constraint_labels import at_rows, shared_values
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import parameter_vector
from lcpm_py.maximum.certificate import Certificate, examine
from lcpm_py.maximum.fitted_values import predictors
from lcpm_py.model.objective import Expansion
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.solver.cvxpy_check import solve_conic

_LLF_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class TrialPoint:
    """Finite values of a fit's parameters, on the user's scale."""

    fit: LabelledMaximum
    values: Floats

    @cached_property
    def theta(self) -> Floats:
        return self.fit.parameters.to_working(self.values)

    @cached_property
    def expansion(self) -> Expansion | None:
        with np.errstate(all="ignore"):
            return self.fit.maximum.model.objective.expand(self.theta)

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN if some row's observed level has no probability."""
        total = self.fit.maximum.model.sample.total
        return np.nan if self.expansion is None else -self.expansion.value * total

    @cached_property
    def cumulative(self) -> Floats:
        """The cumulative probabilities of the rows fitted; shape (cuts, rows)."""
        here = replace(self.fit.maximum, theta=self.theta, limit=None, active=NO_ROWS)
        with np.errstate(all="ignore"):
            return self.fit.settings.link.cdf(predictors(here, self.fit.data.frame_covariates))

    @property
    def highest(self) -> float:
        """The largest cumulative probability; NaN where the levels have no order."""
        return float(self.cumulative.max()) if self.fit.maximum.model.ordered_levels else np.nan

    def is_valid(self, error: Floats | float = 0.0) -> bool:
        """Whether it obeys the fit's constraints, allowing for an `error` in each parameter."""
        space = self.fit.maximum.model.space
        slack = space.slack(self.theta)
        if not len(slack) or slack.min() >= -FEASIBLE:
            return self.expansion is not None
        worst = space.rows(np.array([slack.argmin()]))[0] @ self.fit.parameters.inverse
        return self.expansion is not None and -slack.min() <= (np.abs(worst) * error).sum()

    def fault(self) -> str:
        """The impossible probability of a point that is not valid, and where it occurs."""
        fit, response = self.fit, self.fit.data.response
        if fit.maximum.model.n_variances and self.values[-1] < 0:
            return f"{fit.parameters.names[-1]} is negative"
        if fit.settings.estimator.constrained and self.highest > 1 + FEASIBLE:
            cut = int(self.cumulative.max(axis=1).argmax())
            # Enough digits to show that it is above 1.
            digits = max(4, 2 - int(np.log10(min(self.highest - 1, 1))))
            where = self._rows_at(self.cumulative[cut], self.highest)
            return f"P({response.event(cut)}) is {self.highest:.{digits}g} {where}"
        with np.errstate(invalid="ignore"):
            by_level = np.diff(self.cumulative, axis=0, prepend=0.0, append=1.0)
        least = np.nanmin(by_level)
        if least < -FEASIBLE or self.expansion is None:
            level = int(np.nanargmin(by_level)) // by_level.shape[1]
            where = self._rows_at(by_level[level], least)
            return f"P({response.name} = {response.labels[level]}) is {least:.4g} {where}"
        return fit.constraint_labels.worst_breach(fit.maximum.model.space, self.theta)

    def _rows_at(self, probabilities: Floats, value: float) -> str:
        rows, data = np.flatnonzero(np.isclose(probabilities, value, 1e-12, 1e-15)), self.fit.data
        return at_rows(*shared_values(data.frame, data.labels, rows, np.zeros_like(rows))[0])


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """cvxpy's own answer, unrefined, beside ours.

    Attributes
    ----------
    agrees : bool
        Whether they are the same, to cvxpy's accuracy.
    llf_diff : float
        Our log-likelihood minus cvxpy's. For modified Poisson, that of the function maximised.
    max_param_diff : float
        Over the parameters that are finite and unique.
    params : Series
        cvxpy's estimates.
    llf : float
        cvxpy's maximum.
    """

    agrees: bool
    llf_diff: float
    max_param_diff: float
    params: pd.Series
    llf: float

    def __str__(self) -> str:
        return (
            f"cvxpy {'agrees' if self.agrees else 'DISAGREES'}: the log-likelihood differs by "
            f"{self.llf_diff:.1e}, the estimates by at most {self.max_param_diff:.1e}."
        )


def certify(fit: LabelledMaximum, params: Any) -> Certificate:
    """The certificate of optimality, worked out at the user's values of the parameters."""
    model = fit.maximum.model
    point = TrialPoint(fit, parameter_vector(params, fit.parameters.names, "params"))
    theta, expansion = point.theta, point.expansion
    examined = examine(expansion, model.space, theta, model.sample.total, model.concave)
    if expansion is not None and model.off_saddle(expansion) is not None:
        return replace(examined.certificate, remaining_step=np.inf)
    return examined.certificate


def cross_check(fit: LabelledMaximum, params: Any = None) -> CrossCheck:
    """cvxpy's maximum beside the fit's estimates, or beside `params` if they are given."""
    theta, llf = solve_conic(fit.maximum.model)
    ours, our_llf, theirs = fit.values, fit.maximum.llf, fit.parameters.to_user(theta)
    if params is not None:
        point = TrialPoint(fit, parameter_vector(params, fit.parameters.names, "params"))
        ours, our_llf = point.values, -np.inf if point.expansion is None else point.llf
    return CrossCheck(
        agrees=same_maximum(fit, ours, theirs, our_llf - llf),
        llf_diff=our_llf - llf,
        max_param_diff=float(np.abs(ours - theirs)[_is_determined(fit)].max(initial=0)),
        params=fit.named(theirs),
        llf=llf,
    )


def same_maximum(
    fit: LabelledMaximum, ours: Floats, theirs: Floats, llf_gap: float, tolerance: float = 1e-3
) -> bool:
    """Whether two estimates agree to a relative `tolerance`, and their log-likelihoods too.

    The defaults are a conic solver's: it gets the value to about 1e-8, and the point to its root.
    """
    near = np.abs(ours - theirs) <= tolerance * (fit.parameters.sizes + np.abs(theirs))
    size = abs(fit.maximum.llf) + fit.maximum.model.sample.weight.mean()
    return bool(abs(llf_gap) <= _LLF_TOLERANCE * size and near[_is_determined(fit)].all())


def _is_determined(fit: LabelledMaximum) -> Mask:
    """Whether each estimate is finite and unique."""
    return np.isfinite(fit.values) & ~fit.parameters.names.isin(fit.ranges.index)
