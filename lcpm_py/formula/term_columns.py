"""Terms to numeric columns, with the transforms and factor codings remembered for other rows."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError, UndefinedTerm
from lcpm_py.formula.coding import Block, Coding, blocks_of, learn_coding, levels_or_numbers
from lcpm_py.formula.evaluation import State, evaluate
from lcpm_py.formula.expressions import Factor, basis_size, spline_argument
from lcpm_py.formula.formulaic_api import knots_in, unwrapped
from lcpm_py.formula.missing_values import unknown_rows
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.splines import spline_transforms
from lcpm_py.formula.terms import Term, factors_of, term_name
from lcpm_py.formula.transforms import weighted_transforms
from lcpm_py.frames.notes import note
from lcpm_py.frames.values import first
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.messages import row_list, show


class Knots(NamedTuple):
    """The knots of one spline in a formula."""

    term: str  # the spline as written, such as "ns(log(dose), df=3)"
    argument: str  # what the knots are values of: the variable's name, or "log(dose)"
    values: Floats  # in ascending order; the first and last are the boundary knots


@dataclass(frozen=True, eq=False)
class TermColumns:
    """The columns of some terms, with all that is needed to build them again for other rows.

    `names` has each column's name, and `terms` the name of its term.
    """

    formula_terms: tuple[Term, ...]
    blocks: dict[Term, list[Block]]  # a numeric variable that is taken as it is has none
    codings: dict[Factor, Coding]
    states: dict[str, State]  # by factor
    scope: Scope

    @classmethod
    def learn(
        cls,
        terms: Sequence[Term],
        frame: pd.DataFrame,
        labels: pd.Index,
        weights: Floats,
        scope: Scope,
        states: dict[str, State] | None = None,
        people: Floats | None = None,
    ) -> tuple["TermColumns", list[Floats]]:
        """The coding of some terms, learnt from a frame, and their columns at its rows.

        `labels` names the rows in messages. Means and standard deviations use the `weights`, and
        a spline's knots the number of `people` in each row, by default one. Those that `states`
        holds from an earlier fit are kept.
        """
        _require_distinct_names(terms)
        coded = _coded_terms(terms, frame)
        factors, states = factors_of(coded), deepcopy(states or {})
        _require_modest_size(terms, {factor: basis_size(factor) for factor in factors}, len(frame))
        has_code = not all(factor.is_lookup for factor in factors)
        transforms = weighted_transforms(weights) | spline_transforms(people) if has_code else {}
        codings, read, conditions = {}, {}, set()
        for factor in factors:
            result = evaluate(factor, frame, scope, states.setdefault(factor.expr, {}), transforms)
            if getattr(result, "dtype", None) == np.bool_:
                conditions.add(factor)
            codings[factor], read[factor] = learn_coding(factor, result, labels)
        widths = {f: max(len(c.names(c.spans_intercept)), 1) for f, c in codings.items()}
        _require_modest_size(terms, widths, len(frame))
        _note_ratios(coded, read)
        _note_conditions(terms, conditions)
        blocks = dict(zip(coded, blocks_of(coded, codings), strict=True))
        learnt = cls(tuple(terms), blocks, codings, states, scope)
        return learnt, learnt._multiplied(read, frame, labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.formula_terms for name in self._names_of(term))

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(term_name(term) for term in self.formula_terms for _ in self._names_of(term))

    @cached_property
    def factors(self) -> dict[str, frozenset[str]]:
        """The names of the factors in each term."""
        return {term_name(t): frozenset(f.expr for f in t.factors) for t in self.formula_terms}

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(name for term in self.formula_terms for name in term.variables)

    @cached_property
    def interactions(self) -> list[str]:
        """The terms that multiply different variables."""
        products = (term for term in self.formula_terms if len(term.factors) > 1)
        return [term_name(term) for term in products if len(term.variables) > 1]

    def columns(self, frame: pd.DataFrame, labels: pd.Index) -> list[Floats]:
        """The columns at these rows. `labels` names the rows in error messages."""
        for factor in self.codings:
            if (unknown := unknown_rows([factor], frame, self.scope)).any():
                raise InputError(
                    f"At these values the term {show(factor.expr)} needs a value that is missing "
                    f"in {row_list(labels[unknown])}. Fill it in, or fit without those rows."
                )
        read = {factor: self._read(factor, frame, labels) for factor in self.codings}
        return self._multiplied(read, frame, labels)

    def levels(self, factor: Factor) -> list[Any] | None:
        """A factor's levels; None if it is numeric."""
        return self.codings[factor].levels if factor in self.codings else None

    def reference(self, factor: Factor) -> Any:
        """A factor's reference level; None if it is numeric, or its contrasts have none."""
        return self.codings[factor].reference if factor in self.codings else None

    def values_of(self, factor: Factor, frame: pd.DataFrame) -> Any:
        """A factor's numbers or levels at these rows, before levels are turned into columns."""
        if (levels := self.levels(factor)) is None:
            return unwrapped(self._evaluate(factor, frame))
        return pd.Series(levels, dtype=object).to_numpy()[self._read(factor, frame, frame.index)]

    def knots(self, variable: str) -> list[Knots]:
        """The knots of each spline that involves a variable; none if it has no spline."""
        knots = []
        for factor in self.codings:
            if variable in factor.variables and (argument := spline_argument(factor)):
                learnt = map(knots_in, self.states[factor.expr].values())
                knots += [Knots(factor.expr, argument, k) for k in learnt if k is not None]
        return knots

    def terms_of(self, variable: str) -> list[str]:
        """The terms that involve a variable, interactions included."""
        return [term_name(term) for term in self.formula_terms if variable in term.variables]

    def columns_of(self, variable: str) -> list[int]:
        """The positions in `names` of the columns that involve a variable."""
        terms = self.terms_of(variable)
        return [k for k, term in enumerate(self.terms) if term in terms]

    def terms_of_only(self, variable: str) -> list[Term]:
        """The terms that involve this variable and no other."""
        return [term for term in self.formula_terms if term.variables == {variable}]

    def outermost(self, columns: Sequence[int]) -> list[str]:
        """The terms of these columns that are part of no interaction among them."""
        present = {self.terms[k]: self.factors[self.terms[k]] for k in columns}
        return [term for term in present if not any(present[term] < f for f in present.values())]

    def _evaluate(self, factor: Factor, frame: pd.DataFrame) -> Any:
        return evaluate(factor, frame, self.scope, dict(self.states.get(factor.expr, {})))

    def _read(self, factor: Factor, frame: pd.DataFrame, labels: pd.Index) -> Any:
        """A factor's columns of numbers, or the position of each row's level."""
        given = levels_or_numbers(factor, self._evaluate(factor, frame), labels)
        return self.codings[factor].read(factor, given, labels)

    def _names_of(self, term: Term) -> list[str]:
        if term not in self.blocks:
            return [term_name(term)]
        names = []
        for block in self.blocks[term]:
            parts = [[f.expr + s for s in self.codings[f].names(reduced)] for f, reduced in block]
            names += [":".join(chosen) for chosen in _first_fastest(parts)]
        return names

    def _multiplied(
        self, read: Mapping[Factor, Any], frame: pd.DataFrame, labels: pd.Index
    ) -> list[Floats]:
        """The columns of all terms, as the products of their factors' columns."""
        columns: list[Floats] = []
        for term in self.formula_terms:
            if term not in self.blocks:
                columns.append(frame[term_name(term)].to_numpy())
            for block in self.blocks.get(term, ()):
                coded = [self.codings[f].columns(read[f], reduced) for f, reduced in block]
                for parts in _first_fastest(coded):
                    with np.errstate(all="ignore"):
                        column = reduce(np.multiply, parts)
                    if not (finite := np.isfinite(column)).all():
                        named = pd.Series(column, labels, name=self.names[len(columns)])
                        raise UndefinedTerm(
                            f"{first(named, ~finite)}. Change the transform (a logarithm needs "
                            "positive values), or remove those rows."
                        )
                    columns.append(column if term.multiplier == 1 else term.multiplier * column)
        return columns


def _first_fastest(choices: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Every combination of the choices, with the first varying fastest, as R orders columns."""
    return [chosen[::-1] for chosen in product(*reversed(choices))]


def _coded_terms(terms: Sequence[Term], frame: pd.DataFrame) -> list[Term]:
    """The terms whose columns must be built. A numeric variable on its own is used as it is."""
    uses = Counter(factor for term in terms for factor in term.factors)
    numeric = {name for name, dtype in frame.dtypes.items() if dtype.kind != "O"} if terms else ()

    def is_direct(term: Term) -> bool:
        factor = term.factors[0]
        alone = term.degree == term.multiplier == uses[factor] == 1
        return alone and factor.is_lookup and factor.expr in numeric

    return [term for term in terms if not is_direct(term)]


def _require_distinct_names(terms: Sequence[Term]) -> None:
    for names in ([f.expr for f in factors_of(terms)], map(term_name, terms)):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"Two terms would be named {show(twice[0])}. Rename that column.")


def _require_modest_size(terms: Sequence[Term], widths: Mapping[Factor, int], n_rows: int) -> None:
    n_columns = sum(prod(widths.get(factor, 1) for factor in term.factors) for term in terms)
    remedy = "Remove terms, or merge the levels of large factors."
    require_dense(n_columns, "The formula", remedy)
    require_cells(n_rows, n_columns, "The design matrix", remedy)


def _note_ratios(terms: Sequence[Term], read: Mapping[Factor, Any]) -> None:
    """Note where a/b nests one number in another, since a ratio was almost surely meant."""
    for term in terms:
        numeric = term.nesting and all(isinstance(read[f], list) for f in term.factors)
        if numeric and len(np.unique(read[term.factors[0]][0])) > 2:
            note(
                f"nesting {term.nesting}",
                f"In a formula, {term.nesting} does not divide: it adds the product "
                f"{term_name(term)}.",
                f"For the ratio, write I({term.nesting}).",
            )


def _note_conditions(terms: Sequence[Term], conditions: Collection[Factor]) -> None:
    """Note where a condition multiplies terms that are absent alone, which R reads otherwise."""
    for term in terms:
        for factor in (f for f in term.factors if f in conditions):
            rest = Term(tuple(f for f in term.factors if f != factor))
            if rest.degree and rest not in terms:
                note(
                    f"condition in {term_name(term)}",
                    f"In {term_name(term)}, the condition {factor.expr} counts as 1 or 0, so where "
                    f"it is false the term gives {term_name(rest)} no effect.",
                    f"For an effect on both sides, as in R, write factor({factor.written}); "
                    f"as.numeric({factor.written}) keeps this model.",
                )
