"""Reads a random intercept, written (1 | site), and refuses the random effects that we lack."""

from collections.abc import Sequence

from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import declared_variable
from lcpm_py.formula.terms import TermReader, is_random_effect
from lcpm_py.formula.tokens import Token, split
from lcpm_py.messages import quoted, series, spell

Summand = tuple[bool, list[Token]]


def take_random_intercept(
    parts: Sequence[Summand], reader: TermReader
) -> tuple[tuple[str, ...], list[Summand]]:
    """The columns that define the random intercept's clusters, and the other parts of the sum.

    There are no columns if the formula has no random intercept.
    """
    effects, others = [], []
    for added, tokens in parts:
        if added and len(tokens) == 1 and is_random_effect(tokens[0]):
            effects.append(tokens[0])
        else:
            others.append((added, tokens))
    groupings = [_grouping(effect, reader) for effect in effects]
    if len({frozenset(columns) for columns in groupings}) > 1:
        raise InputError(
            f"The formula has several groupings, {series([effect.text for effect in effects])}, "
            "and a model can have only one. Keep the one with the most clusters, and adjust for "
            "the other as a factor; or leave both out, and pass the outer one as "
            f"{spell('cluster')}. If ids repeat across centres, (1 | centre:id) makes one grouping "
            "of the two columns."
        )
    return (groupings[0] if groupings else ()), others


def _grouping(effect: Token, reader: TermReader) -> tuple[str, ...]:
    varying, *_, grouping = (tokens for _, tokens in split(effect.inner, ("|",)))
    written = reader.source(grouping)
    if reader.source(varying) != "1":
        raise InputError(
            f"{effect.text} asks for a random slope, and only an intercept can be random. Write "
            f"(1 | {written}); or leave the term out and pass {spell('cluster')}, whose standard "
            f"errors allow for slopes that differ between clusters. For an 'or', write "
            f"I{effect.text}."
        )
    if any(token.text in ("/", "%in%", "+", "*") for token in grouping):
        names = [_column(part, reader) for _, part in split(grouping, ("/", "%in%", "+", "*", ":"))]
        nested = any(token.text in ("/", "%in%") for token in grouping)
        raise InputError(
            f"{effect.text} asks for {'nested' if nested else 'several'} groupings, and a model "
            f"can have only one. For one grouping made of these columns, write "
            f"(1 | {':'.join(map(quoted, names))}), and adjust for the outer one as a factor; or "
            f"leave the term out, and pass the outer one as {spell('cluster')}."
        )
    return tuple(dict.fromkeys(_column(part, reader) for _, part in split(grouping, (":",))))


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
