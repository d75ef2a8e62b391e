"""The likelihood of P(Y <= j) = F((alpha_j + x'beta_j + offset) / exp(z'tau)) for any link."""

import math
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Covariates, Floats, Ints, Layout, Mask, Sample, weighted_gram
from lcpm_py.model.curvature import Hessian, assemble
from lcpm_py.model.links import Link
from lcpm_py.model.objective import Expansion
from lcpm_py.parallel.cores import BLOCK_ROWS, each

_MOST_DENSE_LEVELS = 12
_ABOVE_AND_BELOW = np.array([[1], [0]])


class Rows(NamedTuple):
    """One block of a sample's rows, as a likelihood keeps them."""

    covariates: Covariates
    level: Ints
    loss: Floats  # minus the share, because the solver minimises
    separated: Mask | None


class Sums(NamedTuple):
    """The objective and its derivatives, summed over one block of rows.

    Sums by level are with respect to the cut above the level, and then the cut below it.
    """

    value: float
    slopes: Floats  # (shared,)
    corner: Floats  # (shared, shared)
    border: Floats  # (2, levels, per-cut columns, shared)
    by_cut: Floats  # (5, levels, columns, columns): first, second and mixed derivatives

    def derivatives(self, layout: Layout) -> tuple[Floats, Hessian]:
        """The gradient and the Hessian, in the order of the working parameters."""
        du, dl, duu, dll, dul = self.by_cut
        border = self.border[0, :-1] + self.border[1, 1:]
        hessian = assemble(layout, self.corner, border, duu[:-1] + dll[1:], dul[1:-1])
        return np.concatenate((self.slopes, (du[:-1, 0] + dl[1:, 0]).ravel())), hessian


class CumulativeLikelihood:
    """The objective of a cumulative link model.

    `separated`, shape (2, rows), marks the rows whose upper or lower predictor is infinite.
    """

    def __init__(self, sample: Sample, link: Link, separated: Mask | None = None) -> None:
        self.layout, self.link = Layout.of(sample), link
        self.least_weight = sample.least_weight
        # Each block has a sum for every level, so its rows must outnumber the levels.
        self._blocks = []
        for rows, covariates in sample.covariates.in_blocks(max(BLOCK_ROWS, 4 * sample.n_levels)):
            infinite = None if separated is None else separated[:, rows]
            self._blocks.append(Rows(covariates, sample.level[rows], -sample.share[rows], infinite))

    def expand(self, theta: Floats) -> Expansion | None:
        layout = self.layout
        slopes, scale_terms, table = layout.unpack(theta)
        parts = each(partial(self._sums, slopes, scale_terms, padded_cuts(table)), self._blocks)
        inside = [sums for sums in parts if sums is not None]
        if len(inside) < len(parts):
            return None
        total = reduce(lambda a, b: Sums(*map(add, a, b)), inside)
        if layout.n_scale and not all(np.isfinite(x).all() for x in (total.by_cut, total.corner)):
            return None  # a scale so small that the derivatives overflow
        return Expansion(theta, total.value, *total.derivatives(layout))

    @np.errstate(all="ignore")
    def _sums(
        self, slopes: Floats, scale_terms: Floats, padded: Floats, block: Rows
    ) -> Sums | None:
        ends = row_ends(block, slopes, padded)
        if len(scale_terms):
            shrink = np.exp(-scale_terms @ block.covariates.scale)
            ends *= shrink
        terms = self.link.interval(ends[0], ends[1])
        terms *= block.loss
        totals = terms.sum(axis=1).tolist()
        if not math.isfinite(sum(totals)):
            return None
        value, derivatives = totals[0], terms[1:]
        by_level = LevelSums(block.level, self.layout.n_cuts + 1)
        if not len(scale_terms):
            return location_sums(value, derivatives, block.covariates, by_level)
        return _scale_sums(value, derivatives, ends, shrink, block.covariates, by_level)


class LevelSums:
    """Sums over the rows of each level."""

    def __init__(self, level: Ints, n_levels: int) -> None:
        self.level, self.n_levels = level, n_levels
        few = n_levels <= _MOST_DENSE_LEVELS
        self.members = (level == np.arange(n_levels)[:, None]).astype(float) if few else None

    def of(self, weights: Floats, by_cut: Floats, columns: Floats) -> Floats:
        """For each level, the sums of weight times per-cut column times column.

        Each row of `weights` is one set of weights. The shape is (sets, levels, by_cut, columns).
        """
        if len(by_cut) == 1:  # the only per-cut column is the intercept's
            return self._of(weights, columns)[:, :, None]
        return np.stack([self._of(weights * column, columns) for column in by_cut], axis=2)

    def _of(self, weights: Floats, columns: Floats) -> Floats:
        if self.members is None:
            pointers, shape = np.arange(len(self.level) + 1), (self.n_levels, len(self.level))
            rows = np.ascontiguousarray(columns.T)
            return np.array(
                [sparse.csc_array((w, self.level, pointers), shape) @ rows for w in weights]
            )
        if len(columns) == 1:
            return ((weights * columns) @ self.members.T)[:, :, None]
        spread = (weights[:, None] * self.members).reshape(-1, len(self.level))
        return (spread @ columns.T).reshape(len(weights), self.n_levels, len(columns))


def padded_cuts(table: Floats) -> Floats:
    """Each cut's coefficients, with an infinite cut at either end; (columns, cuts + 2)."""
    padded = np.zeros((table.shape[1], len(table) + 2))
    padded[:, 1:-1] = table.T
    padded[0, 0], padded[0, -1] = -np.inf, np.inf
    return padded


def row_ends(block: Rows, slopes: Floats, padded: Floats) -> Floats:
    """The predictors just above and just below each row's level, before scaling; (2, rows)."""
    covariates = block.covariates
    cuts = block.level + _ABOVE_AND_BELOW
    ends = padded[0].take(cuts)
    ends += slopes @ covariates.packed_common
    if covariates.offset is not None:
        ends += covariates.offset
    for k in range(1, len(padded)):
        ends += padded[k].take(cuts) * covariates.by_cut[k]
    if block.separated is not None:
        ends[0, block.separated[0]], ends[1, block.separated[1]] = np.inf, -np.inf
    return ends


def location_sums(
    value: float, derivatives: Floats, covariates: Covariates, by_level: LevelSums
) -> Sums:
    """The sums for the slopes and cuts, from each row's five derivatives by its two ends."""
    common, by_cut = covariates.packed_common, covariates.by_cut
    crossed = derivatives[2:4] + derivatives[4]
    return Sums(
        value,
        common @ (derivatives[0] + derivatives[1]),
        weighted_gram(common, crossed[0] + crossed[1]),
        by_level.of(crossed, by_cut, covariates.common),
        by_level.of(derivatives, by_cut, by_cut),
    )


def _scale_sums(
    value: float,
    derivatives: Floats,
    ends: Floats,
    shrink: Floats,
    covariates: Covariates,
    by_level: LevelSums,
) -> Sums:
    """The same with scale terms, which have multiplied the `ends` by `shrink`."""
    ends, scale = np.where(np.isinf(ends), 0.0, ends), covariates.scale
    # These are the derivatives by the log scale: first, second, and mixed with each end.
    mixed = -(derivatives[:2] + derivatives[2:4] * ends + derivatives[4] * ends[::-1])
    first, second = -(derivatives[:2] * ends).sum(axis=0), -(mixed * ends).sum(axis=0)
    mixed *= shrink
    derivatives[:2] *= shrink
    derivatives[2:] *= shrink * shrink
    sums = location_sums(value, derivatives, covariates, by_level)
    with_slopes = (scale * (mixed[0] + mixed[1])) @ covariates.common.T
    return sums._replace(
        slopes=np.concatenate((sums.slopes, scale @ first)),
        corner=np.block([[sums.corner, with_slopes.T], [with_slopes, (scale * second) @ scale.T]]),
        border=np.concatenate((sums.border, by_level.of(mixed, covariates.by_cut, scale)), axis=-1),
    )
