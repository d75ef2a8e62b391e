"""Estimates with their covariance: all that Wald intervals and tests need, from any kind of fit."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.inference.distributions import critical_values, two_sided


@dataclass(frozen=True, eq=False)
class Estimates:
    """Some parameters, or linear combinations of them, on the user's scale."""

    names: pd.Index
    values: Floats
    covariance: Floats  # NaN for what has no standard error
    df: Floats  # of each one's t distribution; infinite for the normal
    joint_df: float | None = None  # of the covariance as a whole, for an F test

    @property
    def standard_errors(self) -> Floats:
        """The standard errors. A variance of zero gives NaN, as it never means certainty."""
        variances = self.covariance.diagonal()
        return np.sqrt(np.where(np.isfinite(self.values) & (variances > 0), variances, np.nan))

    def table(self, alpha: float) -> pd.DataFrame:
        """Estimate, standard error, and Wald limits and p-value."""
        columns = wald_columns(self.values, self.standard_errors, self.df, alpha)
        return pd.DataFrame(columns, self.names)


def wald_columns(
    values: Floats, errors: Floats, df: Floats | float | None, alpha: float
) -> dict[str, Floats]:
    """Estimates and standard errors, with their Wald limits and p-values."""
    margin = critical_values(alpha, df) * errors
    return {
        "estimate": values,
        "se": errors,
        "lower": values - margin,
        "upper": values + margin,
        "pvalue": two_sided(values, errors, df),
    }


@np.errstate(over="ignore", invalid="ignore")
def log_scale_limits(
    values: Floats, errors: Floats, df: Floats | None, alpha: float
) -> tuple[Floats, Floats]:
    """Wald limits for positive estimates, found for their logarithms so that they stay positive."""
    factor = np.exp(critical_values(alpha, df) * errors / values)
    return values / factor, values * factor


Columns: TypeAlias = dict[str, Floats]  # "estimate", "se", "lower", "upper", "pvalue" and others
NUMBERS = ["estimate", "lower", "upper", "pvalue"]


class IntervalOptions(NamedTuple):
    """How intervals are to be computed."""

    alpha: float = 0.05
    method: str = "auto"
    n_jobs: int | None = None
    progress: bool | None = None
    least_pvalue: float = 0.0  # A profile's p-value that is sure to be smaller is only bounded.


def as_numbers(columns: Columns) -> Floats:
    """The `NUMBERS` of each estimate as one array, of the shape (estimates, 4)."""
    return np.column_stack([columns[name] for name in NUMBERS]).astype(float)


def multiplied(numbers: Floats, factor: Floats | float) -> Floats:
    """The `NUMBERS` of a multiple of each estimate. A negative factor swaps the limits."""
    factor = np.asarray(factor)[..., None]
    scaled = numbers[..., :3] * factor
    return np.concatenate(
        (np.where(factor < 0, scaled[..., [0, 2, 1]], scaled), numbers[..., 3:]), -1
    )
