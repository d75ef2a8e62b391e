"""A fit together with the covariance that its options ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.fitting import linear_model, maximise_or_explain
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.random_intercept import few_clusters
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.variance.factored import BetweenWithin, Covariance
from lcpm_py.inference.variance.replicates import Replicates, refit_replicates
from lcpm_py.inference.variance.sandwich import covariance
from lcpm_py.inference.variance.specification import (
    CovarianceSpec,
    cautions_of_choice,
    cautions_of_covariance,
    specify,
)
from lcpm_py.limits import require_dense
from lcpm_py.messages import spell_call


@dataclass(frozen=True, eq=False, repr=False)
class Fit(LabelledMaximum):
    """A certified maximum with its standard errors. Nothing here warns."""

    # The profile limits and deviances known so far, shared by summaries, effects and plots.
    profiled: dict[tuple[bytes, float], tuple[float, float]] = field(default_factory=dict)
    # Why some of those are missing, by subject.
    profile_cautions: dict[str, Caution] = field(default_factory=dict)
    linearised: bool = False  # If so, replicate weights are applied to the scores, without refits.

    @classmethod
    def of(cls, labelled: LabelledMaximum) -> Self:
        return cls(labelled.data, labelled.settings, labelled.maximum, labelled.parameters)

    @cached_property
    def counts_by_risk(self) -> dict[int, tuple[Floats, Floats, bool]]:
        """The grouped counts known so far, which the test of fit shares with its plot."""
        return {}

    @cached_property
    def cov_spec(self) -> CovarianceSpec:
        return specify(self.data, self.settings)

    @cached_property
    def replicates(self) -> Replicates | None:
        """The refits of a replicate design, with factors for the rows of `data.frame`."""
        sampling = self.cov_spec.sampling
        if sampling is None or sampling.replicates is None or self.linearised:
            return None
        assert self.data.sampling is not None
        return replace(refit_replicates(self.maximum, sampling), rows=self.data.sampling.unit)

    @cached_property
    def covariance(self) -> Covariance:
        computed = covariance(self.maximum, self.cov_spec)
        if self.replicates is not None:
            computed = self.replicates.covariance(self.maximum, computed)
        if (clusters := self.random_intercept) is not None:
            computed = BetweenWithin.around(computed, clusters.model, self.maximum.hessian)
        return computed

    @property
    def df_differ(self) -> bool:
        """Whether the degrees of freedom differ from one estimate to another."""
        return bool(self.cov_spec.correction) or not self.maximum.model.independent_rows

    @property
    def has_common_slopes(self) -> bool:
        """Whether some slope is shared by several cuts, in a model without scale terms."""
        roles = self.data.encoding.roles
        return bool(self.parameters.n_cuts > 1 and roles.common and not roles.scale)

    @property
    def checks_itself(self) -> bool:
        """Whether outputs run the checks of assumptions without being asked."""
        return self.settings.check and (
            self.settings.link.gives_risk_ratios or self.has_common_slopes
        )

    @property
    def option_cautions(self) -> list[Caution]:
        """The doubts about the standard errors that follow from the data and options alone."""
        return cautions_of_choice(self.data, self.cov_spec) + few_clusters(self.random_intercept)

    @property
    def variance_cautions(self) -> list[Caution]:
        """Every doubt about the standard errors, from the options, covariance and profiles."""
        cautions = self.option_cautions
        if self.cov_spec.sandwich:
            cautions += self.replicates.cautions if self.replicates else ()
            cautions += cautions_of_covariance(self.covariance, self.cov_spec, self)
        return [*cautions, *self.profile_cautions.values()]

    @cached_property
    def standard_errors(self) -> Floats:
        variances = self.covariance.parameter_variances(self.parameters)
        known = np.isfinite(self.values) & ((variances > 0) | (not self.cov_spec.sandwich))
        # At a standard deviation of zero the curvature says nothing of its sampling error.
        known &= ~self.is_sd | (self.values > 0)
        return np.where(known, np.sqrt(variances), np.nan)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        """The df of the t interval of each linear function (row) of the working parameters."""
        return self.covariance.degrees_of_freedom(functions)

    def estimates(self, names: str | Sequence[str] | None = None) -> Estimates:
        positions = self.parameters.positions(names)
        require_dense(
            len(positions), "The covariance matrix", "Choose some with `names`, or read `bse`."
        )
        functions = self.parameters.functions(positions)
        return self.estimates_of(functions, self.parameters.names[positions])

    def combinations(self, weights: Floats, names: Sequence[str] | None = None) -> Estimates:
        """The estimates of `weights` @ params, which can be finite though some params are not."""
        return self.estimates_of(self.functions_of(weights), names)

    def functions_of(self, weights: Floats) -> Floats:
        """Each row of `weights` @ params, as a linear function of the working parameters."""
        involved = np.flatnonzero(weights.any(axis=0))
        return weights[:, involved] @ self.parameters.functions(involved)

    def estimates_of(
        self, functions: Floats, names: Sequence[str] | pd.Index | None = None
    ) -> Estimates:
        """The estimates of linear functions (rows) of the working parameters."""
        return Estimates(
            names=pd.RangeIndex(len(functions)) if names is None else pd.Index(names),
            values=self.maximum.values(functions),
            covariance=self.covariance.of(functions),
            df=self.degrees_of_freedom(functions),
            joint_df=self.covariance.joint_df(functions),
        )

    @property
    def aic(self) -> float:
        return self._penalised("AIC", 2.0)

    @property
    def bic(self) -> float:
        return self._penalised("BIC", math.log(self.nobs))

    def _penalised(self, name: str, penalty: float) -> float:
        self.require_likelihood(name, f"Compare nested models with {spell_call('wald_test')}.")
        return -2 * self.llf + penalty * len(self.values)


def refit(
    fit: Fit,
    data: ModelData | None = None,
    settings: Settings | None = None,
    start: Floats | None = None,
) -> Fit:
    """Fit the model again, with other data or settings.

    `start` is a point in the new model's working parameters that is known to be near its maximum.
    """
    data, settings = data or fit.data, settings or fit.settings
    model, parameters = linear_model(data, settings)
    maximum = maximise_or_explain(model, parameters, start, near=start is not None)
    return Fit(data, settings, maximum, parameters)
