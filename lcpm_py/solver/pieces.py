"""A separable log-link model, solved in pieces: one log-binomial regression for each split."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.model.base import Model
from lcpm_py.model.log_likelihood import LogBinomial, LogLikelihood
from lcpm_py.model.parameter_space import ParameterSpace
from lcpm_py.solver.adaptive_barrier import minimise


class Piece(NamedTuple):
    """One log-binomial regression of a separable model, with a point in its own parameters."""

    likelihood: LogBinomial
    space: ParameterSpace
    theta: Floats

    def domain(self) -> ParameterSpace:
        """The constraints without which the likelihood is undefined: those of the non-events."""
        blocks = [
            replace(
                self.space.blocks[0],
                columns=part.columns,
                offset=part.offset,
                rows=None,
                guarded=part.share > 0,
            )
            for part in self.likelihood.parts
        ]
        return ParameterSpace(blocks, len(self.theta))


def pieces(model: Model, theta: Floats) -> Iterator[Piece]:
    """The piece of the last cut, then those of the lower cuts if they have slopes."""
    layout, space, likelihood = model.layout, model.space, model.objective
    assert isinstance(likelihood, LogLikelihood)
    last = layout.n_cuts - 1
    top, *steps = piece_parameters(model, theta)
    yield Piece(likelihood.top, space.piece(last, len(top)) if last else space, top)
    for cut, (lower, step) in enumerate(zip(likelihood.lower, steps, strict=True)):
        yield Piece(lower, space.piece(cut, layout.n_by_cut), step)


def piece_parameters(model: Model, theta: Floats) -> list[Floats]:
    layout = model.layout
    top, cuts = theta[layout.predictor(layout.n_cuts - 1)], layout.unpack(theta)[2]
    return [top, *(cuts[:-1] - cuts[1:])] if layout.n_by_cut > 1 else [top]


def solve_pieces(model: Model, start: Floats, near: bool) -> Floats:
    layout, likelihood = model.layout, model.objective
    assert isinstance(likelihood, LogLikelihood)
    top, *lower = (minimise(*piece, near, convex=True) for piece in pieces(model, start))
    if layout.n_cuts == 1:
        return top
    steps = np.array(lower)
    if not lower:  # A piece with an intercept alone is a binomial proportion.
        steps = -np.log1p(likelihood.just_above / likelihood.at_or_below)[:, None]
    theta = np.zeros(model.size)
    theta[layout.predictor(layout.n_cuts - 1)] = top
    table = layout.unpack(theta)[2]
    table[:-1] = table[-1] + steps[::-1].cumsum(axis=0)[::-1]
    return theta
