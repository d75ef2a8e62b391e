"""lcpm_py's public calls, as timed tasks."""

from typing import Any
from unittest import mock

import lcpm_py as lp
from lcpm_py.inference.coefficients.profile import Profile
from validation.benchmark.records import Coefficients, Problem, Task

REPLICATES = 1000


def fit(problem: Problem, model: str) -> Task:
    """From formula and data frame to estimates, standard errors and certificate."""

    def run() -> tuple[Any, ...]:
        result = _fit(problem, model)
        return result.params, result.bse, result.certificate

    def read(outputs: tuple[Any, ...]) -> Coefficients:
        params = outputs[0].to_numpy()
        cut_count = problem.levels().max()
        cuts, slopes = params[:cut_count], params[cut_count:]
        slopes = slopes.reshape(cut_count if model == "lcpm" else 1, -1)
        if model == "clm":
            return Coefficients("logit", cuts, -slopes)
        return Coefficients("log", cuts, slopes)

    return Task(run, read)


def bare(problem: Problem, model: str) -> Task:
    return Task(fit(problem, model).run)


def summary(problem: Problem, model: str) -> Task:
    """From formula and data frame to the printed summary, with its checks and default intervals."""
    return Task(lambda: _fit(problem, model).summary())


def read(problem: Problem) -> Task:
    return Task(lambda: lp.read_table(**problem.options))


def bootstrap(problem: Problem, model: str) -> Task:
    return Task(lambda: _fit(problem, model).bootstrap(REPLICATES, seed=0), units=REPLICATES)


def profile(problem: Problem, model: str) -> Task:
    """Every parameter's interval and p-value, over the number of refits that they take."""
    inner = _fit(problem, model)._fit

    def run() -> Any:
        inner.profiled.clear()  # or a repeat would only look the answers up
        return lp.Result(inner).conf_int(method="profile")

    with mock.patch.object(Profile, "_refit", autospec=True, side_effect=Profile._refit) as refit:
        run()
    return Task(run, units=refit.call_count)


def _fit(problem: Problem, model: str) -> Any:
    return getattr(lp, model)(problem.formula, problem.frame, **problem.options)
