"""Profile-likelihood limits and p-values of linear functions, each computed once for a fit."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.coefficients.profile import HOPELESS, HigherLikelihood, Profile
from lcpm_py.inference.coefficients.profile_problem import FunctionKind, ProfileProblems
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

    def solve(self, profile: Profile) -> "_Answer":
        if not self.critical:
            return _Answer(profile.deviance(0.0))
        limit = profile.end(np.sign(self.critical), abs(self.critical))
        return _Answer(limit, profile.tangent_at_zero)


class _Answer(NamedTuple):
    """What one task found, or in arrays what several did."""

    value: Any
    least_deviance: Any = 0.0  # a lower bound on the deviance at zero, if that is convex


def profile_limits(fit: Fit, functions: Floats, errors: Floats, options: IntervalOptions) -> Floats:
    """The lower and upper end and the p-value for zero, for each function (row)."""
    critical, pairs = critical_value(options.alpha, None), list(zip(functions, errors, strict=True))
    solve = partial(_solve_all, fit, options)
    at_ends = [_Task(*pair, side * critical) for pair in pairs for side in (-1, 1)]
    if fit.maximum.limit or not fit.maximum.model.concave:
        # No bound can spare a p-value, so each is found while its problem is set up for the ends.
        answers = solve([*at_ends, *(_Task(*pair, 0.0) for pair in pairs)]).value
        ends, deviances = np.split(answers, [len(at_ends)])
    else:
        ends, bounds = solve(at_ends)
        deviances = bounds.reshape(-1, 2).max(axis=1)
        wanted = ~(deviances > min(scipy.special.chdtri(1, options.least_pvalue), HOPELESS))
        deviances[wanted] = solve([_Task(*pairs[k], 0.0) for k in np.flatnonzero(wanted)]).value
    return np.column_stack((ends.reshape(-1, 2), scipy.special.chdtrc(1, deviances)))


def sd_limits(fit: Fit, options: IntervalOptions) -> tuple[float, float]:
    """The profile limits of a random intercept's standard deviation, the last parameter."""
    critical, function = critical_value(options.alpha, None), np.eye(len(fit.values))[-1]
    # Where the likelihood is nearly flat the standard error is far too long a first step.
    step = float(np.fmin(fit.standard_errors[-1], fit.settings.link.spread / 2))
    sides = (-1, 1) if deviance_without_intercept(fit.maximum) > critical**2 else (1,)
    tasks = [_Task(function, step, side * critical) for side in sides]
    *lower, upper = _solve_all(fit, options, tasks).value.tolist()
    return float(np.max([0.0, *lower])), upper


def deviance_without_intercept(maximum: Maximum) -> float:
    """Twice the log-likelihood that the model loses without its random intercept."""
    assert maximum.llf_without_intercept is not None
    return 2 * (maximum.llf - maximum.llf_without_intercept)


def _solve_all(fit: Fit, options: IntervalOptions, tasks: list[_Task]) -> _Answer:
    """The answer to each task: remembered, or from a cheap approximation, or from exact refits."""
    maximum, known = fit.maximum, fit.profiled
    new = {task.key: task for task in tasks if task.key not in known}.values()
    by_kind = sorted(((FunctionKind.of(maximum, t.function), t) for t in new), key=itemgetter(0))
    for in_top in {kind.in_top for kind, _ in by_kind}:
        with row_threads():
            if approximation := maximum.condensed_top if in_top else maximum.condensed:
                chosen = [task for kind, task in by_kind if kind.in_top == in_top]
                known.update(_solve_condensed(maximum, approximation, chosen, options.progress))
    left = [task for _, task in by_kind if task.key not in known]
    solve = partial(_solve_exactly, ProfileProblems(maximum))
    answers = workers.run(solve, left, options.n_jobs, options.progress, "Profiling")
    for task, answer in zip(left, answers, strict=True):
        if isinstance(answer, Caution):
            fit.profile_cautions[answer.subject], answer = answer, _Answer(np.nan)
        known[task.key] = answer
    return _Answer(*np.reshape([known[task.key] for task in tasks], (-1, 2)).T)


def _solve_exactly(problems: ProfileProblems, task: _Task) -> _Answer | Caution:
    """The answer, or the reason that there is none. The other answers still stand."""
    maximum, problem = problems.maximum, problems.of(task.function)
    try:
        if np.sign(task.critical) in problem.unbounded_sides:
            return _Answer(task.critical * np.inf)
        if len(problem.unbounded_sides) == 2 and maximum.model.concave:
            # A convex deviance that vanishes at both infinities is zero throughout.
            return _Answer(0.0)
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
        elif not maximum.model.linear_predictors:
            remedy = "The data may not bound a parameter. Give it a fixed value in the function."
        words = (
            f"A profile likelihood could not be followed {where}, so a limit or p-value is missing."
        )
        return Caution("profile", words, remedy)


def _solve_condensed(
    maximum: Maximum, approximation: Condensed, tasks: Sequence[_Task], progress: bool | None
) -> dict[tuple[bytes, float], _Answer]:
    """Answers found on `approximation`, a cheap approximation to a large likelihood.

    Only those are returned that the exact likelihood and all the constraints confirm.
    """
    problems = ProfileProblems(maximum, approximation)
    profiles = [Profile(problems.of(task.function), task.function, task.error) for task in tasks]
    answers, total = [_Answer(np.nan)] * len(tasks), maximum.model.sample.total

    def solve(k: int) -> bool:
        try:
            answers[k] = tasks[k].solve(profiles[k])
        except ConvergenceError:
            return False
        return bool(np.isfinite(answers[k].value))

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
        hopeless = [k for k in settled if not tasks[k].critical and answers[k].value > HOPELESS]
        settled = [k for k in settled if k not in hopeless]
        feasible = approximation.feasible(points(settled)) if settled else np.empty(0)
    return {tasks[k].key: answers[k] for k in (*hopeless, *compress(settled, feasible))}
