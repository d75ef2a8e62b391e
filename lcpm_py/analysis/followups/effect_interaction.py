"""The tests that an effect is the same in subgroups, each of which has its own estimate.

They are Wald tests. A log ratio of minus or plus infinity has none, so the ratios then get a score
test, which takes its variances from the risks that a common ratio would give.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lcpm_py.analysis.followups.subgroup_records import MERGE
from lcpm_py.arrays import Floats
from lcpm_py.effects.estimation import MeasureEstimates
from lcpm_py.effects.limits import LimitChoice
from lcpm_py.effects.record import DIFFERENCE, Support
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.hypotheses.record import HypothesisTest, NoTestError, blank_test
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.rubin import combine, wald_or_d1_test

_PEOPLE_PER_SLOPE = 50  # With fewer in a subgroup, the plain Wald test rejects too often.
_SWEEPS = 100  # of iterative proportional fitting


def interaction_test(
    measure: str, subgroups: Sequence[MeasureEstimates], correlations: Sequence[Floats], df: float
) -> HypothesisTest:
    """The test that each value of a measure is the same in all the subgroups that have it.

    `correlations` holds the correlation matrix of all the subgroups' risks, for each imputation.
    `df` is the most degrees of freedom that the subgroups' clusters allow.
    """
    if len(subgroups) < 2:
        return _too_few()
    imputations = list(zip(*(one.imputations or [one] for one in subgroups), strict=True))
    parts = [_stacked(measure, *pair) for pair in zip(imputations, correlations, strict=True)]
    if not any(np.isinf(part.values).any() for part in parts):
        return _test_of_equality(parts, len(subgroups), df)
    tests = [
        _test_of_equality([_about_common_ratio(m, cut) for m in imputations], len(subgroups), df)
        for cut in range(subgroups[0].support.sizes.shape[1])
    ]
    if not (tests := [test for test in tests if test.df]):
        return _too_few()
    # An empty cell hides how the cuts are correlated, which Bonferroni's rule need not know.
    least = tests[np.argmin([test.pvalue for test in tests])]
    return replace(least, name="Score test", pvalue=np.minimum(len(tests) * least.pvalue, 1))


def _too_few() -> HypothesisTest:
    return blank_test("Wald test", 0, "Fewer than two subgroups have a ratio to compare.")


def _test_of_equality(
    parts: Sequence[Estimates], n_subgroups: int, most_df: float
) -> HypothesisTest:
    """Compare the subgroups' values, which are stacked in one part for each imputation."""
    defined = np.asarray(~np.isnan([part.values for part in parts]).any(axis=0))
    units, contrasts = np.eye(defined.size), []
    for places in np.arange(defined.size).reshape(n_subgroups, -1).T:
        compared = units[places[defined[places]]]
        contrasts += list(compared[1:] - compared[:1])
    if not contrasts:
        return _too_few()
    used = np.any(contrasts, axis=0)
    weights, tested = np.array(contrasts)[:, used], []
    for part in parts:
        # As for a fit, the degrees of freedom are those of the smallest subgroup.
        df = min(part.df[used].min(), most_df)
        tested.append(
            Estimates(
                pd.RangeIndex(len(weights)),
                weights @ part.values[used],
                weights @ part.covariance[np.ix_(used, used)] @ weights.T,
                np.full(len(weights), df),
                df + len(weights) - 1 if np.isfinite(df) else None,
            )
        )
    try:
        return wald_or_d1_test(combine(tested) if tested[1:] else tested[0], MERGE)
    except NoTestError as error:
        return blank_test("Wald test", len(weights), error.problem)


def _stacked(measure: str, subgroups: Sequence[MeasureEstimates], correlation: Floats) -> Estimates:
    """One measure in all the subgroups. Each has its own variance, and they are so correlated."""
    values, df, slopes, errors, blocks, factors = [], [], [], [], [], []
    for found in subgroups:
        measures = [one for one in found.measures if one.name == measure]
        values += [found.of(one).values for one in measures]
        inflation, most_df = _allowance(found.support)
        df += [np.minimum(found.of(one).df, most_df) for one in measures]
        average = Average.joined([one.average for one in measures])
        factors += [np.sqrt(inflation)] * len(average.gradient)
        slopes.append(np.nan_to_num(average.gradient, posinf=0, neginf=0))
        block = found.record.variance.covariance(average)
        # Two risks of 0 or 1 have a sandwich of zero, and take Agresti and Caffo's variances.
        sizes, certain = found.record.support.sizes.ravel(), block.diagonal() == 0
        adjusted = slopes[-1] ** 2 @ ((sizes + 1) / (sizes + 2) ** 3)
        blocks.append(block + np.diag(certain * adjusted))
        risks = Average.joined(list(found.record.risks))
        errors.append(np.sqrt(np.maximum(found.record.variance.covariance(risks).diagonal(), 0)))
    by_risk = block_diag(*slopes) * np.nan_to_num(np.concatenate(errors))
    within = block_diag(*map(np.ones_like, blocks)) > 0
    covariance = np.where(within, block_diag(*blocks), by_risk @ correlation @ by_risk.T)
    stacked, covariance = np.concatenate(values), covariance * np.outer(factors, factors)
    return Estimates(pd.RangeIndex(len(stacked)), stacked, covariance, np.concatenate(df))


@np.errstate(divide="ignore", invalid="ignore")
def _about_common_ratio(subgroups: Sequence[MeasureEstimates], cut: int) -> Estimates:
    """The log ratios at one cut, linearised at the risks that are expected if they are equal.

    Each risk is taken as a proportion of its own effective sample. Covariates and shared clusters
    correlate the risks positively, so that ignoring them errs on the safe side.
    """
    risks, _, sizes = np.stack([LimitChoice(one).proportions for one in subgroups], 1)[..., cut]
    people = np.array([one.support.sizes[:, cut] for one in subgroups])
    expected = _multiplicative_fit(risks, np.where(np.isnan(sizes), people, sizes))
    logs = np.log(expected) + (risks - expected) / expected
    # The expected risks can reach 1, where a binomial variance would vanish.
    capped = np.minimum(expected, np.maximum(risks * sizes / (sizes + 1), 0.5))
    variances = (1 - capped) / (sizes * expected)
    arms, values = range(1, risks.shape[1]), (logs[:, 1:] - logs[:, :1]).ravel()
    df = [
        min(one.estimates[DIFFERENCE, arm].df[cut], _allowance(one.support)[1])
        for one in subgroups
        for arm in arms
    ]
    covariance = block_diag(*(np.diag(by_arm[1:]) + by_arm[0] for by_arm in variances))
    return Estimates(pd.RangeIndex(len(values)), values, covariance, np.array(df))


def _multiplicative_fit(risks: Floats, sizes: Floats) -> Floats:
    """Each subgroup's (row's) factor times each arm's, so that both have their total of events."""
    events, by_arm = risks * sizes, np.ones(risks.shape[1])
    for _ in range(_SWEEPS):
        by_subgroup = events.sum(axis=1) / (sizes @ by_arm)
        by_arm = events.sum(axis=0) / (by_subgroup @ sizes)
    return np.outer(by_subgroup, by_arm)


def _allowance(support: Support) -> tuple[float, float]:
    """The factor for a small subgroup's variances, and the degrees of freedom of its events."""
    if support.events is None or support.inflation <= _PEOPLE_PER_SLOPE / (_PEOPLE_PER_SLOPE - 1):
        return 1.0, np.inf
    return support.inflation, float(support.events.sum(axis=0).max())
