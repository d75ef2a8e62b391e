"""A problem as cvxpy solves it, written apart from the library's own cross-check."""

import warnings

import cvxpy as cp
import numpy as np

from validation.problems import Array, Problem


def solve(
    problem: Problem, fixed: tuple[int, float] | None = None, steps: Array | slice = slice(None)
) -> tuple[str, Array | None]:
    """cvxpy's status and point, if it has one.

    `fixed` holds one parameter at a value. Steps other than those chosen count as minus infinity.
    """
    scaled = cp.Variable(len(problem.units))

    def values(forms: Array) -> cp.Expression:
        return (forms[..., :-1] / problem.units) @ scaled + forms[..., -1]

    weight = problem.weight / problem.weight.mean()
    own_share = cp.log(1 - cp.exp(values(problem.steps[steps])))
    loglik = values(weight @ problem.upper) + weight[problem.level > 0][steps] @ own_share
    constraints = [values(problem.limits) <= 0]
    if fixed is not None:
        constraints.append(scaled[fixed[0]] == fixed[1] * problem.units[fixed[0]])
    program = cp.Problem(cp.Maximize(loglik), constraints)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the status says the same, and is counted
        try:
            program.solve(cp.CLARABEL)
        except cp.SolverError:
            return "solver error", None
    return program.status, None if scaled.value is None else scaled.value / problem.units
