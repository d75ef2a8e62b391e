"""The effect of an exposure, whether from a fit, from the doubly robust estimator, or pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.analysis import pooling
from lcpm_py.analysis.cautions import all_cautions, identical_imputations, layout_cautions
from lcpm_py.analysis.counts import Counts, level_counts
from lcpm_py.analysis.fits import Analysis, SingleFit
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned, across_imputations
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.response import Outcome, Response
from lcpm_py.effects import measures
from lcpm_py.effects.arms import Arms, ObservedArms, arms_of
from lcpm_py.effects.balance import ArmWeights
from lcpm_py.effects.doubly_robust.estimate import DoublyRobustEstimate, crude_risks
from lcpm_py.effects.doubly_robust.losses import loss_cautions_of_fit
from lcpm_py.effects.limits import measure_table, win_odds_table, with_notes
from lcpm_py.effects.measures import MeasureEstimates, Winner, estimate
from lcpm_py.effects.record import ArmRisks
from lcpm_py.effects.standardized.standardization import Standardizer, table_cautions
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.events import risk_event_cautions
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction.variables import require_variable
from lcpm_py.inference.rubin import wald_or_d1_test
from lcpm_py.messages import distinct, listing, show, spell, spell_call

_FEW_EVENTS = 10
_POPULATIONS = {"all": "everyone", "exposed": "the exposed", "overlap": "the overlap population"}


class EffectIntervals(NamedTuple):
    """An effect's estimates by arm and event. Ratios and differences omit the reference arm."""

    risks: Intervals
    ratios: Intervals
    differences: Intervals


@dataclass(frozen=True, eq=False)
class ArmComparison:
    """The risks of an outcome under each value of an exposure, with their contrasts.

    Its sequences have one entry, or one for each imputation.
    """

    observed: Sequence[ObservedArms]
    records: Sequence[ArmRisks]
    event_levels: EventLevels
    population: str  # whom the risks are averaged over, in words that can follow "among"
    choices: Mapping[str, Any]  # what effects must share if they are to be pooled
    risk_cautions: tuple[Caution, ...]  # all the cautions but those of the model
    # The risks come from one of these two.
    estimates: Sequence[DoublyRobustEstimate] = ()
    model: Analysis | None = None
    _frames: dict[float, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """All the reasons to doubt the risks."""
        return distinct([*self.risk_cautions, *(all_cautions(self.model) if self.model else ())])

    @cached_property
    def contrasts(self) -> MeasureEstimates:
        """Every arm's risks, ratios and differences, before any interval is chosen."""
        return estimate(self.records, measures.risks_and_contrasts)

    @cached_property
    def common_contrasts(self) -> MeasureEstimates:
        """The contrasts of the arms' mean risks over the cuts."""
        return estimate(self.records, measures.common_ratios)

    @cached_property
    def crude(self) -> "ArmComparison":
        """The comparison of the same people, adjusted for nothing. It is not for a fit's effect."""
        return replace(self, records=[crude_risks(one) for one in self.observed])

    def frame(self, alpha: float) -> pd.DataFrame:
        """Every arm's risks, then the ratios, then the differences, each event by event."""
        if alpha not in self._frames:
            self._frames[alpha] = with_notes(measure_table(self.contrasts, alpha))
        return self._frames[alpha].copy()

    def win_odds(self, alpha: float, wins: Winner) -> pd.DataFrame:
        """The probabilistic index and the win odds of each arm against the reference."""
        return win_odds_table(self.records, self.event_levels, wins, alpha)

    @property
    def first(self) -> ObservedArms:
        return self.observed[0]

    @property
    def data(self) -> ModelData:
        """The data, or those of the first imputation."""
        return self.first.data

    @property
    def imputations(self) -> int | None:
        return len(self.observed) if len(self.observed) > 1 else None

    @property
    def arms(self) -> Arms:
        return self.first.arms

    @property
    def response(self) -> Response:
        return self.data.response

    @property
    def ordered(self) -> bool:
        return self.response.outcome is not Outcome.NOMINAL

    @property
    def has_several_cuts(self) -> bool:
        return self.ordered and len(self.response.cuts) > 1

    @property
    def events(self) -> list[str]:
        """The events whose risks are compared, in the order of the frame."""
        response = self.response
        if not self.ordered:
            return [f"{response.name} = {response.labels[level]}" for level in response.shown]
        return [self.event_levels.name(cut) for cut in range(len(response.cuts))]

    def of_events(self, by_level: Floats) -> Floats:
        """Sum the levels' counts (columns) into one for each event, such as a cut's."""
        if not self.ordered:
            return by_level[:, self.response.shown]
        return self.event_levels.summed(by_level)

    @cached_property
    def level_counts(self) -> tuple[Floats, Floats]:
        """The people and their weights by arm and level, as means over any imputations."""
        counts = [level_counts(one.data, one.group, len(one.arms) + 1) for one in self.observed]
        people, weighted = np.mean(counts, axis=0)[:, :-1]
        return people, weighted

    @cached_property
    def counts(self) -> list[Counts]:
        """The events and the people in each arm."""
        return self._counts(*self.level_counts)

    @property
    def total_counts(self) -> Counts:
        """The events and the people in all the arms together."""
        return self._counts(*(part.sum(axis=0, keepdims=True) for part in self.level_counts))[0]

    @np.errstate(invalid="ignore")  # A subgroup may have nobody in an arm.
    def _counts(self, people: Floats, weighted: Floats) -> list[Counts]:
        risks = self.of_events(weighted) / weighted.sum(axis=1, keepdims=True)
        return list(map(Counts, self.of_events(people), people.sum(axis=1).tolist(), risks))

    @cached_property
    def missing(self) -> pd.DataFrame:
        """The people in each arm and those who are incomplete, as means over any imputations."""
        mean = self.first.missing.copy()
        mean[:] = np.mean([one.missing for one in self.observed], axis=0)
        return mean if (mean % 1).any(axis=None) else mean.astype(int)

    def require_doubly_robust(self, what: str, instead: str = "") -> None:
        """Refuse the effect of a fit. `what` begins the message."""
        if self.model is not None:
            remedy = instead or f"Use {spell_call('exposure_effect')}."
            raise NotAvailableError(
                f"{what} for the result of {spell_call('exposure_effect')}, and this effect is "
                f"that of a fit. {remedy}"
            )

    @cached_property
    def weights(self) -> list[ArmWeights]:
        """The weights in each data set. The effect of a fit has no propensity weights."""
        return [one.weights for one in self.estimates] or list(map(ArmWeights, self.observed))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """Each arm's number of people, and Kish's effective number under all the weights."""
        sizes = {
            "n": self.level_counts[0].sum(axis=1),
            "effective": np.mean([one.effective_sizes for one in self.weights], axis=0),
        }
        return pd.DataFrame(sizes, pd.Index(self.arms.values, name="value"))

    @cached_property
    def balance(self) -> pd.DataFrame:
        """The standardised differences, as means over any imputations."""
        tables = [one.balance for one in self.weights]
        if len(tables) == 1:
            return tables[0]
        both = pd.concat(tables)
        return both.groupby(level=both.index.names, sort=False).mean()

    def intervals(self, alpha: float) -> EffectIntervals:
        """The frame's estimates, measure by measure."""
        lines, n = Intervals.of(self.frame(alpha)).reshape(-1, len(self.events)), len(self.arms)
        return EffectIntervals(lines[:n], lines[n : 2 * n - 1], lines[2 * n - 1 :])

    def common(self, alpha: float) -> pd.DataFrame:
        """One ratio for all cuts, and the test that it fits. The notes explain a missing test."""
        if not self.ordered:
            raise NotAvailableError(
                "Unordered levels have no cuts, and so no common ratio. Read each level's own."
            )
        tests, notes = np.full((len(self.arms) - 1, 3), np.nan), []
        for arm in range(1, len(self.arms)):
            try:
                test = self._test_of_common_ratio(arm)
                tests[arm - 1] = test.statistic, test.df, test.pvalue
            except NotAvailableError as error:
                notes.append(str(error))
        if self.has_several_cuts:
            ratios = measure_table(self.common_contrasts, alpha)
        else:
            ratios = self.frame(alpha).query("measure == 'risk ratio'").reset_index(drop=True)
        table = ratios[["value", "reference", "estimate", "se", "lower", "upper", "pvalue"]].join(
            pd.DataFrame(tests, columns=["statistic", "df", "p_equal"])
        )
        return with_notes(table, list(dict.fromkeys(notes)))

    def _test_of_common_ratio(self, arm: int) -> HypothesisTest:
        """The test that one arm has the same ratio at every cut."""
        encoding, exposure = self.data.encoding, self.arms.exposure
        if not self.has_several_cuts:
            raise NotAvailableError("An outcome with two levels has only one ratio.")
        if self.model is not None and (
            not encoding.is_linear
            or set(encoding.roles.common) & set(encoding.model_terms.location.columns_of(exposure))
        ):
            raise NotAvailableError(
                f"The model ties the effects of {show(exposure)} at the cuts together, so their "
                f"equality is not tested. For a test, fit with "
                f"{spell('nonparallel', f'~ {exposure}')}."
            )
        departures = partial(measures.departures_from_common_ratio, arm)
        estimated = estimate(self.records, departures, joint=True)
        [tested] = estimated.estimates.values()
        tested = replace(tested, values=tested.values / np.sqrt(estimated.support.inflation))
        events = self.records[0].support.events
        if events is not None and (rarest := events[[0, arm]].sum(axis=0).min()) < _FEW_EVENTS:
            # So few people leave that cut's variance uncertain, and an F reference allows for it.
            df = max(rarest, 1) + len(tested.values) - 1
            tested = replace(tested, joint_df=min(df, tested.joint_df or np.inf))
        return wald_or_d1_test(tested, "Merge levels that are empty or rare in both arms.")


def compare_by_fit(
    analysis: Analysis,
    exposure: str,
    reference: Any,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> ArmComparison:
    """The effect by marginal standardisation of a fit, for the same event as the fit's ratios."""
    fit, response = analysis.first, analysis.first.data.response
    require_variable(fit, exposure)
    arms = [arms_of(one.data, exposure, reference) for one in analysis.fits]
    if other := [one.values for one in arms if one.values != arms[0].values]:
        raise NotAvailableError(
            f"{show(exposure)} has the values {listing(arms[0].values)} in one imputation and "
            f"{listing(other[0])} in another. Merge the rare ones."
        )
    each = [Standardizer.of(one, over, covariates, [exposure]) for one in analysis.fits]
    # An ordinal outcome's risks are those up to each cut, whichever side its odds ratios are for.
    event = fit.event_levels if len(response.levels) == 2 else EventLevels(response)
    levels = event.at(0) if event.beyond else None
    records = [one.arms(exposure, arms[0].values, levels) for one in each]
    if event.beyond:
        events = {"cut": response.cuts, "event": [event.name(0)]}
        records = [replace(record, events=events) for record in records]
    observed = list(map(_observed_in_population, each, arms))
    population = _population(over)
    choices: dict[str, Any] = {"exposure": exposure, "list of arms": arms[0].values}
    choices |= {"population": population, "covariates": covariates}
    comparison = ArmComparison(observed, records, event, population, choices, (), (), analysis)
    of_event = risk_event_cautions(fit) if comparison.ordered and not event.beyond else ()
    losses = across_imputations([loss_cautions_of_fit(one) for one in observed])
    cautions = *of_event, *table_cautions(each, comparison.frame(alpha)), *losses
    return replace(comparison, risk_cautions=cautions) if cautions else comparison


def compare_estimates(estimates: Sequence[DoublyRobustEstimate]) -> ArmComparison:
    """The effect from the doubly robust estimate in one data set, or in each imputation."""
    first, plan = estimates[0].observed, estimates[0].plan
    cautions = across_imputations([one.cautions for one in estimates])
    covariance = "robust"
    if first.data.sampling is not None:
        covariance = "design-based" if first.data.is_survey else "clustered"
    choices = {
        "formula": "".join(first.data.formula.split()),
        "order of levels": first.data.response.labels,
        "exposure": first.arms.exposure,
        "list of arms": first.arms.values,
        "population": plan.population,
        "propensity": plan.propensity,
        "randomized": plan.randomized,
        "flexible": plan.flexible,
        "missing": plan.missing == "weight",
        "dropout": plan.dropout,
        "weights": first.data.weights_name,
        "correction": first.cov_spec.correction,
        "covariance": covariance,
    }
    observed, records = [one.observed for one in estimates], [one.risks for one in estimates]
    if len(records) > 1:
        identical = identical_imputations([record.values for record in records], "estimates")
        cautions = *cautions, *layout_cautions(first.data), *identical
    event, population = EventLevels(first.data.response), _POPULATIONS[plan.population]
    return ArmComparison(observed, records, event, population, choices, cautions, estimates)


def pool_comparisons(parts: Mapping[str, ArmComparison]) -> Cautioned[ArmComparison]:
    """Pool the effects in several imputations. Each key names one, as in "imputation 3"."""
    if len(parts) < 2:
        raise InputError(
            f"Pooling takes two or more effects, one for each imputation, and got {len(parts)}."
        )
    first_name, first = next(iter(parts.items()))
    for name, part in parts.items():
        _require_same_call(name, part, first_name, first)
    if first.model is None:
        pooling.require_imputed({name: part.data for name, part in parts.items()})
        pooled = compare_estimates([part.estimates[0] for part in parts.values()])
        return Cautioned(pooled, pooled.cautions)
    fits = {name: part.model for name, part in parts.items() if isinstance(part.model, SingleFit)}
    analysis, cautions = pooling.pool(fits)
    pooled = replace(
        first,
        observed=[part.first for part in parts.values()],
        records=[part.records[0] for part in parts.values()],
        risk_cautions=across_imputations([part.risk_cautions for part in parts.values()]),
        model=analysis,
    )
    return Cautioned(pooled, cautions)


def _require_same_call(
    name: str, part: ArmComparison, first_name: str, first: ArmComparison
) -> None:
    same_call = "Analyse every imputation with the same call"
    if part.imputations or (part.model is None) != (first.model is None):
        fault = "is already pooled" if part.imputations else "was estimated in another way"
        raise InputError(f"The effect in {name} {fault}. {same_call}.")
    for what, ours in part.choices.items():
        if ours != first.choices[what]:
            raise InputError(
                f"The effect in {name} does not match that in {first_name}: its {what} is "
                f"{show(ours)}, not {show(first.choices[what])}. {same_call}, and merge levels "
                "that some of them lack."
            )
    ours, theirs = (each.data.counts.missing for each in (part, first))
    if ours != theirs:
        raise InputError(
            f"The effect in {name} drops {ours:,} rows with missing values, and that in "
            f"{first_name} {theirs:,}. {pooling.only_imputations()}"
        )


def _observed_in_population(standardizer: Standardizer, arms: Arms) -> ObservedArms:
    """A fit's arms. Only the rows averaged over are counted, unless these lack one of the arms."""
    fit, rows, subset = standardizer.fit, standardizer.population.rows, None
    n_rows = len(arms.of_row)
    if rows is not None and len(rows) < n_rows and arms.indicators[:, rows].any(axis=1).all():
        subset = np.isin(np.arange(n_rows), rows)
    return ObservedArms(fit.data, fit.cov_spec, arms, subset=subset)


def _population(over: Any) -> str:
    if over is None:
        return "everyone"
    if isinstance(over, Mapping):
        return "those with " + " and ".join(f"{k} = {v}" for k, v in over.items())
    return f"those with {over}" if isinstance(over, str) else "a chosen population"
