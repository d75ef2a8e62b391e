"""Estimates and tests of (x1 - x0)'beta, where x1 and x0 are rows of the design matrix."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.analysis.fits import Analysis
from lcpm_py.arrays import Floats
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.formula.terms import term_name
from lcpm_py.frames.table import assemble
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.estimates import Estimates, IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio
from lcpm_py.inference.hypotheses.record import (
    NO_STANDARD_ERROR,
    HypothesisTest,
    NoTestError,
    blank_test,
    chi_square_test,
)
from lcpm_py.inference.hypotheses.terms import TAKEN_OVER, DroppedColumns
from lcpm_py.inference.hypotheses.wald import restrictions
from lcpm_py.inference.prediction.row_checks import Aliases
from lcpm_py.inference.prediction.variables import blaming_chosen, levels_of
from lcpm_py.messages import listing, show, spell_call

Setting: TypeAlias = Mapping[str, Sequence[Any]]  # Values of some variables; the lists run in step.
_WALD = "Wald test"


def columns_at(fit: Fit, setting: Setting) -> Floats:
    """The design matrix at these values of some variables, with the others as in the first row."""
    frame = _rows(fit.data, setting)
    with blaming_chosen(fit, setting):
        # This also refuses a term that depends on other rows.
        fit.data.covariates_of(frame, frame.index)
    location = fit.data.linear.model_terms.location
    return np.array(location.columns(frame, frame.index), float).T


def differences_between(analysis: Analysis, at: Setting, versus: Setting) -> Floats:
    """The design matrix at `at` minus that at `versus`; NaN where a contrast is not estimable."""
    differences = columns_at(analysis.first, at) - columns_at(analysis.first, versus)
    for fit in analysis.fits:
        differences[_not_estimable(fit, at, versus).any().to_numpy()] = np.nan
    return differences


def main_effect_differences(
    analysis: Analysis, name: str, values: Sequence[Any], reference: Any
) -> Floats:
    """The differences of some values of a variable from one, without its interactions' columns."""
    fit, at, versus = analysis.first, {name: values}, {name: [reference] * len(values)}
    names = pd.Index(fit.data.linear.model_terms.location.names)
    main = names[main_effect_columns(fit, name)]
    differences = np.where(names.isin(main), columns_at(fit, at) - columns_at(fit, versus), 0.0)
    for one in analysis.fits:
        broken = _not_estimable(one, at, versus)
        differences[broken[broken.index.isin(main)].any().to_numpy()] = np.nan
    return differences


def main_effect_columns(fit: Fit, name: str) -> list[int]:
    """The positions of the design columns that involve this variable and no other."""
    location = fit.data.linear.model_terms.location
    terms = {term_name(term) for term in location.terms_of_only(name)}
    return [k for k, term in enumerate(location.terms) if term in terms]


def require_only(fit: Fit, name: str, allowed: Collection[str] = ()) -> None:
    """Refuse a model in which the ratio for `name` depends on variables besides those allowed."""
    for term in fit.data.linear.model_terms.location.formula_terms:
        involved = term.variables
        if name in involved and (others := involved - {name, *allowed}):
            raise NotAvailableError(
                f"Through the term {show(term_name(term))}, the ratio for {show(name)} also "
                f"depends on {listing(sorted(others))}. Remove that term, or use "
                f"{spell_call('contrast')}."
            )


def _not_estimable(fit: Fit, at: Setting, versus: Setting) -> pd.DataFrame:
    """Whether each contrast (column) depends on the unknown slope of each aliased column (row)."""
    aliases = Aliases.of(fit.data)
    one, other = (
        aliases.departures(rows, rows.index, fit.data.covariates_of(rows, rows.index))
        for rows in (_rows(fit.data, at), _rows(fit.data, versus))
    )
    return pd.DataFrame((one - other).broken, list(aliases.names))


def _rows(data: ModelData, setting: Setting) -> pd.DataFrame:
    """Copies of the first row fitted, with some variables changed to the setting's values."""
    count = len(next(iter(setting.values())))
    columns = dict(data.frame.iloc[[0] * count].items())
    for name, values in setting.items():
        try:
            columns[name] = data.conform(name, pd.Series(list(values), name=name))
        except InputError as error:
            fitted = data.frame[name]
            known = listing(levels_of(fitted), 30) if is_factor(fitted) else "finite numbers"
            raise InputError(
                f"{show(name)} cannot be set to {listing(dict.fromkeys(values))}. It takes {known}."
            ) from error
    return assemble(columns, count)


def contrast_intervals(
    analysis: Analysis, weights: Floats, options: IntervalOptions, df: Floats | None = None
) -> Intervals:
    """The estimate, limits and p-value of each contrast, which is a row of `weights` @ params.

    They are NaN for a row of NaN or of zeros. `df` gives the degrees of freedom of each row, in
    place of those of a survey design.
    """
    method = analysis.interval_method(options.method)
    intervals = Intervals.blank(len(weights))
    counts = np.where(np.isnan(weights).any(axis=1), 0, np.count_nonzero(weights, axis=1))
    if df is not None and method == "wald" and (known := counts > 0).any():
        estimates = analysis.estimates(partial(_with_df, weights[known], df[known], None))
        intervals[known] = Intervals.of(estimates.table(options.alpha))
        return intervals
    # A multiple of one parameter takes that parameter's interval, so that it equals `ratios()`.
    if (single := counts == 1).any():
        slopes = analysis.coefficients(np.abs(weights[single]).argmax(axis=1), options)
        intervals[single] = Intervals.of(slopes).times(weights[single].sum(axis=1))
    if (several := counts > 1).any():
        intervals[several] = Intervals.of(analysis.contrasts(weights[several], options))
    return intervals


def weights_by_cut(fit: Fit, differences: Floats) -> Floats:
    """The contrast matrix L for which L @ params is (x1 - x0)'beta, given each x1 - x0 as a row.

    Its axes are (difference, cut, parameter), with one cut if only common slopes are involved.
    """
    parameters, encoding = fit.parameters, fit.data.linear
    per_cut = np.nan_to_num(differences[:, list(encoding.roles.per_cut)]).any()
    n_cuts = parameters.n_cuts if per_cut else 1
    weights = np.zeros((len(differences), n_cuts, len(parameters.names)))
    places = {name: k for k, name in enumerate(encoding.model_terms.location.names)}
    for slope in parameters.slopes:
        if slope.cut is None:
            weights[:, :, slope.position] = differences[:, places[slope.column], None]
        elif per_cut:
            weights[:, slope.cut, slope.position] = differences[:, places[slope.column]]
    return weights


def difference_intervals(
    analysis: Analysis, differences: Floats, options: IntervalOptions
) -> Intervals:
    """The estimate, limits and p-value of each (x1 - x0)'beta; shape (differences, cuts)."""
    weights = weights_by_cut(analysis.first, differences)
    intervals = contrast_intervals(analysis, weights.reshape(-1, weights.shape[2]), options)
    return intervals.reshape(*weights.shape[:2])


def no_difference_test(
    analysis: Analysis,
    differences: Floats,
    options: IntervalOptions,
    informative: Floats | None = None,
    df: float | None = None,
) -> HypothesisTest:
    """The joint test that (x1 - x0)'beta is zero at every cut, given each x1 - x0 as a row.

    Beside profile intervals it is the likelihood-ratio test, if there is one restriction or they
    amount to dropping columns. Otherwise it is Wald's. One that cannot be made is blank, and says
    why. `informative` holds the weights of the contrasts that the data inform, if those are fewer,
    and `df` replaces a survey design's degrees of freedom.
    """
    fit = analysis.first
    weights = weights_by_cut(fit, differences) if informative is None else informative
    if not len(weights := weights[weights.any(axis=-1)]):
        return blank_test(_WALD, 0, "Given the other terms, the data hold no information on it.")
    independent, _ = restrictions(fit.parameters, weights, None)
    count, by_profile = len(independent), analysis.interval_method(options.method) == "profile"
    if count == 1:
        return _single_test(analysis, weights[:1], options, df)
    if by_profile and (columns := _whole_columns(fit, differences)) is not None:
        smaller = without_columns(fit, columns).maximum
        test = likelihood_ratio(smaller, fit.maximum)
        return chi_square_test(test.name, test.statistic, count, fits=(smaller, fit.maximum))
    return _wald_test(analysis, independent, df)


def no_term_test(
    analysis: Analysis, columns: list[int], options: IntervalOptions
) -> HypothesisTest:
    """The test that these design columns can be dropped, as `no_difference_test` would make it."""
    fit = analysis.first
    dropped = DroppedColumns(fit, columns)
    if not dropped.restored:
        units = np.eye(len(fit.data.linear.model_terms.location.names))[columns]
        return no_difference_test(analysis, units, options)
    if not len(dropped.restrictions):
        return blank_test(_WALD, 0, TAKEN_OVER)
    if analysis.interval_method(options.method) == "profile":
        return likelihood_ratio(refit(fit, dropped.data).maximum, fit.maximum)
    return _wald_test(analysis, dropped.restrictions)


def _wald_test(analysis: Analysis, weights: Floats, df: float | None = None) -> HypothesisTest:
    """The joint test of independent contrasts; blank if it cannot be made."""
    # The adjusted F test takes one degree of freedom back for each further restriction.
    joint_df = None if df is None else df + len(weights) - 1
    try:
        return analysis.joint_test(partial(_with_df, weights, None, joint_df), 0.0)
    except NoTestError as error:
        return blank_test(_WALD, len(weights), error.problem)


def without_columns(fit: Fit, columns: Collection[int]) -> Fit:
    """The model refitted without these design columns; the fit itself if it has none of them."""
    roles = fit.data.linear.roles
    common, per_cut = (tuple(k for k in part if k not in columns) for part in roles[:2])
    kept = roles._replace(common=common, per_cut=per_cut)
    return fit if kept == roles else refit(fit, fit.data.with_roles(kept))


def _single_test(
    analysis: Analysis, weights: Floats, options: IntervalOptions, df: float | None
) -> HypothesisTest:
    """The test of one contrast, with the p-value that goes with its interval."""
    df_by_row = None if df is None else np.array([df])
    pvalue = contrast_intervals(analysis, weights, options, df_by_row).pvalue[0]
    if analysis.interval_method(options.method) == "profile":
        name, statistic = "Likelihood-ratio test", scipy.special.chdtri(1, pvalue)
    else:
        estimates = analysis.estimates(partial(Fit.combinations, weights=weights))
        name, statistic = _WALD, (estimates.values / estimates.standard_errors).item() ** 2
    if np.isnan(pvalue):
        return blank_test(name, 1, NO_STANDARD_ERROR)
    return HypothesisTest(name, float(statistic), 1, float(pvalue))


def _whole_columns(fit: Fit, differences: Floats) -> list[int] | None:
    """The design columns whose removal is the null hypothesis; None if it is no such removal."""
    roles = fit.data.linear.roles
    used = [k for k in (*roles.common, *roles.per_cut) if differences[:, k].any()]
    scaled = differences[:, used] / np.abs(differences[:, used]).max(axis=0)
    return used if np.linalg.matrix_rank(scaled, rtol=1e-9) == len(used) else None


def _with_df(weights: Floats, df: Floats | None, joint_df: float | None, fit: Fit) -> Estimates:
    """The estimates of `weights` @ params, with no more degrees of freedom than those given."""
    estimates = fit.combinations(weights)
    if df is not None:
        estimates = replace(estimates, df=np.minimum(estimates.df, df))
    if joint_df is not None and estimates.joint_df is not None:
        estimates = replace(estimates, joint_df=min(estimates.joint_df, joint_df))
    return estimates
