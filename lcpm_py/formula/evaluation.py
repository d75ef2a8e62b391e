"""Runs a factor's code on a frame, and explains what goes wrong.

Operators work row by row as a formula's writer expects, where NumPy's and pandas' do not: NumPy
makes True + True equal True, and 1 & 2 false, and pandas cannot fill a factor with a new level.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, LcpmError
from lcpm_py.formula.comparisons import UNRANKED, Incomparable, among, compared
from lcpm_py.formula.expressions import MODULES, Factor, as_written, declares_factor, methods_of
from lcpm_py.formula.formulaic_api import Memory, has_memory, with_memory
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.transforms import FUNCTIONS
from lcpm_py.frames.values import as_typed, is_factor
from lcpm_py.messages import listing, show

State = dict[int, Memory]  # what each transform has learnt, in the order of their calls

_LOGICAL = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}
_RELATIONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
_COMPARING_METHODS = ("isin", "between", *_RELATIONS.values())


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
    exact = factor.is_condition or declares_factor(factor)
    columns = {name: _widened(frame[name], exact) for name in factor.variables}
    names = {**FUNCTIONS, **(transforms or {}), **supplied, **_HELPERS}
    names |= {placeholder: columns[name] for placeholder, name in factor.placeholders}
    names["_lcpm_remembering"] = remembering
    remedy = "Check its arguments, and that its columns have the type and range it needs."
    if hiding := [name for name in supplied if name in FUNCTIONS and callable(supplied[name])]:
        remedy = f"It calls your own {show(hiding[0])}; rename that to use the built-in one."
    elif factors := [name for name, column in columns.items() if is_factor(column)]:
        remedy = f"Check its arguments, and note that {listing(factors)} holds levels, not numbers."
    elif dates := [name for name, column in columns.items() if column.dtype.kind == "M"]:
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


def plain_message(error: Exception) -> str:
    """The first paragraph of a library's error, on one line and without colour codes."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    return " ".join(text.split("\n\n")[0].split()).rstrip(".")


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


@lru_cache(maxsize=256)
def _compiled(factor: Factor) -> CodeType:
    tree = _ByRow(factor).visit(ast.Expression(factor.tree()))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


class _ByRow(ast.NodeTransformer):
    """Rewrites code so that its operators call the functions of `_HELPERS`."""

    def __init__(self, factor: Factor) -> None:
        self._factor = factor

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if name := _LOGICAL.get(type(node.op)):
            return _call("logical", ast.Constant(name), node.left, node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = _call("counted", node.left), _call("counted", node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = _call("counted", node.operand)
        return _call("negated", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        names = [self._written(side) for side in (node.left, node.comparators[0])]
        self.generic_visit(node)
        sides, kind = (node.left, node.comparators[0]), type(node.ops[0])
        if len(node.ops) > 1 or kind in (ast.Is, ast.IsNot):
            return node
        if kind in _RELATIONS:
            return _call("compared", ast.Constant(_RELATIONS[kind]), *sides, *names)
        member = _call("among", *sides, names[0])
        return member if kind is ast.In else _call("negated", member)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = self._written(node.value)
        self.generic_visit(node)
        if node.attr in _COMPARING_METHODS and name.value not in MODULES:
            return _call("method", node.value, ast.Constant(node.attr), name)
        return _call("fillna", node.value) if node.attr == "fillna" else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.func = _call("remembering", node.func)  # `evaluate` gives each call its own memory.
        return node

    def _written(self, part: ast.expr) -> ast.Constant:
        return ast.Constant(as_written(part, self._factor))


def _call(helper: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(f"_lcpm_{helper}", ast.Load()), list(arguments), [])


def _is_condition(value: Any) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _counted(value: Any) -> Any:
    """A condition as ones and zeros, so that a sum counts those that hold."""
    return value * 1 if _is_condition(value) else value


def _flags(value: Any) -> Any:
    """A condition unchanged, or ones and zeros as integers. Other values are refused.

    A missing value becomes zero, which matters to no row that `unknown_rows` lets through.
    """
    if _is_condition(value):
        return value
    if not np.all((value == 0) | (value == 1) | pd.isna(value)):
        raise ValueError(
            "&, | and 'not' take conditions, or ones and zeros, and here meet other values; write "
            "each condition in full, as in (a == 1) | (a == 2)"
        )
    return (value == 1) * 1


def _logical(name: str, left: Any, right: Any) -> Any:
    combine = getattr(operator, name)
    if not (np.ndim(left) or np.ndim(right)):
        return combine(left, right)
    if name == "xor" and not (_is_condition(left) and _is_condition(right)):
        raise ValueError("^ is an exclusive or, and takes two conditions; for a power, write **")
    if type(right) is int and not _is_condition(left) and np.all(left % 1 == 0):
        return combine(left.astype(np.int64), right)  # a mask of bits, as in code & 4
    return combine(_flags(left), _flags(right))


def _negated(value: Any) -> Any:
    if not np.ndim(value):
        return not value
    return ~value if _is_condition(value) else 1 - _flags(value)


def _comparing_method(column: Any, method: str, name: str) -> Any:
    """A method such as `isin` or `between`, which compares text and dates as the operators do."""
    if not isinstance(column, pd.Series) or (column.dtype.kind in "biuf" and method != "isin"):
        return getattr(column, method)

    def between(left: Any, right: Any, inclusive: str = "both") -> Any:
        relations = {"both": "ge le", "left": "ge lt", "right": "gt le", "neither": "gt lt"}
        above, below = relations[inclusive].split()
        return compared(above, column, left, name) & compared(below, column, right, name)

    if method == "isin":
        return lambda values: among(column, values, name, strict=False)
    return between if method == "between" else lambda other: compared(method, column, other, name)


def _filled(column: Any, value: Any = None, **options: Any) -> Any:
    """`column.fillna(value)`, where the value may be a new level of a factor."""
    if not (isinstance(column, pd.Series) and is_factor(column)):
        return column.fillna(value, **options)
    value = value.astype(object) if isinstance(value, pd.Series) else value
    new = [v for v in pd.Series(value).dropna().unique() if v not in column.cat.categories]
    # A new level goes last, so that the reference level stays what it was.
    filled = column.cat.add_categories(new).fillna(value, **options)
    filled = filled.cat.remove_categories([v for v in new if not filled.eq(v).any()])
    filled.attrs[UNRANKED] = [v for v in new if v in filled.cat.categories]
    return filled


_HELPERS = {
    "_lcpm_counted": _counted,
    "_lcpm_logical": _logical,
    "_lcpm_negated": _negated,
    "_lcpm_among": among,
    "_lcpm_compared": compared,
    "_lcpm_method": _comparing_method,
    "_lcpm_fillna": lambda column: partial(_filled, column),
}
