"""Columns of written numbers: their decimal mark and their values."""

from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.distinct import Distinct
from lcpm_py.files.missing import Missing
from lcpm_py.files.numerals import MARK_NAMES, parse_number, proofs_of_marks
from lcpm_py.files.spelling import as_text
from lcpm_py.messages import show, spell

_EXACT_INTEGERS = 2**53


def plain_numbers(column: pd.Series, missing: Missing) -> pd.Series:
    """The column as int64 if all its values are whole and present, and otherwise as float64."""
    if missing.numbers:
        column = column.mask(column.isin(missing.numbers))
    if column.dtype.kind in "iu":
        return column if column.dtype == np.uint64 else column.astype(np.int64)
    values = column.to_numpy(dtype=float)
    # Looking at the top first spares a full pass over measured quantities.
    whole = _all_whole(values[:100]) and _all_whole(values)
    return column.astype(np.int64 if whole else float)


def _all_whole(values: np.ndarray) -> bool:
    return bool(((values == np.trunc(values)) & (np.abs(values) < _EXACT_INTEGERS)).all())


def has_long_integers(column: Distinct) -> bool:
    """Whether the column holds identifiers that a float would round into one another."""
    texts = ["" if isinstance(value, float) else as_text(value) for value in column.values]
    return all(map(str.isdecimal, texts)) and any(float(text) >= _EXACT_INTEGERS for text in texts)


def parse_numbers(column: Distinct, asked: str | None, usual: str | None) -> pd.Series:
    """The values of a column of numbers. `usual` is the decimal mark of the rest of the file."""
    written = {as_text(value): value for value in column.values if isinstance(value, str)}
    mark = asked or _decimal_mark(column, written, usual)
    numbers = {cell: parse_number(as_text(cell), mark) for cell in column.values}
    values = [numbers[cell] if isinstance(cell, str) else cell for cell in column.values]
    if None in values:
        raise InputError(
            f"{column.cite(column.values[values.index(None)])} is not a number with a "
            f"{MARK_NAMES[mark]}. Correct the cell, or check {spell('decimal')}."
        )
    example = next((cell for text, cell in written.items() if _is_guess(text, mark)), None)
    if example is not None and asked is None:
        warn(
            f"{column.cite(example)} was read as {as_text(numbers[example])}, and the others "
            f"likewise. If that is wrong, set {spell('decimal')}, or name the column in "
            f"{spell('text_columns')}."
        )
    return column.expand([float(value) for value in values if value is not None])


def _is_guess(text: str, mark: str) -> bool:
    """Whether the text has a decimal comma or a thousands mark, so that its reading is a guess."""
    return "," in text or " " in text or "'" in text or (mark == "," and "." in text)


def _decimal_mark(column: Distinct, written: dict[str, Any], usual: str | None) -> str:
    proofs = proofs_of_marks(written)
    if len(proofs) > 1:
        raise InputError(
            f"{column.cite(written[proofs[',']])} has a decimal comma, but {show(proofs['.'])} "
            "in the same column has a decimal point. Use one mark throughout the column."
        )
    if proofs:
        return next(iter(proofs))
    for text, cell in written.items():
        if ("," in text or "." in text) and (usual is None or usual not in text):
            raise InputError(
                f"{column.cite(cell)} is {as_text(parse_number(text, '.'))} with a decimal point "
                f"but {as_text(parse_number(text, ','))} with a decimal comma. "
                f"Say which with {spell('decimal', '.')} or {spell('decimal', ',')}."
            )
    return usual or "."
