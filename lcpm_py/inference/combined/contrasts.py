"""Differences between two settings of the covariates, as contrasts of the slopes."""

from collections.abc import Collection

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.errors import NotAvailableError
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.estimate_tables import wald_test
from lcpm_py.inference.estimates import IntervalOptions, as_numbers, multiplied
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio


def contrast_numbers(analysis: Analysis, weights: Floats, options: IntervalOptions) -> Floats:
    """The `NUMBERS` of each row of `weights` @ params; NaN for a row of NaN or of zeros."""
    analysis.interval_method(options.method)
    numbers = np.full((len(weights), 4), np.nan)
    counts = np.where(np.isnan(weights).any(axis=1), 0, np.count_nonzero(weights, axis=1))
    # A multiple of one parameter takes that parameter's interval, so that it equals `ratios()`.
    if (single := counts == 1).any():
        found = analysis.coefficients(np.abs(weights[single]).argmax(axis=1), options)
        numbers[single] = multiplied(as_numbers(found), weights[single].sum(axis=1))
    if (several := counts > 1).any():
        numbers[several] = as_numbers(analysis.contrasts(weights[several], options))
    return numbers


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


def columns_pvalue(analysis: Analysis, columns: Collection[int], method: str) -> float:
    """The p-value for no effect of these columns of the location; NaN if that cannot be tested.

    Beside profile intervals the test is the likelihood ratio's, and otherwise Wald's.
    """
    fit = analysis.first
    chosen = np.eye(len(fit.data.linear.model_terms.location.names))[sorted(columns)]
    weights = slope_weights(fit, chosen, per_cut=True)
    weights = np.unique(weights[weights.any(axis=1)], axis=0)
    if len(weights) < 2:
        options = IntervalOptions(method=method)
        return contrast_numbers(analysis, weights, options)[0, 3] if len(weights) else np.nan
    if analysis.interval_method(method) == "profile":
        roles = fit.data.linear.roles
        common, per_cut = (tuple(k for k in part if k not in columns) for part in roles[:2])
        smaller = refit(fit, fit.data.with_roles(ColumnRoles(common, per_cut, roles.scale)))
        return likelihood_ratio(smaller.maximum, fit.maximum).pvalue
    try:
        return wald_test(analysis, weights).pvalue
    except NotAvailableError:
        return np.nan
