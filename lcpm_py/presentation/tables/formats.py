"""Numbers as journals print them."""

import numpy as np

from lcpm_py.analysis.counts import Counts
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import rounded

NOT_ESTIMABLE, NOT_GIVEN = "not estimable", "n/a"
_ZERO = 1e-9  # A risk difference smaller than this is rounding error.
_MOST_DIGITS = 8


def with_interval(interval: Intervals, digits: int = 2) -> str:
    """An estimate as "0.96 (0.80 to 1.16)", with more digits if its interval needs them."""
    estimate, lower, upper = interval.with_limits
    if upper - lower > 1e-8:
        while digits < _MOST_DIGITS and rounded(lower, digits) == rounded(upper, digits):
            digits += 1
    point, low, high = (decimal(value, digits) for value in (estimate, lower, upper))
    if np.isnan(estimate) and not (np.isfinite(upper) or (np.isfinite(lower) and lower)):
        return NOT_ESTIMABLE
    if np.isnan(lower) or np.isnan(upper):
        return f"{point} (no interval)"
    return f"{point} ({low} to {high})"


def in_percent(interval: Intervals, digits: int = 2) -> str:
    """A risk or a difference of risks in percent. It has one decimal fewer than a ratio would."""
    return with_interval(interval.times(100), max(digits - 1, 1))


def decimal(value: float, digits: int) -> str:
    """A number with so many decimals, or with more if it would otherwise read as zero."""
    if np.isnan(value):
        return "undetermined"
    if np.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if abs(value) >= 1e6:
        return f"{value:.{digits}e}"
    if rounded(value, digits) or abs(value) < 1e-12:
        return fixed(value, digits)
    return f"{rounded(value, -int(np.floor(np.log10(abs(value))))):.1g}"


def fixed(value: float, digits: int) -> str:
    """A number with exactly so many decimals."""
    return f"{rounded(value, digits):z.{digits}f}"


def p_value(value: float) -> str:
    """A p-value with two decimals, or three where it is small or would round to 0.05."""
    if np.isnan(value):
        return ""
    if value < 0.001 or value > 0.99:
        return "<0.001" if value < 0.5 else ">0.99"
    return fixed(value, 3 if value < 0.01 or 0.045 <= value < 0.055 else 2)


def p_clause(value: float) -> str:
    """The p-value as it stands in a sentence: "p = 0.03", or "p < 0.001"."""
    text = p_value(value)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def events_of(counts: Counts, cut: int) -> str:
    """The events at one cut, as "102/428 (23.8%)"."""
    share = f" ({percent(counts.risks[cut])})" if counts.n else ""
    return f"{count(counts.events[cut])}/{count(counts.n)}{share}"


def percent(share: float) -> str:
    """A percentage with one decimal, or with more if it is within 0.1 of 0% or of 100%."""
    gap = 100 * min(share, 1 - share)
    decimals = 1 - int(np.floor(np.log10(gap))) if 1e-10 < gap < 0.0995 else 1
    return f"{fixed(100 * share, decimals)}%"


def count(value: float) -> str:
    return fixed(value, 0)


def confidence(alpha: float) -> str:
    """The confidence level, as "95%"."""
    return f"{100 * (1 - alpha):g}%"


def needed_to_treat(difference: Intervals, benefit: str | None) -> str:
    """The number needed to treat, which is one over the size of a risk difference, with limits.

    An interval that holds zero would pass through infinity (Altman 1998), which few can read, so
    there is then no number. `benefit` says whether "fewer" or "more" events are better.
    """

    def people(value: float) -> str:
        return fixed(value, 1) if rounded(value, 1) < 10 else f"{rounded(value):,.0f}"

    has_direction = difference.lower > _ZERO or difference.upper < -_ZERO
    if not (has_direction and np.isfinite(difference.with_limits).all()):
        return NOT_GIVEN
    estimate, *limits = 1 / np.abs(difference.with_limits)
    near, far = sorted(limits)
    name = ""
    if benefit is not None:
        name = "NNTB " if (difference.estimate > 0) == (benefit == "more") else "NNTH "
    # The far limit of a difference that only just excludes zero has no meaningful digits.
    largest = max(1000, 10 * estimate)
    last = f">{people(10 ** np.floor(np.log10(largest)))}" if far > largest else people(far)
    return f"{name}{people(estimate)} ({people(near)} to {last})"
