"""Profile-likelihood limits and p-values of linear functions, each computed once for a fit."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.coefficients.profile import HOPELESS, HigherLikelihood, Profile
from lcpm_py.inference.coefficients.profile_problem import (
    FunctionKind,
    ProfileProblems,
    within_top_piece,
)
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certified import Maximum
from lcpm_py.maximum.scale_limit import ScaleLimit
from lcpm_py.messages import spell, spell_call
from lcpm_py.parallel import workers
from lcpm_py.parallel.cores import row_threads
from lcpm_py.solver.condensed import MOST_PASSES, Condensed


class _Task(NamedTuple):
    """One number to be found from a profile: a confidence limit, or the deviance at zero."""

    function: Floats
    error: float
    critical: float  # the signed root of the deviance at an end; 0 asks for the deviance at zero

    @property
    def key(self) -> tuple[bytes, float]:
        return self.function.tobytes(), self.critical

    def solve(self, profile: Profile) -> float:
        if not self.critical:
            return profile.deviance(0.0)
        return profile.end(np.sign(self.critical), abs(self.critical))


def profile_limits(
    fit: Fit,
    functions: Floats,
    errors: Floats,
    alpha: float,
    n_jobs: int | None = None,
    progress: bool | None = None,
    least_pvalue: float = 0.0,
) -> Floats:
    """The lower and upper end and the p-value for zero, for each function (row).

    A p-value that is sure to be below `least_pvalue` is only bounded from above.
    """
    critical, pairs = critical_value(alpha, None), list(zip(functions, errors, strict=True))
    solve = partial(_solve_all, fit, n_jobs, progress)
    at_ends = [_Task(*pair, side * critical) for pair in pairs for side in (-1, 1)]
    if fit.maximum.limit or not fit.maximum.model.concave:
        # No bound can spare a p-value, so each is found while its problem is set up for the ends.
        answers = solve([*at_ends, *(_Task(*pair, 0.0) for pair in pairs)])
        ends, deviances = np.split(answers, [len(at_ends)])
        return np.column_stack((ends.reshape(-1, 2), scipy.special.chdtrc(1, deviances)))
    ends = solve(at_ends).reshape(-1, 2)
    deviances = _least_deviances(fit.maximum, functions, ends, critical)
    wanted = ~(deviances > min(scipy.special.chdtri(1, least_pvalue), HOPELESS))
    deviances[wanted] = solve([_Task(*pairs[k], 0.0) for k in np.flatnonzero(wanted)])
    return np.column_stack((ends, scipy.special.chdtrc(1, deviances)))


def sd_limits(fit: Fit, options: IntervalOptions) -> tuple[float, float]:
    """The profile limits of a random intercept's standard deviation, the last parameter."""
    critical, function = critical_value(options.alpha, None), np.eye(len(fit.values))[-1]
    # Where the likelihood is nearly flat the standard error is far too long a first step.
    step = float(np.fmin(fit.standard_errors[-1], fit.settings.link.spread / 2))
    sides = (-1, 1) if deviance_without_intercept(fit.maximum) > critical**2 else (1,)
    tasks = [_Task(function, step, side * critical) for side in sides]
    *lower, upper = _solve_all(fit, options.n_jobs, options.progress, tasks).tolist()
    return float(np.max([0.0, *lower])), upper


def deviance_without_intercept(maximum: Maximum) -> float:
    """Twice the log-likelihood that the model loses without its random intercept."""
    assert maximum.llf_without_intercept is not None
    return 2 * (maximum.llf - maximum.llf_without_intercept)


@np.errstate(all="ignore")
def _least_deviances(maximum: Maximum, functions: Floats, ends: Floats, critical: float) -> Floats:
    """A lower bound on each function's deviance at zero, which can save computing its p-value.

    A convex deviance rises beyond a limit at least as fast as it rose to get there.
    """
    estimates = functions @ maximum.theta
    nearer = np.where(estimates > 0, ends[:, 0], ends[:, 1])
    beyond = nearer * np.sign(estimates) > 1e-6 * (ends[:, 1] - ends[:, 0])
    return np.where(beyond, critical**2 * np.abs(estimates / (estimates - nearer)), 0.0)


def _solve_all(fit: Fit, n_jobs: int | None, progress: bool | None, tasks: list[_Task]) -> Floats:
    """The answer to each task: remembered, or from a cheap approximation, or from exact refits."""
    maximum, known = fit.maximum, fit.profiled
    for in_top in (True, False):
        new = {task.key: task for task in tasks if task.key not in known}.values()
        own = [t for t in new if (within_top_piece(maximum, t.function) is not None) == in_top]
        with row_threads(bool(own)):
            approximation = (
                (maximum.condensed_top if in_top else maximum.condensed) if own else None
            )
            if approximation is not None:
                known.update(_solve_condensed(maximum, approximation, own, progress))
    new = {task.key: task for task in tasks if task.key not in known}.values()
    in_turn = sorted(new, key=lambda task: FunctionKind.of(maximum, task.function))
    solve = partial(_solve_exactly, ProfileProblems(maximum))
    found = workers.run(solve, in_turn, n_jobs, progress, "Profiling")
    for task, answer in zip(in_turn, found, strict=True):
        if isinstance(answer, Caution):
            fit.profile_cautions[answer.subject], answer = answer, np.nan
        known[task.key] = answer
    return np.array([known[task.key] for task in tasks])


def _solve_exactly(problems: ProfileProblems, task: _Task) -> float | Caution:
    """The answer, or the reason that there is none. The other answers still stand."""
    maximum, problem = problems.maximum, problems.of(task.function)
    try:
        if np.sign(task.critical) in problem.unbounded_sides:
            return task.critical * np.inf
        if len(problem.unbounded_sides) == 2 and maximum.model.concave:
            return 0.0  # A convex deviance that vanishes at both infinities is zero throughout.
        return task.solve(Profile(problem, task.function, task.error))
    except HigherLikelihood as error:
        remedy = "Refit with other start values."
        if not maximum.model.independent_rows:
            remedy = f"Leave the random intercept out, and pass {spell('cluster')}."
        words = f"{error} Its estimates may be far off, and a limit or p-value is missing."
        return Caution("local maximum", words, remedy)
    except ConvergenceError:
        where = "to its end"
        remedy = f"Use {spell_call('bootstrap')}, or transform any covariate with extreme values."
        # Beside a scale of zero or infinity a refit may have no maximum that the solver can reach.
        if isinstance(maximum.limit, ScaleLimit):
            where, remedy = "beside the infinite scale", "Drop that scale term."
        words = (
            f"A profile likelihood could not be followed {where}, so a limit or p-value is missing."
        )
        return Caution("profile", words, remedy)


def _solve_condensed(
    maximum: Maximum, approximation: Condensed, tasks: Sequence[_Task], progress: bool | None
) -> dict[tuple[bytes, float], float]:
    """Answers found on `approximation`, a cheap approximation to a large likelihood.

    Only those are returned that the exact likelihood and all the constraints confirm.
    """
    problems = ProfileProblems(maximum, approximation)
    profiles = [Profile(problems.of(task.function), task.function, task.error) for task in tasks]
    values, total = np.full(len(tasks), np.nan), maximum.model.sample.total

    def solve(k: int) -> bool:
        try:
            values[k] = tasks[k].solve(profiles[k])
        except ConvergenceError:
            return False
        return bool(np.isfinite(values[k]))

    def points(chosen: list[int]) -> Floats:
        return np.array([profiles[k].latest.expansion.theta for k in chosen])

    settled: list[int] = []
    with workers.working("Profiling", progress):
        pending = list(filter(solve, range(len(tasks))))
        for _ in range(MOST_PASSES):
            corrected = approximation.corrected(points(pending)) if pending else []
            tried, pending = pending, []
            for k, better in zip(tried, corrected, strict=True):
                profiles[k].resume(better.objective)
                if solve(k):
                    (settled if better.is_settled(points([k])[0], total) else pending).append(k)
        # Constraints can only raise a deviance, so a p-value of zero needs no check against them.
        hopeless = [k for k in settled if not tasks[k].critical and values[k] > HOPELESS]
        settled = [k for k in settled if k not in hopeless]
        feasible = approximation.feasible(points(settled)) if settled else np.empty(0)
    return {tasks[k].key: float(values[k]) for k in (*hopeless, *compress(settled, feasible))}
