"""The rows for which a condition holds. It is evaluated as a term of a formula is."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import accumulate

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from lcpm_py.cautions import Cautioned
from lcpm_py.errors import InputError
from lcpm_py.files.spelling import matches
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import ARGUMENTS, Factor, expression
from lcpm_py.formula.missing_values import where_unknown
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.tokens import TokenKind, Unreadable, lexemes
from lcpm_py.formula.transforms import FUNCTIONS
from lcpm_py.frames.notes import noting
from lcpm_py.frames.table import assemble
from lcpm_py.frames.values import converted_where_present, plain_or_dates
from lcpm_py.messages import show, suggestion

# Beside the formulas' functions, a condition may use these bare names, as in pandas' `query`.
_SCOPE = Scope(
    {name: f for name, f in vars(np).items() if isinstance(f, np.ufunc) and name not in FUNCTIONS},
    inf=np.inf,
    Inf=np.inf,
    Timestamp=pd.Timestamp,
    datetime=datetime,
)
_KNOWN = {*FUNCTIONS, *_SCOPE, *ARGUMENTS, "round", "len", "range"}
_REMEDY = (
    "Write one such as \"age < 70 and sex == 'female' and day >= '2020-03-15'\", with `backticks` "
    "round a name with spaces."
)


def columns_named(condition: str) -> list[str]:
    """The words of a condition that may be columns: for a.b.isna, those are a, a.b and a.b.isna."""
    names = []
    for token in lexemes(condition):
        if token.kind is TokenKind.QUOTED:
            names.append(token.name)
        elif token.kind is TokenKind.WORD and token.text not in ("True", "False"):
            names += accumulate(token.text.split("."), "{}.{}".format)
    return [name for name in dict.fromkeys(names) if name]


def holds(
    condition: str, names: Collection[str], column_of: Callable[[str], pd.Series], option: str
) -> Cautioned[pd.Series]:
    """For each row True, False or NA. As in R and SQL, a test of a missing value is unknown.

    `names` are the table's columns, which match in any letter case, and `column_of` gives one.
    `option` names the condition in errors.
    """
    headers = {
        word: list(names)[places[0]]
        for word in columns_named(condition)
        if len(places := matches(word, names)) == 1
    }
    try:
        factor = _parsed(condition, headers, names)
        columns = {word: column_of(headers[word]) for word in factor.variables}
        index = next(iter(columns.values())).index
        frame = assemble({word: _typed(column) for word, column in columns.items()}, len(index))
        with noting() as cautions:
            value = evaluate(factor, frame, _SCOPE)
        if (
            np.shape(value) != index.shape
            or not pd.Series(value).dropna().isin([0, 1, False, True]).all()
        ):
            raise Unreadable("it is not true or false for each row", _REMEDY)
        unknown = where_unknown(factor, frame, _SCOPE) | np.asarray(pd.isna(value))
    except Unreadable as error:
        complaint = f"cannot be used: {error}. {error.remedy}"
        raise InputError.about(option, condition, complaint) from error
    true = pd.Series(value).isin([1, True]).to_numpy(dtype=bool)
    return Cautioned(pd.Series(true, index, "boolean").mask(unknown), tuple(cautions))


def _parsed(condition: str, columns: Collection[str], names: Collection[str]) -> Factor:
    """The condition as a factor. Beside a formula's signs it may use &&, || and ~ for "not"."""
    text, before = condition, ["", *(token.text for token in lexemes(condition))]
    for token, previous in reversed(list(zip(lexemes(condition), before, strict=False))):
        if token.text == previous and previous in ("&", "|"):
            text = text[: token.start] + text[token.end :]
        elif token.text == "~" and previous in ("", "(", "&", "|", "~", "and", "or"):
            text = f"{text[: token.start]}!{text[token.end :]}"
    try:
        factor = expression(text, columns)
    except (Unreadable, RecursionError) as error:
        raise Unreadable(str(error), _REMEDY) from error
    unknown = [name for name in factor.variables if name not in columns]
    unknown += [need.written for need in factor.needs if need.name not in _KNOWN]
    if unknown:
        remedy = f"A level needs quotes.{suggestion(unknown[0], names)}"
        raise Unreadable(f"there is no column {show(unknown[0])}", remedy)
    if not factor.placeholders:
        raise Unreadable("it names no column", _REMEDY)
    return replace(factor, is_condition=True)


def _typed(column: pd.Series) -> pd.Series:
    """The column as a formula sees it, except that text, durations and the like stay so."""
    if infer_dtype(column) == "string":
        return pd.Series(column.to_numpy(object, na_value=np.nan), dtype=object)
    with suppress(InputError):
        return converted_where_present(column, plain_or_dates)
    return column
