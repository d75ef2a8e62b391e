"""Formula text to tokens, so that no character of a quoted name or a string is taken for syntax."""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"  # \w lacks the vowel signs of many scripts
_LEXEME = re.compile(
    r"""(?P<STRING>[rRfFbBuU]{0,2}(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))"""
    r"|(?P<QUOTED>`(?:[^`]|``)*`)"
    rf"|(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?!{_LETTER}))"
    rf"|(?P<WORD>{_LETTER}+)"
    r"|(?P<OPERATOR>%in%|\*\*|//|<<|>>|[<>=!]=|\S)",
    re.DOTALL,
)
_USUAL_REMEDY = "Join terms with +, and put `backticks` round a name with spaces or signs."
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Unreadable(Exception):
    """A fault in a formula's syntax. The code that catches it adds which formula it is in."""

    def __init__(self, reason: str, remedy: str = _USUAL_REMEDY) -> None:
        super().__init__(reason)
        self.remedy = remedy


class TokenKind(Enum):
    STRING = "a string"
    QUOTED = "a name in backticks"
    NUMBER = "a number"
    WORD = "a name, dots included"
    OPERATOR = "any other sign"
    GROUP = "brackets with what is in them"
    CODE = "a call, a subscript, or Python in braces"


class Token(NamedTuple):
    kind: TokenKind
    text: str
    start: int
    inner: tuple["Token", ...] = ()  # of a group, or of the brackets of a plain call

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def name(self) -> str:
        return self.text[1:-1].replace("``", "`") if self.kind is TokenKind.QUOTED else self.text

    @property
    def function(self) -> str | None:
        """The function's name if the token is a call such as f(x); otherwise None."""
        is_call = self.kind is TokenKind.CODE and self.inner
        return self.text.partition("(")[0].strip() if is_call else None


def lexemes(text: str) -> list[Token]:
    """The text as a flat list of tokens, in which each bracket is a token of its own."""
    return [Token(TokenKind[str(m.lastgroup)], m[0], m.start()) for m in _LEXEME.finditer(text)]


def tokenize(text: str) -> list[Token]:
    """The text as nested tokens.

    A bracket with its contents is one token, and so is a name with its calls and subscripts.
    """
    levels: list[list[Token]] = [[]]
    openers: list[Token] = []
    for token in lexemes(text):
        if token.text in _CLOSERS:
            openers.append(token)
            levels.append([])
            continue
        if token.text in ("`", "'", '"'):
            raise Unreadable(f"a {token.text} is not closed")
        if token.text in _CLOSERS.values():
            if not openers or _CLOSERS[openers[-1].text] != token.text:
                raise Unreadable(f"a {token.text} closes no bracket")
            start, inner = openers.pop().start, tuple(levels.pop())
            kind, inner = (TokenKind.CODE, ()) if token.text == "}" else (TokenKind.GROUP, inner)
            token = Token(kind, text[start : token.end], start, inner)
        if levels[-1] and _continues(levels[-1][-1], token):
            last = levels[-1].pop()
            inner = token.inner if last.kind is TokenKind.WORD and token.text[0] == "(" else ()
            token = Token(TokenKind.CODE, text[last.start : token.end], last.start, inner)
        levels[-1].append(token)
    if openers:
        raise Unreadable(f"a {openers[-1].text} is not closed")
    return levels[0]


def separated(tokens: Sequence[Token], *operators: str) -> list[list[Token]]:
    """The runs of tokens between these operators."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text in operators:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _continues(last: Token, token: Token) -> bool:
    """Whether a token is a call, a subscript or a method of the one before it."""
    if "." in (last.text, token.text):
        return False
    if token.kind is TokenKind.GROUP:
        return last.kind in (TokenKind.WORD, TokenKind.QUOTED, TokenKind.CODE)
    is_method = token.kind is TokenKind.WORD and token.text[0] == "." and last.end == token.start
    return is_method and last.kind in (TokenKind.QUOTED, TokenKind.CODE, TokenKind.GROUP)
