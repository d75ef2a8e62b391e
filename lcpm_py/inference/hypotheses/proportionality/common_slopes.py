"""The hypothesis that some slopes are common to all cuts, and each test of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.build import require_memory_for
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.fitting import linear_model, maximise_or_explain
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio
from lcpm_py.inference.hypotheses.proportionality.brant import BinaryFits, binary_fits
from lcpm_py.inference.hypotheses.proportionality.size import (
    remedy,
    sparseness,
    with_doubts_on_direction,
    with_doubts_on_size,
)
from lcpm_py.inference.hypotheses.record import (
    HypothesisTest,
    NoTestError,
    chi_square_test,
    quadratic_form,
)
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.information import expected_information
from lcpm_py.inference.variance.sandwich import NO_VARIANCE, covariance, scores, variance_of_total
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import listing, show, suggestion
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative import Ordinal
from lcpm_py.model.curvature import dense

NAMES = {
    "score": "Score test of proportionality",
    "lr": "Likelihood-ratio test of proportionality",
    "wald": "Wald test of proportionality",
    "brant": "Brant omnibus test",
    "brant-directional": "Brant directional test",
}


@dataclass(frozen=True, eq=False)
class ScoresAtNull:
    """The score and information of a larger model at the maximum of one within it.

    They serve the test of any departure, so the tests of many terms need one pass over the rows.
    """

    score: Floats
    information: Floats
    nuisance: Floats  # a root of the inverse information for the null model's parameters
    sandwich: Floats | None  # the score's variance, where that is not the information
    cov_spec: CovarianceSpec

    @classmethod
    def of(cls, null: Maximum, free: Model, embedding: Floats, cov_spec: CovarianceSpec) -> Self:
        """Evaluate `free` at the null's maximum. `embedding` maps the null's parameters into it."""
        point = None if null.limit else free.objective.expand(embedding @ null.theta)
        if point is None:
            raise NotAvailableError(
                f"The score test is not defined at an infinite estimate. {remedy(cov_spec)}"
            )
        at_null = replace(null, model=free, theta=point.theta, plateau=None)
        total = free.sample.total
        use_expected = cov_spec.expected and not len(null.active)
        information = dense(expected_information(at_null) if use_expected else point.hessian)
        nuisance = embedding @ invert(embedding.T @ information @ embedding).root
        sandwich = None
        if cov_spec.sandwich:
            sandwich = variance_of_total(scores(at_null), free.sample, cov_spec.sampling) / total
        return cls(np.sqrt(total) * point.gradient, information, nuisance, sandwich, cov_spec)

    def statistic(self, departures: Floats) -> float:
        """The statistic for some directions (columns) that leave the null model.

        The part of the score that the null model's parameters explain is taken out. At an interior
        fit it is zero; on the boundary it is due to the constraints, and is no evidence.
        """
        nuisance, advice = self.nuisance, remedy(self.cov_spec)
        efficient = departures.T - (departures.T @ self.information @ nuisance) @ nuisance.T
        variance = efficient @ self.information @ efficient.T
        if self.sandwich is not None:
            by_model, variance = variance, efficient @ self.sandwich @ efficient.T
            rounding = NO_VARIANCE * self.cov_spec.person * by_model.diagonal()
            if (variance.diagonal() < rounding).any():
                raise NoTestError(
                    "The sandwich gives the score no variance, as when the rows lie in a single "
                    "cluster or PSU."
                )
        elif invert(variance).null.size:
            raise NotAvailableError(
                "The score test is not defined: some level has too few distinct covariate patterns "
                f"to inform its own slopes. {advice}"
            )
        return quadratic_form(efficient @ self.score, variance, advice)


@dataclass(frozen=True, eq=False)
class CommonSlopeHypothesis:
    """The hypothesis that some columns, whose slopes are per-cut in `free`, have common slopes.

    An argument `columns` holds some places in `tested`, and by default means them all.
    """

    null: Maximum | Model  # fitted only when a test needs that
    null_parameters: LinearParameterMap
    free: Model
    free_parameters: LinearParameterMap
    tested: tuple[int, ...]
    embedding: Floats  # takes the null model's working parameters to the free model's
    cov_spec: CovarianceSpec

    def test(self, method: str, columns: Ints | None = None) -> HypothesisTest:
        """The test by one method. Only the score test and Brant's can be given `columns`."""
        columns = np.arange(len(self.tested)) if columns is None else columns
        if method == "score":
            return self._score_test(columns)
        if method == "lr":
            return self._likelihood_ratio_test()
        if method == "wald":
            return self._wald_test()
        return self._brant_test(method, columns)

    def test_with_doubts(self, method: str, columns: Ints | None = None) -> HypothesisTest:
        """The test, marked doubtful if the data are too few for it."""
        test, sparse = self.test(method, columns), self.sparseness(method, columns)
        return with_doubts_on_size(test, method, sparse, self.cov_spec)

    def sparseness(self, method: str, columns: Ints | None = None) -> float:
        """The observations that the test needs in the rarest level, over those that it has."""
        sample, places = self.free.sample, self._places[slice(None) if columns is None else columns]
        values = [sample.covariates.columns[1 + place] for place in places]
        return sparseness(method, sample, values, self.cov_spec)

    def changes_by_cut(self) -> Floats:
        """How one Newton step from the null would move each cut's slopes; (cuts, columns)."""
        root = invert(self._scores.information).root
        step = -root @ (root.T @ self._scores.score) / np.sqrt(self.free.sample.total)
        return (self._per_cut_slopes @ step).reshape(-1, len(self.tested))

    @cached_property
    def null_maximum(self) -> Maximum:
        if isinstance(self.null, Maximum):
            return self.null
        return maximise_or_explain(self.null, self.null_parameters)

    @cached_property
    def binary_fits(self) -> BinaryFits:
        null, free, at_last_cut = self.null, self.free, None
        assert isinstance(free, Ordinal)
        # A maximum whose splits are fitted one at a time already holds the last split's fit.
        if isinstance(null, Maximum) and null.model.separable and not null.limit:
            last = free.layout.predictor(free.layout.n_cuts - 1)
            at_last_cut = (self.embedding @ null.theta)[last]
        to_slopes = self.free_parameters.to_slopes[self._places]
        return binary_fits(free, to_slopes, self.cov_spec, at_last_cut)

    @cached_property
    def _scores(self) -> ScoresAtNull:
        return ScoresAtNull.of(self.null_maximum, self.free, self.embedding, self.cov_spec)

    def _score_test(self, columns: Ints) -> HypothesisTest:
        layout = self.free.layout
        in_block = 1 + self._places[columns] - layout.n_common
        # The last cut stays as it is, so that under the log link the departures stay clear of the
        # piece in which a PPM meets the boundary.
        blocks = layout.n_shared + layout.n_by_cut * np.arange(layout.n_cuts - 1)
        moved = (blocks[:, None] + in_block).ravel()
        statistic = self._scores.statistic(np.eye(self.free.size)[:, moved])
        fits = (self.null_maximum,)
        return chi_square_test(NAMES["score"], statistic, len(moved), self.cov_spec.df, fits)

    def _likelihood_ratio_test(self) -> HypothesisTest:
        null = self.null_maximum
        start = None if null.limit or not null.model.concave else self.embedding @ null.theta
        larger = maximise_or_explain(self.free, self.free_parameters, start, near=start is not None)
        return likelihood_ratio(null, larger, NAMES["lr"])

    def _wald_test(self) -> HypothesisTest:
        free = maximise_or_explain(self.free, self.free_parameters)
        slopes, count = self._per_cut_slopes, len(self.tested)
        contrasts = slopes[:-count] - slopes[count:]  # each slope less the same at the next cut
        of_free, advice = covariance(free, self.cov_spec), remedy(self.cov_spec)
        statistic = quadratic_form(free.values(contrasts), of_free.of(contrasts), advice)
        df = of_free.joint_df(contrasts)
        return chi_square_test(NAMES["wald"], statistic, len(contrasts), df, (free,))

    def _brant_test(self, method: str, columns: Ints) -> HypothesisTest:
        fits = self.binary_fits
        omnibus = fits.omnibus(columns)
        statistic, df = omnibus if method == "brant" else fits.directional(columns)
        test = chi_square_test(NAMES[method], statistic, df, self.cov_spec.df, fits.fits, omnibus)
        if method == "brant-directional":
            test = with_doubts_on_direction(test, fits.weakest_signal(columns), len(columns))
        notes, cuts = list(test.notes), self.free_parameters.response.cuts
        if skipped := [name for cut, name in enumerate(cuts) if cut not in fits.cuts]:
            notes.append(
                f"The binary fit at {listing(skipped)} is infinite, not unique or without standard "
                "errors, so the test compares the other cuts."
            )
        if fits.forced_sandwich:
            notes.append("The model-based covariance does not exist there; the sandwich is used.")
        return replace(test, notes=tuple(notes))

    @property
    def _places(self) -> Ints:
        """Where the tested columns stand among the free model's common and then per-cut ones."""
        roles = self.free_parameters.encoding.roles
        return np.array([(*roles.common, *roles.per_cut).index(k) for k in self.tested])

    @property
    def _per_cut_slopes(self) -> Floats:
        """The tested slopes, cut by cut, as functions (rows) of the free working parameters."""
        layout = self.free.layout
        firsts = layout.n_cuts + (layout.n_by_cut - 1) * np.arange(layout.n_cuts)
        return self.free_parameters.functions((firsts[:, None] + self._places).ravel())


def tested_columns(fit: Fit, terms: str | Sequence[str] | None) -> dict[str, list[int]]:
    """The columns to test, by term: those with common slopes, or all if none has one."""
    response, encoding = fit.data.response, fit.data.linear
    candidates = encoding.roles.common or encoding.roles.per_cut
    if response.outcome is not Outcome.ORDINAL or len(response.levels) < 3 or not candidates:
        raise NotAvailableError(
            "Proportionality can be tested only in an ordinal model with a slope and three or more "
            "levels."
        )
    by_term: dict[str, list[int]] = {}
    for k in candidates:
        by_term.setdefault(encoding.model_terms.location.terms[k], []).append(k)
    wanted = list(by_term) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in wanted or [""]:
        if term not in by_term:
            raise InputError(
                f"{show(term)} is not a term that can be tested.{suggestion(term, by_term)} Use "
                f"some of {listing(by_term, 30)}."
            )
    return {term: by_term[term] for term in wanted}


def hypothesis_of(fit: Fit, terms: str | Sequence[str] | None) -> CommonSlopeHypothesis:
    """The hypothesis for some terms. The fit is its null model, unless it has no common slope."""
    tested = tuple(k for columns in tested_columns(fit, terms).values() for k in columns)
    common, per_cut, scale = fit.data.linear.roles
    assert isinstance(fit.parameters, LinearParameterMap)
    null: Maximum | Model
    if common:
        roles = ColumnRoles(tuple(k for k in common if k not in tested), (*per_cut, *tested), scale)
        require_memory_for(roles, len(fit.data.sample), fit.data.sample.n_levels)
        null, of_null = fit.maximum, fit.parameters
        free, of_free = linear_model(fit.data.with_roles(roles), fit.settings)
    else:
        roles = ColumnRoles(tested, tuple(k for k in per_cut if k not in tested), scale)
        null, of_null = linear_model(fit.data.with_roles(roles), fit.settings)
        free, of_free = fit.maximum.model, fit.parameters
    embedding = _embedding(of_null, of_free)
    return CommonSlopeHypothesis(null, of_null, free, of_free, tested, embedding, fit.cov_spec)


def _embedding(null: LinearParameterMap, free: LinearParameterMap) -> Floats:
    """The matrix that takes the null model's working parameters to the free model's."""
    source = null.names.get_indexer(free.names)
    common = {slope.column: slope.position for slope in null.slopes if slope.cut is None}
    for slope in free.slopes:
        source[slope.position] = common.get(slope.column, source[slope.position])
    return np.array([free.to_working(column) for column in null.matrix[source].T]).T
