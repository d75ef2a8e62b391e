"""lcpm_py's public calls, as timed tasks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import lcpm_py as lp
from lcpm_py.effects.doubly_robust.study import flexible_terms
from validation.benchmark.records import Coefficients, Problem, Task

REPLICATES, IMPUTATIONS = 1000, 10


def fit(problem: Problem, model: str) -> Task:
    """From formula and data frame to estimates, standard errors and certificate."""

    def run() -> tuple[Any, ...]:
        result = _fit(problem, model)
        return result.params, result.bse, result.certificate

    def read(outputs: tuple[Any, ...]) -> Coefficients:
        params, sd = outputs[0].to_numpy(), None
        if problem.grouping is not None:
            params, sd = params[:-1], params[-1]
        cut_count = problem.levels().max()
        cuts, slopes = params[:cut_count], params[cut_count:]
        slopes = slopes.reshape(cut_count if model == "lcpm" else 1, -1)
        if model == "clm":
            return Coefficients("logit", cuts, -slopes, sd)
        return Coefficients("log", cuts, slopes)

    return Task(run, read)


def summary(problem: Problem, model: str, **options: Any) -> Task:
    """From formula and data frame to the printed summary, with its checks and default intervals."""
    return Task(lambda: _fit(problem, model, **options).summary())


def effect(problem: Problem, **options: Any) -> Task:
    """From formula and data frame to the printed effect of the first covariate."""
    options |= {name: problem.options.get(name) for name in ("event", "design")}
    return Task(lambda: lp.exposure_effect(problem.formula, problem.frame, **options).summary())


def with_added_columns(problem: Problem) -> Problem:
    """The problem with the splines and products of a flexible effect as further covariates."""
    observed = lp.exposure_effect(problem.formula, problem.frame, check=False)._comparison.first
    data, terms = observed.data, observed.data.linear.model_terms.location
    flexible = flexible_terms(observed, terms, terms.columns(data.frame, data.labels))
    added = pd.DataFrame(dict(enumerate(flexible.added(data.frame_weights).values())))
    frame = problem.frame.join(added.add_prefix("added"))
    formula = " + ".join([problem.formula, *frame.columns[-added.shape[1] :]])
    return replace(problem, frame=frame, formula=formula)


def report(problem: Problem, model: str, crude: bool = True) -> Task:
    """From formula and data frame to the HTML report, with its plots and tests."""
    return Task(lambda: lp.report(_fit(problem, model), crude=crude))


def table(problem: Problem, model: str) -> Task:
    """From formula and data frame to the table for a paper, with its crude ratios."""
    return Task(lambda: lp.table(_fit(problem, model)))


def pooled_table(problem: Problem, model: str) -> Task:
    """From the imputations' fits to their table. A tenth of the first covariate is imputed."""
    frame, generator = problem.frame, np.random.default_rng(0)
    name, kept = frame.columns[0], np.arange(len(frame)) % 10 > 0
    columns = (
        frame[name].where(kept, generator.permutation(frame[name])) for _ in range(IMPUTATIONS)
    )
    fits = [_fit(replace(problem, frame=frame.assign(**{name: own})), model) for own in columns]
    return Task(lambda: lp.table(lp.pool(fits)))


def read(problem: Problem) -> Task:
    return Task(lambda: lp.read_table(**problem.options))


def bootstrap(problem: Problem, model: str) -> Task:
    return Task(lambda: _fit(problem, model).bootstrap(REPLICATES, seed=0))


def _fit(problem: Problem, model: str, **options: Any) -> Any:
    return getattr(lp, model)(problem.full_formula, problem.frame, **problem.options, **options)
