"""What the solver minimises: a negative log-likelihood per unit of weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lcpm_py.design.arrays import Floats, Ints
from lcpm_py.model.curvature import Hessian, add_block

BLOCK_ROWS = 8192  # keeps a block and its weighted copy in cache


class Expansion(NamedTuple):
    """An objective and its derivatives at one point."""

    theta: Floats
    value: float
    gradient: Floats
    hessian: Hessian


class Objective(Protocol):
    @property
    def lightest(self) -> float:
        """The smallest share of a term, which sets how finely a minimum must be resolved."""

    def expand(self, theta: Floats) -> Expansion | None:
        """None outside the domain, where some observation has no probability."""


@dataclass(frozen=True, eq=False)
class Tethered:
    """An objective plus stiffness / 2 * |rows @ theta - anchor|^2."""

    objective: Objective
    rows: Floats
    anchor: Floats | float = 0.0
    stiffness: float = 1.0

    @property
    def lightest(self) -> float:
        return self.objective.lightest

    @cached_property
    def _spring(self) -> tuple[Ints, Floats]:
        support = np.flatnonzero(self.rows.any(axis=0))
        rows = self.rows[:, support]
        return support, self.stiffness * (rows.T @ rows)

    def expand(self, theta: Floats) -> Expansion | None:
        inner = self.objective.expand(theta)
        return None if inner is None else self.add_to(inner)

    def add_to(self, inner: Expansion) -> Expansion:
        stretch = self.rows @ inner.theta - self.anchor
        pull = self.stiffness * stretch
        return Expansion(
            inner.theta,
            inner.value + float(pull @ stretch) / 2,
            inner.gradient + pull @ self.rows,
            add_block(inner.hessian, *self._spring),
        )
