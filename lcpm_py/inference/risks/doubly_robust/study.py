"""From a formula and a table to the arrays that the effect of an exposure is estimated from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np

from lcpm_py.arguments.choices import EffectPopulation
from lcpm_py.arrays import Covariates, Floats, Ints
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.scaling import ColumnScaling, rescale
from lcpm_py.design.selection import RowOptions
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.formula.expressions import declared_variable
from lcpm_py.formula.parsing import ParsedFormula, parse_model
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import Term, term_name
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.prediction.variables import require_among
from lcpm_py.inference.risks.arms import Arms, arms_of
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.messages import either, listing, show, spell


@dataclass(frozen=True)
class Plan:
    """What the user has said about the exposure, and for whom its effect is wanted."""

    exposure: str | None = None
    reference: Hashable | None = None
    randomized: bool = False
    propensity: str | None = None
    population: str = "all"

    def __post_init__(self) -> None:
        require_choice("randomized", self.randomized, (False, True))
        require_choice("population", self.population, get_args(EffectPopulation))
        if self.randomized and self.propensity is not None:
            raise InputError(
                "In a randomised trial the chance of each arm is a constant, so "
                f"{spell('propensity')} has no use. Leave out one or the other."
            )
        if self.randomized and self.population != "all":
            raise InputError.about(
                "population",
                self.population,
                "is for observational data. The arms of a randomised trial are samples of one "
                "population, so leave it out.",
            )


@dataclass(frozen=True, eq=False)
class Study:
    """The arrays of both models, with one entry for each row of the data's sample."""

    arm: Ints
    level: Ints
    weight: Floats
    n_levels: int
    population: str
    for_propensity: Covariates  # common slopes, and the ones
    for_outcome: Covariates  # common slopes, the ones, and an indicator of each arm but the first
    # For each arm, the common columns had everyone its value. Only interactions change them.
    under_arm: Sequence[Floats]

    @property
    def n_arms(self) -> int:
        return len(self.under_arm)

    @cached_property
    def in_arm(self) -> Floats:
        """The indicator of each arm; shape (arms, rows)."""
        return (self.arm == np.arange(self.n_arms)[:, None]).astype(float)

    def reweighted(self, factors: Floats) -> Self:
        """The study with its weights multiplied, and without the rows that then have none."""
        if factors.all():
            return replace(self, weight=self.weight * factors)
        rows = np.flatnonzero(factors)
        outcome = self.for_outcome.take(rows)
        same = self.under_arm[0] is self.under_arm[1]
        return replace(
            self,
            arm=self.arm[rows],
            level=self.level[rows],
            weight=self.weight[rows] * factors[rows],
            for_propensity=self.for_propensity.take(rows),
            for_outcome=outcome,
            under_arm=[outcome.common] * self.n_arms
            if same
            else [columns[:, rows] for columns in self.under_arm],
        )


def study_data(
    formula: str,
    table: InputTable,
    plan: Plan,
    response: ResponseOptions,
    rows: RowOptions,
    caller: Mapping[str, Any],
) -> ModelData:
    """The rows and terms of both models."""
    parsed = parse_model(formula, [n for n in table.names if n not in rows.columns], table, caller)
    _require_supported(parsed)
    binary = replace(response, outcome=Outcome.BINARY, may_be_constant=True)
    terms = TermOptions(
        auxiliary={} if plan.propensity is None else {"propensity": plan.propensity}
    )
    if response.event is not None or _looks_binary(parsed, table):
        return build_model_data(formula, table, terms, binary, rows, caller)
    data = build_model_data(formula, table, terms, response, rows, caller)
    if len(data.response.levels) > 2:
        return data
    return build_model_data(formula, table, terms, binary, rows, caller)


def exposure_arms(data: ModelData, plan: Plan) -> Arms:
    """The arms of the exposure that the plan names, or else of the formula's first variable."""
    model_terms = data.linear.model_terms
    variables = [name for name in model_terms.variables if name in model_terms.location.variables]
    exposure = variables[0] if plan.exposure is None else plan.exposure
    require_among(variables, exposure)
    for term in model_terms.location.terms_of_only(exposure):
        if not all(
            f.is_lookup or declared_variable(f) for f in term.factors
        ) and not model_terms.location.knots(exposure):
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
    return arms


def build_study(data: ModelData, arms: Arms, plan: Plan) -> Study:
    """The columns of both models, centred and scaled, with aliased ones left out."""
    sample, model_terms = data.sample, data.linear.model_terms
    location, n_risks = model_terms.location, len(arms) * (sample.n_levels - 1)
    task, remedy = "A risk for each arm and level", "Group the outcome into fewer levels."
    require_dense(n_risks + len(location.names), task, remedy)
    require_cells(len(sample), 4 * n_risks, task, remedy)

    confounders = columns_without(location, arms.exposure)
    alone = {term_name(term) for term in location.terms_of_only(arms.exposure)}
    products = [k for k in location.columns_of(arms.exposure) if location.terms[k] not in alone]
    raw = location.columns(data.frame, data.labels)
    chosen = [*confounders, *products]
    scaling, working, kept = _rescaled(data, [raw[k] for k in chosen])
    indicators = arms.of_row[data.frame_rows] == np.arange(1, len(arms))[:, None]
    outcome = _covariates(np.concatenate((working, indicators)), len(kept))
    del working
    if len(data.linear.roles.common) < len(location.names):
        _require_separable(data, arms, outcome)

    if plan.randomized:
        propensity = _covariates(outcome.own[:1], 0)
    elif plan.propensity is None and not products:
        propensity = _covariates(outcome.columns[: len(kept) + 1], len(kept))
    else:
        columns = [raw[k] for k in confounders]
        if plan.propensity is not None:
            terms = model_terms.auxiliary["propensity"]
            own = terms.columns(data.frame, data.labels)
            columns = [own[k] for k in columns_without(terms, arms.exposure)]
        _, working, held = _rescaled(data, columns)
        propensity = _covariates(working, len(held))

    under_arm = [outcome.common] * len(arms)
    if products:
        wanted = [chosen[k] for k in kept]
        under_arm = [_under(data, arms, arm, scaling, wanted) for arm in range(len(arms))]
    return Study(
        arms.of_row[data.frame_rows],
        sample.level,
        sample.weight,
        sample.n_levels,
        plan.population,
        propensity,
        outcome,
        under_arm,
    )


def columns_without(terms: TermColumns, exposure: str) -> list[int]:
    """The positions of the columns that do not involve the exposure."""
    return sorted(set(range(len(terms.names))) - set(terms.columns_of(exposure)))


def terms_without(terms: TermColumns, exposure: str) -> list[Term]:
    """The terms that have columns and do not involve the exposure."""
    names = {terms.terms[k] for k in columns_without(terms, exposure)}
    return [term for term in terms.formula_terms if term_name(term) in names]


def _looks_binary(parsed: ParsedFormula, table: InputTable) -> bool:
    """Whether the left-hand side shows, before any row is dropped, that there are two levels."""
    if len(parsed.responses) > 1 or parsed.events_and_rest is not None:
        return len(parsed.responses) <= 2
    outcome = parsed.responses[0]
    return outcome.is_lookup and table.column(outcome.expr).nunique() <= 2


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


def _rescaled(data: ModelData, raw: Sequence[Floats]) -> tuple[ColumnScaling, Floats, list[int]]:
    """`rescale` with the ones last, and with its columns at the rows of the sample."""
    scaling, working, kept = rescale(raw, data.frame_weights, len(raw))
    return scaling, working if data.source is None else working[:, data.source], kept


def _covariates(columns: Floats, n_common: int) -> Covariates:
    return Covariates(columns, n_common, np.empty((0, columns.shape[1])))


def _under(
    data: ModelData, arms: Arms, arm: int, scaling: ColumnScaling, wanted: Sequence[int]
) -> Floats:
    """The outcome model's common columns, had every row the exposure of one arm."""
    frame, n_rows = data.frame.copy(deep=False), len(data.frame)
    column = data.frame[arms.exposure].iloc[np.full(n_rows, arms.first_rows[arm])]
    frame[arms.exposure] = column.set_axis(frame.index)
    if not data.linear.model_terms.row_by_row:
        data.covariates_of(frame, data.labels)  # This refuses a term that depends on other rows.
    raw = data.linear.model_terms.location.columns(frame, data.labels)
    return scaling.apply([raw[k] for k in wanted], n_rows)[:-1, data.frame_rows]


def _require_separable(data: ModelData, arms: Arms, outcome: Covariates) -> None:
    """Refuse an exposure that is a linear combination of the other columns."""
    columns = [*outcome.common, *outcome.own[1:]]
    if len(rescale(columns, data.sample.weight, len(columns))[2]) < len(columns):
        raise NotAvailableError(
            f"The other terms of the formula determine {show(arms.exposure)}, so its effect cannot "
            "be told from theirs. Remove the term that does; if it is a cluster in which everyone "
            f"has the same exposure, pass it as {spell('cluster')}."
        )
