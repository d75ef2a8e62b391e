"""Checks of a point that a user can run: the certificate, and a refit by cvxpy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import parameter_vector
from lcpm_py.maximum.certificate import Certificate, examine
from lcpm_py.solver.cvxpy_check import solve_conic

# What a conic solver delivers: the value to about 1e-8, and so the point to its square root.
_LLF_TOLERANCE = 1e-6
_PARAMETER_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """cvxpy's own answer, unrefined, beside ours.

    Attributes
    ----------
    agrees : bool
        Whether they are the same, to cvxpy's accuracy.
    llf_diff : float
        Our log-likelihood minus cvxpy's. For modified Poisson, that of the function maximised.
    max_param_diff : float
        Over the parameters that are finite and unique.
    params : Series
        cvxpy's estimates.
    llf : float
        cvxpy's maximum.
    """

    agrees: bool
    llf_diff: float
    max_param_diff: float
    params: pd.Series
    llf: float

    def __str__(self) -> str:
        return (
            f"cvxpy {'agrees' if self.agrees else 'DISAGREES'}: the log-likelihood differs by "
            f"{self.llf_diff:.1e}, the estimates by at most {self.max_param_diff:.1e}."
        )


def certify(fit: LabelledMaximum, params: Any) -> Certificate:
    model = fit.maximum.model
    theta = fit.parameters.to_working(parameter_vector(params, fit.parameters.names, "params"))
    point = model.objective.expand(theta)
    certificate = examine(point, model.space, theta, model.sample.total, model.concave).certificate
    at_saddle = point is not None and model.off_saddle(point) is not None
    return replace(certificate, remaining_step=np.inf) if at_saddle else certificate


def cross_check(fit: LabelledMaximum, params: Any = None) -> CrossCheck:
    model, parameters = fit.maximum.model, fit.parameters
    theta, llf = solve_conic(model)
    ours, our_llf = fit.values, fit.maximum.llf
    if params is not None:
        ours = parameter_vector(params, parameters.names, "params")
        point = model.objective.expand(parameters.to_working(ours))
        our_llf = -np.inf if point is None else -point.value * model.sample.total
    theirs = parameters.to_user(theta)
    return CrossCheck(
        agrees=_same_maximum(fit, ours - theirs, theirs, our_llf - llf, _PARAMETER_TOLERANCE),
        llf_diff=our_llf - llf,
        max_param_diff=float(np.abs(ours - theirs)[_is_determined(fit)].max(initial=0)),
        params=fit.named(theirs),
        llf=llf,
    )


def is_the_maximum(
    fit: LabelledMaximum, values: Floats, llf: float, tolerance: float = _PARAMETER_TOLERANCE
) -> bool:
    """Whether a route's estimates and log-likelihood are the fit's, to a relative `tolerance`."""
    return _same_maximum(fit, fit.values - values, values, fit.maximum.llf - llf, tolerance)


def _same_maximum(
    fit: LabelledMaximum, gaps: Floats, values: Floats, llf_gap: float, tolerance: float
) -> bool:
    near = np.abs(gaps) <= tolerance * (fit.parameters.sizes + np.abs(values))
    size = abs(fit.maximum.llf) + fit.maximum.model.sample.weight.mean()
    return bool(abs(llf_gap) <= _LLF_TOLERANCE * size and near[_is_determined(fit)].all())


def _is_determined(fit: LabelledMaximum) -> Mask:
    """Whether each estimate is finite and unique."""
    return np.isfinite(fit.values) & ~fit.parameters.names.isin(fit.ranges.index)
