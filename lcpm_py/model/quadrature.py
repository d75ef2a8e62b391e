"""Adaptive quadrature over a standard normal variable z, for many clusters at once.

Each cluster's integrand is its likelihood times the density of z. Gauss-Hermite nodes, centred at
its mode and scaled by its curvature there, need few nodes when it is nearly normal. A cluster whose
rows all have one outcome has a cliff on one side when the standard deviation is large, and
Gauss-Hermite then needs hundreds. So the finer rules space their nodes evenly over the range in
which the integrand matters: the trapezoid rule, whose error falls exponentially with the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import hermite_e

from lcpm_py.arrays import Floats

# Takes z, shape (clusters, points), to the log of the integrand and its first two derivatives.
LogIntegrand: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]

_MOST_HERMITE_NODES = 25  # beyond this, evenly spaced nodes are the more accurate
_DROP = 30.0  # the integrand is ignored where it is below exp(-30) = 1e-13 of its peak
_NOISE = 1e-11  # what that cut-off and rounding can add to a measured error
_MOST_STEPS = 200
_LAST_STEP = 1e-3  # in widths of the integrand; Newton's method leaves about its square
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Modes(NamedTuple):
    """Where each cluster's integrand peaks. Each field has the shape (clusters, 1)."""

    centre: Floats
    width: Floats  # the standard deviation of the normal curve with the same curvature
    height: Floats  # the logarithm of the integrand there


@dataclass(frozen=True)
class Rule:
    """A quadrature rule with a given number of nodes for each cluster."""

    n_nodes: int

    @property
    def is_hermite(self) -> bool:
        return self.n_nodes <= _MOST_HERMITE_NODES

    @property
    def name(self) -> str:
        return "Gauss-Hermite" if self.is_hermite else "trapezoid"

    def placed(self, integrand: LogIntegrand, modes: Modes) -> tuple[Floats, Floats]:
        """The nodes, shape (clusters, nodes), and the logs of weight times normal density."""
        if self.is_hermite:
            points, weights = self._hermite
            nodes = modes.centre + modes.width * points
            log_weights = np.log(modes.width) + (np.log(weights) + points * points / 2)
        else:
            low, high = np.hsplit(_support(integrand, modes), 2)
            nodes = low + (high - low) * np.linspace(0, 1, self.n_nodes)
            log_weights = np.log((high - low) / (self.n_nodes - 1))
        return nodes, log_weights - nodes * nodes / 2 - _LOG_ROOT_TWO_PI

    def relative_error(self, integrand: LogIntegrand, nodes: Floats, shares: Floats) -> Floats:
        """An estimate of each integral's relative error, from the share of it at each node.

        Gauss-Hermite's is about the square of the last two coefficients that its nodes resolve.
        Values alone can make a cliff between nodes look smooth, so the trapezoid rule is tried on
        the integrand's first two derivatives, whose integrals are zero. What it gives for them is
        its error times the frequency of the nodes, and times the square of that frequency.
        """
        if self.is_hermite:
            return ((shares @ self._last_polynomials) ** 2).sum(axis=1)
        _, slope, second_derivative = integrand(nodes)
        derivatives = shares * np.array([slope, second_derivative + slope**2])
        first, second = derivatives.sum(axis=2, where=shares > 0)
        frequency = 2 * np.pi / (nodes[:, 1] - nodes[:, 0])
        return np.maximum(np.hypot(first / frequency, second / frequency**2) - _NOISE, 0)

    @cached_property
    def _hermite(self) -> tuple[Floats, Floats]:
        return hermite_e.hermegauss(self.n_nodes)

    @cached_property
    def _last_polynomials(self) -> Floats:
        points, weights = self._hermite
        polynomials = hermite_e.hermevander(points, self.n_nodes - 1)[:, -2:]
        return polynomials / np.sqrt(weights @ polynomials**2 / weights.sum())


RULES = tuple(map(Rule, (5, 7, 11, 17, 25, 41, 61, 91, 137, 205, 309, 463, 695, 1043, 1565, 2347)))


def find_modes(integrand: LogIntegrand, z: Floats) -> Modes:
    """The mode of each cluster's integrand, by Newton's method from `z`."""
    height, slope, second_derivative = integrand(z)
    # A likelihood is at most one, so further out the normal density alone is below this height.
    reach = np.sqrt(-2 * np.minimum(height, 0)) + 1
    search, start = _Bracket(-reach, reach), z
    for _ in range(_MOST_STEPS):
        # A step can overshoot a thin tail to where there is no slope. The mode is then behind it.
        slope = np.where(np.isfinite(slope), slope, start - z)
        curvature = np.where(second_derivative < 0, -second_derivative, 1.0)
        z, settled = search.advanced(z, slope, slope / curvature, curvature**-0.5)
        if settled:
            break
        height, slope, second_derivative = integrand(z)
    # A flat top, which a heavy-tailed link can give, says nothing of the width.
    return Modes(z, np.maximum(curvature, 0.5) ** -0.5, height)


def _support(integrand: LogIntegrand, modes: Modes) -> Floats:
    """The points on either side of the mode where the integrand becomes negligible."""
    sides, floor = np.array([-1.0, 1.0]), modes.height - _DROP
    reach = np.sqrt(-2 * floor) + np.abs(modes.centre) + 0 * sides
    search = _Bracket(np.zeros_like(reach), reach)
    distance = np.minimum(np.sqrt(2 * _DROP) * modes.width, reach)
    for _ in range(_MOST_STEPS):
        height, slope, _ = integrand(modes.centre + sides * distance)
        # The root of the fall from the peak is nearly linear in the distance, so Newton is quick.
        root = np.sqrt(np.maximum(modes.height - height, 0))
        step = 2 * root * (root - np.sqrt(_DROP)) / (sides * slope)
        step = np.where(root > 0, step, np.nan)
        distance, settled = search.advanced(distance, height - floor, step, 10 * distance)
        if settled:
            break
    return modes.centre + sides * distance


class _Bracket:
    """Limits on the roots of many falling functions, which keep Newton's method safe."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high, self.previous = low, high, high - low

    def advanced(self, x: Floats, value: Floats, step: Floats, unit: Floats) -> tuple[Floats, bool]:
        """The next points, and whether all have converged. A poor step gives way to bisection."""
        beyond = value > 0
        self.low, self.high = np.where(beyond, x, self.low), np.where(beyond, self.high, x)
        length, following = np.abs(step), x + step
        small = length <= _LAST_STEP * unit
        inside = (self.low <= following) & (following <= self.high)
        accepted = small | (inside & (length < 0.9 * self.previous))
        following = np.where(accepted, following, (self.low + self.high) / 2)
        self.previous = np.abs(following - x)
        return following, bool(small.all())
