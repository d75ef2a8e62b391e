"""Whether a maximum is attained, where, and how uniquely, decided by SciPy alone."""

import numpy as np
from scipy import linalg, optimize

from validation.problems import Array, Problem

_ACTIVE = 1e-9


def kkt_residual(problem: Problem, params: Array) -> float:
    """The part of the score that no active constraint balances, per unit of weight.

    The likelihood is concave, so a feasible point where this is zero is a global maximum.
    """
    score = problem.score(params) / problem.units / problem.weight.sum()
    active = problem.limits[problem.limits @ np.append(params, 1.0) > -_ACTIVE, :-1]
    if not len(active):
        return float(np.linalg.norm(score))
    return float(optimize.nnls((active / problem.units).T, score, maxiter=10_000)[1])


def is_infinite(problem: Problem) -> bool:
    """Whether some feasible ray lowers no row's probability and raises that of one."""
    limits, steps, upper = (
        forms[:, :-1] / problem.units for forms in (problem.limits, problem.steps, problem.upper)
    )
    if not linalg.null_space(upper, rcond=1e-10).size:
        return False
    # A ray can be stretched until a step reaches its cap of 1, so the optimum is 0 or at least 1.
    caps = np.concatenate((np.zeros(len(limits)), np.ones(len(steps))))
    found = optimize.linprog(
        steps.sum(axis=0), np.vstack((limits, -steps)), caps, upper, upper[:, 0] * 0, (None, None)
    )
    return bool(found.fun < -0.5)


def fates(problem: Problem) -> Array:
    """For each parameter, the infinity to which such rays take it: NaN if either, 0 if none."""
    limits, upper = (forms[:, :-1] / problem.units for forms in (problem.limits, problem.upper))
    rays = linalg.null_space(upper, rcond=1e-10)

    def can_fall(function: Array) -> bool:
        found = optimize.linprog(function, limits @ rays, np.zeros(len(limits)), bounds=(-1, 1))
        return bool(found.fun < -1e-9)

    fate = {(False, False): 0.0, (True, False): -np.inf, (False, True): np.inf}
    return np.array([fate.get((can_fall(row), can_fall(-row)), np.nan) for row in rays])


def maximising_ranges(problem: Problem, params: Array) -> Array:
    """The lowest and highest value of each parameter among the maxima, given one of them."""
    linear = problem.weight @ problem.upper / problem.weight.sum()
    flat = linalg.null_space(np.vstack((problem.steps, linear))[:, :-1] / problem.units, 1e-10)
    ranges = np.column_stack((params, params))
    slack = np.maximum(-problem.limits @ np.append(params, 1.0), 0.0)
    limits = problem.limits[:, :-1] / problem.units @ flat
    for k in np.flatnonzero(np.abs(flat).max(axis=1, initial=0) > 1e-10):
        for end, sign in enumerate((1.0, -1.0)):
            found = optimize.linprog(sign * flat[k], limits, slack, bounds=(None, None))
            ranges[k, end] += sign * (found.fun if found.success else -np.inf) / problem.units[k]
    return ranges
