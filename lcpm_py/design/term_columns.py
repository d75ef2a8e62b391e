"""Terms to numeric columns through formulaic, which remembers transforms and factor codings."""

from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from lcpm_py.arrays import Floats
from lcpm_py.design.evaluation import (
    evaluate,
    materialise,
    require_no_sum_of_flags,
    weighted_transforms,
)
from lcpm_py.design.expressions import basis_size, declares_factor, variables_of
from lcpm_py.design.formula import Scope, factors_of, is_lookup
from lcpm_py.design.values import first, is_factor
from lcpm_py.errors import InputError, LimitError
from lcpm_py.limits import MAX_FACTOR_LEVELS, require_cells, require_dense
from lcpm_py.messages import show, spell

_CONSTANT = Term([Factor("1", eval_method="literal")])
_MOST_ROWS_AS_LEVELS = 200  # a table of counts may rightly have a level for each row


@dataclass(frozen=True, eq=False)
class TermColumns:
    """`names` are the columns, and `terms` the term of each."""

    names: tuple[str, ...]
    terms: tuple[str, ...]
    sources: tuple[str | int, ...]  # a numeric variable taken as it is, or a column of `spec`
    factors: dict[str, frozenset[str]]  # of each term
    formula_terms: tuple[Term, ...]
    spec: Any
    scope: Scope
    variables: frozenset[str]

    @classmethod
    def learn(
        cls,
        terms: Sequence[Term],
        frame: pd.DataFrame,
        labels: pd.Index,
        weights: Floats,
        scope: Scope,
        states: dict[str, Any] | None = None,
    ) -> tuple["TermColumns", list[Floats]]:
        uses = Counter(factor for term in terms for factor in term.factors)
        numeric = (
            {name for name, dtype in frame.dtypes.items() if dtype.kind != "O"} if terms else ()
        )
        direct = {
            term
            for term in terms
            if is_lookup(term) and uses[term.factors[0]] == 1 and term.factors[0].expr in numeric
        }
        coded = [term for term in terms if term not in direct]
        _require_modest_size(coded, len(direct), frame, scope)
        for factor in factors_of(coded):
            require_no_sum_of_flags(factor, frame, scope)
        spec, matrix, places = None, None, {}
        if coded:
            formula = formulaic.SimpleFormula([_CONSTANT, *coded], _ordering="none")
            spec = formulaic.ModelSpec(
                formula=formula, output="numpy", na_action="drop", transform_state=states or {}
            )
            matrix, spec = materialise(
                spec, frame, labels, {**weighted_transforms(weights), **scope}
            )
            places = spec.term_indices
        entries: list[tuple[str, str, str | int]] = []
        for term in terms:
            if term in direct:
                entries.append((term.factors[0].expr, term_name(term), term.factors[0].expr))
            else:
                assert spec is not None
                entries += [(spec.column_names[k], term_name(term), k) for k in places[term]]
        names, owners, sources = zip(*entries, strict=True) if entries else ((), (), ())
        factors = {term_name(term): frozenset(f.expr for f in term.factors) for term in terms}
        term_columns = cls(
            names, owners, sources, factors, tuple(terms), spec, scope, frozenset(frame)
        )
        return term_columns, term_columns._pick(frame, labels, matrix)

    def with_terms(
        self, terms: Sequence[Term], frame: pd.DataFrame, labels: pd.Index, weights: Floats
    ) -> tuple["TermColumns", list[Floats]]:
        """Other terms or rows, with the centres, knots and the like that these have learnt."""
        states = None if self.spec is None else deepcopy(self.spec.transform_state)
        return self.learn(terms, frame, labels, weights, self.scope, states)

    def terms_of(self, variable: str) -> list[str]:
        """The terms that involve a variable, interactions included."""
        return [term_name(t) for t in self.formula_terms if variable in self._variables(t)]

    def columns_of(self, variable: str) -> list[int]:
        """The positions in `names` of the columns that involve a variable."""
        terms = self.terms_of(variable)
        return [k for k, term in enumerate(self.terms) if term in terms]

    def terms_of_only(self, variable: str) -> list[Term]:
        return [term for term in self.formula_terms if self._variables(term) == {variable}]

    def _variables(self, term: Term) -> set[str]:
        return {name for f in term.factors for name in variables_of(f) if name in self.variables}

    def columns(self, frame: pd.DataFrame, labels: pd.Index) -> list[Floats]:
        """`labels` names the rows in error messages."""
        coded = None if self.spec is None else materialise(self.spec, frame, labels, self.scope)[0]
        return self._pick(frame, labels, coded)

    def outermost(self, columns: Sequence[int]) -> list[str]:
        """The terms of these columns that are part of no interaction among them."""
        present = {self.terms[k]: self.factors[self.terms[k]] for k in columns}
        return [term for term, own in present.items() if not any(own < f for f in present.values())]

    def _pick(self, frame: pd.DataFrame, labels: pd.Index, coded: Floats | None) -> list[Floats]:
        columns = []
        for name, source in zip(self.names, self.sources, strict=True):
            if coded is None or isinstance(source, str):
                columns.append(frame[source].to_numpy())
                continue
            if not (finite := np.isfinite(coded[:, source])).all():
                raise InputError(
                    f"{first(pd.Series(coded[:, source], labels, name=name), ~finite)}. Change the "
                    "transform (a logarithm needs positive values), or remove those rows."
                )
            columns.append(coded[:, source])
        return columns


def term_name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _require_modest_size(
    coded: Sequence[Term], n_direct: int, frame: pd.DataFrame, scope: Scope
) -> None:
    widths = {factor: _width(factor, frame, scope) for factor in factors_of(coded)}
    n_columns = n_direct + sum(prod(widths[factor] for factor in term.factors) for term in coded)
    remedy = "Remove terms, or merge the levels of large factors."
    require_dense(n_columns, "The formula", remedy)
    require_cells(len(frame), n_columns, "The design matrix", remedy)


def _width(factor: Factor, frame: pd.DataFrame, scope: Scope) -> int:
    """The number of columns that a factor will have."""
    declared = declares_factor(factor)
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return 1
    values = evaluate(factor, frame, scope) if declared or _may_be_text(factor, frame) else None
    if values is None or not (declared or getattr(values, "dtype", np.dtype(float)).kind == "O"):
        return basis_size(factor)
    n_levels = pd.Series(values).nunique()
    identifies_rows = n_levels == len(frame) > _MOST_ROWS_AS_LEVELS
    if n_levels > MAX_FACTOR_LEVELS or identifies_rows:
        limit = "" if identifies_rows else f"; the limit is {MAX_FACTOR_LEVELS:,}"
        raise LimitError(
            f"The factor {show(factor.expr)} has {n_levels:,} levels in {len(frame):,} rows, like "
            f"an identifier{limit}. Leave it out (under a dot, subtract it, as in 'y ~ . - id'), "
            f"pass it as {spell('cluster')}, or merge its levels."
        )
    return max(n_levels - 1, 1)


def _may_be_text(factor: Factor, frame: pd.DataFrame) -> bool:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return is_factor(frame[factor.expr])
    return "str" in factor.expr or "categor" in factor.expr.lower() or "Q(" in factor.expr
