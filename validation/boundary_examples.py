"""The paper's fits on or near the boundary: Tables 5 and 6, and example 4.5."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import lcpm_py as lp
from lcpm_py.replication import EXACT
from validation import outside_data
from validation.checks import (
    PAPER_SOLVER_ERROR,
    Check,
    above,
    as_printed,
    at_most,
    column,
    equal,
    explained,
    reported,
)
from validation.effort import Effort
from validation.optimality import kkt_residual
from validation.problems import Array, Problem
from validation.zero_cells import AS_IN_R

_NAMES = ("cut1", "cut2", "cut3", *(f"slope{k}" for k in range(1, 7)))
# Estimates, standard errors and log-likelihood.
_TABLE_5_LEFT = (
    "-0.33664 -0.12841 -0.06323 0.00215 -0.00915 0.09460 -0.06811 -0.07810 0.070018",
    "0.03853 0.03078 0.02830 0.01015 0.00482 0.03338 0.03850 0.05148 0.06933",
    "-467.25",
)
_TABLE_5_RIGHT = (
    "-2.732709 -2.26011 -1.54132 -0.01914 0.04075 -0.34234 0.45315 0.72040 -0.63781",
    "0.196857 0.17580 0.15572 0.03492 0.01798 0.14195 0.17028 0.20844 0.27353",
    "-463.7662",
)
_TABLE_6_LEFT = (
    "-0.33172 -0.12300 -0.05992 0.00028 -0.00913 0.10509 -0.08044 -0.08981 0.08464",
    "0.03760 0.02957 0.02706 0.00987 0.00461 0.03370 0.03841 0.05089 0.06810",
    "-464.1204",
)
_TABLE_6_RIGHT = (
    "-2.73868 -2.27915 -1.55364 -0.01757 0.04061 -0.35545 0.47034 0.73605 -0.65454",
    "0.19815 0.17772 0.15747 0.03504 0.01799 0.14311 0.17204 0.20977 0.27431",
    "-460.1224",
)
_MENTAL = "-1.68422 -1.10888 -0.54929 0.09155 -0.42750"
_MENTAL_REVERSED = "-0.94908 -0.25593 -2.1611e-12 -0.07441 0.07620"


def run_aps(effort: Effort) -> Iterator[Check]:
    everyone = outside_data.load("aps")
    fewer = everyone.drop([230, 348])
    yield from _table_5_left(everyone)
    yield from _invalid("Table 5, left", _TABLE_5_LEFT[0], _aps_problem(everyone), _aps(everyone))
    reversed_fit = _aps(everyone, reverse=True)
    yield from _table("Table 5, right,", _TABLE_5_RIGHT, reversed_fit)
    pvalue = reversed_fit.pvalues.iloc[-1]
    yield as_printed("Table 5, right, interaction p-value", "0.01971", pvalue, PAPER_SOLVER_ERROR)
    yield from _table("Table 6, left,", _TABLE_6_LEFT, _aps(fewer, **AS_IN_R))
    yield from _invalid("Table 6, left", _TABLE_6_LEFT[0], _aps_problem(fewer), _aps(fewer))
    yield from _table("Table 6, right,", _TABLE_6_RIGHT, _aps(fewer, reverse=True))


def run_mental(effort: Effort) -> Iterator[Check]:
    data = outside_data.load("mental")
    x, impairment = data[["life", "ses"]].to_numpy(float), data["impair"].to_numpy()
    for title, printed, level, pattern in (
        ("example 4.5", _MENTAL, 4 - impairment, [6.0, 0.0]),
        ("example 4.5 reversed", _MENTAL_REVERSED, impairment - 1, [0.0, 0.0]),
    ):
        problem = Problem(x, level, np.ones(len(x)))
        as_in_r = replace(problem, **AS_IN_R)
        fit = as_in_r.fit()
        lines = column(f"{title},", _NAMES[:5], printed, fit.params, PAPER_SOLVER_ERROR)
        yield from _unconverged(lines, printed, as_in_r, fit) if printed == _MENTAL else lines
        active = np.unique(x[fit.boundary.rows], axis=0).tolist()
        yield equal(f"{title}, (life, ses) on the boundary", [pattern], active)
        yield from _invalid(title, printed, problem, problem.fit())


def _aps(data: pd.DataFrame, **options: object) -> lp.Result:
    return lp.ppm(outside_data.APS_FORMULA, data, order=outside_data.APS_ORDER, **options)


def _aps_problem(data: pd.DataFrame) -> Problem:
    age, custody, nonwhite, severe = data[["age_c", "custody", "nonwhite", "severe"]].to_numpy().T
    x = np.column_stack((age, age**2, custody, nonwhite, severe, nonwhite * severe))
    return Problem(x, data["neuro"].map(outside_data.APS_ORDER.index).to_numpy(), np.ones(len(x)))


def _table(title: str, printed: tuple[str, str, str], fit: lp.Result) -> list[Check]:
    return [
        *column(title, _NAMES, printed[0], fit.params, PAPER_SOLVER_ERROR),
        *column(f"{title} SE of", _NAMES, printed[1], fit.bse, PAPER_SOLVER_ERROR),
        as_printed(f"{title} log-likelihood", printed[2], fit.llf),
        equal(f"{title} status", "interior", str(fit.status)),
    ]


def _table_5_left(data: pd.DataFrame) -> Iterator[Check]:
    title, (estimates, errors, llf) = "Table 5, left,", _TABLE_5_LEFT
    fit, problem = _aps(data, **AS_IN_R), replace(_aps_problem(data), **AS_IN_R)
    pvalue = fit.table(method="wald")["pvalue"].iloc[-1]
    lines = [
        *column(title, _NAMES, estimates, fit.params, PAPER_SOLVER_ERROR),
        *column(f"{title} SE of", _NAMES, errors, fit.bse, PAPER_SOLVER_ERROR),
        as_printed(f"{title} interaction p-value", "0.3125", pvalue),
    ]
    yield from _unconverged(lines, estimates, problem, fit)
    ours = _standard_errors(problem, fit.params.to_numpy())
    yield at_most("  our SEs against NumPy at our point", EXACT, np.abs(fit.bse - ours).max())
    theirs = _standard_errors(problem, _numbers(estimates))
    yield from column(
        "  NumPy at the printed point, SE of", _NAMES, errors, theirs, PAPER_SOLVER_ERROR
    )
    yield as_printed(f"{title} log-likelihood", llf, fit.llf)
    yield equal(f"{title} subjects on the boundary", [230, 348], fit.boundary.rows)


def _unconverged(lines: list[Check], printed: str, problem: Problem, fit: lp.Result) -> list[Check]:
    ours, theirs = fit.params.to_numpy(), _numbers(printed)
    # Rounding moves the printed point off its face; a shift of the cuts puts it back on.
    theirs[: problem.n_cuts] -= problem.violation(theirs)
    return explained(
        lines,
        "R's optimiser stopped short of the maximum of its own problem.",
        [
            at_most("our constraint violation, in NumPy", EXACT, problem.violation(ours)),
            at_most("our KKT residual, in NumPy", EXACT, kkt_residual(problem, ours)),
            above(
                "log-likelihood: ours against the printed point's", problem.loglik(theirs), fit.llf
            ),
        ],
    )


def _invalid(title: str, printed: str, problem: Problem, default: lp.Result) -> Iterator[Check]:
    """The default fit against a printed one that lies outside the paper's parameter space."""
    ours = default.params.to_numpy()
    risks = np.exp(problem.predictors(_numbers(printed))).max(axis=0)
    rounded_one = 1 + 1e-3  # more than the rounding of the printed estimates can add
    distance = np.abs(ours - _numbers(printed)).max()
    yield from explained(
        [at_most(f"{title}: distance of the default fit", PAPER_SOLVER_ERROR, distance)],
        "The printed fit has probabilities above 1. The default constrains every cut at every row, "
        "as section 3 of the paper defines; the lines above use R's constraints.",
        [
            above("largest P(Y <= j) at the printed point", rounded_one, risks.max()),
            at_most("the default's constraint violation, in NumPy", EXACT, problem.violation(ours)),
            at_most("the default's KKT residual, in NumPy", EXACT, kkt_residual(problem, ours)),
        ],
    )
    yield reported(f"  subjects above {rounded_one} there", int((risks > rounded_one).sum()))
    yield reported("  the default's log-likelihood", f"{default.llf:.6f}")


def _standard_errors(problem: Problem, params: Array) -> Array:
    return np.sqrt(np.linalg.inv(problem.information(params)).diagonal())


def _numbers(printed: str) -> Array:
    return np.array(printed.split(), dtype=float)
