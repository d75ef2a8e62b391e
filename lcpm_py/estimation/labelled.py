"""A certified maximum in the user's names, with what it was fitted to and how."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.model_data import ModelData, are_whole
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.constraint_labels import ConstraintLabels
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.estimation.random_intercept import NamedClusters, written
from lcpm_py.estimation.settings import Settings
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.boundary import Boundary
from lcpm_py.maximum.certificate import Certificate
from lcpm_py.maximum.certified import Maximum, Status
from lcpm_py.maximum.existence import rows_of
from lcpm_py.messages import either, spell, spell_call
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.model.random_intercept import RandomIntercept


class Divergence(NamedTuple):
    """Why an estimate is infinite. Both lists are empty when it is not.

    Attributes
    ----------
    parameters : list of str
        Those that are infinite, or left undetermined by the limit.
    rows : list
        The labels of the rows at which some outcome is ruled out.
    """

    parameters: list[str]
    rows: list[Any]


@dataclass(frozen=True, eq=False, repr=False)
class LabelledMaximum:
    """A certified maximum with its data, its settings and the user's names for its parameters."""

    data: ModelData
    settings: Settings
    maximum: Maximum
    parameters: ParameterMap

    @property
    def formula(self) -> str:
        return self.data.formula

    @property
    def levels(self) -> list[Any]:
        """The levels of the response that have rows, in the model's order."""
        response = self.data.response
        return response.levels[response.shown].tolist()

    @property
    def event_levels(self) -> EventLevels:
        """The event of the ratios. Odds ratios are by default for lying beyond a cut."""
        response, encoding = self.data.response, self.data.encoding
        negated = encoding.model_terms.sign < 0
        beyond = negated and self.settings.link.ratio_reverses and not encoding.roles.scale
        return EventLevels(response, beyond and response.options.event is None)

    @property
    def params(self) -> pd.Series:
        """Cuts, common slopes, per-cut slopes cut by cut, then scale terms or a random sd."""
        return self.named(self.values)

    @property
    def status(self) -> Status:
        return self.maximum.status

    @property
    def certificate(self) -> Certificate:
        return self.maximum.certificate

    @property
    def has_likelihood(self) -> bool:
        """Whether what was maximised is a true likelihood, and not a pseudo-likelihood."""
        return self.settings.estimator.maximises_likelihood and self.data.sampling is None

    def require_likelihood(self, what: str, remedy: str) -> None:
        """Refuse `what` unless the fit has a true likelihood."""
        # This comes first, since a change of estimator would not help here.
        if self.data.sampling is not None:
            reason = "a survey design" if self.data.is_survey else "clustering"
            raise NotAvailableError(
                f"{what} is not valid under {reason}, where no estimator maximises more than a "
                f"pseudo-likelihood. {remedy}"
            )
        self.require_likelihood_estimator(what, remedy)

    @property
    def has_independent_rows(self) -> bool:
        """Whether the fit's likelihood is a product over its rows."""
        return self.has_likelihood and self.maximum.model.independent_rows

    @property
    def random_intercept(self) -> NamedClusters | None:
        """The model and the clusters of a fit with a random intercept; otherwise None."""
        if (groups := self.data.groups) is None:
            return None
        return NamedClusters(cast(RandomIntercept, self.maximum.model), groups)

    @property
    def conditional_on(self) -> str | None:
        """The variable within whose clusters the ratios hold; None without a random intercept."""
        return None if self.data.groups is None else self.data.groups.name

    @cached_property
    def is_sd(self) -> Mask:
        """Whether each parameter is the standard deviation of a random intercept."""
        count = len(self.parameters.names)
        return np.arange(count) >= count - (self.data.groups is not None)

    def require_random_intercept(self, what: str) -> NamedClusters:
        """The model and clusters of the random intercept, or an error that `what` needs one."""
        if (clusters := self.random_intercept) is None:
            raise NotAvailableError(
                f"{what} needs a random intercept, and this model has none. Fit a formula such as "
                f"'y ~ x + (1 | site)' with {either('`clm`', '--model clm')}."
            )
        return clusters

    def require_no_random_intercept(self, what: str, remedy: str) -> None:
        """Refuse `what`, which takes the rows one at a time, if they share an intercept."""
        if (groups := self.data.groups) is not None:
            raise NotAvailableError(
                f"{what} takes the rows as independent, and under {written(groups)} they are not. "
                f"{remedy}"
            )

    def require_likelihood_estimator(self, what: str, remedy: str) -> None:
        """Refuse `what` for estimating equations. A pseudo-likelihood passes."""
        if not (estimator := self.settings.estimator).maximises_likelihood:
            raise NotAvailableError(
                f"{what} needs a likelihood, and {estimator.title} has none. {remedy} Or refit "
                f"with {spell('estimator', 'ml')}."
            )

    @cached_property
    def highest_risks(self) -> Floats:
        """Each row's largest fitted cumulative probability."""
        eta, _ = fitted_values.highest_predictor(self.maximum, self.data.frame_covariates)
        return self.settings.link.cdf(eta)

    @property
    def n_risks_above_one(self) -> int:
        if not self.settings.link.gives_risk_ratios:
            return 0
        return int(np.count_nonzero(self.highest_risks > 1 + FEASIBLE))

    @property
    def llf(self) -> float:
        """The log-likelihood, without the multinomial constant."""
        remedy = f"Compare nested models with {spell_call('wald_test')}."
        self.require_likelihood_estimator("A log-likelihood", remedy)
        return self.maximum.llf

    @property
    def nobs(self) -> float:
        """The sum of the frequencies; under a survey design, the number of respondents."""
        data = self.data
        if data.is_survey and data.source is None:
            return len(data.sample)
        total = data.sample.total
        return round(total) if are_whole(np.array(total)) else total

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.maximum, self.constraint_labels)

    @property
    def divergence(self) -> Divergence:
        data, maximum = self.data, self.maximum
        if maximum.limit is None:
            return Divergence([], [])
        # A row's observed level need not lie beside a cut that has gone to infinity.
        beyond = np.isinf(fitted_values.predictors(maximum, data.sample.covariates)).any(axis=0)
        separated = rows_of(maximum.model, maximum.limit.separated)
        rows = np.union1d(data.frame_rows[beyond], data.frame_rows[separated])
        names = self.parameters.names[~np.isfinite(self.values)]
        return Divergence(names.tolist(), data.labels[rows].tolist())

    @cached_property
    def ranges(self) -> pd.DataFrame:
        """The lowest and highest maximising value of each finite parameter that has several."""
        plateau, spans = self.maximum.plateau, np.zeros((len(self.values), 2))
        if plateau is not None:
            for k in np.flatnonzero(np.isfinite(self.values)):
                spans[k] = plateau.span(self.parameters.matrix[k])
        ends = pd.DataFrame(spans + self.values[:, None], self.parameters.names, ["lower", "upper"])
        return ends[spans.any(axis=1)]

    @cached_property
    def values(self) -> np.ndarray:
        """The estimates in the user's parameters; infinite or NaN where a limit makes them so."""
        if self.maximum.limit is None:
            return self.parameters.to_user(self.maximum.theta)
        return self.maximum.values(self.parameters.matrix)

    @property
    def constraint_labels(self) -> ConstraintLabels:
        return ConstraintLabels(self.data, self.settings.valid_at)

    def named(self, values: np.ndarray) -> pd.Series:
        """One value for each parameter, as a Series indexed by their names."""
        return pd.Series(values, self.parameters.names, copy=True)
