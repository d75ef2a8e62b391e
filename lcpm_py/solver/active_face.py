"""The last stage of a fit: Newton steps that meet the active constraints exactly.

The active face is the part of the boundary on which those constraints hold as equalities.
"""

from functools import partial
from operator import mul
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, largest, smallest
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.solver.line_search import backtrack
from lcpm_py.solver.metric import positive_metric
from lcpm_py.solver.quadratic import Step, constrained_step, face_step
from lcpm_py.solver.working_set import WorkingSet

_SMALL_STEP = 3e-6  # the error after it is about its square
_ERROR = 1e-11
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
    most_steps: int | None = None,
) -> Solution:
    """The minimum by constrained Newton steps from a feasible point, or the best point reached.

    Long steps that gain nothing suggest a minimum at infinity, and end the search unless it is
    `patient`. A caller who needs only the value can stop at a gain below `enough`.
    """
    # Newton's method is in its quadratic phase once the decrement is well below every term's share.
    resolution = 1e-4 * objective.least_weight
    previous = np.inf
    for _ in range(most_steps or (_PATIENT_STEPS if patient else _STEPS)):
        step, allowed_slack = feasible_step(working, point)
        reach, gain = largest(np.abs(step.direction)), -float(point.gradient.dot(step.direction))
        resolved = step.decrement <= resolution
        if resolved and (max(gain, step.decrement) < enough or _is_last(step, reach, previous)):
            return Solution(point.theta + step.direction, converged=True)
        if not patient and reach > _DRIFTING_STEP and gain < min(1e-9, resolution / 100):
            break
        penalty = None
        if len(step.active) and smallest(allowed_slack) < 0:
            # Undoing a rounding error that left the space may cost what the error had gained.
            excess = np.minimum(allowed_slack[step.active], 0)
            penalty = partial(mul, 2 * float(step.multipliers.dot(excess)))
        trial = backtrack(objective, point, step.direction, -gain, penalty=penalty)
        if trial is None:
            break
        point, previous = trial, step.decrement
    return Solution(point.theta, converged=False)


def _is_last(step: Step, reach: float, previous: float) -> bool:
    """Whether the error left after this step is negligible.

    `reach` is the step's largest entry, and `previous` the Newton decrement of the step before.
    """
    decrement = step.decrement
    if decrement <= _NEGLIGIBLE:
        return True
    if step.exact and reach <= _SMALL_STEP:
        # Newton's method squares the ratio of successive steps, which is that of the decrements.
        shrinkage = max(decrement / max(previous, _NEGLIGIBLE), decrement**0.5)
        if reach * shrinkage <= _ERROR and decrement * shrinkage**2 <= 10 * _NEGLIGIBLE:
            return True
    # A repaired Hessian converges only linearly, so it goes on until rounding stops it.
    return previous <= decrement <= _SMALL_DECREMENT


def feasible_step(working: WorkingSet, point: Expansion) -> tuple[Step, Floats]:
    """The constrained Newton step, and how far it was allowed to go towards each constraint."""
    while True:
        rows, face = working.rows, working.face
        allowed_slack, step = working.allowed_slack(point.theta), None
        if len(face):
            step = face_step(dense(point.hessian), point.gradient, rows, allowed_slack, face)
        if step is None:
            metric = positive_metric(point.hessian, rows[face] if len(face) else None)
            step = constrained_step(metric, point.gradient, rows, allowed_slack)
        working.face = step.active
        # A nearly singular Hessian can hide the constraints that hold the step, which then breaks
        # them. The next try has a face to go by, and so adds the curvature that it lacks.
        gains_face = not len(face) and len(step.active)
        if gains_face and largest(rows.dot(step.direction) - allowed_slack) > FEASIBLE:
            continue
        if not working.admit_blockers(point.theta + step.direction):
            return step, allowed_slack
