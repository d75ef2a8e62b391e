"""The right-hand side of a formula to its terms, by the rules of Wilkinson and Rogers.

Those rules turn some arithmetic into nothing: x^2 and x*x into x, and (x - 50) into x. Nobody
writes these for that, so they are read as arithmetic, or refused where the meaning is in doubt.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import mul
from typing import NamedTuple

from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import Factor, expression, lookup
from lcpm_py.formula.tokens import COMPARISONS, Token, TokenKind, Unreadable, lexemes, separated
from lcpm_py.frames.notes import note
from lcpm_py.frames.table import InputTable
from lcpm_py.limits import require_dense
from lcpm_py.messages import backticked, show

_COMPUTING = (*COMPARISONS, "&", "!", "%", "//")
_PRECEDENCE = (("*", "/"), ("%in%",), (":",))  # Between + and ^, from the loosest to the tightest.

Summand = tuple[bool, list[Token]]  # whether it is added, and its tokens


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors. Their order shows in names, but a:b is the same term as b:a."""

    factors: tuple[Factor, ...]
    multiplier: float = 1.0  # the 2 of 2:x
    nesting: str | None = None  # the a/b that it comes from

    @property
    def degree(self) -> int:
        return len(self.factors)

    @property
    def variables(self) -> set[str]:
        """The columns of the user's table that the term reads."""
        return {name for factor in self.factors for name in factor.variables}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and set(self.factors) == set(other.factors)

    def __hash__(self) -> int:
        return hash(frozenset(self.factors))

    def __mul__(self, other: "Term") -> "Term":
        factors = tuple(dict.fromkeys((*self.factors, *other.factors)))
        return Term(factors, self.multiplier * other.multiplier)


def term_name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def written(term: Term) -> str:
    """A term as it can stand in a formula, with backticks round names that need them."""
    return ":".join(factor.written for factor in term.factors)


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The distinct terms: main effects in the order given, then interactions by degree."""
    return tuple(sorted(dict.fromkeys(terms), key=lambda term: term.degree))


def summands(tokens: Sequence[Token]) -> list[Summand]:
    """The parts of a sum, between its plus and minus signs."""
    parts: list[Summand] = [(True, [])]
    for token in tokens:
        added, part = parts[-1]
        if token.text not in ("+", "-") or (part and part[-1].kind is TokenKind.OPERATOR):
            part.append(token)
        elif part:
            parts.append((token.text == "+", []))
        else:
            parts[-1] = (added == (token.text == "+"), part)
    return parts


def is_random_effect(token: Token) -> bool:
    """Whether the token is a bracket such as (1 | site), and not a condition with an 'or'."""
    signs = {inner.text for inner in token.inner}
    return token.kind is TokenKind.GROUP and "|" in signs and not signs.intersection(COMPARISONS)


class _Arithmetic(Exception):
    """Raised for tokens that make sense as arithmetic, but not as operations on terms."""


class _Operand(NamedTuple):
    """The terms of a part of a formula, and what an operator must know of how it was written."""

    terms: list[Term]
    single: bool = True  # it is one name, call, number or bracket
    number: float | None = None  # its value, if it is a number
    computed: bool = False  # it is arithmetic that was written without I()
    summed: bool = False  # it holds a sum of terms
    dotted: bool = False  # it holds a dot


class TermReader:
    """Reads terms from the tokens of `text`. A dot stands for the terms `dot`.

    Without a table, names are not checked against its columns.
    """

    def __init__(
        self, text: str, table: InputTable | None, dot: Sequence[Term], dot_is_columns: bool
    ) -> None:
        self._text, self._table, self._dot, self._dot_is_columns = text, table, dot, dot_is_columns
        self._columns = None if table is None else set(table.names)
        self._powers: dict[Factor, tuple[Factor, int]] = {}
        self.removes_constant = False

    def read(self, parts: Sequence[Summand]) -> tuple[Term, ...]:
        """The terms of the parts that `summands` gives, without the constant."""
        try:
            return in_order(self._sum(parts, bracketed=False).terms)
        except _Arithmetic as error:
            text = self.source(error.args[0])
            raise InputError(
                f"In a formula, {show(text)} is not arithmetic: its signs add, remove and cross "
                f"terms. Put what is to be computed in I(), as in I({text})."
            ) from None

    def factor(self, tokens: Sequence[Token]) -> Factor:
        """The tokens as a single factor, in which every operator is arithmetic."""
        if len(tokens) == 1 and tokens[0].kind is TokenKind.GROUP:
            return self.factor(tokens[0].inner)
        if len(tokens) == 1 and tokens[0].kind in (TokenKind.WORD, TokenKind.QUOTED):
            return lookup(tokens[0].name)
        text = self.source(tokens)
        if len(tokens) == 1 and text[0] == "{":
            return expression(text[1:-1], self._columns)
        return expression(text, self._columns, powers=len(tokens) > 1)

    def source(self, tokens: Sequence[Token]) -> str:
        """The tokens as the formula writes them."""
        if not tokens:
            raise Unreadable("a term is missing")
        return self._text[tokens[0].start : tokens[-1].end]

    def _sum(self, parts: Sequence[Summand], bracketed: bool) -> _Operand:
        terms: dict[Term, None] = {}
        dotted, constant = False, True
        has_number = any(token.kind is TokenKind.NUMBER for _, part in parts for token in part)
        for k, (added, tokens) in enumerate(parts):
            operand = self._product(tokens)
            dotted |= operand.dotted
            so_far = [*parts[max(k - 1, 0)][1], *tokens]
            if operand.number is not None:
                if operand.number not in (0, 1) or (bracketed and len(parts) == 2 and not added):
                    raise _Arithmetic(so_far)
                constant = added == (operand.number == 1)
            elif added:
                terms |= dict.fromkeys(operand.terms)
            elif (dotted and self._may_leave_dot(operand.terms)) or terms.keys() & operand.terms:
                terms = {term: None for term in terms if term not in operand.terms}
            elif bracketed and not dotted and (len(parts) <= 2 or has_number):
                raise _Arithmetic(so_far)
            else:
                raise InputError(
                    f"In {show(self._text)}, '- {self.source(tokens)}' removes nothing: a minus "
                    "sign takes out a term that stands before it. Write the term as it stands "
                    "there, or leave it out; for a difference, write I(a - b)."
                )
        self.removes_constant |= not constant
        if len(parts) == 1 and parts[0][0]:
            return operand if operand.number is None or bracketed else _Operand([])
        return _Operand(list(terms), summed=True, dotted=dotted)

    def _may_leave_dot(self, removed: Sequence[Term]) -> bool:
        """Whether these terms may be subtracted from a dot that does not hold them.

        A dot already leaves out columns such as the weights, but 'y ~ . - w' is still clear.
        """
        if self._table is None:
            return True
        for factor in factors_of(removed):
            if factor.is_lookup and factor.expr not in self._table.names:
                raise self._table.unknown(factor.expr)
        return self._dot_is_columns and all(
            term.degree == 1 and term.factors[0].is_lookup for term in removed
        )

    def _product(self, tokens: list[Token]) -> _Operand:
        """Read one summand, by dividing it at the last of its loosest operators."""
        for operators in _PRECEDENCE:
            if places := [k for k, token in enumerate(tokens) if token.text in operators]:
                return self._operation(tokens, places[-1])
        return self._power(tokens)

    def _operation(self, tokens: list[Token], place: int) -> _Operand:
        """Read a*b, a/b, a %in% b or a:b, with the operator at `place` among the tokens."""
        left, right = self._product(tokens[:place]), self._product(tokens[place + 1 :])
        operator, n_numbers = tokens[place].text, 2 - [left.number, right.number].count(None)
        if operator == ":" and n_numbers < 2:
            terms = self._crossed(left, right, tokens)
        elif operator in ("*", "/") and n_numbers and left.single and right.single:
            return self._computed(tokens)
        elif n_numbers:
            raise _Arithmetic(tokens)
        elif operator == "*":
            terms = [*left.terms, *right.terms, *self._crossed(left, right, tokens)]
        elif left.computed or right.computed or tokens[place + 1].function == "c":
            raise _Arithmetic(tokens)
        elif operator == "/":
            outer, nesting = reduce(mul, left.terms, Term(())), self.source(tokens)
            terms = left.terms + [replace(outer * term, nesting=nesting) for term in right.terms]
        else:  # Unlike b/a, a %in% b does not add b itself.
            outer = reduce(mul, right.terms, Term(()))
            terms = [outer * term for term in left.terms]
        summed, dotted = left.summed or right.summed, left.dotted or right.dotted
        return _Operand(list(dict.fromkeys(terms)), single=False, summed=summed, dotted=dotted)

    def _power(self, tokens: list[Token]) -> _Operand:
        first, *rest = separated(tokens, "^", "**")
        base = self._primary(first)
        if not rest:
            return base
        exponent = self.source(tokens[2:])
        if base.dotted or (base.summed and len(base.terms) > 1 and exponent.isdecimal()):
            if not (exponent.isdecimal() and int(exponent)):
                raise Unreadable(f"the power in {self.source(tokens)} is not a whole number")
            terms = base.terms
            for _ in range(min(int(exponent), len(terms)) - 1):
                terms = self._products(terms, base.terms)
            return base._replace(terms=terms, single=False)
        return self._computed(tokens)

    def _primary(self, tokens: list[Token]) -> _Operand:
        text = self.source(tokens)
        if any(token.text in _COMPUTING for token in tokens) or tokens[0].text == "-":
            raise _Arithmetic(tokens)
        if stray := [t.text for t in tokens if t.kind in (TokenKind.OPERATOR, TokenKind.STRING)]:
            hint = {
                "#": "; write an interaction as a:b, or a * b with its main effects",
                "|": "; put a random intercept in brackets, as (1 | site)",
            }
            raise Unreadable(f"{stray[0]} has no meaning in {text}{hint.get(stray[0], '')}")
        if len(tokens) > 1:
            raise Unreadable(f"nothing joins {tokens[0].text} and {tokens[1].text}")
        token = tokens[0]
        if token.kind is TokenKind.GROUP:
            return self._bracket(token)
        if text == ".":
            return _Operand(list(self._dot), single=False, summed=True, dotted=True)
        if token.kind is TokenKind.NUMBER:
            if text in (self._columns or ()) and text not in ("0", "1"):
                raise Unreadable(f"{text} is a number; for the column, write {backticked(text)}")
            return _Operand([Term((), float(text))], number=float(text))
        return _Operand([Term((self.factor(tokens),))])

    def _bracket(self, group: Token) -> _Operand:
        signs = {token.text for token in group.inner}
        if signs.intersection(COMPARISONS):
            return self._computed([group])
        if is_random_effect(group):
            raise InputError(
                f"{group.text} is a random effect, which can only be added on its own to the main "
                f"formula, as in 'y ~ x + (1 | site)'. For an 'or', write I{group.text}."
            )
        removes_constant = self.removes_constant
        try:
            inner = self._sum(summands(group.inner), bracketed=True)
        except _Arithmetic:
            self.removes_constant = removes_constant
            return self._computed([group])
        return inner._replace(single=not inner.dotted)

    def _computed(self, tokens: Sequence[Token]) -> _Operand:
        """Read arithmetic as if it stood in I()."""
        text = self.source(tokens)
        if any(token.text in (".", ":") for token in lexemes(text)):
            raise Unreadable(f"{text} mixes arithmetic with terms; put the arithmetic in I()")
        factor = expression(f"I({text})", self._columns, powers=True)
        return _Operand([Term((factor,))], computed=True)

    def _crossed(self, left: _Operand, right: _Operand, tokens: Sequence[Token]) -> list[Term]:
        if not (left.summed or right.summed):
            return [self._with_powers(a, b) for a, b in product(left.terms, right.terms)]
        shared = [f for f in factors_of(left.terms) if f in factors_of(right.terms)]
        if shared and not (left.dotted or right.dotted):
            name = shared[0].written
            note(
                f"{name} crossed with itself",
                f"In {self.source(tokens)}, {name} crossed with itself is just {name}.",
                f"For its square, add I({name}**2); otherwise write it on one side only.",
            )
        return self._products(left.terms, right.terms)

    @staticmethod
    def _products(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
        terms: dict[Term, None] = {}
        for a in left:
            terms |= dict.fromkeys(a * b for b in right)
            require_dense(len(terms), "The formula", "Remove terms, or lower the power.")
        return list(terms)

    def _with_powers(self, a: Term, b: Term) -> Term:
        """The product, in which x times x is its square."""
        exponents: dict[Factor, int] = {}
        for factor in (*a.factors, *b.factors):
            base, exponent = self._powers.get(factor, (factor, 1))
            exponents[base] = exponents.get(base, 0) + exponent
        factors = []
        for base, exponent in exponents.items():
            factors.append(base)
            if exponent > 1:
                factors[-1] = expression(f"I(({base.written})**{exponent})", self._columns)
                self._powers[factors[-1]] = (base, exponent)
        return Term(tuple(factors), a.multiplier * b.multiplier)
