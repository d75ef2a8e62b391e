"""Whether a confounded exposure takes up the misfit of modified Poisson's log-linear risk.

Poisson's log ratio for a two-valued exposure t is compared with a doubly robust one that has the
same meaning: the root b of  sum w (t - e(x)) (y exp(-b t) - m(x)) = 0,  where e is a logistic
propensity and m a logistic model's risk without the exposure.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Covariates, Floats, Mask, Sample, weighted_gram
from lcpm_py.inference.diagnostics.link import GAP_THAT_MATTERS
from lcpm_py.inference.diagnostics.splits import Splits
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.sandwich import variance_of_total
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import maximise
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import LINKS

# The two estimates must differ by 2.5 standard errors of their difference, which is this level.
# A test at 5% would, over several cuts, give more than the 5% of false alarms that we accept.
_LEVEL = 0.0124
# The misfit reaches the exposure only through its association with the fitted risk. Below three
# standard errors that association is too weak to move the ratio by half of one.
_ASSOCIATED = 3.0


class Confounding(NamedTuple):
    """The exposure's ratio at one cut, by modified Poisson and by the doubly robust equation."""

    cut: int
    poisson: float
    doubly_robust: float
    gap: float  # between their logarithms, in Poisson's standard errors
    pvalue: float  # of that difference

    @property
    def is_finding(self) -> bool:
        return self.gap > GAP_THAT_MATTERS and self.pvalue < _LEVEL


def checked_exposure(fit: Fit) -> str | None:
    """The name of the first variable's column, if it has one, beside others and no offset."""
    terms, roles = fit.data.linear.model_terms, fit.data.linear.roles
    own, fitted = terms.location.columns_of(terms.variables[0]), (*roles.common, *roles.per_cut)
    alone = len(own) == 1 and len(terms.location.terms_of_only(terms.variables[0])) == 1
    if alone and own[0] in fitted and len(fitted) > 1 and not fit.data.encoding.offsets:
        return terms.location.names[own[0]]
    return None


def confounding(splits: Splits) -> list[Confounding]:
    """The comparison at each cut where it could matter; none unless the exposure has two values."""
    fit = splits.fit
    if (name := checked_exposure(fit)) is None:
        return []
    roles, names = fit.data.linear.roles, fit.data.linear.model_terms.location.names
    # The sample's columns are those with common slopes, the ones, and those with per-cut slopes.
    place = [*roles.common, None, *roles.per_cut].index(names.index(name))
    column = fit.data.sample.covariates.columns[place]
    exposed = column == column.max()
    if not (exposed | (column == column.min())).all():
        return []
    return list(_comparisons(splits, place, exposed, float(np.ptp(column))))


def _comparisons(splits: Splits, place: int, exposed: Mask, step: float) -> Iterator[Confounding]:
    sample, propensity = splits.fit.data.sample, None
    for cut in splits.cuts:
        poisson = splits.poisson_fit(cut).maximum
        log_ratio = step * poisson.values(np.eye(poisson.model.size)[[place]]).item()
        log_risk = fitted_values.predictors(poisson, sample.covariates)[0]
        if not np.isfinite(log_ratio):
            continue
        if not _is_associated(splits.fit, exposed, log_risk - log_ratio * exposed):
            continue
        others = np.delete(sample.covariates.columns, place, axis=0)
        if propensity is None:
            propensity = _logistic_risks(sample, place, exposed, None)[0]
        event, columns = sample.level <= cut, np.vstack((others, exposed))
        robust, changes = _doubly_robust(sample, place, columns, event, propensity)
        risk = np.exp(log_risk)
        own = _influence(columns, sample.weight * risk, np.eye(len(columns))[-1]) * (event - risk)
        sampling = splits.fit.cov_spec.sampling
        errors = np.sqrt(
            variance_of_total(np.array([own, own - changes]), sample, sampling).diagonal()
        )
        with np.errstate(all="ignore"):
            gap, statistic = abs(log_ratio - robust) / errors
        if np.isfinite(statistic):
            pvalue = 2 * scipy.special.stdtr(splits.df or np.inf, -statistic)
            yield Confounding(cut, np.exp(log_ratio), np.exp(robust), float(gap), float(pvalue))


def _is_associated(fit: Fit, exposed: Mask, baseline: Floats) -> bool:
    """Whether the arms differ in the mean or the spread of their log risk without the exposure."""
    if not np.isfinite(baseline).all():
        return True
    sample = fit.data.sample
    arm, centred = exposed - sample.share @ exposed, baseline - sample.share @ baseline
    weighted, people = sample.share * arm, sample.total / fit.cov_spec.person
    least = _ASSOCIATED**2 * (weighted @ arm) / people
    for values in (centred, centred * centred):
        variance = (sample.share * values) @ values - (sample.share @ values) ** 2
        if (weighted @ values) ** 2 > least * variance:
            return True
    return False


def _logistic_risks(
    sample: Sample, place: int, event: Mask, exposed: Floats | None
) -> tuple[Floats, Floats]:
    """A logistic model's risks on the other columns and any `exposed`, and those without it."""
    covariates, n_common = sample.covariates, sample.covariates.n_common
    slopes = np.delete(covariates.columns, [place, n_common], axis=0)

    def with_exposure(values: Floats | None) -> Covariates:
        columns = np.vstack((slopes, *([] if values is None else [values]), covariates.own[0]))
        return replace(covariates, columns=columns, n_common=len(columns) - 1)

    observed = with_exposure(exposed)
    model = Cumulative(Sample(observed, (~event).astype(np.intp), sample.weight, 2), LINKS["logit"])
    found = maximise(model)

    def risks(rows: Covariates) -> Floats:
        return LINKS["logit"].cdf(fitted_values.predictors(found, rows)[0])

    own = risks(observed)
    return own, own if exposed is None else risks(with_exposure(0 * exposed))


def _doubly_robust(
    sample: Sample, place: int, columns: Floats, event: Mask, propensity: Floats
) -> tuple[float, Floats]:
    """The log ratio, and its change per unit of each row's weight. The last column is t."""
    weight, others, exposed = sample.weight, columns[:-1], columns[-1]
    risk, baseline = _logistic_risks(sample, place, event, exposed)
    surprise = exposed - propensity
    # A row whose exposure is certain has no part in the equation, and its risk may be unknown.
    baseline = np.where(surprise == 0, 0.0, baseline)
    among_exposed = (weight * surprise) @ (event * exposed)
    with np.errstate(all="ignore"):
        ratio = among_exposed / ((weight * surprise) @ (baseline - event * (1 - exposed)))
        residual = event / ratio**exposed - baseline
        log_ratio = float(np.log(ratio))
    if not np.isfinite(log_ratio):
        return np.nan, np.zeros(len(event))
    # Each row also moves the root through the coefficients of the two logistic models.
    spread = weight * propensity * (1 - propensity)
    by_propensity = _influence(others, spread, others @ (spread * residual)) * surprise
    pull = np.append(others @ (weight * surprise * baseline * (1 - baseline)), 0.0)
    by_risk = _influence(columns, weight * risk * (1 - risk), pull) * (event - risk)
    return log_ratio, (surprise * residual - by_propensity - by_risk) * ratio / among_exposed


def _influence(columns: Floats, curvature: Floats, function: Floats) -> Floats:
    """How a linear function of a regression's coefficients moves with each row's residual."""
    return np.linalg.lstsq(weighted_gram(columns, curvature), function)[0] @ columns
