"""Chooses the start and the route by which a model is handed to the barrier method."""

import numpy as np

from lcpm_py.arrays import Floats, largest
from lcpm_py.errors import ConvergenceError
from lcpm_py.model.base import Model
from lcpm_py.model.objective import Expansion
from lcpm_py.model.poisson import PoissonObjective
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.metric import positive_metric
from lcpm_py.solver.split import solve_pieces

_THINNING = 11  # a prime, so that cyclic row orders do not alias
_RUN = 32  # rows are taken in runs, because memory is read in them
_FEWEST_THINNED_ROWS = 3_000
_LONGEST_STEP, _NEAR_ENOUGH = 0.5, 2e-6  # from so near, one exact Newton step is enough


def solve(
    model: Model, start: Floats | None = None, near: bool = False, split: bool = True
) -> Floats:
    """The solver's last point.

    A start that is `near` the maximum goes straight to the finish, and may lie on the boundary.
    `split=False` solves a separable model as one joint problem.
    """
    if start is None:
        start = _thinned_maximum(model)
        near = start is not None
    if start is None:
        start = model.start()
    if split and model.separable:
        return solve_pieces(model, start, near)
    return minimise(model.objective, model.space, start, near)


def pull_inside(model: Model, theta: Floats, margin: float) -> Floats:
    """The point towards `theta` that keeps the part `margin` of every slack of the start."""
    if not len(model.space):
        return theta
    start = model.start()
    used = 1 - float((model.space.slack(theta) / model.space.slack(start)).min())
    return theta if used <= 1 - margin else start + (theta - start) * ((1 - margin) / used)


def _thinned_maximum(model: Model) -> Floats | None:
    """With many rows, the fit to a fraction of them: the barrier steps need no more."""
    sample = model.sample
    if len(sample) < _THINNING * max(_FEWEST_THINNED_ROWS, 50 * model.size) or not model.concave:
        return None
    rows = (np.arange(0, len(sample) - _RUN, _THINNING * _RUN)[:, None] + np.arange(_RUN)).ravel()
    thinned = sample.take(rows, sample.weight[rows])
    if not thinned.level_totals.all():
        return None
    try:
        rough = solve(smaller := model.on(thinned))
    except ConvergenceError:
        return None
    # Thinning can empty a cell, and the estimate that then runs away is no guide.
    if np.abs(rough).max() > 10:
        return None
    if isinstance(model.objective, PoissonObjective):
        return _refined(model.objective, rough, smaller.objective.expand(rough))
    return pull_inside(model, rough, margin=1e-2)


def _refined(objective: PoissonObjective, theta: Floats, thinned: Expansion | None) -> Floats:
    """Newton steps with the thinned sample's Hessian, for as long as they shrink fast."""
    if thinned is None:
        return theta
    metric, kept, previous = positive_metric(thinned.hessian), theta, np.inf
    while True:
        step = metric.solve(objective.gradient(theta))
        if not (reach := largest(np.abs(step))) < min(previous / 4, _LONGEST_STEP):
            return kept
        if previous < np.inf and reach**2 / previous < _NEAR_ENOUGH:
            return theta - step
        kept, theta, previous = theta, theta - step, reach
