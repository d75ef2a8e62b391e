"""Whether common slopes hold at every cut, and the ratio that each cut has of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Sample
from lcpm_py.diagnostics.differing_terms import DifferingTerm, differing_terms
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.fit import refit
from lcpm_py.inference.hypotheses.proportionality.common_slopes import NAMES, hypothesis_of
from lcpm_py.inference.hypotheses.proportionality.size import (
    cluster_pvalue,
    reliable_method,
    require_confirmation,
    sparseness,
    with_doubts_on_size,
)
from lcpm_py.inference.hypotheses.record import HypothesisTest, chi_square_test, with_statuses
from lcpm_py.maximum.certified import Maximum, Status, maximise, regular_maximum
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import LINKS
from lcpm_py.model.parameter_space import ParameterSpace, Rules
from lcpm_py.parallel.cores import BLOCK_ROWS
from lcpm_py.solver.adaptive_barrier import minimise

# The significance levels for adequate, sparse and very sparse data. A sparse test rejects too
# often, and in the simulations of docs/validation.md these keep its false alarms near 5%.
_LEVELS = (0.05, 0.01, 0.001)
_VERY_SPARSE = 6  # The rarest level has under a sixth of the observations that the test needs.


class _SplitFit(NamedTuple):
    """The fit of a lower split, whose slopes are zero under proportionality."""

    slopes: Floats
    gain: float  # in log-likelihood, from fitting those slopes
    status: Status


@dataclass(frozen=True, eq=False)
class CutCheck:
    """The check of proportionality: the fit against the model with a slope for each cut.

    That model shares the fit's last split, so it needs only one small problem for each other cut.
    """

    splits: Splits

    @cached_property
    def test(self) -> HypothesisTest:
        """The likelihood-ratio test, or under a sandwich the generalised score test."""
        splits, fit = self.splits, self.splits.fit
        if not fit.cov_spec.sandwich:
            return self._likelihood_ratio()
        if len(splits.cuts) <= splits.top:
            settings = fit.settings.for_comparison(fit.settings.estimator)
            fit = refit(fit, splits.merged(splits.cuts), settings)
        test = hypothesis_of(fit, None).test_with_doubts("score")
        if fit.settings.estimator.constrained and self._sparseness > 1:
            require_confirmation(test, self._likelihood_ratio, fit.data.sample, fit.cov_spec)
        return test

    def _likelihood_ratio(self) -> HypothesisTest:
        fit = self.splits.fit
        df = self.splits.parameters.layout.n_common * len(self._lower_splits)
        test = chi_square_test(NAMES["lr"], 2 * sum(split.gain for split in self._lower_splits), df)
        test = with_statuses(test, [fit.status, *(split.status for split in self._lower_splits)])
        return with_doubts_on_size(test, "lr", self._sparseness, fit.cov_spec)

    @cached_property
    def terms(self) -> list[DifferingTerm]:
        """Where the test rejects, the terms whose ratios differ, the clearest first."""
        return differing_terms(self.splits)

    @property
    def rejects(self) -> bool:
        """Whether the test rejects at 5%, or at a stricter level where the data are sparse."""
        level = _LEVELS[(self._sparseness > 1) + (self._sparseness > _VERY_SPARSE)]
        return cluster_pvalue(self.test, self.splits.fit.cov_spec) < level

    @cached_property
    def _sparseness(self) -> float:
        sample, cov_spec = self.splits.merged(self.splits.cuts).sample, self.splits.fit.cov_spec
        return sparseness(reliable_method(cov_spec), sample, sample.covariates.common, cov_spec)

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """Columns by cuts: the per-cut model's ratios, by the fit's own estimator."""
        splits, fit = self.splits, self.splits.fit
        if not fit.settings.estimator.constrained:
            return self.poisson_ratios
        top = fit.values[[slope.position for slope in splits.parameters.slopes_at(splits.top)]]
        downwards = [top, *(split.slopes for split in reversed(self._lower_splits))]
        with np.errstate(invalid="ignore"):
            return self._labelled(np.cumsum(downwards, axis=0)[::-1])

    @property
    def poisson_ratios(self) -> pd.DataFrame:
        slopes = [self.splits.poisson(cut).values for cut in self.splits.cuts]
        return self._labelled(np.array(slopes))

    @property
    def regular(self) -> bool:
        """Whether the per-cut maximum is interior."""
        statuses = {self.splits.fit.status, *(split.status for split in self._lower_splits)}
        return statuses == {Status.INTERIOR}

    def table(self, alpha: float) -> pd.DataFrame:
        """A line for each column and cut, with the Poisson ratio of that cut beside ours."""
        splits, ratios = self.splits, self.ratios
        by_cut = [splits.poisson(cut).table(alpha).reset_index(drop=True) for cut in splits.cuts]
        poisson = splits.ratio.of(Intervals.of(pd.concat(by_cut).sort_index(kind="stable")))
        columns = ratios.to_numpy().ravel(), *poisson.with_limits
        index = pd.MultiIndex.from_product([ratios.index, ratios.columns], names=["column", "cut"])
        return pd.DataFrame(np.transpose(columns), index, ["ratio", "poisson", "lower", "upper"])

    def _labelled(self, slopes: Floats) -> pd.DataFrame:
        splits = self.splits
        columns = [slope.column for slope in splits.parameters.slopes_at(splits.top)]
        cuts = [splits.fit.data.response.cuts[cut] for cut in splits.cuts]
        return pd.DataFrame(splits.ratio.at(slopes.T), columns, cuts)

    @cached_property
    def _lower_splits(self) -> list[_SplitFit]:
        return [self._fit_split(low, high) for low, high in pairwise(self.splits.cuts)]

    def _fit_split(self, low: int, high: int) -> _SplitFit:
        splits = self.splits
        whole, covariates = splits.fit.data.sample, splits.without_offset
        # Rows above the split have no weight in it, but its constraints hold at them too.
        level = (whole.level > low) & (whole.level <= high)
        weight = whole.weight * (whole.level <= high)
        sample = Sample(covariates, level.astype(np.intp), weight, 2)
        maximum = _log_binomial(sample)
        if splits.parameters.layout.n_by_cut == 1:
            null = float(sample.level_totals @ np.log(sample.level_totals / sample.total))
        else:
            null = _log_binomial(sample.with_covariates(_per_cut_only(covariates))).llf
        return _SplitFit(
            maximum.unique_values(splits.parameters.to_slopes), maximum.llf - null, maximum.status
        )


def _log_binomial(sample: Sample) -> Maximum:
    """The log-binomial maximum of a sample in which some rows have no weight but are constrained.

    Those rows are taken out, which copies the sample, only if the maximum is not regular.
    """
    model = Cumulative(sample, LINKS["log"])
    start, likelihood = model.start(), model.objective
    # With many rows a lower split is seldom on the boundary, and the certificate will tell.
    unconstrained = [ParameterSpace([], model.size)] if len(sample) > BLOCK_ROWS else []
    for space in (*unconstrained, model.space):
        theta = minimise(likelihood, space, start, near=True)
        if (maximum := regular_maximum(model, theta, likelihood.expand(theta))) is not None:
            return maximum
    rows = np.flatnonzero(sample.weight)
    model = Cumulative(
        sample.take(rows, sample.weight[rows]), model.link, Rules(valid_at=sample.covariates)
    )
    return maximise(model, model.start(), near=True)


def _per_cut_only(covariates: Covariates) -> Covariates:
    return replace(covariates, columns=covariates.by_cut, n_common=0)
