"""What the Python code in a factor reads and calls, found without running it."""

import ast
from functools import lru_cache

import numpy as np
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

_BASES = ("bs", "cc", "cr", "cs", "poly")
_ELEMENTWISE = ("np.where", "np.clip", "np.round")


def syntax_nodes(factor: Factor) -> tuple[list[ast.AST], dict[str, str]]:
    """The outermost node first, and the quoted name that each stand-in replaces."""
    return _parsed(factor.expr) if factor.eval_method is Factor.EvalMethod.PYTHON else ([], {})


@lru_cache(maxsize=256)  # one fit asks about each factor a dozen times
def _parsed(code: str) -> tuple[list[ast.AST], dict[str, str]]:
    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, aliases), mode="eval")
    return list(ast.walk(tree.body)), aliases


def names_in(factor: Factor) -> list[tuple[str, bool]]:
    """Each free name of a factor, and whether it is called."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [(factor.expr, False)]
    nodes, aliases = syntax_nodes(factor)
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {id(call.func) for call in calls}
    variables = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.id for node in variables if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    names = [(aliases.get(n.id, n.id), id(n) in called) for n in variables if n.id not in bound]
    for call in calls:
        if getattr(call.func, "id", None) == "Q" and call.args:
            names.append((str(getattr(call.args[0], "value", "")), False))
    return names


def declares_factor(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.PYTHON and factor.expr.startswith("C(")


def variables_of(factor: Factor) -> list[str]:
    """The names that a factor reads as values."""
    return [name for name, called in names_in(factor) if not called]


def declared_variable(factor: Factor) -> str | None:
    """The x of C(x)."""
    nodes, aliases = syntax_nodes(factor) if declares_factor(factor) else ([], {})
    if (
        nodes
        and isinstance(call := nodes[0], ast.Call)
        and call.args
        and isinstance(call.args[0], ast.Name)
    ):
        return aliases.get(call.args[0].id, call.args[0].id)
    return None


def basis_size(factor: Factor) -> int:
    """About the number of columns that a spline or polynomial asks for; one for anything else."""
    sizes = [1]
    for node in syntax_nodes(factor)[0]:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _BASES:
            given = [
                *node.args[1:2],
                *(k.value for k in node.keywords if k.arg in ("df", "degree")),
            ]
            sizes += [
                g.value for g in given if isinstance(g, ast.Constant) and isinstance(g.value, int)
            ]
    return max(sizes)


def is_row_by_row(factor: Factor) -> bool:
    """Whether it is sure to depend on no other row, beyond what a transform remembers."""

    def known(function: str) -> bool:
        if function.startswith("np."):
            return function in _ELEMENTWISE or isinstance(getattr(np, function[3:], None), np.ufunc)
        return function.partition(".")[0] in TRANSFORMS.keys() - {"lag"}

    return not any(
        isinstance(node, ast.Subscript)
        or (isinstance(node, ast.Call) and not known(ast.unparse(node.func)))
        for node in syntax_nodes(factor)[0]
    )
