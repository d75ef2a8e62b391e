"""The public functions that put a further question to a fit or an effect."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.analysis.followups.dose_response import CurveRatios, DoseResponse
from lcpm_py.analysis.followups.effect_subgroups import subgroups_of_effect
from lcpm_py.analysis.followups.evalues import evalue_table
from lcpm_py.analysis.followups.interaction import interaction_table
from lcpm_py.analysis.followups.subgroup_records import Subgroups
from lcpm_py.analysis.followups.subgroups import SubgroupsOfFit, subgroups_of_fit
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.effect import Effect
from lcpm_py.api.fitted import warner_of
from lcpm_py.api.pooled import AnyFit
from lcpm_py.api.reported import alpha_for, labels_of
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import CovariateSampling, IntervalMethod
from lcpm_py.arguments.types import Column, LevelLabels, Names, Population
from lcpm_py.effects.measures import Winner
from lcpm_py.effects.standardized.standardization import standardized_win_odds
from lcpm_py.errors import InputError
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.subgroups import table_of_effect_subgroups, table_of_subgroups
from lcpm_py.presentation.tables.table import Table


@with_shared_parameters
def subgroups(
    fit: AnyFit | Effect,
    exposure: str | None = None,
    *,
    by: Column | Sequence[str],
    values: ArrayLike | None = None,
    reference: Hashable | None = None,
    alpha: float | None = None,
    method: IntervalMethod = "auto",
) -> pd.DataFrame:
    """The exposure's effect in each subgroup, with tests of interaction.

    An effect is estimated anew within each subgroup. A fit has the interaction added, and its
    other covariates keep one slope for all subgroups. `subgroup_table` gives the same as a table
    for a paper and as a forest plot.

    Parameters
    ----------
    exposure : str, optional
        A variable of the fit; by default its first. If it is numeric, the ratio is for one unit.
    values : sequence, optional
        For a fit, the values of the exposure to compare; by default all its levels.
    reference : optional
        The value that the others are compared with; by default the formula's reference level, or
        the first of `values`.

    Returns
    -------
    DataFrame
        By subgroup: `ratio`, `lower`, `upper` and `pvalue`; `events` and `n`, also with the
        endings `_exposed` and `_reference`; and `p_interaction`. The index also has the levels `by`
        (for a list), `value` (for several) and `cut` (for per-cut slopes). A ratio common to
        several cuts has no `events`. `.attrs` has the `measure`, `event`, `findings`, and `notes`
        that say why a number is missing. The test is of the ratios shown, in the subgroups that
        have one. An effect also has `difference`, `difference_lower`, `difference_upper` and
        `p_interaction_difference`.

    Examples
    --------
    >>> fit = lp.log_binomial("death ~ qsmk + age", lp.datasets.nhefs(), estimator="poisson")
    >>> lp.subgroups(fit, "qsmk", by="sex")["events"].to_dict()
    {'male': 195, 'female': 123}
    """
    options = IntervalOptions(alpha_for([fit], alpha), method)
    return _subgroups(fit, "subgroups", exposure, by, values, reference, options).frame()


@with_shared_parameters
def subgroup_table(
    fit: AnyFit | Effect,
    exposure: str | None = None,
    *,
    by: Column | Sequence[str],
    values: ArrayLike | None = None,
    reference: Hashable | None = None,
    labels: Mapping[str, str] | None = None,
    levels: LevelLabels | None = None,
    prevalence: bool = False,
    units: Names | None = None,
    title: str | None = None,
    digits: int = 2,
    alpha: float | None = None,
    method: IntervalMethod = "auto",
) -> Table:
    """The analysis of `subgroups` as a table for a paper, whose `plot()` is the forest plot.

    Parameters
    ----------
    exposure : str, optional
        A variable of the fit; by default its first.
    values : sequence, optional
        For a fit, the values of the exposure to compare; by default all its levels.
    reference : optional
        The value that the others are compared with, as for `subgroups`.
    title : str, optional
        By default the measure, the event and the comparison.

    Returns
    -------
    Table
        Its `estimates` are the frame that `subgroups` returns.
    """
    alpha = alpha_for([fit], alpha)
    options, shown = IntervalOptions(alpha, method), TableOptions(alpha, method, digits)
    estimates = _subgroups(fit, "subgroup_table", exposure, by, values, reference, options)
    words = labels_of([fit], labels, levels, prevalence, units)
    if isinstance(estimates, SubgroupsOfFit):
        return table_of_subgroups(estimates, words, shown, title)
    assert isinstance(fit, Effect)
    return table_of_effect_subgroups(estimates, EffectWords(fit._comparison, words), shown, title)


@with_shared_parameters
def interaction(
    fit: AnyFit,
    first: str,
    second: str,
    *,
    values: Mapping[str, tuple[Hashable, Hashable]] | None = None,
    alpha: float = 0.05,
    method: IntervalMethod = "auto",
) -> pd.DataFrame:
    """Interaction of two exposures, on the additive and on the multiplicative scale.

    With risk ratios RR10 and RR01 for each exposure alone and RR11 for both, RERI is
    RR11 - RR10 - RR01 + 1, AP is RERI / RR11, the synergy index is (RR11 - 1) / (RR10 + RR01 - 2)
    and the multiplicative ratio is RR11 / (RR10 RR01). The first three have delta-method intervals;
    `method` is for the last. A protective exposure gives a warning that says how to recode it.

    Parameters
    ----------
    fit : Result or Pooled
        A log-link fit. If it lacks the product of the two, that is added.
    first : str
        A variable of the model.
    second : str
        Another, or a further column of the data. A further column is added as a factor, or as a
        straight line if it holds numbers with more than 10 values.
    values : dict, optional
        For either, the unexposed and the exposed value, as in {"age": (40, 60)}. A variable with
        more than two values needs it.

    Returns
    -------
    DataFrame
        For "RERI", "AP", "synergy" and "multiplicative", and by cut for per-cut slopes:
        `estimate`, `se`, `lower`, `upper` and `pvalue` (for no interaction). A synergy index that
        would be negative is NaN. `.attrs` has the three `ratios`, `notes` and `findings`.
    """
    warner = warner_of(fit, "interaction")
    measures = interaction_table(warner.analysis, first, second, values, alpha, method)
    return warner.with_findings(*measures)


@with_shared_parameters
def dose_response(
    fit: AnyFit,
    exposure: str,
    *,
    at: ArrayLike | None = None,
    reference: float | None = None,
    alpha: float = 0.05,
    method: IntervalMethod = "auto",
) -> pd.DataFrame:
    """The ratios along a numeric exposure, against one of its values, with tests of their shape.

    The exposure may enter the formula as any curve, such as ns(x, df=4), rcs(x, 4) or x + x^2, but
    in no interaction with another variable. `fit.plot("curve", exposure)` draws the same.

    Parameters
    ----------
    fit : Result or Pooled
        A fit whose coefficients are logarithms of ratios.
    exposure : str
        A numeric variable of the model.
    at : sequence of float, optional
        The values at which to give a ratio; by default a few round ones.
    reference : float, optional
        The value that they are compared with; by default a round one near the median.

    Returns
    -------
    DataFrame
        A line for each `value`, and for each `cut` under per-cut slopes: `ratio`, `lower`, `upper`
        and `pvalue`. `.attrs` has `p_association` for a flat curve, `p_nonlinear` for a straight
        line in the log ratio, their statistics under `tests`, a spline's `knots` with both ends,
        the `reference`, `measure`, `event` and `findings`, and `notes` that explain any blank.

    Examples
    --------
    >>> formula = "death ~ qsmk + sex + age + ns(smokeintensity, df=3)"
    >>> fit = lp.log_binomial(formula, lp.datasets.nhefs(), estimator="poisson")
    >>> lp.dose_response(fit, "smokeintensity", at=[5, 40], reference=20)["ratio"].round(2).tolist()
    [1.04, 1.16]
    """
    points = curve_ratios(fit, exposure, at, reference, IntervalOptions(alpha, method))
    frame = points.ratios.copy()
    frame.attrs = points.described()
    return frame


@with_shared_parameters
def evalues(
    fit: AnyFit | Effect,
    *,
    rare: bool | None = None,
    alpha: float | None = None,
    method: IntervalMethod = "auto",
) -> pd.DataFrame:
    """The E-value of each ratio (VanderWeele and Ding 2017).

    It is the least risk ratio that an unmeasured confounder would need, with both the exposure and
    the event, to explain the ratio away. For a numeric variable that is the ratio of one unit.
    An effect gives `Effect.evalues`.

    Parameters
    ----------
    rare : bool, optional
        Needed for odds and hazard ratios only, which are converted approximately: whether the
        event's risk is below about 15%.

    Returns
    -------
    DataFrame
        Indexed as `ratios()`: `evalue`, and `evalue_limit` for the confidence limit nearer to 1,
        which is 1 if the interval holds 1. The coefficients of a spline or polynomial are no
        ratios, and get NaN; `.attrs["notes"]` says so.

    Examples
    --------
    >>> fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    >>> lp.evalues(fit).round(2).loc["carrier"].tolist()
    [1.68, 1.13]
    """
    if isinstance(fit, Effect):
        return replace(fit, alpha=alpha_for([fit], alpha)).evalues()
    warner, alpha = warner_of(fit, "evalues"), alpha_for([fit], alpha)
    return warner.with_findings(evalue_table(warner.analysis, alpha, method, rare))


@with_shared_parameters
def win_odds(
    fit: AnyFit,
    exposure: str,
    *,
    values: ArrayLike | None = None,
    reference: Hashable | None = None,
    wins: Winner = "higher",
    alpha: float = 0.05,
    covariates: CovariateSampling | None = None,
    over: Population | None = None,
) -> pd.DataFrame:
    """The probabilistic index and the win odds, from the standardised distributions of the outcome.

    The index is the chance that a person at one value of the exposure has a higher level than a
    person at the reference, with ties counted as half. The win odds are index / (1 - index).

    Parameters
    ----------
    fit : Result or Pooled
        A fit of any ordinal model. For an effect, call `Effect.win_odds`.

    Returns
    -------
    DataFrame
        A line for each `measure`, `value` and `reference`, with its `event`: `estimate`, `se`,
        `lower`, `upper`, `pvalue` and `method`.
    """
    warner = warner_of(fit, "win_odds")
    fits = warner.analysis.fits
    odds = standardized_win_odds(fits, exposure, values, reference, wins, alpha, covariates, over)
    return warner.with_findings(*odds)


def curve_ratios(
    fit: AnyFit, exposure: str, at: Any, reference: float | None, options: IntervalOptions
) -> CurveRatios:
    """The record behind `dose_response`, after its warnings. The command prints and draws it."""
    warner = warner_of(fit, "dose_response")
    ratios = DoseResponse.of(warner.analysis, exposure, reference, options).curve_at(at)
    return warner.passing_inference(ratios, ratios.cautions)


def _subgroups(
    fit: AnyFit | Effect,
    function: str,
    exposure: str | None,
    by: Column | Sequence[str],
    values: ArrayLike | None,
    reference: Hashable | None,
    options: IntervalOptions,
) -> Subgroups:
    """The subgroups of a fit or of an effect, after their warnings."""
    if not isinstance(fit, Effect):
        warner = warner_of(fit, function)
        if exposure is None:
            exposure = next(iter(warner.analysis.first.data.encoding.variables), "")
        of_fit = subgroups_of_fit(warner.analysis, exposure, by, values, reference, options)
        return warner.passing_inference(of_fit, of_fit.cautions)
    comparison = fit._comparison
    same_arms = (
        exposure in (None, comparison.arms.exposure) and values is None and reference is None
    )
    if not same_arms or options.method != "auto":
        raise InputError(
            "An effect has its own exposure, arms and intervals. Leave out `exposure`, `values`, "
            "`reference` and `method`, and name the subgroups in `by`."
        )
    estimates = subgroups_of_effect(comparison, by, options.alpha)
    warn_of(estimates.cautions, comparison.response)
    return estimates
