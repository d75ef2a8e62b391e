"""Standardised risks, contrasts and average marginal effects, as tidy frames."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.design.arrays import Floats
from lcpm_py.design.response import Outcome
from lcpm_py.design.values import as_typed, is_factor, label
from lcpm_py.errors import InputError, listing, show
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.averages import Average, Scenario, require_variable, standard_errors
from lcpm_py.inference.intervals import critical_value, two_sided
from lcpm_py.inference.prediction import probability_interval
from lcpm_py.inference.ratios import ratio_of
from lcpm_py.inference.slopes import mean_slope
from lcpm_py.inference.tidy import beside

_MOST_DEFAULT_VALUES = 10


class _Entry(NamedTuple):
    keys: dict[str, Any]
    average: Average
    scale: str  # "risk", "log" (reported as a ratio) or "plain"


def standardize(
    fit: Analysis, exposure: str, values: Any, reference: Any, alpha: float, covariates: str | None
) -> pd.DataFrame:
    require_variable(fit, exposure)
    values = (
        _default_values(fit, exposure) if values is None else list(np.atleast_1d(values).tolist())
    )
    if not values:
        raise InputError(f"`values` is empty. List the values of {show(exposure)} to compare.")
    reference = values[0] if reference is None else reference
    values = list(dict.fromkeys([reference, *values]))
    risks = [Scenario(fit, {exposure: value}).risks(_cumulative(fit)) for value in values]
    entries = [
        _Entry({"measure": "risk", "value": value, "reference": None}, risk, "risk")
        for value, risk in zip(values, risks, strict=True)
    ]
    comparisons = [
        entry
        for value, risk in zip(values[1:], risks[1:], strict=True)
        for entry in _compared({"value": value, "reference": reference}, risk, risks[0])
    ]
    entries += sorted(comparisons, key=lambda entry: entry.scale)
    return _table(fit, entries, _cumulative(fit), alpha, covariates)


def contrast(
    fit: Analysis,
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    alpha: float,
    covariates: str | None,
) -> pd.DataFrame:
    settings, baselines = _paired(at, versus)
    ratio, tables = ratio_of(fit), []
    for setting, baseline in zip(settings, baselines, strict=True):
        first, second = Scenario(fit, setting), Scenario(fit, setting | baseline)
        entries = _compared({}, first.risks(_cumulative(fit)), second.risks(_cumulative(fit)))
        table = _table(fit, entries, _cumulative(fit), alpha, covariates)
        if ratio is not None and _cumulative(fit):
            own = _model_ratio(
                fit, first.predictors() - second.predictors(), f"conditional {ratio.measure}"
            )
            table = pd.concat(
                [_table(fit, [own], True, alpha, covariates), table], ignore_index=True
            )
        keys = setting | {f"versus_{name}": value for name, value in baseline.items()}
        tables.append(beside(pd.DataFrame([keys] * len(table)), table))
    return pd.concat(tables, ignore_index=True)


def marginal_effects(
    fit: Analysis, variables: str | Sequence[str] | None, alpha: float, covariates: str | None
) -> pd.DataFrame:
    if variables is None:
        variables = fit.design.encoding.variables
    entries = []
    for name in [variables] if isinstance(variables, str) else variables:
        require_variable(fit, name)
        if not is_discrete(fit, name):
            entries.append(
                _Entry({"variable": name, "change": "slope"}, mean_slope(fit, name), "plain")
            )
            continue
        levels = levels_of(fit.design.frame[name])
        risks = [Scenario(fit, {name: level}).risks(cumulative=False) for level in levels]
        entries += [
            _Entry(
                {"variable": name, "change": f"{label(level)} vs {label(levels[0])}"},
                risk - risks[0],
                "plain",
            )
            for level, risk in zip(levels[1:], risks[1:], strict=True)
        ]
    if not entries:
        raise InputError("There is no variable to take marginal effects of. Add one to the model.")
    return _table(fit, entries, False, alpha, covariates)


def _cumulative(fit: Analysis) -> bool:
    return fit.design.response.outcome is not Outcome.NOMINAL


def levels_of(column: pd.Series) -> list[Any]:
    return (
        column.cat.categories.tolist()
        if is_factor(column)
        else np.unique(as_typed(column)).tolist()
    )


def is_discrete(fit: Analysis, name: str) -> bool:
    column = fit.design.frame[name]
    return is_factor(column) or name in fit.design.encoding.factors or column.nunique() == 2


def _default_values(fit: Analysis, exposure: str) -> list[Any]:
    levels = levels_of(fit.design.frame[exposure])
    if len(levels) > _MOST_DEFAULT_VALUES and not is_discrete(fit, exposure):
        raise InputError(
            f"{show(exposure)} takes {len(levels):,} values. Name those to compare, as in "
            f"values=[{listing([levels[len(levels) // 4], levels[3 * len(levels) // 4]])}]."
        )
    return levels


def _compared(keys: dict[str, Any], risk: Average, baseline: Average) -> list[_Entry]:
    return [
        _Entry({"measure": "risk ratio", **keys}, risk.log() - baseline.log(), "log"),
        _Entry({"measure": "risk difference", **keys}, risk - baseline, "plain"),
    ]


def _model_ratio(fit: Analysis, difference: Average, measure: str) -> _Entry:
    """The exponential of a difference of predictors, which is about the same event as the risks."""
    value = (
        difference.value
        + fit.estimate.values(difference.gradient)
        - difference.gradient @ fit.estimate.theta
    )
    return _Entry(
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


def _table(
    fit: Analysis, entries: Sequence[_Entry], cumulative: bool, alpha: float, covariates: str | None
) -> pd.DataFrame:
    response, df = fit.design.response, fit.recipe.df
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
    fit: Analysis, scale: str, value: Floats, error: Floats, critical: float
) -> dict[str, Floats]:
    pvalue = two_sided(value, error, fit.recipe.df)
    with np.errstate(all="ignore"):
        lower, upper = value - critical * error, value + critical * error
        if scale == "log":
            value, lower, upper = np.exp([value, lower, upper])
            error = value * error
    if scale == "risk":
        lower, upper = probability_interval(value, error, critical, fit.settings.link.name == "log")
        pvalue = np.full(len(value), np.nan)
    return {"estimate": value, "se": error, "lower": lower, "upper": upper, "pvalue": pvalue}
