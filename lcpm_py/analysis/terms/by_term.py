"""A fit term by term and level by level: counts, and crude and adjusted estimates."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.analysis.counts import Counts, counts_by
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.pooling import same_observations
from lcpm_py.analysis.terms.contrasts import (
    difference_intervals,
    no_term_test,
    own_columns,
    own_differences,
    variables_in,
)
from lcpm_py.analysis.terms.curves import curves_of, round_values
from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.inference.coefficients.ratios import slope_positions
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.parallel.workers import working


class TermKind(Enum):
    FACTOR = auto()  # a line for each level
    SLOPE = auto()
    CURVE = auto()  # a line for each of a few values of the variable
    BASIS = auto()  # a line for each column of any other term that has several
    PRODUCT = auto()  # a line for each column of an interaction
    SCALE = auto()
    PARAMETER = auto()  # of a nonlinear model


@dataclass(frozen=True, eq=False)
class TermEstimates:
    """One term's rows in a table of results.

    `adjusted` and `crude` have the shape (rows, cuts). A common slope has one cut.
    """

    name: str
    kind: TermKind
    factors: tuple[Factor, ...]
    lines: list[Any]  # a factor's levels, a curve's values, or names of columns or parameters
    adjusted: Intervals
    reference: int | None = None
    counts: list[Counts] | None = None
    crude: Intervals | None = None
    crude_model: Analysis | None = None
    test: HypothesisTest | None = None  # of the whole term, if it is in no interaction


@dataclass(frozen=True, eq=False)
class _Lines:
    """The contrasts that a table shows for one term, or for one variable's curve."""

    name: str
    kind: TermKind
    factors: tuple[Factor, ...]
    columns: list[int]  # the design columns involved
    lines: list[Any]
    differences: Floats  # each line's row of the design matrix, less the reference's
    reference: int | None = None
    counts: list[Counts] | None = None


def estimates_by_term(
    analysis: Analysis,
    options: IntervalOptions,
    crude: bool,
    tests: bool,
    only: Collection[str] | None,
    spacings: Mapping[str, float],
) -> list[TermEstimates]:
    """The coefficients in the order of the formula, for all variables or `only` some.

    `spacings` may give the distance between the values at which a variable's curve is shown.
    """
    fit = analysis.first
    if not fit.data.encoding.is_linear:
        names = fit.parameters.names.tolist()
        intervals = _of_parameters(analysis, names, options)[:, None, None]
        return [
            TermEstimates(name, TermKind.PARAMETER, (), [name], row)
            for name, row in zip(names, intervals, strict=True)
        ]
    location, roles = fit.data.linear.model_terms.location, fit.data.linear.roles
    terms = [term for term in location.formula_terms if term_name(term) in location.terms]
    if only is not None:
        terms = [term for term in terms if variables_in(term, location) <= set(only)]
    outermost = location.outermost(range(len(location.names)))
    if only is None and analysis.interval_method(options.method) == "profile":
        # Profiles that are found together share their passes over the rows, and are remembered.
        analysis.coefficients(slope_positions(fit), options)
    found = []
    for lines in _all_lines(analysis, terms, spacings):
        one = TermEstimates(
            lines.name,
            lines.kind,
            lines.factors,
            lines.lines,
            _of_lines(analysis, lines, options),
            lines.reference,
            lines.counts,
        )
        if crude:
            with working("Fitting each term alone", options.progress):
                alone = analysis.refitted(partial(_crude_fit, _crude_columns(location, lines), []))
            one = replace(one, crude=_of_lines(alone, lines, options), crude_model=alone)
        if tests and all(location.terms[k] in outermost for k in lines.columns):
            one = replace(one, test=no_term_test(analysis, lines.columns, options))
        found.append(one)
    return found + (_scale_terms(analysis, options) if roles.scale and only is None else [])


def _crude_columns(location: TermColumns, lines: _Lines) -> list[int]:
    """The columns of a term alone; for an interaction, also those of the terms within it."""
    if lines.kind is not TermKind.PRODUCT:
        return lines.columns
    factors = location.factors
    return [k for k, term in enumerate(location.terms) if factors[term] <= factors[lines.name]]


def _crude_fit(columns: list[int], earlier: list[Fit], fit: Fit) -> Fit:
    """The model of these columns alone, on the same rows and with the same options.

    `earlier` collects the fits to the imputations, so that a term with nothing imputed needs one.
    """
    roles, per_cut = fit.data.linear.roles, fit.data.linear.wanted.per_cut
    wanted = ColumnRoles(
        common=tuple(k for k in columns if k not in per_cut),
        per_cut=tuple(k for k in columns if k in per_cut),
        scale=(),
    )
    if wanted == roles:
        return fit
    data = fit.data.with_roles(wanted)
    if not earlier or not same_observations(earlier[-1].data, data):
        earlier.append(refit(fit, data))
    return earlier[-1]


def _of_lines(analysis: Analysis, lines: _Lines, options: IntervalOptions) -> Intervals:
    differences, roles = lines.differences, analysis.first.data.linear.roles
    intervals = difference_intervals(analysis, differences, options)
    if lines.kind is not TermKind.CURVE:  # A curve's own aliased column does not change its shape.
        aliased = np.delete(differences, [*roles.common, *roles.per_cut], axis=1)
        intervals[aliased.any(axis=1)] = Intervals()
    if lines.reference is not None:
        intervals.estimate[lines.reference] = 0.0
    return intervals


def _all_lines(
    analysis: Analysis, terms: list[Term], spacings: Mapping[str, float]
) -> Iterator[_Lines]:
    """Each term's contrasts, with counts averaged over imputations. A curve is one term."""
    curves = curves_of(analysis.first)
    variable_of = {term: name for name, own in curves.items() for term in own}
    others = [term for term in terms if term not in variable_of]
    by_imputation = zip(*(_lines_of_terms(fit, others) for fit in analysis.fits), strict=True)
    for term in terms:
        if (name := variable_of.get(term)) is None:
            parts = next(by_imputation)
            across = zip(*(part.counts or () for part in parts), strict=True)
            yield replace(parts[0], counts=[Counts.mean(list(own)) for own in across] or None)
        elif term == curves[name][0]:
            values, reference = round_values(analysis.first, name, spacings.get(name))
            differences = own_differences(analysis, name, values, [reference] * len(values))
            columns = own_columns(analysis.first, name)
            yield _Lines(
                name,
                TermKind.CURVE,
                term.factors,
                columns,
                values,
                differences,
                values.index(reference),
            )


def _lines_of_terms(fit: Fit, terms: list[Term]) -> Iterator[_Lines]:
    data, location = fit.data, fit.data.linear.model_terms.location
    columns, units = location.columns(data.frame, data.labels), np.eye(len(location.names))
    everyone = counts_by(fit, np.zeros(len(data.frame), dtype=np.intp), 1)
    for term in terms:
        own = [k for k, name in enumerate(location.terms) if name == term_name(term)]
        names, values = [location.names[k] for k in own], [columns[k] for k in own]
        lines = _Lines(term_name(term), TermKind.SLOPE, tuple(term.factors), own, names, units[own])
        if term.degree > 1:
            yield replace(lines, kind=TermKind.PRODUCT)
        elif coded := _levels(fit, term.factors[0], values):
            levels, codes, coding = coded
            left_out = location.reference(term.factors[0])
            reference = levels.index(left_out) if left_out in levels else 0
            yield replace(
                lines,
                kind=TermKind.FACTOR,
                lines=levels,
                differences=(coding - coding[reference]) @ units[own],
                reference=reference,
                counts=counts_by(fit, codes, len(levels)),
            )
        elif len(own) > 1:
            yield replace(lines, kind=TermKind.BASIS)
        else:
            yield replace(lines, counts=everyone)


def _levels(
    fit: Fit, factor: Factor, columns: list[Floats]
) -> tuple[list[Any], Ints, Floats] | None:
    """A factor's levels, each row's level, and its contrast matrix; None for a numeric term."""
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


def _scale_terms(analysis: Analysis, options: IntervalOptions) -> list[TermEstimates]:
    encoding = analysis.first.data.linear
    scale, found = encoding.model_terms.scale, []
    for term in scale.formula_terms:
        columns = [
            scale.names[k] for k in encoding.roles.scale if scale.terms[k] == term_name(term)
        ]
        if columns:
            slopes = _of_parameters(analysis, [f"scale:{c}" for c in columns], options)
            name, factors = f"scale:{term_name(term)}", tuple(term.factors)
            found.append(TermEstimates(name, TermKind.SCALE, factors, columns, slopes[:, None]))
    return found


def _of_parameters(analysis: Analysis, names: list[str], options: IntervalOptions) -> Intervals:
    positions = analysis.first.parameters.positions(names)
    return Intervals.of(analysis.coefficients(positions, options))
