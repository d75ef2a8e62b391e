"""Solve a model, and return its maximum only once that is certified and classified."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from lcpm_py.design.arrays import Floats, Ints
from lcpm_py.errors import ConvergenceError
from lcpm_py.limits import require_dense
from lcpm_py.maximum.certificate import Certificate, Examination, examine
from lcpm_py.maximum.existence import Limit, find_limit
from lcpm_py.maximum.uniqueness import Plateau, find_plateau
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import Hessian, dense
from lcpm_py.model.objective import Objective, Tethered
from lcpm_py.model.parameter_space import ParameterSpace
from lcpm_py.solver.adaptive_barrier import minimise
from lcpm_py.solver.driver import solve


class Status(StrEnum):
    """Where the maximum lies. When several apply, the later one is reported."""

    INTERIOR = "interior"
    BOUNDARY = "boundary"
    NON_UNIQUE = "non-unique"
    INFINITE = "infinite"


class Uncertified(ConvergenceError):
    """No maximum was found; the likelihood is least curved along `direction`, if that is known."""

    direction: Floats | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A certified maximum in the working parameters. In a limit, `theta` is its finite part."""

    model: Model
    theta: Floats
    value: float  # minus the log-likelihood, per unit of weight
    hessian: Hessian
    certificate: Certificate
    active: Ints  # positions in `space`
    multipliers: Floats
    limit: Limit | None = None
    plateau: Plateau | None = None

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

    def values(self, functions: Floats) -> Floats:
        """Linear functions (rows) of the parameters, at their limits."""
        values = functions @ self.theta
        if self.limit is None:
            return values
        sizes = np.linalg.norm(functions, axis=1)
        return values + self.limit.fate(functions @ self.limit.basis, sizes)


def estimate(model: Model, start: Floats | None = None, split: bool = True) -> Estimate:
    theta = solve(model, start, split)
    point = model.objective.expand(theta)
    found = examine(point, model.space, theta, model.sample.total, model.concave)
    # A stationary point with curvature all round settles existence and uniqueness at once.
    if point is not None and found.certificate.holds and found.isolated:
        return Estimate(model, theta, point.value, point.hessian, *found[:3])
    return _estimate_degenerate(model, None if model.concave else start)


def limiting_objective(model: Model, limit: Limit | None) -> Objective:
    """The objective, held still in the directions on which a limit no longer depends."""
    if limit is None:
        return model.objective
    return Tethered(model.likelihood(limit.vanished), limit.basis.T)


def _estimate_degenerate(model: Model, start: Floats | None) -> Estimate:
    require_dense(
        model.size,
        "The maximum appears infinite or not unique, and deciding that",
        "Remove terms that single out a few rows, or group the outcome into fewer levels.",
    )
    limit = find_limit(model)
    objective = limiting_objective(model, limit)
    space = model.space if limit is None else limit.space
    theta = minimise(objective, space, model.start() if start is None else start, patient=True)
    theta, plateau = find_plateau(model, limit, theta)
    judged = objective
    if plateau is not None:
        judged = Tethered(objective, plateau.basis.T, theta @ plateau.basis)
    found = examine(judged.expand(theta), space, theta, model.sample.total, model.concave)
    likelihood = objective.objective if isinstance(objective, Tethered) else objective
    point = likelihood.expand(theta)
    if point is None or not found.certificate.holds or not (model.concave or found.isolated):
        raise _uncertified(found)
    certificate = found.certificate
    if limit is not None or plateau is not None:
        certificate = replace(certificate, strictly_concave=False)
    return Estimate(
        model, theta, point.value, point.hessian, certificate, *found[1:3], limit, plateau
    )


def _uncertified(found: Examination) -> Uncertified:
    error = Uncertified(
        f"No maximum could be certified (KKT residual {found.certificate.stationarity:.0e})."
    )
    hessian = dense(found.face_hessian)
    if hessian.size:
        error.direction = np.linalg.eigh(hessian)[1][:, 0]
    return error
