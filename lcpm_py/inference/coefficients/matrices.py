"""Covariance, information and influence in the user's parameters, as labelled frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.information import expected_information
from lcpm_py.inference.variance.sandwich import covariance, influence
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_dense
from lcpm_py.model.curvature import dense


def covariance_table(fit: Fit, kind: str | None, names: str | Sequence[str] | None) -> pd.DataFrame:
    """The covariance of the named parameters: the fit's own, or one of another `kind`."""
    positions = fit.parameters.positions(names)
    require_dense(
        len(positions), "The covariance matrix", "Choose some with `names`, or read `bse`."
    )
    chosen = fit.covariance
    if kind is not None:
        require_choice("kind", kind, ("observed", "expected", "robust", "face"))
        cov_spec = fit.cov_spec
        if kind in ("expected", "robust"):
            fit.require_no_random_intercept(f"The {kind} covariance", "Leave out `kind`.")
        if kind in ("observed", "expected"):
            fit.require_likelihood(f"The {kind} covariance", "Leave out `kind`.")
            cov_spec = CovarianceSpec(expected=kind == "expected")
        elif kind == "robust":
            cov_spec = replace(cov_spec, sandwich=True)
        if not (kind == "robust" and fit.cov_spec.sandwich):
            chosen = covariance(fit.maximum, cov_spec, on_face=kind == "face")
    labels = fit.parameters.names[positions]
    return pd.DataFrame(chosen.of(fit.parameters.functions(positions)), labels, labels)


def correlation_table(
    fit: Fit, kind: str | None, names: str | Sequence[str] | None
) -> pd.DataFrame:
    table = covariance_table(fit, kind, names)
    errors = np.sqrt(np.diag(table))
    return table / np.outer(errors, errors)


def information_table(fit: Fit, kind: str) -> pd.DataFrame:
    """The observed or expected information matrix."""
    require_choice("kind", kind, ("observed", "expected"))
    fit.require_likelihood_estimator("An information matrix", "Use `cov_params`.")
    maximum, parameters = fit.maximum, fit.parameters
    if kind == "expected":
        fit.require_no_random_intercept("The expected information", "Use the observed one.")
    if kind == "expected" and len(maximum.active):
        raise NotAvailableError(
            "On the boundary the expected information is infinite. Its inverse has a limit, which "
            "cov_params('expected') gives."
        )
    working = dense(expected_information(maximum) if kind == "expected" else maximum.hessian)
    inverse = parameters.inverse
    matrix = maximum.model.sample.total * inverse.T @ working @ inverse
    return pd.DataFrame(matrix, parameters.names, parameters.names)


def influence_table(fit: Fit) -> pd.DataFrame:
    """What each row of the data adds to each estimate, to first order."""
    fit.require_no_random_intercept(
        "The influence of each row", "Use `random_effects` to see which clusters stand out."
    )
    data, weight = fit.data, fit.data.sample.weight
    per_weight = fit.parameters.to_user(influence(fit.maximum, fit.cov_spec))
    by_row = np.array([np.bincount(data.frame_rows, values * weight) for values in per_weight])
    by_row[np.isnan(fit.standard_errors)] = np.nan
    return pd.DataFrame(by_row.T, data.labels, fit.parameters.names)
