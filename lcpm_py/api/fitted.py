"""What a single fit and pooled fits both offer, above all standardised risks and effects."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.analysis.comparison import compare_by_fit
from lcpm_py.analysis.estimate_tables import (
    coefficient_table,
    ratio_table,
    stated_findings,
    wald_test,
)
from lcpm_py.analysis.fits import Analysis
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.reported import Reported
from lcpm_py.api.warner import Warner
from lcpm_py.arguments.choices import CovariateSampling
from lcpm_py.arguments.types import Hypothesis, Names, Population, Values
from lcpm_py.effects.standardized.standardization import (
    contrasted_settings,
    marginal_effects,
    standardized_risks,
)
from lcpm_py.errors import InputError
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.presentation.summary import notebook_html


@with_shared_parameters
class Fitted(Reported):
    """The base of `Result` and `Pooled`. Pooled frames have the further columns `df` and `fmi`."""

    _analysis: Analysis

    @property
    @abstractmethod
    def params(self) -> pd.Series: ...

    @property
    @abstractmethod
    def bse(self) -> pd.Series: ...

    @cached_property
    def _warner(self) -> Warner:
        return Warner(self._analysis)

    @property
    def _subject(self) -> Analysis:
        return self._analysis

    def _warn_of_inference(self) -> None:
        self._warner.of_inference()

    def _repr_html_(self) -> str | None:
        return notebook_html(self._analysis)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._analysis.first.formula

    @property
    def zvalues(self) -> pd.Series:
        """Estimates over their standard errors. Pooled ones are referred to t on `df`."""
        return self.params / self.bse.replace(0.0, np.nan)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that agree with `conf_int()`: Wald, or likelihood-ratio for a profile."""
        return self._coefficients(None, IntervalOptions())["pvalue"].rename(None).rename_axis(None)

    def wald_test(self, hypothesis: Hypothesis, value: ArrayLike | None = None) -> HypothesisTest:
        """Test linear restrictions, L @ params = value. For pooled fits this is the D1 test.

        Parameters
        ----------
        hypothesis : str, sequence of str, dict or array
            Equations such as "a = b, c = 1", names of terms that are to be zero, weights by name,
            or the matrix L.
        value : float or sequence, optional
            Added to the right-hand sides.

        Returns
        -------
        HypothesisTest
            With `.statistic`, `.df` and `.pvalue`. For pooled fits the statistic is `df` times D1,
            which is referred to F on `df` and `df_denominator`.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.wald_test("race = estrogen = 0").df
        2
        """
        test = self._warner.passing_inference(wald_test(self._analysis, hypothesis, value))
        if self._analysis.imputations is None:
            return test
        return replace(test, notes=(*test.notes, *stated_findings(self._analysis)))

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
        """Risks at each cut had everyone each exposure, with their ratios and differences.

        Returns
        -------
        DataFrame
            A line for each `measure`, `value`, `reference` and `cut` (with its `event`):
            `estimate`, `se`, `lower`, `upper` and `pvalue`.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.standardize("estrogen").query("measure == 'risk'")["estimate"].round(2).tolist()
        [0.22, 0.66, 0.15, 0.45]
        """
        fits = self._analysis.fits
        risks = standardized_risks(fits, exposure, values, reference, alpha, covariates, over)
        return self._warner.with_findings(*risks)

    def effect(
        self,
        exposure: str,
        *,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> Effect:
        """The effect of an exposure on the risks, by `standardize`. It is as right as the model is.

        For an outcome with two levels, the event is that of the fit's own ratios.

        Parameters
        ----------
        exposure : str
            A variable of the model with a few values.
        reference : optional
            The value that the others are compared with; by default the formula's reference level.

        Returns
        -------
        Effect
            The record that `exposure_effect` returns, for its summary, its plots and `table`.
        """
        comparison = compare_by_fit(self._analysis, exposure, reference, alpha, covariates, over)
        return self._warner.passing_inference(Effect(comparison, alpha), comparison.risk_cautions)

    def contrast(
        self,
        at: Values,
        versus: Values,
        *,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """Compare two settings of some variables, averaging over the others as observed.

        Parameters
        ----------
        at : dict
            Values of variables, such as {"age": 60}. Lists of values run in step.
        versus : dict
            The values that differ in the setting compared with, such as {"age": 50}.

        Returns
        -------
        DataFrame
            The settings, and for each `measure` and `cut` (with its `event`): `estimate`, `se`,
            `lower`, `upper` and `pvalue`.
        """
        fits = self._analysis.fits
        contrasts = contrasted_settings(fits, at, versus, alpha, covariates, over)
        return self._warner.with_findings(*contrasts)

    def marginal_effects(
        self,
        variables: Names | None = None,
        *,
        alpha: float = 0.05,
        covariates: CovariateSampling | None = None,
        over: Population | None = None,
    ) -> pd.DataFrame:
        """The average change in each level's probability per unit, or against the first level.

        Parameters
        ----------
        variables : str or sequence of str, optional
            By default all of the model's.

        Returns
        -------
        DataFrame
            A line for each `variable`, `change` and `level`: `estimate`, `se`, `lower`, `upper` and
            `pvalue`.
        """
        fits = self._analysis.fits
        effects = marginal_effects(fits, variables, alpha, covariates, over)
        return self._warner.with_findings(*effects)

    def _coefficients(self, names: Names | None, options: IntervalOptions) -> pd.DataFrame:
        return self._shown(coefficient_table(self._analysis, names, options))

    def _ratios(self, options: IntervalOptions) -> pd.DataFrame:
        return self._shown(ratio_table(self._analysis, options))

    def _limits(self, names: Names | None, options: IntervalOptions) -> pd.DataFrame:
        """The coefficients' limits, laid out as statsmodels' `conf_int` has them."""
        limits = self._coefficients(names, options)[["lower", "upper"]]
        return limits.set_axis([0, 1], axis=1).rename_axis(None)

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of parameters, after its warnings. Only a pooled one carries the findings."""
        if self._analysis.imputations:
            return self._warner.with_findings(table)
        return self._warner.passing_inference(table)


def warner_of(fit: object, function: str) -> Warner:
    """The warner of a fit that `function` was given, with its analysis. Raise if it is no fit."""
    if isinstance(fit, Fitted):
        return fit._warner
    if isinstance(fit, Effect) and hasattr(fit, function):
        raise InputError(f"`{function}` takes a fit. For an effect, call effect.{function}().")
    may_be_subgroups = function == "table" and isinstance(fit, pd.DataFrame)
    hint = " For subgroups, use `subgroup_table`." if may_be_subgroups else ""
    raise InputError(
        f"`{function}` was given an object of type {type(fit).__name__}. Pass a fit, such as "
        f"`ppm` or `pool` returns.{hint}"
    )
