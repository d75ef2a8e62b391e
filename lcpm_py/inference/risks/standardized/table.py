"""Effects with their standard errors, and the tidy frame of their Wald intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use
from numpy.typing import NDArray

from lcpm_py.arrays import Floats, Mask
from lcpm_py.inference.distributions import critical_values, two_sided
from lcpm_py.inference.prediction.predictions import probability_interval
from lcpm_py.inference.tidy import beside


@dataclass(frozen=True, eq=False)
class EffectEstimates:
    """The estimate of each line of a table, on the scale on which it is nearly normal."""

    keys: pd.DataFrame
    scale: NDArray[np.str_]  # "risk", "plain", "log" (shown as a ratio) or "logit" (a probability)
    values: Floats
    errors: Floats
    df: Floats  # infinite for the normal
    log_link: bool
    null: Mask | bool = False  # the lines that compare a setting with itself


@np.errstate(all="ignore")
def effect_table(estimates: EffectEstimates, alpha: float) -> pd.DataFrame:
    """The estimates on the scale that users read, with their intervals and p-values.

    An effect without variance gets no interval, because a single point would claim certainty.
    """
    value, error, scale = estimates.values, estimates.errors, estimates.scale
    critical = critical_values(alpha, estimates.df)
    margin = critical * np.where(estimates.null, 0.0, np.where(error > 0, error, np.nan))
    shown = np.array([value, value - margin, value + margin, error])
    pvalue = two_sided(value, error, estimates.df)
    ratio, index, risk = (scale == name for name in ("log", "logit", "risk"))
    shown[:3, ratio] = np.exp(shown[:3, ratio])
    shown[:3, index] = scipy.special.expit(shown[:3, index])
    shown[3] *= np.select([ratio, index], [shown[0], shown[0] * (1 - shown[0])], 1.0)
    shown[1:3, risk] = np.array(probability_interval(value, error, critical, estimates.log_link))[
        :, risk
    ]
    pvalue[risk] = np.nan
    numbers = {"estimate": shown[0], "se": shown[3], "lower": shown[1], "upper": shown[2]}
    method = np.where(risk & estimates.log_link, "wilson", "wald")
    return beside(estimates.keys, pd.DataFrame(numbers | {"pvalue": pvalue, "method": method}))


def with_notes(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `.attrs["notes"]`, which says why a line with limits lacks another number."""
    limited, notes = table["lower"].notna(), []
    if (limited & table["estimate"].isna()).any():
        notes.append("A ratio is not estimable where neither of the two groups has the event.")
    if (limited & table["estimate"].notna() & table["se"].isna()).any():
        notes.append(
            "An estimate of 0 or infinity has no standard error, and its limits need none."
        )
    table.attrs["notes"] = tuple(notes)
    return table
