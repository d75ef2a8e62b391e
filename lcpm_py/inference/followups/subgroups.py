"""An exposure's ratio in each subgroup, from the model with their interaction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution, variable
from lcpm_py.errors import InputError
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.analysis.cautions import cautions_of_refit
from lcpm_py.inference.analysis.counts import Counts, counts_by, level_codes
from lcpm_py.inference.analysis.estimate_tables import stated_findings
from lcpm_py.inference.analysis.protocol import Analysis
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.followups.products import Crossed, crossed
from lcpm_py.inference.followups.subgroup_units import few_cluster_cautions, subgroup_df
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.terms.contrasts import (
    contrast_numbers,
    difference_numbers,
    no_difference_test,
    weights_by_cut,
    without_columns,
)
from lcpm_py.inference.terms.differences import columns_at, own_columns, own_differences
from lcpm_py.messages import either, listing, show, spell

# A numeric variable with more values is a measurement, and more levels would not fit in a table.
_MOST_NUMBERS, _MOST_LEVELS = 10, 100


class Comparison(NamedTuple):
    """The values of the exposure that are compared. Each log ratio is divided by `step`."""

    at: list[Any]
    versus: Any
    step: float = 1.0


@dataclass(frozen=True, eq=False)
class Overall:
    """The exposure's ratio in everyone, from the model without its interactions."""

    ratios: Floats  # (value, cut, NUMBERS)
    counts: Counts
    arms: dict[Any, Counts] | None
    method: str
    cautions: tuple[Caution, ...]


@dataclass(frozen=True, eq=False)
class Split:
    """The ratios and counts in the subgroups of one variable, with their test of interaction."""

    model: Crossed
    levels: list[Any]
    values: list[Any]  # of the exposure, each compared with `reference`; [None] for one unit more
    reference: Any
    comparison: Comparison
    ratios: Floats  # (subgroup, value, cut, NUMBERS), with one cut where the slope is common
    counts: list[Counts]
    arms: list[dict[Any, Counts]] | None  # in each subgroup, by the level of a discrete exposure
    test: HypothesisTest  # of interaction
    method: str
    cautions: tuple[Caution, ...]


@dataclass(frozen=True, eq=False)
class Subgroups:
    """The subgroups of one or more variables, and the exposure's ratio in everyone."""

    analysis: Analysis
    overall: Overall
    splits: list[Split]
    listed: bool  # whether the user gave a list of variables

    @property
    def cautions(self) -> tuple[Caution, ...]:
        own = (caution for split in self.splits for caution in split.cautions)
        return *self.overall.cautions, *own

    def frame(self) -> pd.DataFrame:
        """The ratios by subgroup, indexed only by what is needed to tell the lines apart."""
        records, first = (
            [record for split in self.splits for record in _records(split)],
            self.splits[0],
        )
        needed = {
            "by": self.listed,
            "subgroup": True,
            "value": len(first.values) > 1,
            "cut": first.ratios.shape[2] > 1,
        }
        frame = pd.DataFrame(records, dtype=object).infer_objects()
        frame = frame.drop(columns=[name for name, used in needed.items() if not used])
        frame = frame.set_index([name for name, used in needed.items() if used])
        ratio = require_ratio(self.analysis.first, "A subgroup analysis")
        frame.attrs = {
            "measure": ratio.measure,
            "event": ratio.event,
            "method": {split.model.second: split.method for split in self.splits},
            "findings": stated_findings(self.analysis),
            "notes": tuple(caution.stated() for caution in self.cautions),
        }
        return frame


def analyse_subgroups(
    analysis: Analysis,
    exposure: str,
    by: Any,
    values: Any,
    reference: Any,
    alpha: float,
    method: str,
) -> Subgroups:
    n_rows = analysis.first.data.counts.total
    listed = (
        isinstance(by, list | tuple) and len(by) != n_rows and all(isinstance(b, str) for b in by)
    )
    if listed and not by:
        raise InputError(f"{spell('by')} is empty. Name the variables that define the subgroups.")
    splits = [
        _split(analysis, exposure, one, values, reference, alpha, method)
        for one in (dict.fromkeys(by) if listed else [by])
    ]
    return Subgroups(analysis, _overall(analysis, splits[0], alpha, method), splits, listed)


def _split(
    analysis: Analysis,
    exposure: str,
    by: Any,
    values: Any,
    reference: Any,
    alpha: float,
    method: str,
) -> Split:
    ratio = require_ratio(analysis.first, "A subgroup analysis")
    require_variable(analysis.first, exposure)
    _require_few_levels(analysis.first.data.further_column(by, "by"))
    model = crossed(analysis, exposure, by, "by", as_factor=True)
    model.require_no_third_variable(exposure)
    fit = model.analysis.first
    levels, discrete = levels_of(fit.data.frame[model.second]), is_discrete(fit, exposure)
    if values is None and reference is None and not discrete:
        low, high = _linear_range(model, levels)
        compared, comparison = [None], Comparison([high], low, high - low)
    else:
        reference, compared = _compared(model, values, reference)
        comparison = Comparison(compared, reference)
    at = [(value, g) for g in levels for value in comparison.at]
    differences = model.differences(at, [(comparison.versus, g) for _, g in at]) / comparison.step
    weights, df = weights_by_cut(fit, differences), subgroup_df(model, levels)
    weights = weights.reshape(len(levels), -1, weights.shape[2])
    options = IntervalOptions(alpha, method)
    numbers = contrast_numbers(
        model.analysis,
        weights.reshape(-1, weights.shape[2]),
        options,
        None if df is None else df.repeat(weights.shape[1]),
    ).reshape(len(levels), -1, 4)
    informed = ~np.isnan(numbers[..., 0])
    by_subgroup = differences.reshape(len(levels), len(compared), -1)
    test = _interaction_test(model.analysis, by_subgroup, weights, informed, df, options)
    cautions = [*model.cautions, *few_cluster_cautions(model, levels)]
    cautions += _blanks(model.second, levels, numbers[..., 0], test)
    return Split(
        model,
        levels,
        compared,
        reference,
        comparison,
        ratio.of(numbers).reshape(len(levels), len(compared), -1, 4),
        counts=[row[0] for row in _counts(model.analysis, model.second, levels)],
        arms=_arms(model.analysis, exposure, model.second, levels) if discrete else None,
        test=test,
        method=model.analysis.interval_method(method),
        cautions=tuple(cautions),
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


def _blanks(by: str, levels: list[Any], logs: Floats, test: HypothesisTest) -> Iterator[Caution]:
    """The cautions on a missing ratio or test. `logs` has the log ratios of each subgroup."""
    not_estimable = (
        "not estimable, for want of events or of rows. The test of interaction leaves it out"
    )
    for subject, found, meaning in (
        ("empty subgroup", np.isnan(logs), not_estimable),
        (
            "infinite ratio",
            np.isinf(logs),
            "0 or infinite: in some group all have the same outcome",
        ),
    ):
        if found.any():
            where = listing([levels[k] for k in np.flatnonzero(found.any(axis=1))])
            problem = "Where ", variable(by), f" is {where}, a ratio is {meaning}."
            yield Caution(subject, problem, "Consider merging subgroups.")
    if np.isnan(test.pvalue):
        problem = "There is no test of interaction for ", variable(by), f". {test.notes[0]}"
        yield Caution("blank test", problem, "Consider merging subgroups.")


def _overall(analysis: Analysis, split: Split, alpha: float, method: str) -> Overall:
    fit, exposure, (at, versus, step) = analysis.first, split.model.first, split.comparison
    involved = fit.data.linear.model_terms.location.columns_of(exposure)
    products = set(involved) - set(own_columns(fit, exposure))
    plain = analysis.refitted(partial(without_columns, columns=products))
    differences = own_differences(analysis, exposure, at, [versus] * len(at)) / step
    numbers = difference_numbers(plain, differences, IntervalOptions(alpha, method))
    return Overall(
        require_ratio(fit, "A subgroup analysis").of(numbers),
        _counts(analysis, None, [None])[0][0],
        _arms(analysis, exposure, None, [None])[0] if split.arms else None,
        plain.interval_method(method),
        tuple(cautions_of_refit(analysis, plain, "In the model without the interaction:")),
    )


def _records(part: Split) -> list[dict[str, Any]]:
    cuts, records = part.model.analysis.first.data.response.cuts, []
    for (g, v, cut), _ in np.ndenumerate(part.ratios[..., 0]):
        record = {
            "by": part.model.second,
            "subgroup": part.levels[g],
            "value": part.values[v],
            "cut": cuts[cut],
        }
        record |= zip(("ratio", "lower", "upper", "pvalue"), part.ratios[g, v, cut], strict=True)
        groups = {"": part.counts[g]}
        if part.arms and {part.values[v], part.reference} <= part.arms[g].keys():
            arms = part.arms[g]
            groups |= {"_exposed": arms[part.values[v]], "_reference": arms[part.reference]}
        for suffix, counts in groups.items():
            if part.ratios.shape[2] == len(cuts):  # a ratio for all cuts has no one event
                record[f"events{suffix}"] = _whole(float(counts.events[cut]))
            record[f"n{suffix}"] = _whole(counts.n)
        records.append(record | {"p_interaction": part.test.pvalue})
    return records


def _whole(count: float) -> float:
    return int(count) if count % 1 == 0 else count


def _require_few_levels(column: pd.Series) -> None:
    count, numeric = column.nunique(), not is_factor(column) and column.dtype.kind in "iuf"
    if count > (_MOST_NUMBERS if numeric else _MOST_LEVELS):
        remedy = either("as pandas.cut does", "in a column of its own")
        raise InputError(
            f"{show(column.name)} takes {count:,} values, too many for subgroups. Group them, "
            f"{remedy}{', or make it a factor' if numeric and count <= _MOST_LEVELS else ''}."
        )


def _compared(model: Crossed, values: Any, reference: Any) -> tuple[Any, list[Any]]:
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
    return reference, compared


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


def _arms(
    analysis: Analysis, exposure: str, by: str | None, levels: list[Any]
) -> list[dict[Any, Counts]]:
    """In each subgroup, the counts at each value of the exposure."""
    values = levels_of(analysis.first.data.frame[exposure])
    rows = _counts(analysis, by, levels, exposure, values)
    return [dict(zip(values, row, strict=True)) for row in rows]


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
