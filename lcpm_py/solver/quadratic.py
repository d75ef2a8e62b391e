"""The Newton step under linear inequalities, through its non-negative least-squares dual."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lcpm_py.design.arrays import NO_ROWS, Floats, Ints
from lcpm_py.errors import ConvergenceError
from lcpm_py.solver.metric import Metric


class Step(NamedTuple):
    direction: Floats
    decrement: float  # direction' metric direction
    active: Ints = NO_ROWS
    multipliers: Floats = np.empty(0)


def constrained_step(metric: Metric, gradient: Floats, rows: Floats, room: Floats) -> Step:
    """Minimise gradient'd + d'(metric)d / 2 subject to rows @ d <= room.

    Whitened by the metric, this asks for the shortest vector in a polyhedron, whose dual
    (Lawson and Hanson 1974, chapter 23) cannot cycle however many constraints coincide.
    """
    free = -metric.solve(gradient)
    decrement = -float(gradient @ free)
    if not len(rows):
        return Step(free, decrement)
    excess = rows @ free - room
    if excess.max() <= 0:
        return Step(free, decrement)
    metric = metric.as_dense()
    normals = metric.whiten(rows.T)
    lengths = np.sqrt((normals * normals).sum(axis=0))
    size = max(np.sqrt(max(decrement, 0.0)), float((excess / lengths).max()))
    system = np.concatenate((normals, excess[None] / size)) / lengths
    target = np.zeros(len(system))
    target[-1] = 1.0
    dual = nonnegative_least_squares(system, target)
    active = dual.nonzero()[0]
    multipliers = dual[active] / lengths[active] * (size / max(1 - system[-1] @ dual, 1e-12))
    face = rows[active]
    direction = -metric.solve(gradient + multipliers @ face)
    if len(active):
        direction += _shortest_solution(face, room[active] - face @ direction)
    whitened = direction @ metric.factor
    return Step(direction, float(whitened @ whitened), active, multipliers)


def nonnegative_least_squares(matrix: Floats, target: Floats) -> Floats:
    from scipy.optimize import nnls  # slow to import, and interior fits never need it

    try:
        return nnls(matrix, target, maxiter=50 * len(matrix) + 3 * matrix.shape[1])[0]
    except RuntimeError as error:
        raise ConvergenceError(
            "The active constraints could not be identified. Remove nearly collinear terms."
        ) from error


def _shortest_solution(rows: Floats, right: Floats) -> Floats:
    """Puts a step on its face to rounding, which the dual alone does only up to conditioning."""
    padded = np.zeros(max(rows.shape))
    padded[: len(right)] = right
    _, solution, failed = lapack.dgels(rows, padded)
    return np.zeros(rows.shape[1]) if failed else solution[: rows.shape[1]]
