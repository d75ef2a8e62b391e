"""The confidence limits of the arms' risks and their contrasts, and the frames that show them.

A fit's risks get Wald's limits, which its profile likelihood may replace, and others get MOVER's.
MOVER also steps in where a risk is 0 or 1, and where other limits are missing or impossible. It
gives each risk Wilson's limits, with the sample size at which a proportion would have its variance,
and combines them. Without covariates or weights these are Newcombe's limits for the difference and
Donner and Zou's for the ratio, and with many events they approach Wald's.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.response import Outcome
from lcpm_py.effects.measures import MeasureEstimates, Winner, estimate, win_odds
from lcpm_py.effects.record import DIFFERENCE, RATIO, RISK, ArmRisks, Measure, Scale, Support
from lcpm_py.errors import NotAvailableError, require_choice
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values, require_alpha, two_sided
from lcpm_py.inference.prediction.predictions import probability_interval
from lcpm_py.inference.rubin import PooledEstimates
from lcpm_py.messages import spell_call

# A design effect that is estimated from a few events is mostly noise, and from none it is 0 / 0. So
# it is averaged with that of the whole study, which counts as this many events.
_BORROWED_EVENTS = 2.0
_POSSIBLE = {RISK: (0.0, 1.0), DIFFERENCE: (-1.0, 1.0)}
_ROUNDING = 1e-9
NO_PVALUE = "A ratio or difference that combines the profile limits of two risks has no p-value."


class Limits(NamedTuple):
    """The intervals and p-values of one measure, on the scale that users read."""

    ends: Floats  # (2, values): the lower and the upper limits
    pvalues: Floats
    methods: Any  # the name of each value's method, or one name for all

    def replaced(self, where: Mask, other: "Limits") -> "Limits":
        return Limits(*(np.where(where, new, old) for new, old in zip(other, self, strict=True)))


@dataclass(frozen=True, eq=False)
class LimitChoice:
    """Chooses and computes the limits of each measure in a set of estimates."""

    estimated: MeasureEstimates
    _statistics: dict[int, Floats] = field(default_factory=dict)  # MOVER's, by arm

    @np.errstate(all="ignore")
    def of(self, measure: Measure, alpha: float) -> Limits:
        """The limits by the record's method, or by MOVER where that fails."""
        record, parts = self.estimated.record, self._imputations
        null = record.fit is not None and record.fit.is_null(measure)
        limits = self._wald(measure, alpha, null)
        profiled = np.zeros(len(limits.methods), dtype=bool)
        if record.fit is not None and not parts:
            for k, profile in record.fit.profile_limits(measure, alpha):
                limits.ends[:, k] = profile.lower, profile.upper
                limits.pvalues[k], profiled[k] = profile.pvalue, True
            # The profile limits of two risks are themselves combined by MOVER.
            method = "mover" if len(measure.arms) == 2 and not measure.linear else "profile"
            limits = limits.replaced(profiled, limits._replace(methods=method))
        if measure.arms and not null:  # Only risks, ratios and differences can have MOVER.
            lower, upper = limits.ends
            least, most = _POSSIBLE.get(measure.name, (0.0, np.inf))
            failed = ~((lower >= least) & (upper <= most))
            # A ratio that is a coefficient keeps the interval that the fit's own table gives it.
            certain = self._certain[list(measure.arms)].any(axis=0) & ~(profiled & measure.linear)
            always = record.fit is None  # Doubly robust risks have no other limits.
            if (wanted := failed | certain | always).any():
                mover = self._mover(measure, alpha)
                limits = limits.replaced(wanted & (~np.isnan(mover.ends[0]) | always), mover)
            # Modified Poisson's risks can exceed 1, and then have no Wilson limits to fall back on.
            possible = np.abs(self.estimated.of(measure).values) <= most
            np.clip(limits.ends, least, most, out=limits.ends, where=possible)
        if parts:
            keys = [(other.name, other.arm) for other in self.estimated.measures]
            place = keys.index((measure.name, measure.arm))
            each = [part.of(part.estimated.measures[place], alpha) for part in parts]
            limits = self._no_narrower(measure, limits, each, alpha)
        return limits

    @cached_property
    def _imputations(self) -> list["LimitChoice"]:
        return [LimitChoice(part) for part in self.estimated.imputations]

    def _wald(self, measure: Measure, alpha: float, null: bool) -> Limits:
        """Wald's limits. A variance of zero gives none, unless the contrast is `null` by design."""
        estimates, method = self.estimated.of(measure), "wald"
        value, errors = estimates.values, estimates.standard_errors
        errors = errors * np.sqrt(self.estimated.support.inflation)
        critical, pvalues = critical_values(alpha, estimates.df), np.full(len(value), np.nan)
        if measure.scale == "risk":
            method = self.estimated.record.risk_method
            ends = np.array(probability_interval(value, errors, critical, method == "wilson"))
        else:
            margin = 0 * estimates.covariance.diagonal() if null else critical * errors
            ends = _as_reported(np.array([value - margin, value + margin]), measure.scale)
            pvalues = two_sided(value, errors, estimates.df)
        return Limits(ends, pvalues, np.full(len(value), method))

    def _mover(self, measure: Measure, alpha: float) -> Limits:
        """Wilson's limits of a risk, or those of two risks combined."""
        (risks, variances, sizes), arm = self.proportions, measure.arm
        estimates, support = self.estimated.of(measure), self.estimated.support
        df = np.minimum(estimates.df, support.df)
        if measure.name == RISK:
            ends = wilson.limits(risks[arm], sizes[arm], critical_values(alpha, df))
            return Limits(ends, np.full(len(sizes[arm]), np.nan), "wilson")
        difference = self.estimated.estimates[DIFFERENCE, arm]
        of_difference = difference.covariance.diagonal() * support.inflation
        errors = np.sqrt(risks * (1 - risks) / sizes)
        correlation = (variances[arm] + variances[0] - of_difference) / 2 / errors[arm] / errors[0]
        independent = ~np.isfinite(correlation) | self._certain[arm] | self._certain[0]
        if support.events is None:  # Where a constraint fixes a contrast, it shows no correlation.
            independent |= ~(estimates.covariance.diagonal() > 0)
        else:  # A ratio to a risk of zero has no variance, and takes the df of the difference.
            df = np.where(np.isnan(estimates.standard_errors), difference.df, df)
        correlation = np.where(independent, 0, np.clip(correlation, -1, 1))
        pair = wilson.Pair(risks[arm], sizes[arm], risks[0], sizes[0], correlation)
        critical = critical_values(alpha, df)
        ends = pair.ratio(critical) if measure.name == RATIO else pair.difference(critical)
        if arm not in self._statistics:  # The ratio and the difference share this slow search.
            self._statistics[arm] = pair.statistic()
        return Limits(ends, two_sided(self._statistics[arm], np.ones(len(df)), df), "mover")

    @cached_property
    def _certain(self) -> Mask:
        """Which of a fit's risks are 0 or 1 in the people observed; shape (arms, events)."""
        support = self.estimated.support
        return np.isfinite(support.sizes) & (support.events is None)

    @cached_property
    def proportions(self) -> tuple[Floats, Floats, Floats]:
        """The risks, their variances, and their effective sample sizes; each by arm and event."""
        estimated, support = self.estimated, self.estimated.support
        by_arm = [estimated.estimates[RISK, arm] for arm in range(len(support.sizes))]
        risks = np.array([estimates.values for estimates in by_arm])
        variances = support.inflation * np.array([one.covariance.diagonal() for one in by_arm])
        if support.events is not None:
            return risks, variances, _sizes_with_few_events(risks, variances, support)
        risks = np.where(self._certain, np.clip(risks.round(9), 0, 1), risks)
        sizes = wilson.equivalent_sizes(risks, np.sqrt(variances))
        return risks, variances, np.where(self._certain, support.sizes, sizes)

    def _no_narrower(
        self, measure: Measure, limits: Limits, each: list[Limits], alpha: float
    ) -> Limits:
        """The pooled limits, unless they are narrower than those of every imputation.

        That happens where the imputations' limits are not Wald's. The variance within them is then
        recovered from `each` one's limits, for the two sides apart, and that between them is added.
        """
        pooled, scale = self.estimated.of(measure), measure.scale
        assert isinstance(pooled, PooledEstimates)
        each_ends = np.array([one.ends for one in each])
        ends, each_transformed = _transformed(limits.ends, scale), _transformed(each_ends, scale)
        narrow = np.isnan(ends[0]) & ~np.isnan(each_transformed).any(axis=(0, 1))
        for pooled_ends, imputed_ends in ((ends, each_transformed), (limits.ends, each_ends)):
            narrowest = np.fmin.reduce(imputed_ends[:, 1] - imputed_ends[:, 0])
            narrow |= pooled_ends[1] - pooled_ends[0] < narrowest * (1 - _ROUNDING)
        if not narrow.any():
            return limits
        values = np.array([part.of(measure).values for part in self.estimated.imputations])
        sides, critical = np.array([[-1.0], [1.0]]), critical_values(alpha, pooled.df)
        within = np.maximum(sides * (each_transformed - values[:, None]), 0)
        within = np.ma.masked_where(np.isnan(each_transformed), within)
        mean_square = (within * within).mean(axis=0).filled(np.nan)
        margins = np.sqrt(mean_square + critical**2 * pooled.between.diagonal())
        inner = np.where(pooled.values > 0, margins[0], margins[1])
        pvalues = two_sided(pooled.values * critical, inner, pooled.df)
        recovered_ends = _as_reported(pooled.values + sides * margins, scale)
        recovered = Limits(recovered_ends, pvalues, "recovered")
        # Beside an estimate of 0 or infinity, only the span of all the intervals is safe.
        widest = np.array([np.fmin.reduce(each_ends[:, 0]), np.fmax.reduce(each_ends[:, 1])])
        span = Limits(widest, np.fmax.reduce([one.pvalues for one in each]), "recovered")
        recovered = recovered.replaced(np.isnan(recovered_ends).sum(axis=0) > 0, span)
        recovered.ends[:] = np.clip(recovered.ends, *_POSSIBLE.get(measure.name, (-np.inf, np.inf)))
        recovered.pvalues[:] = np.nan if scale == "risk" else recovered.pvalues
        return limits.replaced(narrow, recovered)


@np.errstate(over="ignore")
def _as_reported(values: Floats, scale: Scale) -> Floats:
    """A log ratio as a ratio, a logit as a probability, and anything else as it is."""
    if scale == "log":
        return np.exp(values)
    return scipy.special.expit(values) if scale == "logit" else values


def _transformed(values: Floats, scale: Scale) -> Floats:
    """A ratio as its logarithm and a probability as its logit, which is how they are pooled."""
    if scale == "log":
        return np.log(values)
    return scipy.special.logit(values) if scale == "logit" else values


def _sizes_with_few_events(risks: Floats, variances: Floats, support: Support) -> Floats:
    """Each risk's effective sample size, with its design effect shrunk towards the study's."""
    assert support.events is not None
    varies = (risks > 0) & (risks < 1) & ~np.isnan(variances)
    events = support.events * varies
    raw = np.where(varies, variances * support.sizes / (risks * (1 - risks)), 0.0)
    # Covariates that predict well give a design effect below 1, which few events cannot confirm.
    overall = max((raw * events).sum() / events.sum(), 1.0) if events.any() else 1.0
    design_effects = (events * raw + _BORROWED_EVENTS * overall) / (events + _BORROWED_EVENTS)
    return np.where(np.isnan(variances), np.nan, support.sizes / design_effects)


@np.errstate(invalid="ignore")
def measure_table(estimated: MeasureEstimates, alpha: float) -> pd.DataFrame:
    """A line for each measure that is shown and each event, on the scale that users read."""
    require_alpha(alpha)
    record, choice = estimated.record, LimitChoice(estimated)
    keys: dict[str, list[Any]] = defaultdict(list)
    results: dict[str, list[Any]] = defaultdict(list)
    for measure in (measure for measure in estimated.measures if measure.shown):
        estimates, limits = estimated.of(measure), choice.of(measure, alpha)
        value = _as_reported(estimates.values, measure.scale)
        slope = {"log": value, "logit": value * (1 - value)}.get(measure.scale, 1.0)
        columns = {"estimate": value, "se": slope * np.sqrt(estimates.covariance.diagonal())}
        columns["lower"], columns["upper"] = limits.ends
        columns |= {"pvalue": limits.pvalues, "method": limits.methods}
        if isinstance(estimates, PooledEstimates):
            columns |= {"df": estimates.df, "fmi": estimates.fmi}
        for name, column in columns.items():
            results[name] += column.tolist()
        keys["measure"] += [measure.name] * len(value)
        keys["value"] += [record.arms[measure.arm]] * len(value)
        keys["reference"] += [None if measure.name == RISK else record.arms[0]] * len(value)
        for name, labels in record.events.items() if measure.by_event else ():
            keys[name].extend(labels)
    return pd.DataFrame(keys, dtype=object).infer_objects().join(pd.DataFrame(results))


def win_odds_table(
    records: Sequence[ArmRisks], event_levels: EventLevels, wins: Winner, alpha: float
) -> pd.DataFrame:
    """The probabilistic index and win odds of each arm against the reference."""
    require_choice("wins", wins, get_args(Winner))
    response = event_levels.response
    if response.outcome is Outcome.NOMINAL:
        raise NotAvailableError(
            "Unordered levels have no winner. Fit an ordinal model, or compare each level's "
            f"probability with {spell_call('standardize')}."
        )
    event = f"{wins} {response.name}"
    first_wins = (response.event_is_higher or response.reversed) == (wins == "higher")
    if response.outcome is Outcome.BINARY:
        event = response.event() if first_wins else f"not {response.event()}"
    elif response.event_is_higher:
        event = response.event(beyond=not first_wins)
    events_win = first_wins != event_levels.beyond
    table = measure_table(estimate(records, partial(win_odds, events_win)), alpha)
    table.insert(3, "event", event)
    missing = ["The win odds have no standard error, and so no interval."]
    return with_notes(table, missing if table["lower"].isna().any() else [])


def combines_profiles(table: pd.DataFrame) -> pd.Series:
    """The lines whose MOVER combines profile limits. Unlike Wilson's, those give no p-value."""
    return (table["method"] == "mover") & table["lower"].notna() & table["pvalue"].isna()


def with_notes(table: pd.DataFrame, further: Sequence[str] = ()) -> pd.DataFrame:
    """The table with `.attrs["notes"]`, which says why a line lacks a number."""
    limited, notes = table["lower"].notna(), list(further)
    if (limited & table["estimate"].isna()).any():
        notes.append("A ratio is not estimable where neither of the two groups has the event.")
    without_error = table["estimate"][limited & table["se"].isna()].dropna()
    if without_error.isin([0, np.inf]).any():
        notes.append(
            "An estimate of 0 or infinity has no standard error, and its limits need none."
        )
    elif len(without_error):
        notes.append("Where a standard error is unknown, the limits are of a kind that needs none.")
    if "method" in table and combines_profiles(table).any():
        notes.append(NO_PVALUE)
    table.attrs["notes"] = tuple(notes)
    return table
