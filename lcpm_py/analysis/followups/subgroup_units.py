"""The clusters or PSUs of each subgroup, which may be far fewer than those of the whole sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lcpm_py.analysis.counts import level_codes
from lcpm_py.analysis.followups.products import Crossed
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, variable
from lcpm_py.design.survey import Sampling
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.choice import FEW_CLUSTERS
from lcpm_py.messages import counted, listing, spell


def subgroup_df(model: Crossed, levels: Sequence[Any]) -> Floats | None:
    """Each subgroup's degrees of freedom as a subpopulation; None without a survey design."""
    if not model.analysis.first.data.is_survey:
        return None
    by_fit = [
        [part.df for part in _parts(fit, model.second, levels)] for fit in model.analysis.fits
    ]
    return np.min(np.array(by_fit, dtype=float), axis=0)


def few_cluster_cautions(model: Crossed, levels: Sequence[Any]) -> list[Caution]:
    """A caution for subgroups with few clusters, unless the whole fit already has one."""
    fit = model.analysis.first
    sampling = fit.data.sampling
    uncorrected = sampling is not None and not sampling.is_survey and not fit.settings.correction
    if not uncorrected or fit.option_cautions:
        return []
    counts = np.array([part.occupied[0] for part in _parts(fit, model.second, levels)])
    if not (few := counts < FEW_CLUSTERS).any():
        return []
    problem = (
        "Where ",
        variable(model.second),
        f" is {listing(np.array(levels, object)[few])}, the rows lie in "
        f"{'as few as' if few.sum() > 1 else 'only'} {counted(counts.min(), 'cluster')}, so the "
        "intervals there tend to be too narrow.",
    )
    return [Caution("few clusters in a subgroup", problem, f"Pass {spell('correction', 'CR2')}.")]


def _parts(fit: Fit, by: str, levels: Sequence[Any]) -> list[Sampling]:
    """The clusters or survey design, restricted to each subgroup in turn."""
    sampling, codes = fit.data.sampling, level_codes(fit.data.frame[by], levels)
    assert sampling is not None
    return [replace(sampling, unit=sampling.unit[codes == k]) for k in range(len(levels))]
