"""Whether common ratios hold at every cut, which do not, and whether the ceiling at 1 is why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Sample, weighted_gram
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.fit import refit
from lcpm_py.inference.hypotheses.proportionality.common_slopes import NAMES, hypothesis_of
from lcpm_py.inference.hypotheses.proportionality.size import (
    cluster_pvalue,
    reliable_method,
    require_confirmation,
    sparseness,
    with_doubts_on_size,
    working_pvalue,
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
_TERM_LEVEL, _ROUNDING = 0.05, 1e-9
_LEAST_SHARE = 0.2  # A lower risk is too far from 1 for the ceiling to be the plain cause.


class DifferingTerm(NamedTuple):
    name: str
    columns: list[str]  # that whose ratios differ most clearly is first


class Ceiling(NamedTuple):
    """A group whose risk at the last cut leaves no room for a ratio that a lower cut has."""

    column: str
    variable: str
    relation: str  # "=", "<=" or ">=", which with `value` defines the group
    value: Any
    share: float  # the group's observed risk
    span: float  # from the group to the far end of the column; negative if that is downwards

    @property
    def bound(self) -> float:
        """The ratio that would take the group's risk to 1."""
        return float(self.share ** (-1 / self.span))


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
        """The terms whose ratios differ, the clearest first. There is always at least one.

        Common slopes cancel from every lower split. So each term gets the score test of no slope in
        those, adjusted for the other terms. That needs no refit, and survives an empty cell.
        """
        splits, fit, parameters = self.splits, self.splits.fit, self.splits.parameters
        slopes, n_common = parameters.slopes_at(splits.top), parameters.layout.n_common
        of_column = np.array([slope.term for slope in slopes[:n_common]])
        places = {term: np.flatnonzero(of_column == term) for term in of_column.tolist()}
        statistics, by_column = dict.fromkeys(places, 0.0), np.zeros(n_common)
        for steps, covariance in _scoring_steps(splits):
            by_column += steps[:n_common] ** 2 / covariance.diagonal()[:n_common].clip(1e-300)
            for term, at in places.items():
                precision = np.linalg.pinv(covariance[np.ix_(at, at)])
                statistics[term] += float(steps[at] @ precision @ steps[at])

        def clarity(term: str) -> tuple[float, float]:
            test = chi_square_test("", statistics[term], len(places[term]) * (len(splits.cuts) - 1))
            return working_pvalue(test, fit.data.sample, fit.cov_spec), -statistics[term]

        first, *others = sorted(places, key=clarity)
        differing = [first, *(term for term in others if clarity(term)[0] < _TERM_LEVEL)]
        ranked = {term: sorted(places[term], key=lambda k: -by_column[k]) for term in differing}
        return [DifferingTerm(term, [slopes[k].column for k in at]) for term, at in ranked.items()]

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
            per_cut_only = replace(covariates, columns=covariates.by_cut, n_common=0)
            null = _log_binomial(sample.with_covariates(per_cut_only)).llf
        slopes = maximum.unique_values(splits.parameters.to_slopes)
        return _SplitFit(slopes, maximum.llf - null, maximum.status)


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
    weighted = sample.take(rows, sample.weight[rows])
    model = Cumulative(weighted, model.link, Rules(valid_at=sample.covariates))
    return maximise(model, model.start(), near=True)


def ceiling(splits: Splits, terms: list[DifferingTerm]) -> tuple[Ceiling, int] | None:
    """The first bound on these terms' common ratios that a cut's ratio is beyond, and that cut."""
    slopes, broken = splits.parameters.slopes_at(splits.top), []
    for limit in (one for term in terms for one in _ceilings(splits, term)):
        place = [slope.column for slope in slopes].index(limit.column)
        common = splits.fit.values[slopes[place].position]
        logs = np.array([*(splits.poisson(cut).values[place] for cut in splits.cuts[:-1]), common])
        with np.errstate(divide="ignore"):
            *by_cut, of_common = splits.ratio.sign * logs * limit.span + np.log(limit.share)
        # Under confounding the fit's own ratio can pass the bound, which then explains nothing.
        if limit.share > _LEAST_SHARE and of_common < _ROUNDING and (np.array(by_cut) > 0).any():
            broken.append((limit, splits.cuts[int(np.nanargmax(by_cut))]))
    # That a ratio cannot rise is easier to see than that it cannot fall.
    return min(broken, key=lambda one: one[0].span < 0, default=None)


def _scoring_steps(splits: Splits) -> Iterator[tuple[Floats, Floats]]:
    """For each lower split, one step of its slopes from zero, and that step's covariance."""
    sample, to_slopes = splits.fit.data.sample, splits.parameters.to_slopes
    columns = sample.covariates.packed
    for low, high in pairwise(splits.cuts):
        weight, event = sample.weight * (sample.level <= high), sample.level <= low
        risk = weight @ event / weight.sum()
        inverse = to_slopes @ np.linalg.pinv(weighted_gram(columns, weight), 1e-12, hermitian=True)
        score = columns @ (weight * (event - risk))
        yield inverse @ score, risk * (1 - risk) * inverse @ to_slopes.T


def _ceilings(splits: Splits, term: DifferingTerm) -> Iterator[Ceiling]:
    """The ceilings on a variable that enters as it is, or as a factor with a reference level."""
    data = splits.fit.data
    if term.name not in data.encoding.variables:
        return
    location, variable = data.linear.model_terms.location, data.frame[term.name]
    raw = dict(zip(location.names, location.columns(data.frame, data.labels), strict=True))
    events = np.bincount(data.frame_rows, data.sample.weight * (data.sample.level <= splits.top))

    def of_group(column: str, rows: Any, relation: str, value: Any, span: float) -> Ceiling:
        share = events[rows].sum() / data.frame_weights[rows].sum()
        return Ceiling(column, term.name, relation, value, float(share), span)

    if is_factor(variable):
        reference = ~np.any([raw[column] for column in term.columns], axis=0)
        for column in term.columns:
            for rows, span in ((reference, 1), (raw[column] == 1, -1)):
                if variable[rows].nunique() == 1:
                    yield of_group(column, rows, "=", variable[rows].iloc[0], span)
        return
    for sign, relation in ((1, "<="), (-1, ">=")):
        values = sign * raw[term.name].astype(float)
        edge = np.quantile(values[values < values.max()], 0.25, method="lower")
        relation = "=" if edge == values.min() else relation
        span = sign * (values.max() - edge)
        yield of_group(term.name, values <= edge, relation, sign * edge, span)
