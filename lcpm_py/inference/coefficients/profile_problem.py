"""The problem that a profile likelihood refits, set up once for all the functions that share it.

Functions with a finite estimate share the fit's own problem, or that of its last cut. Holding an
infinite one finite undoes part of the separation, and which part depends only on the direction in
which the function runs off. So all the levels of a factor whose reference has no events share one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import ConvergenceError
from lcpm_py.maximum.certified import Maximum, limiting_objective
from lcpm_py.maximum.existence import LimitingModel, find_limit
from lcpm_py.maximum.scale_limit import ScaleLimit
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import FEASIBLE, ParameterSpace
from lcpm_py.solver.active_face import finish
from lcpm_py.solver.condensed import Condensed
from lcpm_py.solver.linear_program import ZERO
from lcpm_py.solver.pieces import pieces
from lcpm_py.solver.working_set import WorkingSet

_DECIMALS = 13  # Directions that agree to so many decimals differ only by rounding error.
_FAR_ALONG = 10.0  # on the scale of the link


class ProfileLost(ConvergenceError):
    """The error that a refit did not converge."""


class FunctionKind(NamedTuple):
    """All that the problem depends on in a function."""

    in_top: bool  # whether the last cut's piece of the likelihood is enough
    direction: tuple[float, ...]  # a unit vector in the limit's basis; empty if there is no move

    @classmethod
    def of(cls, maximum: Maximum, function: Floats) -> Self:
        if maximum.limit is None:
            return cls(within_top_piece(maximum, function) is not None, ())
        move = function @ maximum.limit.basis
        if (length := np.linalg.norm(move)) <= ZERO * np.linalg.norm(function):
            return cls(False, ())
        return cls(False, tuple((move / length).round(_DECIMALS).tolist()))


class Start(NamedTuple):
    """What every search along a profile starts from."""

    objective: Objective
    working: WorkingSet
    peak: Expansion  # at the maximum or, if that is infinite, at a point that is almost as good
    floor: float  # the least value of the objective


@dataclass(frozen=True, eq=False)
class ProfileProblem:
    """The smallest problem whose refits give the profiles of one kind of function.

    An `approximation` is a cheap approximation to a large likelihood. Results found on it hold only
    after it has been corrected at them, and the search resumed.
    """

    maximum: Maximum
    kind: FunctionKind
    approximation: Condensed | None = None

    @cached_property
    def unbounded_sides(self) -> list[int]:
        """The sides, -1 and +1, on which separation takes the function to infinity at no loss."""
        limit, direction = self.maximum.limit, np.array(self.kind.direction)
        return limit.unbounded_sides(direction) if limit and len(direction) else []

    @cached_property
    def start(self) -> Start:
        maximum = self.maximum
        objective, space, theta, attained = self._objective_and_start()
        working = WorkingSet(space)
        if (point := objective.expand(theta) or objective.expand(maximum.model.start())) is None:
            raise profile_lost()
        if attained:
            if len(maximum.active):
                working.admit_nearest(theta)
            return Start(objective, working, point, point.value)
        close = finish(objective, working, point, True, 1e-6 / maximum.model.sample.total)
        if (point := objective.expand(close.theta)) is None:
            raise profile_lost()
        return Start(objective, working, point, maximum.value)

    def _objective_and_start(self) -> tuple[Objective, ParameterSpace, Floats, bool]:
        """The objective, its constraints, a start, and whether that is the minimum itself."""
        maximum, approximation = self.maximum, self.approximation
        model, limit = maximum.model, maximum.limit
        if limit is not None and self.kind.direction:
            function = limit.basis @ self.kind.direction
            if not np.isfinite(maximum.values(function[None])[0]):
                free = None if isinstance(limit, ScaleLimit) else limit
                limit = find_limit(model, function, free)
                space = model.space if limit is None else limit.space
                theta = model.start() if free is None else _far_along(maximum, free, limit, space)
                return limiting_objective(model, limit), space, theta, False
        if approximation is not None:
            return approximation.objective, approximation.space, approximation.theta, True
        if self.kind.in_top:
            return *next(pieces(model, maximum.theta)), True
        return limiting_objective(model, limit), maximum.space, maximum.theta, True


def _far_along(
    maximum: Maximum, whole: LimitingModel, part: LimitingModel | None, space: ParameterSpace
) -> Floats:
    """A point far along the path to the `whole` limit, of which only `part` is still taken.

    Newton's method would get there by one unit at a step.
    """
    model, escape = maximum.model, whole.basis @ whole.escape
    finite_again = whole.separated if part is None else whole.separated & ~part.separated
    if part is not None:
        escape = escape - part.basis @ (escape @ part.basis)
    fastest = model.signed_predictors.along(escape)[finite_again].max(initial=ZERO)
    theta = maximum.theta + _FAR_ALONG / fastest * escape
    usable = model.concave and fastest > ZERO and space.slack(theta).min(initial=0) >= -FEASIBLE
    return theta if usable else model.start()


class ProfileProblems:
    """The problems of one maximum. Each may copy the data, so only the latest is kept."""

    def __init__(self, maximum: Maximum, approximation: Condensed | None = None) -> None:
        self.maximum, self._approximation = maximum, approximation
        self._latest: ProfileProblem | None = None

    def of(self, function: Floats) -> ProfileProblem:
        kind, problem = FunctionKind.of(self.maximum, function), self._latest
        if problem is None or problem.kind != kind:
            problem = self._latest = ProfileProblem(self.maximum, kind, self._approximation)
        return problem


def within_top_piece(maximum: Maximum, function: Floats) -> Floats | None:
    """The function in the parameters of the last cut alone; None if it needs the whole model.

    A log-link likelihood is a sum of independent pieces, one for each cut. A function of the last
    cut's parameters can be profiled by refitting only that piece.
    """
    model = maximum.model
    if maximum.limit or not model.separable:
        return None
    in_top = function[model.layout.predictor(model.layout.n_cuts - 1)]
    return in_top if np.count_nonzero(in_top) == np.count_nonzero(function) else None


def profile_lost() -> ProfileLost:
    return ProfileLost(
        "The profile likelihood could not be followed to the end of the interval. Use "
        f"{spell('method', 'wald', flag='intervals')} or {spell_call('bootstrap')}, or simplify "
        "the model."
    )
