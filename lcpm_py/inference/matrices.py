"""Covariance, information and influence in the user's parameters, as labelled frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.covariance import Recipe, covariance, expected_information, influence
from lcpm_py.limits import require_dense
from lcpm_py.model.curvature import dense


def covariance_table(
    fit: Analysis, kind: str | None, names: str | Sequence[str] | None
) -> pd.DataFrame:
    positions = fit.coordinates.positions(names)
    require_dense(
        len(positions), "The covariance matrix", "Choose some with `names`, or read `bse`."
    )
    chosen = fit.covariance
    if kind is not None:
        require_choice("kind", kind, ("observed", "expected", "robust", "face"))
        recipe = fit.recipe
        if kind in ("observed", "expected"):
            fit.require_likelihood(f"The {kind} covariance", "Leave out `kind`.")
            recipe = Recipe(expected=kind == "expected")
        elif kind == "robust":
            recipe = replace(recipe, sandwich=True)
        chosen = covariance(fit.estimate, recipe, on_face=kind == "face")
    labels = fit.coordinates.names[positions]
    return pd.DataFrame(chosen.of(fit.coordinates.functions(positions)), labels, labels)


def correlation_table(
    fit: Analysis, kind: str | None, names: str | Sequence[str] | None
) -> pd.DataFrame:
    table = covariance_table(fit, kind, names)
    errors = np.sqrt(np.diag(table))
    return table / np.outer(errors, errors)


def information_table(fit: Analysis, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, ("observed", "expected"))
    estimate, coordinates = fit.estimate, fit.coordinates
    if kind == "expected" and len(estimate.active):
        raise NotAvailableError(
            "On the boundary the expected information is infinite. Its inverse has a limit, which "
            "cov_params('expected') gives."
        )
    working = dense(expected_information(estimate) if kind == "expected" else estimate.hessian)
    inverse = coordinates.inverse
    matrix = estimate.model.sample.total * inverse.T @ working @ inverse
    return pd.DataFrame(matrix, coordinates.names, coordinates.names)


def influence_table(fit: Analysis) -> pd.DataFrame:
    design = fit.design
    by_observation = (
        fit.coordinates.to_user(influence(fit.estimate, fit.recipe)) * design.sample.weight
    )
    by_row = np.array([np.bincount(design.frame_rows, values) for values in by_observation])
    by_row[np.isnan(fit.standard_errors)] = np.nan
    return pd.DataFrame(by_row.T, design.labels, fit.coordinates.names)
