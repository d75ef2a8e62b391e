"""What a formula's names stand for, apart from columns: the caller's functions and constants."""

import ast
import builtins
import importlib
from collections.abc import Mapping, Sequence
from copy import copy
from types import ModuleType
from typing import Any

import numpy as np

from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import ARGUMENTS, MODULES, Factor, Needed, methods_of
from lcpm_py.formula.transforms import FUNCTIONS
from lcpm_py.frames.table import InputTable
from lcpm_py.messages import either, quoted, show

# A caller's function from these libraries does not replace ours: someone who has imported math.log
# still means the formula's own log().
_LIBRARIES = {
    *("builtins", "cmath", "logging", "math"),
    *("formulaic", "lcpm_py", "matplotlib", "mpmath", "numpy", "patsy", "scipy", "sympy"),
}
_ROW_BY_ROW = ("np.where", "np.clip", "np.round", "abs", "round")
_INSTEAD = {
    "offset": "An offset stands alone in the main formula, as in 'y ~ x + offset(log(t))'",
    "cbind": "Counts stand alone before the ~, as in 'cbind(events, nonevents) ~ x'",
    "s": "For a natural cubic spline, write ns(x, df=3)",
    "cut": "For bands, write pd.cut(x, [0, 40, 60, 120])",
    "interaction": "For an interaction, write a:b",
}


class Scope(dict[str, Any]):
    """The caller's functions and constants that a formula uses. Modules are pickled by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {key: value.__name__ for key, value in self.items() if type(value) is ModuleType}
        return _restore_scope, ({k: v for k, v in self.items() if k not in modules}, modules)

    def supplies(self, need: Needed) -> bool:
        """Whether the caller's value is the one meant. A constant named scale hides no function."""
        if need.name not in self:
            return False
        return callable(self[need.name]) or not (need.called and need.written == need.name)


def _restore_scope(values: dict[str, Any], modules: dict[str, str]) -> Scope:
    return Scope(values | {key: importlib.import_module(name) for key, name in modules.items()})


def is_callers_function(name: str, caller: Mapping[str, Any]) -> bool:
    """Whether the caller has a function of this name that is their own, and no library's."""
    function = caller.get(name)
    module = getattr(function, "__module__", None) or type(function).__module__
    return callable(function) and str(module).partition(".")[0] not in _LIBRARIES


def capture_scope(factors: Sequence[Factor], table: InputTable, caller: Mapping[str, Any]) -> Scope:
    """The caller's functions and constants that the factors need. Unknown names are refused."""
    scope, columns = Scope(), set(table.names)
    for factor in factors:
        for name in factor.variables:
            if name not in columns:
                raise _unknown(name, table)
        for need in factor.needs:
            if _is_callers(need, caller, len(table)):
                value = caller[need.name]
                mutable = isinstance(value, list | dict | set | np.ndarray)
                scope[need.name] = copy(value) if mutable else value
            elif not _is_built_in(need, factor):
                raise _undefined(need, table)
    return scope


def is_row_by_row(factor: Factor, scope: Scope) -> bool:
    """Whether a row's value surely depends on no other row, beyond a remembered mean or knots."""

    def known(need: Needed) -> bool:
        if need.name == "np":
            ufunc = isinstance(getattr(np, need.written[3:], None), np.ufunc)
            return ufunc or need.written in _ROW_BY_ROW
        built_in = need.name in FUNCTIONS.keys() - {"lag", "pd"} or need.name in _ROW_BY_ROW
        return built_in and not scope.supplies(need)

    return (
        all(known(need) for need in factor.needs if need.called)
        and not methods_of(factor)
        and not any(isinstance(n, ast.Subscript | ast.MatMult) for n in ast.walk(factor.tree()))
    )


def _is_callers(need: Needed, caller: Mapping[str, Any], n_rows: int) -> bool:
    """Whether the name means the caller's function or constant."""
    name = need.name
    if name not in caller or name in (*MODULES, "I"):
        return False
    if need.called and need.written == name:
        return is_callers_function(name, caller) if name in FUNCTIONS else callable(caller[name])
    # A stray array that happens to share a misspelt column's name must not be taken for it.
    shape = getattr(caller[name], "shape", None)
    return not (isinstance(shape, tuple) and shape[:1] == (n_rows,))


def _is_built_in(need: Needed, factor: Factor) -> bool:
    """Whether the name means one of our functions or Python's.

    A function that is not called, as in C(scale) or I(max - min), is more likely a misspelt column.
    """
    known = need.name in FUNCTIONS or hasattr(builtins, need.name)
    if need.called or need.written != need.name:
        return known
    passed_on = {"apply", "map", "pipe"}.intersection(methods_of(factor))
    return need.name in (*ARGUMENTS, "TRUE", "FALSE") or bool(known and passed_on)


def _undefined(need: Needed, table: InputTable) -> InputError:
    if not need.called:
        return _unknown(need.written, table)
    if need.written in _INSTEAD:
        return InputError(f"The formula cannot use {need.written}(). {_INSTEAD[need.written]}.")
    if need.name in table.names:
        return InputError(
            f"The formula calls {show(need.written)}, but {show(need.name)} is a column and has no "
            "such function. Join terms with +, * or :."
        )
    remedy = either("Define or import it where the model is fitted", "Write C(x) for a factor")
    return InputError(
        f"The formula calls {show(need.written)}, which is not defined. {remedy}, or use NumPy's, "
        "as in np.sqrt(x)."
    )


def _unknown(name: str, table: InputTable) -> InputError:
    prefix, _, rest = name.partition(".")
    if prefix in ("i", "c") and rest in table.names:  # as in Stata
        meant = f"C({quoted(rest)})" if prefix == "i" else quoted(rest)
        return InputError(f"The data has no column {show(name)}. Write it as {meant}.")
    return table.unknown(name)
