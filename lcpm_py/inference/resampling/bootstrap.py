"""The bootstrap, and simulation from a fit. Both work on its arrays, and not on its formula."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.response import Outcome
from lcpm_py.errors import ConvergenceError, require_choice, warn
from lcpm_py.estimation.events import slope_mentions
from lcpm_py.estimation.parameter_map import ParameterMap
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.resampling.draws import Drawer, FromModel, resampler, seeds
from lcpm_py.inference.resampling.replicate import replicate_estimates
from lcpm_py.inference.tidy import beside
from lcpm_py.limits import require_cells
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import listing, spell, spell_call
from lcpm_py.model.base import Model
from lcpm_py.parallel import workers

FAILED = "failed"
_NO_WIDTH = 1e-13  # Limits this close together differ only by rounding.


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The refits of `Result.bootstrap`.

    Attributes
    ----------
    params : pandas.DataFrame
        A row for each replicate and a column for each parameter. A value is infinite where the
        replicate's estimate is, and NaN where the replicate failed or left it undetermined.
    status : pandas.Series
        Each replicate's status: "interior", "boundary", "non-unique", "infinite" or "failed".
        For one that lacks a level of the response, that of the fit to the other levels.
    counts : dict of str to int
        The number of replicates with each of those five statuses.
    n_failed : int
        The replicates with no certified fit, or with only one level of the response.
    n_infinite : int
        The replicates whose status is "infinite".
    bse : pandas.Series
        The standard deviation of each parameter's finite replicates.

    Examples
    --------
    >>> import lcpm_py as lp
    >>> fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    >>> fit.bootstrap(50, seed=1)
    Bootstrap(50 replicates: 50 interior, 0 boundary, 0 non-unique, 0 infinite, 0 failed)
    """

    params: pd.DataFrame
    status: pd.Series

    @property
    def counts(self) -> dict[str, int]:
        """The replicates by status, the failed ones included."""
        found = Counter(self.status)
        return {name: found[name] for name in (*(status.value for status in Status), FAILED)}

    @property
    def n_failed(self) -> int:
        """The number of replicates without a fit."""
        return self.counts[FAILED]

    @property
    def n_infinite(self) -> int:
        """The number of replicates whose maximum is infinite."""
        return self.counts[Status.INFINITE]

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter's finite replicates."""
        return self.params.where(np.isfinite(self.params)).std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals. Infinite replicates count; those that are NaN cannot.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1,
            on the scale of `params`.

        Warns
        -----
        LcpmWarning
            If both limits of a parameter fall on one value, as for an arm without events, which
            no resample can give any. The limits that this leaves unknown are NaN.
        """
        require_alpha(alpha)
        ends = np.array(
            [
                np.quantile(known, [alpha / 2, 1 - alpha / 2], method="inverted_cdf")
                if len(known := column.dropna())
                else (np.nan, np.nan)
                for _, column in self.params.items()
            ]
        )
        if (single := np.isclose(ends[:, 0], ends[:, 1], rtol=_NO_WIDTH, atol=_NO_WIDTH)).any():
            ends[single] = np.where(ends[single] == [-np.inf, np.inf], ends[single], np.nan)
            warn(
                f"Nearly every replicate gives {listing(self.params.columns[single])} one and the "
                "same value, as an empty cell or a constraint does. A single point is no "
                "interval, so limits are NaN. Report the counts, or merge levels."
            )
        return pd.DataFrame(ends, self.params.columns)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in self.counts.items())
        return f"Bootstrap({len(self.status):,} replicates: {counts})"


def bootstrap(
    fit: Fit, replicates: int, kind: str, seed: Any, n_jobs: int | None, progress: bool | None
) -> Cautioned[Bootstrap]:
    """Refits to random data sets, with a caution if some of their estimates are not finite."""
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
    result = Bootstrap(
        pd.DataFrame(np.array(values), columns=fit.parameters.names), pd.Series(statuses)
    )
    if not (irregular := ~np.isfinite(result.params)).any(axis=None):
        return Cautioned(result)
    problem = (
        f"{irregular.any(axis=1).sum():,} replicates have estimates that are not finite, of ",
        slope_mentions(fit, irregular.columns[irregular.any()], 5),
        f". {result}. Standard errors leave those values out, and percentile intervals keep the "
        "infinite ones.",
    )
    return Cautioned(result, (Caution("bootstrap", problem),))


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
        values = pd.Categorical(
            values, response.levels[:: -1 if response.reversed else 1], ordered=True
        )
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
