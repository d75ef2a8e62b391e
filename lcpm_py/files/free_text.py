"""The cells of a long column of text that need a closer look. The others are left as they are."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = r"[!-~]+(?: [!-~]+)*"  # words of printable ASCII between single spaces
_SPACE, _TILDE = b" ~"
_TEXTS_AT_ONCE = 16_384


def unusual_rows(cells: pd.Series, placeholders: Collection[str]) -> np.ndarray:
    """The positions of the texts that may be untidy, or are among the `placeholders`."""
    if getattr(cells.dtype, "storage", None) != "pyarrow":
        plain = cells.str.fullmatch(_PLAIN, na=True).to_numpy(bool)
        return np.flatnonzero(~plain | cells.isin(placeholders).to_numpy(bool))
    import pyarrow as pa

    batches = pa.table({"text": cells}).to_batches(_TEXTS_AT_ONCE)
    scans = (_scanned(batch[0].cast(pa.large_string())) for batch in batches)
    unusual, lengths = map(np.concatenate, zip(*scans, strict=True))
    if (short := lengths <= max(len(text.encode()) for text in placeholders)).any():
        unusual[short] |= cells[short].isin(placeholders).to_numpy(bool)
    return np.flatnonzero(unusual & cells.notna().to_numpy())


def _scanned(texts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whether each text of an Arrow array may be untidy, and its length in bytes.

    Arrow stores the texts end to end, where NumPy scans them several times as fast as a regex.
    """
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    text, ends = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]], ends - ends[0]
    space = np.append(text == _SPACE, False)
    odd = (text < _SPACE) | (text > _TILDE) | (space[1:] & space[:-1])
    untidy = space.take(ends[:-1]) | space.take(ends[1:] - 1)
    untidy[ends.searchsorted(np.flatnonzero(odd), "right") - 1] = True
    return untidy, np.diff(ends)
