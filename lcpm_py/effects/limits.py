"""The choice of confidence limits for the arms' risks and their contrasts.

A record names its method: Wald's, which a fit's profile likelihood may replace, or MOVER. MOVER
also steps in where a risk is 0 or 1, and where other limits are missing or impossible. It gives
each risk Wilson's limits, with the sample size at which a proportion would have its variance, and
combines them. Without covariates or weights these are Newcombe's limits for the difference and
Donner and Zou's for the ratio, and with many events they approach Wald's.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Mask
from lcpm_py.effects.measures import MeasureEstimates
from lcpm_py.effects.record import DIFFERENCE, RATIO, RISK, Measure, Scale, Support
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values, two_sided
from lcpm_py.inference.prediction.predictions import probability_interval
from lcpm_py.inference.rubin import PooledEstimates

# A design effect that is estimated from a few events is mostly noise, and from none it is 0 / 0. So
# it is averaged with that of the whole study, which counts as this many events.
_BORROWED_EVENTS = 2.0
_POSSIBLE = {RISK: (0.0, 1.0), DIFFERENCE: (-1.0, 1.0)}
_ROUNDING = 1e-9


class Limits(NamedTuple):
    """The intervals and p-values of one measure, on the scale that users read."""

    ends: Floats  # (2, values): the lower and the upper limits
    pvalues: Floats
    methods: Any  # the name of each value's method, or one name for all

    def replaced(self, where: Mask, other: "Limits") -> "Limits":
        return Limits(*(np.where(where, new, old) for new, old in zip(other, self, strict=True)))


@dataclass(frozen=True, eq=False)
class LimitChoice:
    """Finds the limits of each measure in a set of estimates."""

    found: MeasureEstimates
    _statistics: dict[int, Floats] = field(default_factory=dict)  # MOVER's, by arm

    @np.errstate(all="ignore")
    def of(self, measure: Measure, alpha: float) -> Limits:
        """The limits by the record's method, or by MOVER where that fails."""
        record, parts = self.found.record, self._imputations
        null = record.fit is not None and record.fit.is_null(measure)
        limits = self._wald(measure, alpha, null)
        profiled = np.zeros(len(limits.methods), dtype=bool)
        if record.fit is not None and not parts:
            for k, (lower, upper, pvalue) in record.fit.profile_limits(measure, alpha):
                profiled[k], limits.ends[:, k], limits.pvalues[k] = True, (lower, upper), pvalue
            # The profile limits of two risks are themselves combined by MOVER.
            two = len(measure.arms) == 2 and not measure.linear
            limits = limits.replaced(
                profiled, limits._replace(methods="mover" if two else "profile")
            )
        if measure.arms and not null:
            lower, upper = limits.ends
            least, most = _POSSIBLE.get(measure.name, (0.0, np.inf))
            failed = ~((lower >= least) & (upper <= most))
            # A ratio that is a coefficient keeps the interval that the fit's own table gives it.
            certain = self._certain[list(measure.arms)].any(axis=0) & ~(profiled & measure.linear)
            always = record.contrast_method == "mover"
            if (wanted := failed | certain | always).any():
                mover = self._mover(measure, alpha)
                limits = limits.replaced(wanted & (~np.isnan(mover.ends[0]) | always), mover)
            # Modified Poisson's risks can exceed 1, and then have no Wilson limits to fall back on.
            possible = np.abs(self.found.of(measure).values) <= most
            np.clip(limits.ends, least, most, out=limits.ends, where=possible)
        if parts:
            place = [m[:2] for m in self.found.measures].index(measure[:2])
            each = [part.of(part.found.measures[place], alpha) for part in parts]
            limits = self._no_narrower(measure, limits, each, alpha)
        return limits

    @cached_property
    def _imputations(self) -> list["LimitChoice"]:
        return [LimitChoice(part) for part in self.found.imputations]

    def _wald(self, measure: Measure, alpha: float, null: bool) -> Limits:
        """A measure without variance gets no interval, since one point would claim certainty."""
        estimates, method = self.found.of(measure), "wald"
        value, errors = estimates.values, estimates.standard_errors
        errors = errors * np.sqrt(self.found.support.inflation)
        critical, pvalues = critical_values(alpha, estimates.df), np.full(len(value), np.nan)
        if measure.scale == "risk":
            method = self.found.record.risk_method
            ends = np.array(probability_interval(value, errors, critical, method == "wilson"))
        else:
            margin = 0 * estimates.covariance.diagonal() if null else critical * errors
            ends = as_shown(np.array([value - margin, value + margin]), measure.scale)
            pvalues = two_sided(value, errors, estimates.df)
        return Limits(ends, pvalues, np.full(len(value), method))

    def _mover(self, measure: Measure, alpha: float) -> Limits:
        """Wilson's limits of a risk, or those of two risks combined."""
        (risks, variances, sizes), arm = self.proportions, measure.arm
        estimates, support = self.found.of(measure), self.found.support
        df = np.minimum(estimates.df, support.df)
        if measure.name == RISK:
            ends = wilson.limits(risks[arm], sizes[arm], critical_values(alpha, df))
            return Limits(np.array(ends), np.full(len(sizes[arm]), np.nan), "wilson")
        difference = self.found.estimates[DIFFERENCE, arm]
        of_difference = difference.covariance.diagonal() * support.inflation
        errors = np.sqrt(risks * (1 - risks) / sizes)
        correlation = (variances[arm] + variances[0] - of_difference) / 2 / errors[arm] / errors[0]
        untied = ~np.isfinite(correlation) | self._certain[arm] | self._certain[0]
        if support.events is None:  # Where a constraint fixes a contrast, its tie is no evidence.
            untied |= ~(estimates.covariance.diagonal() > 0)
        else:  # A ratio to a risk of zero has no variance, and takes the df of the difference.
            df = np.where(np.isnan(estimates.standard_errors), difference.df, df)
        correlation = np.where(untied, 0, np.clip(correlation, -1, 1))
        pair = wilson.Pair(risks[arm], sizes[arm], risks[0], sizes[0], correlation)
        ends = (pair.ratio if measure.name == RATIO else pair.difference)(
            critical_values(alpha, df)
        )
        if arm not in self._statistics:
            self._statistics[arm] = pair.statistic()
        return Limits(
            np.array(ends), two_sided(self._statistics[arm], np.ones(len(df)), df), "mover"
        )

    @cached_property
    def _certain(self) -> Mask:
        """Which of a fit's risks are 0 or 1 in the people observed; shape (arms, events)."""
        support = self.found.support
        return np.isfinite(support.sizes) & (support.events is None)

    @cached_property
    def proportions(self) -> tuple[Floats, Floats, Floats]:
        """The risks, their variances, and the sizes of simple random samples that are as good."""
        found, support = self.found, self.found.support
        by_arm = [found.estimates[RISK, arm] for arm in range(len(support.sizes))]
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
        recovered from `each` one's limits, side by side, and that between them is added.
        """
        pooled, scale = self.found.of(measure), measure.scale
        assert isinstance(pooled, PooledEstimates)
        each_ends = np.array([one.ends for one in each])
        ends, own = as_pooled(limits.ends, scale), as_pooled(each_ends, scale)
        narrow = np.isnan(ends[0]) & ~np.isnan(own).any(axis=(0, 1))
        for ours, theirs in ((ends, own), (limits.ends, each_ends)):
            narrowest = np.fmin.reduce(theirs[:, 1] - theirs[:, 0])
            narrow |= ours[1] - ours[0] < narrowest * (1 - _ROUNDING)
        if not narrow.any():
            return limits
        values = np.array([part.of(measure).values for part in self.found.imputations])
        sides, critical = np.array([[-1.0], [1.0]]), critical_values(alpha, pooled.df)
        within = np.ma.masked_where(np.isnan(own), np.maximum(sides * (own - values[:, None]), 0))
        reach = np.sqrt(
            (within * within).mean(axis=0).filled(np.nan) + critical**2 * pooled.between.diagonal()
        )
        inner = np.where(pooled.values > 0, reach[0], reach[1])
        pvalues = two_sided(pooled.values * critical, inner, pooled.df)
        recovered = Limits(as_shown(pooled.values + sides * reach, scale), pvalues, "recovered")
        # Beside an estimate of 0 or infinity, only the span of all the intervals is safe.
        widest = np.array([np.fmin.reduce(each_ends[:, 0]), np.fmax.reduce(each_ends[:, 1])])
        span = Limits(widest, np.fmax.reduce([one.pvalues for one in each]), "recovered")
        recovered = recovered.replaced(np.isnan(recovered.ends).sum(axis=0) > 0, span)
        recovered.ends[:] = np.clip(recovered.ends, *_POSSIBLE.get(measure.name, (-np.inf, np.inf)))
        recovered.pvalues[:] = np.nan if scale == "risk" else recovered.pvalues
        return limits.replaced(narrow, recovered)


@np.errstate(over="ignore")
def as_shown(values: Floats, scale: Scale) -> Floats:
    """A log ratio as a ratio, a logit as a probability, and anything else as it is."""
    if scale == "log":
        return np.exp(values)
    return scipy.special.expit(values) if scale == "logit" else values


def as_pooled(values: Floats, scale: Scale) -> Floats:
    """The inverse of `as_shown`."""
    if scale == "log":
        return np.log(values)
    return scipy.special.logit(values) if scale == "logit" else values


def _sizes_with_few_events(risks: Floats, variances: Floats, support: Support) -> Floats:
    """The people behind each risk, divided by a design effect that few events cannot upset."""
    assert support.events is not None
    varies = (risks > 0) & (risks < 1) & ~np.isnan(variances)
    events = support.events * varies
    own = np.where(varies, variances * support.sizes / (risks * (1 - risks)), 0.0)
    # Covariates that predict well give a design effect below 1, which few events cannot confirm.
    borrowed = max((own * events).sum() / events.sum(), 1.0) if events.any() else 1.0
    design_effects = (events * own + _BORROWED_EVENTS * borrowed) / (events + _BORROWED_EVENTS)
    return np.where(np.isnan(variances), np.nan, support.sizes / design_effects)
