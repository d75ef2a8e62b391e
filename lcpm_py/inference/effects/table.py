"""Averages as a tidy frame, with their intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.inference.distributions import critical_value, two_sided
from lcpm_py.inference.effects.averages import Average, standard_errors
from lcpm_py.inference.effects.prediction import probability_interval
from lcpm_py.inference.fit import Fit


class Effect(NamedTuple):
    keys: dict[str, Any]
    average: Average
    scale: str  # "risk", "log" (reported as a ratio) or "plain"


def effect_table(
    fit: Fit, entries: Sequence[Effect], cumulative: bool, alpha: float, covariates: str | None
) -> pd.DataFrame:
    response, df = fit.data.response, fit.cov_spec.df
    critical = critical_value(alpha, df)
    order = np.arange(len(response.cuts)) if cumulative else response.shown
    which: dict[str, Any] = {"level": response.levels[order]}
    if cumulative:
        which = {"cut": response.cuts, "event": [response.event(cut) for cut in order]}
    errors = standard_errors(fit, [entry.average for entry in entries], covariates)
    tables = []
    for entry, error in zip(entries, errors, strict=True):
        numbers = _numbers(fit, entry.scale, entry.average.value[order], error[order], critical)
        keys = {
            name: pd.Series([value] * len(order), dtype=object)
            for name, value in entry.keys.items()
        }
        tables.append(pd.DataFrame(keys | which | numbers))
    return pd.concat(tables, ignore_index=True).infer_objects()


def _numbers(
    fit: Fit, scale: str, value: Floats, error: Floats, critical: float
) -> dict[str, Floats]:
    pvalue = two_sided(value, error, fit.cov_spec.df)
    with np.errstate(all="ignore"):
        lower, upper = value - critical * error, value + critical * error
        if scale == "log":
            value, lower, upper = np.exp([value, lower, upper])
            error = value * error
    if scale == "risk":
        lower, upper = probability_interval(value, error, critical, fit.settings.link.name == "log")
        pvalue = np.full(len(value), np.nan)
    return {"estimate": value, "se": error, "lower": lower, "upper": upper, "pvalue": pvalue}
