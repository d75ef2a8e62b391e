"""A doubly robust effect estimated anew within each subgroup, which balances each by itself.

The tests of interaction are Wald tests. A log ratio of minus or plus infinity has none, so the
ratios then get a score test, whose variances come from the risks that a common ratio would give.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lcpm_py.analysis.comparison import ArmComparison, compare_estimates
from lcpm_py.analysis.counts import level_codes
from lcpm_py.analysis.followups.subgroup_records import (
    MERGE,
    Grouping,
    Subgroup,
    Subgroups,
    between_subgroups,
    blank_cautions,
    grouping_variables,
    no_test_cautions,
    require_few_levels,
)
from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, across_imputations, variable
from lcpm_py.effects.doubly_robust.estimate import DoublyRobustEstimate, unchecked_estimate
from lcpm_py.effects.doubly_robust.estimator import advising, poor_follow_up, poor_overlap
from lcpm_py.effects.limits import LimitChoice, measure_table
from lcpm_py.effects.measures import MeasureEstimates
from lcpm_py.effects.record import DIFFERENCE, RATIO, Support
from lcpm_py.errors import InputError, LcpmError
from lcpm_py.frames.values import plain
from lcpm_py.inference.estimates import Estimates, Intervals
from lcpm_py.inference.hypotheses.record import HypothesisTest, NoTestError, blank_test
from lcpm_py.inference.prediction.averages import Average
from lcpm_py.inference.prediction.variables import levels_of
from lcpm_py.inference.rubin import combine, wald_or_d1_test
from lcpm_py.inference.variance.sandwich import variance_of_influence
from lcpm_py.messages import show, spell

_PEOPLE_PER_SLOPE = 50  # With fewer in a subgroup, the plain Wald test rejects too often.
_SWEEPS = 100  # of iterative proportional fitting
_TOO_FEW = blank_test("Wald test", 0, "Fewer than two subgroups have an estimate to compare.")


def subgroups_of_effect(comparison: ArmComparison, by: Any, alpha: float) -> Subgroups:
    """The effect in the subgroups of each variable in `by`, with the tests of interaction."""
    comparison.require_doubly_robust("Subgroups are found", "Pass the fit itself.")
    variables, listed = grouping_variables(by, comparison.data.counts.total)
    groupings, common = zip(*(_grouping(comparison, one, alpha) for one in variables), strict=True)
    events = comparison.events
    by_cut = Subgroups(
        exposure=comparison.arms.exposure,
        values=comparison.arms.values[1:],
        reference=comparison.arms.values[0],
        cuts=comparison.response.cuts,
        overall=_subgroup(comparison, comparison, alpha),
        groupings=groupings,
        listed=listed,
        attrs={
            "measure": RATIO,
            "event": comparison.response.event(None if events[1:] else 0),
            "method": {grouping.by: "mover" for grouping in groupings},
            "findings": tuple(caution.stated() for caution in comparison.cautions),
        },
    )
    if not comparison.has_several_cuts:
        return by_cut
    overall = _with_common_ratios(by_cut.overall, comparison, alpha)
    return replace(by_cut, common=replace(by_cut, overall=overall, groupings=common))


def _grouping(comparison: ArmComparison, by: Any, alpha: float) -> tuple[Grouping, Grouping]:
    """One variable's subgroups with a ratio at each cut, and with one ratio for all cuts."""
    name, levels, codes = _levels(comparison, by)
    groups, effects, cautions = [], {}, []
    plans = [one.plan for one in comparison.estimates]
    known = {caution.subject for caution in comparison.cautions}
    if lacking := max(int((group < 0).sum()) for group in codes):
        share = f"{lacking:,} of the {len(codes[0]):,} rows analysed"
        problem = variable(name), f" is missing in {share}, which are in no subgroup."
        cautions.append(Caution("rows left out", problem))
    for k, level in enumerate(levels):
        opening = "Where ", variable(name), f" is {show(level)}:"
        by_imputation = zip(comparison.observed, codes, strict=True)
        rows = [replace(observed, subset=group == k) for observed, group in by_imputation]
        try:
            estimates = list(map(unchecked_estimate, rows, plans))
        except LcpmError as error:
            blank = "The effect is not estimable, and the tests of interaction leave it out."
            cautions.append(Caution("empty subgroup", blank, f"{error} {MERGE}").about(opening))
        else:
            effects[k] = compare_estimates(estimates)
            raised = across_imputations([list(_cautions(one)) for one in estimates])
            cautions += [c.about(opening) for c in raised if c.subject not in known]
        groups.append(_subgroup(effects.get(k), replace(comparison, observed=rows), alpha))
    correlations = [_correlation(comparison, m, effects, group) for m, group in enumerate(codes)]
    df = min((_df_of_clusters(effect) for effect in effects.values()), default=np.inf)

    def tested(groups: list[Subgroup], contrasts: list[MeasureEstimates]) -> Grouping:
        test = _interaction_test(RATIO, contrasts, correlations, df)
        with np.errstate(divide="ignore"):
            logs = np.log([groups[k].ratios.estimate.ravel() for k in effects])
        logs = logs.reshape(len(effects), -1 if effects else 0)
        blanks = blank_cautions(name, [levels[k] for k in effects], logs, test)
        return Grouping(name, levels, groups, test, (*cautions, *blanks))

    contrasts = [effect.contrasts for effect in effects.values()]
    of_differences = _interaction_test(DIFFERENCE, contrasts, correlations, df)
    by_cut = tested(groups, contrasts)
    of_both = *by_cut.cautions, *no_test_cautions(name, "difference", of_differences)
    by_cut = replace(by_cut, cautions=of_both, test_of_differences=of_differences)
    if not comparison.has_several_cuts:
        return by_cut, by_cut
    common = [_with_common_ratios(group, effects.get(k), alpha) for k, group in enumerate(groups)]
    return by_cut, tested(common, [effect.common_contrasts for effect in effects.values()])


def _df_of_clusters(effect: ArmComparison) -> float:
    """The degrees of freedom that a subgroup's clusters allow, unless its variance sets them."""
    cov_spec = effect.first.cov_spec
    if cov_spec.sampling is None or cov_spec.df is not None:
        return np.inf
    return max(cov_spec.sampling.occupied[0] - len(effect.arms), 1)


def _with_common_ratios(group: Subgroup, effect: ArmComparison | None, alpha: float) -> Subgroup:
    """The subgroup with one ratio for all cuts. Without an effect it keeps a blank."""
    ratios = group.ratios[:, :1]
    if effect is not None:
        ratios = Intervals.of(measure_table(effect.common_contrasts, alpha))[:, None]
    return group._replace(ratios=ratios, differences=None)


def _levels(comparison: ArmComparison, by: Any) -> tuple[str, list[Any], list[Ints]]:
    """The variable's name, its levels, and in each imputation every row's level, or else -1."""
    columns = [observed.column(by, "by") for observed in comparison.observed]
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "subgroup")
    present = plain(columns[0].dropna()).rename(name)
    require_few_levels(present)
    if present.dtype.kind == "O":
        present = present.astype("category").cat.remove_unused_categories()
    if name == comparison.arms.exposure or len(levels := levels_of(present)) < 2:
        fault = "is the exposure" if name == comparison.arms.exposure else "has only one value"
        raise InputError(f"{show(name)} {fault}, and makes no subgroups. Change {spell('by')}.")
    codes = [np.full(len(column), -1) for column in columns]
    for group, column in zip(codes, columns, strict=True):
        group[column.notna().to_numpy()] = level_codes(plain(column.dropna()), levels)
    return name, levels, codes


def _subgroup(effect: ArmComparison | None, rows: ArmComparison, alpha: float) -> Subgroup:
    """The estimates of an effect, or blanks if there is none, beside the counts of some rows."""
    blank = Intervals.blank(len(rows.arms) - 1, len(rows.events))
    _, ratios, differences = [blank] * 3 if effect is None else effect.intervals(alpha)
    arms = dict(zip(rows.arms.values, rows.counts, strict=True))
    return Subgroup(ratios, rows.total_counts, arms, differences)


def _cautions(estimated: DoublyRobustEstimate) -> Iterator[Caution]:
    for caution in poor_overlap(estimated):
        yield advising(caution, replace(estimated.plan, population="overlap"), estimated.observed)
    yield from (*poor_follow_up(estimated), *estimated.cautions)


def _correlation(
    whole: ArmComparison, imputation: int, effects: dict[int, ArmComparison], codes: Ints
) -> Floats:
    """The correlation of the subgroups' risks, which clusters or a design can tie together."""
    observed, sizes = whole.observed[imputation], len(whole.arms) * len(whole.events)
    if observed.cov_spec.sampling is None or not effects:
        return np.eye(sizes * len(effects))
    influence = np.zeros((len(effects), sizes, len(observed.data.sample)))
    for block, (k, effect) in zip(influence, effects.items(), strict=True):
        block[:, codes[observed.data.frame_rows] == k] = effect.estimates[imputation].influence
    joint = variance_of_influence(np.vstack([*influence]), observed.data.sample, observed.cov_spec)
    errors = np.sqrt(np.maximum(joint.diagonal(), 1e-300))
    return joint / errors / errors[:, None]


def _interaction_test(
    measure: str, subgroups: Sequence[MeasureEstimates], correlations: Sequence[Floats], df: float
) -> HypothesisTest:
    """The test that each value of a measure is the same in all the subgroups that have it.

    `correlations` holds the correlation matrix of all the subgroups' risks, for each imputation.
    `df` is the most degrees of freedom that the subgroups' clusters allow.
    """
    if len(subgroups) < 2:
        return _TOO_FEW
    imputations = list(zip(*(one.imputations or [one] for one in subgroups), strict=True))
    parts = [_stacked(measure, *pair) for pair in zip(imputations, correlations, strict=True)]
    if not any(np.isinf(part.values).any() for part in parts):
        return _test_of_equality(parts, len(subgroups), df)
    tests = [
        _test_of_equality([_about_common_ratio(m, cut) for m in imputations], len(subgroups), df)
        for cut in range(subgroups[0].support.sizes.shape[1])
    ]
    if not (tests := [test for test in tests if test.df]):
        return _TOO_FEW
    # An empty cell hides how the cuts are correlated, which Bonferroni's rule need not know.
    least = tests[np.argmin([test.pvalue for test in tests])]
    return replace(least, name="Score test", pvalue=np.minimum(len(tests) * least.pvalue, 1))


def _test_of_equality(
    parts: Sequence[Estimates], n_subgroups: int, most_df: float
) -> HypothesisTest:
    """Compare the subgroups' values, which are stacked in one part for each imputation."""
    defined = np.asarray(~np.isnan([part.values for part in parts]).any(axis=0))
    units = np.eye(defined.size).reshape(n_subgroups, -1, defined.size)
    contrasts = between_subgroups(units, defined.reshape(n_subgroups, -1))
    if not len(contrasts):
        return _TOO_FEW
    used = contrasts.any(axis=0)
    weights, tested = contrasts[:, used], []
    for part in parts:
        # As for a fit, the degrees of freedom are those of the smallest subgroup.
        df = min(part.df[used].min(), most_df)
        joint_df = df + len(weights) - 1 if np.isfinite(df) else None
        names, values = pd.RangeIndex(len(weights)), weights @ part.values[used]
        covariance = weights @ part.covariance[np.ix_(used, used)] @ weights.T
        tested.append(Estimates(names, values, covariance, np.full(len(weights), df), joint_df))
    try:
        return wald_or_d1_test(combine(tested) if tested[1:] else tested[0], MERGE)
    except NoTestError as error:
        return blank_test("Wald test", len(weights), error.problem)


def _stacked(measure: str, subgroups: Sequence[MeasureEstimates], correlation: Floats) -> Estimates:
    """One measure in all the subgroups. `correlation`, of the risks, gives the covariances."""
    values, df, slopes, errors, blocks, factors = [], [], [], [], [], []
    for subgroup in subgroups:
        measures = [one for one in subgroup.measures if one.name == measure]
        values += [subgroup.of(one).values for one in measures]
        inflation, most_df = _small_sample_allowance(subgroup.support)
        df += [np.minimum(subgroup.of(one).df, most_df) for one in measures]
        average = Average.joined([one.average for one in measures])
        factors += [np.sqrt(inflation)] * len(average.gradient)
        slopes.append(np.nan_to_num(average.gradient, posinf=0, neginf=0))
        block = subgroup.record.variance.covariance(average)
        # Two risks of 0 or 1 have a sandwich of zero, and take Agresti and Caffo's variances.
        sizes, certain = subgroup.record.support.sizes.ravel(), block.diagonal() == 0
        adjusted = slopes[-1] ** 2 @ ((sizes + 1) / (sizes + 2) ** 3)
        blocks.append(block + np.diag(certain * adjusted))
        risks = Average.joined(list(subgroup.record.risks))
        errors.append(np.sqrt(np.maximum(subgroup.record.variance.covariance(risks).diagonal(), 0)))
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
        min(one.estimates[DIFFERENCE, arm].df[cut], _small_sample_allowance(one.support)[1])
        for one in subgroups
        for arm in arms
    ]
    covariance = block_diag(*(np.diag(by_arm[1:]) + by_arm[0] for by_arm in variances))
    return Estimates(pd.RangeIndex(len(values)), values, covariance, np.array(df))


def _multiplicative_fit(risks: Floats, sizes: Floats) -> Floats:
    """Fit the risks as a factor for each subgroup (row) times one for each arm (column)."""
    events, by_arm = risks * sizes, np.ones(risks.shape[1])
    for _ in range(_SWEEPS):
        by_subgroup = events.sum(axis=1) / (sizes @ by_arm)
        by_arm = events.sum(axis=0) / (by_subgroup @ sizes)
    return np.outer(by_subgroup, by_arm)


def _small_sample_allowance(support: Support) -> tuple[float, float]:
    """The inflation of a small subgroup's variances, and the df that its events allow."""
    if support.events is None or support.inflation <= _PEOPLE_PER_SLOPE / (_PEOPLE_PER_SLOPE - 1):
        return 1.0, np.inf
    # Where every risk is 0 or 1, the variances come from the numbers of people alone.
    events = support.events.sum(axis=0).max()
    return support.inflation, float(events or support.sizes.sum(axis=0).max())
