"""Checks on a model's variables, and the values at which to compare one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, UndefinedTerm
from lcpm_py.frames.values import MOST_CODES, as_typed, is_factor
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import either, listing, show, suggestion


def levels_of(column: pd.Series) -> list[Any]:
    if is_factor(column):
        return column.cat.categories.tolist()
    return np.unique(as_typed(column)).tolist()


def is_discrete(fit: Fit, name: str) -> bool:
    """Whether a variable is a factor, or takes just two values."""
    column = fit.data.frame[name]
    if is_factor(column) or name in fit.data.encoding.factors:
        return True
    # The first rows of a measurement already hold a third value, which spares a count of them all.
    if column.head(100).nunique() > 2:
        return False
    values = column.to_numpy()
    if values.dtype.kind not in "biuf" or np.isnan(low := values.min()):
        return column.nunique() == 2
    # Two comparisons are several times faster than a count of the distinct values.
    return bool(low < (high := values.max()) and ((values == low) | (values == high)).all())


def require_variable(fit: Fit, name: str) -> None:
    require_among(fit.data.encoding.variables, name)


def require_among(variables: Sequence[str], name: str) -> None:
    if name not in variables:
        raise InputError(
            f"{show(name)} is not a variable of the model.{suggestion(name, variables)} Use one of "
            f"{listing(variables, 30)}."
        )


@contextmanager
def blaming_chosen(fit: Fit, chosen: Mapping[str, Any]) -> Iterator[None]:
    """Blame an undefined term on any `chosen` values beyond the data, and not on a row."""
    try:
        yield
    except UndefinedTerm as error:
        for name, values in chosen.items():
            if (column := fit.data.frame[name]).dtype.kind in "iuf":
                low, high = column.min(), column.max()
                numbers = np.unique(pd.to_numeric(np.atleast_1d(values))).tolist()
                if beyond := [number for number in numbers if not low <= number <= high]:
                    raise InputError(
                        f"A term of the formula is not defined at a value chosen. Of {show(name)}, "
                        f"the data run from {low:g} to {high:g}: choose values in that range in "
                        f"place of {listing(beyond)}."
                    ) from error
        raise


def values_to_compare(fit: Fit, exposure: str, values: Any, reference: Any) -> list[Any]:
    """The values of the exposure to compare, with the reference first."""
    require_variable(fit, exposure)
    values = _default_values(fit, exposure) if values is None else np.atleast_1d(values).tolist()
    if not values:
        raise InputError(f"`values` is empty. List the values of {show(exposure)} to compare.")
    return list(dict.fromkeys([values[0] if reference is None else reference, *values]))


def _default_values(fit: Fit, exposure: str) -> list[Any]:
    levels = levels_of(fit.data.frame[exposure])
    if len(levels) > MOST_CODES and not is_discrete(fit, exposure):
        low, high = levels[len(levels) // 4], levels[3 * len(levels) // 4]
        example = either(f"values={[low, high]}", f"--standardize {exposure}={low},{high}")
        raise InputError(
            f"{show(exposure)} takes {len(levels):,} values. Name those to compare, as in "
            f"{example}."
        )
    return levels
