"""Whether the maximum is attained, and if it is not, the limit that attains it.

A direction recedes if no signed predictor falls and no constraint rises along it. The maximum
is attained exactly when no receding direction raises a signed predictor.
"""

from dataclasses import dataclass, replace

import numpy as np

from lcpm_py.arrays import Floats, Mask, Sample, SparseColumns, weighted_sums
from lcpm_py.model.base import Model
from lcpm_py.model.linear_functions import FunctionBlock, LinearFunctions
from lcpm_py.model.parameter_space import ParameterSpace
from lcpm_py.solver.linear_program import ZERO, Polyhedron, null_space, restrict


@dataclass(frozen=True, eq=False)
class LimitingModel:
    """The model that remains when separation takes some signed predictors to infinity.

    Its likelihood no longer depends on the directions in `basis`.
    """

    separated: Mask  # which of the model's signed predictors are infinite
    space: ParameterSpace  # the constraints that do not become infinitely slack
    basis: Floats  # orthonormal columns, in whose coordinates the fields below are given
    growing: Floats  # rows that must go to +inf
    bounded_below: Floats  # rows that must not go to -inf
    escape: Floats  # a direction that raises `growing` and does not lower `bounded_below`

    def limit_value(self, moves: Floats, sizes: Floats | float = 1.0) -> Floats:
        """What the limit adds to linear functions: 0, +-inf, or NaN where the path decides.

        `moves` holds each function's change along `basis`; `sizes`, the functions' lengths.
        """
        lengths = np.sqrt((moves * moves).sum(axis=1))
        moving = lengths > ZERO * sizes
        limit_value = np.zeros(len(moves))
        unit = moves[moving] / lengths[moving, None]
        sign = np.where(unit @ self.escape < 0, -1.0, 1.0)
        limit_value[moving] = np.where(self._must_grow(unit * sign[:, None]), sign * np.inf, np.nan)
        return limit_value

    def unbounded_sides(self, move: Floats) -> list[int]:
        """The sides, -1 and +1, to which a function can run off; `move` is its unit direction."""
        if np.isinf(limit_value := self.limit_value(move[None])[0]):
            return [int(np.sign(limit_value))]
        rows = np.concatenate((self.growing, self.bounded_below))
        cone = Polyhedron.dense(-rows, np.zeros(len(rows)))
        return [side for side in (-1, 1) if cone.maximise(side * move, box=1.0).value > ZERO]

    def _must_grow(self, unit: Floats) -> Mask:
        """Whether each function (row) goes to +inf along every path to the limit.

        One linear program decides a function, and its solution often decides others too.
        """
        if len(self.escape) == 1:
            return np.ones(len(unit), dtype=bool)
        grows = _among(unit, self.growing)
        rows = np.concatenate((self.growing, self.bounded_below))
        floor = (np.arange(len(rows)) < len(self.growing)).astype(float)
        pending = np.flatnonzero(~grows)
        while len(pending):
            # The fastest that all growing rows can rise together while the function does not.
            system = np.column_stack((np.vstack((-rows, unit[pending[0]])), np.append(floor, 0.0)))
            speed = np.eye(system.shape[1])[-1]
            best = Polyhedron.dense(system, np.zeros(len(system))).maximise(speed, box=1.0)
            if best.value > ZERO:
                settled = unit[pending] @ best.point[:-1] <= ZERO * best.value
            else:
                proof = best.binding[best.binding < len(rows)]
                settled = _within(unit[pending], rows[proof], floor[proof])
            settled[0] = True
            grows[pending[settled]] = best.value <= ZERO
            pending = pending[~settled]
        return grows


def _among(targets: Floats, rows: Floats) -> Mask:
    """Mark targets that equal one of the rows, as the predictors of a site without events do."""
    probe = np.random.default_rng(0).uniform(0.5, 1.5, rows.shape[1])
    order = (keys := rows @ probe).argsort()
    places = keys[order].searchsorted(targets @ probe - ZERO).clip(max=len(rows) - 1)
    return np.abs(targets - rows[order[places]]).max(axis=1) <= ZERO / 100


def _within(targets: Floats, rows: Floats, floor: Floats) -> Mask:
    """Whether each target is a non-negative sum of `rows` that includes a growing row."""
    weights = np.linalg.lstsq(rows.T, targets.T)[0].T
    exact = np.abs(weights @ rows - targets).max(axis=1) <= ZERO / 100
    return exact & (weights.min(axis=1) >= -ZERO / 1000) & (weights @ floor > ZERO)


def find_limit(
    model: Model, fixed: Floats | None = None, free: LimitingModel | None = None
) -> LimitingModel | None:
    """The limit in which the likelihood is highest, or None if the maximum is finite.

    `fixed` is a linear function of the parameters that may not move. `free` is the limit when it
    may, whose few directions are then the only ones to search.
    """
    signed_predictors, space = model.signed_predictors, model.space
    if not len(signed_predictors):
        return None
    pinned = [] if fixed is None else _both_ways(fixed)
    # No signed predictor involves a standard deviation, yet the likelihood depends on it.
    for function in np.eye(model.n_variances, model.size, model.layout.size):
        pinned += _both_ways(function)
    # These masks begin with the candidates, and end with those that do run off.
    separated, loose = np.ones(len(signed_predictors), dtype=bool), np.ones(len(space), dtype=bool)
    span = np.eye(model.size)
    if free is not None:
        span, separated = free.basis, free.separated.copy()
        loose = space.along(span @ free.escape) < -ZERO
    predictors, constraints = signed_predictors.keep(separated), space.keep(loose)
    falling = LinearFunctions(
        [*map(_negated, predictors.blocks), *constraints.blocks, *pinned], model.size
    )
    if free is None:
        cone = Polyhedron.cone(falling)
    else:
        rows = falling.along(span) / falling.norms[:, None]
        rows = _distinct(rows[np.abs(rows).max(axis=1) > ZERO])
        cone = Polyhedron.dense(rows, np.zeros(len(rows)))
    strict, escape = np.zeros(len(falling), dtype=bool), np.zeros(model.size)
    while not strict.all():
        rising = -falling.combine(~strict / falling.norms)
        direction = span @ cone.maximise(rising @ span, box=1.0).point
        newly = ~strict & (falling.along(direction) < -10 * ZERO * falling.norms)
        if not newly.any():
            break
        strict |= newly
        escape += direction
    separated[separated] = strict[: len(predictors)]
    loose[loose] = strict[len(predictors) :][: len(constraints)]
    if not separated.any():
        return None
    basis = null_space([falling.keep(~strict)], span)
    basis = restrict(basis, _informed_scale_terms(model, separated))
    if not basis.shape[1]:
        return None
    return LimitingModel(
        separated=separated,
        space=space.keep(~loose),
        basis=basis,
        growing=_distinct(signed_predictors.keep(separated).along(basis)),
        bounded_below=_distinct(-space.keep(loose).along(basis)),
        escape=escape @ basis,
    )


def separated_by_a_column(sample: Sample) -> bool:
    """Whether a sparse column proves the maximum infinite, as that of a site without events does.

    It has one sign, and is zero outside the first or the last level. False proves nothing.
    """
    covariates = sample.covariates
    if not isinstance(covariates.packed, SparseColumns) or sample.weight.min() <= 0:
        return False
    outside = 1.0 * (sample.level != np.array([[0], [sample.n_levels - 1]]))
    suspects = covariates.columns[(weighted_sums(covariates.packed, outside) == 0).any(axis=0)]
    return any(column.any() and (column.min() >= 0 or column.max() <= 0) for column in suspects)


def rows_of(model: Model, signed_predictors: Mask) -> Mask:
    """The sample rows that own any of the marked signed predictors."""
    marked = np.zeros(len(model.sample), dtype=bool)
    for block in model.signed_predictors.keep(signed_predictors).blocks:
        marked[block.rows] = True
    return marked


def _informed_scale_terms(model: Model, separated: Mask) -> Floats:
    """The scale covariates of the rows that keep a finite predictor, over all parameters."""
    layout = model.layout
    informed = np.linalg.qr(model.sample.covariates.scale.T[rows_of(model, ~separated)], mode="r")
    rows = np.zeros((len(informed), model.size))
    rows[:, layout.n_common : layout.n_shared] = informed
    return rows


def _negated(block: FunctionBlock) -> FunctionBlock:
    return replace(block, plus=block.minus, minus=block.plus)


def _both_ways(function: Floats) -> list[FunctionBlock]:
    column = (function / np.abs(function).max())[:, None]
    block = FunctionBlock(column, offset=None, plus=slice(None), minus=None, rows=None)
    return [block, _negated(block)]


def _distinct(rows: Floats) -> Floats:
    lengths = np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    unit = rows / np.maximum(lengths, ZERO)
    # Comparing the rows as bytes is many times faster than as numbers.
    keys = np.ascontiguousarray(unit.round(11) + 0.0).view(f"V{8 * rows.shape[1]}")
    return unit[np.unique(keys, return_index=True)[1]]
