"""An exposure's ratio in each subgroup, from the model with their interaction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.analysis.cautions import cautions_of_refit
from lcpm_py.analysis.counts import Counts, counts_by, level_codes
from lcpm_py.analysis.estimate_tables import stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.followups.products import Crossed, crossed
from lcpm_py.analysis.followups.subgroup_records import (
    Split,
    Subgroup,
    Subgroups,
    blank_cautions,
    require_few_levels,
    splitting_variables,
)
from lcpm_py.analysis.terms.contrasts import (
    columns_at,
    contrast_intervals,
    difference_intervals,
    no_difference_test,
    own_columns,
    own_differences,
    weights_by_cut,
    without_columns,
)
from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution, variable
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.variance.choice import FEW_CLUSTERS
from lcpm_py.messages import counted, listing, show, spell


class Comparison(NamedTuple):
    """The values of the exposure that are compared. Each log ratio is divided by `step`."""

    at: list[Any]
    versus: Any
    step: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitOfFit(Split):
    """The subgroups of one variable, with the model and the kind of interval behind them."""

    model: Crossed
    comparison: Comparison
    method: str


@dataclass(frozen=True, eq=False, kw_only=True)
class SubgroupsOfFit(Subgroups):
    """The overall ratio is that of the model without the exposure's interactions."""

    groupings: Sequence[SplitOfFit]
    analysis: Analysis
    overall_method: str


def subgroups_of_fit(
    analysis: Analysis,
    exposure: str,
    by: Any,
    values: Any,
    reference: Any,
    options: IntervalOptions,
) -> SubgroupsOfFit:
    """The exposure's ratio in the subgroups of each variable in `by`, each from its own model."""
    fit, ratio = analysis.first, require_ratio(analysis.first, "A subgroup analysis")
    require_variable(fit, exposure)
    variables, listed = splitting_variables(by, fit.data.counts.total)
    groupings = [_split(analysis, exposure, one, values, reference, options) for one in variables]
    at, versus, step = groupings[0].comparison
    per_unit = values is None and reference is None and not is_discrete(fit, exposure)
    involved = fit.data.linear.model_terms.location.columns_of(exposure)
    products = set(involved) - set(own_columns(fit, exposure))
    plain = analysis.refitted(partial(without_columns, columns=products))
    differences = own_differences(analysis, exposure, at, [versus] * len(at)) / step
    ratios = ratio.of(difference_intervals(plain, differences, options))
    return SubgroupsOfFit(
        exposure=exposure,
        values=[None] if per_unit else at,
        reference=None if per_unit else versus,
        cuts=fit.data.response.cuts,
        overall=_groups(analysis, exposure, None, [None], ratios[None])[0],
        groupings=groupings,
        listed=listed,
        attrs={
            "measure": ratio.measure,
            "event": ratio.event,
            "method": {split.by: split.method for split in groupings},
            "findings": stated_findings(analysis),
        },
        of_overall=tuple(
            cautions_of_refit(analysis, plain, "In the model without the interaction:")
        ),
        analysis=analysis,
        overall_method=plain.interval_method(options.method),
    )


def _split(
    analysis: Analysis,
    exposure: str,
    by: Any,
    values: Any,
    reference: Any,
    options: IntervalOptions,
) -> SplitOfFit:
    require_few_levels(analysis.first.data.further_column(by, "by"))
    model = crossed(analysis, exposure, by, "by", as_factor=True)
    model.require_no_third_variable(exposure)
    fit = model.analysis.first
    levels = levels_of(fit.data.frame[model.second])
    if values is None and reference is None and not is_discrete(fit, exposure):
        low, high = _linear_range(model, levels)
        comparison = Comparison([high], low, high - low)
    else:
        comparison = _compared(model, values, reference)
    at = [(value, g) for g in levels for value in comparison.at]
    differences = model.differences(at, [(comparison.versus, g) for _, g in at]) / comparison.step
    weights, df = weights_by_cut(fit, differences), subgroup_df(model, levels)
    weights = weights.reshape(len(levels), -1, weights.shape[2])
    slopes = contrast_intervals(
        model.analysis,
        weights.reshape(-1, weights.shape[2]),
        options,
        None if df is None else df.repeat(weights.shape[1]),
    ).reshape(len(levels), -1)
    informed = ~np.isnan(slopes.estimate)
    by_subgroup = differences.reshape(len(levels), len(comparison.at), -1)
    test = _interaction_test(model.analysis, by_subgroup, weights, informed, df, options)
    cautions = [*model.cautions, *few_cluster_cautions(model, levels)]
    cautions += blank_cautions(model.second, levels, slopes.estimate, test)
    ratios = require_ratio(fit, "A subgroup analysis").of(slopes)
    ratios = ratios.reshape(len(levels), len(comparison.at), -1)
    return SplitOfFit(
        by=model.second,
        levels=levels,
        groups=_groups(model.analysis, exposure, model.second, levels, ratios),
        test=test,
        cautions=tuple(cautions),
        model=model,
        comparison=comparison,
        method=model.analysis.interval_method(options.method),
    )


def _interaction_test(
    analysis: Analysis,
    differences: Floats,
    weights: Floats,
    informed: Mask,
    df: Floats | None,
    options: IntervalOptions,
) -> HypothesisTest:
    """The test that each ratio shown is the same in all the subgroups that inform it.

    The first axis of every array is the subgroup. The second is the value of the exposure in
    `differences`, and the value and cut in `weights` and `informed`.
    """
    between = [
        estimable[1:] - estimable[:1]
        for estimable in (own[~np.isnan(own).any(axis=1)] for own in differences.swapaxes(0, 1))
    ]
    contrasts = [
        own[known][1:] - own[known][:1]
        for own, known in zip(weights.swapaxes(0, 1), informed.T, strict=True)
    ]
    # Welch's degrees of freedom would let a subgroup of two PSUs reject a true model in 16% of
    # samples. Those of the smallest subgroup err on the safe side.
    least_df = None if df is None or not informed.any() else df[informed.any(axis=1)].min()
    return no_difference_test(
        analysis, np.concatenate(between), options, np.concatenate(contrasts), least_df
    )


def _compared(model: Crossed, values: Any, reference: Any) -> Comparison:
    fit, name = model.analysis.first, model.first
    if values is None:
        values = levels_of(fit.data.frame[name]) if is_discrete(fit, name) else []
        reference = model.reference(name) if reference is None else reference
    values = list(values) if np.ndim(values) else [values]
    reference = values[0] if reference is None and values else reference
    if not (compared := [value for value in dict.fromkeys(values) if value != reference]):
        raise InputError(
            f"There is no value of {show(name)} to compare with the reference. List two or more "
            "in `values`."
        )
    return Comparison(compared, reference)


def _linear_range(model: Crossed, levels: list[Any]) -> tuple[float, float]:
    """The exposure's lowest and highest value, if its log ratio is linear between them."""
    known = levels_of(model.analysis.first.data.frame[model.first])
    points = np.unique(np.quantile(known, np.linspace(0, 1, 9), method="nearest"))
    columns = columns_at(
        model.analysis.first, model.setting([(x, g) for g in levels for x in points])
    )
    steps = np.diff(columns.reshape(len(levels), len(points), -1), axis=1)
    slopes = steps / np.diff(points)[:, None]
    if not np.allclose(slopes, slopes[:, :1], rtol=1e-4, atol=0):
        raise InputError(
            f"The ratio for one unit of {show(model.first)} depends on where that unit lies. Name "
            "the values to compare, as in "
            f"values={points[[len(points) // 4, -1 - len(points) // 4]].tolist()}."
        )
    return known[0], known[-1]


def _groups(
    analysis: Analysis, exposure: str, by: str | None, levels: list[Any], ratios: Intervals
) -> list[Subgroup]:
    """Each subgroup's ratios with its counts, also at each value of a discrete exposure."""
    arms: list[dict[Any, Counts] | None] = [None] * len(levels)
    if is_discrete(analysis.first, exposure):
        values = levels_of(analysis.first.data.frame[exposure])
        rows = _counts(analysis, by, levels, exposure, values)
        arms = [dict(zip(values, row, strict=True)) for row in rows]
    return list(map(Subgroup, ratios, (row[0] for row in _counts(analysis, by, levels)), arms))


def _counts(
    analysis: Analysis,
    by: str | None,
    levels: list[Any],
    exposure: str | None = None,
    values: Sequence[Any] = (None,),
) -> list[list[Counts]]:
    """The counts by subgroup, and within it by the exposure. Without a variable, all are one."""
    width, tables = len(values), []
    for fit in analysis.fits:
        frame = fit.data.frame
        cell = np.zeros(len(frame), dtype=np.intp)
        cell += 0 if by is None else level_codes(frame[by], levels) * width
        cell += 0 if exposure is None else level_codes(frame[exposure], values)
        tables.append(counts_by(fit, cell, len(levels) * width))
    means = [Counts.mean(list(parts)) for parts in zip(*tables, strict=True)]
    return [means[start : start + width] for start in range(0, len(means), width)]


def subgroup_df(model: Crossed, levels: Sequence[Any]) -> Floats | None:
    """Each subgroup's degrees of freedom as a subpopulation; None without a survey design."""
    if not model.analysis.first.data.is_survey:
        return None
    by_fit = [
        [part.df for part in _parts(fit, model.second, levels)] for fit in model.analysis.fits
    ]
    return np.min(np.array(by_fit, dtype=float), axis=0)


def few_cluster_cautions(model: Crossed, levels: Sequence[Any]) -> list[Caution]:
    """A caution for subgroups with few clusters, unless the whole fit already has one."""
    fit = model.analysis.first
    sampling = fit.data.sampling
    uncorrected = sampling is not None and not sampling.is_survey and not fit.settings.correction
    if not uncorrected or fit.option_cautions:
        return []
    counts = np.array([part.occupied[0] for part in _parts(fit, model.second, levels)])
    if not (few := counts < FEW_CLUSTERS).any():
        return []
    problem = (
        "Where ",
        variable(model.second),
        f" is {listing(np.array(levels, object)[few])}, the rows lie in "
        f"{'as few as' if few.sum() > 1 else 'only'} {counted(counts.min(), 'cluster')}, so the "
        "intervals there tend to be too narrow.",
    )
    return [Caution("few clusters in a subgroup", problem, f"Pass {spell('correction', 'CR2')}.")]


def _parts(fit: Fit, by: str, levels: Sequence[Any]) -> list[Sampling]:
    """The clusters or survey design, restricted to each subgroup in turn."""
    sampling, codes = fit.data.sampling, level_codes(fit.data.frame[by], levels)
    assert sampling is not None
    return [replace(sampling, unit=sampling.unit[codes == k]) for k in range(len(levels))]
