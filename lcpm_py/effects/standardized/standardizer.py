"""The record of the risks that a fit predicts, averaged over a population."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution
from lcpm_py.effects.record import ArmRisks, ReplicatedRisks, Support
from lcpm_py.effects.standardized.fitted_arms import DeltaMethod, FittedArms, has_cuts
from lcpm_py.errors import require_choice
from lcpm_py.inference import wilson
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Scenario, Standardization
from lcpm_py.inference.prediction.derivatives import mean_slope
from lcpm_py.inference.prediction.population import TargetPopulation, target_population
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.inference.variance.sandwich import variance_of_total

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
        return *self.population.cautions, *self._standardization.checks.cautions()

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
        scenarios = [self._standardization.at(setting) for setting in settings]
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
            "wald",
            FittedArms(scenarios, risks, events, cumulative, self._variance),
            self._replicated(partial(Standardizer.settings, settings=settings, levels=levels)),
        )

    def slopes(self, name: str) -> ArmRisks:
        """The mean slope of each level's probability by a variable, in the place of one arm."""
        response = self.fit.data.response
        return ArmRisks(
            [name],
            {"level": response.levels[response.shown].tolist()},
            [mean_slope(self._standardization, name).take(response.shown)],
            self._variance,
            Support(np.full((1, len(response.levels)), np.nan)),
            replicates=self._replicated(partial(Standardizer.slopes, name=name)),
        )

    @cached_property
    def _standardization(self) -> Standardization:
        return Standardization(self.fit, self.population)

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
