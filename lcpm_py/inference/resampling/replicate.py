"""The estimates of one replicate, which may lack some levels of the response."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.errors import ConvergenceError
from lcpm_py.estimation.parameter_map import LinearParameterMap, ParameterMap
from lcpm_py.inference.resampling.draws import Draw
from lcpm_py.maximum.certified import Status, maximise
from lcpm_py.model.base import Model


def replicate_estimates(
    model: Model, parameters: ParameterMap, start: Floats | None, draw: Draw
) -> tuple[Floats, Status]:
    """The estimates and status of one replicate; NaN for an estimate it leaves undetermined."""
    present = np.bincount(draw.level, minlength=model.sample.n_levels) > 0
    if present.all() or not isinstance(parameters, LinearParameterMap):
        maximum = maximise(draw.applied_to(model), start, near=start is not None)
        if maximum.limit is None and maximum.plateau is None:
            return parameters.to_user(maximum.theta), maximum.status
        return maximum.unique_values(parameters.matrix), maximum.status
    return _without_levels(model, parameters, start, draw, present)


def _without_levels(
    model: Model, parameters: LinearParameterMap, start: Floats | None, draw: Draw, present: Mask
) -> tuple[Floats, Status]:
    """The estimates of a replicate that lacks some levels, from a fit to those that it has.

    The cuts on either side of a missing level coincide. A cut below the lowest level that is
    present, or above the highest, has a risk of 0 or 1.
    """
    if present.sum() < 2:
        raise ConvergenceError("This replicate has one level of the response.")
    if model.stacks_binary_events:
        # Modified Poisson averages its common slopes over the cuts, so keep each that has an event.
        present = np.logical_or.accumulate(present)
    place, n_cuts = present.cumsum() - 1, int(present.sum()) - 1
    sample = draw._replace(level=place[draw.level]).taken_from(model.sample)
    kept = np.flatnonzero(present)[:-1]
    if start is not None:
        start = start[_positions(model, kept)]
    maximum = maximise(
        model.on(replace(sample, n_levels=n_cuts + 1)), start, near=start is not None
    )

    below, above = place[:-1] < 0, place[:-1] >= n_cuts
    if not model.ordered_levels:
        below = ~present[:-1]
        above = present[:-1] & ~present[-1]
    source = _positions(maximum.model, place[:-1].clip(0, n_cuts - 1))
    if maximum.limit is None and maximum.plateau is None:
        values = parameters.to_user(maximum.theta[source])
    else:
        spread = sparse.eye_array(maximum.model.size, format="csr")[source]
        values = maximum.unique_values(parameters.matrix @ spread)

    # Above the highest level present the risk is 1 for everyone. Most links need an infinite cut
    # for that. The log link needs a predictor of 0, which common slopes or an offset rule out.
    at_one, own_at_one = np.inf, np.nan
    if model.constrained_bounds[1] == 0:
        free = not model.layout.n_shared and sample.covariates.offset is None
        at_one = own_at_one = 0.0 if free else np.nan
    values[: len(below)][below], values[: len(above)][above] = -np.inf, at_one
    if not model.ordered_levels and not present[-1]:
        values[: len(below)][below] = np.nan  # Neither that level nor the reference has a row.
    for slope in parameters.slopes:
        if slope.cut is not None and (below[slope.cut] or above[slope.cut]):
            values[slope.position] = np.nan if below[slope.cut] else own_at_one
    return values, maximum.status


def _positions(model: Model, cuts: Ints) -> Ints:
    """The positions of the working parameters, with the blocks of `cuts` for those of all cuts."""
    layout = model.layout
    blocks = layout.n_shared + layout.n_by_cut * cuts[:, None] + np.arange(layout.n_by_cut)
    return np.r_[: layout.n_shared, blocks.ravel(), layout.size : model.size]
