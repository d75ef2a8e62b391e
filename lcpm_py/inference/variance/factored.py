"""A covariance matrix kept as its square root, with the directions in which it is unknown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lcpm_py.arrays import Floats, Mask
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.inference.variance.satterthwaite import Satterthwaite
from lcpm_py.model.curvature import Bordered, Elimination, Hessian, dense
from lcpm_py.model.random_intercept import RandomIntercept
from lcpm_py.solver.linear_program import ZERO
from lcpm_py.solver.metric import rounding_floor

Functions: TypeAlias = Callable[[Floats], Floats]  # applies some linear functions to each column
# If the sandwich misses more than this share of a variance, a 95% interval covers under 91%.
_MOST_UNSEEN = 0.25
_MOST_DF = 1e6  # t on more degrees of freedom is the normal distribution to six digits


class BandedInverse(NamedTuple):
    """The inverse of the cuts' tridiagonal block of the information, for a model with many."""

    information: Bordered  # per unit of weight
    elimination: Elimination
    total: float

    def times(self, columns: Floats) -> Floats:
        product, cuts = np.zeros(columns.shape), slice(len(self.information.corner), None)
        product[cuts] = self.elimination.solve_cuts(columns[cuts]) / self.total
        return product


class Singularity(NamedTuple):
    """What a singular sandwich needs to tell a true variance of zero from one that it misses."""

    bread_root: Floats  # with the weights counted in people
    lone: Floats  # orthonormal combinations of its columns, each informed by one unit alone

    @classmethod
    def of(cls, root: Floats, person: float, lone: Floats) -> "Singularity":
        return cls(root * np.sqrt(person), np.linalg.qr(lone)[0] if lone.size else lone)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the working parameters: root @ root', plus any `banded` part.

    The data say nothing along `null`, so a function that moves along it has the variance NaN. So
    has one that rests on a single cluster or PSU.
    """

    root: Floats
    null: Floats
    banded: BandedInverse | None = None
    on_face: bool = False
    singularity: Singularity | None = None
    df: Satterthwaite | float | None = None

    def of(self, functions: Floats) -> Floats:
        """The covariance of linear functions (rows)."""
        spread = self._spread(functions.__matmul__, np.linalg.norm(functions, axis=1))
        matrix = spread @ spread.T
        if self.banded is not None:
            matrix += functions @ self.banded.times(functions.T)
        unknown = self.unknown(functions)
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return matrix

    def times(self, columns: Floats) -> Floats:
        """The covariance matrix times some columns."""
        product = self.root @ (self.root.T @ columns)
        return product if self.banded is None else product + self.banded.times(columns)

    def variances(self, functions: Floats) -> Floats:
        """The variance of each linear function (row); NaN where it is unknown."""
        spread = self._spread(functions.__matmul__, np.linalg.norm(functions, axis=1))
        variances = (spread**2).sum(axis=1)
        if self.banded is not None:
            variances += (functions.T * self.banded.times(functions.T)).sum(axis=0)
        return np.where(self.unknown(functions), np.nan, variances)

    def parameter_variances(self, parameters: ParameterMap) -> Floats:
        """The variance of each of the user's parameters, in time linear in the number of cuts."""
        variances = (self._spread(parameters.to_user, parameters.sizes) ** 2).sum(axis=1)
        if self.banded is not None:
            of_cuts = self.banded.information.inverse_cut_diagonal() / self.banded.total
            variances[: len(of_cuts)] += of_cuts
        return np.where(self._unknown(parameters.to_user, parameters.sizes), np.nan, variances)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        """The degrees of freedom of each function's t interval; infinite for the normal."""
        if isinstance(self.df, Satterthwaite):
            return self.df.of_each(functions)
        return np.full(len(functions), self.df or np.inf)

    def joint_df(self, functions: Floats) -> float | None:
        """The degrees of freedom for a joint F test of the functions; None for chi-square."""
        return self.df.of_all(functions) if isinstance(self.df, Satterthwaite) else self.df

    def unknown(self, functions: Floats) -> Mask:
        """Whether each linear function (row) has no variance that the data can estimate."""
        return self._unknown(functions.__matmul__, np.linalg.norm(functions, axis=1))

    def rests_on_one_unit(self, apply: Functions) -> Mask:
        """Whether each function depends much on what only one cluster or PSU informs."""
        if self.singularity is None:
            return np.zeros(len(apply(self.null)), dtype=bool)
        whole = apply(self.singularity.bread_root)
        unseen = ((whole @ self.singularity.lone) ** 2).sum(axis=1)
        return unseen > _MOST_UNSEEN * (whole**2).sum(axis=1)

    def uninformed(self, apply: Functions, sizes: Floats) -> Mask:
        """Whether each function, of the length `sizes`, moves where the data say nothing."""
        return np.asarray(np.linalg.norm(apply(self.null), axis=1) > ZERO * sizes)

    def _unknown(self, apply: Functions, sizes: Floats) -> Mask:
        return self.uninformed(apply, sizes) | self.rests_on_one_unit(apply)

    def _spread(self, apply: Functions, sizes: Floats) -> Floats:
        """Each function times the root, set to zero where it is only rounding error.

        Otherwise a fixed quantity would get a variance like 1e-35, and a meaningless test.
        """
        spread = apply(self.root)
        if not self.on_face and self.singularity is None:
            return spread
        noise = 1e-12 * sizes * np.abs(self.root).max(initial=0)
        if self.singularity is not None:
            noise += 1e-6 * np.linalg.norm(apply(self.singularity.bread_root), axis=1)
        return spread * (np.linalg.norm(spread, axis=1) > noise)[:, None]


def invert(information: Floats, total: float = 1.0, within: Bordered | None = None) -> Covariance:
    """The covariance from an information matrix per unit of weight, which may be singular.

    If it is a Schur complement, `within` is the whole matrix, which sets its rounding error.
    """
    scale = np.sqrt(np.maximum((information if within is None else within.corner).diagonal(), 1.0))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    vectors /= scale[:, None]
    informed = values > rounding_floor(information if within is None else within)
    null = vectors[:, ~informed]
    root = vectors[:, informed] / np.sqrt(values[informed] * total)
    return Covariance(root, null / np.linalg.norm(null, axis=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class BetweenWithin(Covariance):
    """The covariance under a random intercept, with the between-within degrees of freedom.

    A term that is constant within clusters is estimated from as many observations as there are
    clusters, so with 30 of them a normal 95% interval covers only about 92%. Such a term gets t on
    the number of clusters less the number of such terms, and a term that varies within clusters
    keeps the normal distribution. Any other function of the parameters lies between the two, by
    Satterthwaite's rule for the share of its variance that is due to the former.
    """

    between: Floats  # a root of the covariance if only the cluster-level terms were unknown
    between_df: int

    @classmethod
    def around(cls, base: Covariance, model: RandomIntercept, hessian: Hessian) -> "BetweenWithin":
        """The covariance `base` of a random-intercept model, with these degrees of freedom."""
        directions = model.cluster_level_directions
        within = invert(directions.T @ dense(hessian) @ directions, model.sample.total)
        between = directions @ within.root
        return cls(base.root, base.null, between=between, between_df=model.between_df)

    def degrees_of_freedom(self, functions: Floats) -> Floats:
        part, whole = (((functions @ root) ** 2).sum(axis=1) for root in (self.between, self.root))
        return self._df(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))

    def joint_df(self, functions: Floats) -> float | None:
        """The joint df that gives the F test's denominator those of the worst combination."""
        whitened = np.linalg.pinv(functions @ self.root) @ (functions @ self.between)
        df = float(self._df(np.array(np.linalg.norm(whitened, 2) ** 2)))
        return df + len(functions) - 1 if np.isfinite(df) else None

    def _df(self, share: Floats) -> Floats:
        df = self.between_df / np.clip(share, 1e-9, 1.0) ** 2
        return np.where(df > _MOST_DF, np.inf, df)
