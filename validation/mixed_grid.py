"""The random-intercept likelihood by its definition, summed over a plain fine grid.

Nothing here adapts to a cluster or comes from lcpm_py, so it can judge the library's quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from validation.problems import Array

# The distribution of the latent error e, where P(Y <= j) = P(e <= cut_j - x'beta - u).
ERRORS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}
_REACH = 9.0  # in standard deviations of the intercept


def normal_grid(spacing: float) -> tuple[Array, Array]:
    """Evenly spaced values of a standard normal variable, and the probability of each."""
    z = np.arange(-np.ceil(_REACH / spacing), np.ceil(_REACH / spacing) + 1) * spacing
    return z, stats.norm.pdf(z) * spacing


@dataclass(frozen=True)
class Grid:
    """Its parameters are the cuts, common slopes, per-cut slopes cut by cut, and then sd."""

    level: Array  # from 0
    cluster: Array  # from 0
    common: Array  # (rows, columns)
    link: str = "logit"
    per_cut: Array | None = None  # (rows, columns)
    offset: Array | float = 0.0
    spacing: float = 0.05
    count: Array | float = 1.0  # of people in each row

    def predictors(self, params: Array) -> Array:
        """At an intercept of zero; (cuts, rows)."""
        n_own = 0 if self.per_cut is None else self.per_cut.shape[1]
        n_cuts = (len(params) - 1 - self.common.shape[1]) // (1 + n_own)
        cuts, slopes, own = np.split(params[:-1], [n_cuts, n_cuts + self.common.shape[1]])
        eta = cuts[:, None] - self.common @ slopes - self.offset
        return eta if self.per_cut is None else eta - own.reshape(n_cuts, -1) @ self.per_cut.T

    @np.errstate(all="ignore")
    def loglik(self, params: Array) -> float:
        (z, weights), error = normal_grid(self.spacing), ERRORS[self.link]
        rows, endless = np.arange(len(self.level)), np.full((1, len(self.level)), np.inf)
        eta = np.vstack((-endless, self.predictors(params), endless))
        upper, lower = (eta[self.level + k, rows][:, None] - params[-1] * z for k in (1, 0))
        mass = np.where(
            lower > 0, error.sf(lower) - error.sf(upper), error.cdf(upper) - error.cdf(lower)
        )
        logs = np.log(mass) * np.reshape(self.count, (-1, 1))
        by_cluster = np.add.reduceat(logs[self._order], self._firsts)
        return float(special.logsumexp(by_cluster, axis=1, b=weights).sum())

    def averaged_risks(self, params: Array) -> Array:
        """P(Y <= j), averaged over the intercept; (cuts, rows)."""
        z, weights = normal_grid(self.spacing)
        return ERRORS[self.link].cdf(self.predictors(params)[..., None] - params[-1] * z) @ weights

    @cached_property
    def _order(self) -> Array:
        return self.cluster.argsort(kind="stable")

    @cached_property
    def _firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.cluster[self._order], prepend=-1))


def derivatives(function: Callable[[Array], Array | float], at: Array, step: float = 1e-4) -> Array:
    """Central differences, with the parameters along the last axis."""
    moves = step * np.eye(len(at))
    changes = [np.subtract(function(at + move), function(at - move)) for move in moves]
    return np.stack(changes, axis=-1) / (2 * step)
