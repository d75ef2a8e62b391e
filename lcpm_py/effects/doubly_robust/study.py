"""From the rows of a study to the arrays of its models of the arm, the outcome and dropout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Ints, Mask
from lcpm_py.design.scaling import rescale
from lcpm_py.effects.arms import ObservedArms
from lcpm_py.effects.balance import columns_without, missing_indicators
from lcpm_py.effects.doubly_robust.flexible import (
    AddedColumn,
    Covariate,
    FlexibleTerms,
    covariates_of,
)
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.errors import NotAvailableError
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.prediction.row_checks import Relation
from lcpm_py.inference.wilson import people_in_rows
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.messages import show, spell


class Predictors(NamedTuple):
    """One model's design matrix: the slopes' columns, the intercept's, and any for the arms."""

    covariates: Covariates
    added: Sequence[AddedColumn] | None = None  # by a flexible model, as its last slopes

    @classmethod
    def of(cls, columns: Floats, n_slopes: int, added: Sequence[AddedColumn] | None = None) -> Self:
        return cls(Covariates(columns, n_slopes, np.empty((0, columns.shape[1]))), added)

    @property
    def n_lines(self) -> int:
        """The number of slopes that come from the formula, and were not added."""
        return self.covariates.n_common - len(self.added or ())

    def take(self, rows: Ints | slice) -> "Predictors":
        return self._replace(covariates=self.covariates.take(rows))


@dataclass(frozen=True, eq=False)
class Study:
    """The arrays of all the models, with one entry for each row of the data's sample."""

    arm: Ints
    level: Ints
    weight: Floats
    people: Floats  # how many each row stands for
    has_outcome: Mask | None
    n_levels: int
    population: str
    for_propensity: Predictors
    for_outcome: Predictors
    for_dropout: Predictors | None
    # For each arm, the outcome's columns had everyone its value. Only interactions change them.
    under_arm: Sequence[Floats]
    # The rows whose prediction in some arm rests on a combination of values that nobody has.
    undetermined: Mask | None = None

    @property
    def n_arms(self) -> int:
        return len(self.under_arm)

    @cached_property
    def in_arm(self) -> Floats:
        """The indicator of each arm; shape (arms, rows)."""
        return (self.arm == np.arange(self.n_arms)[:, None]).astype(float)

    @cached_property
    def with_outcome(self) -> Ints | slice:
        """The rows that the outcome's model is fitted to."""
        return slice(None) if self.has_outcome is None else np.flatnonzero(self.has_outcome)

    def reweighted(self, factors: Floats) -> Self:
        """The study with its weights multiplied, and without the rows that then have none."""
        if factors.all():
            return replace(self, weight=self.weight * factors)
        rows = np.flatnonzero(factors)
        outcome = self.for_outcome.take(rows)
        under_arm = [outcome.covariates.common] * self.n_arms
        if self.under_arm[0] is not self.under_arm[1]:
            under_arm = [columns[:, rows] for columns in self.under_arm]
        return replace(
            self,
            arm=self.arm[rows],
            level=self.level[rows],
            weight=self.weight[rows] * factors[rows],
            people=self.people[rows],
            has_outcome=None if self.has_outcome is None else self.has_outcome[rows],
            for_propensity=self.for_propensity.take(rows),
            for_outcome=outcome,
            for_dropout=self.for_dropout and self.for_dropout.take(rows),
            under_arm=under_arm,
            undetermined=None,
        )


def build_study(observed: ObservedArms, plan: Plan) -> Study:
    """The columns of all the models, centred and scaled, with aliased ones left out."""
    data, arms, rows = observed.data, observed.arms, observed.data.frame_rows
    sample, model_terms = data.sample, data.linear.model_terms
    n_risks = len(arms) * (sample.n_levels - 1)
    task, remedy = "A risk for each arm and level", "Group the outcome into fewer levels."
    require_dense(n_risks + len(model_terms.location.names), task, remedy)
    require_cells(len(sample), 4 * n_risks, task, remedy)
    outcome, under_arm, undetermined = _for_outcome(observed, plan)
    n_slopes = outcome.covariates.n_common
    if plan.randomized:
        propensity = Predictors.of(outcome.covariates.by_cut[:1], 0)
    elif "propensity" in model_terms.auxiliary or under_arm[0] is not under_arm[1]:
        propensity = _predictors(observed, propensity_terms(observed), plan, with_exposure=False)
    else:
        columns = outcome.covariates.columns[: n_slopes + 1]
        propensity = Predictors.of(columns, n_slopes, outcome.added)
    require_dense(
        (len(arms) - 1) * len(propensity.covariates.columns),
        f"The model of {show(arms.exposure)}",
        "Compare fewer arms, or merge the levels of large factors.",
    )
    dropout = None if observed.has_outcome is None else outcome
    if dropout is not None and plan.dropout is not None:
        dropout = _predictors(observed, model_terms.auxiliary["dropout"], plan, with_exposure=True)
    return Study(
        arms.of_row[rows],
        sample.level,
        sample.weight,
        people_in_rows(data),
        observed.has_outcome,
        sample.n_levels,
        plan.population,
        propensity,
        outcome,
        dropout,
        under_arm,
        None if undetermined is None else undetermined[rows],
    )


def propensity_terms(observed: ObservedArms) -> TermColumns:
    model_terms = observed.data.linear.model_terms
    return model_terms.auxiliary.get("propensity", model_terms.location)


def flexible_terms(
    observed: ObservedArms,
    terms: TermColumns,
    raw: Sequence[Floats],
    rows: Ints | slice = slice(None),
    weights: Floats | None = None,
) -> FlexibleTerms | None:
    """The splines and products of some terms, learnt from all the frame's rows or from some."""
    data, arms = observed.data, observed.arms
    covariates = list(covariates_of(terms, raw, data.frame, arms.exposure))
    missing = missing_indicators(terms, observed)
    covariates += [Covariate(name, name, values) for name, values in missing.items()]
    totals = np.bincount(data.frame_rows, data.sample.level * data.sample.weight)
    level = totals / data.frame_weights
    if (known := observed.has_outcome) is not None:
        level = np.where(known, level, np.average(level, weights=data.frame_weights * known))
    predicted = np.vstack((arms.indicators[:, rows], level[rows]))
    weights = data.frame_weights if weights is None else weights
    return FlexibleTerms.learn(covariates, rows, weights, predicted)


def _columns(
    observed: ObservedArms, terms: TermColumns, plan: Plan
) -> tuple[list[Floats], Mapping[AddedColumn, Floats] | None]:
    """The terms' columns followed by any missing indicators; and what a flexible model adds."""
    data = observed.data
    raw, added = terms.columns(data.frame, data.labels), None
    if plan.flexible and (flexible := flexible_terms(observed, terms, raw)) is not None:
        clamped, added = flexible.clamped(), flexible.added(data.frame_weights) or None
        raw = [clamped.get(k, column) for k, column in enumerate(raw)]
        width = len(raw) + len(added or ())
        require_cells(len(data.sample), width, "A flexible model", "Use fewer terms.")
    return [*raw, *missing_indicators(terms, observed).values()], added


def _stacked(
    observed: ObservedArms,
    working: Floats,
    added: Mapping[AddedColumn, Floats] | None,
    *more: Floats,
) -> Predictors:
    """Stack one model's columns, at the rows of the sample. `working` ends with the intercept."""
    columns = working
    if added or more:
        columns = np.vstack((working[:-1], *(added or {}).values(), working[-1], *more))
    source, n_slopes = observed.data.source, len(working) - 1 + len(added or ())
    names = None if added is None else list(added)
    return Predictors.of(columns if source is None else columns[:, source], n_slopes, names)


def _predictors(
    observed: ObservedArms, terms: TermColumns, plan: Plan, with_exposure: bool
) -> Predictors:
    raw, added = _columns(observed, terms, plan)
    left_out = () if with_exposure else terms.columns_of(observed.arms.exposure)
    raw = [column for k, column in enumerate(raw) if k not in left_out]
    return _stacked(observed, rescale(raw, observed.data.frame_weights, len(raw))[1], added)


def _for_outcome(
    observed: ObservedArms, plan: Plan
) -> tuple[Predictors, list[Floats], Mask | None]:
    """The outcome model's columns, followed by `Study.under_arm` and `Study.undetermined`."""
    data, arms, location = observed.data, observed.arms, observed.data.linear.model_terms.location
    confounders = columns_without(location, arms.exposure)
    in_arm = arms.indicators[1:].astype(float)
    alone = {term_name(term) for term in location.terms_of_only(arms.exposure)}
    products = [k for k in location.columns_of(arms.exposure) if location.terms[k] not in alone]
    indicated = missing_indicators(location, observed)
    # Reading the formula found the aliased columns, but not in a subgroup or among indicators.
    n_columns = len(location.names)
    may_be_aliased = len(data.linear.roles.common) < n_columns or data.counts.outside or indicated
    if not (products or may_be_aliased or plan.flexible) and data.linear.scaling.mix is None:
        # The confounders' columns, and the intercept after them, are those of the formula's design.
        working = data.frame_covariates.columns[[*confounders, n_columns]]
        outcome = _stacked(observed, working, None, in_arm)
        return outcome, [outcome.covariates.common] * len(arms), None
    raw, added = _columns(observed, location, plan)
    confounders, weights = [*confounders, *range(n_columns, len(raw))], data.frame_weights
    chosen, aliased = [*confounders, *products], []
    if may_be_aliased:
        chosen = _apart_from_arms(observed, in_arm, raw, confounders, products)
        aliased = [k for k in products if k not in chosen]
    if not products:
        working = rescale([raw[k] for k in chosen], weights, len(chosen))[1]
        outcome = _stacked(observed, working, added, in_arm)
        return outcome, [outcome.covariates.common] * len(arms), None
    # A product with a covariate far from zero, such as a date, is nearly a multiple of an arm's
    # indicator. Scaled after the indicators, it is replaced by the part that they do not explain.
    n_before, n_indicators = len(set(chosen) - set(products)), len(in_arm)

    def with_indicators(columns: Sequence[Floats], of_arms: Floats) -> list[Floats]:
        used = [columns[k] for k in chosen]
        return [*used[:n_before], *of_arms, *used[n_before:]]

    unscaled = with_indicators(raw, in_arm)
    scaling, working, kept = rescale(unscaled, weights, len(unscaled))
    indicators = np.flatnonzero(np.isin(kept, n_before + np.arange(n_indicators)))
    working = np.delete(working, indicators, axis=0)
    under_arm, undetermined = [], np.zeros(len(weights), dtype=bool)
    dropped = np.array([raw[k] for k in aliased], dtype=float)
    relation = Relation.learn(dropped, np.vstack((working, in_arm))) if aliased else None
    # Set everyone to each arm in turn. A row is undetermined if that breaks an aliased relation.
    for arm in range(len(arms)):
        changed = _columns_under(observed, arm)
        columns = [changed[k] if k in products else raw[k] for k in range(len(raw))]
        everyone = (np.arange(1, len(arms)) == arm)[:, None] * working[-1]
        unscaled = with_indicators(columns, everyone)
        scaled = scaling.apply([unscaled[k] for k in kept], len(weights))
        scaled = np.delete(scaled, indicators, axis=0)
        under_arm.append(_stacked(observed, scaled, added).covariates.common)
        if relation is not None:
            dropped = np.array([columns[k] for k in aliased], dtype=float)
            departures = relation.departures(dropped, np.vstack((scaled, everyone)))
            undetermined |= departures.broken.any(axis=0)
    return _stacked(observed, working, added, in_arm), under_arm, undetermined if aliased else None


def _columns_under(observed: ObservedArms, arm: int) -> list[Floats]:
    """The formula's columns, had every row the exposure of one arm."""
    data, arms = observed.data, observed.arms
    frame = data.frame.copy(deep=False)
    column = data.frame[arms.exposure].iloc[np.full(len(frame), (arms.of_row == arm).argmax())]
    frame[arms.exposure] = column.set_axis(frame.index)
    if not data.linear.model_terms.row_by_row:
        data.covariates_of(frame, data.labels)  # This refuses a term that depends on other rows.
    return data.linear.model_terms.location.columns(frame, data.labels)


def _apart_from_arms(
    observed: ObservedArms,
    in_arm: Floats,
    raw: Sequence[Floats],
    confounders: Sequence[int],
    products: Sequence[int],
) -> list[int]:
    """The columns that the arms and earlier columns do not determine.

    Confounders that determine the arm are refused. A product may simply be left out.
    """
    order, weights = [*confounders, *products], observed.data.frame_weights
    columns = [*in_arm, *(raw[k] for k in order)]
    independent = rescale(columns, weights, len(columns))[2]
    kept = [order[k - len(in_arm)] for k in independent if k >= len(in_arm)]
    by_themselves = rescale([raw[k] for k in confounders], weights, len(confounders))[2]
    if len(set(kept) - set(products)) < len(by_themselves):
        raise NotAvailableError(
            f"The other terms of the formula determine {show(observed.arms.exposure)}, so its "
            "effect cannot be told from theirs. Remove the term that does; if it is a cluster in "
            f"which everyone has the same exposure, pass it as {spell('cluster')}."
        )
    return kept
