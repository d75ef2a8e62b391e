"""Confidence limits for the arms' risks and their contrasts, which hold with few events too.

Each risk gets Wilson's limits, with the sample size at which a proportion would have its variance.
Two risks are compared by MOVER. Without covariates or weights these are Newcombe's limits for the
difference and Donner and Zou's for the ratio, and with many events they approach Wald's.
"""

from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values, two_sided
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.risks.doubly_robust.equations import FittedModels, level_totals
from lcpm_py.inference.variance.specification import CovarianceSpec

# A design effect that is estimated from a few events is mostly noise, and from none it is 0 / 0. So
# it is averaged with that of the whole study, which counts as this many events.
_BORROWED_EVENTS = 2.0


class Support(NamedTuple):
    """How much data there is behind the risks."""

    sizes: Floats  # the effective sample size of each arm's weights, as Kish defines it
    events: Floats  # (arms, events): those with the event or those without, whichever are fewer
    inflation: float  # the factor for the variance that makes up for the slopes fitted

    def over_all_cuts(self) -> "Support":
        """The support of each arm's mean risk over the cuts."""
        return self._replace(events=self.events.max(axis=1, keepdims=True))


def support_of(
    solution: FittedModels, people: Floats, sizes: Floats, cov_spec: CovarianceSpec
) -> Support:
    """The support of a study's risks. `people` says how many each row stands for."""
    study = solution.study
    by_level = level_totals(study, people)
    below = by_level.cumsum(axis=1)[:, :-1]
    events = np.maximum(np.minimum(below, by_level.sum(axis=1, keepdims=True) - below), 0)
    if cov_spec.correction or cov_spec.replicates:  # These already allow for the slopes.
        return Support(sizes, events, 1.0)
    # Fitted slopes make residuals too small. This is the usual factor n / (n - p) against that.
    n_slopes = study.for_outcome.n_common + study.for_propensity.n_common * (study.n_arms - 1)
    return Support(sizes, events, sizes.sum() / max(sizes.sum() - n_slopes, 1.0))


@np.errstate(divide="ignore", invalid="ignore")
def limits_of_lines(lines: Estimates, support: Support, alpha: float) -> dict[str, Floats]:
    """The "lower", "upper" and "pvalue" of the lines of `measures.risks_and_contrasts`."""
    n_risks, n_events = support.events.size, support.events.shape[1]
    risks, covariance = lines.values[:n_risks], lines.covariance[:n_risks, :n_risks]
    covariance = covariance * support.inflation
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
    own = np.where(varies, variances * sizes / (risks * (1 - risks)), 0.0)
    # Covariates that predict well give a design effect below 1, which few events cannot confirm.
    borrowed = max(own @ events / events.sum(), 1.0) if events.any() else 1.0
    design_effects = (events * own + _BORROWED_EVENTS * borrowed) / (events + _BORROWED_EVENTS)
    return np.where(np.isnan(variances), np.nan, sizes / design_effects)
