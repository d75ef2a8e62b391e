"""One small table, and the frame that every way of saving it must give."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from lcpm_py.errors import LcpmWarning

CSV = "pain,age,bmi\nNone,34,22.5\nsévère,51,\nmild,67,27.25\nmild,45,19.0\n"
FRAME = pd.DataFrame(
    {
        "pain": ["None", "sévère", "mild", "mild"],
        "age": [34, 51, 67, 45],
        "bmi": [22.5, np.nan, 27.25, 19.0],
    }
)


def assert_is_sample(frame, rows=(2, 3, 4, 5)):
    assert list(frame.index) == list(rows)
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), FRAME, check_exact=True)


def cells(column):
    """The values as a list, with None for missing."""
    return [None if pd.isna(value) else value for value in column]


@contextmanager
def warns_exactly(*fragments):
    """Expect one warning for each fragment, in order, and no others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LcpmWarning)
        yield
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(fragments), messages
    for fragment, message in zip(fragments, messages, strict=True):
        assert fragment in message
