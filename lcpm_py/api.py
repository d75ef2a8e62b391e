"""The functions that users call. docs/api.md describes the options that they share."""

import sys
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lcpm_py.choices import Correction, EstimatorName
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.nonlinear import Predictors, build_nonlinear_data
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.design.table import Table
from lcpm_py.errors import InputError, require_choice
from lcpm_py.estimation.estimator import estimator_named
from lcpm_py.estimation.fitting import fit_closed_form, fit_linear, fit_nonlinear
from lcpm_py.estimation.settings import Settings
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses import likelihood_ratio
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.links import LINKS, resolve_link
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.result import Result
from lcpm_py.solver.closed_form import ClosedForm

Order = Sequence[Hashable] | None


def ppm(
    formula: str,
    data: Any,
    *,
    nonparallel: str | None = None,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
    start: Any = None,
    constraints: str = "all",
    nonpositive_cuts: bool = False,
    valid_at: Any = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit the proportional probability model, log P(Y <= j | x) = alpha_j + x'beta.

    exp(beta) is the risk ratio for being at or below any level (Singh and Fick 2020). Terms in
    `nonparallel`, such as "~ x", get a slope for each cut.

    >>> from lcpm_py import datasets
    >>> fit = ppm("size ~ carrier", datasets.tonsils(), weights="count")
    >>> round(float(fit.ratios().loc["carrier", "ratio"]), 4)
    0.8363
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(
        LINKS["log"],
        cov,
        solver,
        constraints,
        nonpositive_cuts,
        None,
        estimator_named(estimator),
        correction,
        check,
    )
    response = ResponseOptions(Outcome.ORDINAL, order, reverse)
    return _fit(formula, data, TermOptions(nonparallel), response, rows, settings, valid_at, start)


def lcpm(
    formula: str,
    data: Any,
    *,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
    start: Any = None,
    constraints: str = "all",
    nonpositive_cuts: bool = False,
    valid_at: Any = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit the log cumulative probability model, log P(Y <= j | x) = alpha_j + x'beta_j."""
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(
        LINKS["log"],
        cov,
        solver,
        constraints,
        nonpositive_cuts,
        None,
        estimator_named(estimator),
        correction,
        check,
    )
    response = ResponseOptions(Outcome.ORDINAL, order, reverse)
    return _fit(formula, data, TermOptions("~ ."), response, rows, settings, valid_at, start)


def log_binomial(
    formula: str,
    data: Any,
    *,
    event: Hashable | None = None,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
    start: Any = None,
    constraints: str = "all",
    nonpositive_cuts: bool = False,
    valid_at: Any = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit log P(event | x) = Intercept + x'beta.

    `event` is by default the highest level, or the first of the counts in "events + nonevents ~ x".
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(
        LINKS["log"],
        cov,
        solver,
        constraints,
        nonpositive_cuts,
        None,
        estimator_named(estimator),
        correction,
        check,
    )
    response = ResponseOptions(Outcome.BINARY, order, reverse, event)
    return _fit(formula, data, TermOptions(), response, rows, settings, valid_at, start)


def clm(
    formula: str,
    data: Any,
    *,
    link: Any = "logit",
    sign: str | None = None,
    nonparallel: str | None = None,
    scale: str | None = None,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
    start: Any = None,
    valid_at: Any = None,
    check: bool = True,
) -> Result:
    """Fit a cumulative link model, P(Y <= j | x) = F((alpha_j - x'beta) / exp(z'tau)).

    `link` is "logit", "probit", "cloglog", "loglog", "cauchit", "log" or a continuous scipy.stats
    distribution. `sign`, "+" or "-", is that of all slopes and the offset; by default it is "+" for
    the log link and "-" for the others. `scale` gives the terms z, as "~ z".
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(resolve_link(link), cov, solver, correction=correction, check=check)
    if sign is None:
        sign = "+" if settings.link.name == "log" else "-"
    require_choice("sign", sign, ("+", "-"))
    terms = TermOptions(nonparallel, scale, 1.0 if sign == "+" else -1.0)
    response = ResponseOptions(Outcome.ORDINAL, order, reverse)
    return _fit(formula, data, terms, response, rows, settings, valid_at, start)


def multinomial(
    formula: str,
    data: Any,
    *,
    reference: Hashable | None = None,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
    start: Any = None,
) -> Result:
    """Fit log[P(Y = j | x) / P(Y = reference | x)] = alpha_j + x'beta_j.

    `reference` is by default the first level. Text levels need no order, and are then sorted.
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(LINKS["logit"], cov, solver, correction=correction)
    response = ResponseOptions(Outcome.NOMINAL, order, reverse, reference)
    return _fit(formula, data, TermOptions("~ ."), response, rows, settings, None, start)


def nonlinear(
    predictors: Predictors,
    data: Any,
    *,
    response: str | Sequence[str],
    start: Mapping[str, float],
    link: Any = "logit",
    at_least: bool = False,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    offset: Any = None,
    design: SurveyDesign | None = None,
    cov: str = "observed",
    cluster: Any = None,
    correction: Correction | None = None,
    missing: str = "drop",
    add_to_empty: float = 0.0,
    solver: str = "barrier",
) -> Result:
    """Fit P(Y <= j | x) = F(eta_j), where `predictors(parameters, data)` returns every eta_j.

    It returns a list with one array for each cut, lowest first. `parameters` gives the values named
    in `start` as `p["Emax"]` or `p.Emax`, and `data` is a pandas frame. With `at_least`, the list
    is for P(Y >= second level), P(Y >= third) and so on, as in a pharmacometric multi statement.
    `response` names a column, or the count columns from lowest to highest.
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(resolve_link(link), cov, solver, correction=correction)
    require_choice("at_least", at_least, (False, True))
    options = ResponseOptions(Outcome.ORDINAL, order, reverse != at_least)
    built = build_nonlinear_data(predictors, data, response, start, at_least, options, rows)
    return Result(Fit.of(fit_nonlinear(built, settings, start)))


def closed_form(
    formula: str,
    data: Any,
    *,
    order: Order = None,
    reverse: bool = False,
    weights: Any = None,
    missing: str = "drop",
) -> ClosedForm:
    """The PPM estimate by Theorem 2 of Singh and Fick, or an error that says why there is none."""
    response, rows = (
        ResponseOptions(Outcome.ORDINAL, order, reverse),
        RowOptions(weights, missing=missing),
    )
    return fit_closed_form(
        build_model_data(formula, Table(data), TermOptions(), response, rows, _scope(2))
    )


def compare(smaller: Result, larger: Result, *, assume_nested: bool = False) -> HypothesisTest:
    """The likelihood-ratio test. Fits on different rows, or not nested, are refused.

    Nesting cannot be checked for a nonlinear model; `assume_nested` vouches for it.
    """
    if not (isinstance(smaller, Result) and isinstance(larger, Result)):
        raise InputError(
            f"{spell_call('compare')} takes two fits, such as {spell_call('ppm')} returns. Pass "
            "the smaller first."
        )
    return likelihood_ratio.compare(smaller._fit, larger._fit, assume_nested)


def _fit(
    formula: str,
    data: Any,
    terms: TermOptions,
    response: ResponseOptions,
    rows: RowOptions,
    settings: Settings,
    valid_at: Any,
    start: Any,
) -> Result:
    table = Table(data)
    with row_threads(len(table) > BLOCK_ROWS):
        model_data = build_model_data(formula, table, terms, response, rows, _scope(3))
        if valid_at is not None:
            settings = replace(
                settings, valid_at=model_data.encode(valid_at, role=f"table {spell('valid_at')}")
            )
        return Result(Fit.of(fit_linear(model_data, settings, start)))


def _scope(depth: int) -> Mapping[str, Any]:
    """The names visible where the user made the call, `depth` frames up."""
    frame = sys._getframe(depth)
    return ChainMap(dict(frame.f_locals), frame.f_globals)
