"""Confidence intervals for the parameters, each with the p-value that agrees with it."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.errors import InputError, require_choice
from lcpm_py.inference.coefficients.profile import Profile
from lcpm_py.inference.coefficients.profile_ends import (
    deviance_without_intercept,
    profile_limits,
    sd_limits,
)
from lcpm_py.inference.coefficients.profile_problem import ProfileProblems
from lcpm_py.inference.distributions import mixture_pvalue
from lcpm_py.inference.estimates import Columns, IntervalOptions, log_scale_limits, wald_columns
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.sandwich import covariance
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.curvature import Bordered

METHODS = ("auto", "wald", "profile", "face")


def resolve_method(fit: Fit, method: str) -> str:
    """The kind of interval that `method` stands for in this fit: "auto" is decided here."""
    require_choice("method", method, METHODS)
    if method == "profile":
        fit.require_likelihood(
            "A profile-likelihood interval",
            f"Use {spell('method', 'wald', flag='intervals')}, or {spell_call('bootstrap')}.",
        )
    if method != "auto":
        return method
    regular = fit.maximum.coefficient_status is Status.INTERIOR
    return "wald" if regular or fit.cov_spec.sandwich else "profile"


def coefficient_columns(fit: Fit, positions: Ints, options: IntervalOptions) -> Columns:
    """The parameters at these positions, with their intervals and p-values."""
    chosen = resolve_method(fit, options.method)
    if chosen == "face":  # The active constraints are taken as known equalities.
        on_face = covariance(fit.maximum, fit.cov_spec, on_face=True)
        errors = np.sqrt(on_face.parameter_variances(fit.parameters))
    else:
        errors = fit.standard_errors
    profiled = np.full(len(positions), chosen == "profile")
    if options.method == "auto" and isinstance(fit.maximum.hessian, Bordered):
        # With very many cuts, profiling each would take too long, so they keep Wald limits.
        profiled &= positions >= fit.maximum.model.layout.n_cuts
    is_sd = fit.is_sd[positions]
    profiled &= ~is_sd
    columns = _with_limits(
        fit,
        fit.values[positions],
        errors[positions],
        lambda rows: fit.parameters.functions(positions[rows]),
        np.where(profiled, "profile", "face" if chosen == "face" else "wald"),
        options,
    )
    if is_sd.any():
        for name, value in _sd_line(fit, options).items():
            columns[name][is_sd] = value
    return columns


def _sd_line(fit: Fit, options: IntervalOptions) -> dict[str, float | str]:
    """The interval and test of a random intercept's standard deviation, which cannot be negative.

    The interval is the profile's, unless Wald's is asked for: that is on the log scale.
    """
    sd, error = fit.values[-1], fit.standard_errors[-1]
    if options.method in ("auto", "profile") or sd == 0:
        method, (lower, upper) = "profile", sd_limits(fit, options)
    else:
        method = "wald"
        lower, upper = map(float, log_scale_limits(sd, error, None, options.alpha))
    pvalue = mixture_pvalue(deviance_without_intercept(fit.maximum), 1)
    return {"lower": lower, "upper": upper, "pvalue": pvalue, "method": method, "df": np.nan}


def contrast_columns(fit: Fit, weights: Floats, options: IntervalOptions) -> Columns:
    """The estimate of each row of `weights` @ params, with its interval and p-value."""
    if (chosen := resolve_method(fit, options.method)) == "face":
        raise InputError.about(
            "method", options.method, "is for single parameters. Use 'profile'.", "intervals"
        )
    functions = fit.functions_of(weights)
    estimates = fit.estimates_of(functions)
    methods = np.full(len(weights), chosen)
    return _with_limits(
        fit, estimates.values, estimates.standard_errors, functions.__getitem__, methods, options
    )


def _with_limits(
    fit: Fit,
    values: Floats,
    errors: Floats,
    functions_at: Callable[[Mask], Floats],
    methods: Floats,
    options: IntervalOptions,
) -> Columns:
    """Estimates with the limits that `methods` names for each.

    `functions_at` gives some of them as rows over the working parameters. It is called only when
    needed, since with thousands of cuts those rows are large.
    """
    df: Floats | float | None = fit.cov_spec.df
    if fit.df_differ:
        df = fit.degrees_of_freedom(functions_at(np.ones(len(values), dtype=bool)))
    columns = wald_columns(values, errors, df, options.alpha) | {"method": methods}
    if (profiled := methods == "profile").any():
        ends = profile_limits(fit, functions_at(profiled), errors[profiled], options)
        for name, column in zip(("lower", "upper", "pvalue"), ends.T, strict=True):
            columns[name][profiled] = column
    if fit.df_differ:
        columns["df"] = np.where(np.isnan(errors) | profiled, np.nan, np.asarray(df))
    return columns


def profile_curve(fit: Fit, name: str, alpha: float, n_points: int) -> pd.DataFrame:
    """One parameter's profile likelihood, over a little more than its confidence interval."""
    if not isinstance(n_points, Integral) or n_points < 2:
        raise InputError.about("points", n_points, "is not usable. Pass a whole number from 2 up.")
    position = fit.parameters.positions(name)
    columns = coefficient_columns(fit, position, IntervalOptions(alpha, "profile"))
    line = {name: column[0] for name, column in columns.items()}
    function = fit.parameters.functions(position)[0]
    finite = [end for end in (line["lower"], line["estimate"], line["upper"]) if np.isfinite(end)]
    # Where a limit is infinite, six standardised units are enough to show the profile level off.
    far = 6 * float(np.linalg.norm(function))
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    margin = 0.15 * (high - low) if high > low else far / 20
    low -= margin if np.isfinite(line["lower"]) else far
    high += margin if np.isfinite(line["upper"]) else far
    # Beside a constraint the standard error can be far longer than the whole interval.
    step = np.minimum(fit.standard_errors[position[0]], high - low)
    profile = Profile(ProfileProblems(fit.maximum).of(function), function, step)
    values, deviances = profile.curve(np.union1d(np.linspace(low, high, n_points), finite))
    return pd.DataFrame({"value": values, "deviance": deviances, "llf": fit.llf - deviances / 2})
