"""The characteristics of the people in each arm: means, quartiles, shares and their balance."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.row_record import RowCounts
from lcpm_py.design.selection import Inputs, RowOptions, select_rows
from lcpm_py.design.weights import are_whole
from lcpm_py.errors import InputError
from lcpm_py.formula.knots import Frequencies
from lcpm_py.frames import values
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.risks.arms import Arms
from lcpm_py.inference.risks.observed import ObservedArms
from lcpm_py.messages import show

MOST_ARMS, _MOST_LEVELS = 12, 60  # More do not fit across a page, or down it.
_FEW = 10  # So few different values are never taken for an identifier.
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|seqn|rownames)($|[\W_]))|ID$|[a-z]Id$")
STATISTICS = ["n", "missing", "count", "percent", "mean", "sd", "q1", "median", "q3"]
STATISTICS += ["before", "after"]


class NoCharacteristicError(InputError):
    """A column identifies people, and does not describe them."""


@dataclass(frozen=True, eq=False)
class People:
    """The rows that a baseline table describes, in one data set."""

    read: Callable[[str, str], pd.Series]  # from the names of a column and of an option
    arms: Arms | None
    weights: Floats
    sampled: bool  # whether the weights are those of a sample, so that each row is one person
    balancing: Floats | None = None

    @classmethod
    def of_table(
        cls, table: InputTable, by: str | None, options: RowOptions
    ) -> tuple[Self, RowCounts]:
        """The rows that have a value of `by` and some weight, and a count of the others."""
        rows = select_rows(table, Inputs(), Inputs([] if by is None else [by]), options)
        source, counts, weights = (
            replace(rows.source_table, table=table),
            rows.rows.counts,
            rows.weights,
        )
        sampled, arms = options.design is not None or not are_whole(weights), None
        if by is not None:
            codes, found = _levels(_cleaned(source.column(by, "by")))
            if not (known := codes >= 0).any():
                raise InputError.about(
                    "by", by, "is blank in every row. Name the column of the arms."
                )
            counts = counts._replace(missing=counts.missing + int((~known).sum()))
            source, weights, arms = (
                source.take(known),
                weights[known],
                Arms(by, found, codes[known]),
            )
        return cls(source.column, arms, weights, sampled), counts

    @classmethod
    def analysed(cls, data: ModelData, arms: Arms | None) -> Self:
        """The rows that a fit used."""
        observed = slice(len(data.sample) - data.n_added)
        weights = np.bincount(
            data.frame_rows[observed], data.sample.weight[observed], len(data.frame)
        )
        return cls(data.further_column, arms, weights, counts_rows(data))

    @classmethod
    def compared(cls, observed: ObservedArms, balanced: bool) -> Self:
        """The rows that an effect counts, with their balancing weights if they are `balanced`."""
        people = cls.analysed(observed.data, observed.arms)
        weights, balancing = people.weights, observed.balancing if balanced else None
        if observed.subset is not None:
            weights = weights * (observed.group < len(observed.arms))
        return replace(people, read=observed.column, weights=weights, balancing=balancing)

    @classmethod
    def randomised(cls, observed: ObservedArms) -> Self:
        """Everyone in a trial's arms, analysed or not. It needs the trial's whole table."""
        enrolled, data = observed.enrolled, observed.data
        source = replace(
            data.source_table, used=(rows := enrolled.rows.eligible & (enrolled.arm >= 0))
        )
        arms = replace(observed.arms, of_row=enrolled.arm[rows])
        return cls(source.column, arms, enrolled.rows.weight[rows], counts_rows(data))

    def column(self, name: str) -> pd.Series:
        """A variable as numbers or as a factor, with its missing values."""
        return _cleaned(self.read(name, "variables"))

    @cached_property
    def arm(self) -> Ints:
        return np.zeros(len(self.weights), np.intp) if self.arms is None else self.arms.of_row

    @cached_property
    def everyone(self) -> Floats:
        """The `totals` of all the rows."""
        return self.totals()[0]

    @property
    def sizes(self) -> Floats:
        """The number of people in each arm, and then in all."""
        return self.everyone[0]

    def totals(self, column: Floats | None = None, level: Ints | None = None) -> Floats:
        """The sums of a column, by default of ones, with the axes (level, weighting, arm).

        The weightings are by people, by their weights and by their balancing weights. The last arm
        is all of them.
        """
        n_arms = len(self.arms or [None])
        cell = self.arm if level is None else level * n_arms + self.arm
        size = n_arms * (1 if level is None else level.max() + 1)

        def sums(weights: Floats) -> Floats:
            found = np.bincount(cell, weights if column is None else weights * column, size)
            return found.reshape(-1, n_arms).astype(float)

        weighted = sums(self.weights)
        people = sums(np.sign(self.weights)) if self.sampled else weighted
        balanced = (
            np.nan * weighted if self.balancing is None else sums(self.weights * self.balancing)
        )
        by_arm = np.stack((people, weighted, balanced), axis=1)
        return np.concatenate((by_arm, by_arm.sum(axis=2, keepdims=True)), axis=2)


class Characteristic(NamedTuple):
    """One variable's `STATISTICS`, with the axes (level, arm, statistic). The last arm is all."""

    name: str
    kind: Literal["mean", "median", "levels"]
    levels: list[Any]  # [None] for a number
    numbers: Floats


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
        kind: Any = "median" if name in medians else "mean"
        numbers = [
            [_of_number(people, column.to_numpy(float), name in medians)]
            for people, column in zip(imputed, columns, strict=True)
        ]
        return Characteristic(name, kind, [None], np.mean(numbers, axis=0))
    codes, levels = _levels(whole)
    if len(levels) > min(_MOST_LEVELS, max(_FEW, imputed[0].sizes[-1] / 3)):
        raise NoCharacteristicError(
            f"{show(name)} has {len(levels):,} different values, as an identifier or free text "
            "has, and each would get a row. Leave it out of the variables, or merge its values."
        )
    parts = np.split(codes, np.cumsum([*map(len, columns)])[:-1])
    numbers = [
        _of_levels(people, part, max(len(levels), 1))
        for people, part in zip(imputed, parts, strict=True)
    ]
    return Characteristic(name, "levels", levels or [None], np.mean(numbers, axis=0))


@np.errstate(divide="ignore", invalid="ignore")
def _of_number(people: People, column: Floats, with_quartiles: bool) -> Floats:
    present = ~np.isnan(column)
    # Moments about a value of the column lose no digits to a large mean.
    origin = column[present.argmax()]
    centred, sizes = column - origin, people.everyone
    if not present.all():
        centred[~present], sizes = 0.0, people.totals(present.astype(float))[0]
    n, means = sizes[0], people.totals(centred)[0] / sizes
    variance = np.maximum(people.totals(centred**2)[0, 1] / sizes[1] - means[1] ** 2, 0)
    found = {"mean": origin + means[1], "sd": np.sqrt(variance * n / (n - 1))}
    if with_quartiles:
        groups = [*(present & (people.arm == arm) for arm in range(len(n) - 1)), present]
        ends = [_quartiles(column[rows], people.weights[rows], people.sampled) for rows in groups]
        found |= dict(zip(("q1", "median", "q3"), np.transpose(ends), strict=True))
    return _statistics(people, n, means, variance, found)


@np.errstate(divide="ignore", invalid="ignore")
def _of_levels(people: People, codes: Ints, n_levels: int) -> list[Floats]:
    sums = np.zeros((1 + n_levels, *people.everyone.shape))
    found = people.totals(level=codes + 1)  # The missing come first.
    sums[: len(found)] = found
    sizes, levels = sums[1:].sum(axis=0), []
    for own in sums[1:]:
        shares = own / sizes
        shown = {"count": own[0], "percent": 100 * shares[1]}
        levels.append(_statistics(people, sizes[0], shares, shares[1] * (1 - shares[1]), shown))
    return levels


def _statistics(
    people: People, n: Floats, means: Floats, variance: Floats, found: dict[str, Floats]
) -> Floats:
    """The `STATISTICS` in each arm and in all. `means` has a row for each weighting."""
    # As in an effect's balance, both differences are in units of the spread before weighting.
    spread = np.sqrt((variance + variance[0]) / 2)
    spread[[0, -1]] = np.nan
    before, after = (means[1:] - means[1:, :1]) / spread
    found = found | {"n": n, "missing": people.sizes - n, "before": before, "after": after}
    return np.column_stack([found.get(name, np.full(len(n), np.nan)) for name in STATISTICS])


def _quartiles(column: Floats, weights: Floats, sampled: bool) -> Floats:
    """Those of the people whom frequencies stand for, or of a sample's weighted distribution."""
    shares = np.array([0.25, 0.5, 0.75])
    if not weights.any():
        return np.full(3, np.nan)
    if sampled:
        return np.quantile(column, shares, weights=weights, method="inverted_cdf")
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
    blank = [
        level for level in column.cat.categories if isinstance(level, str) and not level.strip()
    ]
    return column.cat.remove_categories(blank) if blank else column


def _levels(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's position among the values that occur, or -1 if it has none; and those values."""
    codes, levels = pd.factorize(column, sort=True)
    return codes, levels.tolist()


def _is_binary(column: pd.Series) -> bool:
    if column.iloc[:100].nunique() > 2:  # This settles most columns at no cost.
        return False
    numbers, ends = column.to_numpy(float), np.array([column.min(), column.max()], float)
    others = (numbers != ends[0]) & (numbers != ends[1]) & ~np.isnan(numbers)
    return not (others.any() or (ends % 1 > 0).any())


def _require_no_serial_number(column: pd.Series, people: People) -> None:
    """Refuse whole numbers that all differ and run on, or that are named as an identifier is."""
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
