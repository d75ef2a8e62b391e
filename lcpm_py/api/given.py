"""Tells apart the fits and effects that a public function was given."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from lcpm_py.api.effect import Effect
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.reported import Named, Reported
from lcpm_py.api.result import Result
from lcpm_py.api.warner import Warner
from lcpm_py.errors import InputError
from lcpm_py.messages import listing

AnyFit: TypeAlias = Result | Pooled


def effects_among(given: object) -> list[tuple[str | None, Effect]] | None:
    """The effects that were given, each with its key if it has one; None if there is none."""
    entries = _entries(given)
    effects = [(key, one) for key, one in entries if isinstance(one, Effect)]
    if 0 < len(effects) < len(entries):
        raise InputError(
            "Effects cannot be mixed with fits or anything else. Turn each fit into an effect with "
            "fit.effect(exposure)."
        )
    return effects or None


def results_among(given: object, function: str) -> Named:
    """The effects and fits that were given, each with its key if it has one."""
    if not (entries := _entries(given)):
        raise InputError(f"`{function}` was given no fit. Pass one, or a list of them.")
    for _, one in entries:
        if not isinstance(one, Effect):
            warner_of(one, function)
    return [(key, one) for key, one in entries if isinstance(one, Reported)]


def alpha_of(results: Named, alpha: float | None) -> float:
    """The alpha that was asked for, or else the one that the effects have. Fits have none."""
    if alpha is not None:
        return alpha
    if len(alphas := sorted({one.alpha for _, one in results if isinstance(one, Effect)})) > 1:
        raise InputError(
            f"The effects have different values of alpha: {listing(alphas)}. Pass `alpha` to "
            "choose one for all."
        )
    return alphas[0] if alphas else 0.05


def _entries(given: object) -> list[tuple[str | None, object]]:
    if isinstance(given, Mapping):
        return [(str(key), one) for key, one in given.items()]
    return [(None, one) for one in (given if isinstance(given, list | tuple) else [given])]


def warner_of(fit: object, function: str) -> Warner:
    """The analysis behind a public fit with its warnings, or an error for what is no fit."""
    if not isinstance(fit, Result | Pooled):
        hint = " For subgroups, use `subgroup_table`." if function == "table" else ""
        if isinstance(fit, Effect) and hasattr(fit, function):
            raise InputError(f"`{function}` takes a fit. For an effect, call effect.{function}().")
        raise InputError(
            f"`{function}` was given an object of type {type(fit).__name__}. Pass a fit, such as "
            f"`ppm` or `pool` returns.{hint if isinstance(fit, pd.DataFrame) else ''}"
        )
    return fit._warner
