"""The number needed to treat, where the data show a direction for it."""

import numpy as np

from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import rounded

NOT_GIVEN = "n/a"
_ZERO = 1e-9  # A difference smaller than this is rounding error.


def needed_to_treat(difference: Intervals, benefit: str | None) -> str:
    """One over the size of a risk difference, and over that of its limits.

    An interval that holds zero would pass through infinity (Altman 1998), which few can read, so
    there is then no number. `benefit` says whether "fewer" or "more" events are better.
    """
    has_direction = difference.lower > _ZERO or difference.upper < -_ZERO
    if not (has_direction and np.isfinite(difference.with_limits).all()):
        return NOT_GIVEN
    estimate, *limits = 1 / np.abs(difference.with_limits)
    near, far = sorted(limits)
    name = ""
    if benefit is not None:
        name = "NNTB " if (difference.estimate > 0) == (benefit == "more") else "NNTH "
    # The far limit of a difference that only just excludes zero has no meaningful digits.
    vast = far > max(1000, 10 * estimate)
    last = (
        f">{_number(10 ** np.floor(np.log10(max(1000, 10 * estimate))))}" if vast else _number(far)
    )
    return f"{name}{_number(estimate)} ({_number(near)} to {last})"


def meaning(benefit_known: bool, all_given: bool) -> str:
    """The entry of a table's glossary."""
    words = "NNT, number needed to treat for one event more or fewer, as the difference shows"
    if benefit_known:
        words = "NNT, number needed to treat for one more to benefit (NNTB) or be harmed (NNTH)"
    return words if all_given else f"{words}, {NOT_GIVEN} unless the difference excludes zero"


def _number(value: float) -> str:
    return f"{rounded(value, 1):.1f}" if rounded(value, 1) < 10 else f"{rounded(value):,.0f}"
