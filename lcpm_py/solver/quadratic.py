"""The Newton step under linear inequalities, through its non-negative least-squares dual."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lcpm_py.arrays import NO_ROWS, Floats, Ints, largest, smallest
from lcpm_py.errors import ConvergenceError
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Expansion
from lcpm_py.solver.metric import Metric

_SMALLEST_PIVOT = 1e-8
_ROUNDING = 1e-14


class Step(NamedTuple):
    direction: Floats
    decrement: float  # direction' metric direction
    exact: bool  # whether the metric was the Hessian itself
    active: Ints = NO_ROWS
    multipliers: Floats = np.empty(0)


def quadratic_at(point: Expansion, theta: Floats) -> Expansion:
    """The second-order Taylor approximation about `point`, evaluated at `theta`."""
    step = theta - point.theta
    gradient_change = dense(point.hessian).dot(step)
    value = point.value + float(step.dot(point.gradient + gradient_change / 2))
    return Expansion(theta, value, point.gradient + gradient_change, point.hessian)


def face_step(
    hessian: Floats, gradient: Floats, rows: Floats, allowed_slack: Floats, active: Ints
) -> Step | None:
    """The Newton step with the `active` rows as equalities, if it also solves the inequalities.

    It needs curvature only along the face, so it is exact where the Hessian itself is singular.
    """
    size, face = len(gradient), rows.take(active, axis=0)
    system = np.zeros((size + len(active), size + len(active)))
    system[:size, :size], system[size:, :size], system[:size, size:] = hessian, face, face.T
    right = np.concatenate((-gradient, allowed_slack.take(active)))
    factors, _, solution, failed = lapack.dgesv(system, right)
    pivots = np.abs(factors.diagonal())
    if failed or smallest(pivots) < _SMALLEST_PIVOT * largest(pivots):
        return None
    direction, multipliers = solution[:size], solution[size:]
    decrement = float(direction.dot(hessian.dot(direction)))
    if (
        smallest(multipliers) < 0
        or decrement < -(_ROUNDING**2)
        or largest(rows.dot(direction) - allowed_slack) > _ROUNDING
    ):
        return None
    return Step(direction, abs(decrement), True, active, multipliers)


def constrained_step(metric: Metric, gradient: Floats, rows: Floats, allowed_slack: Floats) -> Step:
    """Minimise gradient'd + d'(metric)d / 2 subject to rows @ d <= allowed_slack.

    Whitened by the metric, this asks for the shortest vector in a polyhedron, whose dual
    (Lawson and Hanson 1974, chapter 23) cannot cycle however many constraints coincide.
    """
    free = -metric.solve(gradient)
    decrement = -float(gradient.dot(free))
    if not len(rows) or largest(excess := rows.dot(free) - allowed_slack) <= 0:
        return Step(free, decrement, metric.exact)
    metric = metric.as_dense()
    normals = metric.whitener.dot(rows.T)
    lengths = np.sqrt(np.vecdot(normals.T, normals.T))
    size = max(max(decrement, 0.0) ** 0.5, largest(excess / lengths))
    system = np.concatenate((normals, excess[None] / size)) / lengths
    target = np.zeros(len(system))
    target[-1] = 1.0
    dual = nonnegative_least_squares(system, target)
    active = dual.nonzero()[0]
    multipliers = dual[active] / lengths[active] * (size / max(1 - system[-1].dot(dual), 1e-12))
    face = rows[active]
    direction = -metric.solve(gradient + multipliers.dot(face))
    if len(active):
        direction += _shortest_solution(face, allowed_slack[active] - face.dot(direction))
    whitened = direction.dot(metric.factor)
    return Step(direction, float(whitened.dot(whitened)), metric.exact, active, multipliers)


def nonnegative_least_squares(matrix: Floats, target: Floats) -> Floats:
    from scipy.optimize import nnls  # slow to import, and interior fits never need it

    try:
        return nnls(matrix, target, maxiter=50 * len(matrix) + 3 * matrix.shape[1])[0]
    except RuntimeError as error:
        raise ConvergenceError(
            "The active constraints could not be identified. Remove nearly collinear terms."
        ) from error


def _shortest_solution(rows: Floats, right: Floats) -> Floats:
    """The shortest x with rows @ x = right.

    Adding it to a step makes the active constraints hold to rounding, which the dual solution alone
    does not when they are nearly dependent.
    """
    padded = np.zeros(max(rows.shape))
    padded[: len(right)] = right
    _, solution, failed = lapack.dgels(rows, padded)
    return np.zeros(rows.shape[1]) if failed else solution[: rows.shape[1]]
