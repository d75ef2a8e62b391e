"""Confidence limits for the arms' risks and their contrasts, which hold with few events too.

Each risk gets Wilson's limits, with the sample size at which a proportion would have its variance.
Two risks are compared by MOVER. Without covariates or weights these are Newcombe's limits for the
difference and Donner and Zou's for the ratio, and with many events they approach Wald's.
"""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.inference.distributions import critical_values, two_sided
from lcpm_py.inference.effects import wilson
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.exposure.equations import Solution, level_totals

# A design effect that is estimated from a few events is mostly noise, and from none it is 0 / 0. So
# it is averaged with that of the whole study, which counts as this many events.
_BORROWED_EVENTS = 2.0


class Support(NamedTuple):
    """How much data there is behind the risks."""

    sizes: Floats  # the effective sample size of each arm's weights, as Kish defines it
    events: Floats  # (arms, events): those with the event or those without, whichever are fewer
    overfit: Floats  # (arms, events): the share by which fitting the slopes shrank each variance

    def over_all_cuts(self) -> "Support":
        """The support of each arm's mean risk over the cuts."""
        best = self.events.max(axis=1, keepdims=True)
        return Support(self.sizes, best, self.overfit.mean(axis=1, keepdims=True))


def support_of(solution: Solution, people: Floats, sizes: Floats) -> Support:
    """The support of a study's risks. `people` says how many each row stands for."""
    study = solution.study
    by_level = level_totals(study, people)
    below = by_level.cumsum(axis=1)[:, :-1]
    events = np.maximum(np.minimum(below, by_level.sum(axis=1, keepdims=True) - below), 0)
    return Support(sizes, events, np.zeros(events.shape))


@np.errstate(divide="ignore", invalid="ignore")
def limits_of_lines(lines: Estimates, support: Support, alpha: float) -> dict[str, Floats]:
    """The "lower", "upper" and "pvalue" of the lines of `measures.risks_and_contrasts`."""
    n_risks, n_events = support.events.size, support.events.shape[1]
    risks, covariance = lines.values[:n_risks], lines.covariance[:n_risks, :n_risks]
    sizes = _effective_sizes(risks, covariance.diagonal(), support)
    errors = np.sqrt(risks * (1 - risks) / sizes)
    arm = np.arange(n_events, n_risks)
    base = arm % n_events
    correlation = np.nan_to_num(
        covariance[arm, base] / (errors[arm] * errors[base]), posinf=0, neginf=0
    )
    pair = wilson.Pair(
        risks[arm], sizes[arm], risks[base], sizes[base], np.clip(correlation, -1, 1)
    )
    places = n_risks, n_risks + len(arm)
    # A ratio to a risk of zero has no variance, and takes the df of the difference.
    own_df, ratio_df, difference_df = np.split(lines.df, places)
    ratio_df = np.where(np.isnan(lines.standard_errors[slice(*places)]), difference_df, ratio_df)
    df = np.concatenate((own_df, ratio_df, difference_df))
    own, of_ratio, of_difference = np.split(critical_values(alpha, df), places)
    lower, upper = np.hstack(
        (wilson.limits(risks, sizes, own), pair.ratio(of_ratio), pair.difference(of_difference))
    )
    statistic = np.tile(pair.statistic(), 2)
    pvalues = two_sided(statistic, np.ones_like(statistic), df[n_risks:])
    return {"lower": lower, "upper": upper, "pvalue": np.append(np.full(n_risks, np.nan), pvalues)}


def _effective_sizes(risks: Floats, variances: Floats, support: Support) -> Floats:
    """For each risk, the size of a simple random sample that would estimate it as precisely."""
    sizes = support.sizes.repeat(support.events.shape[1])
    varies = (risks > 0) & (risks < 1) & ~np.isnan(variances)
    events = support.events.ravel() * varies
    variances = variances * (1 + support.overfit.ravel())
    own = np.where(varies, variances * sizes / (risks * (1 - risks)), 0.0)
    # Covariates that predict well give a design effect below 1, which few events cannot confirm.
    borrowed = max(own @ events / events.sum(), 1.0) if events.any() else 1.0
    design_effects = (events * own + _BORROWED_EVENTS * borrowed) / (events + _BORROWED_EVENTS)
    return np.where(np.isnan(variances), np.nan, sizes / design_effects)
