"""Terms to numeric columns through formulaic, which remembers transforms and factor codings."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.utils.stateful_transforms import stateful_eval

from lcpm_py.design.arrays import Floats
from lcpm_py.design.formula import Scope, factors_of, is_lookup, plain_message
from lcpm_py.design.values import is_factor
from lcpm_py.errors import InputError, LimitError, show
from lcpm_py.limits import MAX_FACTOR_LEVELS, require_cells, require_dense

_CONSTANT = Term([Factor("1", eval_method="literal")])
_MOST_ROWS_AS_LEVELS = 200  # a table of counts may rightly have a level for each row


@dataclass(frozen=True, eq=False)
class Encoder:
    """`names` are the columns, and `terms` the term of each."""

    names: tuple[str, ...]
    terms: tuple[str, ...]
    sources: tuple[str | int, ...]  # a numeric variable taken as it is, or a column of `spec`
    factors: dict[str, frozenset[str]]  # of each term
    spec: Any
    scope: Scope

    @classmethod
    def learn(
        cls, terms: Sequence[Term], frame: pd.DataFrame, weights: Floats, scope: Scope
    ) -> tuple["Encoder", list[Floats]]:
        uses = Counter(factor for term in terms for factor in term.factors)
        direct = {
            term
            for term in terms
            if is_lookup(term)
            and uses[term.factors[0]] == 1
            and not is_factor(frame[term.factors[0].expr])
        }
        coded = [term for term in terms if term not in direct]
        _refuse_oversize(coded, len(direct), frame, scope)
        spec, matrix, places = None, None, {}
        if coded:
            formula = formulaic.SimpleFormula([_CONSTANT, *coded], _ordering="none")
            spec = formulaic.ModelSpec(formula=formula, output="numpy", na_action="ignore")
            matrix = _materialise(spec, frame, {**_weighted_transforms(weights), **scope})
            spec, places = matrix.model_spec, matrix.model_spec.term_indices
        entries: list[tuple[str, str, str | int]] = []
        for term in terms:
            if term in direct:
                entries.append((term.factors[0].expr, term_name(term), term.factors[0].expr))
            else:
                assert spec is not None
                entries += [(spec.column_names[k], term_name(term), k) for k in places[term]]
        names, owners, sources = zip(*entries, strict=True) if entries else ((), (), ())
        factors = {term_name(term): frozenset(f.expr for f in term.factors) for term in terms}
        encoder = cls(names, owners, sources, factors, spec, scope)
        return encoder, encoder._pick(frame, matrix)

    def columns(self, frame: pd.DataFrame) -> list[Floats]:
        matrix = None if self.spec is None else _materialise(self.spec, frame, self.scope)
        return self._pick(frame, matrix)

    def outermost(self, columns: Sequence[int]) -> list[str]:
        """The terms of these columns that are part of no interaction among them."""
        present = {self.terms[k]: self.factors[self.terms[k]] for k in columns}
        return [term for term, own in present.items() if not any(own < f for f in present.values())]

    def _pick(self, frame: pd.DataFrame, matrix: Any) -> list[Floats]:
        with _explained():
            coded = None if matrix is None else np.asarray(matrix, dtype=float)
        return [
            frame[source].to_numpy()
            if coded is None or isinstance(source, str)
            else coded[:, source]
            for source in self.sources
        ]


def term_name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def evaluate(factor: Factor, frame: pd.DataFrame, scope: Scope) -> Any:
    """The values of one factor, before any coding."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return frame[factor.expr]
    with _explained():
        value = stateful_eval(factor.expr, {**TRANSFORMS, **scope, **dict(frame)}, {}, {}, None)
    return getattr(value, "__wrapped__", value)


def _materialise(spec: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> Any:
    with _explained():
        return spec.get_model_matrix(frame, context=scope)


@contextmanager
def _explained() -> Iterator[None]:
    # Values that are not finite are reported later, with their rows.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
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


def _weighted_transforms(weights: Floats) -> dict[str, Callable[..., Any]]:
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


def _refuse_oversize(
    coded: Sequence[Term], n_direct: int, frame: pd.DataFrame, scope: Scope
) -> None:
    widths = {factor: _width(factor, frame, scope) for factor in factors_of(coded)}
    n_columns = n_direct + sum(prod(widths[factor] for factor in term.factors) for term in coded)
    remedy = "Remove terms, or merge the levels of large factors."
    require_dense(n_columns, "The formula", remedy)
    require_cells(len(frame), n_columns, "The design matrix", remedy)


def _width(factor: Factor, frame: pd.DataFrame, scope: Scope) -> int:
    """The number of columns of a categorical factor; one for any other."""
    declared = factor.expr.startswith("C(")
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return 1
    values = evaluate(factor, frame, scope) if declared or _may_be_text(factor, frame) else None
    if values is None or not (declared or getattr(values, "dtype", np.dtype(float)).kind == "O"):
        return 1
    n_levels = pd.Series(values).nunique()
    identifies_rows = n_levels == len(frame) > _MOST_ROWS_AS_LEVELS
    if n_levels > MAX_FACTOR_LEVELS or identifies_rows:
        raise LimitError(
            f"The factor {show(factor.expr)} has {n_levels:,} levels in {len(frame):,} rows, like "
            f"an identifier; the limit is {MAX_FACTOR_LEVELS:,}. Leave it out (or pass it as "
            "`cluster`), make it numeric, or merge its levels."
        )
    return max(n_levels - 1, 1)


def _may_be_text(factor: Factor, frame: pd.DataFrame) -> bool:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return is_factor(frame[factor.expr])
    return "str" in factor.expr or "categor" in factor.expr.lower() or "Q(" in factor.expr
