"""The data of a fitted model, with the interaction of two variables added."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask, Sample
from lcpm_py.design.build import require_room
from lcpm_py.design.encoding import ColumnRoles, LinearEncoding
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.observations import Observations, fill_empty_cells
from lcpm_py.design.row_record import RowStatus
from lcpm_py.design.selection import sampling_of_rows
from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import declared_variable, expression, lookup
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, in_order, term_name, written
from lcpm_py.frames import values
from lcpm_py.frames.levels import without_blanks
from lcpm_py.messages import listing, quoted, show, spell, suggestion


class Interaction(NamedTuple):
    data: ModelData
    second: str  # its name in `data.frame`
    terms: tuple[str, ...]  # the product terms, whether or not the model had them
    n_dropped: int  # rows where the second variable is missing


def with_interaction(
    data: ModelData, first: str, second: Any, option: str, as_factor: bool = False
) -> Interaction:
    """The data with a second variable, and its product with each term of the first alone.

    If `second` is a variable of the model, it keeps its own terms, unless `as_factor` asks for a
    level for each value. It may also be another column of the table, or a value for each row, and
    is then always a factor. `option` names it in messages. Aliased columns, such as that of an
    empty cell, are dropped without a warning.
    """
    model_terms, roles = data.linear.model_terms, data.linear.roles
    old = model_terms.location
    if not (main_terms := old.terms_of_only(first)):
        known = [name for name in model_terms.variables if old.terms_of_only(name)]
        raise InputError(
            f"{show(first)} has no term of its own in the model.{suggestion(first, known)} Add it "
            f"to the formula, or use one of {listing(known, 30)}."
        )
    if isinstance(second, str) and second in (first, *data.response_columns):
        role = "the first variable" if second == first else "the response"
        raise InputError.about(option, second, f"is {role}. Name another variable.")
    frame, name, keep = _frame_with(data, second, option)
    observations = _observations(data, keep, name)
    n_observed = len(observations.level)
    if data.added_to_empty:
        observations = fill_empty_cells(observations, frame, data.added_to_empty)
    response, source, level, weight = observations
    weights = weight if source is None else np.bincount(source, weight)

    partners = _terms_of_second(old, name, frame[name], as_factor)
    free = {old.terms[k] for k in roles.per_cut}
    products = {a * b: term_name(a) in free for a in main_terms for b in partners}
    is_free = dict.fromkeys(partners, any(products.values())) | products
    is_free |= {term: term_name(term) in free for term in old.formula_terms}
    terms = in_order((*old.formula_terms, *is_free))
    free = {term_name(term) for term in terms if is_free[term]}

    labels = data.labels[keep]
    location, columns = old.with_terms(terms, frame, labels, weights)
    scale, scale_columns = model_terms.scale.with_terms(
        model_terms.scale.formula_terms, frame, labels, weights
    )
    wanted = ColumnRoles.by_term(location, scale, free)
    require_room(wanted, len(frame), len(response.levels))
    declared = filter(None, (declared_variable(term.factors[0]) for term in partners))
    model_terms = replace(
        model_terms,
        location=location,
        scale=scale,
        variables=tuple(dict.fromkeys((*model_terms.variables, name))),
        factors=model_terms.factors.union(declared),
        may_be_missing=model_terms.may_be_missing - {name},
    )
    encoding, covariates = LinearEncoding.learn(
        model_terms,
        wanted,
        columns,
        scale_columns,
        model_terms.offset_values(frame, labels),
        weights,
    )
    if source is not None:
        covariates = covariates.take(source)
    n_dropped = len(keep) - len(frame)
    added = [written(term) for term in terms if term not in old.formula_terms]
    sampling = data.sampling
    larger = replace(
        data,
        formula=" + ".join((data.formula, *added)),
        encoding=encoding,
        frame=frame,
        labels=labels,
        sample=Sample(covariates, level, weight, len(response.levels)),
        source=source,
        rows=data.rows.take(keep, RowStatus.NO_COVARIATE),
        sampling=sampling_of_rows(sampling, keep) if sampling and n_dropped else sampling,
        source_table=data.source_table.take(keep),
        n_added=len(level) - n_observed,
    )
    if data.groups is not None:
        larger = larger.with_groups(data.groups.take(keep))
    return Interaction(larger, name, tuple(term_name(t) for t in terms if t in products), n_dropped)


def _frame_with(data: ModelData, second: Any, option: str) -> tuple[pd.DataFrame, str, Mask]:
    """The variables with the second among them, its name, and which rows have a value of it."""
    column = without_blanks(data.further_column(second, option))
    name, keep = str(column.name), column.notna().to_numpy()
    if column[keep].nunique() < 2:
        raise InputError(
            f"{spell(option)} has fewer than two different values in the rows used. Name a "
            "variable that divides them."
        )
    frame = data.frame
    is_new = not (isinstance(second, str) and name in frame)
    if is_new or not keep.all():
        frame = frame[keep].reset_index(drop=True)
        if is_new:
            known = values.plain(column.set_axis(data.labels)[keep])
            values.require_finite(known)
            frame[name] = values.as_typed(known).astype("category").array
        for other in frame:
            if values.is_factor(frame[other]):
                frame[other] = frame[other].cat.remove_unused_categories()
    return frame, name, keep


def _observations(data: ModelData, keep: Mask, name: str) -> Observations:
    """The observations of the rows kept, without any counts that were added to empty cells."""
    sample = data.sample
    chosen = keep[data.frame_rows]
    chosen[len(sample) - data.n_added :] = False
    level = sample.level[chosen]
    if len(lost := np.setdiff1d(sample.level, level)):
        raise InputError(
            f"{show(name)} is missing in every row where {show(data.response.name)} is "
            f"{listing(data.response.levels[lost])}. Fill it in, or fit the model to the rows "
            "that have it."
        )
    source = None if data.source is None else (keep.cumsum() - 1)[data.source[chosen]]
    return Observations(data.response, source, level, sample.weight[chosen])


def _terms_of_second(old: TermColumns, name: str, column: pd.Series, as_factor: bool) -> list[Term]:
    """The terms of the second variable, with which the first is to be crossed."""
    main_terms = old.terms_of_only(name)
    if main_terms and not as_factor:
        return main_terms
    bare = Term((lookup(name),))
    if coded := [
        t for t in main_terms if t.degree == 1 and declared_variable(t.factors[0]) == name
    ]:
        return coded[:1]
    if values.is_factor(column) or not as_factor or (bare in main_terms and column.nunique() == 2):
        return [bare]
    return [Term((expression(f"C({quoted(name)})", [name]),))]
