"""Average marginal effects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lcpm_py.design.values import label
from lcpm_py.errors import InputError
from lcpm_py.inference.effects.averages import Scenario
from lcpm_py.inference.effects.derivatives import mean_slope
from lcpm_py.inference.effects.table import Effect, effect_table
from lcpm_py.inference.effects.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.fit import Fit


def marginal_effects(
    fit: Fit, variables: str | Sequence[str] | None, alpha: float, covariates: str | None, over: Any
) -> pd.DataFrame:
    if variables is None:
        variables = fit.data.encoding.variables
    entries = []
    for name in [variables] if isinstance(variables, str) else variables:
        require_variable(fit, name)
        if not is_discrete(fit, name):
            entries.append(
                Effect({"variable": name, "change": "slope"}, mean_slope(fit, name), "plain")
            )
            continue
        levels = levels_of(fit.data.frame[name])
        risks = [Scenario(fit, {name: level}).risks(cumulative=False) for level in levels]
        entries += [
            Effect(
                {"variable": name, "change": f"{label(level)} vs {label(levels[0])}"},
                risk - risks[0],
                "plain",
            )
            for level, risk in zip(levels[1:], risks[1:], strict=True)
        ]
    if not entries:
        raise InputError("There is no variable to take marginal effects of. Add one to the model.")
    return effect_table(fit, entries, False, alpha, covariates)
