"""A fit term by term and level by level: counts, and crude and adjusted estimates."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.encoding import ColumnRoles, LinearEncoding
from lcpm_py.formula.expressions import Factor, variables_of
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.contrasts import (
    columns_pvalue,
    contrast_numbers,
    slope_weights,
    varies_by_cut,
)
from lcpm_py.inference.combined.counts import Counts, counts_by
from lcpm_py.inference.estimates import IntervalOptions, as_numbers
from lcpm_py.inference.fit import Fit, refit


class Kind(Enum):
    FACTOR = auto()  # a line for each level
    SLOPE = auto()
    BASIS = auto()  # a line for each column of a spline or polynomial
    PRODUCT = auto()  # a line for each column of an interaction
    SCALE = auto()
    PARAMETER = auto()  # of a nonlinear model


@dataclass(frozen=True, eq=False)
class TermEstimates:
    """Arrays have the axes (line, cut, `NUMBERS`), with one cut where the slope is common."""

    name: str
    kind: Kind
    factors: tuple[Factor, ...]
    lines: list[Any]  # the levels of a factor; otherwise names of columns or parameters
    adjusted: Floats
    reference: int | None = None
    counts: list[Counts] | None = None
    crude: Floats | None = None
    crude_method: str | None = None
    pvalue: float | None = None  # of the whole term, if it is in no interaction


@dataclass(frozen=True, eq=False)
class _Lines:
    kind: Kind
    lines: list[Any]
    differences: Floats  # in the columns of the location, from the reference
    reference: int | None = None
    counts: list[Counts] | None = None


def estimates_by_term(
    analysis: Analysis,
    alpha: float,
    method: str,
    crude: bool,
    tests: bool,
    only: Collection[str] | None,
) -> list[TermEstimates]:
    """As coefficients, in the order of the formula; for all variables, or `only` some."""
    fit = analysis.first
    if not isinstance(fit.data.encoding, LinearEncoding):
        names = fit.parameters.names.tolist()
        numbers = _parameter_numbers(analysis, names, alpha, method)[:, None, None]
        return [
            TermEstimates(name, Kind.PARAMETER, (), [name], row)
            for name, row in zip(names, numbers, strict=True)
        ]
    location, roles = fit.data.linear.model_terms.location, fit.data.linear.roles
    terms = [term for term in location.formula_terms if term_name(term) in location.terms]
    if only is not None:
        terms = [term for term in terms if variables_in(term, location) <= set(only)]
    outermost = location.outermost(range(len(location.names)))
    by_imputation = [_lines_of_terms(one, terms) for one in analysis.fits]
    crude_fits: dict[frozenset[str], Analysis] = {}
    found = []
    for term, own in zip(terms, zip(*by_imputation, strict=True), strict=True):
        name, lines = term_name(term), own[0]
        adjusted = _numbers(analysis, lines, alpha, method)
        one = TermEstimates(
            name, lines.kind, tuple(term.factors), lines.lines, adjusted, lines.reference
        )
        if lines.counts is not None:
            across = zip(*(part.counts or () for part in own), strict=True)
            one = replace(one, counts=[Counts.mean(list(parts)) for parts in across])
        if crude:
            variables = variables_in(term, location)
            if variables not in crude_fits:
                crude_fits[variables] = analysis.refitted(partial(_crude_fit, variables))
            alone = crude_fits[variables]
            numbers = np.broadcast_to(_numbers(alone, lines, alpha, method), adjusted.shape)
            one = replace(one, crude=numbers, crude_method=alone.interval_method(method))
        columns = [k for k, owner in enumerate(location.terms) if owner == name]
        if tests and name in outermost:
            one = replace(one, pvalue=columns_pvalue(analysis, columns, method))
        found.append(one)
    return found + (_scale_terms(analysis, alpha, method) if roles.scale and only is None else [])


def variables_in(term: Term, location: TermColumns) -> frozenset[str]:
    return location.variables.intersection(
        name for factor in term.factors for name in variables_of(factor)
    )


def _crude_fit(variables: frozenset[str], fit: Fit) -> Fit:
    """The terms that involve no other variables, on the same rows and with the same options."""
    location, roles = fit.data.linear.model_terms.location, fit.data.linear.roles
    own = {term_name(t) for t in location.formula_terms if variables_in(t, location) <= variables}
    columns = [k for k, term in enumerate(location.terms) if term in own]
    free = {location.terms[k] for k in roles.per_cut} if roles.common else own
    wanted = ColumnRoles(
        common=tuple(k for k in columns if location.terms[k] not in free),
        per_cut=tuple(k for k in columns if location.terms[k] in free),
        scale=(),
    )
    return fit if wanted == roles else refit(fit, fit.data.with_roles(wanted))


def _numbers(analysis: Analysis, lines: _Lines, alpha: float, method: str) -> Floats:
    fit, differences = analysis.first, lines.differences
    roles = fit.data.linear.roles
    weights = slope_weights(fit, differences, varies_by_cut(fit, differences))
    numbers = contrast_numbers(analysis, weights, IntervalOptions(alpha, method)).reshape(
        len(differences), -1, 4
    )
    numbers[np.delete(differences, [*roles.common, *roles.per_cut], axis=1).any(axis=1)] = np.nan
    if lines.reference is not None:
        numbers[lines.reference, :, 0] = 0.0
    return numbers


def _lines_of_terms(fit: Fit, terms: list[Term]) -> list[_Lines]:
    data, location = fit.data, fit.data.linear.model_terms.location
    columns, units = location.columns(data.frame, data.labels), np.eye(len(location.names))
    everyone = counts_by(fit, np.zeros(len(data.frame), dtype=np.intp), 1)
    found = []
    for term in terms:
        own = [k for k, name in enumerate(location.terms) if name == term_name(term)]
        names, values = [location.names[k] for k in own], [columns[k] for k in own]
        if term.degree > 1:
            found.append(_Lines(Kind.PRODUCT, names, units[own]))
        elif coded := _levels(fit, term.factors[0], values):
            levels, codes, coding = coded
            # The level that the coding leaves out; under another coding, the first.
            reference = int(np.argmin(coding.any(axis=1)))
            differences = (coding - coding[reference]) @ units[own]
            counts = counts_by(fit, codes, len(levels))
            found.append(_Lines(Kind.FACTOR, levels, differences, reference, counts))
        elif len(own) > 1:
            found.append(_Lines(Kind.BASIS, names, units[own]))
        else:
            found.append(_Lines(Kind.SLOPE, names, units[own], None, everyone))
    return found


def _levels(
    fit: Fit, factor: Factor, columns: list[Floats]
) -> tuple[list[Any], Ints, Floats] | None:
    """The levels, each row's level, and each level's columns; None for what is no factor."""
    data, location = fit.data, fit.data.linear.model_terms.location
    categories = location.levels(factor)
    if categories is None:
        values = columns[0]
        low, high = float(values.min()), float(values.max())
        # Two values one unit apart are two levels, with the slope as their contrast.
        if len(columns) > 1 or high - low != 1 or not np.isin(values, (low, high)).all():
            return None
        levels = np.unique(location.values_of(factor, data.frame)).tolist()
        return levels, (values == high).astype(np.intp), np.array([[0.0], [1.0]])
    places = positions(pd.Series(location.values_of(factor, data.frame)), categories)
    present, firsts, codes = np.unique(places, return_index=True, return_inverse=True)
    coding = np.array([column[firsts] for column in columns], dtype=float).T
    return [categories[k] for k in present], codes, coding


def _scale_terms(analysis: Analysis, alpha: float, method: str) -> list[TermEstimates]:
    encoding = analysis.first.data.linear
    scale, found = encoding.model_terms.scale, []
    for term in scale.formula_terms:
        columns = [
            scale.names[k] for k in encoding.roles.scale if scale.terms[k] == term_name(term)
        ]
        if columns:
            numbers = _parameter_numbers(analysis, [f"scale:{c}" for c in columns], alpha, method)
            name, factors = f"scale:{term_name(term)}", tuple(term.factors)
            found.append(TermEstimates(name, Kind.SCALE, factors, columns, numbers[:, None]))
    return found


def _parameter_numbers(analysis: Analysis, names: list[str], alpha: float, method: str) -> Floats:
    positions = analysis.first.parameters.positions(names)
    return as_numbers(analysis.coefficients(positions, IntervalOptions(alpha, method)))
