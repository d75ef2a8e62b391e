"""What a fit returns. Each method is a thin call into the module that does the work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcpm_py.argument_types import Population
from lcpm_py.estimation import verification
from lcpm_py.estimation.inequalities import Inequalities
from lcpm_py.estimation.labelled import Divergence
from lcpm_py.inference.coefficients import intervals, matrices, ratios
from lcpm_py.inference.effects import marginal, prediction, standardize
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses import goodness_of_fit, terms, wald
from lcpm_py.inference.hypotheses.goodness_of_fit import GoodnessOfFit
from lcpm_py.inference.hypotheses.proportionality import testing
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.resampling import bootstrap
from lcpm_py.inference.resampling.bootstrap import Bootstrap
from lcpm_py.maximum.boundary import Boundary
from lcpm_py.maximum.certificate import Certificate
from lcpm_py.maximum.certified import Status
from lcpm_py.presentation import description, report, summary
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.plots.kinds import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A certified maximum-likelihood fit. It pickles, but only for the same version of lcpm_py."""

    _fit: Fit

    def __repr__(self) -> str:
        fit = self._fit
        llf = f", llf {fit.llf:.4f}" if fit.settings.estimator.has_likelihood else ""
        return f"<{description.title(fit)}: {self.formula}; {self.status}{llf}>"

    @property
    def formula(self) -> str:
        return self._fit.formula

    @property
    def levels(self) -> list[Any]:
        """The levels of the response that have rows, as the columns of `predict()` list them."""
        return self._fit.levels

    @property
    def params(self) -> pd.Series:
        """Cuts, common slopes, per-cut slopes cut by cut, then scale terms."""
        return self._fit.params

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the covariance asked for; NaN where the information is singular."""
        return self._fit.named(self._fit.standard_errors)

    @property
    def zvalues(self) -> pd.Series:
        return self.params / self.bse.replace(0.0, np.nan)

    @property
    def pvalues(self) -> pd.Series:
        """Those that agree with `conf_int()`: Wald, or likelihood-ratio for a profile."""
        return self._fit.named(self.table()["pvalue"].to_numpy())

    @property
    def llf(self) -> float:
        """The log-likelihood, without the multinomial constant."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def bic(self) -> float:
        return self._fit.bic

    @property
    def nobs(self) -> float:
        """The sum of the frequencies; under a survey design, the number of respondents."""
        return self._fit.nobs

    @property
    def df_design(self) -> float | None:
        """The degrees of freedom of a survey design."""
        return self._fit.cov_spec.df

    @property
    def status(self) -> Status:
        return self._fit.status

    @property
    def boundary(self) -> Boundary:
        return self._fit.boundary

    @property
    def certificate(self) -> Certificate:
        return self._fit.certificate

    @property
    def divergence(self) -> Divergence:
        """The parameters and rows behind the status "infinite"."""
        return self._fit.divergence

    @property
    def ranges(self) -> pd.DataFrame:
        """The lowest and highest maximising value of each parameter that is not unique."""
        return self._fit.ranges.copy()

    @property
    def parameter_space(self) -> Inequalities:
        return Inequalities(self._fit)

    def certify(self, params: Any) -> Certificate:
        """The certificate of any other point, such as another program's estimates."""
        return verification.certify(self._fit, params)

    def cross_check(self, params: Any = None) -> verification.CrossCheck:
        """Refit by cvxpy, and compare with these estimates or with `params`."""
        return verification.cross_check(self._fit, params)

    def cov_params(self, kind: str | None = None, *, names: Names = None) -> pd.DataFrame:
        """The fit's own covariance, or the "observed", "expected", "robust" or "face" one."""
        return matrices.covariance_table(self._fit, kind, names)

    def corr_params(self, kind: str | None = None, *, names: Names = None) -> pd.DataFrame:
        return matrices.correlation_table(self._fit, kind, names)

    def information(self, kind: str = "observed") -> pd.DataFrame:
        """The "observed" or "expected" information matrix."""
        return matrices.information_table(self._fit, kind)

    def influence(self) -> pd.DataFrame:
        """Each row's influence function times its weight: what it adds to `params`."""
        return matrices.influence_table(self._fit)

    def table(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        names: Names = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Estimate, standard error, interval, p-value and method for each parameter."""
        return intervals.coefficient_table(self._fit, names, alpha, method, n_jobs, progress)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        names: Names = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Lower (0) and upper (1) ends, by the method "wald", "profile" or "face".

        "auto" is the profile likelihood when the fit is not interior and the covariance is
        model-based, and Wald otherwise.
        """
        table = self.table(alpha, method, names=names, n_jobs=n_jobs, progress=progress)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1).rename_axis(None)

    def ratios(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Risk, odds or hazard ratios; `.attrs` names the measure, the event and the method."""
        return ratios.ratios(self._fit, alpha, method, n_jobs, progress)

    def profile(self, name: str, *, alpha: float = 0.05, points: int = 41) -> pd.DataFrame:
        """The constrained profile likelihood of one parameter, in and around its interval."""
        return intervals.profile_curve(self._fit, name, alpha, points)

    def summary(
        self, alpha: float = 0.05, method: str = "auto", *, n_jobs: int | None = None
    ) -> Summary:
        return summary.summary(self._fit, alpha, method, n_jobs)

    def report(self, alpha: float = 0.05, method: str = "auto") -> str:
        """A self-contained HTML page with estimates, diagnosis, checks and plots."""
        return report.report(self._fit, alpha, method)

    def predict(self, newdata: Any = None, kind: str = "prob", *, offset: Any = None) -> Any:
        """A frame of "prob", "cumulative" or "linear" values, or a Series of the likeliest "class".

        Invalid probabilities are returned as they are, with a warning that names the rows.
        """
        return prediction.predict(self._fit, newdata, kind, offset)

    def predict_interval(
        self, newdata: Any = None, kind: str = "prob", *, alpha: float = 0.05, offset: Any = None
    ) -> pd.DataFrame:
        """Delta-method intervals within [0, 1]; a line for each row and level, or row and cut."""
        return prediction.predict_interval(self._fit, newdata, kind, alpha, offset)

    def proportionality_test(
        self,
        method: str = "score",
        *,
        terms: Names = None,
        bootstrap: int = 0,
        seed: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test equal slopes at all cuts, by "score", "lr", "wald", "brant" or "brant-directional".

        `.by_term` repeats it for each term. `bootstrap` replicates add a simulated p-value.
        """
        return testing.proportionality_test(
            self._fit, method, terms, bootstrap, seed, n_jobs, progress
        )

    def cut_slopes(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The separate binary fits behind Brant's tests, with conditional-variance intervals."""
        return testing.cut_slopes(self._fit, alpha)

    def wald_test(self, hypothesis: Any, value: Any = None) -> HypothesisTest:
        """Test L @ params = value, given L, equations such as "a = b, c = 1", or names of terms."""
        return wald.wald_test(self._fit, hypothesis, value)

    def model_tests(self) -> pd.DataFrame:
        """Model chi-squares against the intercept-only and location-only models."""
        return terms.model_tests(self._fit)

    def term_tests(self, method: str = "lr") -> pd.DataFrame:
        """The "lr" or "wald" test for dropping each term that is in no interaction."""
        return terms.term_tests(self._fit, method)

    def pseudo_r2(self) -> pd.Series:
        """Cox and Snell's, Nagelkerke's and McFadden's."""
        return terms.pseudo_r2(self._fit)

    def cells(self) -> pd.DataFrame:
        """Observed and expected counts, and residuals, for each covariate pattern and level."""
        return goodness_of_fit.cells(self._fit)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Pearson and deviance tests over those cells."""
        return goodness_of_fit.goodness_of_fit(self._fit)

    def standardize(
        self,
        exposure: str,
        *,
        values: Any = None,
        reference: Any = None,
        alpha: float = 0.05,
        covariates: str | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """Risks at each cut if everyone had each exposure, with their ratios and differences.

        The variance takes the `covariates` as "fixed", or as "sampled" (the default in a survey).
        """
        return standardize.standardize(
            self._fit, exposure, values, reference, alpha, covariates, over
        )

    def contrast(
        self,
        at: Mapping[str, Any],
        versus: Mapping[str, Any],
        *,
        alpha: float = 0.05,
        covariates: str | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """Compare two settings of some variables, averaging over the others as observed."""
        return standardize.contrast(self._fit, at, versus, alpha, covariates, over)

    def marginal_effects(
        self,
        variables: Names = None,
        *,
        alpha: float = 0.05,
        covariates: str | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """The average change in each level's probability per unit, or against the first level."""
        return marginal.marginal_effects(self._fit, variables, alpha, covariates, over)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        kind: str = "cases",
        seed: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resampled "cases" (clusters or PSUs, if any) or to "parametric" simulations."""
        return bootstrap.bootstrap(self._fit, replicates, kind, seed, n_jobs, progress)

    def simulate(self, *, seed: Any = None) -> pd.DataFrame:
        """A data set like the one fitted, with outcomes drawn from the model."""
        return bootstrap.simulate(self._fit, seed)

    def plot(
        self,
        kind: str = "forest",
        name: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        method: str = "auto",
    ) -> "Figure":
        """A "forest", "cuts", "probabilities", "profile" or "boundary" figure.

        `name` is the variable along which probabilities run, or the parameter to profile.
        """
        return plot(self._fit, kind, name, at, alpha, method)
