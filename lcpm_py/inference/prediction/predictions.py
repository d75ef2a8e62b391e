"""Predictions for the rows fitted or for new ones, and for the clusters' random intercepts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arguments.choices import PredictedClusters
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned, variable
from lcpm_py.design.groups import ABSENT
from lcpm_py.design.model_data import NewRows
from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.inference import wilson
from lcpm_py.inference.distributions import critical_values, require_alpha
from lcpm_py.inference.estimates import wald_columns
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.row_checks import RowChecks
from lcpm_py.limits import require_cells
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import row_list, spell
from lcpm_py.model.random_intercept import ClusterIntercepts


def predict(
    fit: Fit, newdata: Any, kind: str, offset: Any, clusters: str = "own"
) -> Cautioned[pd.DataFrame | pd.Series]:
    require_choice("kind", kind, ("prob", "cumulative", "class", "linear"))
    response, rows = fit.data.response, _rows(fit, newdata, offset)
    _, eta, probabilities, cautions = _evaluate(fit, rows, clusters)
    if kind == "class":
        codes = np.full(len(rows.index), -1)
        shown = probabilities[response.shown]
        codes[rows.complete] = np.where(np.isnan(shown).any(axis=0), -1, shown.argmax(axis=0))
        ordered = response.outcome is Outcome.ORDINAL
        classes = pd.Categorical.from_codes(codes, response.levels[response.shown], ordered)
        numeric = response.levels.dtype.kind in "biuf"
        predicted = np.asarray(classes) if numeric else classes
        return Cautioned(pd.Series(predicted, rows.index, name=response.name), cautions)
    if kind == "prob":
        values, columns = probabilities[response.shown], response.levels[response.shown]
    else:
        values = eta if kind == "linear" else _cumulative(fit, eta)
        columns = pd.Index(response.cuts)
    return Cautioned(pd.DataFrame(_padded(values, rows), rows.index, columns), cautions)


def predict_interval(
    fit: Fit, newdata: Any, kind: str, alpha: float, offset: Any, clusters: str = "own"
) -> Cautioned[pd.DataFrame]:
    require_choice("kind", kind, ("prob", "cumulative"))
    response, rows = fit.data.response, _rows(fit, newdata, offset)
    require_alpha(alpha)
    within, eta, probabilities, cautions = _evaluate(fit, rows, clusters)
    cumulative = kind == "cumulative"
    values = _cumulative(fit, eta) if cumulative else probabilities
    errors, df = np.empty_like(values), np.full(values.shape, np.inf)
    model, theta = within.maximum.model, fit.maximum.theta
    of_intercepts = model.variance_of_cluster_intercepts(theta, rows.covariates)
    for k, slopes in enumerate(probability_slopes(within, eta, probabilities, cumulative)):
        gradient = model.pull_back(theta, rows.covariates, slopes).T
        errors[k] = np.sqrt(fit.covariance.variances(gradient))
        if (varying := errors[k] > 0).any():
            df[k, varying] = fit.degrees_of_freedom(gradient[varying])
        if of_intercepts.any():
            # A known cluster's intercept is itself estimated (Booth and Hobert 1998).
            errors[k] = np.sqrt(errors[k] ** 2 + slopes.sum(axis=0) ** 2 * of_intercepts)
    critical, log_link = critical_values(alpha, df), fit.settings.link.gives_risk_ratios
    lower, upper = probability_interval(values, errors, critical, log_link)
    order = np.arange(len(values)) if cumulative else response.shown
    labels = pd.Index(response.cuts) if cumulative else response.levels[order]
    parts = {"estimate": values, "se": errors, "lower": lower, "upper": upper}
    columns = {name: _padded(part[order], rows).ravel() for name, part in parts.items()}
    which = {"cut" if cumulative else "level": np.tile(labels, len(rows.index))}
    table = pd.DataFrame(which | columns, rows.index.repeat(len(labels)))
    return Cautioned(table, cautions)


def uniqueness_cautions(fit: Fit) -> tuple[Caution, ...]:
    """A caution if the probabilities of the rows fitted differ between equally good maximisers."""
    checks = RowChecks(fit, fit.data.labels)
    checks.arbitrary = fitted_values.arbitrary_rows(fit.maximum, fit.data.frame_covariates)
    return tuple(checks.cautions())


def probability_slopes(
    fit: Fit, eta: Floats, probabilities: Floats, cumulative: bool
) -> Iterator[Floats]:
    """For each level, or each cut, the derivatives of its probability by the predictors."""
    model, levels = fit.maximum.model, np.arange(len(probabilities))[:, None]
    remedy = "Use fewer rows, or group the outcome into fewer levels."
    width = len(levels) * model.size // 10 + model.size
    require_cells(eta.shape[1], width, "The delta method", remedy)
    for level in range(len(levels) - cumulative):
        weights = (levels <= level if cumulative else levels == level).astype(float)
        yield model.probability_slopes(eta, probabilities, weights)


def probability_interval(
    values: Floats, errors: Floats, critical: Floats | float, log_link: bool
) -> tuple[Floats, Floats]:
    """Confidence limits that lie within [0, 1]; NaN for an invalid estimate or a zero error.

    They are Wald's on the logit scale. Under the log link a probability can reach one with its
    standard error intact, and has no logit, so there they are Wilson's.
    """
    with np.errstate(all="ignore"):
        if log_link:
            lower, upper = wilson.limits(values, wilson.equivalent_sizes(values, errors), critical)
        else:
            margin = critical * errors / (values * (1 - values))
            logit = scipy.special.logit(values)
            lower, upper = scipy.special.expit(logit - margin), scipy.special.expit(logit + margin)
    usable = (values >= 0) & (values <= 1) & (errors > 0)
    return np.where(usable, lower, np.nan), np.where(usable, upper, np.nan)


def _evaluate(
    fit: Fit, rows: NewRows, clusters: str
) -> tuple[Fit, Floats, Floats, tuple[Caution, ...]]:
    """The fit for these `clusters`, its predictors and probabilities, and the cautions on them."""
    fit, unknown = _for_clusters(fit, rows, clusters)
    checks = RowChecks(fit, rows.index[rows.complete])
    if rows.frame is not fit.data.frame:
        departures = checks.aliases.departures(rows.frame, checks.labels, rows.covariates)
        checks.note_departures(departures)
    eta, probabilities = checks.evaluate(rows.covariates, checks.inestimable)
    checks.invalid |= fitted_values.invalid_rows(probabilities)
    return fit, eta, probabilities, (*unknown, *checks.cautions())


def _rows(fit: Fit, newdata: Any, offset: Any) -> NewRows:
    data = fit.data
    if newdata is not None:
        return data.encode(newdata, offset)
    if offset is not None:
        raise InputError(
            f"{spell('offset')} applies to new data. Pass `newdata` too, or leave it out."
        )
    every = np.ones(len(data.frame), bool)
    cluster = None if data.groups is None else data.groups.codes
    return NewRows(data.frame, data.frame_covariates, data.labels, every, cluster)


def _cumulative(fit: Fit, eta: Floats) -> Floats:
    if fit.data.response.outcome is Outcome.NOMINAL:
        raise NotAvailableError(
            "Unordered levels have no cumulative probability. Use "
            f"{spell('kind', 'prob', flag='predict-kind')}."
        )
    return fit.settings.link.cdf(eta)


def _padded(values: Floats, rows: NewRows) -> Floats:
    """Rows by columns, with NaN in the rows that lack a covariate."""
    table = np.full((len(rows.index), len(values)), np.nan)
    table[rows.complete] = values.T
    return table


def _for_clusters(fit: Fit, rows: NewRows, clusters: str) -> Cautioned[Fit]:
    """The fit that predicts with each row's cluster intercept, or averages over intercepts."""
    require_choice("clusters", clusters, get_args(PredictedClusters))
    codes, intercept = rows.cluster, fit.random_intercept
    if clusters == "average" or intercept is None or codes is None or (codes == ABSENT).all():
        return Cautioned(fit)
    known = codes >= 0
    intercepts = ClusterIntercepts(known, codes[known], fit.maximum.posterior)
    model = replace(intercept.model, known_clusters=intercepts)
    within = replace(fit, maximum=replace(fit.maximum, model=model))
    if known.all():
        return Cautioned(within)
    problem = (
        "The value of ",
        variable(intercept.groups.name),
        " is missing, or is none of the clusters fitted, in "
        f"{row_list(rows.index[np.flatnonzero(rows.complete)[~known]], 5)}. The predictions there "
        "are averaged over clusters.",
    )
    remedy = f"{spell('clusters', 'average', 'predict-clusters')} averages in every row."
    return Cautioned(within, (Caution("unknown clusters", problem, remedy),))


def random_effects(fit: Fit, alpha: float) -> pd.DataFrame:
    """Each cluster's most probable intercept given its rows, with the sign of the slopes."""
    model, groups = fit.require_random_intercept("A table of random effects")
    posterior, sd = fit.maximum.posterior, fit.maximum.theta[-1]
    estimate = fit.data.linear.model_terms.sign * sd * posterior.mode + 0.0
    columns = wald_columns(estimate, sd * posterior.sd, None, alpha)
    del columns["pvalue"]
    sizes = model.cluster_sizes.round().astype(np.int64)
    return pd.DataFrame({"n": sizes, **columns}, groups.labels)


def require_latent_variance(fit: Fit) -> None:
    """Refuse an intraclass correlation where the model defines none."""
    fit.require_random_intercept("An intraclass correlation")
    if fit.settings.link.variance is None:
        raise NotAvailableError(
            "An intraclass correlation compares the intercepts' variance with that of the link's "
            f"distribution, and the {fit.settings.link.name} link states no finite one. Report "
            f"{fit.parameters.names[-1]} itself, or use the logit or probit link."
        )


@np.errstate(divide="ignore")
def intraclass_correlation(fit: Fit, sd: Floats) -> Floats:
    """The share of the latent outcome's variance that lies between clusters, for each `sd`."""
    assert fit.settings.link.variance is not None
    return 1 / (1 + fit.settings.link.variance / np.asarray(sd) ** 2)
