"""A frame as CSV that is safe to open in a spreadsheet."""

import re
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEGATIVE_NUMBER = re.compile(r"-\d[\d,]*(\.\d+)?(e[-+]?\d+)?%?", re.ASCII)


def as_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        runs = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if runs and not _NEGATIVE_NUMBER.fullmatch(value) else value

    frame = frame.reset_index(allow_duplicates=True)
    cells = [
        column if column.dtype.kind in "biuf" else column.astype(object).map(inert)
        for _, column in frame.items()
    ]
    # CRLF, so that the csv module quotes a label that holds either character.
    return pd.concat(cells, axis=1).to_csv(
        header=[*map(inert, frame.columns)], index=False, lineterminator="\r\n"
    )
