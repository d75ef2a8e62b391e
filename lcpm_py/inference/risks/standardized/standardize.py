"""Standardised risks, and contrasts between settings of the variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Standardization
from lcpm_py.inference.prediction.population import target_population
from lcpm_py.inference.prediction.variables import values_to_compare
from lcpm_py.inference.risks.standardized.analysis import EffectAnalysis
from lcpm_py.inference.risks.standardized.effect import (
    Measure,
    Risks,
    compared,
    conditional_ratio,
    has_cuts,
)
from lcpm_py.messages import listing


def standardized_risks(
    fit: Fit,
    exposure: str,
    values: Any = None,
    reference: Any = None,
    covariates: str | None = None,
    over: Any = None,
    by_level: bool = False,
) -> EffectAnalysis:
    """The risks had everyone each value of the exposure, with their ratios and differences.

    They are cumulative if the levels are ordered, unless `by_level` asks for each level's own.
    """
    values = values_to_compare(fit, exposure, values, reference)
    cumulative = has_cuts(fit) and not by_level

    def define(standardization: Standardization) -> list[Measure]:
        found = [Risks.of(standardization.at({exposure: value}), cumulative) for value in values]
        effects = [
            Measure(
                {"measure": "risk", "value": value, "reference": None},
                risks.average,
                "risk",
                risks.by,
                (risks,),
            )
            for value, risks in zip(values, found, strict=True)
        ]
        comparisons = [
            effect
            for value, risks in zip(values[1:], found[1:], strict=True)
            for effect in compared({"value": value, "reference": values[0]}, risks, found[0])
        ]
        return effects + sorted(comparisons, key=lambda effect: effect.scale)

    population = target_population(fit.data, over, frozenset([exposure]))
    return EffectAnalysis(fit, population, define, covariates)


def contrasted_settings(
    fit: Fit, at: Mapping[str, Any], versus: Mapping[str, Any], covariates: str | None, over: Any
) -> EffectAnalysis:
    """The ratios and differences of the risks under two settings of some variables."""
    settings, baselines = _paired(at, versus)
    ratio, cumulative = ratio_of(fit), has_cuts(fit)

    def define(standardization: Standardization) -> list[Measure]:
        effects = []
        for setting, baseline in zip(settings, baselines, strict=True):
            first, second = standardization.at(setting), standardization.at(setting | baseline)
            found = compared({}, Risks.of(first, cumulative), Risks.of(second, cumulative))
            if ratio is not None and cumulative:
                keys = {"measure": f"conditional {ratio.measure}"}
                found.insert(0, conditional_ratio(keys, first, second))
            named = setting | {f"versus_{name}": value for name, value in baseline.items()}
            effects += [replace(effect, setting=named) for effect in found]
        return effects

    return EffectAnalysis(fit, target_population(fit.data, over, frozenset(at)), define, covariates)


def _paired(at: Any, versus: Any) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The settings and their baselines. Lists run in step, and single values are repeated."""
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
