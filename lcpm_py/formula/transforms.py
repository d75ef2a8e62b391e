"""The functions that every formula may call: formulaic's, and R's commonest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.formula.formulaic_api import (
    TRANSFORMS,
    Memory,
    PolyContrasts,
    TreatmentContrasts,
    learning,
    unwrapped,
    with_memory,
)
from lcpm_py.formula.splines import spline_transforms
from lcpm_py.frames.values import label


@dataclass(frozen=True, eq=False)
class Declared:
    """Values that are to be coded as a factor."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


# These have the names that formulas call them by, which Python's error for a wrong call shows.
def C(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Declared:
    inner = data if isinstance(data, Declared) else Declared(data)
    return Declared(
        inner.values,
        inner.contrasts if contrasts is None else contrasts,
        inner.levels if levels is None else list(levels),
        spans_intercept,
    )


def factor(x: Any, levels: Any = None, *, ordered: bool = False) -> Declared:
    return C(x, PolyContrasts() if ordered else None, levels=levels)


def ordered(x: Any, levels: Any = None) -> Declared:
    return factor(x, levels, ordered=True)


def relevel(x: Any, ref: Any) -> Declared:
    declared = C(x)
    if isinstance(ref, str):  # R's levels are text, so its users write ref="2" for the number
        levels = pd.Series(declared.values).unique().tolist()
        ref = ref if ref in levels else next((v for v in levels if label(v) == ref), ref)
    return replace(declared, contrasts=TreatmentContrasts(ref))


def hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Declared:
    values = unwrapped(TRANSFORMS["hashed"](data, levels))
    return Declared(values, contrasts, list(range(levels)), spans_intercept)


def log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def as_numeric(x: Any) -> Any:
    if isinstance(x, Declared) or pd.Series(x).dtype.kind not in "biuf":
        raise ValueError(
            "R would give the position of each level, which is seldom meant; write "
            "x.astype(float) for levels that are numbers, or x.map({'low': 1, 'high': 2})"
        )
    return x * 1.0


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **spline_transforms(),
    "pd": pd,
    **{f.__name__: f for f in (C, factor, ordered, relevel, hashed, log, as_numeric)},
    "exp10": lambda x: 10.0**x,  # formulaic's is x**10
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "ifelse": np.where,
    "pmin": lambda a, b: np.minimum(a, b),
    "pmax": lambda a, b: np.maximum(a, b),
    "c": lambda *values: list(values),
    "as_integer": lambda x: np.trunc(as_numeric(x)),
    "is_na": pd.isna,
    "TRUE": True,
    "FALSE": False,
}


def weighted_transforms(weights: Floats) -> dict[str, Callable[..., Any]]:
    """center() and scale() with weights, so that counts and their long form give one fit."""
    if weights.min() == weights.max() == 1:
        return {}
    size = max(float(weights.sum()), len(weights))

    def scale(
        memory: Memory, data: Any, center: Any = True, scale: Any = True, ddof: float = 1
    ) -> Any:
        values = np.asarray(data, dtype=float)
        if center is True:
            center = np.average(values, axis=0, weights=weights)
        if scale is True:
            variance = np.average((values - center) ** 2, axis=0, weights=weights)
            scale = np.sqrt(variance * size / (size - ddof))
        return with_memory(TRANSFORMS["scale"], memory)(values, center, scale, ddof)

    def center(memory: Memory, data: Any) -> Any:
        return scale(memory, data, scale=False)

    return {"center": learning(center), "scale": learning(scale)}
