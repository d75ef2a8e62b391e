"""Formula text to terms, and the names that the terms need."""

import builtins
import importlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token
from formulaic.transforms import TRANSFORMS

from lcpm_py.design.expressions import names_in, variables_of
from lcpm_py.design.table import Table, distinct
from lcpm_py.errors import InputError, warn
from lcpm_py.messages import either, show

_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_TYPES = ("int", "float", "str", "bool")
_NOT_COLUMNS = ("np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly", *_TYPES)
_ANY_COLUMN = "(any column)"


@dataclass(frozen=True)
class ParsedFormula:
    responses: tuple[Factor, ...]
    terms: tuple[Term, ...]  # without the constant


class Mentioned(NamedTuple):
    responses: tuple[str, ...]
    covariates: tuple[str, ...]
    dotted: bool  # a dot stands for further columns


class Scope(dict[str, Any]):
    """The caller's functions and constants that a formula uses. Modules pickle by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {key: value.__name__ for key, value in self.items() if type(value) is ModuleType}
        return _restore_scope, ({k: v for k, v in self.items() if k not in modules}, modules)


def _restore_scope(values: dict[str, Any], modules: dict[str, str]) -> Scope:
    return Scope(values | {key: importlib.import_module(name) for key, name in modules.items()})


def parse_model(text: str, available: Sequence[str]) -> ParsedFormula:
    """`available` is what a dot stands for, before the response is taken out."""
    parsed = _parse(text, "formula", available)
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    simple = isinstance(left, formulaic.SimpleFormula) and isinstance(
        right, formulaic.SimpleFormula
    )
    if not simple or not left or any(len(term.factors) != 1 or not term.degree for term in left):
        raise InputError(
            f"The formula {show(text)} does not name a response. Write it as 'y ~ x', or as "
            "'n1 + n2 + n3 ~ x' for counts of each level."
        )
    assert right is not None
    if all(term.degree for term in right):
        warn(
            f"The formula {show(text)} removes the constant, but the model always has its "
            "intercepts. It is fitted with them, and with factors coded against a reference level."
        )
    terms = tuple(term for term in right if term.degree)
    return ParsedFormula(tuple(term.factors[0] for term in left), terms)


def parse_terms(text: str | None, option: str, dot: Sequence[Term]) -> tuple[Term, ...]:
    """The terms of a one-sided formula, in which a dot alone stands for the terms `dot`."""
    if text is None:
        return ()
    if isinstance(text, str) and text.replace(" ", "") in (".", "~."):
        return tuple(dot)
    lookups = [str(term.factors[0].expr) for term in dot if is_lookup(term)]
    parsed = _parse(text, option, lookups)
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError.about(option, text, "is not one-sided. Write it as '~ x + z'.")
    return tuple(term for term in parsed if term.degree)


def lookup(name: str) -> Factor:
    return Factor(name, eval_method="lookup")


def is_lookup(term: Term) -> bool:
    return len(term.factors) == 1 and term.factors[0].eval_method is Factor.EvalMethod.LOOKUP


def factors_of(terms: Sequence[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def columns_used(factors: Sequence[Factor], table: Table) -> tuple[str, ...]:
    names = set(table.names)
    return distinct(name for factor in factors for name in variables_of(factor) if name in names)


def capture_scope(factors: Sequence[Factor], table: Table, caller: Mapping[str, Any]) -> Scope:
    """What the factors need besides columns; any name that is neither is an unknown column."""
    scope, columns = Scope(), set(table.names)
    for factor in factors:
        code = factor.eval_method is Factor.EvalMethod.PYTHON
        for name, called in names_in(factor):
            if (name in columns and not called) or (code and name in TRANSFORMS):
                continue
            if code and name in caller and not _is_row_data(caller[name], len(table)):
                scope[name] = caller[name]
            elif called and not hasattr(builtins, name):
                remedy = either(
                    "Define or import it where the model is fitted", "Write C(x) for a factor"
                )
                raise InputError(
                    f"The formula calls {show(name)}, which is not defined. {remedy}, or use "
                    "NumPy's, as in np.sqrt(x)."
                )
            elif not (called or (code and name in _TYPES)):
                raise table.unknown(name)
    return scope


def mentioned_names(formula: str, further: Sequence[str]) -> Mentioned:
    """The columns that a formula and its one-sided companions name, before any data is read."""

    def names(factors: Sequence[Factor]) -> tuple[str, ...]:
        return distinct(
            name
            for factor in factors
            for name, called in names_in(factor)
            if not (called or (name in _NOT_COLUMNS and factor.expr != name))
        )

    parsed = parse_model(formula, [_ANY_COLUMN])
    terms = [*parsed.terms, *(term for text in further for term in parse_terms(text, "terms", ()))]
    covariates = names(factors_of(terms))
    return Mentioned(
        names(parsed.responses),
        tuple(n for n in covariates if n != _ANY_COLUMN),
        _ANY_COLUMN in covariates,
    )


def require_known_beside_dot(text: str, table: Table) -> None:
    """In 'y ~ . - Age' a misspelt name would subtract nothing, and leave its column in."""
    tokens = list(tokenize(text)) if "." in text and "-" in text else []
    if any("." in token.token for token in tokens if token.kind is not Token.Kind.PYTHON):
        for token in tokens:
            if token.kind is Token.Kind.NAME and token.token not in (".", *table.names):
                raise table.unknown(token.token)


def plain_message(error: Exception) -> str:
    return " ".join(_COLOUR_CODES.sub("", str(error)).split("\n\n")[0].split()).rstrip(".")


def _is_row_data(value: Any, n_rows: int) -> bool:
    """A stray array that happens to share a misspelt column's name must not stand in for it."""
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (n_rows,)


class _DotColumns(list[str]):
    """Refuses, if a dot is expanded, the one name that formulaic would take for the constant."""

    def __iter__(self) -> Iterator[str]:
        if "1" in self:
            raise InputError("A dot in a formula cannot stand for a column named '1'. Rename it.")
        return super().__iter__()


def _require_no_powers(text: str) -> None:
    """In a formula x^2 crosses x with itself, which is x. Whoever writes it means the square."""
    tokens = list(tokenize(text)) if "^" in text or "**" in text else []
    for base, operator, power in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if operator.token in ("^", "**") and base.token not in (")", "]", "."):
            raise InputError(
                f"In a formula, {base.token}{operator.token}{power.token} is just {base.token}. "
                f"For the power, write I({base.token}**{power.token})."
            )


def _parse(text: str, option: str, available: Sequence[str]) -> Any:
    if not isinstance(text, str):
        raise InputError(f"`{option}` is a {type(text).__name__}. Pass text, such as 'y ~ x'.")
    try:
        _require_no_powers(text)
        context = {"__formulaic_variables_available__": _DotColumns(available)}
        return formulaic.Formula(text, _context=context)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, KeyError, IndexError, ValueError) as error:
        raise InputError(
            f"The {option} {show(text)} cannot be read: {plain_message(error)}. Join terms with +, "
            "and put `backticks` round a name with spaces or signs."
        ) from error
