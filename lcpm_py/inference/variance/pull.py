"""What the active constraints do to a sandwich.

On the boundary the scores do not sum to zero: the rows held there pull against the constraints.
That pull is no sampling noise, so it is taken off their scores. Nor does the observed information
know that it holds the estimate in place, because only a row in the level that has been ruled out
would add curvature. Half of such a person would keep the slack at 1 / (2 multiplier) and add the
curvature 2 multiplier^2, and the bread gets that. So a constraint that barely binds changes
nothing, and one that binds hard is as good as known.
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
    support: Ints  # the parameters that the constraints involve
    curvature: Floats  # on those, per unit of weight
    of_rows: sparse.csc_array  # (parameters, rows): the part of each person's score


def pull_of_constraints(maximum: Maximum, person: float) -> Pull | None:
    """`person` is the weight of one."""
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
