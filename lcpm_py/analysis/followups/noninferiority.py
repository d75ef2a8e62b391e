"""Whether an effect's interval rules out being worse than a margin."""

from numbers import Real
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
import scipy  # loads scipy.special and scipy.optimize on first use

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.arguments.choices import MarginMeasure
from lcpm_py.effects.limits import LimitChoice
from lcpm_py.effects.record import RATIO, Measure
from lcpm_py.errors import InputError, require_choice
from lcpm_py.messages import either, spell

# The normal quantiles between which a limit is sought. The last is a p-value of about 1e-225.
_QUANTILES = (1e-6, 1, 2, 4, 8, 16, 32)


class Margin(NamedTuple):
    """The worst value of a measure that is still acceptable."""

    measure: str
    benefit: str  # whether "fewer" or "more" events are better
    size: float  # a positive share for a difference, and otherwise the ratio

    @property
    def bound(self) -> float:
        """The margin as a value of the measure."""
        return -self.size if self.measure != RATIO and self.benefit == "more" else self.size

    @property
    def harm(self) -> str:
        """The confidence limit that lies on the side of harm."""
        return "upper" if self.benefit == "fewer" else "lower"


def checked_margin(size: float, benefit: str, measure: str) -> Margin:
    """The margin, or an error that says what was probably meant. `benefit` is as in `Margin`."""
    require_choice("measure", measure, get_args(MarginMeasure))
    flag = "ratio-margin" if measure == RATIO else "margin"
    if isinstance(size, bool) or not isinstance(size, Real) or not np.isfinite(size):
        fault = "is not a number. Give a share such as 0.1, or a ratio."
    elif measure == RATIO:
        if size > 0 and size != 1 and (size > 1) == (benefit == "fewer"):
            return Margin(measure, benefit, float(size))
        side, example = ("above 1", 1.25) if benefit == "fewer" else ("between 0 and 1", 0.8)
        fault = (
            f"is on the wrong side. Where {benefit} events are better, the worst ratio that is "
            f"acceptable is {side}, such as {1 / size if size > 0 and size != 1 else example:.3g}."
        )
    elif 0 < size < 1:
        return Margin(measure, benefit, float(size))
    elif size <= 0:
        share = -size if -1 < size < 0 else -size / 100 or 0.1
        fault = f"is not positive. {spell('benefit')} sets its side, so give it as {share:g}."
    else:
        ratio = either("measure='risk ratio'", "--ratio-margin")
        fault = (
            f"is not a share below 1. For {size:g} percentage points give {size / 100:g}; for a "
            f"ratio, use {ratio}."
        )
    raise InputError.about("margin", size, fault, flag)


def noninferiority(comparison: ArmComparison, margin: Margin, alpha: float) -> pd.DataFrame:
    """For each arm and event, the limit on the side of harm and the one-sided p-value."""
    frame, contrasts = comparison.frame(alpha), comparison.contrasts
    lines = frame[frame["measure"] == margin.measure].reset_index(drop=True)
    choice, limit = LimitChoice(contrasts), lines[margin.harm]
    pvalues = [
        _pvalue(choice, measure, event, margin)
        for measure in contrasts.measures
        if measure.name == margin.measure
        for event in range(len(comparison.events))
    ]
    return lines.loc[:, :"estimate"].assign(
        margin=margin.bound,
        limit=limit,
        pvalue=pvalues,
        shown=limit < margin.bound if margin.harm == "upper" else limit > margin.bound,
    )


def _pvalue(choice: LimitChoice, measure: Measure, event: int, margin: Margin) -> float:
    """The one-sided p-value for non-inferiority, found by inverting the confidence interval.

    The interval is widened until a limit meets the margin, at some level alpha. The p-value is
    alpha / 2 if the estimate is on the acceptable side of the margin, and 1 - alpha / 2 if not.
    """

    def beyond(quantile: float, side: int) -> float:
        """How far the lower (0) or upper (1) limit is past the margin, kept finite by arctan."""
        alpha = 2 * scipy.special.ndtr(-quantile)
        limit = choice.of(measure, alpha).ends[side, event]
        return float(np.arctan((limit - margin.bound) * (2 * side - 1)))

    # The search follows the limit that moves from the estimate towards the margin.
    side = int(beyond(_QUANTILES[0], 1) < 0)
    low, quantile = _QUANTILES[0], np.nan
    if beyond(low, side) >= 0:
        return 0.5
    for high in _QUANTILES[1:]:
        if np.isnan(reached := beyond(high, side)):
            break
        if reached >= 0:
            quantile = scipy.optimize.brentq(beyond, low, high, args=(side,), xtol=1e-9)
            break
        low = quantile = high
    acceptable = side == (margin.benefit == "fewer")
    return float(scipy.special.ndtr(-quantile if acceptable else quantile))
