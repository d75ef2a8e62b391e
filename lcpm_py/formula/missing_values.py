"""Terms that deal with missing values themselves, as smoking.fillna('unknown') does."""

import ast
from collections.abc import Iterable
from typing import Any

import pandas as pd

from lcpm_py.formula.expressions import Factor, variables_of
from lcpm_py.frames.values import is_factor

# The functions and methods of pandas, NumPy and R that test for a missing value or replace it.
_HANDLERS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "is_na"}


def may_be_missing(factors: Iterable[Factor]) -> frozenset[str]:
    """The columns whose missing values every factor that reads them tests for or replaces.

    A row is not dropped for a missing value in such a column.
    """
    handled, needed = set(), set()
    for factor in factors:
        own = handled_columns(factor)
        handled |= own
        needed |= set(variables_of(factor)) - own
    return frozenset(handled - needed)


def handled_columns(factor: Factor) -> set[str]:
    """The columns whose missing values this factor tests for or replaces."""
    columns, found = dict(factor.stand_ins), set()
    for node in () if factor.is_lookup else ast.walk(factor.tree()):
        if isinstance(node, ast.Call) and _called(node) in _HANDLERS:
            names = (inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name))
            found |= {columns[name] for name in names if name in columns}
    return found


def filled(column: Any, value: Any = None, **options: Any) -> Any:
    """`column.fillna(value)`, where the value may be a new level of a factor."""
    if isinstance(column, pd.Series) and is_factor(column):
        value = value.astype(object) if isinstance(value, pd.Series) else value
        known = column.cat.categories
        new = [v for v in pd.Series(value).dropna().unique() if v not in known]
        # A new level goes last, so that the reference level stays what it was.
        column = column.cat.add_categories(new)
        return column.fillna(value, **options).cat.remove_unused_categories()
    return column.fillna(value, **options)


def _called(call: ast.Call) -> str:
    """The name of the function or method."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return ast.unparse(call.func)
