"""lcpm_py's public calls, as timed tasks."""

from typing import Any

import lcpm_py as lp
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


def bootstrap(problem: Problem, model: str) -> Task:
    return Task(lambda: _fit(problem, model).bootstrap(REPLICATES, seed=0), units=REPLICATES)


def profile(problem: Problem, model: str) -> Task:
    result = _fit(problem, model)
    return Task(lambda: result.conf_int(method="profile"), units=2 * len(result.params))


def _fit(problem: Problem, model: str) -> Any:
    return getattr(lp, model)(problem.formula, problem.frame, **problem.options)
