"""Slopes that the constraints fix, and single rows that hold a slope far from where it would be."""

from collections.abc import Hashable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from lcpm_py.arrays import Floats, lowest
from lcpm_py.diagnostics.deletions import values_without
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.coefficients.ratios import slope_names
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certificate import BINDING
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.solver.linear_program import ZERO, null_space
from lcpm_py.solver.metric import positive_metric
from lcpm_py.solver.pieces import Piece, pieces
from lcpm_py.solver.quadratic import constrained_step

_LARGE_SHIFT = 1.0  # One person who moves a slope by a standard error outweighs all the others.
# Only rows at or near a risk of one can have such a pull, so only those are screened.
_NEAREST = 200  # The rows whose constraints are nearest to binding.
_RISKIEST = 2  # The people of highest risk among those without the event.
_MOST_CONFIRMED = 3  # Only the rows that seem worst are refitted exactly, since each costs a fit.


class InfluentialRow(NamedTuple):
    """A person on whom a ratio hangs. `shift` is in standard errors of modified Poisson."""

    row: Hashable
    parameter: str
    ratio: float
    ratio_without: float
    shift: float


def pinned_slopes(fit: Fit) -> list[str]:
    """The names of the slopes that cannot move at all while the active constraints hold."""
    maximum = fit.maximum
    if not (maximum.multipliers > BINDING).any():
        return []
    active = np.zeros(len(maximum.space), dtype=bool)
    active[maximum.active] = True
    support = maximum.space.support
    basis = np.zeros((maximum.model.size, len(support)))
    basis[support, np.arange(len(support))] = 1.0
    face = null_space([maximum.space.keep(active)], basis)
    names = slope_names(fit)
    positions = fit.parameters.positions(names)
    functions = fit.parameters.functions(positions)
    moves = np.linalg.norm(functions @ face, axis=1) / np.linalg.norm(functions, axis=1)
    return list(compress(names, (moves <= ZERO) & np.isfinite(fit.values[positions])))


def influential_rows(splits: Splits) -> list[InfluentialRow]:
    """People without whom a slope of the last split moves by more than its standard error.

    A quadratic model screens the rows at or near a risk of one, and exact refits confirm them.
    """
    fit, parameters = splits.fit, splits.parameters
    model = fit.maximum.model
    if fit.maximum.limit or not model.separable:
        raise NotAvailableError("It needs a finite maximum whose cuts no constraint couples.")
    errors = splits.poisson(splits.top).standard_errors
    errors = np.where(errors > 0, errors, np.inf)
    shifts = {
        row: float(np.abs(parameters.to_slopes @ step / errors).max())
        for row, step in _quadratic_steps(fit, next(pieces(model, fit.maximum.theta)))
    }
    positions = [slope.position for slope in parameters.slopes_at(splits.top)]
    influential = []
    for row in sorted(shifts, key=lambda row: -shifts[row])[:_MOST_CONFIRMED]:
        if shifts[row] < _LARGE_SHIFT / 2:
            break
        without = values_without(fit, row, positions)
        moved = np.nan_to_num(np.abs(without - fit.values[positions]) / errors, posinf=0.0)
        if moved[k := moved.argmax()] > _LARGE_SHIFT:
            ratios = splits.ratio.at(np.array([fit.values[positions[k]], without[k]]))
            label, name = fit.data.labels[row], parameters.names[positions[k]]
            influential.append(InfluentialRow(label, name, ratios[0], ratios[1], moved[k]))
    return sorted(influential, key=lambda line: -line.shift)


def _quadratic_steps(fit: Fit, top: Piece) -> Iterator[tuple[int, Floats]]:
    """About how far the last split's parameters move without each row that could matter."""
    data, sample = fit.data, fit.data.sample
    slack = top.space.slack(top.theta)
    near = np.sort(lowest(slack, _NEAREST))
    rows, non_event = top.space.rows(near), top.space.guarded[near]
    allowed_slack = np.maximum(slack[near], 0)
    # The data's own constraints come first, one for each row of the sample.
    person = near < len(sample)
    owners = data.frame_rows[near[person]]
    person[person] = data.is_survey or data.frame_weights[owners] <= 1
    riskiest = [k for k in allowed_slack.argsort() if non_event[k] and person[k]][:_RISKIEST]
    active = np.flatnonzero(person & (allowed_slack <= FEASIBLE) & ~non_event)
    # The condensed likelihood repays its cost only on the boundary, where profiles use it too.
    approximation = fit.maximum.condensed_top if len(fit.maximum.active) else None
    point = (approximation.objective if approximation else top.likelihood).expand(top.theta)
    assert point is not None
    for k in [*active[np.unique(rows[active], axis=0, return_index=True)[1]], *riskiest]:
        odds = 1 / np.expm1(allowed_slack[k]) if non_event[k] else -1.0
        weighted = sample.share[near[k]] * odds * rows[k]
        hessian = point.hessian - (1 + odds) * np.outer(weighted, rows[k])
        others = np.arange(len(near)) != k
        step = constrained_step(
            positive_metric(hessian), point.gradient - weighted, rows[others], allowed_slack[others]
        )
        yield int(data.frame_rows[near[k]]), step.direction
