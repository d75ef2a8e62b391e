"""From a formula, a table and options to a `ModelData`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from lcpm_py.arrays import Covariates, Floats, Ints, Sample
from lcpm_py.design import values
from lcpm_py.design.encoding import ColumnRoles, Encoding, LinearEncoding, ModelTerms
from lcpm_py.design.evaluation import evaluate, require_no_sum_of_flags
from lcpm_py.design.expressions import declared_variable, is_row_by_row
from lcpm_py.design.formula import (
    Scope,
    capture_scope,
    columns_used,
    factors_of,
    parse_model,
    parse_terms,
    require_known_beside_dot,
)
from lcpm_py.design.model_data import ModelData, patterns
from lcpm_py.design.response import Response, ResponseOptions, code_response
from lcpm_py.design.selection import RowOptions, Selection, clean_variables, select_rows
from lcpm_py.design.table import Table, distinct
from lcpm_py.design.term_columns import TermColumns, term_name
from lcpm_py.errors import InputError, warn
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.messages import listing, show, spell


@dataclass(frozen=True)
class TermOptions:
    nonparallel: str | None = None
    scale: str | None = None
    sign: float = 1.0


class Observations(NamedTuple):
    response: Response
    source: Ints | None
    level: Ints
    weight: Floats


def build_model_data(
    formula: str,
    table: Table,
    terms: TermOptions,
    response: ResponseOptions,
    rows: RowOptions,
    caller: Mapping[str, Any],
) -> ModelData:
    """`caller` holds the names that the formula may use besides the columns."""
    parsed = parse_model(formula, [name for name in table.names if name not in rows.columns])
    require_known_beside_dot(formula, table)
    per_cut = parse_terms(terms.nonparallel, "nonparallel", parsed.terms)
    scale_terms = parse_terms(terms.scale, "scale", parsed.terms)
    location_terms = sorted(dict.fromkeys((*parsed.terms, *per_cut)), key=lambda term: term.degree)
    factors = factors_of([*location_terms, *scale_terms])
    scope = capture_scope([*parsed.responses, *factors], table, caller)
    variables = columns_used(factors, table)
    selection = select_for(table, parsed.responses, variables, rows)
    selection = clean_variables(selection, variables, bare={factor.expr for factor in factors})
    observations = observe(selection, parsed.responses, table, scope, response)
    frame = variables_frame(selection, variables)

    weights = observations.weight
    if observations.source is not None:
        weights = np.bincount(observations.source, weights)
    location, columns = TermColumns.learn(location_terms, frame, selection.labels, weights, scope)
    scale, scale_columns = TermColumns.learn(scale_terms, frame, selection.labels, weights, scope)
    _warn_of_empty_terms(location, [term_name(term) for term in location_terms])

    free = {term_name(term) for term in location_terms if term in per_cut}
    wanted = ColumnRoles.by_term(location, scale, free)
    require_room(wanted, len(frame), len(observations.response.levels))
    declared = frozenset(filter(None, map(declared_variable, factors)))
    row_by_row = all(map(is_row_by_row, factors))
    model_terms = ModelTerms(
        location, scale, variables, declared, selection.offset_name, terms.sign, row_by_row
    )
    encoding, covariates = LinearEncoding.learn(
        model_terms, wanted, columns, scale_columns, frame, weights
    )
    _warn_of_aliased(model_terms, wanted, encoding.roles)
    return finish_model_data(formula, selection, observations, encoding, frame, covariates, rows)


def select_for(
    table: Table, responses: Sequence[Factor], variables: Sequence[str], rows: RowOptions
) -> Selection:
    outcome_columns = columns_used(responses, table)
    if both := [name for name in variables if name in outcome_columns]:
        raise InputError(
            f"Column {show(both[0])} is both the response and a covariate. Remove it from the "
            "right-hand side."
        )
    grouped = len(responses) > 1
    if grouped and rows.design is not None and rows.design.psu is None:
        raise InputError(
            f"Grouped counts do not say what was sampled. Name the PSUs in {spell('psu')}, or use "
            "one row for each respondent."
        )
    direct = [factor.expr for factor in responses if factor.expr in outcome_columns]
    counted = direct if grouped and len(direct) == len(responses) else ()
    return select_rows(table, outcome_columns, variables, rows, counted)


def observe(
    selection: Selection,
    responses: Sequence[Factor],
    table: Table,
    scope: Scope,
    options: ResponseOptions,
) -> Observations:
    """One observation for each row, or with grouped counts for each cell that is not empty."""
    columns = [_response_column(selection, factor, table, scope) for factor in responses]
    if len(columns) == 1:
        response, level = code_response(columns[0], options)
        return Observations(response, None, level, selection.weights)
    names = tuple(factor.expr for factor in responses)
    counts = np.array([values.counts(column, "counts") for column in columns]).T
    if options.order is not None and not set(names) <= set(options.order):
        raise InputError(
            f"With grouped counts, {spell('order')} must list the count columns "
            f"{listing(names, 30)}. Leave it out, and write them in the formula from lowest to "
            "highest."
        )
    if not (filled := counts.any(axis=1)).all():
        raise InputError(
            f"Every count is zero in row {show(selection.labels[filled.argmin()])}. Remove the row."
        )
    source, cell = counts.nonzero()
    outcome = pd.Categorical.from_codes(cell, list(names), ordered=True)
    column = pd.Series(outcome, selection.labels[source], name="Y")
    response, level = code_response(column, options, names)
    return Observations(response, source, level, counts[source, cell] * selection.weights[source])


def variables_frame(selection: Selection, variables: Sequence[str]) -> pd.DataFrame:
    offset = [] if selection.offset_name is None else [selection.offset_name]
    return selection.frame(distinct([*variables, *offset]))


def finish_model_data(
    formula: str,
    selection: Selection,
    observations: Observations,
    encoding: Encoding,
    frame: pd.DataFrame,
    covariates: Covariates,
    rows: RowOptions,
) -> ModelData:
    n_observed = len(observations.level)
    if rows.add_to_empty:
        observations = fill_empty_cells(observations, frame, rows.add_to_empty)
    response, source, level, weight = observations
    if source is not None:
        covariates = covariates.take(source)
    return ModelData(
        formula=formula,
        response=response,
        encoding=encoding,
        frame=frame,
        labels=selection.labels,
        sample=Sample(covariates, level, weight, len(response.levels)),
        source=source,
        counts=selection.counts,
        sampling=selection.sampling,
        weights_name=selection.weights_name,
        source_table=selection.source_table,
        variable_labels=selection.variable_labels,
        response_columns=selection.response_columns,
        added_to_empty=rows.add_to_empty,
        n_added=len(level) - n_observed,
    )


def require_room(roles: ColumnRoles, n_rows: int, n_levels: int) -> None:
    """Per-cut slopes multiply both the parameters and the constraints by the number of cuts."""
    if roles.per_cut:
        task = f"A model with per-cut slopes on {n_levels:,} levels"
        remedy = "Group the outcome into fewer levels, or use common slopes."
        require_dense((n_levels - 1) * (1 + len(roles.per_cut)), task, remedy)
        require_cells(n_rows, n_levels - 1, task, remedy)


def _response_column(selection: Selection, factor: Factor, table: Table, scope: Scope) -> pd.Series:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return selection.columns[factor.expr]
    frame = selection.frame(columns_used([factor], table))
    require_no_sum_of_flags(factor, frame, scope)
    result = evaluate(factor, frame, scope)
    if np.shape(result) != (len(selection.labels),):
        raise InputError(
            f"The response {show(factor.expr)} does not give one value for each row. Make it a "
            "column of the data."
        )
    column = pd.Series(result, name=factor.expr).set_axis(selection.labels)
    if (missing := values.missing_rows(column)) is not None:
        raise InputError(
            f"{values.first(column, missing)}. Change the transform, or remove the row."
        )
    return column


def fill_empty_cells(observations: Observations, frame: pd.DataFrame, count: float) -> Observations:
    response, source, level, weight = observations
    source = np.arange(len(frame)) if source is None else source
    pattern, firsts = patterns(frame)
    require_cells(
        len(firsts), 10 * len(response.levels), f"{spell('add_to_empty')}", "Leave it out."
    )
    empty = np.ones((len(firsts), len(response.levels)), dtype=bool)
    empty[pattern[source], level] = False
    where, at_level = empty.nonzero()
    return Observations(
        response,
        np.concatenate((source, firsts[where])),
        np.concatenate((level, at_level)),
        np.concatenate((weight, np.full(len(where), count))),
    )


def _warn_of_empty_terms(term_columns: TermColumns, terms: Sequence[str]) -> None:
    if empty := [term for term in terms if term not in term_columns.terms]:
        warn(f"The terms {listing(empty)} have one level in the rows used, and are dropped.")


def _warn_of_aliased(model_terms: ModelTerms, wanted: ColumnRoles, kept: ColumnRoles) -> None:
    located = {*wanted.common, *wanted.per_cut} - {*kept.common, *kept.per_cut}
    names = [model_terms.location.names[k] for k in sorted(located)]
    names += [f"scale:{model_terms.scale.names[k]}" for k in wanted.scale if k not in kept.scale]
    if names:
        warn(
            f"The columns {listing(names)} are constant or aliased (linear combinations of the "
            "others), and are dropped. Remove them from the formula."
        )
