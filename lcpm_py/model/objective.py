"""What the solver minimises: a negative log-likelihood per unit of weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.model.curvature import MOST_DENSE_CUTS, Hessian, add_block


class Expansion(NamedTuple):
    """An objective and its derivatives at one point."""

    theta: Floats
    value: float
    gradient: Floats
    hessian: Hessian


class Objective(Protocol):
    @property
    def least_weight(self) -> float:
        """The smallest share of the weight in one term, which sets the accuracy that is needed."""

    def expand(self, theta: Floats) -> Expansion | None:
        """The value and derivatives at `theta`, or None if some observation has no probability."""


@dataclass(frozen=True, eq=False)
class QuadraticPenalty:
    """An objective plus stiffness / 2 * |rows @ theta - anchor|^2."""

    objective: Objective
    rows: Floats
    anchor: Floats | float = 0.0
    stiffness: float = 1.0

    @property
    def least_weight(self) -> float:
        return self.objective.least_weight

    @cached_property
    def _curvature(self) -> tuple[Ints, Floats]:
        size = self.rows.shape[1]
        # Only with many cuts does it pay to leave out the parameters that no row involves.
        support = (
            np.arange(size) if size <= MOST_DENSE_CUTS else np.flatnonzero(self.rows.any(axis=0))
        )
        rows = self.rows.take(support, axis=1)
        return support, self.stiffness * rows.T.dot(rows)

    def expand(self, theta: Floats) -> Expansion | None:
        inner = self.objective.expand(theta)
        return None if inner is None else self.add_to(inner)

    def add_to(self, inner: Expansion) -> Expansion:
        gap = self.rows.dot(inner.theta) - self.anchor
        slope = self.stiffness * gap
        return Expansion(
            inner.theta,
            inner.value + float(slope.dot(gap)) / 2,
            inner.gradient + slope.dot(self.rows),
            add_block(inner.hessian, *self._curvature),
        )
