"""Operators that work row by row as a formula's writer expects, where NumPy's and pandas' do not.

NumPy makes True + True equal True, and 1 & 2 false. pandas cannot fill a factor with a new level.
"""

import ast
import operator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.frames.values import is_factor

_LOGICAL = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}


class ByRow(ast.NodeTransformer):
    """Rewrites code so that these operators call the functions of `HELPERS`."""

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
        self.generic_visit(node)
        if len(node.ops) > 1 or not isinstance(node.ops[0], ast.In | ast.NotIn):
            return node
        among = call("among", node.left, node.comparators[0])
        return among if isinstance(node.ops[0], ast.In) else call("negated", among)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        return call("fillna", node.value) if node.attr == "fillna" else node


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


def _among(value: Any, choices: Any) -> Any:
    return pd.Series(value).isin(choices) if np.ndim(value) == 1 else value in choices


def _filled(column: Any, value: Any = None, **options: Any) -> Any:
    """`column.fillna(value)`, where the value may be a new level of a factor."""
    if isinstance(column, pd.Series) and is_factor(column):
        value = value.astype(object) if isinstance(value, pd.Series) else value
        known = column.cat.categories
        new = [v for v in pd.Series(value).dropna().unique() if v not in known]
        # A new level goes last, so that the reference level stays what it was.
        column = column.cat.add_categories(new)
        return column.fillna(value, **options).cat.remove_unused_categories()
    return column.fillna(value, **options)


HELPERS = {
    "_lcpm_counted": _counted,
    "_lcpm_logical": _logical,
    "_lcpm_negated": _negated,
    "_lcpm_among": _among,
    "_lcpm_fillna": lambda column: partial(_filled, column),
}
