"""What a single fit and pooled fits both offer, above all standardised risks and effects."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property

import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.analysis.comparison import compare_by_fit
from lcpm_py.analysis.estimate_tables import stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.reported import Reported
from lcpm_py.api.warner import Warner, shows_inference
from lcpm_py.arguments.choices import CovariateSampling
from lcpm_py.arguments.types import Names, Population, Values
from lcpm_py.cautions import Cautioned
from lcpm_py.effects.standardized.standardization import (
    contrasted_settings,
    marginal_effects,
    standardized_risks,
)
from lcpm_py.presentation.summary import notebook_html


class Fitted(Reported):
    """The base of `Result` and `Pooled`. Pooled frames have the further columns `df` and `fmi`."""

    @property
    @abstractmethod
    def _analysis(self) -> Analysis: ...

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

    @with_shared_parameters
    @shows_inference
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
            A line for each `measure`, `value`, `reference` and `cut` (with its `event`):
            `estimate`, `se`, `lower`, `upper` and `pvalue`.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.standardize("estrogen").query("measure == 'risk'")["estimate"].round(2).tolist()
        [0.22, 0.66, 0.15, 0.45]
        """
        fits = self._analysis.fits
        return self._shown(
            standardized_risks(fits, exposure, values, reference, alpha, covariates, over)
        )

    @with_shared_parameters
    @shows_inference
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
        self._warner.of(comparison.risk_cautions)
        return Effect(comparison, alpha)

    @with_shared_parameters
    @shows_inference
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
        return self._shown(contrasted_settings(fits, at, versus, alpha, covariates, over))

    @with_shared_parameters
    @shows_inference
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
        return self._shown(marginal_effects(fits, variables, alpha, covariates, over))

    @staticmethod
    def _limits(table: pd.DataFrame) -> pd.DataFrame:
        """The limits in a table of coefficients, laid out as statsmodels' `conf_int` has them."""
        return table[["lower", "upper"]].set_axis([0, 1], axis=1).rename_axis(None)

    def _shown(self, table: Cautioned[pd.DataFrame]) -> pd.DataFrame:
        return self._with_findings(self._warner.passing(table))

    def _with_findings(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["findings"] = stated_findings(self._analysis)
        return table
