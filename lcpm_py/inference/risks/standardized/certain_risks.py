"""Limits for a standardised risk of exactly 0 or 1, and for the contrasts that involve one.

Such a risk has no variance, but is not known. It gets Wilson's limits for the number of people who
were observed in its setting, and is compared with another risk by MOVER.
"""

from collections.abc import Iterator

import numpy as np

from lcpm_py.arrays import Floats, Mask
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values, two_sided
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.inference.risks.standardized.effect import Limits, Measure, Risks
from lcpm_py.inference.risks.standardized.uncertainty import standard_errors
from lcpm_py.inference.variance.sandwich import variance_of_total

_ROUNDING = 1e-9
_HIGH = 0.9  # A lower risk is a whole person away from 1, in any arm of ten or more.


def limits_with_certain_risks(
    effect: Measure, df: Floats, alpha: float, sampled: bool
) -> Iterator[tuple[int, Limits]]:
    """The limits of each mean of an effect that involves a risk of 0 or 1. Each has its `df`."""
    if not effect.risks:
        return
    fit, population = effect.risks[0].scenario.fit, effect.risks[0].scenario.population
    behind = np.array([_people_behind_certainty(risks) for risks in effect.risks])
    certain = np.isfinite(behind)
    if not certain.any() or effect.null_by_construction:
        return
    averages = [risks.average for risks in effect.risks]
    values = np.array([average.value for average in averages])
    values = np.where(certain, np.clip(values.round(9), 0, 1), values)
    sizes = wilson.equivalent_sizes(
        values, np.array(standard_errors(fit, population, averages, sampled))
    )
    sizes = np.where(certain, behind, sizes)
    for k in np.flatnonzero(certain.any(axis=0) & np.isfinite(sizes).all(axis=0)).tolist():
        own_df = min(df[k], fit.cov_spec.df or np.inf)
        critical, risks, people = critical_values(alpha, own_df), values[:, [k]], sizes[:, [k]]
        if len(effect.risks) == 1:
            lower, upper = wilson.limits(risks, people, critical).ravel()
            yield k, Limits(lower, upper, np.nan, "wilson")
            continue
        pair = wilson.Pair(risks[0], people[0], risks[1], people[1])
        lower, upper = (pair.ratio if effect.scale == "log" else pair.difference)(critical).ravel()
        pvalue = two_sided(pair.statistic(), np.ones(1), own_df).item()
        yield k, Limits(lower, upper, pvalue, "mover")


def _people_behind_certainty(risks: Risks) -> Floats:
    """For each risk that is 0 or 1, the number of people who show it; NaN for the others."""
    fit, values = risks.scenario.fit, risks.average.value
    people, distances = np.full(len(values), np.nan), np.minimum(abs(values), abs(1 - values))
    if fit.data.groups is not None:  # A random intercept's limits come from the profile.
        return people
    exact = distances < _ROUNDING
    # With covariates, modified Poisson gives an arm without failures a risk near 1, but not at it.
    near = np.zeros_like(exact)
    if not fit.settings.estimator.constrained and (values > _HIGH).any():
        near = (values > _HIGH) & all(is_discrete(fit, name) for name in risks.scenario.changes)
    for k in np.flatnonzero(exact | near).tolist():
        people[k] = _people_behind(risks, k, float(values[k] > 0.5))
    return np.where(exact | (distances * people < 1), people, np.nan)


def _people_behind(risks: Risks, k: int, value: float) -> float:
    """The effective number of people observed in a setting; NaN unless they bear out its risk."""
    fit, averaged_over = risks.scenario.fit, risks.scenario.population.rows
    data, sample = fit.data, fit.data.sample
    alike = np.ones(len(data.frame), dtype=bool)
    for name, setting in risks.scenario.changes.items():
        alike &= (data.frame[name] == setting).to_numpy(dtype=bool, na_value=False)
    if averaged_over is not None and alike[averaged_over].any():
        alike &= np.isin(np.arange(len(alike)), averaged_over)
    inside = alike[data.frame_rows]
    event = sample.level <= k if risks.by == "cut" else sample.level == k
    if not inside.any() or (event[inside] != value).any():
        return np.nan
    sizes = wilson.kish_sizes(sample.weight, wilson.people_in_rows(data), 1 * ~inside)
    if fit.cov_spec.sampling is None or inside.all() or not np.ptp(1 * event[~inside]):
        return float(sizes[0])
    # Outcomes that are all alike cannot show a design effect, so that of the other rows is taken.
    return float(sizes[0] / max(sizes[1] * _relative_variance(risks, event, ~inside), 1.0))


def _relative_variance(risks: Risks, event: Mask, rows: Mask) -> float:
    """The design's variance of the proportion p of events in some rows, over p (1 - p)."""
    fit = risks.scenario.fit
    sample = fit.data.sample
    total = sample.weight[rows].sum()
    share = sample.weight[rows & event].sum() / total
    residuals = (event - share) * rows / total
    variance = variance_of_total(residuals[None], sample, fit.cov_spec.sampling).item()
    return float(variance / (share * (1 - share)))
