"""What `pool` returns. Each method is a thin call into the module that does the work."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.analysis import estimate_tables
from lcpm_py.analysis.fits import PooledFit
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.fitted import Fitted
from lcpm_py.api.warner import shows_inference
from lcpm_py.arguments.types import LevelLabels, Names
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.presentation import description, summary
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Fitted):
    """Fits to imputed data sets, combined by Rubin's rules.

    `table`, `subgroups`, `interaction`, `dose_response`, `evalues` and `win_odds` take it in place
    of a fit.
    """

    _pooled: PooledFit

    @property
    def _analysis(self) -> PooledFit:
        return self._pooled

    def __repr__(self) -> str:
        title = description.title(self._analysis.first)
        return f"<{title}: {self.formula}; pooled over {self.m} imputations>"

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self._analysis.fits)

    @property
    def nobs(self) -> float:
        """The number of observations in one imputation; their mean if they differ."""
        mean = sum(fit.nobs for fit in self._analysis.fits) / self.m
        return int(mean) if mean.is_integer() else mean

    @property
    def params(self) -> pd.Series:
        """The mean of each parameter's estimates."""
        return self._column("estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between the imputations."""
        return self._column("se")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each estimate, by Rubin (1987).

        Where the fits' own are finite, as under a survey design or a small-sample correction, they
        have the adjustment of Barnard and Rubin (1999).
        """
        return self._column("df")

    @property
    def fmi(self) -> pd.Series:
        """The fraction of each parameter's information that is missing."""
        return self._column("fmi")

    @property
    def zvalues(self) -> pd.Series:
        """Each estimate over its standard error; it is referred to t on `df`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, which agree with `conf_int()`."""
        return self.table()["pvalue"].rename(None).rename_axis(None)

    @with_shared_parameters
    def cov_params(self, *, names: Names | None = None) -> pd.DataFrame:
        """The total covariance: that within, plus 1 + 1/m times that between the imputations.

        Returns
        -------
        DataFrame
        """
        estimates = self._analysis.estimates(lambda fit: fit.estimates(names))
        self._warner.of_standard_errors()
        return pd.DataFrame(estimates.covariance, estimates.names, estimates.names)

    @with_shared_parameters
    @shows_inference
    def table(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The pooled coefficients.

        Returns
        -------
        DataFrame
            By parameter: `estimate`, `se`, `lower`, `upper`, `pvalue`, `method`, `df` and `fmi`.
        """
        return self._with_findings(
            estimate_tables.coefficient_table(self._analysis, names, IntervalOptions(alpha))
        )

    @with_shared_parameters
    def conf_int(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The t intervals of the coefficients.

        Returns
        -------
        DataFrame
            By parameter, the lower (0) and upper (1) ends.
        """
        return self._limits(self.table(alpha, names=names))

    @with_shared_parameters
    @shows_inference
    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Risk, odds or hazard ratios, pooled as logarithms.

        Returns
        -------
        DataFrame
            By slope: `ratio`, `lower`, `upper` and `pvalue`. `.attrs` has the `measure`, the
            `event` and the `findings` of the checks of assumptions.
        """
        return self._with_findings(
            estimate_tables.ratio_table(self._analysis, IntervalOptions(alpha))
        )

    @with_shared_parameters
    @shows_inference
    def summary(self, alpha: float = 0.05, *, detail: bool = False) -> Summary:
        """The model, its pooled estimates and any cautions.

        Returns
        -------
        Summary
            A string, which a notebook shows as tables.
        """
        return summary.summary(self._analysis, IntervalOptions(alpha), detail)

    @shows_inference
    def wald_test(
        self, hypothesis: Names | ArrayLike | pd.DataFrame, value: ArrayLike | None = None
    ) -> HypothesisTest:
        """The D1 test of L @ params = value.

        Parameters
        ----------
        hypothesis : str, sequence of str or array
            Names of terms, equations such as "a = b, c = 1", or the matrix L.
        value : float or array, optional
            By default zero.

        Returns
        -------
        HypothesisTest
            Its `statistic` is `df` times D1, which is referred to F on `df` and `df_denominator`.
        """
        test = estimate_tables.wald_test(self._analysis, hypothesis, value)
        return replace(test, notes=(*test.notes, *estimate_tables.stated_findings(self._analysis)))

    @shows_inference
    def term_tests(self) -> pd.DataFrame:
        """The D1 test of each term that is in no interaction.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df`, `pvalue` and `df_denominator`, as from `wald_test`.
        """
        tests = estimate_tables.wald_tests(self._analysis, "df_denominator")
        return self._with_findings(self._warner.passing(tests))

    @with_shared_parameters
    @shows_inference
    def plot(
        self,
        kind: Literal["forest", "curve"] = "forest",
        name: str | None = None,
        *,
        reference: float | None = None,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
        levels: LevelLabels | None = None,
        prevalence: bool = False,
    ) -> "Figure":
        """Draw the pooled estimates. It needs matplotlib.

        Parameters
        ----------
        kind : {"forest", "curve"}
            The ratios, or those of `dose_response`.
        name : str, optional
            The variable of the curve; by default the first that suits.
        reference : float, optional
            The value at which the curve is 1; by default a round one near the median.

        Returns
        -------
        matplotlib.figure.Figure
        """
        words = Labels.of([self._analysis.first], labels, levels, prevalence)
        options = IntervalOptions(alpha)
        return self._warner.passing(
            plot(self._analysis, kind, name, None, options, words, reference)
        )

    def _column(self, name: str) -> pd.Series:
        table = estimate_tables.coefficient_table(self._analysis, None, IntervalOptions())
        return table[name].rename(None).rename_axis(None)
