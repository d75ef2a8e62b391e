"""The boundary detector: which constraints the maximum lies on, and what they cost."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Ints, Mask
from lcpm_py.errors import ConvergenceError
from lcpm_py.maximum.certificate import BINDING, CURVED
from lcpm_py.maximum.certified import Maximum, limiting_objective
from lcpm_py.maximum.fitted_values import highest_predictor
from lcpm_py.messages import either
from lcpm_py.model.links import LINKS
from lcpm_py.model.objective import Expansion, Objective
from lcpm_py.model.parameter_space import FEASIBLE, Kind, ParameterSpace
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.solver.active_face import Solution, finish
from lcpm_py.solver.linear_program import ZERO, Polyhedron
from lcpm_py.solver.metric import least_curvature
from lcpm_py.solver.pieces import pieces
from lcpm_py.solver.quadratic import nonnegative_least_squares
from lcpm_py.solver.working_set import WorkingSet

RULE_OF_THUMB = 0.9999  # R's lcpm reports a boundary when a fitted risk is above this
_MOST_BALANCED = 300
_QUICK, _MODERATE = 15, 100
_RIDGE = 1e-6


class Constraint(NamedTuple):
    """One distinct constraint, in the user's terms."""

    pattern: dict[str, Any]  # the values that its rows share
    cut: str
    kind: str
    source: str
    rows: list[Any]


class _Active(NamedTuple):
    """The distinct active constraints, with the multiplier of each and whether it binds."""

    constraints: list[Constraint]
    multiplier: Floats
    binding: Mask
    place: Ints  # where each of the maximum's active constraints stands among them

    @property
    def hardest_first(self) -> Ints:
        return np.lexsort((-self.multiplier, ~self.binding))


class BoundaryNames(Protocol):
    """What `Boundary` needs in order to name rows and constraints as the user does."""

    @property
    def covariates(self) -> Covariates:
        """The covariates of the rows used in the fit."""

    def describe(self, space: ParameterSpace, chosen: Ints) -> tuple[list[Constraint], Ints]: ...

    def row_mask(self, space: ParameterSpace, chosen: Ints) -> Mask: ...

    def row_labels(self, marked: Mask) -> list[Any]: ...

    def describe_risks(self, rows: Ints, eta: Floats, cut: Ints) -> pd.DataFrame: ...

    def sentence(self, constraint: Constraint) -> str: ...


@dataclass(frozen=True, eq=False, repr=False)
class Boundary:
    """The constraints that the estimate lies on.

    They are read from the solution itself, and never from how close a probability is to one.
    """

    _maximum: Maximum
    _labels: BoundaryNames

    @property
    def on_boundary(self) -> bool:
        """Whether any constraint is active."""
        return bool(len(self._maximum.active))

    @property
    def _limits_probabilities(self) -> bool:
        """Whether an active constraint is on a probability, and not on a standard deviation."""
        blocks = self._maximum.space.locate(self._maximum.active)
        return any(block.kind is not Kind.SD for block, _, _ in blocks)

    @cached_property
    def active(self) -> pd.DataFrame:
        """One line for each distinct active constraint, from that which binds hardest.

        `multiplier` is the log-likelihood gained per unit by which the constraint is relaxed.
        A constraint that is not `binding` only touches: the fit would be the same without it.
        """
        table = pd.DataFrame(self._active.constraints, columns=Constraint._fields)
        table.insert(3, "multiplier", self._active.multiplier)
        table.insert(4, "binding", self._active.binding)
        return table.take(self._active.hardest_first).reset_index(drop=True)

    @property
    def _binds(self) -> Mask:
        """Whether each of the maximum's active constraints is binding."""
        return self._active.binding[self._active.place]

    @cached_property
    def _active(self) -> _Active:
        maximum = self._maximum
        constraints, place = self._labels.describe(maximum.space, maximum.active)
        multipliers = np.bincount(place, maximum.multipliers, len(constraints)).astype(float)
        firsts = np.unique(place, return_index=True)[1]
        rows = maximum.space.rows(maximum.active, maximum.space.support)[firsts]
        multipliers = _balanced(rows, multipliers)
        binding = multipliers * np.abs(rows).max(axis=1, initial=0) > BINDING
        multipliers = np.where(binding, multipliers, 0) * maximum.model.sample.total
        # The likelihood has no slope in a standard deviation of zero, but it has in the variance.
        binding |= np.array([one.kind == Kind.SD for one in constraints], dtype=bool)
        return _Active(constraints, multipliers, binding, place)

    @cached_property
    def rows(self) -> list[Any]:
        """The labels of the data rows at which a constraint is active."""
        return self._labels.row_labels(self.row_mask)

    @cached_property
    def row_mask(self) -> Mask:
        """Whether a constraint is active at each of the rows used."""
        return self._labels.row_mask(self._maximum.space, self._maximum.active)

    @cached_property
    def near(self) -> pd.DataFrame:
        """Patterns with a cumulative probability above 0.9999 but no active constraint."""
        covariates, model = self._labels.covariates, self._maximum.model
        eta, cut = np.full(len(covariates), -np.inf), np.zeros(len(covariates), dtype=np.intp)
        if model.constrained_bounds == LINKS["log"].bounds:
            eta, cut = highest_predictor(self._maximum, covariates)
        at_one = self.row_mask & (np.abs(eta) <= FEASIBLE)
        rows = np.flatnonzero((eta > np.log(RULE_OF_THUMB)) & ~at_one)
        return self._labels.describe_risks(rows, eta, cut)

    @cached_property
    def cost(self) -> float:
        """The log-likelihood that could be gained by allowing invalid probabilities.

        It is infinite when the gain has no limit, and NaN if it could not be found.
        """
        maximum = self._maximum
        if not self._active.multiplier.any():
            return 0.0
        with row_threads(len(maximum.model.sample) > BLOCK_ROWS):
            return _relaxed_gain(maximum) * maximum.model.sample.total

    def explain(self, most: int = 5) -> list[str]:
        """The active constraints in words, from that which binds hardest.

        Parameters
        ----------
        most : int
            How many to spell out; the rest are counted.

        Returns
        -------
        list of str
            A phrase for each.
        """
        active, sentence = self._active, self._labels.sentence
        lines = [
            sentence(active.constraints[k]) + ("" if active.binding[k] else ", touching only")
            for k in active.hardest_first[:most]
        ]
        hidden = len(active.constraints) - most
        rest = either(" in boundary.active", "; --detail lists more, and --json all", ".")
        return [*lines, f"and {hidden:,} more{rest}"] if hidden > 0 else lines

    def __repr__(self) -> str:
        return f"Boundary({'; '.join(self.explain()) or 'no active constraint'})"


def _balanced(rows: Floats, multipliers: Floats) -> Floats:
    """The multipliers of least length, which treat linearly dependent constraints alike."""
    if not 1 < len(rows) <= _MOST_BALANCED or np.linalg.matrix_rank(rows) == len(rows):
        return multipliers
    system = np.concatenate((rows.T, _RIDGE * np.eye(len(rows))))
    return nonnegative_least_squares(system, np.append(multipliers @ rows, np.zeros(len(rows))))


def _relaxed_gain(maximum: Maximum) -> float:
    """The gain per unit of weight when only the constraints that the likelihood needs are kept."""
    model = maximum.model
    if maximum.limit is None and model.separable:
        return sum(
            _gain(piece.likelihood, piece.domain(), piece.theta, piece.likelihood.linear)
            for piece in pieces(model, maximum.theta)
        )
    objective = limiting_objective(model, maximum.limit)
    needed = maximum.space.keep(maximum.space.guarded)
    return _gain(objective, needed, maximum.theta, model.linear_term())


def _gain(objective: Objective, space: ParameterSpace, theta: Floats, linear: Floats) -> float:
    point = objective.expand(theta)
    assert point is not None
    # If a few Newton steps converge, the gain is finite and no linear program is needed.
    if least_curvature(point.hessian) > CURVED:
        with suppress(ConvergenceError), np.errstate(all="ignore"):
            solution = finish(objective, WorkingSet(space), point, enough=1e-14, most_steps=_QUICK)
            if solution.converged and np.abs(solution.theta).max() < _MODERATE:
                return _gain_at(objective, point, solution)
    if linear.any() and Polyhedron.cone(space).maximise(linear, box=1.0).value > ZERO:
        return np.inf
    solution = finish(objective, WorkingSet(space), point, patient=True, enough=1e-14)
    return _gain_at(objective, point, solution)


def _gain_at(objective: Objective, point: Expansion, solution: Solution) -> float:
    relaxed = objective.expand(solution.theta)
    return point.value - relaxed.value if solution.converged and relaxed is not None else np.nan
