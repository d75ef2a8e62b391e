"""A fit against the same model with fewer terms."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.design.model_data import ModelData
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio, use_wald
from lcpm_py.inference.hypotheses.record import HypothesisTest, NoTestError, as_table, blank_test
from lcpm_py.maximum.certified import Maximum, maximise
from lcpm_py.messages import show, spell_call

TAKEN_OVER = "Other terms can take over its whole effect, so dropping it changes nothing."


@dataclass(frozen=True, eq=False)
class DroppedColumns:
    """The hypothesis that some columns of a fit's location, or of its scale, can be dropped.

    Without them, aliased columns that the fit left out may come back and take over a part of their
    effect, as sites do for their region. Only the rest can be tested. Otherwise the test would
    depend on which columns were left out, and so on the names of the levels.
    """

    fit: Fit
    columns: Collection[int]
    of_scale: bool = False

    @cached_property
    def data(self) -> ModelData:
        """The data of the smaller model."""
        return self.fit.data.with_roles(self._roles)

    @cached_property
    def restrictions(self) -> Floats:
        """The independent rows L, if any, for which L @ params = 0 is the smaller model."""
        parameters, names = self.fit.parameters, self._terms.names
        if self.of_scale:
            columns = [k for k in self._fitted if k in self.columns]
            positions = parameters.positions([f"scale:{names[k]}" for k in columns]).tolist()
            cuts = np.full(len(columns), None)
        else:
            chosen = {names[k]: k for k in self.columns}
            slopes = [slope for slope in parameters.slopes if slope.column in chosen]
            columns = [chosen[slope.column] for slope in slopes]
            positions, cuts = [s.position for s in slopes], np.array([s.cut for s in slopes])
        rows = np.zeros((len(positions), len(parameters.names)))
        rows[np.arange(len(positions)), positions] = 1.0
        if not (restored := self.restored):
            return rows
        # A restored column is a combination of the fitted ones, along which their slopes stay free.
        free, weights = [], alias_weights(self.fit, self._terms, list(self._fitted), restored)
        for k, combination in zip(restored, weights[:, columns], strict=True):
            if not self.of_scale and k in self._roles.per_cut:
                free += [combination * (cuts == cut) for cut in range(parameters.n_cuts)]
            else:
                free.append(combination)
        return np.linalg.svd(np.array(free))[2][len(free) :] @ rows

    @property
    def _terms(self) -> TermColumns:
        model_terms = self.fit.data.linear.model_terms
        return model_terms.scale if self.of_scale else model_terms.location

    @cached_property
    def _fitted(self) -> tuple[int, ...]:
        return self._among(self.fit.data.linear.roles)

    def _among(self, roles: ColumnRoles) -> tuple[int, ...]:
        return roles.scale if self.of_scale else (*roles.common, *roles.per_cut)

    @cached_property
    def _roles(self) -> ColumnRoles:
        """The smaller model's columns: all others, but for aliased interactions of these terms."""
        terms, fitted = self._terms, set(self._fitted)
        dropped = {terms.factors[terms.terms[k]] for k in self.columns}

        def stays(k: int) -> bool:
            interacts = any(factors <= terms.factors[terms.terms[k]] for factors in dropped)
            return k not in self.columns and (k in fitted or not interacts)

        roles, wanted = self.fit.data.linear.roles, self.fit.data.linear.wanted
        if self.of_scale:
            return roles._replace(scale=tuple(filter(stays, wanted.scale)))
        common, per_cut = (tuple(filter(stays, part)) for part in (wanted.common, wanted.per_cut))
        return roles._replace(common=common, per_cut=per_cut)

    @cached_property
    def restored(self) -> list[int]:
        """The aliased columns that the smaller model fits."""
        if set(self._among(self._roles)) <= set(self._fitted):
            return []
        return [k for k in self._among(self.data.linear.roles) if k not in self._fitted]


def alias_weights(fit: Fit, terms: TermColumns, fitted: list[int], aliased: list[int]) -> Floats:
    """The weight of every column in each aliased one (row), up to a constant."""
    raw = np.array(terms.columns(fit.data.frame, fit.data.labels), dtype=float)
    raw -= raw.mean(axis=1, keepdims=True)
    sizes, weights = raw.std(axis=1), np.zeros((len(aliased), len(raw)))
    scaled = np.linalg.lstsq(raw[fitted].T / sizes[fitted], raw[aliased].T)[0].T
    scaled[np.abs(scaled) <= 1e-10 * sizes[aliased, None]] = 0  # These are rounding error.
    weights[:, fitted] = scaled / sizes[fitted]
    return weights


def model_tests(fit: Fit) -> pd.DataFrame:
    fit.require_likelihood("A model chi-square", use_wald())
    roles, tests = fit.data.linear.roles, {}
    null = _smaller(fit, ColumnRoles((), (), ()))
    tests["model against intercept-only"] = likelihood_ratio(null, fit.maximum)
    if roles.scale:
        location = _smaller(fit, roles._replace(scale=()))
        tests["location-only against intercept-only"] = likelihood_ratio(null, location)
        tests["model against location-only"] = likelihood_ratio(location, fit.maximum)
    if (clusters := fit.random_intercept) is not None:
        plain = maximise(clusters.model.without_intercept)
        tests["model against no random intercept"] = likelihood_ratio(plain, fit.maximum)
    return as_table(tests, "test")


def likelihood_ratio_table(fit: Fit) -> Cautioned[pd.DataFrame]:
    """The likelihood-ratio test for dropping each term."""
    fit.require_likelihood("A likelihood-ratio test", use_wald())
    return each_term(
        fit,
        "likelihood-ratio test",
        lambda dropped: likelihood_ratio(refit(fit, dropped.data).maximum, fit.maximum),
    )


def each_term(
    fit: Fit, name: str, test: Callable[[DroppedColumns], HypothesisTest], last: str = "doubtful"
) -> Cautioned[pd.DataFrame]:
    """The test for dropping each term. One that cannot be made is blank, with a caution.

    `last` is the attribute of each test that stands after its statistic, df and p-value.
    """
    tests, cautions = {}, []
    for term, dropped in _droppable(fit):
        try:
            if not len(dropped.restrictions):
                raise NoTestError(TAKEN_OVER, "To test it, leave those terms out.")
            tests[term] = test(dropped)
        except NoTestError as error:
            tests[term] = blank_test(name, len(dropped.restrictions), error.problem)
            problem = f"There is no {name} for {show(term)}. {error.problem}"
            cautions.append(Caution("blank test", problem, error.remedy))
    table = as_table(tests, "term", ("statistic", "df", "pvalue", last))
    table.attrs["notes"] = tuple(caution.stated() for caution in cautions)
    return Cautioned(table, tuple(cautions))


def pseudo_r2(fit: Fit) -> pd.Series:
    what = "A pseudo R-squared"
    fit.require_likelihood(what, f"Report effects with {spell_call('standardize')} instead.")
    fit.require_no_random_intercept(
        what, "Report `icc` for the variation between clusters, or compare `aic`."
    )
    sample = fit.data.sample
    if sample.covariates.offset is None:
        shares = sample.level_totals / sample.total
        null = float(sample.level_totals @ np.log(shares))
    else:
        null = _smaller(fit, ColumnRoles((), (), ())).llf
    cox_snell = -np.expm1(2 * (null - fit.llf) / sample.total)
    nagelkerke = cox_snell / -np.expm1(2 * null / sample.total)
    return pd.Series(
        {"cox_snell": cox_snell, "nagelkerke": nagelkerke, "mcfadden": 1 - fit.llf / null}
    )


def _smaller(fit: Fit, roles: ColumnRoles) -> Maximum:
    return refit(fit, fit.data.with_roles(roles)).maximum


def _droppable(fit: Fit) -> Iterator[tuple[str, DroppedColumns]]:
    """Each term that can be tested, with its columns.

    A term that is part of an interaction is left out, since its test would depend on the coding.
    """
    roles, model_terms = fit.data.linear.roles, fit.data.linear.model_terms
    located, scale = sorted((*roles.common, *roles.per_cut)), model_terms.scale
    for term in model_terms.location.outermost(located):
        columns = [k for k in located if model_terms.location.terms[k] == term]
        yield term, DroppedColumns(fit, columns)
    for term in scale.outermost(roles.scale):
        columns = [k for k in roles.scale if scale.terms[k] == term]
        yield f"scale:{term}", DroppedColumns(fit, columns, of_scale=True)
