"""What the active constraints do to a sandwich.

On the boundary the scores do not sum to zero: the rows held there pull against the constraints.
That pull is no sampling noise, so it is taken off their scores.

A constraint also holds the estimate in place, which the observed information does not show: only a
person observed at the level that the constraint rules out would add curvature there. So the bread
gets the curvature that half such a person would add, which is 2 multiplier^2. A constraint that
barely binds then changes nothing, and one that binds hard is as good as known.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Floats, Ints
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.parameter_space import Source

_PEOPLE_ADDED = 0.5


@dataclass(frozen=True, eq=False)
class Pull:
    """The active constraints' part in the scores and in the curvature."""

    support: Ints  # the parameters that the constraints involve
    curvature: Floats  # on those, per unit of weight
    of_rows: sparse.csc_array  # (parameters, rows): the part of each person's score


def pull_of_constraints(maximum: Maximum, person: float) -> Pull | None:
    """The constraints' pull, or None if none binds. `person` is the weight of one person."""
    if not maximum.multipliers.any():
        return None
    space, sample = maximum.space, maximum.model.sample
    normals, row = space.rows(maximum.active, space.support), _sample_rows(maximum)
    in_data = row >= 0
    weight = np.where(in_data, sample.weight[row], person) / sample.total
    # Rows that hold the same face share its load by least squares, so equal rows share it equally.
    solved = normals @ np.linalg.pinv((normals.T * weight) @ normals, 1e-12, hermitian=True)
    load = solved @ (maximum.multipliers @ normals)
    leverage = (solved * normals).sum(axis=1)
    stiffness = weight * load**2 / leverage * sample.total / (_PEOPLE_ADDED * person)
    parts = sparse.coo_array(normals[in_data] * load[in_data, None])
    of_rows = sparse.csc_array(
        (parts.data, (space.support[parts.col], row[in_data][parts.row])),
        (maximum.model.size, len(sample)),
    )
    return Pull(space.support, (normals.T * stiffness) @ normals, of_rows)


def _sample_rows(maximum: Maximum) -> Ints:
    """The row of each active constraint, or -1 for one that is not at the data."""
    row = np.full(len(maximum.active), -1)
    for block, place, within in maximum.space.locate(maximum.active):
        if block.source is Source.DATA:
            row[place] = within if block.rows is None else block.rows[within]
    return row
