"""Terms that can have a value where a variable is missing, as smoking.fillna('unknown') has.

As in R, TRUE | NA is TRUE, FALSE & NA is FALSE, and ifelse() needs only the branch that it takes.
NumPy makes NaN > 1 false, so where a term is unknown is worked out apart from its values.
"""

import ast
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import MODULES, Factor
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.transforms import FUNCTIONS
from lcpm_py.frames.notes import note, noting
from lcpm_py.messages import show

# A handler is a function or method that tests for a missing value or replaces it.
_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "is_na"}
_HANDLERS = {*_TESTS, "fillna", "nan_to_num"}
_SUMMARIES = {"mean", "median", "quantile", "min", "max", "std"}
_IFELSE = ("ifelse", "np.where")
# These accept a missing value, and their result for its row is then unknown.
_BY_ROW = {
    *("I", "c", "abs", "round", "log", "log2", "log10", "log1p", "exp", "sqrt", "as_numeric"),
    *("pmin", "pmax", "minimum", "maximum", "clip", "isin", "between"),
}


def may_be_missing(factors: Iterable[Factor]) -> frozenset[str]:
    """The columns that every factor which reads them may be able to do without.

    A row with a missing value in such a column is dropped only if `unknown_rows` marks it.
    """
    optional, needed = set(), set()
    for factor in factors:
        of_factor = _optional_columns(factor)
        optional |= of_factor
        needed |= set(factor.variables) - of_factor
    return frozenset(optional - needed)


def unknown_rows(factors: Iterable[Factor], frame: pd.DataFrame, scope: Scope) -> Mask:
    """The rows in which missing values leave one of the factors without a value."""
    unknown = np.zeros(len(frame), dtype=bool)
    for factor in factors:
        names = list(_optional_columns(factor))
        if not names or not (incomplete := frame[names].isna().any(axis=1).to_numpy()).any():
            continue
        of_factor = where_unknown(factor, frame, scope)
        unknown |= incomplete & of_factor
        if of_factor[incomplete].all() and any(map(_is_handler, ast.walk(factor.tree()))):
            note(
                f"missing values in {factor.expr}",
                f"The term {show(factor.expr)} provides for missing values, but is unknown in "
                "every row that has one. Those rows are left out.",
                "Arithmetic on a missing value is missing. Write ifelse(is.na(x), 0, ...).",
            )
    return unknown


def where_unknown(factor: Factor, frame: pd.DataFrame, scope: Scope) -> Mask:
    """The rows in which one factor is unknown, whatever value NumPy gives it there."""
    if factor.is_lookup:
        return frame[factor.expr].isna().to_numpy()
    # The parts are evaluated at rows that may be dropped, so what they note is not passed on.
    with noting():
        return _Parts(factor, frame, scope).unknown(factor.tree())


def _optional_columns(factor: Factor) -> set[str]:
    """The columns that a factor may do without: those within a handler, |, & or ifelse."""
    columns, optional = dict(factor.placeholders), set()
    for node in () if factor.is_lookup else ast.walk(factor.tree()):
        may_settle = (_is_logical(node) or _is_ifelse(node)) and _accepts_missing(node)
        if may_settle or _is_handler(node):
            names = (inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name))
            optional |= {columns[name] for name in names if name in columns}
    return optional


@dataclass(frozen=True)
class _Parts:
    """The parts of one factor's code, at the rows of a frame."""

    factor: Factor
    frame: pd.DataFrame
    scope: Scope

    def unknown(self, node: Any, inner: bool = False) -> Mask:
        """The rows in which a part is unknown. It is `inner` if within an ifelse or a handler."""
        if isinstance(node, ast.Name) and (name := dict(self.factor.placeholders).get(node.id)):
            return self.frame[name].isna().to_numpy()
        if _is_logical(node):
            decisive = isinstance(node.op, ast.BitOr)
            left, right = (self.unknown(side, inner) for side in (node.left, node.right))
            settled = ~left & (self.value(node.left) == decisive)
            settled |= ~right & (self.value(node.right) == decisive)
            return (left | right) & ~settled
        if _is_ifelse(node):
            test, yes, no = (self.unknown(part, True) for part in node.args)
            return test | np.where(self.value(node.args[0]) != 0, yes, no)
        if _is_handler(node):
            return self._unknown_after_handler(node)
        unknown = np.zeros(len(self.frame), dtype=bool)
        is_other_call = isinstance(node, ast.Call) and _called(node) not in _BY_ROW
        is_opaque = is_other_call or isinstance(node, ast.Subscript)
        if (inner and is_opaque) or _passes_over_missing(node):
            # It may pass over missing values, as x.median() and x.where(x.notna(), 0) do.
            missing = np.asarray(pd.isna(self.value(node)))
            return unknown | missing if missing.shape in ((), unknown.shape) else unknown
        if not isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):
            for child in ast.iter_child_nodes(node):
                unknown |= self.unknown(child, inner)
        return unknown

    def value(self, node: ast.expr) -> Any:
        part = replace(self.factor, code=ast.unparse(node))
        return np.asarray(evaluate(part, self.frame, self.scope))

    def _unknown_after_handler(self, call: Any) -> Mask:
        """The rows that a handler leaves unknown.

        There fillna has nothing to fill with, or NumPy has made an unknown comparison false.
        """
        result = self.value(call)  # First, since it refuses a call that lacks its argument.
        given = [*call.args, *(keyword.value for keyword in call.keywords)]
        if isinstance(call.func, ast.Attribute) and ast.unparse(call.func.value) not in MODULES:
            given.insert(0, call.func.value)
        unknown = self.unknown(given[0], True)
        if _called(call) != "fillna" or len(given) != 2:
            return unknown & ~pd.isna(self.value(given[0]))
        unfilled = result != self.value(given[1])
        return unknown & (self.unknown(given[1], True) | unfilled)


def _is_handler(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and _called(node) in _HANDLERS


def _passes_over_missing(node: ast.AST) -> bool:
    """Whether the node is a summary, or a call that is given `na` or a test for missing values."""
    if not isinstance(node, ast.Call) or _called(node) in (*FUNCTIONS, *_BY_ROW):
        return False
    if _called(node) in _SUMMARIES or any(keyword.arg == "na" for keyword in node.keywords):
        return True
    within = (inner for given in (*node.args, *node.keywords) for inner in ast.walk(given))
    return any(isinstance(inner, ast.Call) and _called(inner) in _TESTS for inner in within)


def _is_logical(node: ast.AST) -> bool:
    """Whether the node is an | or & of conditions, and not a mask of bits such as code & 4."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)):
        return False
    return not isinstance(node.right, ast.Constant)


def _is_ifelse(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in _IFELSE and len(node.args) == 3


def _accepts_missing(node: ast.AST) -> bool:
    calls = (inner for inner in ast.walk(node) if isinstance(inner, ast.Call))
    return all(_called(call) in _BY_ROW | _HANDLERS or _is_ifelse(call) for call in calls)


def _called(call: ast.Call) -> str:
    """The name of the function or method."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return ast.unparse(call.func)
