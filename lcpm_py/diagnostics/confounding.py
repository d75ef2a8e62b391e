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

from lcpm_py.arrays import Floats, Mask, Sample
from lcpm_py.diagnostics.link import GAP_THAT_MATTERS
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.effects.doubly_robust.logistic import finite_maximum
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.sandwich import influence_on, variance_of_total
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.logistic import StackedLogistic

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
    columns, fitted = terms.location.columns_of(terms.variables[0]), (*roles.common, *roles.per_cut)
    alone = len(columns) == 1 and len(terms.location.terms_of_only(terms.variables[0])) == 1
    if alone and columns[0] in fitted and len(fitted) > 1 and not fit.data.encoding.offsets:
        return terms.location.names[columns[0]]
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
    n_people = sample.total / splits.fit.cov_spec.person
    for cut in splits.cuts:
        poisson = splits.poisson_fit(cut).maximum
        function = step * np.eye(poisson.model.size)[place]
        if not np.isfinite(log_ratio := poisson.values(function[None]).item()):
            continue
        log_risk = fitted_values.predictors(poisson, sample.covariates)[0]
        if not is_associated(exposed, log_risk - log_ratio * exposed, sample.share, n_people):
            continue
        columns = np.delete(sample.covariates.columns, [place, sample.covariates.n_common], axis=0)
        propensity = propensity or _logistic(sample, columns, exposed)
        outcome = _logistic(sample, np.vstack((exposed, columns)), sample.level <= cut)
        robust, changes = _doubly_robust(propensity, outcome)
        of_poisson, sampling = _influence(function, poisson), splits.fit.cov_spec.sampling
        influences = np.array([of_poisson, of_poisson - changes])
        variances = variance_of_total(influences, sample, sampling).diagonal()
        with np.errstate(all="ignore"):
            gap, statistic = abs(log_ratio - robust) / np.sqrt(variances)
        if np.isfinite(statistic):
            pvalue = 2 * scipy.special.stdtr(splits.df or np.inf, -statistic)
            yield Confounding(cut, np.exp(log_ratio), np.exp(robust), float(gap), float(pvalue))


def is_associated(exposed: Mask, values: Floats, shares: Floats, n_people: float) -> bool:
    """Whether the exposed differ from the others in the mean or the spread of some values."""
    if not np.isfinite(values).all():
        return True
    exposure, centred = exposed - shares @ exposed, values - shares @ values
    weighted = shares * exposure
    return any(
        n_people * (weighted @ moment) ** 2
        > _ASSOCIATED**2 * (weighted @ exposure) * (shares @ moment**2)
        for moment in (centred, centred**2 - shares @ centred**2)
    )


def _logistic(sample: Sample, slopes: Floats, event: Mask) -> Maximum:
    """The logistic regression of an event on these columns, and then an intercept."""
    columns = np.vstack((slopes, sample.covariates.by_cut[0]))
    covariates = replace(sample.covariates, columns=columns, n_common=len(slopes))
    level = (~event).astype(np.intp)
    return finite_maximum(StackedLogistic(Sample(covariates, level, sample.weight, 2)))


def _doubly_robust(propensity: Maximum, outcome: Maximum) -> tuple[float, Floats]:
    """The log ratio, and its change per unit of each row's weight."""
    sample = outcome.model.sample
    weight, event = sample.weight, sample.level == 0
    exposed, others = sample.covariates.columns[0], sample.covariates.columns[1:]
    prob_exposed = scipy.special.expit(propensity.theta @ others)
    baseline = scipy.special.expit(outcome.theta[1:] @ others)
    exposure_residual = exposed - prob_exposed
    among_exposed = (weight * exposure_residual) @ (event * exposed)
    with np.errstate(all="ignore"):
        ratio = among_exposed / ((weight * exposure_residual) @ (baseline - event * (1 - exposed)))
    if not 0 < ratio < np.inf:
        return np.nan, np.zeros(len(event))
    residual = event / ratio**exposed - baseline
    # Each row also moves the root through the coefficients of the two logistic models.
    by_propensity = others @ (weight * prob_exposed * (1 - prob_exposed) * residual)
    by_outcome = np.append(0.0, others @ (weight * exposure_residual * baseline * (1 - baseline)))
    moved = _influence(by_propensity, propensity) + _influence(by_outcome, outcome)
    return float(np.log(ratio)), (exposure_residual * residual - moved) * ratio / among_exposed


def _influence(function: Floats, maximum: Maximum) -> Floats:
    return influence_on(function[None], maximum, CovarianceSpec(sandwich=True))[0][0]
