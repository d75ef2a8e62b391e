"""A fit together with the covariance that its options ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import warn
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.variance.choice import cautions_of_choice, cautions_of_covariance, specify
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.replicates import Replicates, refit_replicates
from lcpm_py.inference.variance.sandwich import covariance
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_dense
from lcpm_py.messages import spell_call


@dataclass(frozen=True, eq=False, repr=False)
class Fit(LabelledMaximum):
    # Ends and deviances of profiles; the summary, ratios, effects and plots all want the same ones.
    profiled: dict[tuple[bytes, float], float] = field(default_factory=dict)
    asked_for: bool = False  # only then are cautions about the covariance given as warnings
    linearised: bool = False  # replicate weights are then applied to the scores, without refits

    @classmethod
    def of(cls, found: LabelledMaximum) -> Self:
        """The fit that the user asked for, as opposed to a refit made on the way to some output."""
        fit = cls(found.data, found.settings, found.maximum, found.parameters, asked_for=True)
        for message in cautions_of_choice(fit.data, fit.cov_spec):
            warn(message)
        return fit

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
        found = covariance(self.maximum, self.cov_spec)
        if self.replicates is not None:
            found = self.replicates.covariance(self.maximum, found)
        if self.asked_for:
            for message in cautions_of_covariance(found, self.cov_spec, self.parameters):
                warn(message)
        return found

    @property
    def variance_cautions(self) -> list[str]:
        """All that a reader of the standard errors must be told, as the warnings gave it."""
        return [
            *cautions_of_choice(self.data, self.cov_spec),
            *(self.replicates.problems if self.replicates else ()),
            *cautions_of_covariance(self.covariance, self.cov_spec, self.parameters),
        ]

    @cached_property
    def standard_errors(self) -> Floats:
        variances = self.covariance.parameter_variances(self.parameters)
        known = np.isfinite(self.values) & ((variances > 0) | (not self.cov_spec.sandwich))
        return np.where(known, np.sqrt(variances), np.nan)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        """For the t interval of each linear function (row) of the working parameters."""
        return self.covariance.degrees_of_freedom(functions)

    def estimates(self, names: str | Sequence[str] | None = None) -> Estimates:
        positions = self.parameters.positions(names)
        require_dense(
            len(positions), "The covariance matrix", "Choose some with `names`, or read `bse`."
        )
        return self.estimates_of(
            self.parameters.functions(positions), self.parameters.names[positions]
        )

    def combinations(self, weights: Floats, names: Sequence[str] | None = None) -> Estimates:
        """`weights` @ params. A combination of infinite estimates can be finite."""
        involved = np.flatnonzero(weights.any(axis=0))
        return self.estimates_of(weights[:, involved] @ self.parameters.functions(involved), names)

    def estimates_of(
        self, functions: Floats, names: Sequence[str] | pd.Index | None = None
    ) -> Estimates:
        """Of linear functions (rows) of the working parameters."""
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
        return self._penalised("BIC", float(np.log(self.nobs)))

    def _penalised(self, name: str, penalty: float) -> float:
        self.require_likelihood(name, f"Compare nested models with {spell_call('wald_test')}.")
        return -2 * self.llf + penalty * len(self.values)
