"""The bootstrap, and simulation from a fit. Both work on its arrays, and not on its formula."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, require_choice
from lcpm_py.estimation.parameter_map import LinearParameterMap, ParameterMap
from lcpm_py.frames.table import beside
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.resampling.draws import Draw, Drawer, from_model, resampler, seeds
from lcpm_py.limits import require_cells
from lcpm_py.maximum.certified import Status, maximise
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.base import Model
from lcpm_py.parallel import workers

FAILED = "failed"


def refits(
    fit: Fit, replicates: int, kind: str, seed: Any, n_jobs: int | None, progress: bool | None
) -> tuple[pd.DataFrame, pd.Series]:
    """The estimates of a refit to each random data set, and the status of each."""
    require_choice("kind", kind, ("cases", "parametric"))
    model = fit.maximum.model
    if kind == "parametric":
        fit.require_likelihood("A parametric bootstrap", f"Use {spell('kind', 'cases')}.")
        drawer = from_model(fit.maximum)
    else:
        drawer = resampler(model.sample, fit.cov_spec.sampling)
    if isinstance(replicates, int):
        require_cells(replicates, 10 * model.size, "The bootstrap", "Ask for fewer replicates.")
    start = None if fit.maximum.limit else fit.maximum.theta
    # A new copy of the model has no cached arrays, so less has to be sent to the workers.
    work = partial(_replicate, model.on(model.sample), fit.parameters, start, drawer)
    outcomes = workers.run(work, seeds(seed, replicates), n_jobs, progress, "Bootstrap")
    values, statuses = zip(*outcomes, strict=True)
    return pd.DataFrame(np.array(values), columns=fit.parameters.names), pd.Series(statuses)


def simulate(fit: Fit, seed: Any) -> pd.DataFrame:
    """The rows fitted, with outcomes drawn from the model in the form that the user gave them."""
    fit.require_likelihood(
        "Simulation from the model", f"Use {spell_call('bootstrap')}, which resamples the data."
    )
    data, response = fit.data, fit.data.response
    draw = from_model(fit.maximum)(np.random.default_rng(seeds(seed, 1)[0]))
    source = data.frame_rows[draw.rows]
    counts = np.zeros((len(data.frame), len(response.levels)), dtype=np.int64)
    np.add.at(counts, (source, draw.level), draw.weight.astype(np.int64))
    frame = data.frame
    if (groups := data.groups) is not None:
        named = groups.labels[groups.codes].to_frame(index=False).set_axis(frame.index)
        frame = frame.join(named.drop(columns=frame.columns, errors="ignore"))
    if response.count_columns is not None:
        outcomes = pd.DataFrame(counts[:, response.shown], columns=fit.levels)
        return beside(frame, outcomes).set_axis(data.labels)
    rows, level = counts.nonzero()
    values = response.levels[level]
    if response.outcome is Outcome.ORDINAL and values.dtype.kind not in "biuf":
        values = pd.Categorical(values, response.levels[response.ascending], ordered=True)
    outcomes = pd.DataFrame({response.name: values})
    if data.weights_name is not None:
        outcomes[data.weights_name] = counts[rows, level]
    return beside(frame.iloc[rows], outcomes).set_axis(data.labels[rows])


def _replicate(
    model: Model,
    parameters: ParameterMap,
    start: Floats | None,
    drawer: Drawer,
    seed: np.random.SeedSequence,
) -> tuple[Floats, str]:
    """The estimates and the status of the data set that one seed gives."""
    try:
        draw = drawer(np.random.default_rng(seed))
        values, status = replicate_estimates(model, parameters, start, draw)
    except ConvergenceError:
        return np.full(model.size, np.nan), FAILED
    return values, status.value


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
    smaller = model.on(replace(sample, n_levels=n_cuts + 1))
    maximum = maximise(smaller, start, near=start is not None)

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
    cut_at_one, slope_at_one = np.inf, np.nan
    if model.constrained_bounds[1] == 0:
        free = not model.layout.n_shared and sample.covariates.offset is None
        cut_at_one = slope_at_one = 0.0 if free else np.nan
    values[: len(below)][below], values[: len(above)][above] = -np.inf, cut_at_one
    if not model.ordered_levels and not present[-1]:
        values[: len(below)][below] = np.nan  # Neither that level nor the reference has a row.
    for slope in parameters.slopes:
        if slope.cut is not None and (below[slope.cut] or above[slope.cut]):
            values[slope.position] = np.nan if below[slope.cut] else slope_at_one
    return values, maximum.status


def _positions(model: Model, cuts: Ints) -> Ints:
    """The positions of the working parameters, with the blocks of `cuts` for those of all cuts."""
    layout = model.layout
    blocks = layout.n_shared + layout.n_by_cut * cuts[:, None] + np.arange(layout.n_by_cut)
    return np.r_[: layout.n_shared, blocks.ravel(), layout.size : model.size]
