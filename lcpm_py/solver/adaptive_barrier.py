"""Lange's adaptive barrier method, for any smooth objective under linear inequalities.

At an iterate with slacks s, the surrogate

    f(theta) + sum_i mu_i [ s_i(theta) - s_i - s_i log(s_i(theta) / s_i) ]

lies above f and touches it there, so whatever lowers the surrogate lowers f. Each logarithm is
weighted by its own slack, so the barrier fades at the constraints that the minimum lies on, and
mu need not go to zero (Lange 1994, Methods and Applications of Analysis 1, 392-402).
"""

from functools import partial

import numpy as np

from lcpm_py.arrays import Floats, largest, smallest
from lcpm_py.errors import ConvergenceError
from lcpm_py.messages import spell
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import FEASIBLE, ParameterSpace
from lcpm_py.solver.active_face import finish
from lcpm_py.solver.line_search import backtrack
from lcpm_py.solver.metric import positive_metric
from lcpm_py.solver.working_set import APPROACH, WorkingSet

_FIRST_WEIGHT = 0.1
_AIM = 0.7  # the part of a binding constraint's slack that a step should use
_FASTEST_FADE = 0.1
_NO_GAIN, _MOST_STEPS = 1e-14, 500  # when the barrier alone has converged, or gives up
_STEP_BACK, _MOST_RESTARTS = 1e-4, 8
# Among many parameters, one that few rows inform can overshoot to where it has no curvature, while
# the others' gain hides the loss from the line search. So their first steps are kept short.
_MANY_PARAMETERS, _LONGEST_STEP = 32, 2.5


def minimise(
    objective: Objective,
    space: ParameterSpace,
    start: Floats,
    near: bool = False,
    patient: bool = False,
    convex: bool = False,
) -> Floats:
    """The constrained minimum, by barrier steps from a strictly feasible start and then `finish`.

    A start that is `near` the minimum skips the barrier steps. If the objective is known to be
    `convex`, the path cannot change the minimum, so a faster one may be taken.
    """
    point = objective.expand(start)
    if point is None:
        raise ConvergenceError(
            f"The likelihood cannot be evaluated at the start values. Leave out {spell('start')}, "
            "and check that any offset is on the scale of the link."
        )
    working = WorkingSet(space)
    if not near:
        longest = _LONGEST_STEP if convex and len(start) > _MANY_PARAMETERS else np.inf
        point = descend(objective, working, point, longest=longest)
    return finish(objective, working, point, patient).theta


def converge(objective: Objective, space: ParameterSpace, start: Floats) -> Floats:
    """The minimum by barrier steps alone, which checks the finish that fits end with.

    The steps stop if a slack is lost in rounding. They then resume from a little further inside.
    """
    best, theta, working = None, start, WorkingSet(space)
    for _ in range(_MOST_RESTARTS):
        point = objective.expand(theta)
        assert point is not None
        point = descend(objective, working, point, _NO_GAIN, _MOST_STEPS)
        if best is not None and point.value > best.value - 10 * _NO_GAIN:
            break
        best, theta = point, point.theta + _STEP_BACK * (start - point.theta)
        if working.slack(best.theta).min(initial=1) > FEASIBLE:
            break
    assert best is not None
    return best.theta


def descend(
    objective: Objective,
    working: WorkingSet,
    point: Expansion,
    least_gain: float = 1e-3,
    most_steps: int = 4,
    longest: float = np.inf,
) -> Expansion:
    """The point reached by Newton steps on successive surrogates, which stay strictly inside.

    They approach the boundary only geometrically, so by default they stop early and leave the rest
    to `finish`. No step moves a parameter by more than `longest`.
    """
    mu = np.empty(0)
    for _ in range(most_steps):
        while True:
            slack = working.slack(point.theta)
            if len(slack) and smallest(slack) <= 0:
                return point
            if len(mu) < len(working):
                mu = np.full(len(working), _FIRST_WEIGHT / len(working))
            step = _surrogate_step(point, working.rows, slack, mu)
            slope = float(point.gradient.dot(step))
            if -slope < least_gain:
                return point
            if not working.admit_blockers(point.theta + step, strictly=True):
                break
        length, barrier = 1.0, None
        if len(working):
            used = working.rows.dot(step) / slack
            length = APPROACH / max(largest(used), APPROACH)
            barrier = partial(_barrier, mu * slack, used)
            # mu * used estimates the multiplier. Following it bends the next step along the
            # constraints that hold the minimum, and lifts the barrier from the others.
            mu = mu * np.maximum(np.abs(used) / _AIM, _FASTEST_FADE)
        if longest < np.inf:
            length = min(length, longest / largest(np.abs(step)))
        trial = backtrack(objective, point, step, slope, length, barrier)
        if trial is None:
            break
        point = trial
    return point


def _surrogate_step(point: Expansion, rows: Floats, slack: Floats, mu: Floats) -> Floats:
    # The barrier has no slope at the iterate, so it adds to the Hessian alone.
    hessian = point.hessian
    if len(rows):
        hessian = dense(hessian) + (rows.T * (mu / slack)) @ rows
    return -positive_metric(hessian).solve(point.gradient)


def _barrier(weights: Floats, used: Floats, length: float) -> float:
    change = -length * used
    return float(weights @ (change - np.log1p(change)))
