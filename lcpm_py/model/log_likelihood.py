"""The log-link likelihood as a sum of log-binomial pieces, one for each cut.

With d_j = eta_j - eta_{j+1} (and eta = 0 above the last cut),

    loglik = sum_j [ sum_{y <= j} w d_j(x)  +  sum_{y = j+1} w log(1 - exp d_j(x)) ].
"""

from dataclasses import dataclass

import numpy as np

from lcpm_py.design.arrays import Floats, Layout, Mask, Sample, blocks, take_rows
from lcpm_py.model.curvature import Hessian, assemble
from lcpm_py.model.objective import BLOCK_ROWS, Expansion


@dataclass(frozen=True, eq=False)
class LogBinomial:
    """-(linear @ phi + constant + sum share * log(1 - exp(phi @ columns + offset)))."""

    linear: Floats
    constant: float
    parts: list[tuple[Floats, Floats, Floats | None]]  # columns, share and offset of non-events
    events: float
    non_events: float
    lightest: float

    @classmethod
    def build(
        cls, columns: Floats, offset: Floats | None, share: Floats, event: Mask, non_event: Mask
    ) -> "LogBinomial":
        event_share = share * event
        rows = non_event.nonzero()[0]
        weights = share[rows]
        parts = [
            (
                take_rows(columns, rows[block]),
                weights[block],
                None if offset is None else offset[rows[block]],
            )
            for block in blocks(len(rows), BLOCK_ROWS)
        ]
        return cls(
            linear=columns @ event_share,
            constant=0.0 if offset is None else float(offset @ event_share),
            parts=parts,
            events=float(event_share.sum()),
            non_events=float(weights.sum()),
            lightest=float(weights.min(initial=1.0)),
        )

    def expand(self, theta: Floats) -> Expansion | None:
        value = -self.constant - float(self.linear @ theta)
        gradient = -self.linear
        hessian = np.zeros((len(theta), len(theta)))
        for columns, share, offset in self.parts:
            log_risk = theta @ columns
            if offset is not None:
                log_risk += offset
            if not log_risk.max() < -_CLOSEST:
                return None
            rest, odds = _rest_and_odds(log_risk)
            value -= float(share @ np.log(rest))
            odds *= share
            gradient = gradient + columns @ odds
            weighted = columns * np.sqrt(odds / rest)
            hessian += weighted @ weighted.T
        return Expansion(theta, value, gradient, hessian)


_CLOSEST = 1e-100  # nearer to zero than this, the curvature 1 / d^2 would overflow


def _rest_and_odds(log_risk: Floats) -> tuple[Floats, Floats]:
    """1 - risk and risk / (1 - risk), each exact where the other would cancel."""
    rest = -np.expm1(log_risk)
    return rest, np.exp(log_risk) / rest


class LogLikelihood:
    """The pieces joined, in the parameters of the whole model.

    `vanished` marks rows whose lower cumulative probability has gone to zero in a limit.
    """

    def __init__(self, sample: Sample, vanished: Mask | None = None) -> None:
        self.layout = layout = Layout.of(sample)
        covariates, level = sample.covariates, sample.level

        def piece(cut: int, columns: Floats, offset: Floats | None) -> LogBinomial:
            non_event = level == cut + 1
            if vanished is not None:
                non_event &= ~vanished
            return LogBinomial.build(columns, offset, sample.share, level <= cut, non_event)

        last = layout.n_cuts - 1
        self.top = piece(last, covariates.columns, covariates.offset)
        per_cut = range(last) if layout.n_own > 1 else range(0)
        self.lower = [piece(cut, covariates.own, None) for cut in per_cut]
        # With common slopes a lower piece is two totals, and all are handled as one vector.
        totals = sample.level_totals / sample.total
        self.at_or_below, self.just_above = totals[:last].cumsum(), totals[1:-1]
        if vanished is not None:
            self.just_above = np.bincount(level, sample.share * ~vanished, len(totals))[1:-1]
        self.lightest = min(piece.lightest for piece in (self.top, *self.lower))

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
        value, slopes, bends = lower
        gradient = np.zeros(len(theta))
        gradient[where] = top.gradient
        by_cut = layout.unpack(gradient)[2]
        by_cut[:-1] += slopes
        by_cut[1:] -= slopes
        return Expansion(theta, top.value + value, gradient, self._hessian(top.hessian, bends))

    def _expand_lower(self, steps: Floats) -> tuple[float, Floats, Floats] | None:
        if self.lower:
            found = [piece.expand(step) for piece, step in zip(self.lower, steps, strict=True)]
            inside = [point for point in found if point is not None]
            if len(inside) < len(found):
                return None
            _, values, slopes, bends = zip(*inside, strict=True)
            return sum(values), np.array(slopes), np.array(bends)
        step = steps[:, 0]
        curved = np.where(self.just_above > 0, step, -1.0)
        if not curved.max() < -_CLOSEST:
            return None
        rest, odds = _rest_and_odds(curved)
        odds *= self.just_above
        value = -float(self.at_or_below @ step + self.just_above @ np.log(rest))
        return value, (odds - self.at_or_below)[:, None], (odds / rest)[:, None, None]

    def _hessian(self, top: Hessian, bends: Floats) -> Hessian:
        assert isinstance(top, np.ndarray)
        layout = self.layout
        shared = layout.n_common
        border = np.zeros((layout.n_cuts, layout.n_own, shared))
        border[-1] = top[shared:, :shared]
        main = np.concatenate((bends, top[None, shared:, shared:]))
        main[1:] += bends
        return assemble(layout, top[:shared, :shared], border, main, -bends)
