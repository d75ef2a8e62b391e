"""The hypothesis that some slopes are common to all cuts, and each test of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.build import require_room
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.fitting import UnfittedModel, maximise_or_explain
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

# It takes the places of some columns among those tested, or None for them all.
ColumnTest = Callable[[Ints | None], HypothesisTest]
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
    nuisance: Floats  # a root of the inverse information for the null's own parameters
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
        at_null, total = (
            replace(null, model=free, theta=point.theta, plateau=None),
            free.sample.total,
        )
        use_expected = cov_spec.expected and not len(null.active)
        information = dense(expected_information(at_null) if use_expected else point.hessian)
        nuisance = embedding @ invert(embedding.T @ information @ embedding).root
        sandwich = None
        if cov_spec.sandwich:
            sandwich = variance_of_total(scores(at_null), free.sample, cov_spec.sampling) / total
        return cls(np.sqrt(total) * point.gradient, information, nuisance, sandwich, cov_spec)

    def statistic(self, departures: Floats) -> float:
        """The statistic for some directions (columns) that leave the null model.

        The part of the score that the null's own parameters explain is taken out. At an interior
        fit it is zero; on the boundary it is the pull of the constraints, and no evidence.
        """
        nuisance, advice = self.nuisance, remedy(self.cov_spec)
        efficient = departures.T - (departures.T @ self.information @ nuisance) @ nuisance.T
        variance = efficient @ self.information @ efficient.T
        if self.sandwich is not None:
            by_model, variance = variance, efficient @ self.sandwich @ efficient.T
            if (
                variance.diagonal() < NO_VARIANCE * self.cov_spec.person * by_model.diagonal()
            ).any():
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
    """Whether some columns, common in `null` and per-cut in `free`, need per-cut slopes."""

    null: LinearParameterMap
    free: LinearParameterMap
    tested: tuple[int, ...]
    cov_spec: CovarianceSpec

    def test(self, method: str, null: Maximum | Model, free: Model) -> HypothesisTest:
        """The test by one method. `null` is fitted here if it is still a model and is needed."""
        if method.startswith("brant"):
            return self.brant(method, self.binary_fits(null, free))
        if method == "wald":
            return self._wald(maximise_or_explain(free, self.free))
        null = self.solved(null)
        if method == "lr":
            start = None if null.limit or not null.model.concave else self._embedding @ null.theta
            larger = maximise_or_explain(free, self.free, start, near=start is not None)
            return likelihood_ratio(null, larger, NAMES[method])
        return self.score(null, self.scores_at(null, free))

    def test_of_columns(self, method: str, null: Maximum | Model, free: Model) -> ColumnTest | None:
        """A test of any of the columns, if one calculation serves them all; otherwise None."""
        if method.startswith("brant"):
            return partial(self.brant, method, self.binary_fits(null, free))
        if method == "score" and isinstance(null, Maximum):
            return partial(self.score, null, self.scores_at(null, free))
        return None

    def scores_at(self, null: Maximum, free: Model) -> ScoresAtNull:
        return ScoresAtNull.of(null, free, self._embedding, self.cov_spec)

    def score(
        self, null: Maximum, scores: ScoresAtNull, columns: Ints | None = None
    ) -> HypothesisTest:
        """The score test of all the tested columns, or of those at some places among them."""
        layout, places = self.free.layout, np.array(self._places)
        own = 1 + (places if columns is None else places[columns]) - layout.n_common
        # The last cut stays as it is, so that under the log link the departures stay clear of the
        # piece in which a PPM meets the boundary.
        moved = layout.n_shared + layout.n_by_cut * np.arange(layout.n_cuts - 1)[:, None] + own
        statistic = scores.statistic(np.eye(len(scores.score))[:, moved.ravel()])
        return chi_square_test(NAMES["score"], statistic, moved.size, self.cov_spec.df, (null,))

    def changes_by_cut(self, scores: ScoresAtNull, free: Model) -> Floats:
        """How one Newton step from the null would move each cut's slopes; (cuts, columns)."""
        root = invert(scores.information).root
        step = -root @ (root.T @ scores.score) / np.sqrt(free.sample.total)
        positions = self._per_cut_positions
        return (self.free.functions(positions.ravel()) @ step).reshape(positions.shape)

    def with_doubts(
        self, test: HypothesisTest, method: str, free: Model, chosen: Ints | None = None
    ) -> HypothesisTest:
        """The test of the `chosen` columns, marked doubtful if the data are too few for it."""
        sparse = self.sparseness(method, free, chosen)
        return with_doubts_on_size(test, method, sparse, self.cov_spec)

    def sparseness(self, method: str, free: Model, chosen: Ints | None = None) -> float:
        """The observations that the test needs in the rarest level, over those that it has."""
        places = np.array(self._places)[slice(None) if chosen is None else chosen]
        columns = [free.sample.covariates.columns[1 + place] for place in places]
        return sparseness(method, free.sample, columns, self.cov_spec)

    def solved(self, null: Maximum | Model) -> Maximum:
        return maximise_or_explain(null, self.null) if isinstance(null, Model) else null

    def binary_fits(self, null: Maximum | Model, free: Model) -> BinaryFits:
        assert isinstance(free, Ordinal)
        known = None
        # A maximum whose splits are fitted one at a time already holds the last split's fit.
        if isinstance(null, Maximum) and null.model.separable and not null.limit:
            known = (self._embedding @ null.theta)[free.layout.predictor(free.layout.n_cuts - 1)]
        return binary_fits(free, self.free.to_slopes[self._places], self.cov_spec, known)

    def brant(self, method: str, fits: BinaryFits, columns: Ints | None = None) -> HypothesisTest:
        columns = np.arange(len(self.tested)) if columns is None else columns
        omnibus = fits.omnibus(columns)
        statistic, df = omnibus if method == "brant" else fits.directional(columns)
        test = chi_square_test(
            NAMES[method], statistic, df, self.cov_spec.df, tuple(fits.fits), omnibus
        )
        if method == "brant-directional":
            test = with_doubts_on_direction(test, fits.weakest_signal(columns), len(columns))
        notes = list(test.notes)
        cuts = self.free.response.cuts
        if skipped := [name for cut, name in enumerate(cuts) if cut not in fits.cuts]:
            notes.append(
                f"The binary fit at {listing(skipped)} is infinite, not unique or without standard "
                "errors, so the test compares the other cuts."
            )
        if fits.forced_sandwich:
            notes.append("The model-based covariance does not exist there; the sandwich is used.")
        return replace(test, notes=tuple(notes))

    def _wald(self, free: Maximum) -> HypothesisTest:
        table = self.free.functions(self._per_cut_positions.ravel())
        table = table.reshape(*self._per_cut_positions.shape, -1)
        contrasts = (table[:-1] - table[1:]).reshape(-1, free.model.size)
        of_free = covariance(free, self.cov_spec)
        statistic = quadratic_form(
            free.values(contrasts), of_free.of(contrasts), remedy(self.cov_spec)
        )
        df = of_free.joint_df(contrasts)
        return chi_square_test(NAMES["wald"], statistic, len(contrasts), df, (free,))

    @property
    def _places(self) -> list[int]:
        """Where the tested columns stand among the free model's common and then per-cut ones."""
        roles = self.free.encoding.roles
        return [(*roles.common, *roles.per_cut).index(k) for k in self.tested]

    @cached_property
    def _per_cut_positions(self) -> Ints:
        """The free model's parameters for the tested columns; (cuts, columns)."""
        layout = self.free.layout
        first = layout.n_cuts + np.array(self._places)
        return first + (layout.n_by_cut - 1) * np.arange(layout.n_cuts)[:, None]

    @cached_property
    def _embedding(self) -> Floats:
        """The null model's working parameters as the free model's."""
        source = self.null.names.get_indexer(self.free.names)
        names = self.null.encoding.model_terms.location.names
        source[self._per_cut_positions] = self.null.names.get_indexer(
            [names[k] for k in self.tested]
        )
        return np.array([self.free.to_working(column) for column in self.null.matrix[source].T]).T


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


def hypothesis_of(
    fit: Fit, terms: str | Sequence[str] | None
) -> tuple[CommonSlopeHypothesis, Maximum | Model, Model]:
    tested = tuple(k for columns in tested_columns(fit, terms).values() for k in columns)
    common, per_cut, scale = fit.data.linear.roles
    assert isinstance(fit.parameters, LinearParameterMap)
    if not common:
        roles = ColumnRoles(tested, tuple(k for k in per_cut if k not in tested), scale)
        null = UnfittedModel.of(fit.data.with_roles(roles), fit.settings)
        hypothesis = CommonSlopeHypothesis(null.parameters, fit.parameters, tested, fit.cov_spec)
        return hypothesis, null.model, fit.maximum.model
    roles = ColumnRoles(tuple(k for k in common if k not in tested), (*per_cut, *tested), scale)
    require_room(roles, len(fit.data.sample), fit.data.sample.n_levels)
    free = UnfittedModel.of(fit.data.with_roles(roles), fit.settings)
    return (
        CommonSlopeHypothesis(fit.parameters, free.parameters, tested, fit.cov_spec),
        fit.maximum,
        free.model,
    )
