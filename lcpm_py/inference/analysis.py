"""A fit together with the covariance that its options ask for."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lcpm_py.design.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.fitted import Fitted
from lcpm_py.inference.covariance import Covariance, Recipe, covariance


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Fitted):
    # Profile results by (position, alpha); the summary, ratios and plots all want the same ones.
    profiled: dict[tuple[int, float], tuple[float, float, float]] = field(default_factory=dict)

    @cached_property
    def recipe(self) -> Recipe:
        design, cov = self.design, self.settings.cov
        sampling = design.sampling
        if sampling is not None:
            sampling = replace(sampling, unit=sampling.unit[design.frame_rows])
        return Recipe(cov == "expected", cov == "robust" or sampling is not None, sampling)

    @cached_property
    def covariance(self) -> Covariance:
        return covariance(self.estimate, self.recipe)

    @cached_property
    def standard_errors(self) -> Floats:
        variances = self.covariance.parameter_variances(self.coordinates)
        return np.where(np.isfinite(self.values), np.sqrt(variances), np.nan)

    def require_likelihood(self, what: str, remedy: str) -> None:
        """Refuse output that needs the likelihood to be that of independent rows."""
        if self.design.sampling is not None:
            reason = "a survey design" if self.design.is_survey else "clustering"
            raise NotAvailableError(
                f"{what} is not valid under {reason}, because the fit maximises a "
                f"pseudo-likelihood. {remedy}"
            )

    @property
    def aic(self) -> float:
        return self._penalised("AIC", 2.0)

    @property
    def bic(self) -> float:
        return self._penalised("BIC", float(np.log(self.nobs)))

    def _penalised(self, name: str, penalty: float) -> float:
        self.require_likelihood(name, "Compare nested models with `wald_test`.")
        return -2 * self.llf + penalty * len(self.values)
