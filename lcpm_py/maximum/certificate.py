"""The Karush-Kuhn-Tucker conditions, checked from a point alone, with nothing from the solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import NO_ROWS, Floats, Ints, largest, smallest
from lcpm_py.model.curvature import Hessian, add_block
from lcpm_py.model.objective import Expansion
from lcpm_py.model.parameter_space import FEASIBLE, ParameterSpace
from lcpm_py.solver.metric import least_curvature, positive_metric, rounding_floor
from lcpm_py.solver.quadratic import nonnegative_least_squares

STATIONARY = 1e-8  # the largest certified gradient; rounding leaves about 1e-13
BINDING = 1e-9  # a constraint with a smaller multiplier, per unit of weight, costs nothing
CURVED = 1e-9  # with less curvature, the maximum is checked for being infinite or not unique
_AMPLY_CURVED = 1e-2
_SETTLED = 1e-6  # the largest certified relative Newton step, so six digits are right
_INTEGRATED = 1e-5  # the largest certified integration error; the search aims at a hundredth of it
_STIFFNESS = 1e3  # enough to outweigh negative curvature across a face


@dataclass(frozen=True)
class Certificate:
    """Evidence that a point is the constrained maximum.

    Residuals are per unit of weight and in standardised covariates, so they depend on no units.

    Attributes
    ----------
    violation : float
        The most by which any constraint is exceeded.
    stationarity : float
        The largest entry of the gradient of the Lagrangian.
    complementarity : float
        The sum of multiplier times slack.
    duality_gap : float
        How much higher the log-likelihood could be, to second order.
    remaining_step : float
        The largest relative change that a further Newton step would make.
    strictly_concave : bool
        For the log link, the rank condition of Theorem 1 of Singh and Fick.
    concave : bool
        Whether every local maximum is known to be global.
    integration_error : float or None
        With a random intercept, the most that a standardised estimate would move if the nodes rose
        by half.
    quadrature : str or None
        With a random intercept, the finest rule that was used, in words.
    """

    violation: float
    stationarity: float
    complementarity: float
    duality_gap: float
    remaining_step: float
    strictly_concave: bool
    concave: bool
    integration_error: float | None = None
    quadrature: str | None = None

    @property
    def holds(self) -> bool:
        """Whether the point is feasible and stationary, and a further step would not move it."""
        return (
            self.violation <= FEASIBLE
            and self.stationarity <= STATIONARY
            and self.remaining_step <= _SETTLED
            and (self.integration_error or 0.0) <= _INTEGRATED
        )

    @property
    def verdict(self) -> str:
        """In words: "global maximum", "local maximum" or "not a maximum"."""
        if not self.holds:
            return "not a maximum"
        return "global maximum" if self.concave else "local maximum"

    def __str__(self) -> str:
        error = self.integration_error
        integration = "" if error is None else f", integration error {error:.0e}"
        return (
            f"{self.verdict} (KKT residual {self.stationarity:.0e}, violation "
            f"{self.violation:.0e}, duality gap {self.duality_gap:.0e}{integration})"
        )


class Examination(NamedTuple):
    certificate: Certificate
    active: Ints
    multipliers: Floats
    curvature: float  # the least, over the directions that the binding constraints leave open
    face_hessian: Hessian


def examine(
    point: Expansion | None, space: ParameterSpace, theta: Floats, total: float, concave: bool
) -> Examination:
    """The certificate of `theta`, with its active constraints and least curvature.

    `point` is the objective's expansion there, or None if `theta` is outside its domain.
    """
    slack = space.slack(theta)
    closest = smallest(slack) if len(slack) else np.inf
    violation = max(0.0, -closest)
    if point is None:
        failed = Certificate(violation, np.inf, np.inf, np.inf, np.inf, False, concave)
        return Examination(failed, NO_ROWS, np.empty(0), 0.0, np.empty((0, 0)))
    active = _active(space, slack) if closest <= FEASIBLE else NO_ROWS
    residual, hessian, multipliers = point.gradient, point.hessian, np.empty(0)
    scale = np.maximum(np.sqrt(np.maximum(hessian.diagonal(), 1.0)), np.abs(residual))
    least = on_face = least_curvature(hessian)
    if len(active):
        support = space.support
        rows = space.rows(active, support)
        multipliers = nonnegative_least_squares(
            (rows / scale[support]).T, -residual[support] / scale[support]
        )
        residual = residual.copy()
        residual[support] += multipliers @ rows
        sizes = np.abs(rows).max(axis=1)
        binding = multipliers * sizes > BINDING
        unit = rows[binding] / sizes[binding, None]
        # Across the face the constraints hold the point, however little the likelihood curves.
        if least < _AMPLY_CURVED and len(unit):
            stiffness = 1.0 if concave else _STIFFNESS
            hessian = add_block(hessian, support, stiffness * (unit.T @ unit))
            on_face = least_curvature(hessian)
    step = positive_metric(hessian).solve(residual)
    complementarity = float(multipliers.dot(np.abs(slack[active])))
    certificate = Certificate(
        violation=violation,
        stationarity=largest(np.abs(residual / scale)),
        complementarity=complementarity,
        duality_gap=total * (complementarity + abs(float(residual.dot(step))) / 2),
        remaining_step=largest(np.abs(step)) / (1 + largest(np.abs(theta))),
        strictly_concave=concave and least > rounding_floor(point.hessian),
        concave=concave,
    )
    return Examination(certificate, active, multipliers, on_face, hessian)


def _active(space: ParameterSpace, slack: Floats) -> Ints:
    """The positions of the constraints that hold as equalities.

    A guarded constraint never does, however small its slack, since the likelihood is zero there.
    """
    tight = (slack <= FEASIBLE).nonzero()[0]
    guarded = space.guarded[tight]
    if not guarded.any():
        return tight
    # Rows with the same covariates as a guarded row share its slack, and are as strict.
    return tight[~np.isin(slack[tight], slack[tight[guarded]])]
