"""The constrained profile likelihood of one linear function of the parameters.

The function is not fixed by an equality constraint. A quadratic penalty, which acts like a stiff
spring, pulls it towards a target while the solver minimises as usual. Wherever that minimum lands,
it is exactly on the profile, and the penalty's derivative (the multiplier) is the profile's
slope there. So no refit needs a feasible start, and a target beyond the parameter space simply
stops at its edge.

The deviance is twice the log-likelihood lost against the maximum. Its root is nearly linear in the
function, so an end of the interval is found by Newton's method on that root.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.coefficients.profile_problem import (
    ProfileLost,
    ProfileProblem,
    profile_lost,
    within_top_piece,
)
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import Bordered
from lcpm_py.model.objective import Expansion, Objective, QuadraticPenalty
from lcpm_py.solver.active_face import Solution, feasible_step, finish
from lcpm_py.solver.quadratic import quadratic_at

_STIFFNESS = 1e5  # The penalty's curvature is this many times that of the profile.
# A refit stops when this much deviance is left to gain, and its last step squares the error. In a
# regular problem it stops sooner, and the Taylor approximation takes that step, to within 1e-7.
_DEVIANCE_ERROR, _REGULAR_DEVIANCE_ERROR = 1e-7, 1e-5
_CLOSE = 2e-4  # An end is accepted when the root of the deviance is this near the critical value.
# The first approach to an end evaluates the likelihood only once its quadratic model puts that
# root within _WIDE_MISS, and stops when a step changes the deviance by less than _NEARLY_THERE.
_WIDE_MISS, _NEARLY_THERE, _MOST_APPROACHES = 0.4, 0.2, 10
_MOST_REFITS, _MOST_STIFFENINGS = 100, 14
_STILL = 1e-11  # A smaller change in the function is rounding error.
_MOST_EVALUATIONS = 150  # in one refit of a nonlinear model
HOPELESS = 1_600.0  # The p-value of a larger deviance is zero in floating point.
_HOPELESS_REACH = 45.0  # A quadratic deviance is well past that at so many standard errors.
_FAR = 1e7  # An end that is more standard errors away than this is taken to be infinite.


class HigherLikelihood(ConvergenceError):
    """The error that a refit is better than the fit."""


class _RanOff(Exception):
    """Ends a refit at a point that the model takes to be infinite: little is left to gain."""

    def __init__(self, point: Expansion) -> None:
        self.point = point


class _Watched:
    """A penalised objective that ends a refit which runs off to infinity, or takes too long."""

    def __init__(self, penalised: QuadraticPenalty, model: Model, start: Expansion) -> None:
        self._penalised, self._model, self.least_weight = penalised, model, penalised.least_weight
        self.start, self.latest = penalised.add_to(start), start  # The latest has no penalty.
        self._best = self.start.value
        self._evaluations_left = np.inf if model.linear_predictors else _MOST_EVALUATIONS

    def expand(self, theta: Floats) -> Expansion | None:
        # A trial step far past that limit is refused unseen, so the line search shortens it.
        if self._model.runs_off(theta / 4):
            return None
        self._evaluations_left -= 1
        if self._evaluations_left < 0:
            raise profile_lost()
        if (unpenalised := self._penalised.objective.expand(theta)) is None:
            return None
        self.latest, point = unpenalised, self._penalised.add_to(unpenalised)
        if point.value < self._best:
            self._best = point.value
            if self._model.runs_off(theta):
                raise _RanOff(point)
        return point


class Point(NamedTuple):
    """One point of a profile."""

    position: float  # the value of the function, after its weights are scaled to unit length
    deviance: float
    multiplier: float  # the slope of the objective along the profile
    expansion: Expansion

    @property
    def root(self) -> float:
        return float(np.sqrt(max(self.deviance, 0.0)))


class Profile:
    """The profile likelihood of one function: its interval, its deviance at a value, its curve."""

    def __init__(self, problem: ProfileProblem, function: Floats, standard_error: float) -> None:
        """`standard_error` only sets the length of the first step, and may be NaN."""
        maximum, self._moves_in_limit = problem.maximum, bool(problem.kind.direction)
        self._maximum, self._total = maximum, maximum.model.sample.total
        self._length = float(np.linalg.norm(function))
        self._function = function / self._length
        usable = 1e-9 * self._length / np.sqrt(self._total) < standard_error < np.inf
        self._spread = standard_error / self._length if usable else 1.0
        self._stiffness = _STIFFNESS / (self._spread**2 * self._total if usable else 1.0)
        in_top = within_top_piece(maximum, self._function)
        self._row = self._function if in_top is None else in_top
        self._objective, working, peak, self._floor = problem.start
        self._working = copy(working)
        deviance = 2 * self._total * (peak.value - self._floor)
        self._peak = Point(float(self._row @ peak.theta), deviance, 0.0, peak)
        self.latest = self._peak  # the point of the most recent refit
        self._resumed: Point | None = None
        is_dense, is_finite = not isinstance(peak.hessian, Bordered), not self._moves_in_limit
        self._is_regular = maximum.model.concave and is_dense and is_finite and not maximum.plateau

    def resume(self, objective: Objective) -> None:
        """Go on from the latest refit, with an approximation that was corrected there."""
        self._objective, expansion = objective, objective.expand(self.latest.expansion.theta)
        assert expansion is not None
        self._resumed = self.latest._replace(expansion=expansion)

    def end(self, side: float, critical: float) -> float:
        """The lower (`side` -1) or upper (+1) limit, where the deviance is `critical` squared.

        The side must not be one of the problem's `unbounded_sides`.
        """
        plateau = self._maximum.plateau
        if plateau is not None and np.isinf(plateau.span(side * self._function)[1]):
            return side * np.inf
        inside, outside = self._peak, None
        latest, target = self._approach(side, critical)
        for _ in range(_MOST_REFITS):
            previous, latest = latest, self._point_near(target, latest, critical=critical)
            root = latest.root
            slope = self._total * latest.multiplier / root if root > 1e-4 else 0.0
            newton = latest.position + (critical - root) / slope if slope * side > 0 else np.nan
            if root < critical and self._maximum.model.runs_off(latest.expansion.theta):
                return side * np.inf
            if root < critical and self._stuck(previous, latest, target):
                return latest.position * self._length
            step = abs(newton - latest.position)
            if abs(critical - root) < _CLOSE and step < 1e-3 * self._spread:
                return newton * self._length
            if outside is not None and self._fell_short(previous, latest, target):
                # The target is feasible, so the profile is far steeper than the standard error
                # said, as beside a constraint at an extreme covariate. Stiffen the spring to match.
                self._spread, self._stiffness = self._spread / 10, self._stiffness * 100
            inside, outside = (latest, outside) if root < critical else (inside, latest)
            if outside is not None:
                low, high = sorted((inside.position, outside.position))
                if high - low < 1e-10 * self._spread:
                    if not self._maximum.model.concave and outside.root > inside.root + 1e-2:
                        break  # A true profile has no jump, so `outside` is a local maximum.
                    return inside.position * self._length
                target = newton if low < newton < high else (low + high) / 2
                latest = min(inside, outside, key=lambda point: abs(point.position - target))
                continue
            if abs(target - latest.position) > 1e-2 * self._spread:
                # The refit fell short of its target, perhaps at a constraint. The multiplier is
                # not the profile's slope, so move the target further out and try again.
                target += target - latest.position
                continue
            reach = 3 * abs(latest.position - self._peak.position) + self._spread
            is_far = reach > _FAR * self._spread and not self._maximum.model.concave
            if is_far or self._has_levelled_off(previous, latest, critical):
                return side * np.inf
            if self._moves_in_limit and self._maximum.model.concave and slope * side > 0:
                # Away from an infinite estimate the deviance grows exponentially, so Newton's
                # method is applied to its logarithm, whose step can be trusted further.
                step, reach = np.log(critical / root) * root / abs(slope), 3 * reach
            target = latest.position + side * np.fmin(step, reach)
        raise profile_lost()

    def _approach(self, side: float, critical: float) -> tuple[Point, float]:
        """A point near the limit, and the target for the first refit from it.

        It takes single Newton steps and moves the target after each, which saves whole refits.
        """
        if self._resumed is not None:
            return self._resumed, self._resumed.position
        point = self._peak
        plain = point, point.position + side * critical * self._spread
        if not self._is_regular:
            return plain
        target, stiffness = plain[1], self._stiffness
        for _ in range(_MOST_APPROACHES):
            anchor = target + point.multiplier / stiffness
            penalised = QuadraticPenalty(self._objective, self._row[None], anchor, stiffness)
            step = feasible_step(self._working, penalised.add_to(point.expansion))[0]
            expected = quadratic_at(point.expansion, point.expansion.theta + step.direction)
            position = float(self._row.dot(expected.theta))
            root = max(2 * self._total * (expected.value - self._floor), 0.0) ** 0.5
            multiplier = stiffness * (anchor - position)
            # At a constraint, or where the profile is flat, leave the search to `end`.
            stopped_short = abs(target - position) > 1e-2 * self._spread
            if root < 1e-3 or multiplier * side <= 0 or stopped_short:
                return plain
            change = (critical - root) * root / (self._total * multiplier)
            reach = abs(position - self._peak.position)
            target = position + min(max(change * side, -0.8 * reach), reach) * side
            if abs(critical - root) > _WIDE_MISS:
                continue
            if (expansion := self._objective.expand(expected.theta)) is None:
                break
            curvature = step.direction.dot(expected.gradient - point.expansion.gradient)
            point = Point(position, np.nan, multiplier, expansion)
            if self._total * curvature < _NEARLY_THERE:
                target += (expected.value - expansion.value) / multiplier
                break
        return point, target

    def deviance(self, value: float) -> float:
        """Twice the log-likelihood lost by fixing the function; infinite if that is infeasible.

        A nonlinear model may have no fit there, as at an EC50 of zero; then it is NaN.
        """
        try:
            return self._deviance(value)
        except ProfileLost:
            if self._maximum.model.linear_predictors:
                raise
            return np.nan

    def _deviance(self, value: float) -> float:
        target, stiffness = value / self._length, self._stiffness
        point = self._resumed or self._peak
        # A convex deviance keeps rising, so stop on the way out if its p-value is already zero.
        distance = target - self._peak.position
        reach = max(_HOPELESS_REACH * self._spread, abs(point.position - self._peak.position))
        while self._maximum.model.concave and 1.2 * reach < abs(distance):
            point = self._point_near(self._peak.position + np.sign(distance) * reach, point)
            if point.deviance > HOPELESS:
                return point.deviance
            reach *= 2
        for stiffenings in range(_MOST_STIFFENINGS):
            previous, point = point, self._point_near(target, point, stiffness)
            miss = target - point.position
            correction = 2 * self._total * point.multiplier * miss
            # A spring that is too soft barely moves the function, and so its multiplier is small.
            arrived = abs(miss) <= 1e-2 * abs(distance) + _STILL
            settled = arrived and abs(correction) < 1e-4 * (1 + point.deviance)
            if settled or point.deviance > HOPELESS:
                return max(point.deviance + correction, 0.0)
            # A constraint stops the function, and a probability that falls to zero slows it.
            stopped = abs(point.position - previous.position) < 1e-4 * abs(miss)
            slowed = arrived and abs(miss) > abs(target - previous.position) / 5
            if stiffenings >= 5 and (stopped or slowed):
                return np.inf
            stiffness *= 10
        raise profile_lost()

    def curve(self, values: Floats) -> tuple[Floats, Floats]:
        """The values reached, and their deviances. Those beyond a constraint stop at it."""
        targets, reached = np.sort(values) / self._length, []
        middle = targets.searchsorted(self._peak.position)
        for outward in (targets[:middle][::-1], targets[middle:]):
            point = self._peak
            for target in outward:
                point = self._point_near(target, point)
                reached.append((point.position * self._length, max(point.deviance, 0.0)))
        positions, deviances = np.array(sorted(reached)).T
        return positions, deviances

    @property
    def tangent_at_zero(self) -> float:
        """The tangent at the latest refit, taken to zero. A convex deviance lies above it."""
        position, deviance, multiplier, _ = self.latest
        return deviance - 2 * self._total * multiplier * position

    def _point_near(
        self, target: float, near: Point, stiffness: float | None = None, critical: float = np.inf
    ) -> Point:
        """The point of the profile at about `target`, or one on the way that is past `critical`.

        In a nonlinear model a long step can cross a pole and land on a poor local maximum. So a
        step that fails, or loses much likelihood, is taken again in two halves.
        """
        is_short = abs(target - near.position) < 1e-3 * self._spread
        if self._maximum.model.linear_predictors or is_short:
            return self._step(target, near, stiffness)
        try:
            if (point := self._step(target, near, stiffness)).root < 1.5 * near.root + 1:
                return point
        except ProfileLost:
            if np.isinf(critical):  # Only the search for a limit can do without the target.
                raise
        middle = (near.position + target) / 2
        halfway = self._point_near(middle, near, critical=critical)
        if halfway.root > critical:
            return halfway
        if self._fell_short(near, halfway, middle):
            return self._step(target, halfway, stiffness)
        return self._point_near(target, halfway, stiffness, critical)

    def _step(self, target: float, near: Point, stiffness: float | None) -> Point:
        """The point at about `target`, by one refit that starts from `near`."""
        stiffness = stiffness or self._stiffness
        # A stretched spring stops short of its anchor, so aim beyond the target by as much.
        stretch = near.multiplier / stiffness
        stretch = stretch if abs(stretch) < 1e-2 * self._spread else 0.0
        model, anchor = self._maximum.model, target + stretch
        penalised = QuadraticPenalty(self._objective, self._row[None], anchor, stiffness)
        expansion = self._refit(penalised, near.expansion)
        start = None if model.concave else model.off_saddle(penalised.add_to(expansion))
        if start is not None:
            expansion = self._refit(penalised, self._objective.expand(start))
        deviance = 2 * self._total * (expansion.value - self._floor)
        if deviance < -1e-6 - 1e-12 * self._total - 2 * model.llf_accuracy:
            raise HigherLikelihood(
                "Profiling found a higher likelihood, so the fit is a local maximum that is not "
                "the global one."
            )
        position = float(self._row @ expansion.theta)
        self.latest = Point(position, deviance, stiffness * (anchor - position), expansion)
        return self.latest

    def _refit(self, penalised: QuadraticPenalty, start: Expansion | None) -> Expansion:
        """The objective at the minimum of its `penalised` form."""
        if start is None:
            raise profile_lost()
        model = self._maximum.model
        error = _REGULAR_DEVIANCE_ERROR if self._is_regular else _DEVIANCE_ERROR
        # A gain below the error of the likelihood itself could not be confirmed by a line search.
        enough = max(error, 10 * model.llf_accuracy) / self._total
        watched = _Watched(penalised, model, start)
        try:
            solution = finish(watched, self._working, watched.start, True, enough)
        except _RanOff as stop:
            solution = Solution(stop.point.theta, converged=True)
        if self._is_regular and solution.converged:
            return quadratic_at(watched.latest, solution.theta)
        expansion = self._objective.expand(solution.theta)
        if expansion is None or not solution.converged:
            raise profile_lost()
        return expansion

    def _has_levelled_off(self, previous: Point, latest: Point, critical: float) -> bool:
        """Whether a nonlinear model's deviance, far out, barely rose over a doubled distance.

        Its numerical derivatives are lost in rounding error long before `_FAR`.
        """
        before, now = (abs(point.position - self._peak.position) for point in (previous, latest))
        return (
            not self._maximum.model.linear_predictors
            and now > 2 * before > 10 * self._spread
            and abs(latest.deviance - previous.deviance) < (critical**2 - latest.deviance) / 100
        )

    def _fell_short(self, previous: Point, latest: Point, target: float) -> bool:
        """Whether a refit went less than half of the way to its target."""
        return abs(target - latest.position) > abs(target - previous.position) / 2

    def _stuck(self, previous: Point, latest: Point, target: float) -> bool:
        """Whether the function did not move towards its target, so that a constraint holds it."""
        still = _STILL * (1 + abs(latest.position))
        return abs(latest.position - previous.position) < still < abs(target - latest.position) / 10
