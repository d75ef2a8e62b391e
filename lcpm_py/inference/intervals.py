"""Confidence intervals for the parameters, each with the p-value that agrees with it."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.design.arrays import Floats, Ints
from lcpm_py.errors import InputError, require_choice, show
from lcpm_py.inference import workers
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.covariance import covariance
from lcpm_py.inference.profile import Profile
from lcpm_py.maximum.estimate import Estimate, Status
from lcpm_py.model.curvature import Bordered

METHODS = ("auto", "wald", "profile", "face")


def critical_value(alpha: float, df: float | None) -> float:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha={show(alpha)} is not between 0 and 1. Use 0.05 for 95% intervals.")
    return float(
        -scipy.special.ndtri(alpha / 2) if df is None else -scipy.special.stdtrit(df, alpha / 2)
    )


def two_sided(estimate: Floats, standard_error: Floats, df: float | None) -> Floats:
    """The Wald p-value for zero; NaN where the standard error is zero to rounding."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = -np.abs(estimate) / np.where(standard_error > 0, standard_error, np.nan)
    return 2 * (scipy.special.ndtr(ratio) if df is None else scipy.special.stdtr(df, ratio))


def resolve_method(fit: Analysis, method: str) -> str:
    require_choice("method", method, METHODS)
    if method == "profile":
        fit.require_likelihood(
            "A profile-likelihood interval", "Use method='wald', or `bootstrap`."
        )
    if method != "auto":
        return method
    return "wald" if fit.status is Status.INTERIOR or fit.recipe.sandwich else "profile"


def coefficient_table(
    fit: Analysis,
    names: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    method: str = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    chosen, positions = resolve_method(fit, method), fit.coordinates.positions(names)
    critical = critical_value(alpha, fit.recipe.df)
    values, errors = fit.values[positions], fit.standard_errors[positions]
    if chosen == "face":
        errors = _face_errors(fit)[positions]
    ends = np.column_stack(
        (
            values - critical * errors,
            values + critical * errors,
            two_sided(values, errors, fit.recipe.df),
        )
    )
    profiled = np.full(len(positions), chosen == "profile")
    if method == "auto" and isinstance(fit.estimate.hessian, Bordered):
        profiled &= positions >= fit.estimate.model.layout.n_cuts  # too many cuts to profile each
    if profiled.any():
        ends[profiled] = _profile_ends(fit, positions[profiled], alpha, n_jobs, progress)
    columns = {
        "estimate": values,
        "se": errors,
        "lower": ends[:, 0],
        "upper": ends[:, 1],
        "pvalue": ends[:, 2],
        "method": np.where(profiled, "profile", "face" if chosen == "face" else "wald"),
    }
    return pd.DataFrame(columns, fit.coordinates.names[positions].rename("parameter"))


def profile_curve(fit: Analysis, name: str, alpha: float, n_points: int) -> pd.DataFrame:
    """The profile over a little more than its interval."""
    if not isinstance(n_points, Integral) or n_points < 2:
        raise InputError(f"points={show(n_points)} is not usable. Pass a whole number from 2 up.")
    line = coefficient_table(fit, [name], alpha, "profile").iloc[0]
    position = fit.coordinates.positions(name)
    function = fit.coordinates.functions(position)[0]
    finite = [end for end in (line["lower"], line["estimate"], line["upper"]) if np.isfinite(end)]
    # Towards an open end, a few standardised units show the profile levelling off.
    far = 6 * float(np.linalg.norm(function))
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    margin = 0.15 * (high - low) if high > low else far / 20
    low -= margin if np.isfinite(line["lower"]) else far
    high += margin if np.isfinite(line["upper"]) else far
    profile = Profile(fit.estimate, function, fit.standard_errors[position[0]])
    values, deviances = profile.curve(np.union1d(np.linspace(low, high, n_points), finite))
    return pd.DataFrame({"value": values, "deviance": deviances, "llf": fit.llf - deviances / 2})


def _face_errors(fit: Analysis) -> Floats:
    on_face = covariance(fit.estimate, fit.recipe, on_face=True)
    return np.sqrt(on_face.parameter_variances(fit.coordinates))


def _profile_ends(
    fit: Analysis, positions: Ints, alpha: float, n_jobs: int | None, progress: bool | None
) -> Floats:
    wanted = [k for k in dict.fromkeys(positions.tolist()) if (k, alpha) not in fit.profiled]
    functions = fit.coordinates.functions(np.array(wanted, dtype=np.intp))
    tasks = list(zip(functions, fit.standard_errors[wanted], strict=True))
    work = partial(_profile_one, fit.estimate, critical_value(alpha, None))
    for k, ends in zip(
        wanted, workers.run(work, tasks, n_jobs, progress, "Profiling"), strict=True
    ):
        fit.profiled[k, alpha] = ends
    return np.array([fit.profiled[k, alpha] for k in positions.tolist()])


def _profile_one(
    estimate: Estimate, critical: float, task: tuple[Floats, float]
) -> tuple[float, float, float]:
    profile = Profile(estimate, *task)
    pvalue = float(scipy.special.chdtrc(1, profile.deviance(0.0)))
    return profile.end(-1, critical), profile.end(1, critical), pvalue
