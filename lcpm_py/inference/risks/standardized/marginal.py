"""Average marginal effects."""

from collections.abc import Sequence
from typing import Any

from lcpm_py.errors import InputError
from lcpm_py.frames.values import label
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Standardization
from lcpm_py.inference.prediction.derivatives import mean_slope
from lcpm_py.inference.prediction.population import target_population
from lcpm_py.inference.prediction.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.risks.standardized.analysis import EffectAnalysis
from lcpm_py.inference.risks.standardized.effect import Measure, Risks


def marginal_effects(
    fit: Fit, variables: str | Sequence[str] | None, covariates: str | None, over: Any
) -> EffectAnalysis:
    """The mean change in each level's probability with each of the variables."""
    if variables is None:
        variables = fit.data.encoding.variables
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        require_variable(fit, name)

    def define(standardization: Standardization) -> list[Measure]:
        if effects := [effect for name in names for effect in _effects(standardization, name)]:
            return effects
        raise InputError("There is no variable to take marginal effects of. Add one to the model.")

    return EffectAnalysis(fit, target_population(fit.data, over), define, covariates)


def _effects(standardization: Standardization, name: str) -> list[Measure]:
    if not is_discrete(standardization.fit, name):
        slope = mean_slope(standardization, name)
        return [Measure({"variable": name, "change": "slope"}, slope, "plain", "level")]
    levels = levels_of(standardization.fit.data.frame[name])
    baseline, *others = (Risks.of(standardization.at({name: level}), False) for level in levels)
    return [
        Measure(
            {"variable": name, "change": f"{label(level)} vs {label(levels[0])}"},
            risks.average - baseline.average,
            "plain",
            "level",
            (risks, baseline),
        )
        for level, risks in zip(levels[1:], others, strict=True)
    ]
