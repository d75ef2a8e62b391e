"""What `pool` returns. Each method is a thin call into the module that does the work."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.arguments.choices import CovariateSampling
from lcpm_py.arguments.types import Names, Population, Values
from lcpm_py.inference.combined import contrasts
from lcpm_py.inference.combined.pooled_effects import pooled_effects
from lcpm_py.inference.combined.pooling import PooledFit, pooled_table
from lcpm_py.inference.effects.marginal import marginal_estimates
from lcpm_py.inference.effects.standardize import contrast_estimates, standardized_estimates
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.presentation import description
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.tables.pooled_summary import pooled_summary


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """Fits to imputed data sets, combined by Rubin's rules.

    `table`, `subgroups`, `interaction`, `evalues` and `win_odds` take it in place of a fit.
    """

    _fit: PooledFit

    def __repr__(self) -> str:
        title = description.title(self._fit.fits[0])
        return f"<{title}: {self.formula}; pooled over {self.m} imputations>"

    @property
    def formula(self) -> str:
        """That of every fit."""
        return self._fit.fits[0].formula

    @property
    def m(self) -> int:
        """The number of imputations."""
        return len(self._fit.fits)

    @property
    def nobs(self) -> float:
        """The number of observations in one imputation; their mean if they differ."""
        mean = sum(fit.nobs for fit in self._fit.fits) / self.m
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
        """The degrees of freedom of Barnard and Rubin (1999).

        Those of complete data are the fits' own: finite under a survey design or a small-sample
        correction, and otherwise infinite.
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
        """Two-sided, and in agreement with `conf_int()`."""
        return self.table()["pvalue"].rename(None).rename_axis(None)

    @with_shared_parameters
    def cov_params(self, *, names: Names | None = None) -> pd.DataFrame:
        """The total covariance: that within, plus 1 + 1/m times that between the imputations.

        Returns
        -------
        DataFrame
        """
        estimates = self._fit.estimates(names)
        return pd.DataFrame(estimates.covariance, estimates.names, estimates.names)

    @with_shared_parameters
    def table(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The pooled coefficients.

        Returns
        -------
        DataFrame
            By parameter: `estimate`, `se`, `lower`, `upper`, `pvalue`, `method`, `df` and `fmi`.
        """
        table = pooled_table(self._fit, names, alpha)
        table.attrs["findings"] = self._fit.findings
        return table

    @with_shared_parameters
    def conf_int(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The t intervals of the coefficients.

        Returns
        -------
        DataFrame
            By parameter, the lower (0) and upper (1) ends.
        """
        table = self.table(alpha, names=names)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1).rename_axis(None)

    @with_shared_parameters
    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Risk, odds or hazard ratios, pooled as logarithms.

        Returns
        -------
        DataFrame
            By slope: `ratio`, `lower`, `upper` and `pvalue`. `.attrs` has the `measure`, the
            `event` and the `findings` of the checks of assumptions.
        """
        return contrasts.ratio_table(self._fit, alpha, "wald")

    @with_shared_parameters
    def summary(self, alpha: float = 0.05) -> Summary:
        """The model, its pooled estimates and any cautions.

        Returns
        -------
        str
            It shows as tables in a notebook.
        """
        return pooled_summary(self._fit, alpha)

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
        test = contrasts.joint_wald_test(self._fit, hypothesis, value)
        return replace(test, notes=(*test.notes, *self._fit.findings))

    def term_tests(self) -> pd.DataFrame:
        """The D1 test of each term that is in no interaction.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df`, `pvalue` and `df_denominator`, as from `wald_test`.
        """
        return contrasts.pooled_term_tests(self._fit)

    @with_shared_parameters
    def standardize(
        self,
        exposure: str,
        *,
        values: ArrayLike | None = None,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """`Result.standardize` in each imputation, pooled.

        Parameters
        ----------
        exposure : str
            A variable of the model.
        values : sequence, optional
            The values to set it to; by default all its levels.
        reference : optional
            The value that the others are compared with; by default the first.

        Returns
        -------
        DataFrame
            With the columns of `Result.standardize`, and `df` and `fmi`.
        """
        return pooled_effects(
            self._fit,
            lambda fit: standardized_estimates(fit, exposure, values, reference, covariates, over),
            alpha,
        )

    @with_shared_parameters
    def contrast(
        self,
        at: Values,
        versus: Values,
        *,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """`Result.contrast` in each imputation, pooled.

        Parameters
        ----------
        at : dict
            Values of some variables, such as {"age": 60}.
        versus : dict
            The values that they are compared with.

        Returns
        -------
        DataFrame
            With the columns of `Result.contrast`, and `df` and `fmi`.
        """
        return pooled_effects(
            self._fit, lambda fit: contrast_estimates(fit, at, versus, covariates, over), alpha
        )

    @with_shared_parameters
    def marginal_effects(
        self,
        variables: Names | None = None,
        *,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """`Result.marginal_effects` in each imputation, pooled.

        Parameters
        ----------
        variables : str or sequence of str, optional
            By default all those of the model.

        Returns
        -------
        DataFrame
            With the columns of `Result.marginal_effects`, and `df` and `fmi`.
        """
        return pooled_effects(
            self._fit, lambda fit: marginal_estimates(fit, variables, covariates, over), alpha
        )

    def _column(self, name: str) -> pd.Series:
        return pooled_table(self._fit, None, 0.05)[name].rename(None).rename_axis(None)
