"""The likelihood and the parameter space in the plane of one slope and its cut."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import Slope
from lcpm_py.inference.coefficients.ratios import slope_names
from lcpm_py.messages import listing, show, suggestion
from lcpm_py.model.curvature import dense
from lcpm_py.model.objective import Objective
from lcpm_py.parallel import workers

_POINTS, _FEWER_POINTS = 61, 17  # along each side of the grid
_MANY_CELLS = 200_000  # rows times parameters, from which the grid has fewer points
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LikelihoodPlane:
    """A slice through the maximum, in which every other parameter stays at its estimate."""

    fit: LabelledMaximum
    positions: list[int]  # of the slope and of the cut

    @classmethod
    def of(cls, fit: LabelledMaximum, name: str | None) -> Self:
        """The plane of a slope, or of a term's first. A common slope goes with the last cut."""
        fit.require_likelihood("A plot of the likelihood", "Plot the boundary instead.")
        slopes, names = fit.parameters.slopes, fit.parameters.names
        if not slopes:
            raise NotAvailableError("The model has no slope to plot. Plot a profile instead.")

        def positions(slope: Slope) -> list[int]:
            return [slope.position, fit.parameters.n_cuts - 1 if slope.cut is None else slope.cut]

        named = [s for s in slopes if name in (None, names[s.position], s.column, s.term)]
        if not named:
            known = slope_names(fit)
            raise InputError(
                f"There is no slope {show(name)}.{suggestion(name, known)} Use one of "
                f"{listing(known, 30)}."
            )
        planes = [cls(fit, positions(s)) for s in sorted(named, key=lambda s: -positions(s)[1])]
        if not (finite := [plane for plane in planes if np.isfinite(plane.estimates).all()]):
            raise NotAvailableError(
                f"The estimate of {show(planes[0].names[0])} or of its cut is infinite, so the "
                "likelihood has no peak to draw. Plot its profile instead."
            )
        if (plane := next((plane for plane in finite if plane._has_area), None)) is None:
            raise NotAvailableError(
                f"The constraints leave {show(finite[0].names[0])} and its cut no room while the "
                "other parameters stay at their estimates. Plot its profile, or the boundary."
            )
        return plane

    @property
    def names(self) -> list[str]:
        return self.fit.parameters.names[self.positions].tolist()

    @property
    def estimates(self) -> Floats:
        return self.fit.values[self.positions]

    def cut_limits(self, slopes: Floats) -> Floats:
        """The lowest and highest valid cut at each slope, or NaN if none is; (2, slopes)."""
        slack, by_slope, by_cut = self._constraints
        above, below = by_cut > _ROUNDING, by_cut < -_ROUNDING
        limits = np.full((2, len(slopes)), np.nan)
        for k, step in enumerate(slopes - self.estimates[0]):
            left = slack - step * by_slope
            low = (left[below] / by_cut[below]).max(initial=-np.inf)
            high = (left[above] / by_cut[above]).min(initial=np.inf)
            if low <= high + _ROUNDING and left[~(above | below)].min(initial=0) >= -_ROUNDING:
                limits[:, k] = low, high
        return limits + self.estimates[1]

    def surface(self, depth: float) -> tuple[Floats, Floats, Floats]:
        """Slopes, cuts and the fall of the log-likelihood, on a grid over falls of up to `depth`.

        The grid follows the ridge, and ends at the edges of the space, where it is finest.
        """
        model = self.fit.maximum.model
        costly = self.fit.maximum.condensed is None and len(model.sample) * model.size > _MANY_CELLS
        spacing = (1 - np.cos(np.linspace(0, np.pi, _FEWER_POINTS if costly else _POINTS))) / 2
        left, right = (self._reach(side, 1.2 * depth) for side in (-1, 1))
        slopes = np.concatenate((left * spacing[::-2], right * spacing[2::2])) + self.estimates[0]
        low, high = self.cut_limits(slopes)
        ridge, width = self._ridge(slopes), 2.5 * np.sqrt(2 * depth / self._curvature[1][1, 1])
        low, high = np.maximum(low, ridge - width), np.minimum(high, ridge + width)
        cuts = low + spacing[:, None] * (high - low)
        points = np.column_stack((np.tile(slopes, len(spacing)), cuts.ravel()))
        falls = workers.run(self._fall, list(points), 1, None if costly else False, "Contours")
        # Where an observation has no probability the fall is infinite, which cannot be contoured.
        falls_at = np.minimum(np.reshape(falls, cuts.shape), 4 * depth)
        return np.broadcast_to(slopes, cuts.shape), cuts, falls_at

    @property
    def _has_area(self) -> bool:
        """Whether the valid points near the maximum form an area, and not a line or a point."""
        step = 1e-4 * self.fit.parameters.sizes[self.positions[0]]
        low, high = self.cut_limits(self.estimates[0] + np.array([-step, step]))
        return bool((high - low > _ROUNDING).any())

    def _fall(self, point: Floats) -> float:
        maximum = self.fit.maximum
        with np.errstate(all="ignore"):
            there = self._objective.expand(maximum.theta + self._axes @ (point - self.estimates))
        if there is None:
            return np.inf
        return (there.value - maximum.value) * maximum.model.sample.total

    def _ridge(self, slopes: Floats) -> Floats:
        """About the best valid cut for each slope."""
        gradient, hessian = self._curvature
        steps = -(gradient[1] + hessian[0, 1] * (slopes - self.estimates[0])) / hessian[1, 1]
        low, high = self.cut_limits(slopes)
        return (self.estimates[1] + steps).clip(low, high)

    def _reach(self, side: int, depth: float) -> float:
        """How far the slope can move before the likelihood falls by `depth`, or the space ends."""

        def is_within(step: float) -> bool:
            slope = self.estimates[:1] + step
            low, high = self.cut_limits(slope)[:, 0]
            # The likelihood may vanish at an edge, so some points inside are tried as well.
            ridge, width = self._ridge(slope)[0], np.sqrt(1 / self._curvature[1][1, 1])
            cuts = (ridge + width * np.array([0, -0.1, -0.5, -2, 0.5, 2])).clip(low, high)
            return low <= high + _ROUNDING and any(
                self._fall(np.append(slope, c)) < depth for c in cuts
            )

        inside, outside = 0.0, side * 1e-3 * self.fit.parameters.sizes[self.positions[0]]
        for _ in range(16):
            if not is_within(outside):
                break
            inside, outside = outside, 2 * outside
        for _ in range(10):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_within(middle) else (inside, middle)
        return inside

    @cached_property
    def _axes(self) -> Floats:
        """The working parameters' change for a unit of the slope and of the cut."""
        units = np.equal.outer(self.positions, np.arange(len(self.fit.values))).astype(float)
        return np.column_stack([self.fit.parameters.to_working(unit) for unit in units])

    @cached_property
    def _objective(self) -> Objective:
        maximum = self.fit.maximum
        if maximum.limit is not None:
            return maximum.model.likelihood(maximum.limit.separated)
        return (maximum.condensed or maximum.model).objective

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats]:
        """The gradient and Hessian of the fall at the maximum."""
        point, total = self._objective.expand(self.fit.maximum.theta), self.fit.data.sample.total
        assert point is not None
        axes = self._axes
        return total * point.gradient @ axes, total * axes.T @ dense(point.hessian) @ axes

    @cached_property
    def _constraints(self) -> Floats:
        """Each constraint's slack, and how much a unit of the slope and of the cut uses up."""
        maximum, cut = self.fit.maximum, self.positions[1]
        slack = maximum.space.slack(maximum.theta)
        used = [slack - maximum.space.slack(maximum.theta + axis) for axis in self._axes.T]
        constraints = np.array([slack.clip(0), *used])
        if maximum.model.n_order_constraints:  # The space leaves the order of the cuts implicit.
            order = [self.fit.values[cut] - self.fit.values[cut - 1], 0, -1]
            constraints = np.column_stack((constraints, order))
        return constraints
