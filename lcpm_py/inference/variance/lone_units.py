"""The directions of the parameters that only one cluster or PSU informs.

The estimate makes that unit's total score zero in such a direction, and no other unit has one. So
the sandwich sees no variance there, however large it is.
"""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.survey import Sampling
from lcpm_py.inference.variance.scores import Scores

_ALL = 1 - 1e-8


def lone_directions(scores: Scores, candidates: Floats, sampling: Sampling, noise: float) -> Floats:
    """The combinations (columns) of `candidates` along which only one unit's rows have a score.

    A sum of squared scores below `noise` counts as zero.
    """
    moves = scores.along(candidates) * np.sqrt(scores.maximum.model.sample.weight)
    values, vectors = np.linalg.eigh(moves @ moves.T)
    basis = vectors[:, values > noise] / np.sqrt(values[values > noise])
    moves, unit = basis.T @ moves, sampling.unit
    if sampling.replicates is not None:
        unit = sampling.replicates.implied_units(unit)
    lone = [np.empty((len(moves), 0))]
    for suspect in np.flatnonzero(np.bincount(unit, (moves**2).sum(axis=0)) > _ALL):
        own = moves[:, unit == suspect]
        shares, axes = np.linalg.eigh(own @ own.T)
        lone.append(axes[:, shares > _ALL])
    return basis @ np.hstack(lone)
