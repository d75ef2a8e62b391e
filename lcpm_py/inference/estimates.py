"""Estimates with their covariance: all that Wald intervals and tests need, from any kind of fit."""

from dataclasses import dataclass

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
        """NaN also for a variance of zero, which is never certainty."""
        variances = self.covariance.diagonal()
        return np.where(np.isfinite(self.values) & (variances > 0), np.sqrt(variances), np.nan)

    def table(self, alpha: float) -> pd.DataFrame:
        """Estimate, standard error, and Wald limits and p-value."""
        columns = wald_columns(self.values, self.standard_errors, self.df, alpha)
        return pd.DataFrame(columns, self.names)


def wald_columns(
    values: Floats, errors: Floats, df: Floats | float | None, alpha: float
) -> dict[str, Floats]:
    margin = critical_values(alpha, df) * errors
    return {
        "estimate": values,
        "se": errors,
        "lower": values - margin,
        "upper": values + margin,
        "pvalue": two_sided(values, errors, df),
    }
