"""The question whether some slopes are common to all cuts, and each statistic that answers it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcpm_py.design.arrays import Floats, Ints
from lcpm_py.design.build import require_room
from lcpm_py.design.encoding import Structure
from lcpm_py.design.response import Outcome
from lcpm_py.errors import (
    InputError,
    NotAvailableError,
    listing,
    show,
    suggestion,
)
from lcpm_py.estimation.coordinates import LinearCoordinates
from lcpm_py.estimation.fitting import named_estimate
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.brant import BinaryFits, binary_fits
from lcpm_py.inference.covariance import Recipe, covariance
from lcpm_py.inference.hypothesis import HypothesisTest, quadratic_form, refer
from lcpm_py.inference.nested import likelihood_ratio
from lcpm_py.inference.score import score_statistic
from lcpm_py.maximum.estimate import Estimate
from lcpm_py.model.base import Model
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.solver.linear_program import restrict

NAMES = {
    "score": "Score test of proportionality",
    "lr": "Likelihood-ratio test of proportionality",
    "wald": "Wald test of proportionality",
    "brant": "Brant omnibus test",
    "brant-directional": "Brant directional test",
}


@dataclass(frozen=True, eq=False)
class Question:
    """Whether some columns, common in `null` and per-cut in `free`, need per-cut slopes."""

    null: LinearCoordinates
    free: LinearCoordinates
    tested: tuple[int, ...]
    recipe: Recipe

    def answer(self, method: str, null: Estimate | Model, free: Model) -> HypothesisTest:
        """`null` is solved here if it is still a model and the method needs it."""
        if method.startswith("brant"):
            return self.brant(method, self.binary_fits(free))
        if method == "wald":
            return self._wald(named_estimate(free, self.free))
        null = self.solved(null)
        if method == "lr":
            return likelihood_ratio(null, named_estimate(free, self.free), NAMES[method])
        statistic = score_statistic(null, free, self._embedding, self._departures, self.recipe)
        return refer(NAMES[method], statistic, self._departures.shape[1], self.recipe.df, (null,))

    def solved(self, null: Estimate | Model) -> Estimate:
        return named_estimate(null, self.null) if isinstance(null, Model) else null

    def binary_fits(self, model: Model) -> BinaryFits:
        assert isinstance(model, Cumulative)
        encoding = self.free.encoding
        to_slopes = np.delete(encoding.standardiser.matrix().T, model.layout.n_common, axis=0)
        return binary_fits(model, encoding.blueprint.sign * to_slopes[self._places], self.recipe)

    def brant(self, method: str, fits: BinaryFits, columns: Ints | None = None) -> HypothesisTest:
        columns = np.arange(len(self.tested)) if columns is None else columns
        omnibus = fits.omnibus(columns)
        statistic, df = omnibus if method == "brant" else fits.directional(columns)
        test = refer(NAMES[method], statistic, df, self.recipe.df, tuple(fits.fits), omnibus)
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

    def _wald(self, free: Estimate) -> HypothesisTest:
        table = self.free.functions(self._per_cut_positions.ravel())
        table = table.reshape(*self._per_cut_positions.shape, -1)
        contrasts = (table[:-1] - table[1:]).reshape(-1, free.model.size)
        statistic = quadratic_form(
            free.values(contrasts), covariance(free, self.recipe).of(contrasts), "Use method='lr'."
        )
        return refer(NAMES["wald"], statistic, len(contrasts), self.recipe.df, (free,))

    @property
    def _places(self) -> list[int]:
        """Of the tested columns, among the free model's common and then per-cut columns."""
        structure = self.free.encoding.structure
        return [(*structure.common, *structure.per_cut).index(k) for k in self.tested]

    @cached_property
    def _per_cut_positions(self) -> Ints:
        """The free model's parameters for the tested columns; (cuts, columns)."""
        layout = self.free.layout
        first = layout.n_cuts + np.array(self._places)
        return first + (layout.n_own - 1) * np.arange(layout.n_cuts)[:, None]

    @cached_property
    def _embedding(self) -> Floats:
        """The null model's working parameters as the free model's."""
        source = self.null.names.get_indexer(self.free.names)
        names = self.null.encoding.blueprint.location.names
        source[self._per_cut_positions] = self.null.names.get_indexer(
            [names[k] for k in self.tested]
        )
        return np.array([self.free.to_working(column) for column in self.null.matrix[source].T]).T

    @cached_property
    def _departures(self) -> Floats:
        """Directions that leave the null model. They keep the last cut as it is, so that under the
        log link they stay clear of the piece in which a PPM meets the boundary."""
        free, null = self.free.layout, self.null.layout
        lower = np.eye(free.size)[:, free.n_shared : free.size - free.n_own]
        within = self._embedding[:, null.n_shared : null.size - null.n_own]
        return restrict(lower, np.linalg.qr(within)[0].T, zero=0.5)


def tested_columns(fit: Analysis, terms: str | Sequence[str] | None) -> dict[str, list[int]]:
    """By term: the common slopes, or all slopes of a model that has only per-cut ones."""
    response, encoding = fit.design.response, fit.design.linear
    candidates = encoding.structure.common or encoding.structure.per_cut
    if response.outcome is not Outcome.ORDINAL or len(response.levels) < 3 or not candidates:
        raise NotAvailableError(
            "Proportionality can be tested only in an ordinal model with a slope and three or more "
            "levels."
        )
    by_term: dict[str, list[int]] = {}
    for k in candidates:
        by_term.setdefault(encoding.blueprint.location.terms[k], []).append(k)
    wanted = list(by_term) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in wanted or [""]:
        if term not in by_term:
            raise InputError(
                f"{show(term)} is not a term that can be tested.{suggestion(term, by_term)} Use "
                f"some of {listing(by_term, 30)}."
            )
    return {term: by_term[term] for term in wanted}


def pose(
    fit: Analysis, terms: str | Sequence[str] | None
) -> tuple[Question, Estimate | Model, Model]:
    tested = tuple(k for columns in tested_columns(fit, terms).values() for k in columns)
    common, per_cut, scale = fit.design.linear.structure
    assert isinstance(fit.coordinates, LinearCoordinates)
    if not common:
        null = fit.variant(Structure(tested, tuple(k for k in per_cut if k not in tested), scale))
        question = Question(null.coordinates, fit.coordinates, tested, fit.recipe)
        return question, null.model, fit.estimate.model
    structure = Structure(tuple(k for k in common if k not in tested), (*per_cut, *tested), scale)
    require_room(structure, len(fit.design.sample), fit.design.sample.n_levels)
    free = fit.variant(structure)
    return Question(fit.coordinates, free.coordinates, tested, fit.recipe), fit.estimate, free.model
