"""The observed or expected information and its inverse, also on the active face."""

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.variance.factored import BandedInverse, Covariance, invert
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.limits import require_cells, require_dense
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Maximum
from lcpm_py.messages import spell
from lcpm_py.model.curvature import Bordered, Hessian, dense
from lcpm_py.model.parameter_space import FEASIBLE
from lcpm_py.parallel.cores import blocks
from lcpm_py.solver.linear_program import ZERO, null_space

_CELLS_AT_ONCE = 500_000


def bread(maximum: Maximum, cov_spec: CovarianceSpec, on_face: bool = False) -> Covariance:
    """The inverse of the information; `on_face` takes the active constraints as known."""
    information = expected_information(maximum) if cov_spec.expected else maximum.hessian
    total = maximum.model.sample.total
    # Where a probability is zero the expected information is infinite across the face.
    if (on_face or cov_spec.expected) and len(maximum.active):
        return _on_face(maximum, dense(information))
    if not isinstance(information, Bordered) or (elimination := information.eliminate()) is None:
        return invert(dense(information), total)
    shared = invert(elimination.schur, total, within=information)
    root, null = (np.concatenate((m, -elimination.reach @ m)) for m in (shared.root, shared.null))
    return Covariance(root, null, BandedInverse(information, elimination, total))


def expected_information(maximum: Maximum) -> Hessian:
    """The expected information per unit of weight.

    It is the observed information of data in which every row has every level, weighted by its
    fitted probability.
    """
    sample = maximum.model.sample
    remedy = f"Use {spell('cov', 'observed')}, or group the outcome into fewer levels."
    require_cells(len(sample), sample.n_levels, "The expected information", remedy)
    require_dense(maximum.model.size, "The expected information", remedy)
    information = np.zeros((maximum.model.size,) * 2)
    for rows in blocks(len(sample), max(_CELLS_AT_ONCE // sample.n_levels, 1)):
        probabilities = fitted_values.probabilities(maximum, sample.covariates.take(rows))
        if fitted_values.invalid_rows(probabilities).any():
            raise NotAvailableError(
                "The expected information is not defined, because some fitted probabilities are "
                f"negative. Use {spell('cov', 'observed')}, or {spell('constraints', 'all')}."
            )
        level, row = (probabilities > (FEASIBLE if len(maximum.active) else 1e-100)).nonzero()
        weight = probabilities[level, row] * sample.share[rows][row]
        model = maximum.model.on(sample.take(row + rows.start, weight, level))
        separated = None
        if (limit := maximum.limit) is not None:
            signed = model.signed_predictors
            separated = signed.along(limit.basis @ limit.escape) > ZERO * signed.norms
        point = model.likelihood(separated).expand(maximum.theta)
        assert point is not None
        information += dense(point.hessian) * weight.sum()
    return information


def _on_face(maximum: Maximum, information: Floats) -> Covariance:
    active = np.zeros(len(maximum.space), dtype=bool)
    active[maximum.active] = True
    basis = null_space([maximum.space.keep(active)], np.eye(len(information)))
    within = invert(basis.T @ information @ basis, maximum.model.sample.total)
    return Covariance(basis @ within.root, basis @ within.null, on_face=True)
