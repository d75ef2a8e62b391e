"""An exposure's ratio in each subgroup, from the model with their interaction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.cautions import Caution, variable
from lcpm_py.errors import InputError
from lcpm_py.frames.values import as_typed, is_factor
from lcpm_py.inference.coefficients.ratios import require_ratio
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.contrasts import columns_pvalue, contrast_numbers
from lcpm_py.inference.combined.counts import Counts, counts_by
from lcpm_py.inference.combined.estimate_tables import stated_findings
from lcpm_py.inference.combined.products import Crossed, crossed
from lcpm_py.inference.effects.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.messages import either, listing, show, spell

_MOST_NUMBERS, _MOST_LEVELS = 10, 100  # of a variable that defines subgroups


@dataclass(frozen=True, eq=False)
class Split:
    """The subgroups that one variable defines."""

    model: Crossed
    levels: list[Any]
    values: list[Any]  # of the exposure, each compared with `reference`; [None] for one unit more
    reference: Any
    ratios: Floats  # (subgroup, value, cut, NUMBERS), with one cut where the slope is common
    counts: list[Counts]
    arms: list[dict[Any, Counts]] | None  # in each subgroup, by the level of a discrete exposure
    pvalue: float
    method: str
    cautions: tuple[Caution, ...]


@dataclass(frozen=True, eq=False)
class Subgroups:
    analysis: Analysis
    splits: list[Split]
    listed: bool  # whether the user gave a list of variables

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return tuple(caution for split in self.splits for caution in split.cautions)

    def frame(self) -> pd.DataFrame:
        """The index has only the levels that are needed to tell the rows apart."""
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
    return Subgroups(analysis, splits, listed)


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
        compared, (low, high) = [None], _linear_range(model, levels)
        weights = model.weights([(high, g) for g in levels], [(low, g) for g in levels]) / (
            high - low
        )
    else:
        reference, compared = _compared(model, values, reference)
        at = [(value, g) for g in levels for value in compared]
        weights = model.weights(at, [(reference, g) for _, g in at])
    weights = weights.reshape(-1, weights.shape[2])
    numbers = contrast_numbers(model.analysis, weights, IntervalOptions(alpha, method))
    ratios = ratio.of(numbers).reshape(len(levels), len(compared), -1, 4)
    irregular = ~np.isfinite(numbers[:, 0]).reshape(len(levels), -1).all(axis=1)
    cautions = list(model.cautions)
    if irregular.any():
        problem = (
            "Where ",
            variable(model.second),
            f" is {listing(np.array(levels, object)[irregular])}, a ratio is 0, infinite or not "
            "estimable: some group there has no events, or no rows.",
        )
        cautions.append(Caution("empty subgroup", problem, "Consider merging subgroups."))
    location = fit.data.linear.model_terms.location
    products = set(location.columns_of(exposure)) & set(location.columns_of(model.second))
    return Split(
        model,
        levels,
        compared,
        reference,
        ratios,
        counts=[row[0] for row in _counts(model, levels, None)],
        arms=_arms(model, levels) if discrete else None,
        pvalue=columns_pvalue(model.analysis, products, method),
        method=model.analysis.interval_method(method),
        cautions=tuple(cautions),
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
        records.append(record | {"p_interaction": part.pvalue})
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
    columns = model.columns_at([(point, level) for level in levels for point in points])
    steps = np.diff(columns.reshape(len(levels), len(points), -1), axis=1)
    slopes = steps / np.diff(points)[:, None]
    if not np.allclose(slopes, slopes[:, :1], rtol=1e-4, atol=0):
        raise InputError(
            f"The ratio for one unit of {show(model.first)} depends on where that unit lies. Name "
            "the values to compare, as in "
            f"values={points[[len(points) // 4, -1 - len(points) // 4]].tolist()}."
        )
    return known[0], known[-1]


def _arms(model: Crossed, levels: list[Any]) -> list[dict[Any, Counts]]:
    values = levels_of(model.analysis.first.data.frame[model.first])
    return [dict(zip(values, row, strict=True)) for row in _counts(model, levels, values)]


def _counts(model: Crossed, levels: list[Any], values: list[Any] | None) -> list[list[Counts]]:
    """By subgroup, and within it by each of the exposure's `values`."""
    width, tables = len(values or [None]), []
    for fit in model.analysis.fits:
        cell = _codes(fit.data.frame[model.second], levels) * width
        if values:
            cell += _codes(fit.data.frame[model.first], values)
        tables.append(counts_by(fit, cell, len(levels) * width))
    means = [Counts.mean(list(parts)) for parts in zip(*tables, strict=True)]
    return [means[start : start + width] for start in range(0, len(means), width)]


def _codes(column: pd.Series, levels: list[Any]) -> Ints:
    codes = pd.Index(levels, dtype=object).get_indexer(as_typed(column).astype(object))
    if (codes < 0).any():
        raise InputError(
            f"{show(column.name)} takes other values in some imputations than {listing(levels)}. "
            "Impute it as a factor."
        )
    return codes
