"""Everything that we use of formulaic. No other module imports it.

Some of these names are not in its documented interface, so pyproject.toml bounds its version, and
tests/formula/test_formulaic_api.py shows what a newer one must still do.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.transforms.contrasts import (
    Contrasts,
    CustomContrasts,
    PolyContrasts,
    TreatmentContrasts,
)
from formulaic.utils.constraints import LinearConstraints

from lcpm_py.arrays import Floats

__all__ = ["TRANSFORMS", "Contrasts", "CustomContrasts", "PolyContrasts", "TreatmentContrasts"]

Memory = dict[str, Any]  # what one call of a transform has learnt, such as a mean or knots


class Description(NamedTuple):
    """What a transform says about the values that it returns."""

    categorical: bool = False
    spans_intercept: bool = False
    column_names: Sequence[Any] | None = None


def unwrapped(result: Any) -> Any:
    """A transform's values, without the proxy in which formulaic may return them."""
    return getattr(result, "__wrapped__", result)


def description_of(result: Any) -> Description:
    metadata = getattr(result, "__formulaic_metadata__", None)
    if metadata is None:
        return Description()
    categorical = metadata.kind.value == "categorical"
    return Description(categorical, bool(metadata.spans_intercept), metadata.column_names)


def learning(function: Callable[..., Any]) -> Callable[..., Any]:
    """Makes `function(memory, data, ...)` a transform, which a formula calls as `f(data, ...)`.

    The memory is empty when the model is fitted. New data find what was put in it then.
    """

    def transform(data: Any, *arguments: Any, _state: Memory, **options: Any) -> Any:
        return function(_state, data, *arguments, **options)

    return stateful_transform(transform)


def has_memory(function: Any) -> bool:
    """Whether the function is a transform that learns from the data, as center() does."""
    return bool(getattr(function, "__is_stateful_transform__", False))


def with_memory(transform: Callable[..., Any], memory: Memory) -> Callable[..., Any]:
    return partial(transform, _state=memory)


def knots_in(memory: Memory) -> Floats | None:
    """A spline's distinct knots, with those at its ends; None for any other transform."""
    return np.unique(np.asarray(memory["knots"], dtype=float)) if "knots" in memory else None


def contrast_suffixes(contrasts: Contrasts, levels: list[Any], reduced: bool) -> list[str]:
    """What each column of a coded factor adds to the factor's name, such as "[T.b]"."""
    form = contrasts.get_factor_format(levels, reduced)
    fields = contrasts.get_coding_column_names(levels, reduced)
    return [form.format(name="", field=field) for field in fields]


def contrast_matrix(contrasts: Contrasts, levels: list[Any], reduced: bool) -> Floats:
    """The value of each level in each column of a coded factor, with shape (columns, levels)."""
    return np.asarray(contrasts.get_coding_matrix(levels, reduced), dtype=float).T


@lru_cache(maxsize=64)
def full_rank_blocks(
    terms: tuple[tuple[int, ...], ...], spanning: tuple[bool, ...]
) -> list[list[list[tuple[int, bool]]]]:
    """For each term, the products of factors that keep the design matrix of full rank.

    Factors are numbered, and `spanning` marks those whose columns sum to a constant. In a product,
    each number is paired with whether that factor loses a level. The data do not matter to this,
    so formulaic is given two invented rows.
    """
    if not terms:
        return []
    frame = pd.DataFrame(
        {f"v{k}": pd.Categorical([0, 1]) if spans else [0, 1] for k, spans in enumerate(spanning)}
    )
    written = ["1", *(":".join(f"v{k}" for k in term) for term in terms)]
    spec: Any = (
        formulaic.Formula(written, _ordering="none")
        .get_model_matrix(frame, output="numpy")
        .model_spec
    )
    return [
        [
            [(int(f.factor.expr[1:]), f.reduced) for f in block.factors]
            for block in term_structure.scoped_terms
        ]
        for term_structure in spec.structure[1:]
    ]


def linear_equations(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix and right-hand side of equations in `names`, such as "a = 0, b - 2*c = 1"."""
    parsed = LinearConstraints.from_spec(text, names)
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)
