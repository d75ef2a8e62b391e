"""A maximum that is reached only as a scale goes to zero or to infinity.

That happens to a group that lies in one level or two adjacent ones, or only in the two outer
levels. The likelihood then rises along a curve, which no linear program can find. So the curve is
followed, with the location at its best for each scale, until nothing is left to gain. Three
further points on it show which parameters diverge, and where the others are heading.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lcpm_py.arrays import Floats, Ints
from lcpm_py.maximum.existence import LimitingModel
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Expansion

_LEFT_TO_GAIN = 1e-9  # per unit of weight
_FLAT = 1e-5
_PINNED = 1e8
_STILL = 1e-7  # a smaller move, per unit of a function's length, is what is left of convergence
_RUNNING = 1e-3  # at a finite maximum Newton's step vanishes; on the way to a limit it does not
_STRIDE = 0.5  # in the logarithm of a row's scale
_MOST_STEPS, _MOST_EVALUATIONS = 100, 2_000


@dataclass(frozen=True, eq=False)
class ScaleLimit(LimitingModel):
    """The limit of a fit whose scale goes to zero or to infinity.

    The estimate is a point far along the curve, so the likelihood keeps its ordinary form. `basis`
    is the identity, and `separated` marks the rows at which some level is ruled out.
    """

    strides: Floats  # (parameters, 2): the next two equal steps of the scale terms
    free: Floats  # orthonormal columns: directions that the likelihood has ceased to depend on
    flat: Floats  # the same, with the tangents of the curve

    def limit_value(self, moves: Floats, sizes: Floats | float = 1.0) -> Floats:
        """What the limit adds to linear functions, judged from their last two steps on the curve.

        One that converges does so geometrically, and gains the rest of that series.
        """
        first, second = (moves @ self.strides).T
        free = np.linalg.norm(moves @ self.free, axis=1) > _RUNNING * sizes
        moving = np.abs(second) > np.where(free, _RUNNING, _STILL) * sizes
        with np.errstate(all="ignore"):
            rate = second / first
            return np.select(
                [moving & (rate > 1 - _FLAT), free, moving & (rate > 0), moving],
                [np.sign(second) * np.inf, np.nan, first / (1 - rate), np.nan],
                0.0,
            )

    def information(self, hessian: Floats) -> Floats:
        """The Hessian without the parts that depend on how far the curve was followed.

        Those are the curvature along the curve, and that of a parameter held by a vanishing scale.
        Neither gives a standard error.
        """
        across = np.eye(len(hessian)) - self.flat @ self.flat.T
        regular = hessian.diagonal() < _PINNED
        return across @ np.where(regular & regular[:, None], hessian, 0.0) @ across

    def unbounded_sides(self, move: Floats) -> list[int]:
        limit_value = self.limit_value(move[None])[0]
        return [side for side in (-1, 1) if np.isnan(limit_value) or limit_value == side * np.inf]


class _Reduced(NamedTuple):
    """The objective as a function of the scale terms alone."""

    point: Expansion
    gradient: Floats
    curvatures: Floats
    axes: Floats
    follow: Floats  # (parameters, scale terms): how all parameters move with the scale terms

    @property
    def step(self) -> Floats:
        """The Newton step, turned downhill where the curvature is negative."""
        return -self.axes @ (self.gradient @ self.axes / np.maximum(np.abs(self.curvatures), 1e-14))

    @property
    def left_to_gain(self) -> float:
        """The gain expected from the Newton step, or from a step of length one if that is more."""
        return float(max(-self.gradient @ self.step, np.abs(self.gradient).max()))


def find_scale_limit(model: Model) -> tuple[Expansion, ScaleLimit] | None:
    """A far point on the curve and its limit; None if the scale is finite or the curve is lost."""
    curve = _Curve(model)
    if (here := curve.end()) is None:
        return None
    flat = here.axes[:, np.abs(here.curvatures) < _FLAT]
    step = flat @ (flat.T @ here.step)
    if (reach := curve.reach(step)) < _RUNNING:
        return None
    points = [here]
    for _ in range(2):
        further = curve.moved(points[-1], step * _STRIDE / reach)
        if further is None or further.point.value > here.point.value + _LEFT_TO_GAIN:
            return None
        points.append(further)
    return here.point, curve.limit(points, flat)


class _Curve:
    """The path of the best location parameters as the scale terms change.

    It has Newton steps of its own, since the main solver takes such small curvatures for zero.
    """

    def __init__(self, model: Model) -> None:
        self.model, layout = model, model.layout
        self.evaluations = 0
        self.scale: Ints = np.arange(layout.n_common, layout.n_shared)
        self.location: Ints = np.delete(np.arange(model.size), self.scale)

    def reach(self, step: Floats) -> float:
        return float(np.abs(step @ self.model.sample.covariates.scale).max())

    def end(self) -> _Reduced | None:
        here = self._best_location(self.model.start())
        for _ in range(_MOST_STEPS):
            if here is None or here.left_to_gain <= _LEFT_TO_GAIN:
                return here
            step = here.step / max(self.reach(here.step), 1.0)
            tried = (self.moved(here, step / 2**k) for k in range(12))
            value = here.point.value
            here = next((new for new in tried if new and new.point.value < value), None)
        return None

    def moved(self, here: _Reduced, step: Floats) -> _Reduced | None:
        theta = here.point.theta + here.follow @ step
        if self._expand(theta) is None:
            theta[self.location] = here.point.theta[self.location]
        return self._best_location(theta)

    def limit(self, points: list[_Reduced], flat: Floats) -> ScaleLimit:
        model, last = self.model, points[-1].point
        curvatures, axes = np.linalg.eigh(dense(last.hessian)[np.ix_(self.location, self.location)])
        loose = axes[:, np.abs(curvatures) < _LEFT_TO_GAIN]
        free = np.zeros((model.size, loose.shape[1] + flat.shape[1]))
        free[self.location, : loose.shape[1]], free[self.scale, loose.shape[1] :] = loose, flat
        tangents = points[0].follow @ flat
        held = np.hstack((free[:, : loose.shape[1]], tangents / np.linalg.norm(tangents, axis=0)))
        held[np.abs(held) < _FLAT] = 0.0
        eta = model.predictors(last.theta, model.sample.covariates)
        certain = model.probabilities(eta).min(axis=0) < 100 * _LEFT_TO_GAIN
        none = np.empty((0, model.size))
        return ScaleLimit(
            separated=np.concatenate([certain[b.rows] for b in model.signed_predictors.blocks]),
            space=model.space,
            basis=np.eye(model.size),
            growing=none,
            bounded_below=none,
            escape=np.zeros(model.size),
            strides=np.diff([reduced.point.theta for reduced in points], axis=0).T,
            free=free,
            flat=scipy.linalg.orth(held, _FLAT),
        )

    def _expand(self, theta: Floats) -> Expansion | None:
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            return None
        feasible = self.model.space.slack(theta).min(initial=0) >= 0
        return self.model.objective.expand(theta) if feasible else None

    def _best_location(self, theta: Floats) -> _Reduced | None:
        point, location, scale = self._expand(theta), self.location, self.scale
        for _ in range(_MOST_STEPS):
            if point is None:
                return None
            hessian = dense(point.hessian)
            inverse = _inverse(hessian[np.ix_(location, location)])
            step = np.zeros(len(theta))
            step[location] = -inverse @ point.gradient[location]
            gain = -point.gradient @ step
            if gain < 1e-19:
                follow = np.eye(len(theta))[:, scale]
                follow[location] = -inverse @ hessian[np.ix_(location, scale)]
                curvatures, axes = np.linalg.eigh(hessian[scale] @ follow)
                return _Reduced(point, point.gradient @ follow, curvatures, axes, follow)
            tried = (self._expand(point.theta + step / 2**k) for k in range(40))
            ceiling = point.value + 1e-14
            point = next((new for new in tried if new and new.value <= ceiling), None)
        return None


def _inverse(hessian: Floats) -> Floats:
    """A positive semi-definite inverse of the Hessian, accurate however small its diagonal is."""
    units = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-60))
    curvatures, axes = np.linalg.eigh(hessian / units / units[:, None])
    seen = np.abs(curvatures) > 1e-15
    root = axes[:, seen] / np.sqrt(np.abs(curvatures[seen])) / units[:, None]
    return root @ root.T
