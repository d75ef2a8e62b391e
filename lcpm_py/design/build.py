"""From a formula, a table and options to a `ModelData`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from itertools import chain
from typing import Any, ParamSpec

import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Sample
from lcpm_py.design.encoding import ColumnRoles, Encoding, LinearEncoding, ModelTerms
from lcpm_py.design.groups import Groups
from lcpm_py.design.model_data import ModelData, are_whole
from lcpm_py.design.observations import Observations, observe, responses_of, select_for
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.selection import Inputs, RowOptions, Selection
from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import declared_variable, lookup
from lcpm_py.formula.missing_values import may_be_missing
from lcpm_py.formula.parsing import ParsedFormula, columns_used, parse_model, parse_terms
from lcpm_py.formula.scope import capture_scope
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, factors_of, in_order, term_name
from lcpm_py.frames.notes import note, noting
from lcpm_py.frames.table import InputTable
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.messages import either, listing, quoted, show, spell

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class TermOptions:
    """The options that add terms to a formula, or say how its terms enter the model."""

    nonparallel: str | None = None
    scale: str | None = None
    sign: float | None = 1.0  # None is -1, or +1 if the response has a named event
    random_intercept: bool = False  # whether the model can fit one
    # The one-sided formulas of other models of the same rows, by option, such as "propensity".
    auxiliary: Mapping[str, str] = field(default_factory=dict)


def keeps_cautions(build: Callable[Arguments, ModelData]) -> Callable[Arguments, ModelData]:
    """Make a builder of data keep, as their cautions, all that is noted while it runs."""

    @wraps(build)
    def building(*args: Arguments.args, **kwargs: Arguments.kwargs) -> ModelData:
        with noting() as cautions:
            return replace(build(*args, **kwargs), cautions=tuple(cautions))

    return building


@keeps_cautions
def build_model_data(
    formula: str,
    table: InputTable,
    terms: TermOptions,
    response: ResponseOptions,
    rows: RowOptions,
    caller: Mapping[str, Any],
) -> ModelData:
    """The rows, response and covariates that a formula takes from a table.

    `caller` holds the functions and constants that the formula may use besides the columns.
    """
    reserved = set(rows.columns)
    available = [name for name in table.names if name not in reserved]
    parsed = parse_model(formula, available, table, caller)
    responses, response = responses_of(parsed, table, response, rows, caller)
    if parsed.grouping:
        _require_fittable_intercept(parsed, terms, rows)
    per_cut = parse_terms(terms.nonparallel, "nonparallel", parsed.terms, table)
    scale_terms = parse_terms(terms.scale, "scale", parsed.terms, table)
    auxiliary = {
        k: parse_terms(text, k, parsed.terms, table) for k, text in terms.auxiliary.items()
    }
    location_terms = in_order((*parsed.terms, *per_cut))
    factors = factors_of([*location_terms, *scale_terms, *chain(*auxiliary.values())])
    scope = capture_scope([*responses, *factors, *parsed.offsets], table, caller)
    evaluated = [*factors, *parsed.offsets, *map(lookup, parsed.grouping)]
    inputs = Inputs(columns_used(evaluated), evaluated, scope)
    selection = select_for(table, responses, inputs, rows)
    bare = {factor.expr for factor in factors if factor.is_lookup}
    frame = selection.frame(columns_used([*factors, *parsed.offsets]), bare)
    observations = observe(selection, responses, scope, response)
    weights = observations.row_weights
    people = None if all(f.is_lookup for f in factors) else _people_per_row(selection, weights)

    def learn(terms: Sequence[Term]) -> tuple[TermColumns, list[Floats]]:
        return TermColumns.learn(terms, frame, selection.labels, weights, scope, people=people)

    location, columns = learn(location_terms)
    scale, scale_columns = learn(scale_terms)
    offset_terms = learn([Term((factor,)) for factor in parsed.offsets])[0]
    _require_numeric_offsets(offset_terms)
    if empty := [name for name in map(term_name, location_terms) if name not in location.terms]:
        problem = f"The terms {listing(empty)} have one level in the rows used, and are dropped."
        note("terms with one level", problem)

    per_cut_names = {term_name(term) for term in location_terms if term in per_cut}
    wanted = ColumnRoles.by_term(location, scale, per_cut_names)
    require_memory_for(wanted, len(frame), len(observations.response.levels))
    model_terms = ModelTerms(
        location,
        scale,
        variables=columns_used(factors),
        offset=selection.offset_name,
        offset_terms=offset_terms,
        sign=terms.sign or (-1.0 if observations.response.options.event is None else 1.0),
        may_be_missing=may_be_missing([*responses, *evaluated]),
        auxiliary={option: learn(its_terms)[0] for option, its_terms in auxiliary.items()},
    )
    offset = model_terms.offset_values(frame, selection.labels)
    encoding, covariates = LinearEncoding.learn(
        model_terms, wanted, (columns, scale_columns), offset, weights
    )
    _note_aliased(model_terms, wanted, encoding.roles)
    data = finish_model_data(formula, selection, observations, encoding, frame, covariates, rows)
    return _with_groups(data, selection, parsed.grouping) if parsed.grouping else data


def finish_model_data(
    formula: str,
    selection: Selection,
    observations: Observations,
    encoding: Encoding,
    frame: pd.DataFrame,
    covariates: Covariates,
    rows: RowOptions,
) -> ModelData:
    """Gather the parts in a `ModelData`, and add counts to empty cells if that was asked for."""
    (response, source, level, weight), record = observations, selection.rows
    if source is not None:
        covariates, totals = covariates.take(source), record.weight.copy()
        totals[record.used] = observations.row_weights
        record = replace(record, weight=totals)
    data = ModelData(
        formula=formula,
        response=response,
        encoding=encoding,
        frame=frame,
        labels=selection.labels,
        sample=Sample(covariates, level, weight, len(response.levels)),
        source=source,
        rows=record,
        sampling=selection.sampling,
        weights_name=selection.weights_name,
        source_table=selection.source_table,
        variable_labels=selection.variable_labels,
        response_columns=selection.response_columns,
    )
    return data.with_empty_cells_filled(rows.add_to_empty)


def require_memory_for(roles: ColumnRoles, n_rows: int, n_levels: int) -> None:
    """Refuse per-cut slopes if they make too many parameters or constraints for memory."""
    if roles.per_cut:
        task = f"A model with per-cut slopes on {n_levels:,} levels"
        remedy = "Group the outcome into fewer levels, or use common slopes."
        require_dense((n_levels - 1) * (1 + len(roles.per_cut)), task, remedy)
        require_cells(n_rows, n_levels - 1, task, remedy)


def _people_per_row(selection: Selection, weights: Floats) -> Floats | None:
    """How many people each row stands for, to place a spline's knots; None for one each.

    `weights` include any grouped counts. Sampling weights and fractional weights do not count
    people, so they are divided out.
    """
    if (selection.sampling and selection.sampling.is_survey) or not are_whole(weights):
        weights = weights / selection.weights
    return weights.round() if are_whole(weights) else None


def _require_fittable_intercept(
    parsed: ParsedFormula, terms: TermOptions, rows: RowOptions
) -> None:
    written = f"(1 | {':'.join(map(quoted, parsed.grouping))})"
    if not terms.random_intercept:
        columns = list(parsed.grouping) if len(parsed.grouping) > 1 else parsed.grouping[0]
        raise InputError(
            f"{written} is a random intercept, which only {either('`clm`', '--model clm')} can "
            f"fit. Use that, or leave the term out and pass {spell('cluster', columns)} for "
            "standard errors that allow for the clusters."
        )
    if rows.add_to_empty:
        raise InputError(
            f"Counts added to empty cells belong to no cluster of {written}. Leave out "
            f"{spell('add_to_empty')}."
        )


def _with_groups(data: ModelData, selection: Selection, grouping: Sequence[str]) -> ModelData:
    """The data with a random intercept's clusters. It needs two, and no fixed effect of them."""
    groups = Groups.of([selection.columns[name] for name in grouping])
    if len(groups) < 2:
        raise InputError(
            f"{show(groups.name)} has the one cluster {show(groups.labels[0])} in the rows used. A "
            "random intercept needs two or more: leave it out."
        )
    location = data.linear.model_terms.location
    for term in location.formula_terms:
        names = {declared_variable(factor) or factor.expr for factor in term.factors}
        if names == set(grouping) and all(map(location.levels, term.factors)):
            raise InputError(
                f"The term {show(term_name(term))} gives each cluster its own intercept, which "
                "leaves nothing for a random intercept to explain. Keep one of the two."
            )
    return data.with_groups(groups)


def _require_numeric_offsets(offsets: TermColumns) -> None:
    for term in offsets.formula_terms:
        if offsets.levels(term.factors[0]) is not None or offsets.terms.count(term_name(term)) != 1:
            raise InputError(
                f"The offset {show(term_name(term))} is not one number for each row. Convert it to "
                "numbers, on the scale of the link."
            )


def _note_aliased(model_terms: ModelTerms, wanted: ColumnRoles, kept: ColumnRoles) -> None:
    location = model_terms.location
    dropped = {*wanted.common, *wanted.per_cut} - {*kept.common, *kept.per_cut}
    names = [location.names[k] for k in sorted(dropped)]
    names += [f"scale:{model_terms.scale.names[k]}" for k in wanted.scale if k not in kept.scale]
    if not names:
        return
    problem = (
        f"The columns {listing(names)} are constant or aliased (linear combinations of the "
        "others), and are dropped."
    )
    affected = dict.fromkeys(location.terms[k] for k in sorted(dropped))
    remaining = {location.terms[k] for k in (*kept.common, *kept.per_cut)}
    # A factor that loses one level's column has that level in its reference group.
    factors = [term_name(t) for t in location.formula_terms if len(t.factors) == 1]
    remedy = "Remove their terms from the formula, or the terms that they repeat."
    if partly := [term for term in affected if term in remaining and term in factors]:
        problem += (
            f" The other estimates for {listing(partly)}, and those of any term that overlaps with "
            "it, may then not compare the groups that their names say, and should not be reported."
        )
        remedy = f"Remove from the formula either {listing(partly)} or the term that overlaps it."
    note("aliased columns", problem, remedy)
