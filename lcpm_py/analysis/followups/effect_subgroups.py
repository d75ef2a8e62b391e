"""A doubly robust effect estimated anew within each subgroup, which balances each by itself."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.counts import level_codes
from lcpm_py.analysis.effects import compare_estimates
from lcpm_py.analysis.followups.effect_interaction import interaction_test
from lcpm_py.analysis.followups.subgroup_records import (
    MERGE,
    Split,
    Subgroup,
    Subgroups,
    blank_cautions,
    require_few_levels,
    splitting_variables,
)
from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, across_imputations, variable
from lcpm_py.effects.doubly_robust.estimate import DoublyRobustEstimate, unchecked_estimate
from lcpm_py.effects.doubly_robust.findings import advice_to, poor_overlap, seldom_followed
from lcpm_py.effects.doubly_robust.rows import restricted
from lcpm_py.effects.estimation import MeasureEstimates
from lcpm_py.effects.record import DIFFERENCE, RATIO
from lcpm_py.effects.table import measure_table
from lcpm_py.errors import InputError, LcpmError
from lcpm_py.frames.values import plain
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.prediction.variables import levels_of
from lcpm_py.inference.variance.sandwich import variance_of_influence
from lcpm_py.messages import show, spell


def subgroups_of_effect(comparison: ArmComparison, by: Any, alpha: float) -> Subgroups:
    """The effect in the subgroups of each variable in `by`, with the tests of interaction."""
    comparison.require_doubly_robust("Subgroups are found", "Pass the fit itself.")
    variables, listed = splitting_variables(by, comparison.first.data.counts.total)
    groupings, common = zip(*(_split(comparison, one, alpha) for one in variables), strict=True)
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
            "method": {split.by: "mover" for split in groupings},
            "findings": tuple(caution.stated() for caution in comparison.cautions),
        },
    )
    if not comparison.has_several_cuts:
        return by_cut
    overall = _with_common_ratios(by_cut.overall, comparison, alpha)
    return replace(by_cut, common=replace(by_cut, overall=overall, groupings=common))


def _split(comparison: ArmComparison, by: Any, alpha: float) -> tuple[Split, Split]:
    """One variable's subgroups with a ratio at each cut, and with one ratio for all cuts."""
    name, levels, codes = _levels(comparison, by)
    groups, found, cautions = [], {}, []
    if lacking := max(int((own < 0).sum()) for own in codes):
        share = f"{lacking:,} of the {len(codes[0]):,} rows analysed"
        problem = variable(name), f" is missing in {share}, which are in no subgroup."
        cautions.append(Caution("rows left out", problem))
    for k, level in enumerate(levels):
        opening = "Where ", variable(name), f" is {show(level)}:"
        both = list(zip(comparison.estimates, (own == k for own in codes), strict=True))
        rows = [replace(whole.observed, subset=np.flatnonzero(keep)) for whole, keep in both]
        counts = replace(comparison, observed=rows)
        try:
            for arm in np.flatnonzero([not own.n for own in counts.counts]).tolist():
                raise InputError(f"Nobody with {comparison.arms.name(arm)} has an outcome.")
            estimates = [
                unchecked_estimate(restricted(whole.observed, keep, whole.plan), whole.plan)
                for whole, keep in both
            ]
        except LcpmError as error:
            blank = "The effect is not estimable, and the tests of interaction leave it out."
            cautions.append(Caution("empty subgroup", blank, f"{error} {MERGE}").about(opening))
            groups.append(_subgroup(None, counts, alpha))
            continue
        found[k] = compare_estimates(estimates)
        groups.append(_subgroup(found[k], counts, alpha))
        known = {caution.subject for caution in comparison.cautions}
        own = across_imputations([list(_cautions(one)) for one in estimates])
        cautions += [caution.about(opening) for caution in own if caution.subject not in known]
    correlations = [_correlation(comparison, m, found, own) for m, own in enumerate(codes)]
    df = min((_df_of_clusters(effect) for effect in found.values()), default=np.inf)

    def tested(groups: list[Subgroup], contrasts: list[MeasureEstimates]) -> Split:
        test = interaction_test(RATIO, contrasts, correlations, df)
        with np.errstate(divide="ignore"):
            logs = np.log([groups[k].ratios.estimate.ravel() for k in found])
        logs = logs.reshape(len(found), -1 if found else 0)
        blanks = blank_cautions(name, [levels[k] for k in found], logs, test)
        return Split(
            by=name, levels=levels, groups=groups, test=test, cautions=(*cautions, *blanks)
        )

    contrasts = [effect.contrasts for effect in found.values()]
    of_differences = interaction_test(DIFFERENCE, contrasts, correlations, df)
    by_cut = replace(tested(groups, contrasts), test_of_differences=of_differences)
    if not comparison.has_several_cuts:
        return by_cut, by_cut
    common = [_with_common_ratios(group, found.get(k), alpha) for k, group in enumerate(groups)]
    return by_cut, tested(common, [effect.common_contrasts for effect in found.values()])


def _df_of_clusters(effect: ArmComparison) -> float:
    """The degrees of freedom of a subgroup's clusters, where its variance has none of its own."""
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
    for own, column in zip(codes, columns, strict=True):
        own[column.notna().to_numpy()] = level_codes(plain(column.dropna()), levels)
    return name, levels, codes


def _subgroup(effect: ArmComparison | None, rows: ArmComparison, alpha: float) -> Subgroup:
    """The estimates of an effect, or blanks if there is none, beside the counts of some rows."""
    blank = Intervals.blank(len(rows.arms) - 1, len(rows.events))
    _, ratios, differences = [blank] * 3 if effect is None else effect.intervals(alpha)
    arms = dict(zip(rows.arms.values, rows.counts, strict=True))
    return Subgroup(ratios, rows.total_counts, arms, differences)


def _cautions(estimated: DoublyRobustEstimate) -> Iterator[Caution]:
    for caution in poor_overlap(estimated):
        advice = advice_to(replace(estimated.plan, population="overlap"), estimated.observed)
        yield replace(caution, remedy=(caution.remedy, advice))
    yield from (*seldom_followed(estimated), *estimated.cautions)


def _correlation(
    whole: ArmComparison, imputation: int, effects: dict[int, ArmComparison], codes: Ints
) -> Floats:
    """The correlation of the subgroups' risks, which clusters or a design can tie together."""
    observed, sizes = whole.observed[imputation], len(whole.arms) * len(whole.events)
    if observed.cov_spec.sampling is None or not effects:
        return np.eye(sizes * len(effects))
    influence = np.zeros((len(effects), sizes, len(observed.data.sample)))
    for own, (k, effect) in zip(influence, effects.items(), strict=True):
        own[:, codes[observed.data.frame_rows] == k] = effect.estimates[imputation].influence
    joint = variance_of_influence(np.vstack([*influence]), observed.data.sample, observed.cov_spec)
    errors = np.sqrt(np.maximum(joint.diagonal(), 1e-300))
    return joint / errors / errors[:, None]
