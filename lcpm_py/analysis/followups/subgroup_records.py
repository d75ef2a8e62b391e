"""The results of a subgroup analysis, of a fit or of an effect, and their frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.analysis.counts import Counts
from lcpm_py.arrays import Floats, Mask
from lcpm_py.cautions import Caution, variable
from lcpm_py.errors import InputError
from lcpm_py.frames.values import MOST_CODES, is_factor
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.messages import either, listing, show, spell

_MOST_LEVELS = 100  # More would not fit in a table.
MERGE = "Consider merging subgroups."


class Subgroup(NamedTuple):
    """The estimates in one subgroup, or in everyone. They have the axes (value, cut)."""

    ratios: Intervals  # with one cut where the slope is common
    counts: Counts
    arms: Mapping[Any, Counts] | None = None  # by the level of a discrete exposure
    differences: Intervals | None = None


@dataclass(frozen=True, eq=False)
class Grouping:
    """The subgroups of one variable, with the tests of interaction."""

    by: str
    levels: list[Any]
    groups: list[Subgroup]
    test: HypothesisTest
    cautions: tuple[Caution, ...]
    test_of_differences: HypothesisTest | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Subgroups:
    """The subgroups of one or more variables, and the same estimates in everyone."""

    exposure: str
    values: list[Any]  # of the exposure, each compared with `reference`; [None] for one unit more
    reference: Any
    cuts: Sequence[str]
    overall: Subgroup
    groupings: Sequence[Grouping]
    listed: bool  # whether the user gave a list of variables
    attrs: Mapping[str, Any]  # those of the frame, but for its notes
    overall_cautions: tuple[Caution, ...] = ()
    common: "Subgroups | None" = None  # of an ordinal effect: the same, with one ratio for all cuts

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return sum((grouping.cautions for grouping in self.groupings), self.overall_cautions)

    @property
    def n_cuts(self) -> int:
        """The number of cuts that have a ratio each, which is 1 if the ratio is common."""
        return len(self.overall.ratios.estimate[0])

    def frame(self) -> pd.DataFrame:
        """The estimates by subgroup, indexed only by what is needed to tell the lines apart."""
        needed = {
            "by": self.listed,
            "subgroup": True,
            "value": len(self.values) > 1,
            "cut": self.n_cuts > 1,
        }
        records = [record for grouping in self.groupings for record in self._records(grouping)]
        frame = pd.DataFrame(records, dtype=object).infer_objects()
        frame = frame.drop(columns=[name for name, used in needed.items() if not used])
        frame = frame.set_index([name for name, used in needed.items() if used])
        frame.attrs = {**self.attrs, "notes": tuple(caution.stated() for caution in self.cautions)}
        return frame

    def _records(self, grouping: Grouping) -> Iterator[dict[str, Any]]:
        for level, group in zip(grouping.levels, grouping.groups, strict=True):
            for v, cut in np.ndindex(len(self.values), self.n_cuts):
                value, counted = self.values[v], {"": group.counts}
                record = {
                    "by": grouping.by,
                    "subgroup": level,
                    "value": value,
                    "cut": self.cuts[cut],
                }
                record |= group.ratios[v, cut].columns("ratio")
                if (arms := group.arms) and {value, self.reference} <= arms.keys():
                    counted |= {"_exposed": arms[value], "_reference": arms[self.reference]}
                for suffix, counts in counted.items():
                    if self.n_cuts == len(self.cuts):  # A common ratio has no one event.
                        record[f"events{suffix}"] = _whole(float(counts.events[cut]))
                    record[f"n{suffix}"] = _whole(counts.n)
                record["p_interaction"] = grouping.test.pvalue
                if group.differences is not None and grouping.test_of_differences is not None:
                    names = "difference", "difference_lower", "difference_upper"
                    record |= zip(names, group.differences[v, cut].with_limits, strict=True)
                    record["p_interaction_difference"] = grouping.test_of_differences.pvalue
                yield record


def grouping_variables(by: Any, n_rows: int) -> tuple[list[Any], bool]:
    """The variables that define the subgroups, and whether the user gave a list of names."""
    names = isinstance(by, list | tuple) and all(isinstance(one, str) for one in by)
    if not names or len(by) == n_rows:
        return [by], False
    if not by:
        raise InputError(f"{spell('by')} is empty. Name the variables that define the subgroups.")
    return list(dict.fromkeys(by)), True


def require_few_levels(column: pd.Series) -> None:
    count, numeric = column.nunique(), not is_factor(column) and column.dtype.kind in "iuf"
    if count > (MOST_CODES if numeric else _MOST_LEVELS):
        remedy = either("as pandas.cut does", "in a column of its own")
        if numeric and count <= _MOST_LEVELS:
            remedy += either(", or make the column categorical", ", or name it in --text-columns")
        raise InputError(
            f"{show(column.name)} takes {count:,} values, too many for subgroups. Group them, "
            f"{remedy}."
        )


def between_subgroups(rows: Floats, known: Mask) -> Floats:
    """The contrasts of each subgroup with the first, for each estimate, wherever it is `known`.

    The axes of `rows` are (subgroup, estimate, column), and `known` has the first two.
    """
    by_estimate = [rows[known[:, k], k] for k in range(known.shape[1])]
    return np.concatenate([compared[1:] - compared[:1] for compared in by_estimate])


def blank_cautions(
    by: str, levels: list[Any], logs: Floats, test: HypothesisTest
) -> Iterator[Caution]:
    """The cautions on a missing ratio or test. `logs` has each subgroup's log ratios."""
    empty = "not estimable, for want of events or of rows. The test leaves that ratio out."
    extreme = "0 or infinite: in some group all have the same outcome."
    for subject, affected, meaning in (
        ("empty subgroup", np.isnan(logs), empty),
        ("infinite ratio", np.isinf(logs), extreme),
    ):
        if affected.any():
            which = listing(np.array(levels, object)[affected.any(axis=1)])
            problem = "Where ", variable(by), f" is {which}, a ratio is {meaning}"
            yield Caution(subject, problem, MERGE)
    yield from no_test_cautions(by, "ratio", test)


def no_test_cautions(by: str, scale: str, test: HypothesisTest) -> Iterator[Caution]:
    """The caution that a test of interaction is blank, if it is."""
    if np.isnan(test.pvalue):
        problem = "There is no test of interaction for ", variable(by), f" on the {scale} scale. "
        yield Caution("blank test", (*problem, test.notes[0]), MERGE)


def _whole(count: float) -> float:
    return int(count) if count % 1 == 0 else count
