"""The bootstrap, and simulation from a fit. Both work on its arrays, and not on its formula."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, require_choice
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.resampling.draws import Drawer, FromModel, resampler, seeds
from lcpm_py.inference.resampling.replicate import replicate_estimates
from lcpm_py.inference.tidy import beside
from lcpm_py.limits import require_cells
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
    drawer: Drawer
    if kind == "parametric":
        fit.require_likelihood("A parametric bootstrap", f"Use {spell('kind', 'cases')}.")
        drawer = FromModel.of(fit.maximum)
    else:
        drawer = resampler(model.sample, fit.cov_spec.sampling)
    if isinstance(replicates, int):
        require_cells(replicates, 10 * model.size, "The bootstrap", "Ask for fewer replicates.")
    start = None if fit.maximum.limit else fit.maximum.theta
    # A new copy of the model has no cached arrays, so less has to be sent to the workers.
    work = partial(_replicate, model.on(model.sample), fit.parameters, start, drawer)
    outcomes = workers.run(work, seeds(seed, replicates), n_jobs, progress, "Bootstrap")
    values, statuses = zip(*outcomes, strict=True)
    return (pd.DataFrame(np.array(values), columns=fit.parameters.names), pd.Series(statuses))


def simulate(fit: Fit, seed: Any) -> pd.DataFrame:
    """The rows fitted, with outcomes drawn from the model in the form that the user gave them."""
    fit.require_likelihood(
        "Simulation from the model", f"Use {spell_call('bootstrap')}, which resamples the data."
    )
    data, response = fit.data, fit.data.response
    draw = FromModel.of(fit.maximum)(np.random.default_rng(seeds(seed, 1)[0]))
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
        values, status = replicate_estimates(
            model, parameters, start, drawer(np.random.default_rng(seed))
        )
    except ConvergenceError:
        return np.full(model.size, np.nan), FAILED
    return values, status.value
