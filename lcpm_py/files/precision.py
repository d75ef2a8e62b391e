"""Numbers that a file stores in fewer bits, as the decimals that were typed."""

import numpy as np
import pandas as pd

# A float32 has 24 bits, and rounding to the nearest halves the error.
SINGLE_PRECISION = 25


def as_typed(column: pd.Series, bits: int = SINGLE_PRECISION) -> pd.Series:
    """Numbers stored in `bits` bits, as the short decimals that they were rounded from.

    25.3 is stored as 25.299999, which would fail a test such as x >= 25.3. Values with no short
    form stay as they are.
    """
    stored = column.to_numpy(dtype=float)
    typed, sure = stored, int((bits - 2) * np.log10(2))
    with np.errstate(all="ignore"):
        error = np.where(stored % 1 == 0, 0, np.ldexp(1.0, np.frexp(stored)[1] - bits))
        magnitude = np.floor(np.log10(np.abs(stored))) + 1
        for digits in (sure + 1, sure):
            scale = 10.0 ** np.maximum(digits - magnitude, 0)
            short = np.round(stored * scale) / scale
            typed = np.where(np.abs(short - stored) <= error, short, typed)
    return pd.Series(typed, column.index, name=column.name)
