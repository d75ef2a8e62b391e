"""The public record of a bootstrap."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.errors import warn
from lcpm_py.estimation.events import slope_mentions
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.resampling.bootstrap import FAILED, refits
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import listing

_NO_WIDTH = 1e-13  # Limits this close together differ only by rounding.


@with_shared_parameters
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
        """The number of replicates with each of the five values of `status`."""
        tally = Counter(self.status)
        return {name: tally[name] for name in (*(status.value for status in Status), FAILED)}

    @property
    def n_failed(self) -> int:
        """The number of replicates with no certified fit, or only one level of the response."""
        return self.counts[FAILED]

    @property
    def n_infinite(self) -> int:
        """The number of replicates whose status is "infinite"."""
        return self.counts[Status.INFINITE]

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter's finite replicates."""
        return self.params.where(np.isfinite(self.params)).std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals. Infinite replicates count; those that are NaN cannot.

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
        ends = np.array([_percentiles(column.dropna(), alpha) for _, column in self.params.items()])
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


def _percentiles(replicates: pd.Series, alpha: float) -> Floats:
    if replicates.empty:
        return np.full(2, np.nan)
    return np.quantile(replicates, [alpha / 2, 1 - alpha / 2], method="inverted_cdf")


def bootstrap(
    fit: Fit, replicates: int, kind: str, seed: Any, n_jobs: int | None, progress: bool | None
) -> Cautioned[Bootstrap]:
    """Refits to random data sets, with a caution if some of their estimates are not finite."""
    result = Bootstrap(*refits(fit, replicates, kind, seed, n_jobs, progress))
    if not (irregular := ~np.isfinite(result.params)).any(axis=None):
        return Cautioned(result)
    problem = (
        f"In {irregular.any(axis=1).sum():,} of {len(irregular):,} replicates the estimate is not "
        "finite for ",
        slope_mentions(fit, irregular.columns[irregular.any()], 5),
        ". Standard errors leave those values out, and percentile intervals keep any that are "
        "infinite.",
    )
    return Cautioned(result, (Caution("bootstrap", problem),))
