"""Operators that work row by row as a formula's writer expects, where NumPy's and pandas' do not.

NumPy makes True + True equal True, and 1 & 2 false. pandas cannot fill a factor with a new level.
"""

import ast
import operator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.formula.comparisons import UNRANKED, among, compared
from lcpm_py.formula.expressions import MODULES, Factor, as_written
from lcpm_py.frames.values import is_factor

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


class ByRow(ast.NodeTransformer):
    """Rewrites code so that these operators call the functions of `HELPERS`."""

    def __init__(self, factor: Factor) -> None:
        self._factor = factor

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if name := _LOGICAL.get(type(node.op)):
            return call("logical", ast.Constant(name), node.left, node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = call("counted", node.left), call("counted", node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = call("counted", node.operand)
        return call("negated", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        names = [self._written(side) for side in (node.left, node.comparators[0])]
        self.generic_visit(node)
        sides, kind = (node.left, node.comparators[0]), type(node.ops[0])
        if len(node.ops) > 1 or kind in (ast.Is, ast.IsNot):
            return node
        if kind in _RELATIONS:
            return call("compared", ast.Constant(_RELATIONS[kind]), *sides, *names)
        member = call("among", *sides, names[0])
        return member if kind is ast.In else call("negated", member)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = self._written(node.value)
        self.generic_visit(node)
        if node.attr in _COMPARING_METHODS and name.value not in MODULES:
            return call("method", node.value, ast.Constant(node.attr), name)
        return call("fillna", node.value) if node.attr == "fillna" else node

    def _written(self, part: ast.expr) -> ast.Constant:
        return ast.Constant(as_written(part, self._factor))


def call(helper: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(f"_lcpm_{helper}", ast.Load()), list(arguments), [])


def _is_condition(value: Any) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _counted(value: Any) -> Any:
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
    if isinstance(column, pd.Series) and is_factor(column):
        value = value.astype(object) if isinstance(value, pd.Series) else value
        known = column.cat.categories
        new = [v for v in pd.Series(value).dropna().unique() if v not in known]
        # A new level goes last, so that the reference level stays what it was.
        column = column.cat.add_categories(new)
        filled = column.fillna(value, **options)
        filled = filled.cat.remove_categories([v for v in new if not filled.eq(v).any()])
        filled.attrs[UNRANKED] = [v for v in new if v in filled.cat.categories]
        return filled
    return column.fillna(value, **options)


HELPERS = {
    "_lcpm_counted": _counted,
    "_lcpm_logical": _logical,
    "_lcpm_negated": _negated,
    "_lcpm_among": among,
    "_lcpm_compared": compared,
    "_lcpm_method": _comparing_method,
    "_lcpm_fillna": lambda column: partial(_filled, column),
}
