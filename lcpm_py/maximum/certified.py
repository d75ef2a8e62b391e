"""Solve a model, and return its maximum only once that is certified and classified."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import ConvergenceError
from lcpm_py.limits import require_dense
from lcpm_py.maximum.certificate import CURVED, STATIONARY, Certificate, Examination, examine
from lcpm_py.maximum.existence import LimitingModel, find_limit
from lcpm_py.maximum.integrated import maximise_integrated
from lcpm_py.maximum.scale_limit import ScaleLimit, find_scale_limit
from lcpm_py.maximum.uniqueness import Plateau, find_plateau
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import Hessian, dense
from lcpm_py.model.integrated_likelihood import Posterior
from lcpm_py.model.objective import Expansion, Objective, QuadraticPenalty
from lcpm_py.model.parameter_space import Kind, ParameterSpace
from lcpm_py.model.random_intercept import RandomIntercept
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.condensed import Condensed
from lcpm_py.solver.driver import solve
from lcpm_py.solver.metric import rounding_floor

_ROUNDING = 1e-14


class Status(StrEnum):
    """Where the maximum lies: "interior", "boundary", "non-unique" or "infinite".

    When several apply, the later one is reported. Each member equals its text.
    """

    INTERIOR = "interior"
    BOUNDARY = "boundary"
    NON_UNIQUE = "non-unique"
    INFINITE = "infinite"


class Uncertified(ConvergenceError):
    """The error that no maximum was found.

    `directions`, if known, are those along which the likelihood is least curved.
    """

    directions: Floats | None = None


class Separated(ConvergenceError):
    """The error that the covariates leave too little undecided to fit a random intercept."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """A certified maximum in the working parameters. In a limit, `theta` is its finite part."""

    model: Model
    theta: Floats
    value: float  # minus the log-likelihood, per unit of weight
    hessian: Hessian
    certificate: Certificate
    active: Ints  # positions in `space`
    multipliers: Floats
    limit: LimitingModel | None = None
    plateau: Plateau | None = None
    flat_directions: Floats | None = None  # where the curvature is lost in rounding
    llf_without_intercept: float | None = None  # under a random intercept, the maximum at sd = 0

    @classmethod
    def at(cls, model: Model, point: Expansion, examination: Examination, **more: Any) -> Self:
        """The maximum at a point that has passed its examination."""
        certificate, active, multipliers, *_ = examination
        theta, value, _, hessian = point
        return cls(model, theta, value, hessian, certificate, active, multipliers, **more)

    @property
    def llf(self) -> float:
        return -self.value * self.model.sample.total + 0.0

    @property
    def space(self) -> ParameterSpace:
        return self.model.space if self.limit is None else self.limit.space

    @property
    def status(self) -> Status:
        if self.limit is not None:
            return Status.INFINITE
        if self.plateau is not None:
            return Status.NON_UNIQUE
        return Status.BOUNDARY if len(self.active) else Status.INTERIOR

    @property
    def coefficient_status(self) -> Status:
        """The status, if a standard deviation of zero is not counted as a boundary.

        Such a zero leaves the usual intervals and tests of the other parameters valid.
        """
        blocks = self.space.locate(self.active) if self.status is Status.BOUNDARY else ()
        kinds = {block.kind for block, _, _ in blocks}
        return Status.INTERIOR if kinds == {Kind.SD} else self.status

    @cached_property
    def posterior(self) -> Posterior:
        """What the data say of each cluster's random intercept."""
        model = cast(RandomIntercept, self.model)
        limit = self.limit
        likelihood = model.objective if limit is None else model.likelihood(limit.separated)
        return likelihood.posterior(self.theta)

    @cached_property
    def condensed_top(self) -> Condensed | None:
        """A cheap approximation to the last cut's piece of a large, regular log-link fit."""
        return self._condensed(top_only=True)

    @cached_property
    def condensed(self) -> Condensed | None:
        return self._condensed(top_only=False)

    def _condensed(self, top_only: bool) -> Condensed | None:
        regular = self.limit is None and self.plateau is None and self.flat_directions is None
        return Condensed.of(self.model, self.theta, top_only) if regular else None

    def values(self, functions: Floats) -> Floats:
        """The values of linear functions (rows) of the parameters, which may be infinite."""
        values = functions @ self.theta
        if self.limit is None:
            return values
        sizes = np.linalg.norm(functions, axis=1)
        return values + self.limit.limit_value(functions @ self.limit.basis, sizes)

    def unique_values(self, functions: Floats) -> Floats:
        """The values of linear functions, with NaN where equally good maximisers disagree."""
        values = self.values(functions)
        if self.plateau is not None:
            loose = [self.plateau.span(function) != (0, 0) for function in functions]
            values[loose & np.isfinite(values)] = np.nan
        return values


def maximise(
    model: Model, start: Floats | None = None, near: bool = False, by_piece: bool = True
) -> Maximum:
    """The model's certified maximum. The arguments are those of `solve`."""
    if not model.independent_rows:
        return _maximise_integrated(cast(RandomIntercept, model), start)
    theta = solve(model, start, near, by_piece)
    point = model.objective.expand(theta)
    if (regular := regular_maximum(model, theta, point)) is not None:
        return regular
    try:
        return _maximise_degenerate(model, None if model.concave or near else start)
    except Uncertified:
        if (limiting := _maximise_in_scale_limit(model, point)) is None:
            raise
        return limiting


def regular_maximum(model: Model, theta: Floats, point: Expansion | None) -> Maximum | None:
    """The maximum at `theta`, or None unless it is stationary and curved in every direction.

    Such a point is finite and unique, so no linear program is needed.
    """
    examination = examine(point, model.space, theta, model.sample.total, model.concave)
    if point is None or not (examination.certificate.holds and examination.curvature > CURVED):
        return None
    return Maximum.at(model, point, examination)


def limiting_objective(model: Model, limit: LimitingModel | None) -> Objective:
    """The objective in a limit, with a penalty on the directions that it no longer depends on."""
    if limit is None or isinstance(limit, ScaleLimit):
        return model.objective
    return QuadraticPenalty(model.likelihood(limit.separated), limit.basis.T)


def _maximise_integrated(model: RandomIntercept, start: Floats | None) -> Maximum:
    plain = maximise(model.without_intercept)
    limit = None if plain.limit is None else find_limit(model)
    if limit is not None and limit.separated.all():
        raise Separated("The covariates predict every outcome exactly (complete separation).")
    if plain.plateau is not None or plain.flat_directions is not None:
        raise Separated("Some slopes are not determined, through empty cells or near separation.")
    model, point, examination = maximise_integrated(model, limit, plain.theta, plain.value, start)
    if not (examination.certificate.holds and _strict(examination, point.theta)):
        raise _uncertified(examination, _least_curved(examination))
    maximum = Maximum.at(model, point, examination, limit=limit)
    return replace(maximum, llf_without_intercept=plain.llf if point.theta[-1] else maximum.llf)


def _uncertified(examination: Examination, directions: Floats | None) -> Uncertified:
    error = Uncertified(
        f"No maximum could be certified (KKT residual {examination.certificate.stationarity:.0e})."
    )
    error.directions = directions
    return error


def _maximise_degenerate(model: Model, start: Floats | None) -> Maximum:
    require_dense(
        model.size,
        "The maximum appears infinite or not unique, and deciding that",
        "Remove terms that single out a few rows, or group the outcome into fewer levels.",
    )
    limit = find_limit(model)
    objective = limiting_objective(model, limit)
    space = model.space if limit is None else limit.space
    start = model.start() if start is None else start
    theta = minimise(objective, space, start, patient=True, convex=model.concave)
    # The solver may have misjudged its remaining error here, so let it finish once more.
    theta = minimise(objective, space, theta, near=True)
    theta, plateau = find_plateau(model, limit, theta)

    def judge(*held: Floats) -> Examination:
        """The certificate of `theta`, ignoring the `held` directions, which are undetermined."""
        rows = np.hstack([np.empty((model.size, 0)), *held]).T
        point = QuadraticPenalty(objective, rows, rows @ theta).expand(theta)
        return examine(point, space, theta, model.sample.total, model.concave)

    flat = [] if plateau is None else [plateau.basis]
    examination, flat_directions = judge(*flat), None
    if model.concave and _hidden_by_rounding(examination):
        flat_directions = _least_curved(examination)
        examination = judge(*flat, flat_directions)
    point = (model.objective if limit is None else model.likelihood(limit.separated)).expand(theta)
    if model.concave:
        # Accept a flat direction only if the gradient is far below the least weight of a row.
        negligible = 1e-6 * objective.least_weight
        sound = flat_directions is None or _gradient_bound(examination) <= negligible
    else:
        sound = _strict(examination, theta)
    if point is None or not (examination.certificate.holds and sound):
        if point is not None and flat_directions is None:
            flat_directions = _least_curved(examination)
        raise _uncertified(examination, None if point is None else flat_directions)
    if limit is not None or plateau is not None:
        certificate = replace(examination.certificate, strictly_concave=False)
        examination = examination._replace(certificate=certificate)
    return Maximum.at(
        model, point, examination, limit=limit, plateau=plateau, flat_directions=flat_directions
    )


def _maximise_in_scale_limit(model: Model, reached: Expansion | None) -> Maximum | None:
    """The supremum as a scale goes to 0 or infinity, if it is certified and beats `reached`."""
    if not model.layout.n_scale or (at_limit := find_scale_limit(model)) is None:
        return None
    point, limit = at_limit
    rows, theta = limit.flat.T, point.theta
    held = QuadraticPenalty(model.objective, rows, rows @ theta).add_to(point)
    judged = examine(held, model.space, theta, model.sample.total, concave=False)
    worse = reached is not None and point.value > reached.value + STATIONARY
    if worse or not judged.certificate.holds or judged.curvature <= 0:
        return None
    point = point._replace(hessian=limit.information(dense(point.hessian)))
    return Maximum.at(model, point, judged, limit=limit)


def _hidden_by_rounding(examination: Examination) -> bool:
    """Whether a maximum that is known to exist has too little curvature to be located."""
    if not np.isfinite(examination.certificate.stationarity):
        return False
    if not examination.certificate.holds:
        return examination.curvature <= CURVED
    return examination.curvature <= rounding_floor(dense(examination.face_hessian))


def _gradient_bound(examination: Examination) -> float:
    """A bound on the gradient that remains at a point, allowing for rounding error."""
    stiffest = max(float(examination.face_hessian.diagonal().max()), 1.0)
    return examination.certificate.stationarity * np.sqrt(stiffest) + 1e-16 * stiffest


def _strict(examination: Examination, theta: Floats) -> bool:
    """Whether a stationary point is a strict local maximum.

    The curvature demanded falls with the size of `theta`, since large estimates have little.
    """
    size = 1 + float(np.linalg.norm(theta))
    # In a valley that runs off to infinity the slope is slight, but the curvature more so.
    distance = examination.certificate.stationarity / max(examination.curvature, _ROUNDING)
    return examination.curvature > max(_ROUNDING, CURVED / size**2) and distance <= 1e-6 * size


def _least_curved(examination: Examination) -> Floats:
    values, directions = np.linalg.eigh(dense(examination.face_hessian))
    return directions[:, values <= max(values[0], 10 * CURVED)]
