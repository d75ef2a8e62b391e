"""A separable log-link model, solved one log-binomial piece at a time."""

import numpy as np

from lcpm_py.design.arrays import Floats
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.log_likelihood import LogLikelihood
from lcpm_py.solver.adaptive_barrier import minimise


def solve_pieces(model: Cumulative, start: Floats) -> Floats:
    layout, space, likelihood = model.layout, model.space, model.objective
    assert isinstance(likelihood, LogLikelihood)
    if layout.n_cuts == 1:
        return minimise(likelihood.top, space, start)
    last = layout.n_cuts - 1
    where = layout.predictor(last)
    theta = np.zeros(model.size)
    theta[where] = minimise(likelihood.top, space.piece(last, len(start[where])), start[where])
    if likelihood.lower:
        cuts = layout.unpack(start)[2]
        steps = np.array(
            [
                minimise(piece, space.piece(cut, layout.n_own), cuts[cut] - cuts[cut + 1])
                for cut, piece in enumerate(likelihood.lower)
            ]
        )
    else:
        steps = -np.log1p(likelihood.just_above / likelihood.at_or_below)[:, None]
    table = layout.unpack(theta)[2]
    table[:-1] = table[-1] + steps[::-1].cumsum(axis=0)[::-1]
    return theta
