"""The levels of a column, and cautions about those that are empty, blank or probably mistyped.

Numbers that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are one level.
"""

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import variable
from lcpm_py.files.levels import GENOTYPE
from lcpm_py.files.spelling import fold, tidy
from lcpm_py.frames.notes import note
from lcpm_py.messages import counted, listing, show

# Numbers within these relative distances are one level: a few hundred rounding errors in double
# precision, and two or three in single.
_ROUNDING = 1e-13
_SINGLE_ROUNDING = 3e-7
# With more values than this a variable is a measurement, whose values may rightly be that close.
_MOST_SINGLE_LEVELS = 100
# A typing error makes a level of at most so many rows, and so many times rarer than a true one.
_MOST_STRAYS, _RARER = 3, 15
_MOST_LEVELS = 50  # With more, the levels are sites or codes, many of them rare and alike.
_LEAST_SIMILARITY = 0.66  # the share of letters that match, as two of three do in 'yse' and 'yes'


def without_rounding(levels: pd.Index, name: object) -> tuple[pd.Index, Ints]:
    """The levels with near-equal numbers merged, and the new position of each given one.

    Of merged numbers, the one with the shortest spelling is kept.
    """
    if levels.dtype.kind != "f" or len(levels) < 2 or not levels.is_monotonic_increasing:
        return levels, np.arange(len(levels))
    single = levels.dtype == np.float32 and len(levels) <= _MOST_SINGLE_LEVELS
    given = levels.to_numpy()
    values = _zeroed(given)
    same = _nearly_equal(values[:-1], values[1:], _SINGLE_ROUNDING if single else _ROUNDING)
    group = np.append(0, np.cumsum(~same))
    kept = values[np.append(True, ~same)]
    for merged in np.unique(group[1:][same]):
        kept[merged] = min(values[group == merged], key=lambda value: len(str(value)))
    if same.any():
        k = int(same.argmax())
        note(
            f"rounding in {name}",
            f"Values of {show(name)} that differ only by rounding, such as {given[k]} and "
            f"{given[k + 1]}, are taken as one level.",
        )
    return pd.Index(kept), group


def is_stray(size: float, usual: float) -> bool:
    """Whether a level is so small, beside one of the usual size, as to suggest a typo."""
    return size <= _MOST_STRAYS and _RARER * size <= usual


def note_empty_levels(name: object, empty: Collection[Hashable]) -> None:
    """Note that these declared levels of a column are dropped, if there are any."""
    if len(empty):
        problem = f"The levels {listing(empty)} of ", variable(str(name)), " have no rows"
        note(f"empty levels of {name}", (problem, ", and are dropped."))


def positions(column: pd.Series, levels: Sequence[Hashable]) -> Ints:
    """The place of each value among `levels`, or -1."""
    codes, present = pd.factorize(column)
    places = {level: k for k, level in enumerate(levels)}
    numbers = {k: v for v, k in places.items() if isinstance(v, float | int | np.number)}
    known = np.array(list(numbers.values()), dtype=float)

    def place(value: Hashable) -> int:
        if value in places or not (isinstance(value, float | np.floating) and numbers):
            return places.get(value, -1)
        zeroed = _zeroed(np.append(known, value))
        close = _nearly_equal(zeroed[:-1], zeroed[-1], _ROUNDING)
        return list(numbers)[close.argmax()] if close.any() else -1

    return np.array([*map(place, present.tolist()), -1], dtype=np.intp)[codes]


def _zeroed(values: Floats) -> Floats:
    """The values, with zero for any as small as the rounding error of 0.1 + 0.2 - 0.3."""
    sizes = np.abs(values)
    real = sizes[sizes > _ROUNDING * sizes.max()]
    return np.where(sizes <= _ROUNDING * real.min(initial=sizes.max()), 0, values)


def _nearly_equal(a: Floats, b: Floats, tolerance: float) -> Mask:
    """Which pairs are equal up to rounding. Different whole numbers never are: they may be ids."""
    whole = (a % 1 == 0) & (b % 1 == 0)
    return (a == b) | (~whole & (np.abs(a - b) <= tolerance * np.maximum(np.abs(a), np.abs(b))))


def without_blanks(column: pd.Series) -> pd.Series:
    """The column with its blank text as missing values."""
    if column.dtype.kind != "O":
        return column
    blank = [level for level in column.unique() if isinstance(level, str) and not tidy(level)]
    return column.mask(column.isin(blank)) if blank else column


def note_doubtful_levels(name: str, levels: pd.Index, codes: Ints) -> None:
    """Note the levels of a column that are blank, or look like another level mistyped."""
    if levels.dtype.kind != "O" or not all(isinstance(level, str) for level in levels):
        return
    sizes = dict(zip(levels, np.bincount(codes, minlength=len(levels)).tolist(), strict=True))
    if n_blank := sum(size for level, size in sizes.items() if not tidy(level)):
        rows = counted(n_blank, "row")
        note(
            f"blank level of {name}",
            (variable(name), f" is blank in {rows}, and blank is taken as a level of its own."),
            "If those values are unknown, set them to missing; otherwise give the level a name.",
        )
    filled = {level: size for level, size in sizes.items() if size and tidy(level)}
    if len(filled) <= _MOST_LEVELS and (typos := list(_typos(filled))):
        pairs = "; ".join(
            f"{show(typo)} ({counted(sizes[typo], 'row')}) beside {show(meant)}"
            for typo, meant in typos[:3]
        )
        note(
            f"spellings of {name}",
            (variable(name), f" has levels that look alike and are kept apart: {pairs}."),
            "If one is mistyped, correct it; otherwise rename it.",
        )


def _typos(sizes: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Each level that looks mistyped, with the commoner level that was probably meant."""
    commonest_first = sorted(sizes, key=lambda level: -sizes[level])
    for place, level in enumerate(commonest_first):
        for other in commonest_first[:place]:
            # Letter case alone tells genotypes apart, such as AA and Aa.
            key = tidy if GENOTYPE.fullmatch(fold(level)) else fold
            rare = key is fold and is_stray(sizes[level], sizes[other])
            if key(level) == key(other) or (rare and _one_typo_apart(fold(level), fold(other))):
                yield level, other
                break


def _one_typo_apart(a: str, b: str) -> bool:
    """Whether two words differ little, and not in a number, as 'grade 3' and 'grade 4' do."""
    numbers_a, numbers_b = (re.findall(r"\d+|\b[ivx]+\b|\b\w\b", text) for text in (a, b))
    close = abs(len(a) - len(b)) <= 1 and bool(get_close_matches(a, [b], cutoff=_LEAST_SIMILARITY))
    return close and numbers_a == numbers_b
