"""A log-link fit taken apart into its binary splits, each estimated afresh."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lcpm_py.arrays import Covariates, Ints, Sample
from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.estimation.settings import MODIFIED_POISSON
from lcpm_py.inference.coefficients.ratios import Ratio, require_ratio, slope_names
from lcpm_py.inference.estimates import Estimates
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.messages import rounded
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.parallel.workers import MANY_ROWS

# Each cut costs a refit and a column of the summary. Six cover a seven-point scale whole; of a
# longer one the quintiles show a trend as well.
_MOST_CUTS = 6
_CUTS_OF_MANY = 4


@dataclass(frozen=True, eq=False)
class Splits:
    """A fit's binary splits, with the refits that the checks share. None copies the covariates."""

    fit: Fit
    _poisson: dict[int, Fit] = field(default_factory=dict)

    @property
    def parameters(self) -> LinearParameterMap:
        assert isinstance(self.fit.parameters, LinearParameterMap)
        return self.fit.parameters

    @property
    def ratio(self) -> Ratio:
        return require_ratio(self.fit, "A check of the ratios")

    @property
    def top(self) -> int:
        """The number of the last cut, whose split determines the common slopes of a maximum."""
        return self.parameters.layout.n_cuts - 1

    @property
    def df(self) -> float | None:
        """The degrees of freedom of a check's variance over clusters or PSUs."""
        spec = self.fit.cov_spec
        return None if spec.sampling is None else spec.df or len(spec.sampling.stratum) - 1

    @cached_property
    def cuts(self) -> list[int]:
        return checked_cuts(self.fit.data.sample)

    def poisson(self, cut: int) -> Estimates:
        """The slopes of modified Poisson for the event at one cut, under the fit's sampling."""
        refitted = self.poisson_fit(cut)
        with row_threads(len(self.fit.data.sample) > BLOCK_ROWS):
            return refitted.estimates(slope_names(refitted))

    def poisson_fit(self, cut: int) -> Fit:
        """Modified Poisson for the event at one cut."""
        if not self.top and self.fit.settings.estimator is MODIFIED_POISSON:
            return self.fit
        if cut not in self._poisson:
            maximum, layout = self.fit.maximum, self.parameters.layout
            # With many rows the solver's own start, a fit to some of them, is nearer.
            cold = maximum.limit or len(self.fit.data.sample) > MANY_ROWS
            start = None if cold else maximum.theta[layout.predictor(cut)]
            settings = self.fit.settings.for_comparison(MODIFIED_POISSON)
            with row_threads(len(self.fit.data.sample) > BLOCK_ROWS):
                refitted = refit(self.fit, self.merged([cut]), settings, start)
            self._poisson[cut] = replace(refitted, linearised=True)
        return self._poisson[cut]

    def merged(self, cuts: Sequence[int]) -> ModelData:
        """The data with only these cuts. A merged level has the name of its highest member."""
        data = self.fit.data
        if len(cuts) > self.top:
            return data
        merged = np.searchsorted(cuts, np.arange(data.sample.n_levels))
        sample = replace(data.sample, level=merged[data.sample.level], n_levels=len(cuts) + 1)
        response = replace(data.response, levels=data.response.levels[[*cuts, cuts[-1] + 1]])
        return replace(data, sample=sample, response=response)

    def conditional(self, cut: int) -> tuple[Ints | slice, Sample]:
        """The rows at or below the next cut, with the event of being at or below this one."""
        sample = self.fit.data.sample
        rows = slice(None) if cut == self.top else np.flatnonzero(sample.level <= cut + 1)
        covariates = sample.covariates if cut == self.top else self.without_offset
        above = (sample.level[rows] > cut).astype(np.intp)
        return rows, Sample(covariates.take(rows), above, sample.weight[rows], 2)

    @property
    def without_offset(self) -> Covariates:
        """The covariates for a lower split, from which an offset cancels."""
        return replace(self.fit.data.sample.covariates, offset=None)


def checked_cuts(sample: Sample) -> list[int]:
    """The cuts to check or draw: all of a few, or else the last and some at even shares."""
    if (last := sample.n_levels - 2) < _MOST_CUTS:
        return list(range(last + 1))
    shares = sample.level_totals.cumsum()[:-1] / sample.total
    targets = np.arange(1, _CUTS_OF_MANY + 1) / (_CUTS_OF_MANY + 1) * shares[-1]
    return np.union1d(np.abs(shares - targets[:, None]).argmin(axis=1), last).tolist()


def shown_ratio(value: float, beside: float = 1.0) -> str:
    """A ratio as text, with enough digits to tell it from one, and from the ratio `beside` it."""
    distances = [gap for gap in (abs(value - 1), abs(value - beside)) if 1e-9 < gap < 0.02]
    decimals = max(-int(np.floor(np.log10(min(distances)))), 3) if distances else 2
    return f"{rounded(value, decimals):.{decimals}f}"


def shown_pair(one: float, other: float) -> tuple[str, str]:
    return shown_ratio(one, other), shown_ratio(other, one)
