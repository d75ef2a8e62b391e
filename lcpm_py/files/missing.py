"""The values that are declared missing, and labelled values that look like no answer."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.numerals import MARK_NAMES, parse_number
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.messages import listing, show, spell

_NO_ANSWER = re.compile(
    r"\b(missing|unknown|refus(ed|al)|declined|(don.?t|do not) know|no (answer|response|data)"
    r"|not (known|applicable|available|answered|asked|ascertained|recorded|stated|in universe)"
    r"|(prefer|rather) not|inapplicable|niu|n/a|weiss nicht|keine angabe|ne sai[st] pas"
    r"|no (sabe|contesta)|não sabe|non so|weet niet|vet (ikke|ej))\b|^(na|dk|nsp|ns/nc)$"
)
# In the middle of a scale these are answers.
_UNDECIDED = re.compile(r"\b(not sure|unsure|undecided|no opinion|can.?(no)?t (say|choose))\b")
_SENTINEL = re.compile(r"9+[5-9]|([678])\1+")
# A survey has at most about this many: refused, don't know, not applicable and not asked.
_MOST_NON_ANSWERS = 4


class Missing:
    """The missing values of a column.

    The standard `blanks` match exactly. The user's `codes` match in any letter case, or as numbers.
    """

    def __init__(self, blanks: Iterable[str], codes: Iterable[object], decimal: str | None) -> None:
        self.blanks = set(blanks)
        self.words = {fold(as_text(code)) for code in codes}
        # A code may have a decimal point in any file, and a decimal comma in a file that has them.
        self._number_of = {
            word: parse_number(word, "," if decimal == "," and "," in word else ".")
            for word in self.words
        }
        self.numbers = set(self._number_of.values()) - {None}

    def covers(self, value: object) -> bool:
        if not isinstance(value, str):
            return value in self.numbers
        return as_text(value) in self.blanks or self.declares(value)

    def declares(self, text: str) -> bool:
        """Whether the user named this text as a missing value."""
        return bool(self.words) and fold(text) in self.words

    def codes_among(self, cells: pd.Series, labels: Mapping[Any, str]) -> set[str]:
        """Those of the user's codes that occur among the cells or their value labels."""
        if not self.words:
            return set()
        if cells.dtype.kind in "iuf":
            cells = cells[cells.isin(self.numbers)]
        values = [*cells.dropna().astype(str).unique(), *labels, *labels.values(), *self.blanks]
        texts = {fold(as_text(value)) for value in values}
        if self.words <= texts:
            return set(self.words)
        numbers = {parse_number(text, mark) for text in texts for mark in MARK_NAMES} - {None}
        return {word for word in self.words if word in texts or self._number_of[word] in numbers}


def is_non_answer(label: str) -> bool:
    return bool(_NO_ANSWER.search(fold(label)))


def suspect_codes(labels: Mapping[Any, str]) -> set[Any]:
    """The codes that probably mean no answer, by their label or their number.

    Labels differ by survey and language, but surveys number such codes apart from the scale: below
    zero, after a gap, or as 8 and 9.
    """
    suspects = {code for code, label in labels.items() if is_non_answer(label)}
    codes = sorted(code for code in labels if not isinstance(code, str) and not math.isnan(code))
    answers = [code for code in codes if code not in suspects]
    suspects.update(code for code in answers[-1:] if _UNDECIDED.search(fold(labels[code])))
    scale = [code for code in codes if code >= 0]
    bipolar = codes == [-code for code in reversed(codes)]
    if scale and not bipolar:
        suspects.update(code for code in codes if code < 0)
    gaps = [k for k, (low, high) in enumerate(pairwise(scale), 1) if high - low > 1]
    if not gaps:
        return suspects | ({8, 9} if scale[-3:] == [7, 8, 9] else set())
    if gaps[0] > 1 and len(scale) - gaps[0] <= _MOST_NON_ANSWERS:
        # A round number after a gap is more likely a score or a dose.
        suspects.update(code for code in scale[gaps[0] :] if code % 10 or code >= 90)
    last = scale[max(gaps[0], len(scale) - _MOST_NON_ANSWERS) :]
    return suspects | {code for code in last if _SENTINEL.fullmatch(as_text(code))}


def report_non_answers(name: str, labels: list[str], kept_as: str = "a level") -> None:
    if labels:
        warn(
            f"Column {show(name)}: {listing(labels)} is not declared missing and was kept as "
            f"{kept_as}, though its wording or code suggests no answer. To drop it, add it to "
            f"{spell('missing_values')}."
        )
