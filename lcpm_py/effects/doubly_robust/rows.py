"""From a formula and a table to the rows of a study, with or without its incomplete ones."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.references import reference_cautions
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.row_record import RowStatus
from lcpm_py.design.selection import RowOptions
from lcpm_py.effects.arms import Enrolment, ObservedArms, arms_of
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.errors import InputError, LcpmError, NotAvailableError
from lcpm_py.estimation.settings import Settings
from lcpm_py.formula.expressions import declared_variable
from lcpm_py.formula.parsing import ParsedFormula, columns_used, parse_model, parse_terms
from lcpm_py.formula.terms import Term, factors_of, term_name, written
from lcpm_py.frames.table import InputTable
from lcpm_py.frames.values import as_typed
from lcpm_py.inference.prediction.variables import require_among
from lcpm_py.inference.variance.specification import CovarianceSpec, specify
from lcpm_py.messages import either, listing, quoted, show, spell
from lcpm_py.model.links import LINKS


class StudyRows(NamedTuple):
    """The rows to analyse, and the larger study that also has those who lack the outcome."""

    analysed: ObservedArms
    with_dropouts: ObservedArms | None  # None if they cannot be kept


def study_rows(
    formula: str,
    table: InputTable,
    plan: Plan,
    response: ResponseOptions,
    rows: RowOptions,
    caller: Mapping[str, Any],
) -> StudyRows:
    """Choose the rows, divide them into arms, and read the formulas of all the models."""
    parsed = parse_model(formula, [n for n in table.names if n not in rows.columns], table, caller)
    _require_supported(parsed)
    variables = columns_used(factors_of(parsed.terms))
    exposure = variables[0] if plan.exposure is None else plan.exposure
    require_among(variables, exposure)
    models = {
        "propensity": _propensity_formula(parsed, plan, exposure, table),
        "dropout": plan.dropout,
    }
    build = partial(
        build_model_data,
        formula,
        terms=TermOptions(auxiliary={name: text for name, text in models.items() if text}),
        response=replace(response, binary_if_two=True),
        rows=rows,
        caller=caller,
    )
    complete = _with_arms(build(table), exposure, plan, table)
    if not complete.data.counts.missing:
        return StudyRows(complete, complete)
    if plan.missing == "weight":
        everyone = _keeping_incomplete(complete, table, plan, build)
        return StudyRows(everyone, everyone)
    # The larger study has its own knots and levels. It cannot wait for `extremes()`, since by then
    # a variable that the formula reads may have changed.
    with suppress(LcpmError):  # Rows that are dropped must not stop the analysis of the others.
        return StudyRows(complete, _keeping_incomplete(complete, table, plan, build))
    return StudyRows(complete, None)


def restricted(observed: ObservedArms, keep: Mask, plan: Plan) -> ObservedArms:
    """The same study in some of its rows. Under a survey design they are a subpopulation."""
    data = observed.data.take(keep, RowStatus.OUTSIDE)
    status = np.where(data.rows.used, data.rows.status, np.int8(RowStatus.OUTSIDE))
    data = replace(data, rows=replace(data.rows, status=status), cautions=())
    arms = replace(observed.arms, of_row=observed.arms.of_row[keep])
    has_outcome = None if observed.has_outcome is None else observed.has_outcome[keep]
    missing_covariates = {name: rows[keep] for name, rows in observed.missing_covariates.items()}
    return ObservedArms(data, _sandwich(data, plan), arms, None, has_outcome, missing_covariates)


class _FilledTable(InputTable):
    """A table in which some rows take one row's value of a column, as a placeholder."""

    def __init__(self, table: InputTable, filled: Mapping[str, tuple[Mask, int]]) -> None:
        self.__dict__ |= vars(table)
        self._table, self._filled = table, filled

    def column(self, name: str) -> pd.Series:
        column = self._table.column(name)
        if name not in self._filled:
            return column
        rows, donor = self._filled[name]
        return column.iloc[np.where(rows, donor, np.arange(len(rows)))].set_axis(column.index)

    def snapshot(self) -> InputTable | None:
        return self._table.snapshot()


def _keeping_incomplete(
    complete: ObservedArms, table: InputTable, plan: Plan, build: Callable[[InputTable], ModelData]
) -> ObservedArms:
    """The study with those who lack the outcome, and in a trial those who lack a covariate.

    A trial that is not weighted takes the latter only if some of them lack the outcome as well.
    """
    data, exposure = complete.data, complete.arms.exposure
    wanted = complete.enrolled.counted_as_lost
    lacking, donors = data.rows.lacks_outcome & wanted, np.flatnonzero(data.rows.used)
    if lacking.any() and data.source is not None:
        raise NotAvailableError(
            "A blank among grouped counts does not say how many outcomes are missing. Give "
            f"a row for each outcome, a missing one too, with its count as {spell('weights')}."
        )
    handled = {exposure, *data.linear.model_terms.may_be_missing}
    fillable = [name for name in data.encoding.variables if plan.randomized and name not in handled]
    blanks = {name: table.column(name).isna().to_numpy() & wanted for name in fillable}
    blanks = {name: blank for name, blank in blanks.items() if blank.any()}
    if plan.missing != "weight" and not any(blank[lacking].any() for blank in blanks.values()):
        blanks = {}
    if not (blanks or lacking.any()):
        return complete
    filled = {name: (blanks[name], int(donors[_typical_row(data, name)])) for name in blanks}
    filled |= dict.fromkeys(data.response_columns, (lacking, donors[0]))
    larger = build(_FilledTable(table, filled))
    # Those who are still left out now have the reason that weighting cannot mend.
    used, status = larger.rows.used, larger.rows.status.copy()
    status[used & wanted] = RowStatus.FILLED_IN
    status[used & lacking] = RowStatus.WEIGHTED_FOR
    record = replace(larger.rows, status=status, lacks_outcome=data.rows.lacks_outcome)
    return replace(
        _with_arms(replace(larger, rows=record), exposure, plan, table),
        has_outcome=~lacking[used] if lacking[used].any() else None,
        missing_covariates={name: rows[used] for name, rows in blanks.items() if rows[used].any()},
    )


def _typical_row(data: ModelData, name: str) -> int:
    """A row with a number's median, or with a factor's commonest level."""
    codes = pd.factorize(data.frame[name], sort=True)[0]
    weights = np.bincount(codes, data.frame_weights)
    typical = weights.cumsum().searchsorted(weights.sum() / 2)
    if name in data.encoding.factors or as_typed(data.frame[name]).dtype.kind == "O":
        typical = weights.argmax()
    return int((codes == typical).argmax())


def _with_arms(data: ModelData, exposure: str, plan: Plan, table: InputTable) -> ObservedArms:
    location = data.linear.model_terms.location
    for term in location.terms_of_only(exposure):
        as_it_is = all(f.is_lookup or declared_variable(f) for f in term.factors)
        if not as_it_is and not location.knots(exposure):
            raise InputError(
                f"The exposure {show(exposure)} enters the formula as {show(term_name(term))}, but "
                "its own values are the arms. Write it as it is, or make that term a column."
            )
    arms = arms_of(data, exposure, plan.reference)
    if plan.population == "exposed" and len(arms) > 2:
        raise InputError.about(
            "population",
            "exposed",
            f"needs one exposed arm, and {show(exposure)} has the values {listing(arms.values)}. "
            f"Keep the rows of two arms, or use {spell('population', 'all')} or 'overlap'.",
        )
    if plan.reference is None:
        data = replace(data, cautions=(*data.cautions, *reference_cautions(data, [exposure])))
    enrolment = None if data.rows.used.all() else Enrolment.of(data, arms, table)
    return ObservedArms(data, _sandwich(data, plan), arms, enrolment)


def _sandwich(data: ModelData, plan: Plan) -> CovarianceSpec:
    settings = Settings(LINKS["logit"], "robust", correction=plan.correction)
    return replace(specify(data, settings), expected=False)


def _propensity_formula(
    parsed: ParsedFormula, plan: Plan, exposure: str, table: InputTable
) -> str | None:
    """The formula of the propensity model, unless that is the outcome's without the exposure.

    A covariate that stands only in a product with the exposure is a confounder too.
    """
    text = "~ ." if plan.propensity is None else plan.propensity
    terms = parse_terms(text, "propensity", parsed.terms, table)
    variables = set(columns_used(factors_of(terms)))
    if plan.propensity and variables == {exposure}:
        raise InputError.about(
            "propensity",
            text,
            "has no covariate: a dot in it stands for the terms of the formula. Name the "
            "confounders, as in '~ age + sex', or write the formula as 'y ~ exposure + .'.",
        )
    partners = []
    for term in (t for t in terms if exposure in columns_used(t.factors) and not plan.randomized):
        mixed = [f for f in term.factors if exposure in f.variables]
        rest = Term(tuple(f for f in term.factors if f not in mixed))
        partners += [written(rest)] if rest.factors and rest not in terms else []
        within = (name for name in columns_used(mixed) if name != exposure)
        partners += [quoted(name) for name in within if quoted(name) not in map(written, terms)]
    return " + ".join([text, *partners]) if partners else plan.propensity


def _require_supported(parsed: ParsedFormula) -> None:
    if not parsed.terms:
        raise InputError("The formula names no exposure. Write it as 'y ~ exposure + confounders'.")
    if parsed.offsets:
        raise InputError(
            "The effect of an exposure takes no offset. Leave it out, or add the variable as a "
            "covariate."
        )
    if parsed.grouping:
        model = either(
            "clm(formula, data).effect(exposure)", "lcpm fit --model clm --effect COLUMN"
        )
        raise InputError(
            "The doubly robust effect has no random intercept. For standard errors that allow for "
            f"the groups, leave that term out and pass {spell('cluster', parsed.grouping[0])}; for "
            f"a random intercept, use {model}."
        )
