"""The bootstrap and simulation, with no formula work repeated."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, require_choice, warn
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.resampling.draws import Drawer, FromModel, resampler, seeds
from lcpm_py.inference.tidy import beside
from lcpm_py.limits import require_cells
from lcpm_py.maximum.certified import Status, maximise
from lcpm_py.messages import spell_call
from lcpm_py.model.base import Model
from lcpm_py.parallel import workers

FAILED = "failed"


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """One row for each replicate. A value is NaN where that failed or left it undetermined."""

    params: pd.DataFrame
    status: pd.Series

    @property
    def counts(self) -> dict[str, int]:
        """The replicates by status, the failed ones included."""
        found = Counter(self.status)
        return {name: found[name] for name in (*(status.value for status in Status), FAILED)}

    @property
    def n_failed(self) -> int:
        return self.counts[FAILED]

    @property
    def n_infinite(self) -> int:
        return self.counts[Status.INFINITE]

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter's finite replicates."""
        return self.params.where(np.isfinite(self.params)).std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals. Infinite replicates count; those that are NaN cannot."""
        require_alpha(alpha)
        ends = [
            np.quantile(known, [alpha / 2, 1 - alpha / 2], method="inverted_cdf")
            if len(known := column.dropna())
            else (np.nan, np.nan)
            for _, column in self.params.items()
        ]
        return pd.DataFrame(ends, self.params.columns)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in self.counts.items())
        return f"Bootstrap({len(self.status):,} replicates: {counts})"


def bootstrap(
    fit: Fit, replicates: int, kind: str, seed: Any, n_jobs: int | None, progress: bool | None
) -> Bootstrap:
    require_choice("kind", kind, ("cases", "parametric"))
    model = fit.maximum.model
    drawer: Drawer
    if kind == "parametric":
        fit.require_likelihood("A parametric bootstrap", "Use kind='cases'.")
        drawer = FromModel.of(fit.maximum)
    else:
        drawer = resampler(model.sample, fit.cov_spec.sampling)
    if isinstance(replicates, int):
        require_cells(replicates, 10 * model.size, "The bootstrap", "Ask for fewer replicates.")
    start = None if fit.maximum.limit else fit.maximum.theta
    # A fresh model leaves the cached likelihood behind, so workers are sent the sample alone.
    work = partial(_replicate, model.on(model.sample), fit.parameters, start, drawer)
    outcomes = workers.run(work, seeds(seed, replicates), n_jobs, progress, "Bootstrap")
    values, statuses = zip(*outcomes, strict=True)
    result = Bootstrap(
        pd.DataFrame(np.array(values), columns=fit.parameters.names), pd.Series(statuses)
    )
    if irregular := int((~np.isfinite(result.params)).any(axis=1).sum()):
        warn(
            f"{irregular:,} replicates have estimates that are not finite. {result}. Standard "
            "errors leave those values out, and percentile intervals keep the infinite ones."
        )
    return result


def simulate(fit: Fit, seed: Any) -> pd.DataFrame:
    fit.require_likelihood(
        "Simulation from the model", f"Use {spell_call('bootstrap')}, which resamples PSUs."
    )
    data, response = fit.data, fit.data.response
    draw = FromModel.of(fit.maximum)(np.random.default_rng(seeds(seed, 1)[0]))
    source = data.frame_rows[draw.rows]
    counts = np.zeros((len(data.frame), len(response.levels)), dtype=np.int64)
    np.add.at(counts, (source, draw.level), draw.weight.astype(np.int64))
    if response.count_columns is not None:
        outcomes = pd.DataFrame(counts[:, response.shown], columns=fit.levels)
        return beside(data.frame, outcomes).set_axis(data.labels)
    rows, level = counts.nonzero()
    values = response.levels[level]
    if response.outcome is Outcome.ORDINAL and values.dtype.kind not in "biuf":
        values = pd.Categorical(
            values, response.levels[:: -1 if response.reversed else 1], ordered=True
        )
    outcomes = pd.DataFrame({response.name: values})
    if data.weights_name is not None:
        outcomes[data.weights_name] = counts[rows, level]
    return beside(data.frame.iloc[rows], outcomes).set_axis(data.labels[rows])


def _replicate(
    model: Model,
    parameters: ParameterMap,
    start: Floats | None,
    drawer: Drawer,
    seed: np.random.SeedSequence,
) -> tuple[Floats, str]:
    try:
        found = maximise(
            drawer(np.random.default_rng(seed)).applied_to(model), start, near=start is not None
        )
    except ConvergenceError:
        return np.full(model.size, np.nan), FAILED
    values = (
        parameters.to_user(found.theta) if found.limit is None else found.values(parameters.matrix)
    )
    if found.plateau is not None:
        loose = [found.plateau.span(function) != (0, 0) for function in parameters.matrix]
        values[loose & np.isfinite(values)] = np.nan
    return values, found.status.value
