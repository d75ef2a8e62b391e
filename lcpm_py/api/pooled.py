"""Multiple imputation: taking stacked data sets apart, and pooling their fits or effects."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import pandas as pd

from lcpm_py.analysis import estimate_tables, pooling
from lcpm_py.analysis.comparison import pool_comparisons
from lcpm_py.analysis.fits import PooledFit
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect, are_effects
from lcpm_py.api.fitted import Fitted
from lcpm_py.api.reported import labels_of
from lcpm_py.api.result import Result
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.types import Data, LevelLabels, Names
from lcpm_py.errors import InputError
from lcpm_py.estimation.cautions import estimate_cautions
from lcpm_py.frames.imputations import unstacked
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.messages import show
from lcpm_py.presentation import description, summary
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.plots.kinds import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Fitted):
    """Fits to imputed data sets, combined by Rubin's rules.

    `table`, `subgroups`, `interaction`, `dose_response`, `evalues` and `win_odds` take it in place
    of a fit.
    """

    _analysis: PooledFit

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

    def cov_params(self, *, names: Names | None = None) -> pd.DataFrame:
        """The total covariance: that within, plus 1 + 1/m times that between the imputations.

        Returns
        -------
        DataFrame
        """
        estimates = self._analysis.estimates(lambda fit: fit.estimates(names))
        self._warner.of_standard_errors()
        return pd.DataFrame(estimates.covariance, estimates.names, estimates.names)

    def table(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The pooled coefficients.

        Returns
        -------
        DataFrame
            By parameter: `estimate`, `se`, `lower`, `upper`, `pvalue`, `method`, `df` and `fmi`.
        """
        return self._coefficients(names, IntervalOptions(alpha))

    def conf_int(self, alpha: float = 0.05, *, names: Names | None = None) -> pd.DataFrame:
        """The t intervals of the coefficients.

        Returns
        -------
        DataFrame
            By parameter, the lower (0) and upper (1) ends.
        """
        return self._limits(names, IntervalOptions(alpha))

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Risk, odds or hazard ratios, pooled as logarithms.

        Returns
        -------
        DataFrame
            By slope: `ratio`, `lower`, `upper` and `pvalue`. `.attrs` has the `measure`, the
            `event` and the `findings` of the checks of assumptions.
        """
        return self._ratios(IntervalOptions(alpha))

    def summary(self, alpha: float = 0.05, *, detail: bool = False) -> Summary:
        """The model, its pooled estimates and any cautions."""
        text = summary.summary(self._analysis, IntervalOptions(alpha), detail)
        return self._warner.passing_inference(text)

    def term_tests(self) -> pd.DataFrame:
        """The D1 test of each term that is in no interaction.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df`, `pvalue` and `df_denominator`, as from `wald_test`.
        """
        tests = estimate_tables.wald_tests(self._analysis, "df_denominator")
        return self._warner.with_findings(*tests)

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
        """
        words, options = labels_of([self], labels, levels, prevalence), IntervalOptions(alpha)
        drawn = plot(self._analysis, kind, name, None, options, words, reference)
        return self._warner.passing_inference(*drawn)

    def _column(self, name: str) -> pd.Series:
        table = estimate_tables.coefficient_table(self._analysis, None, IntervalOptions())
        return table[name].rename(None).rename_axis(None)


AnyFit: TypeAlias = Result | Pooled


@overload
def pool(fits: Iterable[Result] | Mapping[Hashable, Result]) -> Pooled: ...  # type: ignore[overload-overlap]
@overload
def pool(fits: Iterable[Effect] | Mapping[Hashable, Effect]) -> Effect: ...
def pool(fits: Iterable[Result | Effect] | Mapping[Hashable, Result | Effect]) -> Pooled | Effect:
    """Combine the fits of one model to imputed data sets, or the effects in them, by Rubin's rules.

    Fits that differ in their levels, terms or options are refused, as are terms such as center(x)
    or bs(x, df=4) that each imputation would build from its own values, and infinite estimates.

    Parameters
    ----------
    fits : iterable or dict of Result or of Effect
        One for each imputation. Errors name an imputation by its key, or count from 1.

    Returns
    -------
    Pooled or Effect
        For fits, with `params`, `bse`, `df`, `fmi`, `ratios`, `wald_test`, `standardize` and more.

    Examples
    --------
    >>> data = lp.datasets.nhefs()
    >>> filled = [data.ffill(), data.bfill()]  # in place of real imputations
    >>> lp.pool(lp.log_binomial("death ~ sbp", one, estimator="poisson") for one in filled).m
    2
    """
    if not isinstance(fits, Iterable) or isinstance(fits, str | pd.DataFrame):
        raise InputError(
            f"`pool` was given a {type(fits).__name__}. Pass a list of fits, one to each imputed "
            "data set."
        )
    given = dict(fits.items() if isinstance(fits, Mapping) else enumerate(fits, 1))
    named: dict[str, Any] = {f"imputation {show(key)}": one for key, one in given.items()}
    if are_effects(named.values()):
        comparisons = {name: effect._comparison for name, effect in named.items()}
        comparison, cautions = pool_comparisons(comparisons)
        warn_of(cautions, comparison.response)
        return Effect(comparison, next(iter(named.values())).alpha)
    for key, fit in given.items():
        if not isinstance(fit, Result):
            raise InputError(
                f"Imputation {show(key)} is a {type(fit).__name__}. Fit the model to each imputed "
                "data set, and pass the fits."
            )
    analysis, cautions = pooling.pool({name: fit._analysis for name, fit in named.items()})
    warn_of(cautions, analysis.first.data.response)
    return Pooled(analysis)


def warn_of_fitting(pooled: Pooled) -> None:
    """Give the warnings that fitting gives, each once, with how many imputations it holds in."""
    pooled._warner.of(
        pooled._analysis.cautions(
            lambda fit: [*fit.data.cautions, *estimate_cautions(fit), *fit.option_cautions]
        )
    )


def split_imputations(data: Data, column: str) -> dict[Hashable, pd.DataFrame]:
    """The imputed data sets in a table that stacks them, ready to be fitted and pooled.

    The data as they were before imputation, which mice, Stata and SPSS number 0, are left out.
    In Stata's mlong layout the imputations repeat only the incomplete rows, so the complete ones
    are added to each.

    Parameters
    ----------
    data : DataFrame, table or dict
        All the imputations, one below the other.
    column : str
        The column that numbers them, such as ".imp" (mice), "_mi_m" (Stata) or "Imputation_"
        (SPSS).

    Returns
    -------
    dict of DataFrame
        By number, and without that column.

    Examples
    --------
    >>> stacked = {"_mi_m": [0, 0, 1, 2], "_mi_id": [1, 2, 2, 2], "age": [41, None, 55, 58]}
    >>> {k: one["age"].tolist() for k, one in lp.split_imputations(stacked, "_mi_m").items()}
    {1: [41.0, 55.0], 2: [41.0, 58.0]}
    """
    table = InputTable(data)
    table.column(column)
    frame = pd.DataFrame({name: table.column(name).array for name in table.names}, table.index)
    frame.attrs = {"labels": table.variable_labels} if table.variable_labels else {}
    return unstacked(frame, column).sets
