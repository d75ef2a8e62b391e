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
    return _best_ray(problem, _neutral_directions(problem))[0] > 0


def escaping_ray(problem: Problem) -> Array:
    """A ray along which every step that can fall without limit does so, by at least 1."""
    return _best_ray(problem, _neutral_directions(problem))[1] / problem.units


def fates(problem: Problem) -> Array:
    """What the limit adds to each parameter: the infinity it must reach, NaN if it may, else 0."""
    neutral = _neutral_directions(problem)
    limits = problem.limits[:, :-1] / problem.units @ neutral
    most, ray = _best_ray(problem, neutral)

    def can_fall(function: Array) -> bool:
        return optimize.linprog(function, limits, np.zeros(len(limits)), bounds=(-1, 1)).fun < -1e-9

    def fate(function: Array, along_ray: float) -> float:
        if np.abs(function).max() < 1e-10 or not (can_fall(function) or can_fall(-function)):
            return 0.0
        held = neutral @ linalg.null_space(function[None])
        return np.nan if _best_ray(problem, held)[0] == most else np.copysign(np.inf, along_ray)

    return np.array([fate(*pair) for pair in zip(neutral, ray, strict=True)])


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


def _neutral_directions(problem: Problem) -> Array:
    """They keep each row's P(Y <= own level), which cannot rise for ever and must not fall."""
    return linalg.null_space(problem.upper[:, :-1] / problem.units, rcond=1e-10)


def _best_ray(problem: Problem, directions: Array) -> tuple[int, Array]:
    """The most rows whose lower levels a feasible ray in `directions` rules out, and that ray."""
    limits, steps = (
        forms[:, :-1] / problem.units @ directions for forms in (problem.limits, problem.steps)
    )
    n_rows, size = steps.shape
    if not size:
        return 0, np.zeros(len(directions))
    # A row earns the fall of its step, up to 1. Rays stretch, so each row earns 0 or 1.
    system = np.block([[limits, np.zeros((len(limits), n_rows))], [steps, np.eye(n_rows)]])
    cost = np.append(np.zeros(size), -np.ones(n_rows))
    bounds = [(None, None)] * size + [(0, 1)] * n_rows
    found = optimize.linprog(cost, system, np.zeros(len(system)), bounds=bounds)
    return round(-found.fun), directions @ found.x[:size]
