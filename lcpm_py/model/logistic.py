"""The logistic equations for all the events Y <= j together.

They are  sum_i w_i sum_j z_ij (1[y_i <= j] - expit(eta_ij)) = 0,  where z_ij is row i's design row
at cut j. Unlike the cumulative-logit likelihood, they make each intercept's weighted residuals sum
to zero, which is what a doubly robust risk needs. With two levels they are logistic regression.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Covariates, Floats, Mask, weighted_gram, weighted_sums
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.curvature import assemble
from lcpm_py.model.links import LINKS, Link
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.parallel.cores import BLOCK_ROWS, each

# Overlap weights can be 1e-15 of the rest. Such a row moves no estimate, so the solver need not
# resolve a term whose weight is less than this share of the average one.
_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class StackedLogistic(Ordinal):
    """A logistic regression of every event Y <= j, in which the cuts share the common slopes."""

    link: Link = LINKS["logit"]

    family = "logistic"
    stacks_binary_events = concave = True

    def likelihood(self, separated: Mask | None) -> Objective:
        assert separated is None, "These equations are kept finite by a penalty, and have no limit."
        return _Objective(self, max(self.sample.least_weight, _LEAST_WEIGHT / len(self.sample)))

    def start(self) -> Floats:
        risks = np.clip(self.sample.level_totals.cumsum()[:-1] / self.sample.total, 1e-6, 1 - 1e-6)
        return self.without_slopes(np.log(risks / (1 - risks)))

    def score_slopes(self, eta: Floats, probabilities: Floats) -> Floats:
        return (self.sample.level <= np.arange(len(eta))[:, None]) - scipy.special.expit(eta)


@dataclass(frozen=True, eq=False)
class _Objective:
    """The convex function whose gradient is zero where the equations hold."""

    model: StackedLogistic
    least_weight: float

    @cached_property
    def _blocks(self) -> list[tuple[slice, Covariates]]:
        size = max(BLOCK_ROWS // self.model.layout.n_cuts, 256)
        return self.model.sample.covariates.in_blocks(size)

    def expand(self, theta: Floats) -> Expansion | None:
        layout = self.model.layout
        parts = each(partial(self._sums, theta), self._blocks)
        value, gradient, corner, sides = (reduce(add, x) for x in zip(*parts, strict=True))
        if not np.isfinite(value):
            return None
        border, main = sides[..., : layout.n_common], sides[..., layout.n_common :]
        hessian = assemble(layout, corner, border, main, np.zeros_like(main[1:]))
        return Expansion(theta, value, gradient, hessian)

    def _sums(self, theta: Floats, block: tuple[slice, Covariates]) -> tuple[Any, ...]:
        """One block's value and gradient, and the Hessian's corner and its rows for each cut."""
        sample, n_cuts = self.model.sample, self.model.layout.n_cuts
        rows, covariates = block
        share, common, cut_columns = sample.share[rows], covariates.packed_common, covariates.by_cut
        # With the sign turned for events, every term is log(1 + exp(turned)), exact in both tails.
        sign = 1.0 - 2.0 * (sample.level[rows] <= np.arange(n_cuts)[:, None])
        turned = sign * self.model.predictors(theta, covariates)
        tail, positive = np.exp(-np.abs(turned)), np.maximum(turned, 0.0)
        value = float(((np.log1p(tail) + positive) @ share).sum())
        larger = 1 / (1 + tail)
        smaller = tail * larger
        slopes = (smaller + (turned > 0) * (larger - smaller)) * sign * share
        variances = smaller * larger * share
        gradient = np.concatenate((common @ slopes.sum(axis=0), (slopes @ cut_columns.T).ravel()))
        total, count = weighted_gram(covariates.packed, variances.sum(axis=0)), len(common)
        sides = total[count:]
        if n_cuts > 1:
            by_cut = (variances[:, None] * cut_columns).reshape(-1, len(share))
            sides = weighted_sums(covariates.packed, by_cut)
        return value, gradient, total[:count, :count], sides.reshape(n_cuts, len(cut_columns), -1)
