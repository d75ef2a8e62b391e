"""The ends of profile-likelihood intervals, computed once for each fit."""

from functools import partial

import numpy as np
import scipy

from lcpm_py.arrays import Floats, Ints
from lcpm_py.errors import ConvergenceError, warn
from lcpm_py.inference.coefficients.profile import Profile
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certified import Maximum
from lcpm_py.maximum.scale_limit import ScaleLimit
from lcpm_py.messages import listing
from lcpm_py.parallel import workers


def profile_ends(
    fit: Fit, positions: Ints, alpha: float, n_jobs: int | None, progress: bool | None
) -> Floats:
    wanted = [k for k in dict.fromkeys(positions.tolist()) if (k, alpha) not in fit.profiled]
    functions = fit.parameters.functions(np.array(wanted, dtype=np.intp))
    tasks = list(zip(functions, fit.standard_errors[wanted], strict=True))
    work = partial(_profile_one, fit.maximum, critical_value(alpha, None))
    for k, ends in zip(
        wanted, workers.run(work, tasks, n_jobs, progress, "Profiling"), strict=True
    ):
        fit.profiled[k, alpha] = ends
    if lost := [k for k in wanted if np.isnan(fit.profiled[k, alpha][0])]:
        warn(
            f"The profile likelihood of {listing(fit.parameters.names[lost])} could not be "
            "followed beside the infinite scale, so there is no interval. Drop that scale term."
        )
    return np.array([fit.profiled[k, alpha] for k in positions.tolist()])


def _profile_one(
    maximum: Maximum, critical: float, task: tuple[Floats, float]
) -> tuple[float, float, float]:
    try:
        profile = Profile(maximum, *task)
        pvalue = float(scipy.special.chdtrc(1, profile.deviance(0.0)))
        return profile.end(-1, critical), profile.end(1, critical), pvalue
    except ConvergenceError:
        # Beside a scale of zero or infinity a refit may have no maximum that the solver can reach.
        if not isinstance(maximum.limit, ScaleLimit):
            raise
        return np.nan, np.nan, np.nan
