"""The score statistic for departures from a fitted model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.hypotheses.proportionality.remedy import remedy
from lcpm_py.inference.hypotheses.record import NoTestError, quadratic_form
from lcpm_py.inference.variance.factored import invert
from lcpm_py.inference.variance.information import expected_information
from lcpm_py.inference.variance.sandwich import NO_VARIANCE, scores, variance_of_total
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.maximum.certified import Maximum
from lcpm_py.model.base import Model
from lcpm_py.model.curvature import dense


@dataclass(frozen=True, eq=False)
class ScoresAtNull:
    """The score and information of a larger model at the maximum of one within it.

    They serve the test of any departure, so the tests of many terms need one pass over the rows.
    """

    score: Floats
    information: Floats
    nuisance: Floats  # a root of the inverse information for the null's own parameters
    sandwich: Floats | None  # the score's variance, where that is not the information
    cov_spec: CovarianceSpec

    @classmethod
    def of(cls, null: Maximum, free: Model, embedding: Floats, cov_spec: CovarianceSpec) -> Self:
        """Evaluate `free` at the null's maximum. `embedding` maps the null's parameters into it."""
        point = None if null.limit else free.objective.expand(embedding @ null.theta)
        if point is None:
            raise NotAvailableError(
                f"The score test is not defined at an infinite estimate. {remedy(cov_spec)}"
            )
        at_null, total = (
            replace(null, model=free, theta=point.theta, plateau=None),
            free.sample.total,
        )
        use_expected = cov_spec.expected and not len(null.active)
        information = dense(expected_information(at_null) if use_expected else point.hessian)
        nuisance = embedding @ invert(embedding.T @ information @ embedding).root
        sandwich = None
        if cov_spec.sandwich:
            sandwich = variance_of_total(scores(at_null), free.sample, cov_spec.sampling) / total
        return cls(np.sqrt(total) * point.gradient, information, nuisance, sandwich, cov_spec)

    def statistic(self, departures: Floats) -> float:
        """The statistic for some directions (columns) that leave the null model.

        The part of the score that the null's own parameters explain is taken out. At an interior
        fit it is zero; on the boundary it is the pull of the constraints, and no evidence.
        """
        nuisance, advice = self.nuisance, remedy(self.cov_spec)
        efficient = departures.T - (departures.T @ self.information @ nuisance) @ nuisance.T
        variance = efficient @ self.information @ efficient.T
        if self.sandwich is not None:
            by_model, variance = variance, efficient @ self.sandwich @ efficient.T
            if (
                variance.diagonal() < NO_VARIANCE * self.cov_spec.person * by_model.diagonal()
            ).any():
                raise NoTestError(
                    "The sandwich gives the score no variance, as when the rows lie in a single "
                    "cluster or PSU."
                )
        elif invert(variance).null.size:
            raise NotAvailableError(
                "The score test is not defined: some level has too few distinct covariate patterns "
                f"to inform its own slopes. {advice}"
            )
        return quadratic_form(efficient @ self.score, variance, advice)
