"""Linear programs and null spaces for systems with too many rows to hold as one matrix."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import ConvergenceError
from lcpm_py.model.linear_functions import LinearFunctions

ZERO = 1e-9  # a normalised row times a unit direction counts as zero below this
_BATCH = 500
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Vertex(NamedTuple):
    point: Floats
    value: float
    binding: Ints  # the rows with a positive multiplier


class Polyhedron:
    """The set A x <= b, given by `excess(x)` = A x - b and `select(rows)` = rows of A and b.

    The solver, HiGHS, starts from a few rows and is given more as its solutions break them.
    """

    def __init__(
        self,
        n_rows: int,
        excess: Callable[[Floats], Floats],
        select: Callable[[Ints], tuple[Floats, Floats]],
    ) -> None:
        self._excess, self._select = excess, select
        self._chosen = spread(np.arange(n_rows), _BATCH)

    @classmethod
    def dense(cls, matrix: Floats, bounds: Floats) -> "Polyhedron":
        return cls(len(matrix), lambda x: matrix @ x - bounds, lambda i: (matrix[i], bounds[i]))

    @classmethod
    def cone(cls, functions: LinearFunctions[Any]) -> "Polyhedron":
        """The directions along which no function rises."""
        return cls(
            len(functions),
            lambda x: functions.along(x) / functions.norms,
            lambda i: (functions.rows(i) / functions.norms[i, None], np.zeros(len(i))),
        )

    def maximise(self, cost: Floats, box: float) -> Vertex:
        """The point that maximises cost @ x, with every coordinate within `box` of zero."""
        while True:
            solution = _highs(cost, *self._select(self._chosen), box)
            excess = self._excess(solution.x)
            excess[self._chosen] = 0.0
            broken = np.flatnonzero(excess > ZERO / 10)
            if not len(broken):
                binding = self._chosen[solution.ineqlin.marginals < -ZERO / 1000]
                return Vertex(solution.x, float(cost @ solution.x), binding)
            worst = broken[np.unique(-excess[broken], return_index=True)[1][:_BATCH]]
            self._chosen = np.union1d(self._chosen, worst)


def _highs(cost: Floats, matrix: Floats, bounds: Floats, box: float) -> Any:
    from scipy.optimize import linprog  # slow to import, and most fits never need it

    # A sum over a million rows is too large for HiGHS to resolve to an absolute tolerance.
    cost = cost / max(1.0, float(np.abs(cost).max()) / 100)
    for presolve in (False, True):
        options = {**_TOLERANCES, "presolve": presolve}
        solution = linprog(
            -cost, matrix, bounds, bounds=(-box, box), method="highs-ds", options=options
        )
        if solution.success:
            return solution
    raise ConvergenceError(
        f"Existence and uniqueness of the maximum could not be decided ({solution.message}). "
        "Remove nearly collinear terms, or transform covariates with extreme values."
    )


def null_space(families: Iterable[LinearFunctions[Any]], basis: Floats) -> Floats:
    """Orthonormal columns for the directions within `basis` that change no function."""
    generator = np.random.default_rng(0)
    for functions in families:
        while basis.shape[1]:
            # A function that moves in any direction of the span moves in a random one.
            probe = basis @ generator.uniform(0.5, 1.5, basis.shape[1])
            moved = np.flatnonzero(np.abs(functions.along(probe)) > ZERO * functions.norms)
            if not len(moved):
                break
            chosen = spread(moved, max(_BATCH, 2 * len(basis)))
            rows = functions.rows(chosen) / functions.norms[chosen, None]
            basis = restrict(basis, rows, at_least=1)
    return basis


def restrict(basis: Floats, rows: Floats, at_least: int = 0, zero: float = ZERO) -> Floats:
    """A basis for the directions within the span of `basis` that are orthogonal to `rows`."""
    if not (basis.shape[1] and len(rows)):
        return basis
    _, sizes, directions = np.linalg.svd(np.linalg.qr(rows @ basis, mode="r"))
    return basis @ directions[max(at_least, int((sizes > zero).sum())) :].T


def spread(values: Ints, most: int) -> Ints:
    """At most `most` of the values, evenly spaced."""
    if len(values) <= most:
        return values
    return values[np.linspace(0, len(values) - 1, most).astype(np.intp)]
