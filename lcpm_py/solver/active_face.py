"""The exact finish: Newton steps that land on the active face and stay on it."""

from functools import partial
from operator import mul
from typing import NamedTuple

import numpy as np

from lcpm_py.design.arrays import Floats
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.solver.line_search import backtrack
from lcpm_py.solver.metric import Metric, positive_metric
from lcpm_py.solver.quadratic import Step, constrained_step
from lcpm_py.solver.working_set import WorkingSet

_SMALL_STEP = 1e-6  # Newton's next error is its square
_SMALL_DECREMENT = 1e-15
_NEGLIGIBLE = 1e-22
_DRIFTING_STEP = 1e-2
_STEPS, _PATIENT_STEPS = 60, 400


class Solution(NamedTuple):
    theta: Floats
    converged: bool


def finish(
    objective: Objective,
    working: WorkingSet,
    point: Expansion,
    patient: bool = False,
    enough: float = 0.0,
) -> Solution:
    """The best point reached from a feasible one.

    Long steps that gain nothing suggest a minimum at infinity, and end the search unless it is
    `patient`. A caller who needs only the value can stop at a gain below `enough`.
    """
    # A term of share w is resolved once the decrement is well below w.
    resolution = 1e-6 * objective.lightest
    face, previous = None, np.inf
    for _ in range(_PATIENT_STEPS if patient else _STEPS):
        metric = positive_metric(point.hessian, face)
        step, room = _feasible_step(metric, working, point)
        reach = float(np.abs(step.direction).max())
        resolved = step.decrement <= min(_SMALL_DECREMENT, resolution)
        # A repaired metric converges only linearly, so it must go on until rounding stops it.
        exhausted = step.decrement <= _NEGLIGIBLE or step.decrement >= previous
        converged = resolved and (exhausted or (metric.exact and reach <= _SMALL_STEP))
        gain = -float(point.gradient @ step.direction)
        if converged or max(gain, step.decrement) < min(enough, resolution):
            return Solution(point.theta + step.direction, converged=True)
        if not patient and reach > _DRIFTING_STEP and gain < min(1e-9, resolution):
            break
        surcharge = None
        face = working.rows[step.active] if len(step.active) else None
        if face is not None:
            # Undoing a rounding error that left the space may cost what the error had gained.
            surcharge = partial(mul, 2 * float(step.multipliers @ np.minimum(room[step.active], 0)))
        trial = backtrack(objective, point, step.direction, surcharge=surcharge)
        if trial is None:
            break
        point, previous = trial, step.decrement
    return Solution(point.theta, converged=False)


def _feasible_step(metric: Metric, working: WorkingSet, point: Expansion) -> tuple[Step, Floats]:
    while True:
        room = working.slack(point.theta) * working.usable
        step = constrained_step(metric, point.gradient, working.rows, room)
        if not working.admit_blockers(point.theta + step.direction):
            return step, room
