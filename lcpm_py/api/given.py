"""Tells apart the fits and effects that a public function was given."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from lcpm_py.api.effect import Effect
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.api.warner import Warner
from lcpm_py.errors import InputError

AnyFit: TypeAlias = Result | Pooled


def effects_among(given: object) -> list[tuple[str | None, Effect]] | None:
    """The effects that were given, each with its key if it has one; None if there is none."""
    entries: list[tuple[str | None, object]] = [(None, given)]
    if isinstance(given, Mapping):
        entries = [(str(key), one) for key, one in given.items()]
    elif isinstance(given, list | tuple):
        entries = [(None, one) for one in given]
    effects = [(key, one) for key, one in entries if isinstance(one, Effect)]
    if 0 < len(effects) < len(entries):
        raise InputError(
            "Effects cannot be mixed with fits or anything else. Turn each fit into an effect with "
            "fit.effect(exposure)."
        )
    return effects or None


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
