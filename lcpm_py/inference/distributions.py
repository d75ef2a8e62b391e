"""Critical values and p-values. Degrees of freedom that are None or infinite mean the normal."""

from numbers import Real

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError


def require_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError.about(
            "alpha", alpha, "is not between 0 and 1. Use 0.05 for 95% intervals."
        )


def critical_values(alpha: float, df: Floats | float | None) -> Floats:
    """The two-sided critical value of the t distribution on each of `df`."""
    require_alpha(alpha)
    df = np.asarray(np.inf if df is None else df, dtype=float)
    tail = alpha / 2
    return -np.where(np.isinf(df), scipy.special.ndtri(tail), scipy.special.stdtrit(df, tail))


def critical_value(alpha: float, df: float | None) -> float:
    return float(critical_values(alpha, df))


def mixture_pvalue(statistic: float, df: int) -> float:
    """The p-value of a likelihood ratio whose `df` restrictions include a variance of zero.

    A variance cannot be negative, so the reference is an equal mixture of chi-square on df - 1 and
    on df degrees of freedom (Self and Liang 1987).
    """
    if statistic <= 0:
        return 1.0
    fewer = scipy.special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(fewer + scipy.special.chdtrc(df, statistic)) / 2


def two_sided(estimate: Floats, standard_error: Floats, df: Floats | float | None) -> Floats:
    """The Wald p-value for zero; NaN where the standard error is zero to rounding."""
    df = np.inf if df is None else df
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = -np.abs(estimate) / np.where(standard_error > 0, standard_error, np.nan)
    return 2 * np.where(np.isinf(df), scipy.special.ndtr(ratio), scipy.special.stdtr(df, ratio))
