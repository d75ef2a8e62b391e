"""The distinct values of a column, and one spelling for each of its levels."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.numerals import parse_number
from lcpm_py.files.spelling import TRUTH, as_text, fold, matches
from lcpm_py.messages import listing, show, spell

# AA, Aa and aa, or A/a, or AaBb.
GENOTYPE = re.compile(r"(([a-z])[/|]?\2)+")


@dataclass(frozen=True)
class Distinct:
    """A column as its distinct values, so that cleaning costs one step a value, not one a row."""

    name: str
    rows: pd.Index
    codes: np.ndarray  # each row's place among the values, or -1 if it is missing
    values: list[Any]

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        codes, values = pd.factorize(column)
        return cls(str(column.name), column.index, codes, values.tolist())

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def without(self, is_missing: Callable[[Any], bool]) -> Self:
        """The same column with some values turned into missing ones."""
        kept = np.array([not is_missing(value) for value in self.values] + [False])
        renumbered = np.where(kept, np.cumsum(kept) - 1, -1)
        values = [value for value, keep in zip(self.values, kept, strict=False) if keep]
        return replace(self, codes=renumbered[self.codes], values=values)

    def expand(self, values: Sequence[Any]) -> pd.Series:
        """The full column, with `values` in place of the distinct values."""
        column = pd.Series(values, dtype=None if values else float).reindex(self.codes)
        return column.set_axis(self.rows).rename(self.name)

    def cite(self, value: object) -> str:
        """The opening of a message about the first cell that holds `value`."""
        row = self.rows[np.argmax(self.codes == self.values.index(value))]
        return f"Column {show(self.name)}, row {row}: {show(value)}"


def merged_spellings(column: Distinct, *, keep_case: bool) -> list[str]:
    """For each distinct value, the commonest spelling of its level."""
    texts = [as_text(value) for value in column.values]
    keys = texts if keep_case else [fold(text).removesuffix(".") for text in texts]
    if not keep_case and (alleles := _genotypes(texts, keys, column.counts())):
        warn(
            f"Column {show(column.name)}: {listing(sorted(alleles))} look like genotypes and were "
            f"kept apart. Name it in {spell('text_columns')} to confirm."
        )
        keys = [text if text in alleles else key for text, key in zip(texts, keys, strict=True)]
    groups: dict[str, list[int]] = defaultdict(list)
    for place, key in enumerate(keys):
        groups[key].append(place)
    counts, merges = column.counts(), []
    for places in (places for places in groups.values() if len(places) > 1):
        sizes: Counter[str] = Counter()
        for place in places:
            sizes[texts[place]] += counts[place]
        chosen = sizes.most_common(1)[0][0]
        others = [column.values[place] for place in places if column.values[place] != chosen]
        merges.append(f"{listing(others, 3)} as {show(chosen)}")
        for place in places:
            texts[place] = chosen
    if merges:
        remedy = f" To keep letter case apart, name it in {spell('text_columns')}."
        warn(f"Column {show(column.name)}: read {_summary(merges)}.{'' if keep_case else remedy}")
    return texts


def _genotypes(texts: list[str], keys: list[str], counts: Iterable[int]) -> set[str]:
    """The texts such as AA and Aa whose letter case is meant.

    It is meant if the column holds nothing else, or if a tenth or more differ from the commonest
    spelling, which is too many for slips.
    """
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, key, count in zip(texts, keys, counts, strict=True):
        if GENOTYPE.fullmatch(key):
            spellings[key][text] += count
    nothing_else = len(spellings) == len(set(keys))
    return {
        text
        for sizes in spellings.values()
        if len(sizes) > 1 and (nothing_else or max(sizes.values()) < 0.9 * sizes.total())
        for text in sizes
    }


def match_levels(column: pd.Series, levels: Iterable[Hashable]) -> tuple[pd.Series, list[Any]]:
    """Bring a column and the levels that a user typed to one spelling.

    Text in the column takes the spelling in `levels`, ignoring case and spaces, with a warning.
    For a numeric or true/false column the levels are converted instead, so "1" becomes 1.
    Whatever has no match is left as it is, for the caller to judge.

    Parameters
    ----------
    column : Series
        A column of a table.
    levels : iterable
        Its levels as typed.

    Returns
    -------
    column : Series
    levels : list
        In the order given.

    Examples
    --------
    >>> match_levels(pd.Series([2, 1, 2]), ["2", "1"])[1]
    [2, 1]
    """
    values = column.dropna().unique().tolist()
    is_text = not values or any(isinstance(value, str) for value in values)
    levels = [as_text(level) if is_text else _as_value(level, values) for level in levels]
    for level, count in Counter(levels).items():
        if count > 1:
            raise InputError(
                f"The level {show(level)} of column {show(column.name)} is given {count} times. "
                "List each level once."
            )
    if not is_text:
        return column, levels
    spelling = {value: _spelling_in(levels, value, column.name) for value in values}
    changes = [f"{show(old)} as {show(new)}" for old, new in spelling.items() if old != new]
    if not changes:
        return column, levels
    warn(f"Column {show(column.name)}: read {_summary(changes)}, to match the levels given.")
    return respell(column, spelling), levels


def respell(column: pd.Series, spelling: dict[Any, Any]) -> pd.Series:
    """Replace values, `None` meaning missing; a categorical keeps the order of its levels."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.map(spelling)
    renamed = pd.Series([spelling.get(level, level) for level in column.cat.categories])
    codes, levels = pd.factorize(renamed)
    recoded = pd.Series(codes).reindex(column.cat.codes, fill_value=-1)
    values = pd.Categorical.from_codes(recoded, levels, ordered=column.cat.ordered)
    return pd.Series(values, index=column.index, name=column.name)


def _as_value(level: Any, values: Sequence[Any]) -> Any:
    if not isinstance(level, str):
        return level
    if isinstance(values[0], bool):
        return TRUTH.get(fold(level), level)
    number = parse_number(as_text(level), ".")
    if number is None:
        return level
    return int(number) if number.is_integer() else number


def _spelling_in(levels: Sequence[str], value: Any, name: object) -> Any:
    spellings = [levels[place] for place in matches(as_text(value), levels)]
    if len(spellings) > 1:
        raise InputError(
            f"Column {show(name)}: {show(value)} could be any of the levels {listing(spellings)}. "
            "Spell it as one of them in the file."
        )
    return spellings[0] if spellings else value


def _summary(changes: Sequence[str], most: int = 8) -> str:
    more = f"; and {len(changes) - most:,} more" if len(changes) > most else ""
    return "; ".join(changes[:most]) + more
