"""What a model says at any values of its parameters, and whether its probabilities are valid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcpm_py.arrays import NO_ROWS, Floats
from lcpm_py.estimation.constraint_labels import at_rows, shared_values
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.maximum.fitted_values import predictors
from lcpm_py.model.objective import Expansion
from lcpm_py.model.parameter_space import FEASIBLE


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
        """The log-likelihood; NaN if some row's own level has no probability."""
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
