"""What estimation and inference need from any model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Layout, Mask, Sample
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import ParameterSpace


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A sample together with the function that is maximised to fit it.

    Predictors have shape (cuts, rows). Other code asks a model's properties, and never its class.
    """

    sample: Sample

    family: ClassVar[str]  # a name for the form of the objective, such as "cumulative"
    ordered_levels: ClassVar[bool] = True  # whether predictors belong to cuts, and not to levels
    linear_predictors: ClassVar[bool] = True  # whether x'beta enters, and no user's function
    stacks_binary_events: ClassVar[bool] = False  # whether each Y <= j is fitted as a binary row
    independent_rows: ClassVar[bool] = True  # whether the objective is a sum over the rows
    n_variances: ClassVar[int] = 0  # how many parameters, the last, are random effects' sds

    def on(self, sample: Sample) -> Self:
        """The same model for another sample."""
        return replace(self, sample=sample)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.sample)

    @property
    def size(self) -> int:
        return self.layout.size

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace([], self.size)

    @cached_property
    def objective(self) -> Objective:
        return self.likelihood(None)

    @property
    def concave(self) -> bool:
        """Whether every local maximum is known to be global."""
        return False

    @property
    def highest_at_last_cut(self) -> bool:
        """Whether every row's largest predictor is known to be that of the last cut."""
        return False

    @property
    def in_pieces(self) -> bool:
        """Whether the likelihood is a sum of log-binomial pieces, one for each cut."""
        return False

    @property
    def separable(self) -> bool:
        """Whether those pieces can be fitted one at a time, since no constraint couples them."""
        return False

    @property
    def constrains_every_row(self) -> bool:
        """Whether the constraints hold at every cut of every row of the sample."""
        return False

    @property
    def predictor_bounds(self) -> tuple[float, float]:
        """The range within which a predictor gives a valid probability."""
        return -np.inf, np.inf

    @property
    def constrained_bounds(self) -> tuple[float, float]:
        """The range within which the parameter space keeps the predictors."""
        return -np.inf, np.inf

    @property
    def n_order_constraints(self) -> int:
        """How many constraints alpha_j <= alpha_{j+1} hold although `space` leaves them out."""
        return 0

    @property
    def has_linear_scores(self) -> bool:
        """Whether a row's score for a cut is its covariates times one derivative of the link."""
        return False

    @property
    def conic_obstacle(self) -> str | None:
        """Why cvxpy cannot fit the model, as a clause, or None if it can."""
        return None

    @property
    def llf_accuracy(self) -> float:
        """A bound on the error of the log-likelihood, where it is more than rounding."""
        return 0.0

    @property
    def conditional(self) -> Self:
        """The model whose predictors hold within a cluster, and are not averaged over clusters."""
        return self

    def off_saddle(self, point: Expansion) -> Floats | None:
        """A start from which to search again, if the solver has stopped at a known saddle point."""
        return None

    def runs_off(self, theta: Floats) -> bool:
        """Whether a search has gone so far that the estimate is taken to be infinite."""
        return False

    def over_clusters(self, theta: Floats, eta: Floats) -> Floats:
        """This model's predictors, given those of its `conditional` model."""
        return eta

    def variance_of_cluster_intercepts(self, theta: Floats, covariates: Covariates) -> Floats:
        """The variance that each row's predictors would have even if `theta` were known."""
        return np.zeros(len(covariates))

    @abstractmethod
    def likelihood(self, separated: Mask | None) -> Objective:
        """The function to minimise, with any `separated` signed predictors at infinity."""

    @abstractmethod
    def start(self) -> Floats:
        """A strictly feasible point."""

    def without_slopes(self, intercepts: Floats) -> Floats:
        """The working parameters that have these intercepts, and are otherwise zero."""
        theta = np.zeros(self.size)
        self.layout.unpack(theta)[2][:, 0] = intercepts
        return theta

    @cached_property
    def signed_predictors(self) -> LinearFunctions[FunctionBlock]:
        """The linear functions of the parameters that the likelihood depends on.

        Each is signed so that the likelihood rises with it. The existence check looks for a
        direction that raises some of them and lowers none.
        """
        return LinearFunctions([], self.size)

    def curved(self, separated: Mask) -> LinearFunctions[FunctionBlock]:
        """The linear functions in which the log-likelihood is strictly concave."""
        return self.signed_predictors.keep(~separated)

    def linear_term(self) -> Floats:
        """The slope of the log-likelihood in directions that change no curved function."""
        return np.zeros(self.size)

    def location(self, theta: Floats, covariates: Covariates) -> Floats:
        """The linear part of the predictors, without the offset."""
        slopes, _, table = self.layout.unpack(theta)
        # With an intercept alone, a product with the ones would cost more than all the slopes.
        by_cut = table if self.layout.n_by_cut == 1 else table @ covariates.by_cut
        return by_cut + slopes @ covariates.packed_common

    def predictors(self, theta: Floats, covariates: Covariates) -> Floats:
        eta = self.location(theta, covariates)
        if covariates.offset is not None:
            eta += covariates.offset
        if self.layout.n_scale:
            eta *= self._inverse_scale(theta, covariates)
        return eta

    def pull_back(self, theta: Floats, covariates: Covariates, weights: Floats) -> Floats:
        """For each row, the gradient of sum_j weights_j eta_j; shape (parameters, rows)."""
        scale_part = covariates.scale
        if self.layout.n_scale:
            scale_part = scale_part * -(weights * self.predictors(theta, covariates)).sum(axis=0)
            weights = weights * self._inverse_scale(theta, covariates)
        gradient = np.empty((self.layout.size, len(covariates)))
        common, scale, by_cut = self.layout.unpack(gradient)
        np.multiply(covariates.common, weights.sum(axis=0), out=common)
        np.multiply(weights[:, None], covariates.by_cut, out=by_cut)
        scale[:] = scale_part
        return gradient

    @abstractmethod
    def probabilities(self, eta: Floats) -> Floats:
        """The probability of each level, given the predictors; shape (levels, rows)."""

    @abstractmethod
    def probability_slopes(self, eta: Floats, probabilities: Floats, weights: Floats) -> Floats:
        """The derivative of sum_level weights_level P(level) by each predictor."""

    @abstractmethod
    def score_slopes(self, eta: Floats, probabilities: Floats) -> Floats:
        """The derivative of each sample row's log-probability by each predictor."""

    def _inverse_scale(self, theta: Floats, covariates: Covariates) -> Floats:
        return np.exp(-self.layout.unpack(theta)[1] @ covariates.scale)
