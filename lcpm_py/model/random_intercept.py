"""The cumulative link model with a normal intercept for each cluster.

The averaged predictor m(eta, sd) is defined by F(m) = E F(eta + sd z) for a standard normal z. With
it, code that turns predictors into probabilities gives population-averaged ones unchanged.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Ints, Mask, take_rows
from lcpm_py.model.cumulative import Cumulative, Ordinal
from lcpm_py.model.curvature import dense
from lcpm_py.model.integrated_likelihood import TOLERANCE, IntegratedLikelihood, Posterior
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.links import Link
from lcpm_py.model.objective import Expansion
from lcpm_py.model.parameter_space import ConstraintBlock, Kind, ParameterSpace, Rules, Source
from lcpm_py.parallel.cores import blocks

_REACH = 9.0  # the normal distribution has 1e-19 beyond this
_SPACING = 0.17  # of the nodes, in the link's spread; the trapezoid rule is then exact to 1e-10
_KNOT_SPACING = 0.02  # in the same unit; a cubic spline through such knots is exact to 1e-8
_CELLS_AT_ONCE = 50_000
# In the link's spread. It is an intraclass correlation of 0.997, which no data tell from one.
_LARGEST_SD = 20.0
_AT_ZERO = 1e-4
_CONSTANT = 1e-12  # a mean square of standardised columns that is rounding error


class Averaged(NamedTuple):
    """The averaged predictors and their derivatives, each in the shape of eta."""

    value: Floats
    by_eta: Floats
    by_sd: Floats


def averaged(link: Link, eta: Floats, sd: float) -> Averaged:
    """The predictors whose probabilities are those of `eta`, averaged over the intercept."""
    if sd == 0 or not eta.size:
        return Averaged(eta.copy(), np.ones_like(eta), np.zeros_like(eta))
    if eta.size < 5_000:
        distinct, place = np.unique(eta, return_inverse=True)
        return Averaged(*_integrated(link, distinct, sd)[:, place.reshape(eta.shape)])
    step = _KNOT_SPACING * np.hypot(link.spread, sd / 2)
    first, last = np.floor(eta.min() / step) - 3, np.ceil(eta.max() / step) + 4
    if last - first < eta.size / 2:
        # Many rows need only a table of the function, which is smooth.
        knots = np.arange(first, last) * step
        if np.isfinite(table := _integrated(link, knots, sd)).all():
            from scipy.interpolate import CubicSpline  # slow to import

            return Averaged(*CubicSpline(knots, table, axis=1)(eta))
    return Averaged(*_integrated(link, eta.ravel(), sd).reshape(3, *eta.shape))


@np.errstate(all="ignore")
def _integrated(link: Link, eta: Floats, sd: float) -> Floats:
    """The fields of `Averaged` for a vector, by the trapezoid rule."""
    spacing = min(_SPACING * link.spread / abs(sd), 0.5)
    half = np.ceil(_REACH / spacing)
    z = np.arange(-half, half + 1) * spacing
    weights = np.exp(-z * z / 2)
    weights /= weights.sum()
    averages = np.empty((3, len(eta)))
    for rows in blocks(len(eta), max(_CELLS_AT_ONCE // len(z), 1)):
        low = eta[rows] < link.median
        shifted = eta[rows, None] + sd * z
        # Each value comes from its smaller tail, which keeps its digits.
        value = np.empty(len(low))
        value[low] = link.quantile(link.cdf(shifted[low]) @ weights)
        value[~low] = link.upper_quantile(link.sf(shifted[~low]) @ weights)
        density, at_value = link.pdf(shifted), link.pdf(value)
        slopes = np.array([density @ weights, density @ (z * weights)])
        averages[0, rows] = value
        averages[1:, rows] = np.where(at_value > 0, slopes / at_value, 0.0)
    return averages


class ClusterIntercepts(NamedTuple):
    """The intercepts of the rows to be predicted whose clusters are among those fitted."""

    rows: Mask
    cluster: Ints  # of each of those rows
    posterior: Posterior


@dataclass(frozen=True, eq=False)
class RandomIntercept(Ordinal):
    """P(Y <= j | x, z) = F(eta_j + sd * z), where z is standard normal and shared by a cluster.

    The working parameters are those of the model without the intercept, and then sd. Predictors
    are averaged over z, so that probabilities and their gradients are those of the population.
    """

    rules: Rules = field(default_factory=Rules)
    tolerance: float = TOLERANCE
    averages: bool = True  # if not, predictors are those of a cluster with z = 0
    known_clusters: ClusterIntercepts | None = None  # for the rows that are to be predicted

    family = "random intercept"
    independent_rows = False
    n_variances = 1
    constrains_every_row = True
    conic_obstacle = "a random intercept makes the likelihood an integral, which is not concave"

    @cached_property
    def without_intercept(self) -> Cumulative:
        """The model that this one becomes when sd is zero."""
        return Cumulative(self.sample, self.link, self.rules)

    @property
    def size(self) -> int:
        return self.layout.size + 1

    @cached_property
    def cluster_sizes(self) -> Floats:
        """The total weight of each cluster."""
        assert self.sample.cluster is not None
        return np.bincount(self.sample.cluster, self.sample.weight)

    @cached_property
    def cluster_level_directions(self) -> Floats:
        """The directions (columns) of the parameters that move all predictors of a cluster alike.

        They are those of the intercept and of terms that are constant within every cluster. Only
        the differences between clusters inform them.
        """
        cluster, columns = self.sample.cluster, self.sample.covariates.columns
        assert cluster is not None
        some_row = np.empty(len(self.cluster_sizes), dtype=np.intp)
        some_row[cluster] = np.arange(len(cluster))
        within = np.zeros((len(columns),) * 2)
        for rows in blocks(len(cluster)):
            differences = columns[:, rows] - take_rows(columns, some_row[cluster[rows]])
            within += differences @ differences.T
        sizes, combinations = np.linalg.eigh(within)
        constant = combinations[:, sizes < _CONSTANT * len(cluster)]
        directions = np.zeros((self.size, constant.shape[1]))
        slopes, _, table = self.layout.unpack(directions)
        slopes[:], table[:] = np.split(constant, [self.layout.n_common])
        return directions

    @property
    def n_cluster_level_columns(self) -> int:
        return self.cluster_level_directions.shape[1]

    @property
    def between_df(self) -> int:
        """The number of clusters, less that of the coefficients which only they inform."""
        return len(self.cluster_sizes) - self.n_cluster_level_columns

    @property
    def llf_accuracy(self) -> float:
        """The errors of the clusters' integrals have either sign, and mostly cancel."""
        return self.tolerance * len(self.cluster_sizes) ** 0.5

    @property
    def largest_sd(self) -> float:
        """The standard deviation beyond which an estimate or a limit is taken to be infinite."""
        return _LARGEST_SD * self.link.spread

    @property
    def n_order_constraints(self) -> int:
        return self.without_intercept.n_order_constraints

    @property
    def conditional(self) -> Self:
        return replace(self, averages=False)

    @cached_property
    def space(self) -> ParameterSpace:
        """The intercept moves all cuts alike, so their constraints stay, and sd >= 0 joins them."""
        last, unguarded = slice(self.size - 1, self.size), np.zeros(1, dtype=bool)
        not_negative = ConstraintBlock(
            np.ones((1, 1)), None, None, last, None, 0, Kind.SD, Source.INTERCEPT, unguarded
        )
        return ParameterSpace([*self.without_intercept.space.blocks, not_negative], self.size)

    @cached_property
    def objective(self) -> IntegratedLikelihood:
        return self.likelihood(None)

    def likelihood(self, separated: Mask | None) -> IntegratedLikelihood:
        ends = None if separated is None else self.without_intercept.separated_ends(separated)
        return IntegratedLikelihood(self.sample, self.link, self.tolerance, ends)

    @cached_property
    def signed_predictors(self) -> LinearFunctions[FunctionBlock]:
        """A direction that separates the rows does so whatever their clusters' intercepts are."""
        return LinearFunctions(self.without_intercept.signed_predictors.blocks, self.size)

    def start(self) -> Floats:
        return self.with_sd(self.without_intercept.start(), self.link.spread / 2)

    def with_sd(self, marginal: Floats, sd: float) -> Floats:
        """The parameters with this `sd` that give about the risks of a fit without an intercept."""
        return np.append(marginal * np.hypot(1, sd / self.link.spread), sd)

    def off_saddle(self, point: Expansion) -> Floats | None:
        """The likelihood is even in sd, so it has no slope at zero, even if that is no maximum."""
        if point.theta[-1] > _AT_ZERO or dense(point.hessian)[-1, -1] >= 0:
            return None
        return np.append(point.theta[:-1], 0.1 * self.link.spread)

    def runs_off(self, theta: Floats) -> bool:
        return bool(abs(theta[-1]) > self.largest_sd)

    def over_clusters(self, theta: Floats, eta: Floats) -> Floats:
        finite, marginal = np.isfinite(eta), eta.copy()
        marginal[finite] = averaged(self.link, eta[finite], theta[-1]).value
        return marginal

    def predictors(self, theta: Floats, covariates: Covariates) -> Floats:
        return self._averaged(theta, covariates).value.copy()

    def variance_of_cluster_intercepts(self, theta: Floats, covariates: Covariates) -> Floats:
        variances = np.zeros(len(covariates))
        if (known := self.known_clusters) is not None:
            variances[known.rows] = (theta[-1] * known.posterior.sd[known.cluster]) ** 2
        return variances

    def pull_back(self, theta: Floats, covariates: Covariates, weights: Floats) -> Floats:
        _, by_eta, by_sd = self._averaged(theta, covariates)
        by_fixed = self.without_intercept.pull_back(theta[:-1], covariates, weights * by_eta)
        gradient = np.vstack((by_fixed, (weights * by_sd).sum(axis=0)))
        if (known := self.known_clusters) is not None:
            # A cluster's estimated intercept itself moves with the parameters.
            through_mode = theta[-1] * weights[:, known.rows].sum(axis=0)
            gradient[:, known.rows] += known.posterior.jacobian[known.cluster].T * through_mode
        return gradient

    def _averaged(self, theta: Floats, covariates: Covariates) -> Averaged:
        """The latest result is kept, since gradients ask for it again for every level."""
        latest = self._latest[0]
        if latest is None or latest[0] is not covariates or not np.array_equal(latest[1], theta):
            eta = self.without_intercept.predictors(theta[:-1], covariates)
            averages = averaged(self.link, eta, theta[-1] if self.averages else 0.0)
            if (known := self.known_clusters) is not None:
                z = known.posterior.mode[known.cluster]
                averages.value[:, known.rows] = eta[:, known.rows] + theta[-1] * z
                averages.by_eta[:, known.rows], averages.by_sd[:, known.rows] = 1.0, z
            latest = self._latest[0] = covariates, theta.copy(), averages
        return latest[2]

    @cached_property
    def _latest(self) -> list[tuple[Covariates, Floats, Averaged] | None]:
        return [None]
