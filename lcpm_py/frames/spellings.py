"""Text levels that are probably none: blank cells, and slips in typing another level."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np
import pandas as pd

from lcpm_py.arrays import Ints
from lcpm_py.cautions import variable
from lcpm_py.files.levels import GENOTYPE
from lcpm_py.files.spelling import fold, tidy
from lcpm_py.frames.levels import is_stray
from lcpm_py.frames.notes import note
from lcpm_py.messages import counted, show

_MOST_LEVELS = 50  # With more, the levels are sites or codes, many of them rare and alike.
_ALIKE = 0.66  # the share of letters that match, as two of three do in 'yse' and 'yes'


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
        note(
            f"blank level of {name}",
            (
                variable(name),
                f" is blank in {counted(n_blank, 'row')}, and blank is taken as a "
                "level of its own.",
            ),
            "If those values are unknown, set them to missing; otherwise give the level a name.",
        )
    filled = {level: size for level, size in sizes.items() if size and tidy(level)}
    if len(filled) <= _MOST_LEVELS and (slips := list(_slips(filled))):
        pairs = "; ".join(
            f"{show(slip)} ({counted(sizes[slip], 'row')}) beside {show(meant)}"
            for slip, meant in slips[:3]
        )
        note(
            f"spellings of {name}",
            (variable(name), f" has levels that look alike and are kept apart: {pairs}."),
            "If one is mistyped, correct it; otherwise rename it.",
        )


def _slips(sizes: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Each level that looks like a slip, with the commoner level that was probably meant."""
    commonest_first = sorted(sizes, key=lambda level: -sizes[level])
    for place, level in enumerate(commonest_first):
        for other in commonest_first[:place]:
            # Letter case alone tells genotypes apart, such as AA and Aa.
            key = tidy if GENOTYPE.fullmatch(fold(level)) else fold
            rare = key is fold and is_stray(sizes[level], sizes[other])
            if key(level) == key(other) or (rare and _one_slip_apart(fold(level), fold(other))):
                yield level, other
                break


def _one_slip_apart(a: str, b: str) -> bool:
    """Whether two words differ little, and not in a number, as 'grade 3' and 'grade 4' do."""
    numbers_a, numbers_b = (re.findall(r"\d+|\b[ivx]+\b|\b\w\b", text) for text in (a, b))
    close = abs(len(a) - len(b)) <= 1 and bool(get_close_matches(a, [b], cutoff=_ALIKE))
    return close and numbers_a == numbers_b
