"""Whether weights can be counts of people."""

import numpy as np

from lcpm_py.arrays import Floats

# A count made by arithmetic, such as 0.07 * 100, misses a whole number by far less than this share.
_ROUNDING = 1e-9


def are_whole(weights: Floats) -> bool:
    """Whether every weight is a whole number, up to rounding."""
    return not (np.abs(weights - weights.round()) > _ROUNDING * weights).any()
