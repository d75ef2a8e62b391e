"""Standardised risks, and contrasts between settings of the variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.effects.averages import Average, Scenario
from lcpm_py.inference.effects.table import Effect, effect_table
from lcpm_py.inference.effects.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.tidy import beside
from lcpm_py.messages import either, listing, show

_MOST_DEFAULT_VALUES = 10


def standardize(
    fit: Fit,
    exposure: str,
    values: Any,
    reference: Any,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> pd.DataFrame:
    require_variable(fit, exposure)
    values = (
        _default_values(fit, exposure) if values is None else list(np.atleast_1d(values).tolist())
    )
    if not values:
        raise InputError(f"`values` is empty. List the values of {show(exposure)} to compare.")
    reference = values[0] if reference is None else reference
    values = list(dict.fromkeys([reference, *values]))
    risks = [Scenario(fit, {exposure: value}).risks(has_cuts(fit)) for value in values]
    entries = [
        Effect({"measure": "risk", "value": value, "reference": None}, risk, "risk")
        for value, risk in zip(values, risks, strict=True)
    ]
    comparisons = [
        entry
        for value, risk in zip(values[1:], risks[1:], strict=True)
        for entry in _compared({"value": value, "reference": reference}, risk, risks[0])
    ]
    entries += sorted(comparisons, key=lambda entry: entry.scale)
    return effect_table(fit, entries, has_cuts(fit), alpha, covariates)


def contrast(
    fit: Fit,
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    alpha: float,
    covariates: str | None,
    over: Any,
) -> pd.DataFrame:
    settings, baselines = _paired(at, versus)
    ratio, tables = ratio_of(fit), []
    for setting, baseline in zip(settings, baselines, strict=True):
        first, second = Scenario(fit, setting), Scenario(fit, setting | baseline)
        entries = _compared({}, first.risks(has_cuts(fit)), second.risks(has_cuts(fit)))
        table = effect_table(fit, entries, has_cuts(fit), alpha, covariates)
        if ratio is not None and has_cuts(fit):
            own = _model_ratio(
                fit, first.predictors() - second.predictors(), f"conditional {ratio.measure}"
            )
            table = pd.concat(
                [effect_table(fit, [own], True, alpha, covariates), table], ignore_index=True
            )
        keys = setting | {f"versus_{name}": value for name, value in baseline.items()}
        tables.append(beside(pd.DataFrame([keys] * len(table)), table))
    return pd.concat(tables, ignore_index=True)


def has_cuts(fit: Fit) -> bool:
    return fit.data.response.outcome is not Outcome.NOMINAL


def _default_values(fit: Fit, exposure: str) -> list[Any]:
    levels = levels_of(fit.data.frame[exposure])
    if len(levels) > _MOST_DEFAULT_VALUES and not is_discrete(fit, exposure):
        low, high = levels[len(levels) // 4], levels[3 * len(levels) // 4]
        example = either(f"values={[low, high]}", f"--standardize {exposure}={low},{high}")
        raise InputError(
            f"{show(exposure)} takes {len(levels):,} values. Name those to compare, as in "
            f"{example}."
        )
    return levels


def _compared(keys: dict[str, Any], risk: Average, baseline: Average) -> list[Effect]:
    return [
        Effect({"measure": "risk ratio", **keys}, risk.log() - baseline.log(), "log"),
        Effect({"measure": "risk difference", **keys}, risk - baseline, "plain"),
    ]


def _model_ratio(fit: Fit, difference: Average, measure: str) -> Effect:
    """The exponential of a difference of predictors, which is about the same event as the risks."""
    value = (
        difference.value
        + fit.maximum.values(difference.gradient)
        - difference.gradient @ fit.maximum.theta
    )
    return Effect(
        {"measure": measure}, Average(value, difference.gradient, difference.deviation), "log"
    )


def _paired(at: Any, versus: Any) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Lists of values run in step, and single values are repeated."""
    if not all(isinstance(part, Mapping) and part for part in (at, versus)):
        raise InputError(
            "Give `at` and `versus` as dicts of values, such as {'age': 60} and {'age': 50}."
        )
    lengths = {len(value) for value in (*at.values(), *versus.values()) if np.ndim(value)}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(
            f"`at` and `versus` hold lists of lengths {listing(lengths)}. Give them one length."
        )
    at_rows, versus_rows = (
        [
            {name: list(value)[k] if np.ndim(value) else value for name, value in part.items()}
            for k in range(max(lengths, default=1))
        ]
        for part in (at, versus)
    )
    return at_rows, versus_rows
