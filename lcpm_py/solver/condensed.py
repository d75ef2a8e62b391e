"""A cheap approximation to a log-link likelihood of many rows, for refits near its maximum.

Far from a risk of one, a row's log-likelihood is almost quadratic over the width of a confidence
interval. So the non-events of highest risk and the nearest constraints are kept exactly, and the
other rows are replaced by one quadratic. A point found on this approximation is corrected: one pass
over the rows gives the exact value and gradient at many points together, and the quadratic is moved
there.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Self

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask, Sample, lowest, take_rows
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import dense
from lcpm_py.model.linear_functions import FunctionBlock
from lcpm_py.model.log_likelihood import LogBinomial, LogLikelihood, NonEvents
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import FEASIBLE, ParameterSpace
from lcpm_py.parallel.cores import blocks, each
from lcpm_py.solver.active_face import finish
from lcpm_py.solver.pieces import Piece, piece_parameters, pieces
from lcpm_py.solver.quadratic import quadratic_at
from lcpm_py.solver.working_set import WorkingSet

FEWEST_ROWS = 15_000  # with fewer, the exact likelihood is about as quick
MOST_PASSES = 8
_EXACT_ROWS = 600
_NEAREST = 1_000
_CANDIDATES = 50_000
_CELLS_AT_ONCE = 100_000
_NUDGE = 1e-7
_SETTLED = 5e-5  # the squared move of a corrected point, in standard errors


@dataclass(frozen=True, eq=False)
class CondensedPiece:
    """The approximate objective of one log-binomial piece."""

    whole: LogBinomial
    near: LogBinomial
    far: list[NonEvents]  # all non-events, with zero weight for those that are kept exactly
    rest: Expansion  # the quadratic that stands for the events and the far rows

    @classmethod
    def of(cls, piece: Piece) -> Self:
        whole, theta = piece.likelihood, piece.theta
        risks = np.concatenate([_log_risks(part, theta[None])[0] for part in whole.parts])
        is_near = np.zeros(len(risks), dtype=bool)
        is_near[lowest(-risks, _EXACT_ROWS)] = True
        marks = np.split(is_near, np.cumsum([len(part.share) for part in whole.parts])[:-1])
        pairs = list(zip(whole.parts, marks, strict=True))
        near = _non_events([_take(part, mark.nonzero()[0]) for part, mark in pairs])
        far = [replace(part, share=np.where(mark, 0.0, part.share)) for part, mark in pairs]
        rest = whole.with_non_events(far).expand(theta)
        assert rest is not None
        return cls(whole, near, far, rest)

    @property
    def least_weight(self) -> float:
        return self.whole.least_weight

    def expand(self, theta: Floats) -> Expansion | None:
        if (near := self.near.expand(theta)) is None:
            return None
        _, value, gradient, hessian = quadratic_at(self.rest, theta)
        hessian = dense(near.hessian) + dense(hessian)
        return Expansion(theta, near.value + value, near.gradient + gradient, hessian)

    def exact_rest(self, thetas: Floats) -> list[Expansion]:
        """The quadratic for the far rows, moved to each point (row) of `thetas`.

        Its value and gradient are exact there, and its curvature stays that of the maximum.
        """

        def sums(part: NonEvents) -> Floats:
            # A risk of one or more breaks a constraint, and is left for that check to find.
            rest = np.minimum(_log_risks(part, thetas), -1e-100)
            np.negative(np.expm1(rest, out=rest), out=rest)
            values = np.log(rest) @ part.share
            odds = np.subtract(np.divide(part.share, rest, out=rest), part.share, out=rest)
            return np.column_stack((values, odds @ part.columns.T))

        def in_runs(part: NonEvents) -> Floats:
            runs = blocks(len(part.share), max(_CELLS_AT_ONCE // len(thetas), 1))
            return reduce(add, (sums(_take(part, rows)) for rows in runs))

        total = reduce(add, each(in_runs, self.far))
        values = -self.whole.constant - thetas @ self.whole.linear - total[:, 0]
        points = zip(thetas, values.tolist(), total[:, 1:] - self.whole.linear, strict=True)
        return [Expansion(*point, self.rest.hessian) for point in points]


@dataclass(frozen=True, eq=False)
class Condensed:
    """The approximate problem: an objective with the constraints that are near the maximum.

    If `model` is None it covers only the last cut's piece, in that piece's parameters.
    """

    model: Model | None
    parts: tuple[CondensedPiece, ...]
    whole_space: ParameterSpace
    is_near: Mask  # which constraints of `whole_space` are kept in `space`
    space: ParameterSpace
    theta: Floats  # the maximum
    centre: Floats  # a point beside it
    distance: Floats  # a lower bound on each constraint's distance from the centre

    @classmethod
    def of(cls, model: Model, theta: Floats, top_only: bool) -> Self | None:
        """The approximation about `theta`; None if rows are few or the pieces are coupled."""
        if len(model.sample) < FEWEST_ROWS or not (model.separable and model.constrains_every_row):
            return None
        chosen = list(pieces(model, theta))[: 1 if top_only else None]
        if not all(piece.likelihood.parts for piece in chosen):
            return None
        space, point = (chosen[0].space, chosen[0].theta) if top_only else (model.space, theta)
        # A nudge tells apart the active constraints, whose slacks are all zero.
        centre = point + _NUDGE * np.sin(np.arange(1, len(point) + 1))
        slacks = space.slack(centre)
        near = np.concatenate([_nearest(slack) for slack in space.by_block(slacks)])
        parts = tuple(map(CondensedPiece.of, chosen))
        distance = slacks / np.concatenate([_lengths(block) for block in space.blocks])
        whole = None if top_only else model
        return cls(whole, parts, space, near, space.keep(near), point, centre, distance)

    @cached_property
    def objective(self) -> Objective:
        if self.model is None:
            return self.parts[0]
        assert isinstance(self.model.objective, LogLikelihood)
        return self.model.objective.with_pieces(self.parts[0], self.parts[1:])

    def corrected(self, thetas: Floats) -> list[Self]:
        """For each point (row), the approximation that has the exact value and gradient there."""
        by_piece = zip(self.parts, zip(*map(self._by_piece, thetas), strict=True), strict=True)
        moved = [
            [replace(part, rest=rest) for rest in part.exact_rest(np.array(points))]
            for part, points in by_piece
        ]
        return [replace(self, parts=parts) for parts in zip(*moved, strict=True)]

    def is_settled(self, theta: Floats, total: float) -> bool:
        """Whether `theta` is so near the last corrected point that correcting again is needless."""
        squared_move = 0.0
        for part, point in zip(self.parts, self._by_piece(theta), strict=True):
            step = point - part.rest.theta
            squared_move += float(step @ dense(part.rest.hessian) @ step)
        return total * squared_move < _SETTLED

    def feasible(self, thetas: Floats) -> Mask:
        """Whether each point (row) meets all the constraints that were left out.

        A constraint that is farther from the centre than all the points need not be checked.
        """

        def highest(job: tuple[FunctionBlock, Floats, Ints]) -> Floats:
            block, coefficients, rows = job
            excess = coefficients @ take_rows(block.columns, rows)
            if block.offset is not None:
                excess += block.offset[rows]
            return excess.max(axis=1)

        space, size = self.whole_space, max(_CELLS_AT_ONCE // len(thetas), 1)
        reach = np.linalg.norm(thetas - self.centre, axis=1).max()
        at_risk = space.by_block((self.distance <= reach) & ~self.is_near)
        jobs = [
            (block, block.coefficients(thetas.T).T, chosen[rows])
            for block, chosen in zip(space.blocks, map(np.flatnonzero, at_risk), strict=True)
            for rows in blocks(len(chosen), size)
        ]
        return np.max([np.zeros(len(thetas)), *each(highest, jobs)], axis=0) <= FEASIBLE

    def without(self, sample: Sample, row: int) -> Self | None:
        """The last cut's problem with one row deleted; None if that row is not kept exactly."""
        part, gone = self.parts[0], sample.take(np.array([row]), sample.share[[row]])
        columns, offset, share = gone.covariates.columns, gone.covariates.offset, gone.weight
        event = gone.level < sample.n_levels - 1
        near = part.near.parts[0]
        twins = np.flatnonzero((near.columns == columns).all(axis=0) & (near.share == share))
        if offset is not None and near.offset is not None:
            twins = twins[near.offset[twins] == offset]
        if event.all():
            whole = copy(part.whole)
            term = LogBinomial(columns, offset, share, event, ~event)
            whole.linear = whole.linear - term.linear  # The copy shares its array.
            whole.constant -= term.constant
            rest = part.rest._replace(gradient=part.rest.gradient + term.linear)
            part = replace(part, whole=whole, rest=rest)
        elif len(twins) and len(near.share) > 1:
            others = np.delete(np.arange(len(near.share)), twins[0])
            part = replace(part, near=_non_events([_take(near, others)]))
        else:
            return None
        # The data's own constraints come first, one for each row.
        unchecked, kept = self.is_near.copy(), self.is_near.copy()
        unchecked[row], kept[row] = True, False
        return replace(self, parts=(part,), is_near=unchecked, space=self.whole_space.keep(kept))

    def minimum(self, total: float) -> Floats | None:
        """The minimum of the exact problem, by repeated correction; None if it is not confirmed."""
        approximation, theta, working = self, self.theta, WorkingSet(self.space)
        for passes in range(MOST_PASSES):
            if (point := approximation.objective.expand(theta)) is None:
                return None
            theta, converged = finish(approximation.objective, working, point)
            if not converged:
                return None
            if passes and approximation.is_settled(theta, total):
                return theta if self.feasible(theta[None]).all() else None
            [approximation] = self.corrected(theta[None])
        return None

    def _by_piece(self, theta: Floats) -> list[Floats]:
        return [theta] if self.model is None else piece_parameters(self.model, theta)


def _lengths(block: FunctionBlock) -> Floats:
    """The length of each function's gradient.

    A difference of two predictors involves each column twice.
    """
    parts = [block.columns[:, rows] for rows in blocks(len(block))]
    squares = np.concatenate([[], *each(lambda part: np.einsum("ij,ij->j", part, part), parts)])
    return np.sqrt(squares * (1 if block.plus is None or block.minus is None else 2))


def _nearest(slack: Floats) -> Mask:
    """A mask of the constraints with the least slack, each distinct slack once.

    Equal slacks mostly come from one covariate pattern that is repeated.
    """
    for count in (2 * _NEAREST, _CANDIDATES, len(slack)):
        rows = lowest(slack, count)
        firsts = np.unique(slack[rows], return_index=True)[1]
        if len(firsts) >= _NEAREST or len(rows) == len(slack):
            break
    marked = np.zeros(len(slack), dtype=bool)
    marked[rows[firsts[:_NEAREST]]] = True
    return marked


def _log_risks(part: NonEvents, thetas: Floats) -> Floats:
    log_risks = thetas @ part.columns
    return log_risks if part.offset is None else log_risks + part.offset


def _take(part: NonEvents, rows: Ints | slice) -> NonEvents:
    offset = None if part.offset is None else part.offset[rows]
    return NonEvents(take_rows(part.columns, rows), part.share[rows], offset)


def _non_events(parts: Sequence[NonEvents]) -> LogBinomial:
    columns, share = np.hstack([p.columns for p in parts]), np.hstack([p.share for p in parts])
    offsets = [part.offset for part in parts if part.offset is not None]
    offset = np.hstack(offsets) if offsets else None
    return LogBinomial(columns, offset, share, event=share < 0, non_event=share > 0)
