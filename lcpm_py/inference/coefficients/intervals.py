"""Confidence intervals for the parameters, each with the p-value that agrees with it."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import InputError, require_choice
from lcpm_py.inference.coefficients.profile import Profile
from lcpm_py.inference.coefficients.profile_ends import profile_limits
from lcpm_py.inference.estimates import wald_columns
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.sandwich import covariance
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.curvature import Bordered

METHODS = ("auto", "wald", "profile", "face")


def resolve_method(fit: Fit, method: str) -> str:
    require_choice("method", method, METHODS)
    if method == "profile":
        fit.require_likelihood(
            "A profile-likelihood interval",
            f"Use {spell('method', 'wald', flag='intervals')}, or {spell_call('bootstrap')}.",
        )
    if method != "auto":
        return method
    return "wald" if fit.status is Status.INTERIOR or fit.cov_spec.sandwich else "profile"


def coefficient_table(
    fit: Fit,
    names: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    method: str = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    positions = fit.parameters.positions(names)
    columns = coefficient_columns(fit, positions, alpha, method, n_jobs, progress)
    return pd.DataFrame(columns, fit.parameters.names[positions].rename("parameter"))


def coefficient_columns(
    fit: Fit,
    positions: Ints,
    alpha: float,
    method: str,
    n_jobs: int | None = None,
    progress: bool | None = None,
    least_pvalue: float = 0.0,
) -> dict[str, Floats]:
    """A profile's p-value that is sure to be below `least_pvalue` is only bounded from above."""
    chosen = resolve_method(fit, method)
    values, errors = fit.values[positions], fit.standard_errors[positions]
    if chosen == "face":
        errors = _face_errors(fit)[positions]
    df: Floats | float | None = fit.cov_spec.df
    if fit.cov_spec.correction:
        df = fit.degrees_of_freedom(fit.parameters.functions(positions))
    columns = wald_columns(values, errors, df, alpha)
    profiled = np.full(len(positions), chosen == "profile")
    if method == "auto" and isinstance(fit.maximum.hessian, Bordered):
        profiled &= positions >= fit.maximum.model.layout.n_cuts  # too many cuts to profile each
    if profiled.any():
        functions, spreads = fit.parameters.functions(positions[profiled]), errors[profiled]
        ends = profile_limits(fit, functions, spreads, alpha, n_jobs, progress, least_pvalue)
        for name, column in zip(("lower", "upper", "pvalue"), ends.T, strict=True):
            columns[name][profiled] = column
    columns["method"] = np.where(profiled, "profile", "face" if chosen == "face" else "wald")
    if fit.cov_spec.correction:
        columns["df"] = np.where(np.isnan(errors), np.nan, np.asarray(df))
    return columns


def profile_curve(fit: Fit, name: str, alpha: float, n_points: int) -> pd.DataFrame:
    """The profile over a little more than its interval."""
    if not isinstance(n_points, Integral) or n_points < 2:
        raise InputError.about("points", n_points, "is not usable. Pass a whole number from 2 up.")
    line = coefficient_table(fit, [name], alpha, "profile").iloc[0]
    position = fit.parameters.positions(name)
    function = fit.parameters.functions(position)[0]
    finite = [end for end in (line["lower"], line["estimate"], line["upper"]) if np.isfinite(end)]
    # Towards an open end, a few standardised units show the profile levelling off.
    far = 6 * float(np.linalg.norm(function))
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    margin = 0.15 * (high - low) if high > low else far / 20
    low -= margin if np.isfinite(line["lower"]) else far
    high += margin if np.isfinite(line["upper"]) else far
    profile = Profile(fit.maximum, function, fit.standard_errors[position[0]])
    values, deviances = profile.curve(np.union1d(np.linspace(low, high, n_points), finite))
    return pd.DataFrame({"value": values, "deviance": deviances, "llf": fit.llf - deviances / 2})


def _face_errors(fit: Fit) -> Floats:
    on_face = covariance(fit.maximum, fit.cov_spec, on_face=True)
    return np.sqrt(on_face.parameter_variances(fit.parameters))
