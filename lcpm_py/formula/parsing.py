"""Formula text to its responses, terms, offsets and random intercept."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import (
    Factor,
    declared_variable,
    expression,
    is_sum_of_columns,
    lookup,
)
from lcpm_py.formula.scope import is_callers_function
from lcpm_py.formula.terms import Term, TermReader, factors_of, is_random_effect, summands
from lcpm_py.formula.tokens import COMPARISONS, Token, TokenKind, Unreadable, separated, tokenize
from lcpm_py.frames.imputations import is_bookkeeping
from lcpm_py.frames.notes import note
from lcpm_py.frames.table import InputTable
from lcpm_py.messages import distinct, quoted, series, show, spell

_ANY_COLUMN = "(any column)"


@dataclass(frozen=True)
class ParsedFormula:
    responses: tuple[Factor, ...]
    terms: tuple[Term, ...]  # without the constant
    offsets: tuple[Factor, ...]
    events_and_rest: tuple[Factor, Factor] | None  # a response a/b as a and b - a
    grouping: tuple[str, ...]  # the columns of a random intercept's clusters, or none


class Mentioned(NamedTuple):
    """The columns that a formula names, by their role."""

    responses: tuple[str, ...]
    covariates: tuple[str, ...]
    dotted: bool  # a dot stands for further columns
    grouping: tuple[str, ...]


def parse_model(
    text: str,
    available: Sequence[str],
    table: InputTable | None = None,
    caller: Mapping[str, Any] | None = None,
) -> ParsedFormula:
    """The parts of a two-sided formula.

    A dot stands for the columns in `available`, except the response, offsets and random intercept,
    and those that programs for imputation add.
    """
    with _reading(text, "formula"):
        sides = separated(tokenize(text), "~")
        if len(sides) != 2 or not sides[0]:
            raise _no_response(text)
        left, right = sides
        special = {f for f in ("cbind", "offset") if not is_callers_function(f, caller or {})}
        reader = TermReader(text, table, (), True)
        responses = _responses(left, reader, "cbind" in special)
        if not all(f.variables for f in responses) and not any(f.needs for f in responses):
            raise _no_response(text)
        parts, offset_calls, random_effects = [], [], []
        for added, tokens in summands(right) if right else ():
            if added and len(tokens) == 1 and is_random_effect(tokens[0]):
                random_effects.append(tokens[0])
            elif added and len(tokens) == 1 and tokens[0].function in special & {"offset"}:
                offset_calls.append(tokens[0])
            else:
                parts.append((added, tokens))
        grouping = _only_grouping(random_effects, reader)
        offsets = tuple(reader.factor(call.inner) for call in offset_calls)
        taken = {*columns_used([*responses, *offsets]), *grouping}
        taken |= {name for name in available if is_bookkeeping(name, table)}
        dot = [Term((lookup(name),)) for name in available if name not in taken]
        reader = TermReader(text, table, dot, True)
        terms = reader.read(parts)
        ratio = _events_and_rest(left, table, reader)
    if reader.removes_constant:
        note(
            "constant",
            f"The formula {show(text)} removes the constant, but the model always has its "
            "intercepts. It is fitted with them, and with factors coded against a reference level.",
        )
    return ParsedFormula(responses, terms, offsets, ratio, grouping)


def parse_terms(
    text: str | None, option: str, dot: Sequence[Term], table: InputTable | None = None
) -> tuple[Term, ...]:
    """The terms of a one-sided formula, in which a dot stands for the terms `dot`."""
    if text is None:
        return ()
    with _reading(text, f"{spell(option)} formula"):
        *before, tokens = separated(tokenize(text), "~")
        if before not in ([], [[]]):
            raise InputError.about(option, text, "is not one-sided. Write it as '~ x + z'.")
        return TermReader(text, table, dot, False).read(summands(tokens) if tokens else ())


def columns_used(factors: Sequence[Factor]) -> tuple[str, ...]:
    return distinct(name for factor in factors for name in factor.variables)


def mentioned_names(formula: str, further: Mapping[str, str | None]) -> Mentioned:
    """The columns that a formula names, before any data are read.

    `further` has the model's one-sided formulas, by option.
    """
    parsed = parse_model(formula, [_ANY_COLUMN])
    terms = list(parsed.terms)
    for option, text in further.items():
        terms += parse_terms(text, option, parsed.terms)
    covariates = columns_used([*factors_of(terms), *parsed.offsets])
    return Mentioned(
        columns_used(parsed.responses),
        tuple(name for name in covariates if name != _ANY_COLUMN),
        _ANY_COLUMN in covariates,
        parsed.grouping,
    )


def _responses(tokens: Sequence[Token], reader: TermReader, cbind: bool) -> tuple[Factor, ...]:
    """The response, or the counts of the levels if plus signs or cbind() list several."""
    first = tokens[0]
    within = {token.text for token in first.inner if token.kind is TokenKind.OPERATOR}
    if len(tokens) == 1 and first.kind is TokenKind.GROUP and within == {"+"}:
        tokens = first.inner
    signs = {token.text for token in tokens}
    if cbind and len(tokens) == 1 and first.function == "cbind":
        parts = separated(first.inner, ",")
    elif signs.intersection(COMPARISONS) or "+" not in signs:
        parts = [list(tokens)]
    elif "-" in signs:
        raise InputError(
            f"The response {show(reader.source(tokens))} both lists counts and subtracts. Put a "
            "count that is a difference in brackets, as in 'events + (n - events)', or a single "
            "response in I()."
        )
    else:
        parts = separated(tokens, "+")
    responses = tuple(reader.factor(part) for part in parts)
    if len({factor.expr for factor in responses}) < len(responses):
        raise InputError(
            f"The response {show(reader.source(tokens))} lists a count twice. List each level once."
        )
    return responses


def _events_and_rest(
    tokens: Sequence[Token], table: InputTable | None, reader: TermReader
) -> tuple[Factor, Factor] | None:
    """For a response events/trials, the counts events and trials - events; otherwise None."""
    if len(tokens) == 1 and tokens[0].kind is TokenKind.GROUP:
        tokens = tokens[0].inner
    if len(tokens) != 3 or tokens[1].text != "/":
        return None
    events, trials = reader.factor(tokens[:1]), reader.factor(tokens[2:])
    if table is None or not (events.is_lookup and is_sum_of_columns(trials)):
        return None
    return events, expression(f"{trials.written} - {events.written}", table.names)


def _only_grouping(effects: Sequence[Token], reader: TermReader) -> tuple[str, ...]:
    """The columns that define the random intercept's clusters; none if the formula has none."""
    groupings = [_grouping(effect, reader) for effect in effects]
    if len({frozenset(columns) for columns in groupings}) > 1:
        raise InputError(
            f"The formula has several groupings, {series([effect.text for effect in effects])}, "
            "and a model can have only one. Keep the one with the most clusters, and adjust for "
            "the other as a factor; or leave both out, and pass the outer one as "
            f"{spell('cluster')}. If ids repeat across centres, (1 | centre:id) makes one grouping "
            "of the two columns."
        )
    return groupings[0] if groupings else ()


def _grouping(effect: Token, reader: TermReader) -> tuple[str, ...]:
    varying, *_, grouping = separated(effect.inner, "|")
    written = reader.source(grouping)
    if reader.source(varying) != "1":
        raise InputError(
            f"{effect.text} asks for a random slope, and only an intercept can be random. Write "
            f"(1 | {written}); or leave the term out and pass {spell('cluster')}, whose standard "
            f"errors allow for slopes that differ between clusters. For an 'or', write "
            f"I{effect.text}."
        )
    if any(token.text in ("/", "%in%", "+", "*") for token in grouping):
        names = [_column(part, reader) for part in separated(grouping, "/", "%in%", "+", "*", ":")]
        nested = any(token.text in ("/", "%in%") for token in grouping)
        raise InputError(
            f"{effect.text} asks for {'nested' if nested else 'several'} groupings, and a model "
            f"can have only one. For one grouping made of these columns, write "
            f"(1 | {':'.join(map(quoted, names))}), and adjust for the outer one as a factor; or "
            f"leave the term out, and pass the outer one as {spell('cluster')}."
        )
    return tuple(dict.fromkeys(_column(part, reader) for part in separated(grouping, ":")))


def _column(tokens: Sequence[Token], reader: TermReader) -> str:
    """The column that the tokens name, bare or as in factor(site)."""
    factor = reader.factor(tokens)
    name = factor.expr if factor.is_lookup else declared_variable(factor)
    if name is None:
        raise InputError(
            f"The clusters of a random intercept must be named by a column, and "
            f"{reader.source(tokens)} is not one. Make it a column of the data."
        )
    return name


def _no_response(text: str) -> InputError:
    return InputError(
        f"The formula {show(text)} does not name a response. Write it as 'y ~ x', or as "
        "'n1 + n2 + n3 ~ x' for counts of each level."
    )


@contextmanager
def _reading(text: object, what: str) -> Iterator[None]:
    if not isinstance(text, str):
        raise InputError(f"The {what} is a {type(text).__name__}. Pass text, such as 'y ~ x'.")
    try:
        yield
    except (Unreadable, RecursionError) as error:
        fault = error if isinstance(error, Unreadable) else Unreadable("it is nested too deeply")
        raise InputError(
            f"The {what} {show(text)} cannot be read: {fault}. {fault.remedy}"
        ) from None
