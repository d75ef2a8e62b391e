"""Which outcomes --order and --reverse are meant for."""

import re
from contextlib import suppress
from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from lcpm_py.cli.lists import parse_list
from lcpm_py.cli.request import Asked
from lcpm_py.errors import InputError, warn
from lcpm_py.files import match_levels
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.parsing import columns_used, parse_model
from lcpm_py.formula.scope import capture_scope
from lcpm_py.frames.notes import noting
from lcpm_py.frames.table import InputTable
from lcpm_py.messages import series


def requests_by_formula(
    request: Asked, formulas: list[str], data: pd.DataFrame
) -> dict[str, Asked]:
    """The request of each formula, with only those of the two flags that suit its outcome.

    Text in `data` takes the order too, where an outcome such as I(pain > 'mild') compares it.
    """
    listed = parse_list(request.order or "")
    ordered = set()  # the formulas that --order suits
    ordinal = set()  # those that --reverse suits
    against_numbers, reaches_a_column = [], False
    for formula in formulas if request.order or request.reverse else ():
        response, *counts = parse_model(formula, list(data)).responses
        if counts:
            is_ordinal, is_ordered = len(counts) > 1, response.expr in listed
        else:
            for name in () if response.is_lookup else columns_used([response]):
                if (column := _in_order(data[name], listed)) is None:
                    continue
                if not is_numeric_dtype(data[name]):
                    data[name], reaches_a_column = column, True
                elif len(listed) > 2:  # 1,0 may be the order of I(a | b) itself.
                    reaches_a_column = True
                    if not column.cat.categories.is_monotonic_increasing:
                        against_numbers.append(response.expr)
            values = _values(response, data)
            is_ordinal, is_ordered = values.nunique() > 2, _is_order_of(response, values, listed)
        if is_ordinal:
            ordinal.add(formula)
        if is_ordered:
            ordered.add(formula)
    if against_numbers and re.search("higher|lower", request.benefit or "") and not ordered:
        warn(
            f"--order does not reach {series(against_numbers)}: numbers are compared as numbers, "
            "and a condition is higher where it holds. To be sure of the meaning, give --benefit "
            "as fewer or more events."
        )
    # A flag that suits no outcome goes to them all, and each then says what it makes of it.
    suits_none = not (ordered or reaches_a_column)
    return {
        formula: replace(
            request,
            formula=formula,
            order=request.order if formula in ordered or suits_none else None,
            reverse=request.reverse and (formula in ordinal or not ordinal),
        )
        for formula in formulas
    }


def _is_order_of(response: Factor, values: pd.Series, listed: list[str]) -> bool:
    """Whether the listed levels are meant for the outcome that has these values."""
    # The grades 2,1,0 include 0 and 1, but are not meant for a binary outcome or a condition.
    is_binary = is_numeric_dtype(values) and values.nunique() <= 2
    if is_binary and (len(listed) > 2 or not response.is_lookup):
        return False
    return _in_order(values, listed) is not None


def _in_order(column: pd.Series, listed: list[str]) -> pd.Series | None:
    """The column as ordered levels; None unless each of its values is listed."""
    column, order = match_levels(column, listed)
    if not column.dropna().isin(order).all():
        return None
    return column.astype(object).astype(pd.CategoricalDtype(order, ordered=True))


def _values(response: Factor, data: pd.DataFrame) -> pd.Series:
    """The outcome in the rows that have one. Its own analysis reports any fault in its formula."""
    rows = data[list(columns_used([response]))].dropna()
    with suppress(InputError), noting():
        values = evaluate(response, rows, capture_scope([response], InputTable(rows), {}))
        if getattr(values, "shape", None) == (len(rows),):
            return pd.Series(values)
    return rows.iloc[:, 0]
