"""Whether the maximiser is unique, and if it is not, how far each parameter can move.

Two maximisers of a concave likelihood agree on every curved function and on the linear term, so all
of them make a polyhedron: the feasible points in those flat directions.
"""

from dataclasses import dataclass, replace

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.maximum.existence import LimitingModel
from lcpm_py.model.base import Model
from lcpm_py.solver.linear_program import ZERO, Polyhedron, null_space, restrict

_NARROW = 1e-8  # no wider than feasibility and the solver's accuracy allow for a single point
_LEVEL = 1e-13  # a slope of the linear term that is rounding error
_FAR = 1e6
_NEARBY = 10.0


@dataclass(frozen=True, eq=False)
class Plateau:
    """The set of all maximisers: theta + basis @ z, for every z with rows @ z <= slack."""

    basis: Floats
    rows: Floats
    slack: Floats

    def span(self, function: Floats) -> tuple[float, float]:
        """How far a linear function can fall and rise; (0, 0) if the data determine it."""
        move = function @ self.basis
        length = float(np.linalg.norm(move))
        if length <= ZERO * np.linalg.norm(function):
            return 0.0, 0.0
        fall, rise = self._furthest(-move / length), self._furthest(move / length)
        return (0.0, 0.0) if fall + rise <= _NARROW else (-length * fall, length * rise)

    def _furthest(self, move: Floats) -> float:
        if Polyhedron.dense(self.rows, 0 * self.slack).maximise(move, box=1.0).value > ZERO:
            return np.inf
        return Polyhedron.dense(self.rows, self.slack).maximise(move, box=_FAR).value


def find_plateau(
    model: Model, limit: LimitingModel | None, theta: Floats
) -> tuple[Floats, Plateau | None]:
    """A central maximiser and the set of them all, or `theta` and None if it is the only one."""
    if not len(model.signed_predictors):
        return theta, None
    space = model.space if limit is None else limit.space
    basis = _flat_directions(model, limit)
    if not basis.shape[1]:
        return theta, None
    rows = space.along(basis)
    lengths = np.sqrt((rows * rows).sum(axis=1))
    involved = lengths > ZERO * space.norms
    rows = rows[involved] / lengths[involved, None]
    plateau = Plateau(basis, rows, np.maximum(space.slack(theta)[involved], 0) / lengths[involved])
    region, axes = Polyhedron.dense(rows, plateau.slack), np.eye(basis.shape[1])
    corners = np.array([region.maximise(axis, _NEARBY).point for axis in (*axes, *-axes)])
    if np.ptp(corners, axis=0).max() <= _NARROW:
        return theta, None
    centre = corners.mean(axis=0)
    slack = np.maximum(plateau.slack - rows @ centre, 0)
    return theta + basis @ centre, replace(plateau, slack=slack)


def _flat_directions(model: Model, limit: LimitingModel | None) -> Floats:
    layout = model.layout
    basis = np.delete(np.eye(model.size), np.s_[layout.n_common : layout.n_shared], axis=1)
    separated = np.zeros(len(model.signed_predictors), dtype=bool)
    if limit is not None:
        basis, separated = restrict(basis, limit.basis.T), limit.separated
    basis = null_space([model.curved(separated)], basis)
    linear = model.linear_term()
    return restrict(basis, linear[None], zero=_LEVEL * max(1.0, np.abs(linear).max()))
