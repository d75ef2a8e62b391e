"""An exposure's ratio in each subgroup, from the model with their interaction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.analysis.cautions import cautions_of_refit
from lcpm_py.analysis.counts import counts_by, level_codes
from lcpm_py.analysis.estimate_tables import stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.followups.interaction import Crossed, crossed
from lcpm_py.analysis.followups.subgroup_records import (
    Grouping,
    Subgroup,
    Subgroups,
    between_subgroups,
    blank_cautions,
    grouping_variables,
    require_few_levels,
)
from lcpm_py.analysis.terms.contrasts import (
    columns_at,
    contrast_intervals,
    difference_intervals,
    main_effect_columns,
    main_effect_differences,
    no_difference_test,
    require_only,
    weights_by_cut,
    without_columns,
)
from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution, variable
from lcpm_py.design.references import reference_level
from lcpm_py.design.survey import Sampling
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.variance.specification import FEW_CLUSTERS
from lcpm_py.messages import counted, listing, show, spell


class Comparison(NamedTuple):
    """The values of the exposure that are compared. Each log ratio is divided by `step`."""

    at: list[Any]
    versus: Any
    step: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupingOfFit(Grouping):
    """The subgroups of one variable, with the model and the kind of interval behind them."""

    model: Crossed
    comparison: Comparison
    method: str


@dataclass(frozen=True, eq=False, kw_only=True)
class SubgroupsOfFit(Subgroups):
    """A fit's subgroups. The overall ratio is from the model without the exposure's products."""

    groupings: Sequence[GroupingOfFit]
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
    variables, listed = grouping_variables(by, fit.data.counts.total)
    groupings = [
        _grouping(analysis, exposure, one, values, reference, options) for one in variables
    ]
    at, versus, step = groupings[0].comparison
    per_unit = values is None and reference is None and not is_discrete(fit, exposure)
    if not per_unit and any(one.comparison != groupings[0].comparison for one in groupings):
        raise InputError(
            f"A variable in {spell('by')} is missing wherever {show(exposure)} has some value, so "
            "the subgroups would not all compare the same values. Take one variable at a time."
        )
    involved = fit.data.linear.model_terms.location.columns_of(exposure)
    products = set(involved) - set(main_effect_columns(fit, exposure))
    plain = analysis.refitted(partial(without_columns, columns=products))
    differences = main_effect_differences(analysis, exposure, at, versus) / step
    ratios = ratio.of(difference_intervals(plain, differences, options))
    cautions = cautions_of_refit(analysis, plain, "In the model without the interaction:")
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
            "method": {grouping.by: grouping.method for grouping in groupings},
            "findings": stated_findings(analysis),
        },
        overall_cautions=tuple(cautions),
        analysis=analysis,
        overall_method=plain.interval_method(options.method),
    )


def _grouping(
    analysis: Analysis,
    exposure: str,
    by: Any,
    values: Any,
    reference: Any,
    options: IntervalOptions,
) -> GroupingOfFit:
    require_few_levels(analysis.first.data.further_column(by, "by"))
    model = crossed(analysis, exposure, by, "by", as_factor=True)
    fit = model.analysis.first
    require_only(fit, exposure, [model.second])
    levels = levels_of(fit.data.frame[model.second])
    if values is None and reference is None and not is_discrete(fit, exposure):
        low, high = _linear_range(model, levels)
        comparison = Comparison([high], low, high - low)
    else:
        comparison = _compared(model, values, reference)
    at = [(value, g) for g in levels for value in comparison.at]
    differences = model.differences(at, [(comparison.versus, g) for _, g in at]) / comparison.step
    weights, df = weights_by_cut(fit, differences), _survey_df(model, levels)
    weights = weights.reshape(len(levels), -1, weights.shape[2])
    df_by_row = None if df is None else df.repeat(weights.shape[1])
    slopes = contrast_intervals(model.analysis, np.concatenate(weights), options, df_by_row)
    slopes = slopes.reshape(len(levels), -1)
    informed = ~np.isnan(slopes.estimate)
    by_subgroup = differences.reshape(len(levels), len(comparison.at), -1)
    test = _interaction_test(model.analysis, by_subgroup, weights, informed, df, options)
    cautions = [*model.cautions, *_few_clusters(model, levels)]
    cautions += blank_cautions(model.second, levels, slopes.estimate, test)
    ratios = require_ratio(fit, "A subgroup analysis").of(slopes)
    ratios = ratios.reshape(len(levels), len(comparison.at), -1)
    return GroupingOfFit(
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
    between = between_subgroups(differences, ~np.isnan(differences.sum(axis=2)))
    # Welch's degrees of freedom would let a subgroup of two PSUs reject a true model in 16% of
    # samples. Those of the smallest subgroup err on the safe side.
    least_df = None if df is None or not informed.any() else df[informed.any(axis=1)].min()
    contrasts = between_subgroups(weights, informed)
    return no_difference_test(analysis, between, options, contrasts, least_df)


def _compared(model: Crossed, values: Any, reference: Any) -> Comparison:
    fit, name = model.analysis.first, model.first
    if values is None:
        values = levels_of(fit.data.frame[name]) if is_discrete(fit, name) else []
        reference = reference_level(fit.data, name) if reference is None else reference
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
    fit = model.analysis.first
    known = levels_of(fit.data.frame[model.first])
    points = np.unique(np.quantile(known, np.linspace(0, 1, 9), method="nearest"))
    columns = columns_at(fit, model.setting([(x, g) for g in levels for x in points]))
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
    """Each subgroup's ratios and counts. Without a variable `by`, everyone is in one subgroup."""
    fits, frames = analysis.fits, [fit.data.frame for fit in analysis.fits]
    codes = [np.zeros(len(f), int) if by is None else level_codes(f[by], levels) for f in frames]
    groups = list(map(Subgroup, ratios, counts_by(fits, codes, len(levels))))
    if not is_discrete(analysis.first, exposure):
        return groups
    values = levels_of(frames[0][exposure])
    cells = [
        group * len(values) + level_codes(frame[exposure], values)
        for group, frame in zip(codes, frames, strict=True)
    ]
    counts = iter(counts_by(fits, cells, len(levels) * len(values)))
    return [group._replace(arms={value: next(counts) for value in values}) for group in groups]


def _survey_df(model: Crossed, levels: list[Any]) -> Floats | None:
    """Each subgroup's degrees of freedom as a subpopulation; None without a survey design."""
    if not model.analysis.first.data.is_survey:
        return None
    samplings = [_samplings(fit, model.second, levels) for fit in model.analysis.fits]
    return np.array([[one.df for one in by_level] for by_level in samplings], float).min(axis=0)


def _few_clusters(model: Crossed, levels: list[Any]) -> Iterator[Caution]:
    """The caution that subgroups have few clusters, unless the whole fit already has one."""
    fit = model.analysis.first
    clustered = fit.data.sampling is not None and not fit.data.is_survey
    if not clustered or fit.settings.correction or fit.option_cautions:
        return
    counts = np.array([one.occupied[0] for one in _samplings(fit, model.second, levels)])
    if (few := counts < FEW_CLUSTERS).any():
        problem = (
            "Where ",
            variable(model.second),
            f" is {listing(np.array(levels, object)[few])}, the rows lie in "
            f"{'as few as' if few.sum() > 1 else 'only'} {counted(counts.min(), 'cluster')}, so "
            "the intervals there tend to be too narrow.",
        )
        yield Caution("few clusters in a subgroup", problem, f"Pass {spell('correction', 'CR2')}.")


def _samplings(fit: Fit, by: str, levels: list[Any]) -> list[Sampling]:
    """The clusters or survey design, restricted to each subgroup in turn."""
    sampling, codes = fit.data.sampling, level_codes(fit.data.frame[by], levels)
    assert sampling is not None
    return [replace(sampling, unit=sampling.unit[codes == k]) for k in range(len(levels))]
