"""Intervals and tests for slopes of one fit or of several pooled, by the method of `ratios()`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.estimation.fitting import maximise_or_explain
from lcpm_py.estimation.models import UnfittedModel
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.coefficients.intervals import METHODS, coefficient_table, resolve_method
from lcpm_py.inference.coefficients.profile_ends import profile_limits
from lcpm_py.inference.coefficients.ratios import Ratio, ratio_of, slope_names
from lcpm_py.inference.combined.pooling import Analysis, PooledFit, findings_of, first_fit
from lcpm_py.inference.combined.rubin import d1_test
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.terms import droppable
from lcpm_py.inference.hypotheses.wald import restrictions, wald_test
from lcpm_py.messages import spell_call

NUMBERS = ["estimate", "lower", "upper", "pvalue"]


def refit(data: ModelData, settings: Settings) -> Fit:
    """Another model on the way to some output. It gives no warnings, and runs no checks."""
    _, model, parameters = UnfittedModel.of(data, settings)
    maximum = maximise_or_explain(model, parameters)
    return Fit(data, replace(settings, check=False), maximum, parameters)


def interval_method(analysis: Analysis, method: str) -> str:
    if not isinstance(analysis, PooledFit):
        return resolve_method(analysis, method)
    require_choice("method", method, METHODS)
    if method not in ("auto", "wald"):
        raise InputError.about(
            "method", method, "cannot be pooled: Rubin's rules give Wald intervals.", "intervals"
        )
    return "wald"


def require_ratio(analysis: Analysis, what: str) -> Ratio:
    if (ratio := ratio_of(first_fit(analysis))) is None:
        raise NotAvailableError(
            f"{what} needs coefficients that are logarithms of ratios: that takes the log, logit "
            "or cloglog link, linear predictors and no scale terms. Use "
            f"{spell_call('standardize')} for risk ratios."
        )
    return ratio


def parameter_numbers(
    analysis: Analysis, names: Sequence[str], alpha: float, method: str
) -> Floats:
    """`NUMBERS` for each parameter."""
    interval_method(analysis, method)
    if isinstance(analysis, PooledFit):
        table = analysis.estimates(names).table(alpha)
    else:
        table = coefficient_table(analysis, names, alpha, method)
    return table[NUMBERS].to_numpy(dtype=float)


def contrast_numbers(analysis: Analysis, weights: Floats, alpha: float, method: str) -> Floats:
    """`NUMBERS` for each row of `weights` @ params; NaN for a row that holds NaN or only zeros."""
    numbers, chosen = np.full((len(weights), 4), np.nan), interval_method(analysis, method)
    counts = np.where(np.isnan(weights).any(axis=1), 0, np.count_nonzero(weights, axis=1))
    if (single := counts == 1).any():
        names = analysis.parameters.names[np.abs(weights[single]).argmax(axis=1)].tolist()
        found = parameter_numbers(analysis, names, alpha, method)
        numbers[single] = multiplied(found, weights[single].sum(axis=1))
    if (several := counts > 1).any():
        if chosen == "face":
            raise InputError.about(
                "method", method, "is for single parameters. Use 'profile'.", "intervals"
            )
        estimates = analysis.combinations(weights[several])
        numbers[several] = estimates.table(alpha)[NUMBERS]
        if chosen == "profile" and isinstance(analysis, Fit):
            involved = np.flatnonzero(weights[several].any(axis=0))
            functions = weights[several][:, involved] @ analysis.parameters.functions(involved)
            errors = estimates.standard_errors
            numbers[several, 1:] = profile_limits(analysis, functions, errors, alpha)
    return numbers


def multiplied(numbers: Floats, factor: Floats | float) -> Floats:
    """`NUMBERS` of a multiple of each estimate."""
    factor = np.asarray(factor)[..., None]
    scaled = numbers[..., :3] * factor
    return np.concatenate(
        (np.where(factor < 0, scaled[..., [0, 2, 1]], scaled), numbers[..., 3:]), -1
    )


def as_ratios(numbers: Floats, ratio: Ratio) -> Floats:
    numbers = multiplied(numbers, ratio.sign)
    with np.errstate(over="ignore"):
        numbers[..., :3] = np.exp(numbers[..., :3])
    return numbers


def ratio_table(analysis: Analysis, alpha: float, method: str) -> pd.DataFrame:
    """As `ratios()`."""
    ratio, names = require_ratio(analysis, "A table of ratios"), slope_names(first_fit(analysis))
    table = pd.DataFrame(
        as_ratios(parameter_numbers(analysis, names, alpha, method), ratio),
        pd.Index(names, name="parameter"),
        ["ratio", *NUMBERS[1:]],
    )
    table.attrs = {
        "measure": ratio.measure,
        "event": ratio.event,
        "method": interval_method(analysis, method),
        "findings": findings_of(analysis),
    }
    return table


def slope_weights(fit: Fit, differences: Floats, per_cut: bool) -> Floats:
    """From differences in the location's columns (rows) to weights on the parameters.

    The result has a row for each difference or, if `per_cut`, for each difference and cut.
    """
    parameters, location = fit.parameters, fit.data.linear.model_terms.location
    assert isinstance(parameters, LinearParameterMap)
    n_cuts = parameters.layout.n_cuts if per_cut else 1
    weights = np.zeros((len(differences), n_cuts, len(parameters.names)))
    places = {name: k for k, name in enumerate(location.names)}
    for slope in parameters.slopes:
        if slope.cut is None:
            weights[:, :, slope.position] = differences[:, places[slope.column], None]
        elif per_cut:
            weights[:, slope.cut, slope.position] = differences[:, places[slope.column]]
    return weights.reshape(-1, len(parameters.names))


def varies_by_cut(fit: Fit, differences: Floats) -> bool:
    return bool(differences[:, list(fit.data.linear.roles.per_cut)].any())


def joint_wald_test(analysis: Analysis, hypothesis: Any, value: Any = None) -> HypothesisTest:
    if not isinstance(analysis, PooledFit):
        return wald_test(analysis, hypothesis, value)
    weights, constants = restrictions(analysis.parameters, hypothesis, value)
    remedy = "Test fewer terms, or merge sparse levels."
    return d1_test(analysis.combinations(weights), constants, remedy)


def pooled_term_tests(pooled: PooledFit) -> pd.DataFrame:
    tests = {term: joint_wald_test(pooled, names) for term, _, names in droppable(pooled.fits[0])}
    columns = ["statistic", "df", "pvalue", "df_denominator"]
    rows = [[getattr(test, name) for name in columns] for test in tests.values()]
    table = pd.DataFrame(rows, pd.Index(list(tests), name="term"), columns)
    table.attrs["findings"] = pooled.findings
    return table


def columns_pvalue(analysis: Analysis, columns: Collection[int], method: str) -> float:
    """That these columns of the location have no effect; NaN if that cannot be tested.

    Beside profile intervals the test is the likelihood ratio's, and otherwise Wald's.
    """
    fit = first_fit(analysis)
    chosen = np.eye(len(fit.data.linear.model_terms.location.names))[sorted(columns)]
    weights = slope_weights(fit, chosen, per_cut=True)
    weights = np.unique(weights[weights.any(axis=1)], axis=0)
    if len(weights) < 2:
        return contrast_numbers(analysis, weights, 0.05, method)[0, 3] if len(weights) else np.nan
    if interval_method(analysis, method) == "profile":
        roles = fit.data.linear.roles
        common, per_cut = (tuple(k for k in part if k not in columns) for part in roles[:2])
        smaller = refit(
            fit.data.with_roles(ColumnRoles(common, per_cut, roles.scale)), fit.settings
        )
        return likelihood_ratio(smaller.maximum, fit.maximum).pvalue
    try:
        return joint_wald_test(analysis, weights).pvalue
    except NotAvailableError:
        return np.nan
