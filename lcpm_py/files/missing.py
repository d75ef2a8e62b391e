"""The values that mean 'missing' in one column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from lcpm_py.files.numerals import MARK_NAMES, parse_number
from lcpm_py.files.spelling import as_text, fold


@dataclass(frozen=True)
class Missing:
    """The missing values of a column.

    The standard `blanks` match exactly. The user's own codes match in any letter case, or as
    numbers.
    """

    blanks: frozenset[str]
    words: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, blanks: Iterable[str], codes: Iterable[object]) -> Self:
        words = frozenset(fold(as_text(code)) for code in codes)
        numbers = (parse_number(word, ".") for word in words)
        return cls(frozenset(blanks), words, frozenset(n for n in numbers if n is not None))

    def covers(self, value: object) -> bool:
        if not isinstance(value, str):
            return value in self.numbers
        return as_text(value) in self.blanks or self.declares(value)

    def declares(self, text: str) -> bool:
        """Whether the user named this text as a missing value."""
        return bool(self.words) and fold(text) in self.words

    def found_in(self, cells: pd.Series, labels: Mapping[Any, str]) -> set[str]:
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
        return {word for word in self.words if word in texts or parse_number(word, ".") in numbers}
