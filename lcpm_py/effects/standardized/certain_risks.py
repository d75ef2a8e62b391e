"""The number of people behind a standardised risk of 0 or 1.

Such a risk has no variance, but is not known. It gets Wilson's limits for the number of people who
were observed in its setting.
"""

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.inference import wilson
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Scenario
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.inference.variance.sandwich import variance_of_total

_ROUNDING = 1e-9
_HIGH = 0.9  # A lower risk is a whole person away from 1, in any arm of ten or more.


def people_behind_certainty(
    scenario: Scenario, risks: Floats, events: Ints, cumulative: bool
) -> Floats:
    """For each risk that is 0 or 1, the number of people who show it; NaN for the others.

    `events` holds the number of each risk's cut or level.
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
        people[k] = _people_behind(scenario, event, bool(risks[k] > 0.5))
    return np.where(exact | (distances * people < 1), people, np.nan)


def _people_behind(scenario: Scenario, event: Mask, all_have_it: bool) -> float:
    """The effective number of people observed in a setting; NaN unless they bear out its risk."""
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
    return float(sizes[0] / max(sizes[1] * _relative_variance(fit, event, ~inside), 1.0))


def _relative_variance(fit: Fit, event: Mask, rows: Mask) -> float:
    """The design's variance of the proportion p of events in some rows, over p (1 - p)."""
    sample = fit.data.sample
    total = sample.weight[rows].sum()
    share = sample.weight[rows & event].sum() / total
    residuals = (event - share) * rows / total
    variance = variance_of_total(residuals[None], sample, fit.cov_spec.sampling).item()
    return float(variance / (share * (1 - share)))
