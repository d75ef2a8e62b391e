"""The rows that --where asks for. As in R and SQL, a test of a missing value is unknown."""

import ast
import re
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate
from operator import and_, or_

import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files.spelling import matches
from lcpm_py.frames.values import as_typed
from lcpm_py.messages import listing, show

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)|&&?|\|\|?|[~!](?!=)""")
_LOGIC = {"&": " and ", "|": " or ", "~": " not ", "!": " not "}
_WORDS = ("and", "or", "not", "in", "True", "False")
_TESTS_FOR_MISSING = ("isna", "notna", "isnull", "notnull")


def columns_named(condition: str) -> list[str]:
    """The words of a condition that may be columns."""
    return [name for token in _TOKEN.finditer(condition) for name in _readings(token)]


def holds(condition: str, data: pd.DataFrame) -> pd.Series:
    """For each row True, False or NA."""
    columns: dict[str, pd.Series] = {}

    def in_python(token: re.Match[str]) -> str:
        if token[0][0] in _LOGIC or token[0] in _WORDS or not any(token.groups()):
            return _LOGIC.get(token[0][0], token[0])
        for name in _readings(token):
            if len(found := matches(name, data.columns)) == 1:
                columns[key := f"column{found[0]}"] = as_typed(data.iloc[:, found[0]])
                return key + (token[2] or name)[len(name) :]
        if condition[token.end() :].startswith("("):  # a function, such as abs
            return token[0]
        raise InputError(f"the file has no column {show(token[0])}; a level needs quotes")

    try:
        tree = ast.parse(_TOKEN.sub(in_python, condition).strip(), mode="eval")
        return _value(tree.body, pd.DataFrame(columns, data.index))
    except Exception as error:  # pandas passes on whatever the expression raises.
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise InputError.about(
            "where",
            condition,
            f"cannot be used: {reason}. Write one such as \"age < 70 and sex == 'female'\", "
            "with `backticks` round a name with spaces.",
        ) from error


def _readings(token: re.Match[str]) -> Iterator[str]:
    """The columns that a word may name, longest first: in a.b.isna, a.b.isna, a.b or a."""
    if token[1]:
        yield token[1]
    elif token[2] and token[2] not in _WORDS:
        yield from [*accumulate(token[2].split("."), "{}.{}".format)][::-1]


def _value(node: ast.expr, columns: pd.DataFrame) -> pd.Series:
    if isinstance(node, ast.BoolOp):
        parts = [_value(part, columns) for part in node.values]
        return reduce(and_ if isinstance(node.op, ast.And) else or_, parts)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return ~_value(node.operand, columns)
    nodes = list(ast.walk(node))
    used = columns[sorted({n.id for n in nodes if isinstance(n, ast.Name)} & set(columns))]
    if used.shape[1] == 1 and isinstance(node, ast.Compare):
        _require_levels(node, used.iloc[:, 0])
    found = used.eval(ast.unparse(node), engine="python", local_dict={}, global_dict={})
    if not (isinstance(found, pd.Series) and found.dropna().isin([False, True, 0, 1]).all()):
        raise InputError("it is not true or false for each row")
    asks = any(isinstance(n, ast.Attribute) and n.attr in _TESTS_FOR_MISSING for n in nodes)
    return found.isin([True, 1]).astype("boolean").mask(used.isna().any(axis=1) & (not asks))


def _require_levels(comparison: ast.Compare, column: pd.Series) -> None:
    """Refuse a misspelt level or a code in place of its label, which would match no row."""
    sides = [comparison.left, *comparison.comparators]
    if not any(isinstance(side, ast.Name) for side in sides) or column.dtype.kind not in "Obiuf":
        return
    given = [n.value for side in sides for n in ast.walk(side) if isinstance(n, ast.Constant)]
    if column.dtype.kind != "O":
        if texts := [value for value in given if isinstance(value, str)]:
            raise InputError(f"a column of numbers is compared with the text {show(texts[0])}")
        return
    levels = column.cat.categories if column.dtype == "category" else column.dropna().unique()
    if unknown := [value for value in given if value not in list(levels)]:
        raise InputError(f"{show(unknown[0])} is none of the levels {listing(levels)}")
