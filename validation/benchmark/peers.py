"""The Python peers, as timed tasks.

Their arrays are made before the clock starts, which favours them. Each imports its own package,
because any of them may be absent.
"""

from typing import Any

import numpy as np
import pandas as pd

from validation.benchmark.records import Coefficients, Problem, Task


def statsmodels_robust_poisson(problem: Problem) -> Task:
    from statsmodels.genmod.families import Poisson

    return _statsmodels_glm(problem, Poisson(), "HC0")


def statsmodels_summary(problem: Problem) -> Task:
    """Robust Poisson on the top split, from arrays to the printed summary."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    design, below_top = _top_split(problem)
    return Task(lambda: str(GLM(below_top, design, Poisson()).fit(cov_type="HC0").summary()))


def pandas_read(problem: Problem) -> Task:
    path, columns = problem.options["source"], problem.options.get("columns")
    if path.suffix == ".csv":
        return Task(lambda: pd.read_csv(path, usecols=columns))
    reader = pd.read_parquet if path.suffix == ".parquet" else pd.read_stata
    return Task(lambda: reader(path, columns=columns))


def statsmodels_log_binomial(problem: Problem) -> Task:
    from statsmodels.genmod.families import Binomial, links

    return _statsmodels_glm(problem, Binomial(links.Log()), "nonrobust")


def statsmodels_ordered_model(problem: Problem) -> Task:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    covariates, levels = problem.covariates(), problem.levels()

    def run() -> tuple[Any, np.ndarray]:
        result = OrderedModel(levels, covariates, distr="logit").fit(method="bfgs", disp=False)
        return result, result.bse

    def read(outputs: tuple[Any, np.ndarray]) -> Coefficients:
        result = outputs[0]
        cuts = result.model.transform_threshold_params(result.params)[1:-1]
        return Coefficients("logit", cuts, -result.params[None, : covariates.shape[1]])

    return Task(run, read)


def edi_log_binomial(problem: Problem) -> Task:
    from edi_kernels import fast_log_binomial_regression_with_var

    design, below_top = _top_split(problem)
    return Task(
        lambda: fast_log_binomial_regression_with_var(design, below_top),
        lambda result: _log_binomial_coefficients(result["b"]),
    )


def edi_ordinal(problem: Problem, **settings: Any) -> Task:
    from edi_kernels import fast_ordinal_regression

    covariates, outcome = np.asfortranarray(problem.covariates()), problem.levels() + 1.0
    return Task(
        lambda: fast_ordinal_regression(covariates, outcome, **settings),
        lambda result: Coefficients("logit", result["alpha"], -result["b"][None, :]),
    )


def edi_clmm(problem: Problem) -> Task:
    """With its default 20 nodes. Its later cuts are the logarithms of their increments."""
    from edi_kernels import fast_ordinal_clmm

    covariates, outcome = np.asfortranarray(problem.covariates()), problem.levels() + 1
    arguments = covariates, outcome.astype(np.int32), problem.clusters().astype(np.int32) + 1

    def read(result: dict[str, Any]) -> Coefficients:
        cuts = np.cumsum([result["alpha"][0], *np.exp(result["alpha"][1:])])
        return Coefficients("logit", cuts, -result["b"][None, :], np.exp(result["log_sigma"]))

    return Task(lambda: fast_ordinal_clmm(*arguments, K=outcome.max(), j_T=0), read)


def cvxpy_ppm(problem: Problem) -> Task:
    """The proportional probability model as a conic program. It gives no standard errors."""
    import cvxpy as cp

    covariates, levels = problem.covariates(), problem.levels()
    counts = np.bincount(levels)
    at_top = levels == levels.max()

    def run() -> Coefficients:
        cuts, slopes = cp.Variable(len(counts) - 1), cp.Variable(covariates.shape[1])
        linear = counts[:-1] @ cuts + covariates[~at_top].sum(axis=0) @ slopes
        middle = counts[1:-1] @ cp.log(1 - cp.exp(cuts[:-1] - cuts[1:]))
        top = cp.sum(cp.log(1 - cp.exp(cuts[-1] + covariates[at_top] @ slopes)))
        valid = [cuts[-1] + covariates @ slopes <= 0]
        # Clarabel fails on the sum from 1,000 rows up, and solves the mean.
        mean = (linear + middle + top) / len(levels)
        cp.Problem(cp.Maximize(mean), valid).solve(solver=cp.CLARABEL)
        return Coefficients("log", cuts.value, slopes.value[None, :])

    return Task(run, lambda coefficients: coefficients)


def _statsmodels_glm(problem: Problem, family: Any, cov_type: str) -> Task:
    from statsmodels.genmod.generalized_linear_model import GLM

    design, below_top = _top_split(problem)

    def run() -> tuple[np.ndarray, np.ndarray]:
        result = GLM(below_top, design, family).fit(cov_type=cov_type)
        return result.params, result.bse

    return Task(run, lambda outputs: _log_binomial_coefficients(outputs[0]))


def _top_split(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The design with an intercept, and the binary outcome "below the top level"."""
    levels = problem.levels()
    design = np.column_stack([np.ones(len(levels)), problem.covariates()])
    return np.asfortranarray(design), (levels < levels.max()).astype(float)


def _log_binomial_coefficients(params: np.ndarray) -> Coefficients:
    return Coefficients("log", params[:1], params[None, 1:])
