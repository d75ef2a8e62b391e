"""Chooses the start and the route by which a model is handed to the barrier method."""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import ConvergenceError
from lcpm_py.model.base import Model
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.pieces import solve_pieces

_THINNING = 11  # one row in 11 is kept; a prime avoids cycles in the row order
_RUN = 32  # neighbouring rows are kept together, which is faster to read from memory
_FEWEST_THINNED_ROWS = 3_000


def solve(
    model: Model, start: Floats | None = None, near: bool = False, by_piece: bool = True
) -> Floats:
    """The point at which the solver stops, which is not yet certified as the maximum.

    A start that is `near` the maximum skips the barrier steps, and may lie on the boundary.
    `by_piece=False` solves a separable model as one joint problem.
    """
    if start is None:
        start = _thinned_maximum(model)
        near = start is not None
    if start is None:
        start = model.start()
    if by_piece and model.separable:
        return solve_pieces(model, start, near)
    return minimise(model.objective, model.space, start, near, convex=model.concave)


def pull_inside(model: Model, theta: Floats, margin: float) -> Floats:
    """`theta`, moved towards the model's start until it is strictly inside the parameter space.

    Every constraint keeps at least the fraction `margin` of the slack that it has at the start.
    """
    if not len(model.space):
        return theta
    start = model.start()
    used = 1 - float((model.space.slack(theta) / model.space.slack(start)).min())
    return theta if used <= 1 - margin else start + (theta - start) * ((1 - margin) / used)


def _thinned_maximum(model: Model) -> Floats | None:
    """A start for a large sample, from the fit to a fraction of its rows; None if none serves."""
    sample = model.sample
    if len(sample) < _THINNING * max(_FEWEST_THINNED_ROWS, 50 * model.size) or not model.concave:
        return None
    rows = (np.arange(0, len(sample) - _RUN, _THINNING * _RUN)[:, None] + np.arange(_RUN)).ravel()
    thinned = sample.take(rows, sample.weight[rows])
    if not thinned.level_totals.all():
        return None
    try:
        rough = solve(model.on(thinned))
    except ConvergenceError:
        return None
    # Thinning can empty a cell, and the estimate that then runs away is no guide.
    if np.abs(rough).max() > 10:
        return None
    return pull_inside(model, rough, margin=1e-2)
