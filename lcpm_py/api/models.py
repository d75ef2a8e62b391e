"""The public functions that fit a model, and the test between two fits."""

import sys
from collections import ChainMap
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, get_args

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.result import Result
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import (
    Constraints,
    Correction,
    Cov,
    EstimatorName,
    LinkName,
    Missing,
    Sign,
    Solver,
)
from lcpm_py.arguments.types import Column, ContinuousDistribution, Data, Order, Params
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.nonlinear import Predictors, build_nonlinear_data
from lcpm_py.design.references import factor_variables, reference_cautions
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.estimation.cautions import estimate_cautions
from lcpm_py.estimation.events import lower_level_cautions
from lcpm_py.estimation.fitting import fit_closed_form, fit_linear, fit_nonlinear
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.settings import Settings, estimator_named
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses import likelihood_ratio
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.messages import spell, spell_call
from lcpm_py.model.links import LINKS, Link, resolve_link
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads
from lcpm_py.parallel.workers import MANY_ROWS, working
from lcpm_py.solver.closed_form import ClosedForm


@with_shared_parameters
def ppm(
    formula: str,
    data: Data,
    *,
    nonparallel: str | None = None,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
    start: Params | None = None,
    constraints: Constraints = "all",
    nonpositive_cuts: bool = False,
    valid_at: Data | None = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit the proportional probability model, log P(Y <= j | x) = alpha_j + x'beta.

    exp(beta) is the risk ratio for being at or below any level (Singh and Fick 2020). Maximum
    likelihood reads it from one split alone, the last level against all the others; modified
    Poisson averages over the cuts.

    Examples
    --------
    >>> fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    >>> round(float(fit.ratios().loc["carrier", "ratio"]), 4)
    0.8363
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = _log_link(cov, solver, constraints, nonpositive_cuts, estimator, correction, check)
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    return _fit(formula, data, TermOptions(nonparallel), response, rows, settings, valid_at, start)


@with_shared_parameters
def lcpm(
    formula: str,
    data: Data,
    *,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
    start: Params | None = None,
    constraints: Constraints = "all",
    nonpositive_cuts: bool = False,
    valid_at: Data | None = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit the log cumulative probability model, log P(Y <= j | x) = alpha_j + x'beta_j.

    Every cut has its own risk ratios.

    Examples
    --------
    >>> fit = lp.lcpm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    >>> fit.ratios()["ratio"].round(3).tolist()
    [0.704, 0.836]
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = _log_link(cov, solver, constraints, nonpositive_cuts, estimator, correction, check)
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    return _fit(formula, data, TermOptions("~ ."), response, rows, settings, valid_at, start)


@with_shared_parameters
def log_binomial(
    formula: str,
    data: Data,
    *,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
    start: Params | None = None,
    constraints: Constraints = "all",
    nonpositive_cuts: bool = False,
    valid_at: Data | None = None,
    estimator: EstimatorName = "ml",
    check: bool = True,
) -> Result:
    """Fit log P(event | x) = Intercept + x'beta, whose exp(beta) are risk ratios.

    Parameters
    ----------
    event : optional
        The level whose risk is modelled. By default it is the highest, "yes" of yes and no, or the
        first of the counts in "events + nonevents ~ x".

    Examples
    --------
    >>> fit = lp.log_binomial("death ~ qsmk", lp.datasets.nhefs(), estimator="poisson")
    >>> fit.ratios().round(3).iloc[0].tolist()
    [1.325, 1.076, 1.632, 0.008]
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = _log_link(cov, solver, constraints, nonpositive_cuts, estimator, correction, check)
    response = ResponseOptions(Outcome.BINARY, order, reverse, event)
    return _fit(formula, data, TermOptions(), response, rows, settings, valid_at, start)


@with_shared_parameters
def clm(
    formula: str,
    data: Data,
    *,
    link: LinkName | ContinuousDistribution | Link = "logit",
    sign: Sign | None = None,
    nonparallel: str | None = None,
    scale: str | None = None,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
    start: Params | None = None,
    valid_at: Data | None = None,
    check: bool = True,
) -> Result:
    """Fit a cumulative link model, P(Y <= j | x) = F((alpha_j - x'beta) / exp(z'tau)).

    The term (1 | site) in the formula gives each site a normal random intercept, which is
    integrated out by adaptive quadrature. Its standard deviation is the last parameter, "sd(site)".
    The slopes then hold within a site; `Result.effect` gives risk ratios averaged over the sites.

    Parameters
    ----------
    sign : {"+", "-"}, optional
        The sign of all slopes and the offset. By default it is "+" for the log link or with
        `event`, and otherwise "-".
    scale : str, optional
        The terms z, as in "~ z".

    Examples
    --------
    >>> fit = lp.clm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    >>> round(float(fit.params["carrier"]), 3)
    0.603
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(resolve_link(link), cov, solver, correction=correction, check=check)
    if sign is not None:
        require_choice("sign", sign, get_args(Sign))
    elif settings.link.default_sign == "+":
        sign = "+"
    terms = TermOptions(nonparallel, scale, {"+": 1.0, "-": -1.0, None: None}[sign])
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    return _fit(formula, data, terms, response, rows, settings, valid_at, start)


@with_shared_parameters
def multinomial(
    formula: str,
    data: Data,
    *,
    reference: Hashable | None = None,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
    start: Params | None = None,
) -> Result:
    """Fit log[P(Y = j | x) / P(Y = reference | x)] = alpha_j + x'beta_j.

    Text levels need no order, and are then sorted.

    Parameters
    ----------
    reference : optional
        The baseline level; by default the first.
    event : optional
        For an outcome with two levels, the one that is not the baseline.
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(LINKS["logit"], cov, solver, correction=correction)
    response = ResponseOptions(Outcome.NOMINAL, order, reverse, event, reference)
    return _fit(formula, data, TermOptions("~ ."), response, rows, settings, None, start)


@with_shared_parameters
def nonlinear(
    predictors: Predictors,
    data: Data,
    *,
    response: str | Sequence[str],
    start: Mapping[str, float],
    link: LinkName | ContinuousDistribution | Link = "logit",
    at_least: bool = False,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    offset: Column | None = None,
    design: SurveyDesign | None = None,
    cov: Cov = "observed",
    cluster: Column | None = None,
    correction: Correction | None = None,
    missing: Missing = "drop",
    add_to_empty: float = 0.0,
    solver: Solver = "barrier",
) -> Result:
    """Fit P(Y <= j | x) = F(eta_j), where a function of yours gives every eta_j.

    Parameters
    ----------
    predictors : callable
        `predictors(parameters, data)` returns a list with one array for each cut, lowest first.
        `parameters` gives the values as `p["Emax"]` or `p.Emax`, and `data` is a pandas frame.
    response : str or sequence of str
        The outcome's column, or the count columns from lowest to highest.
    start : dict
        The name and start value of each parameter.
    at_least : bool
        The list is for P(Y >= second level), P(Y >= third) and so on, as in a pharmacometric multi
        statement.

    Returns
    -------
    Result
        The fit, certified as a local maximum.
    """
    rows = RowOptions(weights, offset, design, cluster, missing, add_to_empty)
    settings = Settings(resolve_link(link), cov, solver, correction=correction)
    require_choice("at_least", at_least, (False, True))
    options = ResponseOptions(Outcome.ORDINAL, order, reverse != at_least, event)
    built = build_nonlinear_data(predictors, data, response, start, at_least, options, rows)
    warn_of(built.cautions, built.response)
    return _result(fit_nonlinear(built, settings, start))


@with_shared_parameters
def closed_form(
    formula: str,
    data: Data,
    *,
    nonparallel: str | None = None,
    event: Hashable | None = None,
    order: Order | None = None,
    reverse: bool = False,
    weights: Column | None = None,
    missing: Missing = "drop",
) -> ClosedForm:
    """The maximum of a log-link model by formula, or an error that says why there is none.

    This is Theorem 2 of Singh and Fick, carried to the boundary and applied to each split.
    `nonparallel="~ ."` gives the LCPM, and an outcome with two levels the log-binomial model.

    Returns
    -------
    ClosedForm
        `.params` and `.bse`; `.feasible`, which makes it the maximum; and the `.reason` in words.

    Examples
    --------
    >>> lp.closed_form("a + b + c ~ x", {"x": [0, 1], "a": [5, 2], "b": [2, 10], "c": [0, 5]})
    Closed form for log P(Y <= j)
    This is the maximum. It lies on the boundary, so it has no standard errors.
          estimate
    a|b  -0.998529
    b|c   0.000000
    x    -0.348307
    """
    response = ResponseOptions(Outcome.ORDINAL, order, reverse, event)
    terms = TermOptions(nonparallel)
    table, rows = InputTable(data), RowOptions(weights, missing=missing)
    built = build_model_data(formula, table, terms, response, rows, caller_scope(2))
    warn_of([*built.cautions, *lower_level_cautions(built.response, 0)], built.response)
    try:
        return fit_closed_form(built)
    except NotAvailableError as error:
        raise NotAvailableError(f"{error} Use {spell_call('ppm')}.") from error


@with_shared_parameters
def compare(smaller: Result, larger: Result, *, assume_nested: bool = False) -> HypothesisTest:
    """The likelihood-ratio test. Fits on different rows, or not nested, are refused.

    Parameters
    ----------
    smaller : Result
        The model under test.
    larger : Result
        A model that contains it, fitted with the same options.
    assume_nested : bool
        Vouches for the nesting, which cannot be checked for a nonlinear model.

    Returns
    -------
    HypothesisTest
        With `.statistic`, `.df` and `.pvalue`.
    """
    if not (isinstance(smaller, Result) and isinstance(larger, Result)):
        raise InputError(
            f"{spell_call('compare')} takes two fits, such as {spell_call('ppm')} returns. Pass "
            "the smaller first."
        )
    test = likelihood_ratio.compare(smaller._fit, larger._fit, assume_nested)
    return larger._warner.passing(*test)


def _log_link(
    cov: Cov,
    solver: Solver,
    constraints: Constraints,
    nonpositive_cuts: bool,
    estimator: EstimatorName,
    correction: Correction | None,
    check: bool,
) -> Settings:
    link, named = LINKS["log"], estimator_named(estimator)
    return Settings(
        link, cov, solver, constraints, nonpositive_cuts, None, named, correction, check
    )


def _fit(
    formula: str,
    data: Data,
    terms: TermOptions,
    response: ResponseOptions,
    rows: RowOptions,
    settings: Settings,
    valid_at: Data | None,
    start: Params | None,
) -> Result:
    table = InputTable(data)
    terms = replace(terms, random_intercept=response.outcome is not Outcome.NOMINAL)
    # A random intercept makes each row some ten times the work.
    with fitting(len(table), work_per_row=10 if "|" in str(formula) else 1):
        model_data = build_model_data(formula, table, terms, response, rows, caller_scope(3))
        of_references = reference_cautions(model_data, factor_variables(model_data))
        model_data = replace(model_data, cautions=(*model_data.cautions, *of_references))
        warn_of(model_data.cautions, model_data.response)
        if valid_at is not None:
            settings = replace(
                settings, valid_at=model_data.encode(valid_at, role=f"table {spell('valid_at')}")
            )
        return _result(fit_linear(model_data, settings, start))


def _result(maximum: LabelledMaximum) -> Result:
    """The `Result` of a maximum. The warnings that need no standard errors are given now."""
    fit = Fit.of(maximum)
    warn_of([*estimate_cautions(fit), *fit.option_cautions], fit.data.response)
    return Result(fit)


@contextmanager
def fitting(n_rows: int, work_per_row: int) -> Iterator[None]:
    """Within this, a large fit has threads for its blocks of rows, and a spinner on a terminal."""
    is_long = n_rows * work_per_row > MANY_ROWS
    with row_threads(n_rows > BLOCK_ROWS), working("Fitting", None if is_long else False):
        yield


def caller_scope(depth: int) -> Mapping[str, Any]:
    """The names visible where the user made the call, `depth` frames up."""
    frame = sys._getframe(depth)
    return ChainMap(dict(frame.f_locals), frame.f_globals)
