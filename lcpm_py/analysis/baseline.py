"""The characteristics of the people in each arm: means, quartiles, shares and their balance."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.model_data import ModelData, are_whole, counts_rows
from lcpm_py.design.row_record import RowCounts, RowStatus
from lcpm_py.design.selection import Inputs, RowOptions, select_rows
from lcpm_py.effects.arms import Arms, Enrolment, ObservedArms, clusters_by_arm
from lcpm_py.errors import InputError
from lcpm_py.formula.splines import Frequencies
from lcpm_py.frames import values
from lcpm_py.frames.levels import without_blanks
from lcpm_py.frames.table import InputTable, SourceTable
from lcpm_py.messages import show

MOST_ARMS, _MOST_LEVELS = 12, 60  # More do not fit across a page, or down it.
_FEW = 10  # So few different values are never taken for an identifier.
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|seqn|rownames)($|[\W_]))|ID$|[a-z]Id$")
_QUARTILES = "q1", "median", "q3"
_STATISTICS = "n", "missing", "count", "percent", "mean", "sd", *_QUARTILES, "before", "after"
_ROUNDING = 1e-12  # Sums that are equal on paper differ by less than this share.


class NoCharacteristicError(InputError):
    """A column identifies people, and does not describe them."""


class Totals(NamedTuple):
    """Sums by level (row) and arm (column) under three weightings. The last column is all arms."""

    people: Floats  # A sampling weight is taken as one person.
    weighted: Floats
    balanced: Floats  # under the propensity weights as well; NaN if there are none


@dataclass(frozen=True, eq=False)
class People:
    """The rows that a baseline table describes, in one data set."""

    source: SourceTable  # whose rows used are these people
    read: Callable[[str, str], pd.Series]  # reads a column, given its name and an option's
    arms: Arms | None
    weights: Floats
    sampled: bool  # whether the weights are those of a sample, so that each row is one person
    cluster: Ints | None = None
    balancing: Floats | None = None
    left_out: "People | None" = None  # those who are not described, since they were not analysed

    @classmethod
    def of_table(
        cls, table: InputTable, by: str | None, options: RowOptions
    ) -> tuple[Self, RowCounts]:
        """The rows that have a value of `by` and some weight, and a count of the others."""
        selection = select_rows(table, Inputs(), Inputs([] if by is None else [by]), options)
        source, rows, arms = replace(selection.source_table, table=table), selection.rows, None
        if by is not None:
            codes, levels = _levels(_cleaned(source.column(by, "by")))
            if not (known := codes >= 0).any():
                fault = "is blank in every row. Name the column of the arms."
                raise InputError.about("by", by, fault)
            source, rows = source.take(known), rows.take(known, RowStatus.NO_COVARIATE)
            arms = Arms(by, levels, codes[known])
        sampled = options.design is not None or not are_whole(selection.weights)
        return cls(source, source.column, arms, rows.weight[rows.used], sampled), rows.counts

    @classmethod
    def analysed(cls, data: ModelData, arms: Arms | None) -> Self:
        """The rows that a fit used."""
        source, rows, left_out = data.source_table, data.rows, None
        if source.table is not None and rows.counts.missing:
            enrolled = None if arms is None else Enrolment.of(data, arms, source.table)
            left_out = cls._of_rows(data, rows.left_out, enrolled)
        read, weights = data.further_column, rows.weight[rows.used]
        return cls(source, read, arms, weights, counts_rows(data), data.clusters, left_out=left_out)

    @classmethod
    def compared(cls, observed: ObservedArms, balancing: Floats | None) -> Self:
        """The rows that an effect counts, with any weights that balance its arms."""
        people = cls.analysed(observed.data, observed.arms)
        if observed.subset is not None:
            weights = people.weights * (observed.group < len(observed.arms))
            people = replace(people, weights=weights, left_out=None)
        return replace(people, read=observed.column, balancing=balancing)

    @classmethod
    def randomised(cls, observed: ObservedArms) -> Self:
        """Everyone eligible in a trial's arms, analysed or not. It needs the trial's table."""
        return cls._of_rows(observed.data, observed.data.rows.eligible, observed.enrolled)

    @classmethod
    def _of_rows(cls, data: ModelData, rows: Mask, enrolled: Enrolment | None) -> Self:
        """Some rows of the user's table, without those that are in no arm."""
        arms = None
        if enrolled is not None:
            rows = rows & (enrolled.arm >= 0)
            arms = replace(enrolled.arms, of_row=enrolled.arm[rows])
        source, record = replace(data.source_table, used=rows), data.rows
        cluster = None if record.cluster is None else record.cluster[rows]
        return cls(source, source.column, arms, record.weight[rows], counts_rows(data), cluster)

    def n_imputed(self, name: str) -> Floats:
        """How many values of a variable are known to be imputed, in each arm and in all."""
        imputed, used = self.source.imputed(name), self.source.used
        if not imputed.any():
            return np.zeros_like(self.sizes)
        return self.totals(imputed if used is None else imputed[used]).people[0]

    def n_missing_left_out(self, name: str) -> Floats:
        """How many of those left out lack a variable, in each arm and in all."""
        if (others := self.left_out) is None:
            return np.zeros_like(self.sizes)
        missing = without_blanks(others.read(name, "variables")).isna()
        return others.totals(missing.to_numpy()).people[0]

    @property
    def n_clusters(self) -> Ints | None:
        """The number of clusters in each arm, and then in all."""
        if self.cluster is None:
            return None
        arm = np.where(self.weights > 0, self.arm, -1)
        return clusters_by_arm(self.cluster, arm, len(self.sizes) - 1)

    def column(self, name: str) -> pd.Series:
        """A variable as numbers or as a factor, with its missing values."""
        return _cleaned(self.read(name, "variables"))

    @cached_property
    def arm(self) -> Ints:
        return np.zeros(len(self.weights), np.intp) if self.arms is None else self.arms.of_row

    @cached_property
    def everyone(self) -> Totals:
        return self.totals()

    @property
    def sizes(self) -> Floats:
        """The number of people in each arm, and then in all."""
        return self.everyone.people[0]

    def totals(
        self, column: Floats | None = None, level: Ints | int = 0, n_levels: int = 1
    ) -> Totals:
        """The sums of a column, by default of ones, in each arm and at each level."""
        n_arms = len(self.arms or [None])
        cell, size = self.arm if n_levels == 1 else level * n_arms + self.arm, n_levels * n_arms

        def sums(weights: Floats) -> Floats:
            values = weights if column is None else weights * column
            # A plain sum is several times as fast as a count of one cell.
            cells = np.bincount(cell, values, size) if size > 1 else values.sum(keepdims=True)
            by_arm = cells.reshape(-1, n_arms).astype(float)
            return np.column_stack((by_arm, by_arm.sum(axis=1)))

        weighted = sums(self.weights)
        people = sums(np.sign(self.weights)) if self.sampled else weighted
        if self.balancing is None:
            return Totals(people, weighted, np.full_like(weighted, np.nan))
        return Totals(people, weighted, sums(self.weights * self.balancing))


class Characteristic(NamedTuple):
    """The summary of one variable in each arm."""

    name: str
    kind: Literal["mean", "median", "levels"]
    levels: list[Any]  # [None] for a number
    # Each of the `_STATISTICS` by level (row) and arm (column). The last column is all the arms.
    statistics: dict[str, Floats]

    def by_arm(self, level: int) -> list[dict[str, float]]:
        """The statistics of one level in each arm, and then in all."""
        arms = zip(*(statistic[level] for statistic in self.statistics.values()), strict=True)
        return [dict(zip(self.statistics, arm, strict=True)) for arm in arms]


def characteristic(
    imputed: Sequence[People], name: str, medians: Collection[str], factors: Collection[str]
) -> Characteristic:
    """A variable in each arm, as the mean of its statistics over any imputations.

    Numbers are counted by level if they are among the `factors`, or are two whole numbers.
    """
    columns = [people.column(name) for people in imputed]
    whole = columns[0] if len(columns) == 1 else _cleaned(pd.concat(columns, ignore_index=True))
    if name in medians and values.is_factor(whole):
        raise InputError.about("medians", name, "has levels, not numbers. Leave it out of them.")
    counted = values.is_factor(whole) or name in factors or _is_binary(whole)
    if name in medians or not counted:
        _require_no_serial_number(columns[0], imputed[0])
        parts = [
            _of_number(people, column.to_numpy(float), name in medians)
            for people, column in zip(imputed, columns, strict=True)
        ]
        return Characteristic(name, "median" if name in medians else "mean", [None], _mean(parts))
    codes, levels = _levels(whole)
    if len(levels) > min(_MOST_LEVELS, max(_FEW, imputed[0].sizes[-1] / 3)):
        raise NoCharacteristicError(
            f"{show(name)} has {len(levels):,} different values, as an identifier or free text "
            "has, and each would get a row. Leave it out of the variables, or merge its values."
        )
    by_imputation = zip(imputed, np.split(codes, np.cumsum([*map(len, columns)])[:-1]), strict=True)
    parts = [_of_levels(people, part, max(len(levels), 1)) for people, part in by_imputation]
    return Characteristic(name, "levels", levels or [None], _mean(parts))


def _mean(by_imputation: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Each statistic's mean over the imputations, by level and arm; NaN where it does not apply."""
    statistics = {name: np.full_like(by_imputation[0]["before"], np.nan) for name in _STATISTICS}
    for name in by_imputation[0]:
        statistics[name][:] = np.mean([part[name] for part in by_imputation], axis=0)
    return statistics


@np.errstate(divide="ignore", invalid="ignore")
def _of_number(people: People, column: Floats, with_quartiles: bool) -> dict[str, Floats]:
    present = ~np.isnan(column)
    # Moments about a value of the column lose no digits to a large mean.
    origin = column[present.argmax()]
    centred, sizes = column - origin, people.everyone
    if not present.all():
        centred[~present], sizes = 0.0, people.totals(present)
    n, sums = sizes.people, people.totals(centred)
    means = sums.weighted / sizes.weighted
    variance = people.totals(centred**2).weighted / sizes.weighted - means**2
    variance[variance < _ROUNDING * means**2] = 0
    statistics = {"n": n, "missing": people.sizes - n}
    statistics |= {"mean": origin + means, "sd": np.sqrt(variance * n / (n - 1))}
    if with_quartiles:
        groups = [*(present & (people.arm == arm) for arm in range(n.size - 1)), present]
        by_arm = [_quartiles(column[rows], people.weights[rows], people.sampled) for rows in groups]
        statistics |= zip(_QUARTILES, np.transpose(by_arm), strict=True)
    return statistics | _differences(means, sums.balanced / sizes.balanced, variance)


@np.errstate(divide="ignore", invalid="ignore")
def _of_levels(people: People, codes: Ints, n_levels: int) -> dict[str, Floats]:
    totals = people.totals(None, codes + 1, n_levels + 1)
    counts, weighted, balanced = (part[1:] for part in totals)  # The first row is the missing.
    n, shares = counts.sum(axis=0), weighted / weighted.sum(axis=0)
    statistics = {"n": n, "missing": people.sizes - n, "count": counts, "percent": 100 * shares}
    return statistics | _differences(shares, balanced / balanced.sum(axis=0), shares * (1 - shares))


def _differences(means: Floats, balanced_means: Floats, variance: Floats) -> dict[str, Floats]:
    """Each arm's standardised difference from the first, before and after weighting."""
    # As in an effect's balance, both are in units of the standard deviation before weighting.
    pooled_sd, differences = np.sqrt((variance + variance[:, :1]) / 2), {}
    pooled_sd[:, [0, -1]] = np.nan
    for when, by_arm in (("before", means), ("after", balanced_means)):
        gaps = by_arm - by_arm[:, :1]
        differences[when] = np.where(np.abs(gaps) < _ROUNDING * np.abs(by_arm), 0, gaps) / pooled_sd
    return differences


def _quartiles(column: Floats, weights: Floats, sampled: bool) -> Floats:
    """The quartiles of the people whom frequencies stand for, or of a weighted sample."""
    shares = np.array([0.25, 0.5, 0.75])
    if not weights.any():
        return np.full(3, np.nan)
    if sampled:
        # The weights' running sum may fall just short of a quarter that it reaches on paper.
        return np.quantile(column, shares - 100 * _ROUNDING, weights=weights, method="inverted_cdf")
    return Frequencies.of(column, weights.round()).quantiles(shares)


def _cleaned(column: pd.Series) -> pd.Series:
    """The column as finite numbers or as a factor. Blank text is missing."""
    if column.isna().all():
        return pd.Series(np.nan, column.index, name=column.name)
    if pd.api.types.infer_dtype(column) == "boolean" and column.hasnans:
        return column.astype("category")  # As numbers they would be shown as 0 and 1.
    column = values.converted_where_present(column, values.plain)
    if not values.is_factor(column):
        values.require_finite(column.dropna() if column.hasnans else column)
        return values.as_typed(column)
    return without_blanks(column)


def _levels(column: pd.Series) -> tuple[Ints, list[Any]]:
    """The code of each row, which is -1 if it is missing, and the values that are coded."""
    codes, levels = pd.factorize(column, sort=True)
    return codes, levels.tolist()


def _is_binary(column: pd.Series) -> bool:
    if column.iloc[:100].nunique() > 2:  # This settles most columns at no cost.
        return False
    numbers, ends = column.to_numpy(float), np.array([column.min(), column.max()], float)
    others = (numbers != ends[0]) & (numbers != ends[1]) & ~np.isnan(numbers)
    return not (others.any() or (ends % 1 > 0).any())


def _require_no_serial_number(column: pd.Series, people: People) -> None:
    """Refuse whole numbers that are distinct and nearly consecutive, or are named like an id."""
    named, head = bool(_IDENTIFIER.search(str(column.name))), column.iloc[:100].dropna()
    if not (named or head.is_unique) or (head % 1).any() or people.sizes[-1] > len(column):
        return
    known = column.dropna()
    dense = len(known) > 2 * _FEW and known.max() - known.min() < 2 * len(known) and known.is_unique
    if (dense or (named and known.nunique() > _FEW)) and are_whole(known.to_numpy(float)):
        raise NoCharacteristicError(
            f"{show(column.name)} seems to be an identifier, whose mean says nothing. Leave it out "
            "of the variables."
        )
