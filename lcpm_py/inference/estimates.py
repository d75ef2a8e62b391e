"""Estimates with their covariance: all that Wald intervals and tests need, from any kind of fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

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


class IntervalOptions(NamedTuple):
    """How intervals are to be computed."""

    alpha: float = 0.05
    method: str = "auto"
    n_jobs: int | None = None
    progress: bool | None = None
    least_pvalue: float = 0.0  # A profile's p-value that is sure to be smaller is only bounded.


@dataclass(frozen=True, eq=False)
class Intervals:
    """Estimates with their limits and p-values: numbers, or arrays that are indexed together."""

    estimate: Any = np.nan
    lower: Any = np.nan
    upper: Any = np.nan
    pvalue: Any = np.nan

    @classmethod
    def of(cls, table: Columns | pd.DataFrame) -> "Intervals":
        return cls(*(np.array(table[name], dtype=float) for name in vars(cls())))

    @classmethod
    def blank(cls, *shape: int) -> "Intervals":
        return cls().map(lambda nan: np.full(shape, nan))

    def __getitem__(self, index: Any) -> "Intervals":
        return self.map(lambda field: field[index])

    def __setitem__(self, index: Any, other: "Intervals") -> None:
        for name, field in vars(self).items():
            field[index] = getattr(other, name)

    def __iter__(self) -> Iterator["Intervals"]:
        return map(Intervals, *vars(self).values())

    @property
    def with_limits(self) -> tuple[Any, Any, Any]:
        return self.estimate, self.lower, self.upper

    def columns(self, estimate: str = "estimate") -> Columns:
        """The fields as a frame's columns, with this name for the first."""
        return {estimate if name == "estimate" else name: v for name, v in vars(self).items()}

    def map(self, function: Callable[[Any], Any]) -> "Intervals":
        return Intervals(*map(function, vars(self).values()))

    def reshape(self, *shape: int) -> "Intervals":
        return self.map(lambda field: field.reshape(shape))

    def transformed(self, increasing: Callable[[Any], Any]) -> "Intervals":
        """The estimates and limits on another scale, which leaves the p-values as they are."""
        estimate, lower, upper = map(increasing, self.with_limits)
        return Intervals(estimate, lower, upper, self.pvalue)

    def times(self, factor: Floats | float) -> "Intervals":
        """A multiple of each estimate. A negative factor swaps the limits."""
        limits = np.array([self.lower, self.upper]) * factor
        lower, upper = np.where(factor < 0, limits[::-1], limits)
        return Intervals(self.estimate * factor, lower, upper, self.pvalue)
