"""The score statistic for departures from a fitted model."""

from dataclasses import replace

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.hypotheses.proportionality.remedy import remedy
from lcpm_py.inference.hypotheses.record import quadratic_form
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.information import expected_information
from lcpm_py.inference.variance.sandwich import scores, variance_of_total
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import dense


def score_statistic(
    null: Maximum, free: Model, embedding: Floats, departures: Floats, cov_spec: CovarianceSpec
) -> float:
    """`embedding` spans the null model within `free`, and `departures` the rest.

    The part of the score that the null's own parameters explain is taken out. At an interior fit
    it is zero; on the boundary it is the pull of the constraints, and no evidence of departure.
    """
    point = None if null.limit else free.objective.expand(embedding @ null.theta)
    if point is None:
        raise NotAvailableError(
            f"The score test is not defined at an infinite estimate. {remedy(cov_spec)}"
        )
    at_null = replace(null, model=free, theta=point.theta, plateau=None)
    use_expected = cov_spec.expected and not len(null.active)
    information = dense(expected_information(at_null) if use_expected else point.hessian)
    nuisance = embedding @ invert(embedding.T @ information @ embedding).root
    efficient = departures.T - (departures.T @ information @ nuisance) @ nuisance.T
    curvature, total = efficient @ information @ efficient.T, free.sample.total
    if not cov_spec.sandwich and invert(curvature).null.size:
        raise NotAvailableError(
            "The score test is not defined: some level has too few distinct covariate patterns to "
            f"inform its own slopes. {remedy(cov_spec)}"
        )
    variance = total * curvature
    if cov_spec.sandwich:
        variance = variance_of_total(efficient @ scores(at_null), free.sample, cov_spec.sampling)
    return quadratic_form(total * (efficient @ point.gradient), variance, remedy(cov_spec))
