"""Cumulative models whose predictors come from a function, differentiated numerically."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.model.cumulative import Ordinal, level_ends
from lcpm_py.model.objective import Expansion, Objective

_STEP = 1e-3  # balances truncation and rounding in a five-point difference, both near 1e-12


@dataclass(frozen=True, eq=False)
class Nonlinear(Ordinal):
    """A cumulative model whose predictors are any function of the parameters and the row.

    The working parameters are the user's divided by `units`.
    """

    function: Callable[[Floats, Covariates], Floats]
    initial: Floats
    units: Floats

    family = "nonlinear"
    linear_predictors = False
    conic_obstacle = "nonlinear predictors need not give a concave likelihood"

    @property
    def size(self) -> int:
        return len(self.initial)

    def likelihood(self, separated: Mask | None) -> Objective:
        return _NonlinearLikelihood(self, self.sample.least_weight)

    def start(self) -> Floats:
        return self.initial / self.units

    def restarted(self, theta: Floats) -> "Nonlinear":
        """The model starting from `theta`, in units that each move the predictors by about one."""
        sizes = np.sqrt((self.jacobian(theta, self.sample.covariates) ** 2).mean(axis=(1, 2)))
        usable = np.isfinite(sizes) & (sizes > 0)
        units = self.units / np.where(usable, sizes, 1.0)
        return replace(self, initial=theta * self.units, units=units)

    def unidentified_directions(self, theta: Floats) -> Floats:
        """The directions (columns) in which the parameters can move without changing a predictor.

        They are read from the Jacobian, since differencing error would hide them in the Hessian.
        """
        jacobian = self.jacobian(theta, self.sample.covariates)
        jacobian = np.nan_to_num(jacobian).reshape(self.size, -1)
        values, directions = np.linalg.eigh(jacobian @ jacobian.T)
        return directions[:, values <= 1e-13 * values[-1]]

    def depends_on_other_rows(self, theta: Floats) -> bool:
        """Whether the user's function gives a row a value that depends on the other rows.

        It is tried on the rows with the lowest and the highest predictors, apart from the rest.
        """
        covariates = self.sample.covariates
        eta = self.predictors(theta, covariates)
        rising = eta.sum(axis=0).argsort()
        third = max(len(rising) // 3, 1)
        return not all(
            np.allclose(self.predictors(theta, covariates.take(rows)), eta[:, rows], 1e-9, 1e-9)
            for rows in (rising[:1], rising[:third], rising[-third:])
        )

    def predictors(self, theta: Floats, covariates: Covariates) -> Floats:
        with np.errstate(all="ignore"):
            eta = self.function(theta * self.units, covariates)
        return eta if covariates.offset is None else eta + covariates.offset

    def invalid_rows(self, eta: Floats) -> Mask:
        """Rows with a predictor that is not finite, out of order, or beyond the link's bounds."""
        with np.errstate(invalid="ignore"):
            invalid: Any = ~np.isfinite(eta).all(axis=0) | (eta[1:] < eta[:-1]).any(axis=0)
        low, high = self.link.bounds
        return invalid | (eta[0] < low) | (eta[-1] > high)

    def pull_back(self, theta: Floats, covariates: Covariates, weights: Floats) -> Floats:
        return (self.jacobian(theta, covariates) * weights).sum(axis=1)

    def jacobian(self, theta: Floats, covariates: Covariates) -> Floats:
        """The derivative of each predictor by each parameter; shape (parameters, cuts, rows)."""

        def difference(shift: Floats) -> Floats:
            ahead, behind = (self.predictors(theta + s, covariates) for s in (shift, -shift))
            return ahead - behind

        steps = _steps(theta)
        with np.errstate(invalid="ignore"):
            changes = [8 * difference(shift) - difference(2 * shift) for shift in np.diag(steps)]
        return np.array(changes) / (12 * steps[:, None, None])

    def second_derivative(self, theta: Floats, eta: Floats, weights: Floats) -> Floats:
        """The Hessian of sum(weights * predictors), where `eta` is the predictors at `theta`."""
        covariates = self.sample.covariates

        def second(shift: Floats) -> float:
            ahead, behind = (self.predictors(theta + s, covariates) for s in (shift, -shift))
            return float((weights * (ahead + behind - 2 * eta)).sum())

        steps = _steps(theta)
        shifts = np.diag(steps)
        matrix = np.diag([second(shift) for shift in shifts])
        for a, b in combinations(range(len(theta)), 2):
            both = second(shifts[a] + shifts[b])
            matrix[a, b] = matrix[b, a] = (both - matrix[a, a] - matrix[b, b]) / 2
        return matrix / np.outer(steps, steps)


def _steps(theta: Floats) -> Floats:
    # Small parameters take small steps, so that a positive one stays positive.
    return _STEP * np.clip(np.abs(theta), 0.03, 1.0)


@dataclass(frozen=True, eq=False)
class _NonlinearLikelihood:
    model: Nonlinear
    least_weight: float

    def expand(self, theta: Floats) -> Expansion | None:
        model, sample = self.model, self.model.sample
        eta = model.predictors(theta, sample.covariates)
        if model.invalid_rows(eta).any():
            return None
        loss = -sample.share
        losses, du, dl, duu, dll, dul = loss * model.link.interval(*level_ends(eta, sample.level))
        value = float(losses.sum())
        if not np.isfinite(value):
            return None
        jacobian, rows = model.jacobian(theta, sample.covariates), np.arange(len(sample))
        # The derivatives by an infinite end are zero, so any cut can take its place.
        upper = jacobian[:, np.minimum(sample.level, len(eta) - 1), rows]
        lower = jacobian[:, sample.level - 1, rows]
        with np.errstate(all="ignore"):
            mixed = (upper * dul) @ lower.T
            hessian = (upper * duu) @ upper.T + mixed + mixed.T
            hessian += (lower * dll) @ lower.T
            hessian += model.second_derivative(theta, eta, loss * model.score_slopes(eta, eta))
            gradient = upper @ du + lower @ dl
        return Expansion(theta, value, gradient, hessian) if np.isfinite(hessian).all() else None
