"""The variables that an effect can be about."""

from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.design.values import as_typed, is_factor
from lcpm_py.errors import InputError
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import listing, show, suggestion


def levels_of(column: pd.Series) -> list[Any]:
    return (
        column.cat.categories.tolist()
        if is_factor(column)
        else np.unique(as_typed(column)).tolist()
    )


def is_discrete(fit: Fit, name: str) -> bool:
    column = fit.data.frame[name]
    return is_factor(column) or name in fit.data.encoding.factors or column.nunique() == 2


def require_variable(fit: Fit, name: str) -> None:
    variables = fit.data.encoding.variables
    if name not in variables:
        raise InputError(
            f"{show(name)} is not a variable of the model.{suggestion(name, variables)} Use one of "
            f"{listing(variables, 30)}."
        )
