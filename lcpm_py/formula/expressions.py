"""A factor of a formula: its name, and its code with a placeholder for each column.

Column names never reach Python, so they may be any text, and hide no function.
"""

import ast
import keyword
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple, TypeGuard

import pandas as pd

from lcpm_py.formula.tokens import Token, TokenKind, Unreadable, lexemes
from lcpm_py.messages import quoted

MODULES = ("np", "pd", "contr")
ARGUMENTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", "int", "float", "str", "bool")
_PLACEHOLDER = "_lcpm_"
_PLACEHOLDERS = re.compile(rf"\b{_PLACEHOLDER}\w*")
_SYNTAX = ("and", "or", "not", "in", "is", "if", "else", "for", "lambda", "True", "False", "None")
_ACCESSORS = ("str", "cat", "dt", "values")
_FACTOR_FUNCTIONS = ("C", "factor", "ordered", "relevel")
_SPLINES = ("bs", "cc", "cr", "cs", "ns", "rcs")
# Python cannot spell these names of R, so each is replaced by one that it can.
_FROM_R = {
    "%in%": "in",
    "as.character": "factor",
    "as.double": "as_numeric",
    "as.factor": "factor",
    "as.integer": "as_integer",
    "as.numeric": "as_numeric",
    "as.ordered": "ordered",
    "is.na": "is_na",
}
_ARGUMENTS_FROM_R = {"Boundary.knots": "boundary_knots", "parms": "knots"}
# Python reads a > 1 & b > 2 as a > (1 & b) > 2. R and our users mean (a > 1) & (b > 2).
_LOOSELY_BOUND = {"&": "and", "|": "or", "!": "not"}


class Needed(NamedTuple):
    """A name in an expression that is not a column, such as a function or a constant."""

    name: str
    written: str  # with its attributes, as in np.log
    called: bool


@dataclass(frozen=True)
class Factor:
    """A variable of a formula, or an expression. Two spellings of the same code are equal."""

    expr: str = field(compare=False)  # as parameter names show it
    code: str | None  # None for a column taken as it is
    placeholders: tuple[tuple[str, str], ...]  # each with its column
    needs: tuple[Needed, ...] = field(default=(), compare=False)
    is_condition: bool = False  # whether it chooses rows, and is no term of a model

    @property
    def is_lookup(self) -> bool:
        return self.code is None

    @property
    def variables(self) -> list[str]:
        """The columns that the factor reads."""
        return [name for _, name in self.placeholders]

    @property
    def written(self) -> str:
        """The factor as a formula writes it, with backticks round a name that needs them."""
        return quoted(self.expr) if self.is_lookup else self.expr

    def tree(self) -> ast.expr:
        return ast.parse(self.code or _PLACEHOLDER, mode="eval").body


def lookup(name: str) -> Factor:
    """The factor that is a column as it stands."""
    return Factor(name, None, ((_PLACEHOLDER, name),))


def expression(text: str, columns: Collection[str] | None, powers: bool = False) -> Factor:
    """The factor for a piece of Python code, which may also use R's operators.

    With `powers`, ^ always means a power. Before the table is read, `columns` is None, and any name
    that could be a column is taken for one.
    """
    names = _Names(columns)
    try:
        tree = ast.parse(f"({_as_python(lexemes(text), names, powers)})", mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise Unreadable(f"{text} is not a valid expression") from error
    binds_names = any(isinstance(node, ast.Lambda | ast.comprehension) for node in ast.walk(tree))
    tree = _Normalised(names, plain_python=binds_names).visit(tree)
    if isinstance(tree, ast.Name) and tree.id in names.columns:
        return lookup(names.columns[tree.id])
    shown = _PLACEHOLDERS.sub(lambda m: names.shown.get(m[0], m[0]), ast.unparse(tree))
    tree = _WithoutQ(names).visit(tree)
    if _is_call(tree, "I") and len(tree.args) == 1 and not tree.keywords:
        tree = tree.args[0]
    free = list(dict.fromkeys(_free_names(tree, frozenset())))
    used = dict.fromkeys(need.name for need in free if need.name in names.columns)
    return Factor(
        shown,
        ast.unparse(tree),
        tuple((placeholder, names.columns[placeholder]) for placeholder in used),
        tuple(need for need in free if need.name not in used),
    )


def declares_factor(factor: Factor) -> bool:
    return _is_call(factor.tree(), *_FACTOR_FUNCTIONS)


def declared_variable(factor: Factor) -> str | None:
    """The column x if the factor is C(x), factor(x) or the like; otherwise None."""
    node, name = factor.tree(), None
    while _is_call(node, *_FACTOR_FUNCTIONS) and node.args:
        node = node.args[0]
        name = dict(factor.placeholders).get(getattr(node, "id", ""))
    return name


def is_sum_of_columns(factor: Factor) -> bool:
    """Whether the factor only adds and subtracts columns, and so is zero where they all are."""
    parts = (ast.BinOp, ast.Add, ast.Sub, ast.Name, ast.Load)
    return not factor.needs and all(isinstance(node, parts) for node in ast.walk(factor.tree()))


def is_quotient(factor: Factor) -> bool:
    """Whether the factor is something divided by columns, as I(events / trials) is."""
    node = factor.tree()
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)):
        return False
    return _PLACEHOLDER in ast.unparse(node.right)


def methods_of(factor: Factor) -> list[str]:
    """The methods and attributes that a factor uses, outermost first, except those of modules."""
    nodes = (node for node in ast.walk(factor.tree()) if isinstance(node, ast.Attribute))
    return [node.attr for node in nodes if ast.unparse(node.value) not in MODULES]


def spline_argument(factor: Factor) -> str | None:
    """What the factor is a spline of, as in "log(dose)" for ns(log(dose), df=3); else None."""
    calls = [node for node in ast.walk(factor.tree()) if _is_call(node, *_SPLINES) and node.args]
    if len(calls) != 1:
        return None
    argument = calls[0].args[0]
    return dict(factor.placeholders).get(ast.unparse(argument)) or as_written(argument, factor)


def as_written(part: ast.expr, factor: Factor) -> str:
    """A part of the factor's code, with the names of its columns."""
    columns = dict(factor.placeholders)
    return _PLACEHOLDERS.sub(lambda m: quoted(columns.get(m[0], m[0])), ast.unparse(part))


def basis_size(factor: Factor) -> int:
    """Roughly how many columns a spline or polynomial asks for; 1 for any other factor."""
    arguments = []
    for node in ast.walk(factor.tree()):
        if _is_call(node, *_SPLINES, "poly"):
            arguments += node.args[1:2]
            arguments += [k.value for k in node.keywords if k.arg in ("df", "degree", "knots")]
    constants = [node.value for node in arguments if isinstance(node, ast.Constant)]
    return max([1, *(size for size in constants if isinstance(size, int))])


class _Names:
    """The columns of one expression, each under a placeholder name that is valid Python."""

    def __init__(self, known: Collection[str] | None) -> None:
        self.known = known
        self.columns: dict[str, str] = {}
        self.shown: dict[str, str] = {}

    def placeholder(self, name: str, shown: str) -> str:
        placeholder = f"{_PLACEHOLDER}{name.encode(errors='surrogatepass').hex()}"
        self.columns[placeholder] = name
        self.shown.setdefault(placeholder, shown)
        return placeholder

    def resolved(self, word: str, called: bool) -> str:
        """A dotted word, with a placeholder for the leading part that names a column, if any."""
        parts = word.split(".")
        length = self._column_length(parts, len(parts) - called)
        name = ".".join(parts[:length])
        return ".".join((self.placeholder(name, name), *parts[length:])) if length else word

    def _column_length(self, parts: list[str], most: int) -> int:
        """How many of a dotted word's parts, up to `most`, make a column's name; 0 if none do."""
        is_method = len(parts) == 1 or hasattr(pd.Series, parts[1])
        of_module = len(parts) > 1 and parts[0] in MODULES
        if self.known is None:
            if of_module or parts[0] in ("TRUE", "FALSE"):
                return 0
            return next((k for k in range(1, most) if parts[k] in _ACCESSORS), most)
        for length in range(most, 0, -1):
            # Beside a column named math, math.log is still the module's.
            may_be_column = length > 1 or (is_method and not of_module)
            if may_be_column and ".".join(parts[:length]) in self.known:
                return length
        valid = all(part.isidentifier() and not keyword.iskeyword(part) for part in parts)
        return 0 if valid else most


def _as_python(tokens: list[Token], names: _Names, powers: bool) -> str:
    """The tokens as Python code, with placeholders for columns and Python's words for R's."""
    texts = ["", *(token.text for token in tokens), ""]
    plain_python = "lambda" in texts or "for" in texts
    words = []
    for k, token in enumerate(tokens):
        before, word, after = texts[k : k + 3]
        if token.kind is TokenKind.QUOTED:
            word = names.placeholder(token.name, quoted(token.name))
        elif word == "%in%" or (word in _FROM_R and after == "("):
            word = _FROM_R[word]
        elif after == "(" and _is_other_r_function(word):
            raise Unreadable(
                f"{word}() is a function of R that formulas here lack",
                "Make its values a column of the data.",
            )
        elif word in _ARGUMENTS_FROM_R and after == "=" and {"ns", "rcs"}.intersection(texts):
            word = _ARGUMENTS_FROM_R[word]
        elif token.kind is TokenKind.WORD:
            attribute = word[0] == "." and before.endswith((")", "]", "`", "'", '"'))
            literal = re.fullmatch(r"0[xob][0-9a-fA-F]+|[0-9][0-9_]*_[0-9]+", word)
            if not (attribute or literal or after == "=" or word in _SYNTAX):
                word = names.resolved(word, after == "(")
        elif word == "^" and (powers or _is_power(tokens, k)):
            word = "**"
        elif word in _LOOSELY_BOUND and not plain_python:
            word = _LOOSELY_BOUND[word]
        words.append(word)
    for k in (k for k, token in enumerate(tokens) if token.text == "%in%"):
        # R's %in% binds tighter than arithmetic, and Python's in looser.
        first, last = _end_of_operand(tokens, k, -1), _end_of_operand(tokens, k, 1)
        words[first], words[last] = f"({words[first]}", f"{words[last]})"
    return " ".join(words)


def _end_of_operand(tokens: list[Token], place: int, step: int) -> int:
    """The far end of the operand before (`step` -1) or after (1) the %in% at `place`."""
    depth = 0
    while 0 <= (k := place + step) < len(tokens):
        text, before = tokens[k].text, tokens[k - 1] if k else None
        bracket = (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        depth += step * bracket
        is_sign = text in ("+", "-") and (before is None or _joins(before) or before.text in "([{")
        binds_looser = _joins(tokens[k]) and not is_sign and text not in ("^", "**")
        if depth < 0 or (depth == 0 and binds_looser):
            break
        place = k
    return place


def _joins(token: Token) -> bool:
    """Whether the token is an operator, a comma or a keyword, and so no part of a value."""
    if token.kind is TokenKind.OPERATOR:
        return token.text not in "()[]{}"
    return token.text in _SYNTAX and token.text not in ("True", "False", "None")


def _is_other_r_function(word: str) -> bool:
    """Whether a name that is called is like as.Date or is.null, and no method of a column."""
    prefix, dot, method = word.partition(".")
    return prefix in ("as", "is") and bool(dot) and not hasattr(pd.Series, method.split(".")[0])


def _is_power(tokens: list[Token], caret: int) -> bool:
    """Whether a ^ means a power, as it does beside a number.

    Beside 0 or 1 it may be Python's exclusive or, as in x^1 to flip a flag.
    """
    exponent = next((t for t in tokens[caret + 1 :] if t.text not in ("(", "-")), None)
    if exponent is not None and exponent.kind is TokenKind.NUMBER:
        return tokens[caret + 1].text != "1"
    base = tokens[caret - 1]
    return base.kind is TokenKind.NUMBER and base.text not in ("0", "1")


class _Normalised(ast.NodeTransformer):
    """Makes and, or, not and chained comparisons work row by row.

    It also keeps arguments such as Sum in C(x, Sum) and int in x.astype(int) from being columns.
    """

    def __init__(self, names: _Names, plain_python: bool) -> None:
        self._names, self._plain_python = names, plain_python

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        arguments = [k.value for k in node.keywords if k.arg in ("contrasts", "dtype")]
        if _is_call(node, "C"):
            arguments += node.args[1:2]
        elif isinstance(node.func, ast.Attribute) and node.func.attr in ("astype", "apply", "map"):
            arguments += node.args[:1]
        for name in (argument for argument in arguments if isinstance(argument, ast.Name)):
            if (meant := self._names.columns.get(name.id)) in ARGUMENTS:
                name.id = str(meant)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return node if self._plain_python else _joined(node.values, operator)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not) and not self._plain_python:
            node.op = ast.Invert()
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        pairs = [ast.Compare(left, [operator], [right]) for left, operator, right in links]
        return node if self._plain_python else _joined(pairs, ast.BitAnd())


class _WithoutQ(ast.NodeTransformer):
    """Replaces patsy's Q("a name") by the column, as `a name` gives it."""

    def __init__(self, names: _Names) -> None:
        self._names = names

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _is_call(node, "Q") and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            name = str(node.args[0].value)
            return ast.Name(self._names.placeholder(name, quoted(name)), ast.Load())
        return self.generic_visit(node)


def _joined(operands: Sequence[ast.expr], operator: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)


def _is_call(node: ast.AST, *functions: str) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in functions


def _free_names(node: ast.AST, bound: frozenset[str], called: bool = False) -> Iterator[Needed]:
    """The names that the code uses, except those that a lambda or a comprehension binds."""
    root = node
    while isinstance(root, ast.Attribute):
        root = root.value
    if isinstance(root, ast.Name):
        if root.id not in bound:
            yield Needed(root.id, ast.unparse(node), called)
        return
    if isinstance(node, ast.Lambda):
        bound |= {arg.arg for arg in ast.walk(node.args) if isinstance(arg, ast.arg)}
    for loop in getattr(node, "generators", ()):
        yield from _free_names(loop.iter, bound)
        bound |= {name.id for name in ast.walk(loop.target) if isinstance(name, ast.Name)}
    for child in ast.iter_child_nodes(node):
        yield from _free_names(child, bound, isinstance(node, ast.Call) and child is node.func)
