"""The data of a fitted model, with the interaction of two variables added."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.build import require_memory_for
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.row_record import RowStatus
from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import declared_variable, expression, lookup
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, in_order, term_name, written
from lcpm_py.frames import values
from lcpm_py.frames.levels import without_blanks
from lcpm_py.messages import distinct, listing, quoted, show, spell, suggestion


class Interaction(NamedTuple):
    """The data of a model that has the products of two variables among its terms."""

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
    is then a factor unless it is a measurement. `option` names it in messages. Aliased columns,
    such as that of an empty cell, are dropped without a warning.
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
    subset, name = _with_variable(data, second, option)
    if data.groups is not None and data.groups.columns == (name,):
        raise InputError.about(
            option,
            name,
            "names the clusters of the random intercept, and as a factor would leave that nothing "
            "to explain. Fit the model without the random intercept, and ask again.",
        )
    subset = subset.with_empty_cells_filled(data.added_to_empty)
    frame, labels, weights = subset.frame, subset.labels, subset.frame_weights

    partners = _terms_of_second(old, name, frame[name], as_factor)
    per_cut = {old.terms[k] for k in roles.per_cut}
    products = {a * b: term_name(a) in per_cut for a in main_terms for b in partners}
    is_per_cut = dict.fromkeys(partners, any(products.values())) | products
    is_per_cut |= {term: term_name(term) in per_cut for term in old.formula_terms}
    terms = in_order((*old.formula_terms, *is_per_cut))
    per_cut = {term_name(term) for term in terms if is_per_cut[term]}

    def learn(known: TermColumns, terms: Sequence[Term]) -> tuple[TermColumns, list[Floats]]:
        return TermColumns.learn(terms, frame, labels, weights, known.scope, known.states)

    location, columns = learn(old, terms)
    scale, scale_columns = learn(model_terms.scale, model_terms.scale.formula_terms)
    wanted = ColumnRoles.by_term(location, scale, per_cut)
    require_memory_for(wanted, len(frame), len(data.response.levels))
    model_terms = replace(
        model_terms,
        location=location,
        scale=scale,
        variables=distinct((*model_terms.variables, name)),
        may_be_missing=model_terms.may_be_missing - {name},
    )
    offset = model_terms.offset_values(frame, labels)
    larger = subset.with_columns(model_terms, wanted, (columns, scale_columns), offset)
    added = [written(term) for term in terms if term not in old.formula_terms]
    larger = replace(larger, formula=" + ".join((data.formula, *added)))
    product_names = tuple(term_name(term) for term in terms if term in products)
    return Interaction(larger, name, product_names, len(data.frame) - len(frame))


def _with_variable(data: ModelData, given: Any, option: str) -> tuple[ModelData, str]:
    """The rows that have a value of a further variable, with it in their frame, and its name."""
    column = without_blanks(data.further_column(given, option))
    name, keep = str(column.name), column.notna().to_numpy()
    if column[keep].nunique() < 2:
        raise InputError(
            f"{spell(option)} has fewer than two different values in the rows used. Name a "
            "variable that divides them."
        )
    had_level = data.sample.level_totals > 0
    is_new = not (isinstance(given, str) and name in data.frame)
    if data.n_added or not keep.all():
        data = data.take(keep, RowStatus.NO_COVARIATE)
    elif not is_new:
        return data, name
    frame = data.frame.copy(deep=False)
    if is_new:
        known = values.plain(column[keep].set_axis(data.labels))
        values.require_finite(known)
        known = values.as_typed(known)
        measured = not values.is_factor(known) and known.nunique() > values.MOST_CODES
        frame[name] = known.to_numpy() if measured else known.astype("category").array
    for other in frame:
        if values.is_factor(frame[other]):
            frame[other] = frame[other].cat.remove_unused_categories()
    if (lost := had_level & (data.sample.level_totals == 0)).any():
        raise InputError(
            f"{show(name)} is missing in every row where {show(data.response.name)} is "
            f"{listing(data.response.levels[lost])}. Fill it in, or fit the model to the rows "
            "that have it."
        )
    return replace(data, frame=frame), name


def _terms_of_second(old: TermColumns, name: str, column: pd.Series, as_factor: bool) -> list[Term]:
    """The terms of the second variable, with which the first is to be crossed."""
    main_terms = old.terms_of_only(name)
    if main_terms and not as_factor:
        return main_terms
    for term in main_terms:
        if term.degree == 1 and declared_variable(term.factors[0]) == name:
            return [term]
    bare = Term((lookup(name),))
    if values.is_factor(column) or not as_factor or (bare in main_terms and column.nunique() == 2):
        return [bare]
    return [Term((expression(f"C({quoted(name)})", [name]),))]
