"""Where a test of proportionality cannot be trusted to hold its size.

The limits were set by simulation; docs/validation.md has the sizes on either side of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Sample
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, in_doubt
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import spell

_MOST_ROWS = 5_000  # So many rows estimate the columns' kurtosis well enough.
# How much sparseness each test bears before it rejects a true model too often. The
# likelihood-ratio test needs a quarter or a fifth of the observations that the others do.
_TOLERATED = {"lr": 1.0, "score": 0.2, "wald": 0.25, "brant": 0.25, "brant-directional": 0.25}
_FEWEST = 20  # With fewer in some level, only the likelihood-ratio test holds its size.
_PSUS_PER_DF = 10  # With fewer PSUs for each restriction, the adjusted F test rejects too often.
_SIGNAL_PER_DF = 6  # Slopes with a smaller Wald statistic give no reliable direction.
_LEVEL, _LARGEST_SIZE = 0.05, 0.065  # A 5% test that rejects more often than 6.5% is doubtful.
_CONFIRMING_LEVEL = 0.01  # The level at which two tests of sparse data must agree.


def remedy(cov_spec: CovarianceSpec) -> str:
    """What to do when a test fails. Under a sandwich the likelihood-ratio test is no way out."""
    if cov_spec.sandwich:
        return "Merge rare levels, or test fewer terms."
    return f"Use {spell('method', 'lr', flag='test')}, or merge rare levels."


def sparseness(
    method: str, sample: Sample, columns: Sequence[Floats] | Floats, cov_spec: CovarianceSpec
) -> float:
    """The observations that a test needs in the rarest level, over those that it has.

    More columns need more, and so do columns with rare or extreme values.
    """
    counts = sample.level_totals
    if cov_spec.df is not None:  # Kish's effective number, since these weights are not people
        counts = counts**2 / np.bincount(sample.level, sample.weight**2)
    rows = slice(None, None, max(len(sample) // _MOST_ROWS, 1) | 1)
    values = np.array([column[rows] for column in columns])
    share = sample.weight[rows] / sample.weight[rows].sum()
    squares = (values - (values @ share)[:, None]) ** 2
    kurtosis = (squares**2 @ share + 1e-300) / ((squares @ share) ** 2 + 1e-300 / len(share))
    df = len(columns) * (sample.n_levels - 2)
    needed = (len(columns) + kurtosis.mean()) * np.sqrt(df) / _TOLERATED[method]
    return float(max(needed, 0 if method == "lr" else _FEWEST) / counts.min())


def with_doubts_on_size(
    test: HypothesisTest, method: str, sparse: float, cov_spec: CovarianceSpec
) -> HypothesisTest:
    """The test, marked doubtful if its `sparseness` exceeds 1 or its clusters are too few."""
    if sparse > 1:
        advice = "Merge rare levels." if method == "lr" else remedy(cov_spec)
        test = in_doubt(
            test,
            "The rarest level has too few observations for so many slopes, or for covariates with "
            f"rare values, so this test may reject a true model too often. {advice}",
        )
    if cov_spec.sampling is not None and _too_few_units(test, cov_spec):
        test = in_doubt(
            test,
            f"There are too few clusters or PSUs for {test.df} restrictions at once, so this test "
            "may reject a true model too often. Test fewer terms.",
        )
    return test


def with_doubts_on_direction(test: HypothesisTest, signal: float, n_columns: int) -> HypothesisTest:
    """The directional test, marked doubtful if the slopes' Wald statistic, `signal`, is small.

    The test regresses on estimated slopes, whose noise inflates it if they are weak. With one
    column it is the omnibus test, and with two cuts the inflation was not seen.
    """
    if test.df == 1 or signal >= _SIGNAL_PER_DF * test.df * (n_columns - 1) ** 1.25:
        return test
    return in_doubt(
        test,
        "The slopes are too weak to give this test a direction, so it may reject a true model too "
        f"often. Use {spell('method', 'brant', flag='test')}.",
    )


def cluster_pvalue(test: HypothesisTest, cov_spec: CovarianceSpec) -> float:
    """The p-value once the noise in a sandwich over clusters is allowed for, as Hotelling did."""
    if cov_spec.sampling is None or test.df_denominator is not None:
        return test.pvalue
    df = len(cov_spec.sampling.stratum) - 1
    return 1.0 if df < test.df else chi_square_test(test.name, test.statistic, test.df, df).pvalue


def working_pvalue(test: HypothesisTest, sample: Sample, cov_spec: CovarianceSpec) -> float:
    """A likelihood ratio's p-value, were the rows independent and of Kish's effective number."""
    are_people = cov_spec.df is None and cov_spec.person == 1
    scale = 1.0 if are_people else sample.total / float(sample.weight @ sample.weight)
    return float(scipy.special.chdtrc(test.df, scale * test.statistic))


def require_confirmation(
    score: HypothesisTest,
    likelihood_ratio: Callable[[], HypothesisTest],
    sample: Sample,
    cov_spec: CovarianceSpec,
) -> None:
    """Refuse a sandwich's score test of sparse data if it rejects and the likelihood does not.

    The sandwich takes a level's variance from its few members, so it can reject half of all true
    models. The likelihood ratio ignores the clusters, but bears a rare level.
    """
    if cluster_pvalue(score, cov_spec) >= _CONFIRMING_LEVEL:
        return
    if working_pvalue(likelihood_ratio(), sample, cov_spec) >= _CONFIRMING_LEVEL:
        raise NotAvailableError(
            "The rarest level has too few observations for a test with a sandwich. Merge rare "
            "levels."
        )


def _too_few_units(test: HypothesisTest, cov_spec: CovarianceSpec) -> bool:
    if test.df_denominator is not None:
        return test.df_denominator + test.df - 1 < _PSUS_PER_DF * test.df
    critical = float(scipy.special.chdtri(test.df, _LEVEL))
    return cluster_pvalue(replace(test, statistic=critical), cov_spec) > _LARGEST_SIZE


def reliable_method(cov_spec: CovarianceSpec) -> str:
    """The test that best holds its size."""
    return "score" if cov_spec.sandwich else "lr"
