"""The likelihood of P(Y <= j) = F((alpha_j + x'beta_j + offset) / exp(z'tau)) for any link."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lcpm_py.design.arrays import Covariates, Floats, Ints, Layout, Mask, Sample, blocks
from lcpm_py.model.curvature import assemble
from lcpm_py.model.links import Link
from lcpm_py.model.objective import BLOCK_ROWS, Expansion

_MOST_DENSE_LEVELS = 16


@dataclass(frozen=True, eq=False)
class _Block:
    covariates: Covariates
    level: Ints
    loss: Floats  # minus the share, because the solver minimises
    vanished: Mask | None


class _Totals:
    """Running sums. Entries by level hold the part for the level's upper, then lower, cut."""

    def __init__(self, layout: Layout) -> None:
        levels, own, shared = layout.n_cuts + 1, layout.n_own, layout.n_shared
        self.value = 0.0
        self.slopes = np.zeros(shared)
        self.corner = np.zeros((shared, shared))
        self.cut_slopes = np.zeros((2, levels, own))
        self.border = np.zeros((2, levels, own, shared))
        self.bends = np.zeros((3, levels, own, own))  # upper, lower, mixed


class CumulativeLikelihood:
    """`vanished`, shape (2, n), marks rows whose upper or lower predictor is infinite."""

    def __init__(self, sample: Sample, link: Link, vanished: Mask | None = None) -> None:
        self.layout, self.link = Layout.of(sample), link
        self.lightest = float(sample.share.min())
        # Each block adds to a sum for every level, so it must outnumber the levels.
        size = max(BLOCK_ROWS, 4 * sample.n_levels)
        self._blocks = [
            _Block(
                sample.covariates.take(rows),
                sample.level[rows],
                -sample.share[rows],
                None if vanished is None else vanished[:, rows],
            )
            for rows in blocks(len(sample), size)
        ]

    def expand(self, theta: Floats) -> Expansion | None:
        layout = self.layout
        slopes, scale_terms, table = layout.unpack(theta)
        padded = np.zeros((layout.n_cuts + 2, layout.n_own))
        padded[1:-1] = table
        padded[0, 0], padded[-1, 0] = -np.inf, np.inf
        totals = _Totals(layout)
        with np.errstate(all="ignore"):
            for block in self._blocks:
                if not self._add(totals, block, slopes, scale_terms, padded):
                    return None
        if not np.isfinite(totals.bends.sum() + totals.corner.sum()):
            return None
        cut_slopes = totals.cut_slopes[0, :-1] + totals.cut_slopes[1, 1:]
        hessian = assemble(
            layout,
            totals.corner,
            totals.border[0, :-1] + totals.border[1, 1:],
            totals.bends[0, :-1] + totals.bends[1, 1:],
            totals.bends[2, 1:-1],
        )
        gradient = np.concatenate((totals.slopes, cut_slopes.ravel()))
        return Expansion(theta, totals.value, gradient, hessian)

    def _add(
        self, totals: _Totals, block: _Block, slopes: Floats, scale_terms: Floats, padded: Floats
    ) -> bool:
        covariates = block.covariates
        upper, lower = _ends(block, slopes, padded)
        if len(scale_terms):
            shrink = np.exp(-scale_terms @ covariates.scale)
            upper, lower = upper * shrink, lower * shrink
        terms = self.link.interval(upper, lower)
        value = float(block.loss @ terms.value)
        if not np.isfinite(value):
            return False
        totals.value += value
        derivatives = np.array(terms[1:])
        derivatives *= block.loss
        if len(scale_terms):
            self._add_scale(totals, block, upper, lower, shrink, derivatives)
            derivatives[:2] *= shrink
            derivatives[2:] *= shrink * shrink
        self._add_location(totals, block, derivatives)
        return True

    def _add_location(self, totals: _Totals, block: _Block, derivatives: Floats) -> None:
        common, own, count = block.covariates.common, block.covariates.own, self.layout.n_common
        crossed = derivatives[2:4] + derivatives[4]
        totals.slopes[:count] += common @ (derivatives[0] + derivatives[1])
        totals.corner[:count, :count] += (common * (crossed[0] + crossed[1])) @ common.T
        by_level = _LevelSums(block.level, self.layout.n_cuts + 1)
        totals.cut_slopes += by_level.of(derivatives[:2], own)
        for k, column in enumerate(own):
            totals.border[:, :, k, :count] += by_level.of(crossed * column, common)
            totals.bends[:, :, k] += by_level.of(derivatives[2:] * column, own)

    def _add_scale(
        self,
        totals: _Totals,
        block: _Block,
        upper: Floats,
        lower: Floats,
        shrink: Floats,
        derivatives: Floats,
    ) -> None:
        du, dl, duu, dll, dul = derivatives
        upper, lower = (np.where(np.isinf(end), 0.0, end) for end in (upper, lower))
        mixed = -np.array([duu * upper + dul * lower + du, dul * upper + dll * lower + dl])
        bend = -(mixed[0] * upper + mixed[1] * lower)
        mixed *= shrink
        covariates, count = block.covariates, self.layout.n_common
        scale = covariates.scale
        totals.slopes[count:] -= scale @ (du * upper + dl * lower)
        totals.corner[count:, count:] += (scale * bend) @ scale.T
        with_slopes = (scale * (mixed[0] + mixed[1])) @ covariates.common.T
        totals.corner[count:, :count] += with_slopes
        totals.corner[:count, count:] += with_slopes.T
        by_level = _LevelSums(block.level, self.layout.n_cuts + 1)
        for k, column in enumerate(covariates.own):
            totals.border[:, :, k, count:] += by_level.of(mixed * column, scale)


def _ends(block: _Block, slopes: Floats, padded: Floats) -> tuple[Floats, Floats]:
    """The predictors just above and just below each row's level, before scaling."""
    covariates, level = block.covariates, block.level
    base = slopes @ covariates.common
    if covariates.offset is not None:
        base += covariates.offset
    upper, lower = padded[1:, 0].take(level) + base, padded[:-1, 0].take(level) + base
    for k, column in enumerate(covariates.own[1:], start=1):
        upper += padded[1:, k].take(level) * column
        lower += padded[:-1, k].take(level) * column
    if block.vanished is not None:
        upper[block.vanished[0]], lower[block.vanished[1]] = np.inf, -np.inf
    return upper, lower


class _LevelSums:
    """Sums over the rows of each level."""

    def __init__(self, level: Ints, n_levels: int) -> None:
        self.level, self.n_levels = level, n_levels
        few = n_levels <= _MOST_DENSE_LEVELS
        self.members = (level == np.arange(n_levels)[:, None]).astype(float) if few else None

    def of(self, weights: Floats, columns: Floats) -> Floats:
        """Shape (weights, levels, columns)."""
        if self.members is None:
            pointers, shape = np.arange(len(self.level) + 1), (self.n_levels, len(self.level))
            return np.array(
                [sparse.csc_array((w, self.level, pointers), shape) @ columns.T for w in weights]
            )
        if len(columns) == 1:
            return ((weights * columns) @ self.members.T)[:, :, None]
        spread = (weights[:, None] * self.members).reshape(-1, len(self.level))
        return (spread @ columns.T).reshape(len(weights), self.n_levels, len(columns))
