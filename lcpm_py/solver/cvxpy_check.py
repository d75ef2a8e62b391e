"""An independent check of a fit, by cvxpy, as an exponential-cone program.

It is written from the definition of the model, and uses neither our derivatives nor our parameter
space.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from lcpm_py.arrays import Covariates, Floats
from lcpm_py.errors import ConvergenceError, NotAvailableError
from lcpm_py.limits import require_cells
from lcpm_py.messages import spell
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative import Cumulative

Program = tuple[Any, list[Any]]  # the function to maximise, and the constraints
_NUMBERS_PER_ENTRY = 20  # cvxpy and Clarabel hold about this many copies of the design
# An interior-point method can stall short of tight tolerances, so looser ones follow.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    {},
    {"max_step_fraction": 0.8},
)


def solve_conic(model: Model) -> tuple[Floats, float]:
    """cvxpy's maximiser in the working parameters, and its log-likelihood."""
    if model.conic_obstacle is not None:
        raise NotAvailableError(
            f"cvxpy cannot fit this model: {model.conic_obstacle}. Use "
            f"{spell('solver', 'barrier')} and read the fit's certificate; cvxpy serves the log "
            "and logit links."
        )
    import cvxpy as cp  # takes longer to import than everything else together

    sample = model.sample
    entries = _NUMBERS_PER_ENTRY * len(sample.covariates.columns) * model.layout.n_cuts
    require_cells(len(sample), entries, "The cvxpy form", "Check a subset of the rows.")
    theta = cp.Variable(model.size)
    weights = sample.weight / sample.weight.mean()
    eta = _predictors(model, theta, sample.covariates)
    value = _run(cp, *_PROGRAMS[model.family](cp, model, theta, weights, eta))
    return np.asarray(theta.value), value * float(sample.weight.mean())


def _cumulative(cp: Any, model: Cumulative, theta: Any, weights: Floats, eta: list[Any]) -> Program:
    """The program of the log link, or else of the logit link.

    Its likelihood is written as a concave expression: exp(u) - exp(l) = exp(u) (1 - exp(l - u)),
    and the logistic difference factors likewise.
    """
    sample, log = model.sample, model.link.gives_risk_ratios
    loglik: Any = 0
    for level in range(sample.n_levels):
        rows = np.flatnonzero(sample.level == level)
        upper = eta[level][rows] if level < len(eta) else None
        lower = eta[level - 1][rows] if level else None
        terms = []
        if upper is not None:
            terms.append(upper if log else -cp.logistic(-upper))
        if lower is not None and not log:
            terms.append(-cp.logistic(lower))
        if lower is not None and (upper is not None or log):
            terms.append(cp.log(1 - cp.exp(lower if upper is None else lower - upper)))
        loglik += weights[rows] @ sum(terms)
    return loglik, _constraints(model, theta, eta)


def _poisson(cp: Any, model: Model, theta: Any, weights: Floats, eta: list[Any]) -> Program:
    events = (weights * (model.sample.level <= cut) for cut in range(len(eta)))
    return sum(y @ cut - weights @ cp.exp(cut) for y, cut in zip(events, eta, strict=True)), []


def _multinomial(cp: Any, model: Model, theta: Any, weights: Floats, eta: list[Any]) -> Program:
    sample = model.sample
    table = cp.vstack([*eta, np.zeros(len(sample))])
    observed = (sample.level == np.arange(sample.n_levels)[:, None]) * weights
    return cp.sum(cp.multiply(observed, table)) - weights @ cp.log_sum_exp(table, axis=0), []


_PROGRAMS: dict[str, Callable[..., Program]] = {
    "cumulative": _cumulative,
    "poisson": _poisson,
    "multinomial": _multinomial,
}


def _predictors(model: Model, theta: Any, covariates: Covariates) -> list[Any]:
    offset = 0.0 if covariates.offset is None else covariates.offset
    cuts = range(model.layout.n_cuts)
    return [covariates.columns.T @ theta[model.layout.predictor(cut)] + offset for cut in cuts]


def _constraints(model: Cumulative, theta: Any, eta: list[Any]) -> list[Any]:
    def valid(predictors: list[Any]) -> list[Any]:
        ordered = [low <= high for low, high in pairwise(predictors)]
        return [*ordered, predictors[-1] <= 0] if model.link.gives_risk_ratios else ordered

    rules, level = model.rules, model.sample.level
    if rules.observed_only:
        # The likelihood's own domain keeps each row's lower cut below its upper one.
        constraints = [cut[np.flatnonzero(level == j)] <= 0 for j, cut in enumerate(eta)]
    else:
        constraints = valid(eta)
    if rules.valid_at is not None:
        constraints += valid(_predictors(model, theta, rules.valid_at))
    if rules.origin is not None:
        constraints += [cut <= 0 for cut in _predictors(model, theta, rules.origin)]
    return constraints


def _run(cp: Any, loglik: Any, constraints: list[Any]) -> float:
    outcome = "solver error"
    for options in _ATTEMPTS:
        problem = cp.Problem(cp.Maximize(loglik), constraints)
        # These are the steps of `solve`, which would also warn of the status that is read here.
        try:
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(options))
            raw = chain.solve_via_data(problem, data, solver_opts=dict(options))
        except cp.SolverError:
            continue
        solution = chain.invert(raw, inverse)
        outcome = solution.status
        if outcome == cp.OPTIMAL or (outcome == cp.OPTIMAL_INACCURATE and options is _ATTEMPTS[-1]):
            with np.errstate(all="ignore"):
                problem.unpack(solution)
            return float(solution.opt_val)
    raise ConvergenceError(
        f"cvxpy did not solve the problem ({outcome}). Use {spell('solver', 'barrier')} and read "
        "the fit's certificate."
    )
