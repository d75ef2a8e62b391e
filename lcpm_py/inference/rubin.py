"""Rubin's rules for estimates from imputed data sets, and the D1 test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.hypotheses.record import HypothesisTest, NoTestError, quadratic_form
from lcpm_py.inference.hypotheses.wald import joint_test


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledEstimates(Estimates):
    """Pooled estimates with their total covariance. `joint_df` is that of one complete data set."""

    within: Floats
    between: Floats  # times 1 + 1/m, so that the two add up to the total
    m: int

    @property
    def fmi(self) -> Floats:
        """The fraction of missing information."""
        share = _share(self.between, self.covariance)
        return share + (1 - share) * 2 / (self.df + 3)


def combine(parts: Sequence[Estimates]) -> PooledEstimates:
    """Pool estimates by Rubin's rules. One that is not finite in some imputation becomes NaN."""
    m, values = len(parts), np.array([part.values for part in parts])
    values = np.where(np.isfinite(values), values, np.nan)
    within = np.mean([part.covariance for part in parts], axis=0)
    deviations = values - values.mean(axis=0)
    between = (1 + 1 / m) * deviations.T @ deviations / (m - 1)
    total, complete = within + between, np.mean([part.df for part in parts], axis=0)
    joint = [part.joint_df for part in parts if part.joint_df is not None]
    return PooledEstimates(
        names=parts[0].names,
        values=values.mean(axis=0),
        covariance=total,
        df=_barnard_rubin(_share(between, total), m - 1, complete),
        joint_df=float(np.mean(joint)) if joint else None,
        within=within,
        between=between,
        m=m,
    )


def d1_test(estimates: PooledEstimates, constants: Floats | float, remedy: str) -> HypothesisTest:
    """Li, Raghunathan and Rubin (1991), with the small-sample df of Reiter (2007).

    For one restriction it is the square of the pooled t test, and has its degrees of freedom.
    """
    k, m, complete = len(estimates.values), estimates.m, estimates.joint_df
    unadjusted = quadratic_form(estimates.values - constants, estimates.within, remedy)
    increase = float(np.trace(np.linalg.solve(estimates.within, estimates.between))) / k
    statistic = unadjusted / (1 + increase)
    f = statistic / k
    if k == 1:
        denominator = float(estimates.df[0])
    elif complete is None:
        denominator = _large_sample_df(increase, k, m)
    elif complete < k:
        raise NoTestError.of_few_df(complete, k)
    else:
        # The adjustment of Korn and Graubard, which the test of one complete data set has too.
        f *= (complete - k + 1) / complete
        denominator = _small_sample_df(increase, k, m, complete - k + 1)
    # Beyond this F is chi-square to rounding, and scipy's F loses digits.
    exact = denominator < 1e10
    pvalue = scipy.special.fdtrc(k, denominator, f) if exact else scipy.special.chdtrc(k, statistic)
    return HypothesisTest(
        "Pooled Wald test (D1)", statistic, k, float(pvalue), denominator if exact else None
    )


def wald_or_d1_test(estimates: Estimates, remedy: str) -> HypothesisTest:
    """The test that estimates are all zero, pooled or not. `remedy` is for when it fails."""
    if isinstance(estimates, PooledEstimates):
        return d1_test(estimates, 0.0, remedy)
    return joint_test(estimates, 0.0, remedy)


def _share(between: Floats, total: Floats) -> Floats:
    """The share of each variance that is due to the missing values."""
    variance = total.diagonal()
    return between.diagonal() / np.where(variance == 0, 1.0, variance)


def _barnard_rubin(share: Floats, between_df: float, complete: Floats) -> Floats:
    """The degrees of freedom of Barnard and Rubin (1999), given those of `complete` data."""
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - share, 1e-300)
    with np.errstate(divide="ignore", over="ignore"):
        df = 1 / (share**2 / between_df + 1 / observed)
    return np.where(df > 1e15, np.inf, df)  # the imputations differ by rounding at most


def _large_sample_df(increase: float, k: int, m: int) -> float:
    t = k * (m - 1)
    if increase < 1e-12:
        return np.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    return t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2


def _small_sample_df(increase: float, k: int, m: int, complete: float) -> float:
    """Reiter's denominator df for D1, given the relative `increase` in variance."""
    t, observed = k * (m - 1), (complete + 1) / (complete + 3) * complete
    a = increase * t / (t - 2) if t > 4 else np.inf
    two, four = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if four <= 0:
        # Reiter's expansion does not exist here, so the two are joined as Barnard and Rubin do.
        return 1 / (1 / _large_sample_df(increase, k, m) + (1 + increase) / observed)
    series = (
        two / ((1 + a) ** 2 * four)
        + 8 * two / ((1 + a) * four**2)
        + 4 / ((1 + a) * four)
        + 4 / (two * four)
        + 16 * two / four**3
        + 8 / four**2
    )
    return 4 + 1 / (1 / four + a**2 * series / (t - 4))
