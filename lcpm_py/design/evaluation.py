"""Runs a formula's code on a frame, and explains what goes wrong."""

import ast
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.null_handling import find_nulls
from formulaic.utils.stateful_transforms import stateful_eval

from lcpm_py.arrays import Floats
from lcpm_py.design.expressions import declares_factor, syntax_nodes, variables_of
from lcpm_py.design.formula import factors_of, plain_message
from lcpm_py.design.values import as_typed
from lcpm_py.errors import InputError
from lcpm_py.messages import row_list, show


def evaluate(factor: Factor, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Any:
    """The values of one factor, before any coding."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return frame[factor.expr]
    return _run(factor.expr, dict(_widened(frame, [factor]).items()), scope)


def require_no_sum_of_flags(factor: Factor, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
    """NumPy adds true and true to true, so a count of conditions would be only 'any of them'."""
    nodes, aliases = syntax_nodes(factor) if "+" in factor.expr else ([], {})
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            columns = dict(frame.items()) | {alias: frame[name] for alias, name in aliases.items()}
            with suppress(InputError):  # a part may not stand alone, as within a lambda
                if getattr(_run(ast.unparse(node), columns, scope), "dtype", None) == np.bool_:
                    break
    else:
        return
    raise InputError(
        f"The term {show(factor.expr)} adds true-or-false values, which gives their 'or'. To count "
        "them write 1 * a + 1 * b; for the 'or' write a | b."
    )


def _run(code: str, columns: Mapping[str, Any], scope: Mapping[str, Any]) -> Any:
    names = LayeredMapping(LayeredMapping(columns, name="data"), scope, TRANSFORMS)
    with _explained():
        value = stateful_eval(code, names, {}, {}, None)
    return getattr(value, "__wrapped__", value)


def materialise(
    spec: Any, frame: pd.DataFrame, labels: pd.Index, scope: Mapping[str, Any]
) -> tuple[Floats, Any]:
    """The model matrix, and the specification with what it has learnt."""
    factors = factors_of(list(spec.formula))
    undefined: set[int] = set()
    with _explained():
        matrix = spec.get_model_matrix(_widened(frame, factors), context=scope, drop_rows=undefined)
        if not undefined:
            return np.asarray(matrix, dtype=float), matrix.model_spec
    culprits = (f for f in factors if find_nulls(evaluate(f, frame, scope)))
    raise InputError(
        f"The term {show(next(culprits, factors[-1]).expr)} has no value (NaN) in "
        f"{row_list(labels[sorted(undefined)])}. Change the transform (a logarithm needs positive "
        "values, and bins must cover the data), or remove those rows."
    )


def _widened(frame: pd.DataFrame, factors: Sequence[Factor]) -> pd.DataFrame:
    """Arithmetic on integers overflows in silence, so they stay integers only to name levels
    and for logical operators."""
    levels = {
        name
        for f in factors
        if declares_factor(f) or set("&|~") & set(f.expr)
        for name in variables_of(f)
    }
    wide = {}
    for name in {name for factor in factors for name in variables_of(factor)} & set(frame.columns):
        column = frame[name]
        if column.dtype.kind in "iu":
            column = column.astype(np.int64 if name in levels else np.float64)
        wide[name] = as_typed(column)
    return pd.DataFrame(wide, None if wide else frame.index, copy=False)


@contextmanager
def _explained() -> Iterator[None]:
    # Values that are not finite are reported later, with their rows.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
        except InputError:
            raise
        except DataMismatchWarning as error:
            unseen = str(error).partition(": ")[2].partition(". They")[0]
            raise InputError(
                f"A factor has the levels {unseen}, which its coding does not know. Remove those "
                "rows, or fit the model with those levels."
            ) from error
        except (FormulaicError, ValueError, TypeError, AttributeError, LookupError) as error:
            raise InputError(
                f"The formula cannot be evaluated: {plain_message(error)}. Check the term's "
                "arguments, and that its columns have the type and range it needs."
            ) from error


def weighted_transforms(weights: Floats) -> dict[str, Callable[..., Any]]:
    """center() and scale() over people, not rows, so a table and its long form agree."""
    if weights.min() == weights.max() == 1:
        return {}
    size = max(float(weights.sum()), len(weights))

    @stateful_transform
    def scale(
        data: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None
    ) -> Any:
        values = np.asarray(data, dtype=float)
        if center is True:
            center = np.average(values, axis=0, weights=weights)
        if scale is True:
            spread = np.average((values - center) ** 2, axis=0, weights=weights)
            scale = np.sqrt(spread * size / (size - ddof))
        return TRANSFORMS["scale"](values, center, scale, ddof, _state=_state)

    @stateful_transform
    def center(data: Any, _state: Any = None) -> Any:
        return scale(data, scale=False, _state=_state)

    return {"center": center, "scale": scale}
