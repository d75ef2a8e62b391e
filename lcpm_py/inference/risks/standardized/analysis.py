"""From the definition of some effects to their estimates, and to their table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.estimation.events import risk_event_cautions
from lcpm_py.inference.coefficients.intervals import resolve_method
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Standardization
from lcpm_py.inference.prediction.population import TargetPopulation
from lcpm_py.inference.risks.standardized.certain_risks import limits_with_certain_risks
from lcpm_py.inference.risks.standardized.effect import Limits, Measure
from lcpm_py.inference.risks.standardized.likelihood_limits import LikelihoodLimits
from lcpm_py.inference.risks.standardized.table import EffectEstimates, effect_table, with_notes
from lcpm_py.inference.risks.standardized.uncertainty import (
    covariate_variances,
    is_sampled,
    standard_errors,
)
from lcpm_py.inference.tidy import beside
from lcpm_py.inference.variance.replicates import Replicates


@dataclass(frozen=True, eq=False)
class EffectAnalysis:
    """Some effects of one fit. `define` makes them, for the fit or for any replicate of it."""

    fit: Fit
    population: TargetPopulation
    define: Callable[[Standardization], list[Measure]]
    covariates: str | None

    def estimates(self) -> EffectEstimates:
        fit, response, sampled = self.fit, self.fit.data.response, self._sampled
        effects = self._effects
        averages = [effect.average for effect in effects]
        errors = standard_errors(fit, self.population, averages, sampled)
        if fit.replicates is not None:
            errors = self._replicated_errors(fit.replicates, errors)
        lines = [
            (average.value[order], error[order], average.gradient[order])
            for average, error, effect in zip(averages, errors, effects, strict=True)
            for order in [effect.order(response)]
        ]
        values, error, gradient = map(np.concatenate, zip(*lines, strict=True))
        sizes = [len(average.value) for average in averages]
        keys = pd.concat([effect.lines(response) for effect in effects], ignore_index=True)
        if effects[0].setting:
            settings = pd.DataFrame([effect.setting for effect in effects])
            keys = beside(settings.loc[settings.index.repeat(sizes)], keys)
        known = np.isfinite(values) & np.isfinite(error)
        df = np.full(len(values), np.inf)
        if (varying := known & gradient.any(axis=1)).any():
            df[varying] = fit.degrees_of_freedom(gradient[varying])
        return EffectEstimates(
            keys=keys.infer_objects(),
            scale=np.repeat([effect.scale for effect in effects], sizes),
            values=values,
            errors=np.where(known, error, np.nan),
            df=df,
            log_link=fit.settings.link.gives_risk_ratios,
            null=np.repeat([effect.null_by_construction for effect in effects], sizes) & known,
        )

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """The cautions about the event, the population, and any invalid or unknown predictions."""
        cumulative = any(effect.by == "cut" for effect in self._effects)  # This checks the rows.
        of_event = risk_event_cautions(self.fit) if cumulative else ()
        return *of_event, *self.population.cautions, *self._standardization.checks.cautions()

    def table(self, alpha: float) -> Cautioned[pd.DataFrame]:
        """The estimates with their intervals, which are not Wald's where those would fail."""
        require_alpha(alpha)
        estimates = self.estimates()
        table = effect_table(estimates, alpha)
        first = 0
        for effect in self._effects:
            lines = first + effect.order(self.fit.data.response).argsort()
            for k, found in self._other_limits(effect, estimates.df[lines], alpha).items():
                table.loc[lines[k], list(Limits._fields)] = list(found)
            first += len(lines)
        cautions = *self.cautions, *self._missing_intervals(table, estimates)
        return Cautioned(with_notes(table), cautions)

    def _other_limits(self, effect: Measure, df: Floats, alpha: float) -> dict[int, Limits]:
        """The limits of an effect's means that lie on the boundary, or involve a risk of 0 or 1."""
        certain = dict(limits_with_certain_risks(effect, df, alpha, self._sampled))
        if resolve_method(self.fit, "auto") != "profile":
            return certain
        profiled = dict(LikelihoodLimits(self.fit, alpha, self._sampled).of(effect))
        # A ratio that is a coefficient keeps the interval that the fit's own table gives it.
        return certain | profiled if effect.linear else profiled | certain

    def _replicated_errors(self, replicates: Replicates, linearised: list[Floats]) -> list[Floats]:
        """The standard errors from recomputing every effect in each replicate."""
        found = []
        for number, maximum in enumerate(replicates.maxima):
            population = self.population
            if self._sampled and population.rows is not None:
                weights = population.weights * replicates.factors(number)[population.rows]
                population = replace(population, weights=weights)
            refit = replace(self.fit, maximum=maximum, linearised=True)
            with np.errstate(invalid="ignore"):  # A subset may have no weight left.
                effects = self.define(Standardization(refit, population))
            found.append([effect.average.value for effect in effects])
        errors = []
        for effect, values, error in zip(
            self._effects, zip(*found, strict=True), linearised, strict=True
        ):
            replicated = np.sqrt(replicates.variances(np.array(values), effect.average.value))
            if self._sampled and self.population.rows is None:
                own = covariate_variances(self.fit, self.population, effect.average)
                replicated = np.sqrt(replicated**2 + own)
            errors.append(np.where(error > 0, replicated, error))
        return errors

    def _missing_intervals(self, table: pd.DataFrame, estimates: EffectEstimates) -> list[Caution]:
        """A caution for the lines without an interval that no other caution explains."""
        if self._standardization.checks.arbitrary.any():
            return []
        lacking = table["estimate"].notna() & table["lower"].isna()
        lacking &= (estimates.scale != "risk") | table["estimate"].between(0, 1)
        if not lacking.any():
            return []
        problem = (
            f"There is no interval on {lacking.sum():,} of {len(table):,} lines, because the "
            "standard error is zero or unknown: a constraint fixes the effect, a risk is 0 or 1 "
            "where nobody was observed, or the data hold too little information."
        )
        return [Caution("missing intervals", problem)]

    @cached_property
    def _standardization(self) -> Standardization:
        return Standardization(self.fit, self.population)

    @cached_property
    def _sampled(self) -> bool:
        return is_sampled(self.fit, self.population, self.covariates)

    @cached_property
    def _effects(self) -> list[Measure]:
        return self.define(self._standardization)
