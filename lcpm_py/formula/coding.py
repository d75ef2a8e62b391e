"""The values of one factor to numeric columns, and which factors of a term lose a level."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import InputError, LimitError, UndefinedTerm
from lcpm_py.formula.evaluation import explained
from lcpm_py.formula.expressions import Factor, declared_variable
from lcpm_py.formula.formulaic_api import (
    Contrasts,
    CustomContrasts,
    TreatmentContrasts,
    contrast_matrix,
    contrast_suffixes,
    description_of,
    full_rank_blocks,
    unwrapped,
)
from lcpm_py.formula.terms import Term, factors_of
from lcpm_py.formula.transforms import Declared
from lcpm_py.frames import values
from lcpm_py.frames.levels import note_empty_levels, positions, without_rounding
from lcpm_py.limits import MAX_FACTOR_LEVELS
from lcpm_py.messages import listing, row_list, show, spell

# A table of counts may rightly have a level for each row. Beyond this many rows, it is an
# identifier.
_MOST_ROWS_AS_LEVELS = 200

Numbers = dict[str, Floats]  # by what each column adds to the factor's name
Block = tuple[tuple[Factor, bool], ...]  # factors to multiply, and whether each loses a level


@dataclass(frozen=True, eq=False)
class NumericCoding:
    """The coding of a factor that gives one or more columns of numbers.

    Here and in `FactorCoding`, `reduced` asks for one column fewer, because the intercept or an
    earlier term already stands for it. That happens only to a factor that `spans_intercept`: one
    whose columns sum to a constant, as the indicators of levels do.
    """

    suffixes: tuple[str, ...]
    spans_intercept: bool
    levels = reference = None

    def names(self, reduced: bool) -> Sequence[str]:
        return self.suffixes[reduced:]

    def read(self, factor: Factor, given: Declared | Numbers, labels: pd.Index) -> list[Floats]:
        if isinstance(given, Declared) or tuple(given) != self.suffixes:
            raise InputError(
                f"The term {show(factor.expr)} gives other columns for these rows than it gave in "
                "the fit. Make its values columns of the data, or use C(x) for a factor."
            )
        return list(given.values())

    def columns(self, numbers: list[Floats], reduced: bool) -> list[Floats]:
        return numbers[reduced:]


@dataclass(frozen=True, eq=False)
class FactorCoding:
    """The coding of a factor that has levels."""

    levels: list[Hashable]
    contrasts: Contrasts
    spans_intercept: bool

    def names(self, reduced: bool) -> Sequence[str]:
        if reduced and len(self.levels) == 1:
            return []
        return contrast_suffixes(self.contrasts, self.levels, reduced)

    def read(self, factor: Factor, given: Declared | Numbers, labels: pd.Index) -> Ints:
        """The position of each row's level."""
        column = given.values if isinstance(given, Declared) else next(iter(given.values()))
        column = pd.Series(column)
        codes = positions(column, self.levels)
        if (codes < 0).any():
            column = column.set_axis(labels).rename(declared_variable(factor) or factor.expr)
            listed = isinstance(given, Declared) and given.levels is not None
            problem = "is not among the `levels` listed" if listed else "the fit has not seen"
            raise InputError(
                f"{values.first(column, codes < 0)}, a level that {problem}. Use one of "
                f"{listing(self.levels, 30)}."
            )
        return codes

    def columns(self, codes: Ints, reduced: bool) -> list[Floats]:
        return [column[codes] for column in (self._reduced if reduced else self._full)]

    @cached_property
    def reference(self) -> Hashable | None:
        """The level whose columns are all zero; None if the contrasts have no such level."""
        left_out = np.flatnonzero(~self._reduced.any(axis=0))
        return self.levels[left_out[0]] if len(left_out) == 1 else None

    @cached_property
    def _reduced(self) -> Floats:
        if len(self.levels) == 1:
            return np.empty((0, 1))
        return contrast_matrix(self.contrasts, self.levels, True)

    @cached_property
    def _full(self) -> Floats:
        return contrast_matrix(self.contrasts, self.levels, False)


Coding = NumericCoding | FactorCoding


def levels_or_numbers(factor: Factor, result: Any, labels: pd.Index) -> Declared | Numbers:
    """The result of a factor's code as one column of levels or as columns of numbers, checked."""
    described, result = description_of(result), unwrapped(result)
    if described.categorical:
        result = Declared(result, spans_intercept=described.spans_intercept)
    with explained(factor, "Make its values a column of the data."):
        given = result.values if isinstance(result, Declared) else result
        parts = {
            suffix: _complete(factor, part, labels)
            for suffix, part in _parts(given, described.column_names)
        }
        if list(parts) == [""] and isinstance(result, Declared):
            return replace(result, values=parts[""])
        if list(parts) == [""] and parts[""].dtype.kind == "O":
            return Declared(parts[""])
        if isinstance(result, Declared) or any(p.dtype.kind not in "biuf" for p in parts.values()):
            raise ValueError("it gives neither numbers nor one column of levels")
    return {suffix: part.to_numpy(dtype=float) for suffix, part in parts.items()}


def learn_coding(factor: Factor, result: Any, labels: pd.Index) -> tuple[Coding, Any]:
    """A factor's coding, from the result of its code in the fitted rows, and its `read` of them."""
    given = levels_or_numbers(factor, result, labels)
    if not isinstance(given, Declared):
        spans_intercept = description_of(result).spans_intercept
        return NumericCoding(tuple(given), spans_intercept), list(given.values())
    name = declared_variable(factor) or factor.expr
    with explained(factor, "Check its contrasts against its levels."):
        levels = given.levels
        if levels is None:
            levels = list(without_rounding(given.values.astype("category").cat.categories, name)[0])
        if len(set(levels)) < len(levels):
            raise ValueError("it lists a level twice")
        coding = FactorCoding(levels, _contrasts(given.contrasts), given.spans_intercept)
        codes = coding.read(factor, given, labels)
        occurs = np.bincount(codes, minlength=len(levels)) > 0
        _require_few_levels(factor, int(occurs.sum()), len(labels))
        if isinstance(coding.contrasts, TreatmentContrasts) and not occurs.all():
            # With an empty reference, slopes would be named for one comparison and make another.
            note_empty_levels(name, list(compress(levels, ~occurs)))
            coding = replace(coding, levels=list(compress(levels, occurs)))
            codes = (occurs.cumsum() - 1)[codes]
    remedy = f"Check its contrasts against its levels, {listing(coding.levels, 30)}."
    with explained(factor, remedy):
        # These fail if the contrasts do not suit the levels.
        coding.names(True), coding.columns(codes[:0], True)
    return coding, codes


def blocks_of(terms: Sequence[Term], codings: Mapping[Factor, Coding]) -> list[list[Block]]:
    """For each term, the products of factors that give its columns.

    They leave out whatever the intercept and the earlier terms already cover.
    """
    spanning = {factor for factor, coding in codings.items() if coding.spans_intercept}
    factors = factors_of(term for term in terms if spanning.intersection(term.factors))
    places = {factor: k for k, factor in enumerate(factors)}
    involved = [term for term in terms if all(factor in places for factor in term.factors)]
    shapes = tuple(tuple(places[factor] for factor in term.factors) for term in involved)
    ranked = full_rank_blocks(shapes, tuple(factor in spanning for factor in factors))
    blocks = {
        term: [tuple((factors[k], reduced) for k, reduced in block) for block in term_blocks]
        for term, term_blocks in zip(involved, ranked, strict=True)
    }
    return [blocks.get(term, [tuple((f, False) for f in term.factors)]) for term in terms]


def _parts(result: Any, names: Sequence[Any] | None = None) -> Iterator[tuple[str, Any]]:
    """Each column of a transform's result, with what it adds to the name, such as "[1]"."""
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=True))
    if not isinstance(result, dict | pd.DataFrame):
        yield "", result
        return
    for key, part in result.items():
        yield from ((f"[{key}]{suffix}", column) for suffix, column in _parts(part))


def _complete(factor: Factor, part: Any, labels: pd.Index) -> pd.Series:
    if np.shape(part) != (len(labels),):
        raise InputError(
            f"The term {show(factor.expr)} does not give one value for each row. Check that it "
            "names a column, and that its functions work row by row, as np.maximum does."
        )
    column = pd.Series(part)
    if (missing := values.missing_rows(column)) is not None:
        raise UndefinedTerm(
            f"The term {show(factor.expr)} has no value (NaN) in {row_list(labels[missing])}. "
            "Change the transform (a logarithm needs positive values, and bins must cover the "
            "data), or remove those rows."
        )
    return column


def _contrasts(given: Any) -> Contrasts:
    if given is None:
        return TreatmentContrasts()
    given = given() if callable(given) else given
    if isinstance(given, str | int | float):
        raise ValueError(
            f"to make {show(given)} the reference, write contr.treatment({show(given)})"
        )
    return given if isinstance(given, Contrasts) else CustomContrasts(given)


def _require_few_levels(factor: Factor, n_levels: int, n_rows: int) -> None:
    identifies_rows = n_levels == n_rows > _MOST_ROWS_AS_LEVELS
    if n_levels > MAX_FACTOR_LEVELS or identifies_rows:
        limit = "" if identifies_rows else f"; the limit is {MAX_FACTOR_LEVELS:,}"
        raise LimitError(
            f"The factor {show(factor.expr)} has {n_levels:,} levels in {n_rows:,} rows, like "
            f"an identifier{limit}. Leave it out (under a dot, subtract it, as in 'y ~ . - id'), "
            f"pass it as {spell('cluster')}, or merge its levels."
        )
