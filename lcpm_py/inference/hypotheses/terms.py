"""A fit against the same model with fewer terms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcpm_py.design.encoding import ColumnRoles
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.fit import Fit, refit
from lcpm_py.inference.hypotheses.likelihood_ratio import likelihood_ratio, use_wald
from lcpm_py.inference.hypotheses.record import HypothesisTest, as_table
from lcpm_py.maximum.certified import Maximum, maximise
from lcpm_py.messages import spell_call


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


def likelihood_ratio_tests(fit: Fit) -> dict[str, HypothesisTest]:
    """The likelihood-ratio test for dropping each term."""
    fit.require_likelihood("A likelihood-ratio test", use_wald())
    return {
        term: likelihood_ratio(_smaller(fit, without), fit.maximum)
        for term, without, _ in droppable(fit)
    }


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


def droppable(fit: Fit) -> Iterator[tuple[str, ColumnRoles, list[str]]]:
    """Each term that can be tested, with the model's columns without it and its parameters' names.

    A term that is part of an interaction is left out, since its test would depend on the coding.
    """
    roles, model_terms = fit.data.linear.roles, fit.data.linear.model_terms
    parameters = fit.parameters
    assert isinstance(parameters, LinearParameterMap)
    terms = model_terms.location.terms
    for term in model_terms.location.outermost(sorted((*roles.common, *roles.per_cut))):
        common, per_cut = (tuple(k for k in part if terms[k] != term) for part in roles[:2])
        names = [parameters.names[s.position] for s in parameters.slopes if s.term == term]
        yield term, ColumnRoles(common, per_cut, roles.scale), names
    scale = model_terms.scale
    for term in scale.outermost(roles.scale):
        rest = tuple(k for k in roles.scale if scale.terms[k] != term)
        names = [f"scale:{scale.names[k]}" for k in roles.scale if k not in rest]
        yield f"scale:{term}", roles._replace(scale=rest), names
