"""The number needed to treat, with the interval of Altman (1998)."""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.presentation.tables.formats import NOT_ESTIMABLE

INFINITY = "\N{INFINITY}"


def needed_to_treat(difference: Floats, benefit: str | None) -> str:
    """One over a risk difference and over its limits.

    Where the difference's interval holds zero, this one passes through infinity. `benefit` says
    whether "fewer" or "more" events are better, which turns the signs into NNTB and NNTH.
    """
    estimate, lower, upper = difference[:3]
    if np.isnan(estimate):
        return NOT_ESTIMABLE

    def inverse(value: float, named: bool = True) -> str:
        if abs(value) < 1e-9:
            return INFINITY
        number = abs(1 / value)
        text = f"{number:.1f}" if number < 9.95 else f"{number:.0f}"
        if benefit is None:
            return text if value > 0 else f"-{text}"
        return f"NNT{'B' if (value > 0) == (benefit == 'more') else 'H'} {text}" if named else text

    if np.isnan(lower) or np.isnan(upper):
        return f"{inverse(estimate)} (no interval)"
    if lower < 0 < upper:
        # Altman puts harm first.
        first, last = (lower, upper) if benefit == "more" else (upper, lower)
        return f"{inverse(estimate)} ({inverse(first)} to {INFINITY} to {inverse(last)})"
    near, far = sorted((lower, upper), key=abs, reverse=True)
    return f"{inverse(estimate)} ({inverse(near, False)} to {inverse(far, False)})"
