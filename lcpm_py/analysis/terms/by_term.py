"""A fit term by term and level by level: counts, and crude and adjusted estimates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.analysis.counts import Counts, counts_by
from lcpm_py.analysis.estimate_tables import coefficient_table
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.contrasts import (
    difference_intervals,
    main_effect_columns,
    main_effect_differences,
    no_term_test,
)
from lcpm_py.analysis.terms.curves import curves_of, round_values
from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.model_data import ModelData
from lcpm_py.formula.expressions import Factor
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.levels import positions
from lcpm_py.inference.coefficients.ratios import slope_positions
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.terms import alias_weights
from lcpm_py.maximum.certified import Status
from lcpm_py.parallel.workers import working

_ROUNDING = 1e-8


class TermKind(Enum):
    FACTOR = auto()  # a line for each level
    SLOPE = auto()
    CURVE = auto()  # a line for each of a few values of the variable
    BASIS = auto()  # a line for each column of any other term that has several
    PRODUCT = auto()  # a line for each column of a product of factors, even x:I(x > 50)
    SCALE = auto()
    PARAMETER = auto()  # of a nonlinear model


class CrudeModel(NamedTuple):
    """What a table says of a term's crude model. The fit, with its copy of the rows, is let go."""

    interval_method: str
    profile_cautions: Mapping[str, Caution]
    findings: Sequence[Caution] | None  # None if the checks were skipped to save time


@dataclass(frozen=True, eq=False)
class TermEstimates:
    """One term's lines in a table of results. A curve of several terms counts as one.

    `adjusted` and `crude` have the shape (lines, cuts). A common slope has one cut.
    """

    name: str
    kind: TermKind
    factors: tuple[Factor, ...]
    lines: list[Any]  # a factor's levels, a curve's values, or names of columns or parameters
    adjusted: Intervals = field(default_factory=Intervals)
    reference: int | None = None
    counts: list[Counts] | None = None
    crude: Intervals | None = None
    crude_model: CrudeModel | None = None
    test: HypothesisTest | None = None  # of the whole term, if it is in no interaction
    overlapping: Sequence[str] = ()  # other terms that can take over a part of its effect
    confounded: bool = False  # whether that leaves some of its lines without an estimate


class _Contrasts(NamedTuple):
    """A term that is yet to be estimated."""

    term: TermEstimates
    columns: list[int]  # the design columns involved
    differences: Floats  # each line's row of the design matrix, less the reference's


class _Nesting(NamedTuple):
    """The combinations of design columns that are constant, one for each dropped main effect.

    They tie together terms whose effects the data cannot tell apart, such as regions and sites.
    """

    relations: Floats  # with the shape (relations, columns)
    of_factor: Mask  # whether the dropped column is that of a factor which keeps others
    terms: Sequence[str]  # of each column

    @classmethod
    def of(cls, fit: Fit) -> Self:
        location, roles = fit.data.linear.model_terms.location, fit.data.linear.roles
        terms, kept = location.terms, [*roles.common, *roles.per_cut]
        main = {term_name(t): t.factors[0] for t in location.formula_terms if t.degree == 1}
        dropped = [k for k, term in enumerate(terms) if k not in kept and term in main]
        relations = np.eye(len(terms))[dropped]
        if dropped and kept:
            relations -= alias_weights(fit, location, kept, dropped)
        factors = {terms[k] for k in kept if terms[k] in main and location.levels(main[terms[k]])}
        return cls(relations, np.array([terms[k] in factors for k in dropped], dtype=bool), terms)

    def confounded(self, differences: Floats) -> Mask:
        """Whether each contrast (row) would change if a factor had lost another level's column."""
        relations = self.relations[self.of_factor].T
        tolerance = _ROUNDING * np.abs(differences) @ np.abs(relations)
        return np.asarray((np.abs(differences @ relations) > tolerance).any(axis=1))

    def overlapping(self, columns: Sequence[int]) -> list[str]:
        """The other terms that can take over a part of the effect of these columns."""
        involved = self.relations[self.relations[:, columns].any(axis=1)].any(axis=0)
        others = (k for k in np.flatnonzero(involved).tolist() if k not in columns)
        return list(dict.fromkeys(self.terms[k] for k in others))


def estimates_by_term(
    analysis: Analysis,
    options: IntervalOptions,
    crude: bool,
    tests: bool,
    only: Collection[str] | None,
    spacings: Mapping[str, float],
    most_rows_checked: float,
) -> list[TermEstimates]:
    """The coefficients in the order of the formula, for all variables or `only` some.

    `spacings` may give the distance between the values at which a variable's curve is shown.
    Beyond `most_rows_checked`, a crude model with an interior estimate goes without its checks.
    """
    fit = analysis.first
    if not fit.data.encoding.is_linear:
        names = fit.parameters.names.tolist()
        intervals = Intervals.of(coefficient_table(analysis, names, options))[:, None, None]
        return [
            TermEstimates(name, TermKind.PARAMETER, (), [name], row)
            for name, row in zip(names, intervals, strict=True)
        ]
    location = fit.data.linear.model_terms.location
    terms = [term for term in location.formula_terms if term_name(term) in location.terms]
    if only is not None:
        terms = [term for term in terms if term.variables <= set(only)]
    outermost = location.outermost(range(len(location.names)))
    if only is None and analysis.interval_method(options.method) == "profile":
        # Profiles that are found together share their passes over the rows, and are remembered.
        analysis.coefficients(slope_positions(fit), options)
    estimates, nesting = [], _Nesting.of(fit)
    for contrasts in _contrasts_of_terms(analysis, terms, spacings):
        adjusted = _intervals(analysis, contrasts, options)
        confounded = nesting.confounded(contrasts.differences)
        adjusted[confounded] = Intervals()
        term = replace(
            contrasts.term,
            adjusted=adjusted,
            overlapping=nesting.overlapping(contrasts.columns),
            confounded=bool(confounded.any()),
        )
        if crude:
            columns = contrasts.columns
            if term.kind is TermKind.PRODUCT:  # An interaction keeps the terms within it.
                within = location.factors[term.name]
                columns = [k for k, t in enumerate(location.terms) if location.factors[t] <= within]
            with working("Fitting each term alone", options.progress):
                alone = analysis.refitted(partial(_crude_fit, columns, []))
            term = replace(
                term,
                crude=_intervals(alone, contrasts, options),
                crude_model=_crude_model(alone, fit, options.method, most_rows_checked),
            )
        if tests and all(location.terms[k] in outermost for k in contrasts.columns):
            term = replace(term, test=no_term_test(analysis, contrasts.columns, options))
        estimates.append(term)
    return [*estimates, *_scale_terms(analysis, options)] if only is None else estimates


def _crude_model(alone: Analysis, adjusted: Fit, method: str, most_rows: float) -> CrudeModel:
    fit, method = alone.first, alone.interval_method(method)
    if fit is adjusted:
        return CrudeModel(method, {}, ())
    is_large = len(fit.data.sample) > most_rows
    skipped = is_large and fit.checks_itself and fit.status is Status.INTERIOR
    return CrudeModel(method, fit.profile_cautions, None if skipped else alone.findings)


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
    if not earlier or not _identical(_observations(earlier[-1].data), _observations(data)):
        earlier.append(refit(fit, data))
    return earlier[-1]


def _identical(a: Any, b: Any) -> bool:
    """Whether two records, or tuples of them, hold equal arrays."""
    if is_dataclass(a) and is_dataclass(b):
        return all(_identical(getattr(a, part.name), getattr(b, part.name)) for part in fields(a))
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_identical, a, b))
    return np.array_equal(a, b)


def _observations(data: ModelData) -> tuple[Any, ...]:
    """All that a linear model is fitted to."""
    return data.sample, data.linear.scaling, data.sampling, data.source, data.labels


def _intervals(analysis: Analysis, contrasts: _Contrasts, options: IntervalOptions) -> Intervals:
    (term, _, differences), roles = contrasts, analysis.first.data.linear.roles
    intervals = difference_intervals(analysis, differences, options)
    if term.kind is not TermKind.CURVE:  # An aliased column does not change a curve's shape.
        aliased = np.delete(differences, [*roles.common, *roles.per_cut], axis=1)
        intervals[aliased.any(axis=1)] = Intervals()
    if term.reference is not None:
        intervals.estimate[term.reference] = 0.0
    return intervals


def _contrasts_of_terms(
    analysis: Analysis, terms: list[Term], spacings: Mapping[str, float]
) -> Iterator[_Contrasts]:
    """The contrasts that a table shows for each term, or for each variable's curve."""
    curves, all_data = curves_of(analysis.first), [fit.data for fit in analysis.fits]
    variable_of = {term: name for name in curves for term in curves[name]}
    designs = [d.linear.model_terms.location.columns(d.frame, d.labels) for d in all_data]
    everyone = counts_by(analysis.fits, [np.zeros(len(d.frame), np.intp) for d in all_data], 1)
    for term in terms:
        if (name := variable_of.get(term)) is None:
            yield _contrasts_of_term(analysis.fits, designs, term, everyone)
        elif term == curves[name][0]:
            values, reference = round_values(analysis.first, name, spacings.get(name))
            curve = TermEstimates(name, TermKind.CURVE, term.factors, values)
            yield _Contrasts(
                replace(curve, reference=values.index(reference)),
                main_effect_columns(analysis.first, name),
                main_effect_differences(analysis, name, values, reference),
            )


def _contrasts_of_term(
    fits: Sequence[Fit], designs: list[list[Floats]], term: Term, everyone: list[Counts]
) -> _Contrasts:
    """A line for each level of a factor, or else for each column. `designs` has the columns."""
    location = fits[0].data.linear.model_terms.location
    columns = [k for k, name in enumerate(location.terms) if name == term_name(term)]
    names, units = [location.names[k] for k in columns], np.eye(len(location.names))[columns]
    shown = TermEstimates(term_name(term), TermKind.PRODUCT, term.factors, names)
    if term.degree > 1:
        return _Contrasts(shown, columns, units)
    codings = [
        coding
        for fit, design in zip(fits, designs, strict=True)
        if (coding := _coding(fit, term.factors[0], [design[k] for k in columns]))
    ]
    if len(codings) == len(fits):
        (levels, _, matrix), left_out = codings[0], location.reference(term.factors[0])
        reference = levels.index(left_out) if left_out in levels else 0
        counts = counts_by(fits, [codes for _, codes, _ in codings], len(levels))
        shown = replace(
            shown, kind=TermKind.FACTOR, lines=levels, reference=reference, counts=counts
        )
        return _Contrasts(shown, columns, (matrix - matrix[reference]) @ units)
    if len(columns) > 1:
        return _Contrasts(replace(shown, kind=TermKind.BASIS), columns, units)
    return _Contrasts(replace(shown, kind=TermKind.SLOPE, counts=everyone), columns, units)


def _coding(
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


def _scale_terms(analysis: Analysis, options: IntervalOptions) -> Iterator[TermEstimates]:
    scale, roles = analysis.first.data.linear.model_terms.scale, analysis.first.data.linear.roles
    for term in scale.formula_terms:
        name = term_name(term)
        if columns := [scale.names[k] for k in roles.scale if scale.terms[k] == name]:
            table = coefficient_table(analysis, [f"scale:{column}" for column in columns], options)
            slopes = Intervals.of(table)[:, None]
            yield TermEstimates(f"scale:{name}", TermKind.SCALE, term.factors, columns, slopes)
