"""The sampling variance of a total, over clusters, a stratified design or replicate weights."""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.survey import Sampling
from lcpm_py.inference.variance.scores import summing


def variance_from_units(totals: Floats, sampling: Sampling) -> Floats:
    """The covariance of a grand total, from centred unit totals of the shape (units, values)."""
    if (replicates := sampling.replicates) is not None:
        spread = replicates.spread(replicates.factors @ totals, totals.sum(axis=0))
        return spread.T @ spread
    sizes = sampling.sizes
    means = summing(sampling.stratum, 1 / sizes[sampling.stratum], len(sizes)) @ totals
    factors = (1 - sampling.fraction) * sizes / np.maximum(sizes - 1, 1)
    lonely = sampling.lonely
    if sampling.single_psu == "adjust":
        means[lonely] = totals.mean(axis=0)
    elif sampling.single_psu == "average":
        factors *= len(sizes) / np.count_nonzero(~lonely)
    spread = totals - means[sampling.stratum]
    spread *= np.sqrt(factors)[sampling.stratum, None]
    return spread.T @ spread
