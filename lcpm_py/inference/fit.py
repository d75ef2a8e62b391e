"""A fit together with the covariance that its options ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.variance.factored import Covariance
from lcpm_py.inference.variance.sandwich import covariance
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_dense
from lcpm_py.messages import spell_call


@dataclass(frozen=True, eq=False, repr=False)
class Fit(LabelledMaximum):
    # Profile results by (position, alpha); the summary, ratios and plots all want the same ones.
    profiled: dict[tuple[int, float], tuple[float, float, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, found: LabelledMaximum) -> Self:
        """The fit that the user asked for, as opposed to a refit made on the way to some output."""
        return cls(found.data, found.settings, found.maximum, found.parameters)

    @cached_property
    def cov_spec(self) -> CovarianceSpec:
        data, cov = self.data, self.settings.cov
        sampling = data.sampling
        if sampling is not None:
            sampling = replace(sampling, unit=sampling.unit[data.frame_rows])
        sandwich = "robust" in (cov, self.settings.estimator.default_cov) or sampling is not None
        # Estimating equations have one derivative, which is its own expectation.
        expected = cov == "expected" and self.settings.estimator.has_likelihood
        return CovarianceSpec(expected, sandwich, sampling)

    @cached_property
    def covariance(self) -> Covariance:
        return covariance(self.maximum, self.cov_spec)

    @cached_property
    def standard_errors(self) -> Floats:
        variances = self.covariance.parameter_variances(self.parameters)
        return np.where(np.isfinite(self.values), np.sqrt(variances), np.nan)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        """For the t interval of each linear function (row) of the working parameters."""
        return np.full(len(functions), self.cov_spec.df or np.inf)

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
            joint_df=self.cov_spec.df,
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
