"""Marginal standardisation: a fit's predicted risks, averaged over a population.

Each function that returns a frame takes one fit, or one for each imputation.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, Cautioned, across_imputations, variable
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.references import reference_level
from lcpm_py.effects import measures
from lcpm_py.effects.limits import measure_table, win_odds_table, with_notes
from lcpm_py.effects.measures import Winner, estimate
from lcpm_py.effects.record import (
    DIFFERENCE,
    RATIO,
    RISK,
    ArmRisks,
    Measure,
    ReplicatedRisks,
    Support,
)
from lcpm_py.effects.standardized.fitted_arms import DeltaMethod, FittedArms, has_cuts
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.estimation.events import risk_event_cautions
from lcpm_py.frames.table import beside
from lcpm_py.frames.values import label
from lcpm_py.inference import wilson
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Scenario, mean_slope
from lcpm_py.inference.prediction.population import TargetPopulation, target_population
from lcpm_py.inference.prediction.row_checks import RowChecks
from lcpm_py.inference.prediction.variables import (
    is_discrete,
    levels_of,
    require_variable,
    values_to_compare,
)
from lcpm_py.inference.variance.sandwich import variance_of_total
from lcpm_py.messages import either, listing, show

_ARMS = ["value", "reference"]
_ROUNDING = 1e-9
_HIGH = 0.9  # A lower risk is a whole person away from 1, in any arm of ten or more.


@dataclass(frozen=True, eq=False)
class Standardizer:
    """One fit and one population. It gathers the cautions of all the records that it makes."""

    fit: Fit
    population: TargetPopulation
    sampled: bool  # whether the variance includes that of sampling the covariates

    @classmethod
    def of(cls, fit: Fit, over: Any, covariates: str | None, always_set: Sequence[str]) -> Self:
        """Standardise to the population `over`. As a table it may lack the variables `always_set`.

        By default the covariates are taken as sampled only in a survey.
        """
        population = target_population(fit.data, over, frozenset(always_set))
        if covariates is None:
            return cls(fit, population, fit.data.is_survey and population.rows is not None)
        require_choice("covariates", covariates, ("fixed", "sampled"))
        return cls(fit, population, covariates == "sampled")

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """The cautions about the population, and about any invalid or unknown predictions."""
        return *self.population.cautions, *self._observed.checks.cautions()

    def arms(self, exposure: str, values: Sequence[Any], levels: Ints | None = None) -> ArmRisks:
        """The risks had everyone each value of the exposure. `levels` is as in `settings`."""
        return replace(self.settings([{exposure: v} for v in values], levels), arms=values)

    def settings(
        self, settings: Sequence[Mapping[str, Any]], levels: Ints | None = None
    ) -> ArmRisks:
        """The risks under each setting of some variables.

        They are cumulative if the outcome is ordered, unless the `levels` wanted are listed.
        """
        fit, response = self.fit, self.fit.data.response
        if cumulative := levels is None and has_cuts(fit):
            events = np.arange(len(response.cuts))
            names = {"cut": response.cuts, "event": list(map(response.event, events.tolist()))}
        else:
            events = response.shown if levels is None else levels
            names = {"level": response.levels[events].tolist()}
        scenarios = [self._observed.at(setting) for setting in settings]
        risks = [scenario.risks(cumulative).take(events) for scenario in scenarios]
        sizes = [
            _sizes_of_certain_risks(scenario, risk.value, events, cumulative)
            for scenario, risk in zip(scenarios, risks, strict=True)
        ]
        return ArmRisks(
            range(len(settings)),
            names,
            risks,
            self._variance,
            Support(np.array(sizes), df=fit.cov_spec.df or np.inf),
            "wilson" if fit.settings.link.gives_risk_ratios else "wald",
            FittedArms(fit, scenarios, risks, events, cumulative, self._variance),
            self._replicated(partial(Standardizer.settings, settings=settings, levels=levels)),
        )

    def slopes(self, name: str) -> ArmRisks:
        """The mean slope of each level's probability by a variable, in the place of one arm."""
        response = self.fit.data.response
        return ArmRisks(
            [name],
            {"level": response.levels[response.shown].tolist()},
            [mean_slope(self._observed, name).take(response.shown)],
            self._variance,
            Support(np.full((1, len(response.levels)), np.nan)),
            replicates=self._replicated(partial(Standardizer.slopes, name=name)),
        )

    @cached_property
    def _observed(self) -> Scenario:
        checks = RowChecks(self.fit, self.population.labels, altered=True)
        return Scenario(self.fit, self.population, checks, {})

    @cached_property
    def _variance(self) -> DeltaMethod:
        return DeltaMethod(self.fit, self.population, self.sampled)

    def _replicated(self, make: Callable[["Standardizer"], ArmRisks]) -> ReplicatedRisks | None:
        if (replicates := self.fit.replicates) is None:
            return None
        # The replicate weights do not reach the rows of another table.
        apart = self.sampled and self.population.rows is None
        unseen = self._variance.of_covariates if apart else None
        return ReplicatedRisks(replicates.weights, partial(self._refits, make), unseen)

    def _refits(self, make: Callable[["Standardizer"], ArmRisks]) -> Iterator[ArmRisks]:
        """The same record under each replicate, one at a time since each holds every row."""
        replicates = self.fit.replicates
        assert replicates is not None
        for number, maximum in enumerate(replicates.maxima):
            population = self.population
            if self.sampled and population.rows is not None:
                weights = population.weights * replicates.factors(number)[population.rows]
                population = replace(population, weights=weights)
            refit = replace(self.fit, maximum=maximum, linearised=True)
            yield make(Standardizer(refit, population, self.sampled))


def standardized_risks(
    fits: Sequence[Fit],
    exposure: str,
    values: Any,
    reference: Any,
    alpha: float,
    covariates: str | None = None,
    over: Any = None,
) -> Cautioned[pd.DataFrame]:
    """The risks had everyone each value of the exposure, with their ratios and differences."""
    values, cautions = _values(fits, exposure, values, reference)
    each = [Standardizer.of(fit, over, covariates, [exposure]) for fit in fits]
    estimated = estimate([one.arms(exposure, values) for one in each], measures.risks_and_contrasts)
    table = with_notes(measure_table(estimated, alpha))
    return Cautioned(table, (*cautions, *_event_cautions(fits), *table_cautions(each, table)))


def contrasted_settings(
    fits: Sequence[Fit],
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The ratios and differences of the risks under two settings of some variables."""
    pairs, ratio = _paired_settings(at, versus), ratio_of(fits[0])
    conditional = f"conditional {ratio.measure}" if ratio and has_cuts(fits[0]) else None
    each, tables, keys = [Standardizer.of(fit, over, covariates, list(at)) for fit in fits], [], []
    for setting, baseline in pairs:
        records = [one.settings([setting | baseline, setting]) for one in each]
        tables.append(measure_table(estimate(records, partial(_contrasts, conditional)), alpha))
        named = setting | {f"versus_{name}": value for name, value in baseline.items()}
        keys += [named] * len(tables[-1])
    table = pd.concat(tables, ignore_index=True).drop(columns=_ARMS)
    cautions = *_event_cautions(fits), *table_cautions(each, table)
    return Cautioned(with_notes(beside(pd.DataFrame(keys), table)), cautions)


def marginal_effects(
    fits: Sequence[Fit],
    variables: str | Sequence[str] | None,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The mean change in each level's probability with each of the variables."""
    if variables is None:
        variables = fits[0].data.encoding.variables
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        require_variable(fits[0], name)
    each = [Standardizer.of(fit, over, covariates, []) for fit in fits]
    tables = [table for name in names for table in _marginal(each, name, alpha)]
    if not tables:
        raise InputError("There is no variable to take marginal effects of. Add one to the model.")
    table = pd.concat(tables, ignore_index=True)
    return Cautioned(with_notes(table), table_cautions(each, table))


def standardized_win_odds(
    fits: Sequence[Fit],
    exposure: str,
    values: Any,
    reference: Any,
    wins: Winner,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The probabilistic index and win odds of each value of the exposure against the reference."""
    values, cautions = _values(fits, exposure, values, reference)
    if len(values) < 2:
        raise InputError(f"Win odds compare two values of {show(exposure)}. List both in `values`.")
    each = [Standardizer.of(fit, over, covariates, [exposure]) for fit in fits]
    records = [one.arms(exposure, values) for one in each]
    table = win_odds_table(records, EventLevels(fits[0].data.response), wins, alpha)
    return Cautioned(table, (*cautions, *table_cautions(each, table)))


def table_cautions(each: Sequence[Standardizer], table: pd.DataFrame) -> tuple[Caution, ...]:
    """The cautions about a table's predictions, and about lines that lack an interval."""
    cautions = across_imputations([one.cautions for one in each])
    lacking = table["estimate"].notna() & table["lower"].isna()
    if "measure" in table:  # A risk above 1 has a caution of its own.
        lacking &= (table["measure"] != RISK) | table["estimate"].between(0, 1)
    if not lacking.any() or any(caution.subject == "several maximisers" for caution in cautions):
        return cautions
    problem = (
        f"There is no interval on {lacking.sum():,} of {len(table):,} lines, because the "
        "standard error is zero or unknown: a constraint fixes the effect, a risk is 0 or 1 "
        "where nobody was observed, or the data hold too little information."
    )
    return *cautions, Caution("missing intervals", problem)


def _event_cautions(fits: Sequence[Fit]) -> Sequence[Caution]:
    return risk_event_cautions(fits[0]) if has_cuts(fits[0]) else ()


def _contrasts(conditional: str | None, record: ArmRisks) -> list[Measure]:
    chosen = measures.only(measures.risks_and_contrasts(record), RATIO, DIFFERENCE)
    assert record.fit is not None
    return [record.fit.conditional_ratio(conditional, 1), *chosen] if conditional else chosen


def _marginal(each: Sequence[Standardizer], name: str, alpha: float) -> Iterator[pd.DataFrame]:
    """One variable's slopes, or its differences from its first level; nothing if it has one."""
    fits = [one.fit for one in each]
    levels = _same_in_all([is_discrete(f, name) and levels_of(f.data.frame[name]) for f in fits])
    if not levels:
        slopes = [one.slopes(name) for one in each]
        estimated = estimate(slopes, lambda record: [Measure("slope", 0, record.risks[0], "plain")])
        changes = ["slope"]
    else:
        records = [one.arms(name, levels, one.fit.data.response.shown) for one in each]
        estimated = estimate(records, measures.differences)
        changes = [f"{label(level)} vs {label(levels[0])}" for level in levels[1:]]
    if changes:
        table = measure_table(estimated, alpha).drop(columns=["measure", *_ARMS])
        table.insert(0, "change", np.repeat(changes, len(table) // len(changes)))
        table.insert(0, "variable", name)
        yield table


def _values(
    fits: Sequence[Fit], exposure: str, values: Any, reference: Any
) -> Cautioned[list[Any]]:
    """The values to compare, with a caution if the default reference is not the formula's."""
    compared = _same_in_all([values_to_compare(fit, exposure, values, reference) for fit in fits])
    data = fits[0].data
    if values is not None or reference is not None or len(compared) < 2:
        return Cautioned(compared)
    if (usual := reference_level(data, exposure)) == compared[0]:
        return Cautioned(compared)
    problem = (
        f"The reference here is {show(compared[0])}, the first level of ",
        variable(exposure),
        f", and not {show(usual)} as in the formula.",
    )
    listed = ",".join(map(str, [usual, *(value for value in compared if value != usual)]))
    remedy = either(f"Pass reference={show(usual)}", f"Name the values as {exposure}={listed}")
    return Cautioned(compared, (Caution("reference", problem, f"{remedy} to compare with that."),))


def _same_in_all(by_imputation: Sequence[Any]) -> Any:
    if any(values != by_imputation[0] for values in by_imputation):
        raise NotAvailableError(
            "The imputations do not have the same values to compare. Name them in `values`, or "
            "impute the variable as a factor."
        )
    return by_imputation[0]


def _paired_settings(at: Any, versus: Any) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each setting with its baseline. Lists run in step, and single values are repeated."""
    if not all(isinstance(part, Mapping) and part for part in (at, versus)):
        raise InputError(
            "Give `at` and `versus` as dicts of values, such as {'age': 60} and {'age': 50}."
        )
    lengths = {len(value) for value in (*at.values(), *versus.values()) if np.ndim(value)}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(
            f"`at` and `versus` hold lists of lengths {listing(lengths)}. Give them one length."
        )

    def setting(given: Mapping[str, Any], k: int) -> dict[str, Any]:
        return {name: list(value)[k] if np.ndim(value) else value for name, value in given.items()}

    return [(setting(at, k), setting(versus, k)) for k in range(max(lengths, default=1))]


def _sizes_of_certain_risks(
    scenario: Scenario, risks: Floats, events: Ints, cumulative: bool
) -> Floats:
    """The effective sample size of each risk that is 0 or 1; NaN for the others.

    Such a risk has no variance, but is not known. It gets Wilson's limits for the number of people
    who were observed in its setting. `events` holds the number of each risk's cut or level.
    """
    fit, level = scenario.fit, scenario.fit.data.sample.level
    people, distances = np.full(len(risks), np.nan), np.minimum(abs(risks), abs(1 - risks))
    if not fit.maximum.model.independent_rows:  # The limits then come from the profile.
        return people
    exact = distances < _ROUNDING
    # With covariates, modified Poisson gives an arm without failures a risk near 1, but not at it.
    near = np.zeros_like(exact)
    if not fit.settings.estimator.constrained and (risks > _HIGH).any():
        near = (risks > _HIGH) & all(is_discrete(fit, name) for name in scenario.changes)
    for k in np.flatnonzero(exact | near).tolist():
        event = level <= events[k] if cumulative else level == events[k]
        people[k] = _size_in_setting(scenario, event, bool(risks[k] > 0.5))
    return np.where(exact | (distances * people < 1), people, np.nan)


def _size_in_setting(scenario: Scenario, event: Mask, all_have_it: bool) -> float:
    """The effective number observed in a setting; NaN unless all (or none) have the event."""
    fit, averaged_over = scenario.fit, scenario.population.rows
    data, sample = fit.data, fit.data.sample
    alike = np.ones(len(data.frame), dtype=bool)
    for name, setting in scenario.changes.items():
        alike &= (data.frame[name] == setting).to_numpy(dtype=bool, na_value=False)
    if averaged_over is not None and alike[averaged_over].any():
        alike &= np.isin(np.arange(len(alike)), averaged_over)
    inside = alike[data.frame_rows]
    if not inside.any() or (event[inside] != all_have_it).any():
        return np.nan
    sizes = wilson.kish_sizes(sample.weight, wilson.people_in_rows(data), 1 * ~inside)
    if fit.cov_spec.sampling is None or inside.all() or not np.ptp(1 * event[~inside]):
        return float(sizes[0])
    # Outcomes that are all alike cannot show a design effect, so that of the other rows is taken.
    total = sample.weight[~inside].sum()
    risk = sample.weight[~inside & event].sum() / total
    residuals = (event - risk) * ~inside / total
    variance = variance_of_total(residuals[None], sample, fit.cov_spec.sampling).item()
    design_effect = sizes[1] * variance / (risk * (1 - risk))
    return float(sizes[0] / max(design_effect, 1.0))
