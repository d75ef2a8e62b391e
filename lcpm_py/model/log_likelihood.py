"""The log-link likelihood as a sum of log-binomial pieces, one for each cut.

With d_j = eta_j - eta_{j+1} (and eta = 0 above the last cut),

    loglik = sum_j [ sum_{y <= j} w d_j(x)  +  sum_{y = j+1} w log(1 - exp d_j(x)) ].
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lcpm_py.arrays import (
    Floats,
    Layout,
    Mask,
    Packed,
    Sample,
    largest,
    pack,
    take_rows,
    weighted_gram,
)
from lcpm_py.model.curvature import Hessian, assemble
from lcpm_py.model.links import complement_and_odds
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.parallel.cores import BLOCK_ROWS, blocks, each

_CLOSEST = 1e-100  # nearer to zero than this, the curvature 1 / d^2 would overflow


@dataclass(frozen=True, eq=False)
class NonEvents:
    """One block of the rows without the event."""

    columns: Floats
    share: Floats
    offset: Floats | None

    @cached_property
    def packed(self) -> Packed:
        return pack(self.columns)


class LogBinomial:
    """The objective of one log-binomial regression with coefficients phi.

    It is -(linear @ phi + constant + sum share * log(1 - exp(phi @ columns + offset))). The events
    give the linear part, and the sum runs over the non-events.
    """

    def __init__(
        self, columns: Floats, offset: Floats | None, share: Floats, event: Mask, non_event: Mask
    ) -> None:
        def gather(rows: slice) -> tuple[Floats, NonEvents]:
            block, weights, chosen = columns[:, rows], share[rows], non_event[rows].nonzero()[0]
            offsets = None if offset is None else offset[rows][chosen]
            non_events = NonEvents(take_rows(block, chosen), weights[chosen], offsets)
            return block @ (weights * event[rows]), non_events

        # Only a part of each block's rows are non-events, so these blocks can be longer.
        linear, parts = zip(*each(gather, blocks(len(share), 2 * BLOCK_ROWS)), strict=True)
        self.linear: Floats = sum(linear[1:], linear[0])
        self.constant = 0.0 if offset is None else float(offset @ (share * event))
        self.parts = [part for part in parts if len(part.share)]
        self.least_weight = min((float(abs(part.share).min()) for part in self.parts), default=1.0)

    def with_non_events(self, parts: list[NonEvents]) -> "LogBinomial":
        other = copy(self)
        other.parts = parts
        return other

    def expand(self, theta: Floats) -> Expansion | None:
        value, gradient = -self.constant - float(self.linear.dot(theta)), -self.linear
        hessian = np.zeros((len(theta), len(theta)))
        for sums in each(partial(_non_event_sums, theta), self.parts):
            if sums is None:
                return None
            value -= sums[0]
            gradient += sums[1]
            hessian += sums[2]
        return Expansion(theta, value, gradient, hessian)


def _non_event_sums(theta: Floats, part: NonEvents) -> tuple[float, Floats, Floats] | None:
    columns, share, offset = part.packed, part.share, part.offset
    log_risk = theta @ columns
    if offset is not None:
        log_risk += offset
    if not largest(log_risk) < -_CLOSEST:
        return None
    complement, odds = complement_and_odds(log_risk)
    odds *= share
    value = float(share.dot(np.log(complement)))
    return value, columns @ odds, weighted_gram(columns, odds / complement)


class LogLikelihood:
    """The objective of a log-link model: the sum of its pieces, in its working parameters.

    `separated` marks rows whose lower cumulative probability has gone to zero in a limit.
    """

    def __init__(self, sample: Sample, separated: Mask | None = None) -> None:
        self.layout = layout = Layout.of(sample)
        covariates, level = sample.covariates, sample.level

        def piece(cut: int, columns: Floats, offset: Floats | None) -> LogBinomial:
            non_event = level == cut + 1
            if separated is not None:
                non_event &= ~separated
            return LogBinomial(columns, offset, sample.share, level <= cut, non_event)

        last = layout.n_cuts - 1
        self.top = piece(last, covariates.columns, covariates.offset)
        per_cut = range(last) if layout.n_by_cut > 1 else range(0)
        self.lower = [piece(cut, covariates.by_cut, None) for cut in per_cut]
        # With common slopes a lower piece depends only on two totals, so all are done at once.
        totals = sample.level_totals / sample.total
        self.at_or_below = totals[:last].cumsum()
        self.just_above: Floats = totals[1:-1]
        if separated is not None:
            self.just_above = np.bincount(level, sample.share * ~separated, len(totals))[1:-1]
        self.least_weight = min(piece.least_weight for piece in (self.top, *self.lower))

    def expand(self, theta: Floats) -> Expansion | None:
        layout = self.layout
        if layout.n_cuts == 1:
            return self.top.expand(theta)
        table = layout.unpack(theta)[2]
        where = layout.predictor(layout.n_cuts - 1)
        top = self.top.expand(theta[where])
        lower = self._expand_lower(table[:-1] - table[1:])
        if top is None or lower is None:
            return None
        value, slopes, curvatures = lower
        gradient = np.zeros(len(theta))
        gradient[where] = top.gradient
        by_cut = layout.unpack(gradient)[2]
        by_cut[:-1] += slopes
        by_cut[1:] -= slopes
        return Expansion(theta, top.value + value, gradient, self._hessian(top.hessian, curvatures))

    def with_pieces(self, top: Objective, lower: Sequence[Objective]) -> "LogLikelihood":
        """A copy with approximations in place of its pieces. Only its `expand` may be used."""
        other = copy(self)
        vars(other).update(top=top, lower=lower)
        return other

    def _expand_lower(self, steps: Floats) -> tuple[float, Floats, Floats] | None:
        if self.lower:
            expansions = [piece.expand(step) for piece, step in zip(self.lower, steps, strict=True)]
            inside = [point for point in expansions if point is not None]
            if len(inside) < len(expansions):
                return None
            _, values, slopes, curvatures = zip(*inside, strict=True)
            return sum(values), np.array(slopes), np.array(curvatures)
        step = steps[:, 0]
        curved = np.where(self.just_above > 0, step, -1.0)
        if not largest(curved) < -_CLOSEST:
            return None
        complement, odds = complement_and_odds(curved)
        odds *= self.just_above
        value = -float(self.at_or_below @ step + self.just_above @ np.log(complement))
        return value, (odds - self.at_or_below)[:, None], (odds / complement)[:, None, None]

    def _hessian(self, top: Hessian, curvatures: Floats) -> Hessian:
        assert isinstance(top, np.ndarray)
        layout = self.layout
        shared = layout.n_common
        border = np.zeros((layout.n_cuts, layout.n_by_cut, shared))
        border[-1] = top[shared:, :shared]
        main = np.concatenate((curvatures, top[None, shared:, shared:]))
        main[1:] += curvatures
        return assemble(layout, top[:shared, :shared], border, main, -curvatures)
