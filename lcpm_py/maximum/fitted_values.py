"""Predictors and probabilities at an estimate, taken to the limit where it is infinite."""

import numpy as np

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.limits import require_cells
from lcpm_py.maximum.certified import Maximum
from lcpm_py.maximum.existence import LimitingModel
from lcpm_py.maximum.scale_limit import ScaleLimit
from lcpm_py.model.base import Model
from lcpm_py.model.multinomial import with_reference
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.solver.linear_program import ZERO

_ROUNDING = 1e-14


def predictors(maximum: Maximum, covariates: Covariates) -> Floats:
    """The fitted predictors, shape (cuts, rows); NaN where a limit leaves one undetermined."""
    model = maximum.model
    require_cells(
        len(covariates),
        model.sample.n_levels,
        "A probability for every row and level",
        "Use fewer rows at a time, or group the outcome into fewer levels.",
    )
    eta = model.predictors(maximum.theta, covariates)
    if len(maximum.active):
        _close_rounding_gaps(model, eta, _ROUNDING)
    elif model.stacks_binary_events:
        # No constraint lands these equations on a bound, so they meet one only to their accuracy.
        _close_rounding_gaps(model, eta, FEASIBLE)
    if (limit := maximum.limit) is not None and not isinstance(limit, ScaleLimit):
        eta += _limit_values(limit, _moves(maximum, limit, covariates), covariates)
        scale_moves = covariates.scale.T @ model.layout.unpack(limit.basis)[1]
        eta[np.isfinite(eta) & (np.abs(scale_moves) > ZERO).any(axis=1)] = np.nan
    return eta


def probabilities(maximum: Maximum, covariates: Covariates, eta: Floats | None = None) -> Floats:
    """The fitted probabilities, shape (levels, rows). Pass `eta` if the predictors are at hand."""
    model, limit = maximum.model, maximum.limit
    if limit is None or model.ordered_levels:
        return model.probabilities(predictors(maximum, covariates) if eta is None else eta)
    # Two infinite log odds can have a finite difference, so the limit is taken of differences.
    finite = with_reference(model.predictors(maximum.theta, covariates))
    moves = _moves(maximum, limit, covariates)
    moves = np.concatenate((moves, np.zeros_like(moves[:1])))
    result = np.empty_like(finite)
    for level in range(len(finite)):
        rivals = finite - finite[level] + _limit_values(limit, moves - moves[level], covariates)
        with np.errstate(over="ignore"):
            ruled_out = np.isposinf(rivals).any(axis=0)
            result[level] = np.where(ruled_out, 0, 1 / np.exp(rivals).sum(axis=0))
    return result


def invalid_rows(probabilities: Floats) -> Mask:
    """The rows with a negative probability, as when a risk exceeds one or cuts cross."""
    return np.asarray((probabilities < 0).any(axis=0))


def arbitrary_rows(maximum: Maximum, covariates: Covariates) -> Mask:
    """The rows whose predictors can differ between equally good maximisers."""
    arbitrary = np.zeros(len(covariates), dtype=bool)
    for direction in () if maximum.plateau is None else maximum.plateau.basis.T:
        moves = np.abs(maximum.model.location(direction, covariates)).max(axis=0)
        arbitrary |= moves > ZERO * np.abs(covariates.columns).max(axis=0)
    return arbitrary


def highest_predictor(maximum: Maximum, covariates: Covariates) -> tuple[Floats, Floats]:
    """Each row's largest predictor, and its cut."""
    layout = maximum.model.layout
    if maximum.model.highest_at_last_cut and not maximum.limit:
        last = layout.n_cuts - 1
        eta = maximum.theta[layout.predictor(last)] @ covariates.columns
        eta += 0 if covariates.offset is None else covariates.offset
        return eta, np.full(len(eta), last)
    eta = np.fmax(predictors(maximum, covariates), -np.inf)[::-1]  # NaN becomes -inf.
    return eta.max(axis=0), layout.n_cuts - 1 - eta.argmax(axis=0)


def _close_rounding_gaps(model: Model, eta: Floats, short_by: float) -> None:
    """Make a bound that is met to rounding hold exactly, so that no risk is 1 + 2e-16."""

    def met(excess: Floats) -> Mask:
        return (excess >= -short_by) & (excess <= FEASIBLE)

    low, high = model.predictor_bounds
    if np.isfinite(high):
        eta[met(eta - high)] = high
    if np.isfinite(low):
        eta[met(low - eta)] = low
    if model.layout.n_by_cut > 1:
        for cut in reversed(range(len(eta) - 1)):
            np.copyto(eta[cut], eta[cut + 1], where=met(eta[cut] - eta[cut + 1]))


def _moves(maximum: Maximum, limit: LimitingModel, covariates: Covariates) -> Floats:
    """How each predictor changes along each direction of a limit; (cuts, rows, directions)."""
    return np.stack([maximum.model.location(d, covariates) for d in limit.basis.T], axis=-1)


def _limit_values(limit: LimitingModel, moves: Floats, covariates: Covariates) -> Floats:
    sizes = np.tile(np.abs(covariates.columns).max(axis=0), len(moves))
    return limit.limit_value(moves.reshape(-1, moves.shape[-1]), sizes).reshape(moves.shape[:2])
