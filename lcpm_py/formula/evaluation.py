"""Runs a factor's code on a frame, and explains what goes wrong."""

import ast
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, LcpmError
from lcpm_py.formula.comparisons import Incomparable
from lcpm_py.formula.expressions import Factor, declares_factor, methods_of
from lcpm_py.formula.formulaic_api import Memory, has_memory, with_memory
from lcpm_py.formula.operators import HELPERS, ByRow, call
from lcpm_py.formula.parsing import plain_message
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.transforms import FUNCTIONS
from lcpm_py.frames.values import as_typed, is_factor
from lcpm_py.messages import listing, show

State = dict[int, Memory]  # what each transform has learnt, in the order of their calls


def evaluate(
    factor: Factor,
    frame: pd.DataFrame,
    scope: Scope,
    state: State | None = None,
    transforms: Mapping[str, Any] | None = None,
) -> Any:
    """The values of one factor, before any coding. `transforms` replace built-in functions."""
    if factor.code is None:
        return as_typed(frame[factor.expr])
    state, calls = {} if state is None else state, count()

    def remembering(function: Callable[..., Any]) -> Callable[..., Any]:
        if not has_memory(function):
            return function
        return with_memory(function, state.setdefault(next(calls), {}))

    supplied = {need.name: scope[need.name] for need in factor.needs if scope.supplies(need)}
    names = {
        **FUNCTIONS,
        **(transforms or {}),
        **supplied,
        **HELPERS,
        "_lcpm_remembering": remembering,
    }
    exact = factor.is_condition or declares_factor(factor)
    names |= {
        placeholder: _widened(frame[name], exact) for placeholder, name in factor.placeholders
    }
    factors = [name for placeholder, name in factor.placeholders if is_factor(names[placeholder])]
    remedy = "Check its arguments, and that its columns have the type and range it needs."
    if hiding := [name for name in supplied if name in FUNCTIONS and callable(supplied[name])]:
        remedy = f"It calls your own {show(hiding[0])}; rename that to use the built-in one."
    elif factors:
        remedy = f"Check its arguments, and note that {listing(factors)} holds levels, not numbers."
    elif dates := [name for key, name in factor.placeholders if names[key].dtype.kind == "M"]:
        remedy = f"Check its arguments, and note that {listing(dates)} holds dates, not numbers."
    with explained(factor, remedy):
        return _scores_as_numbers(eval(_compiled(factor), names), factor)


@contextmanager
def explained(factor: Factor, remedy: str) -> Iterator[None]:
    """Turn any error in a term's code into an `InputError` that names the term."""
    try:
        with np.errstate(all="ignore"):  # values that are not finite are reported with their rows
            yield
    except (LcpmError, MemoryError):
        raise
    except Exception as error:
        reason = plain_message(error) or type(error).__name__
        what = "condition" if factor.is_condition else "term"
        advice = "" if isinstance(error, Incomparable) else f" {remedy}"
        raise InputError(
            f"The {what} {show(factor.expr)} cannot be evaluated: {reason}.{advice}"
        ) from error


class _Remembering(ByRow):
    """Rewrites each call so that a transform such as center() gets a memory of its own."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.func = call("remembering", node.func)
        return node


@lru_cache(maxsize=256)
def _compiled(factor: Factor) -> CodeType:
    tree = _Remembering(factor).visit(ast.Expression(factor.tree()))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _widened(column: pd.Series, exact: bool) -> pd.Series:
    """A column in 64 bits. Integers would overflow silently, so they are floats unless `exact`."""
    if column.dtype.kind in "iu":
        whole = column.dtype if column.dtype == np.uint64 else np.int64
        return column.astype(whole if exact else np.float64)
    if is_factor(column) and column.cat.categories.dtype.kind == "M" and not column.cat.ordered:
        return column.astype(column.cat.categories.dtype)
    return as_typed(column)


def _scores_as_numbers(value: Any, factor: Factor) -> Any:
    """The result of g.map({'a': 0, 'b': 2.5}) as numbers, which pandas would keep as levels."""
    if not (isinstance(value, pd.Series) and is_factor(value)):
        return value
    dtype = value.cat.categories.dtype
    scores = dtype.kind in "iuf" and methods_of(factor)[:1] in (["map"], ["apply"])
    return value.astype(float if value.hasnans else dtype) if scores else value
