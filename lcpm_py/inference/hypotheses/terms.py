"""A fit against the same model with fewer terms."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.aliased import TAKEN_OVER, DroppedColumns
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio, use_wald
from lcpm_py.inference.hypotheses.record import HypothesisTest, NoTestError, as_table, blank_test
from lcpm_py.maximum.certified import Maximum, maximise
from lcpm_py.messages import show, spell_call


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
    for term, dropped in droppable(fit):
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
    fit.require_likelihood(
        "A pseudo R-squared", f"Report effects with {spell_call('standardize')} instead."
    )
    fit.require_no_random_intercept(
        "A pseudo R-squared", "Report `icc` for the variation between clusters, or compare `aic`."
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


def droppable(fit: Fit) -> Iterator[tuple[str, DroppedColumns]]:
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
