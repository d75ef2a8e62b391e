"""Degrees of freedom under a random intercept.

A term that is constant within clusters is estimated from as many observations as there are
clusters, so with 30 of them a normal 95% interval covers only about 92%. Such a term gets t on the
number of clusters less the number of such terms, and a term that varies within clusters keeps the
normal distribution (the between-within method). Any other function of the parameters lies between
the two, by Satterthwaite's rule for the share of its variance that is due to the former.
"""

from dataclasses import dataclass

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.inference.variance.factored import Covariance, invert
from lcpm_py.model.curvature import Hessian, dense
from lcpm_py.model.random_intercept import RandomIntercept

_MOST_DF = 1e6  # t on more degrees of freedom is the normal distribution to six digits


@dataclass(frozen=True, eq=False, kw_only=True)
class BetweenWithin(Covariance):
    """A covariance whose functions each have their own degrees of freedom."""

    between: Floats  # a root of the covariance if only the cluster-level terms were unknown
    between_df: int

    @classmethod
    def around(cls, base: Covariance, model: RandomIntercept, hessian: Hessian) -> "BetweenWithin":
        directions = model.cluster_level_directions
        within = invert(directions.T @ dense(hessian) @ directions, model.sample.total)
        between = directions @ within.root
        return cls(base.root, base.null, between=between, between_df=model.between_df)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        part, whole = (((functions @ root) ** 2).sum(axis=1) for root in (self.between, self.root))
        return self._df(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))

    def joint_df(self, functions: Floats) -> float | None:
        """Chosen so that the F test has the df of the worst combination as its denominator."""
        whitened = np.linalg.pinv(functions @ self.root) @ (functions @ self.between)
        df = float(self._df(np.array(np.linalg.norm(whitened, 2) ** 2)))
        return df + len(functions) - 1 if np.isfinite(df) else None

    def _df(self, share: Floats) -> Floats:
        df = self.between_df / np.clip(share, 1e-9, 1.0) ** 2
        return np.where(df > _MOST_DF, np.inf, df)
