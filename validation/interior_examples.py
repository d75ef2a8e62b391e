"""The tonsil and endometrial examples: Tables 3 and 4, and the score tests of appendix A.3."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import lcpm_py as lp
from validation.checks import PAPER_SOLVER_ERROR, Check, as_printed, close, column, equal, explained
from validation.effort import Effort
from validation.problems import Array, Problem, from_counts

_NAMES = ("cut1", "cut2", "slope1", "slope2")
# By whether the levels are reversed: closed form and ppm, or ppm and its standard errors.
_TABLE_3 = {
    False: ("-0.988226 -0.226732 -0.178733", "-0.988226 -0.226732 -0.178732"),
    True: ("-1.571721 -0.469702 0.163328", "-1.571721 -0.469703 0.163327"),
}
_TABLE_4 = {
    False: ("-1.53817 -0.44587 0.11979 -0.39158", "0.14259 0.08829 0.11098 0.12255"),
    True: ("-0.82768 -0.22867 -0.11682 0.10010", "0.08097 0.05510 0.07908 0.06128"),
}
_ENDOMETRIAL = from_counts(
    np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]),
    np.array([[15, 31, 24], [16, 41, 79], [18, 28, 19], [4, 5, 6]]),
)


def run(effort: Effort) -> Iterator[Check]:
    yield from _tonsils()
    yield from _endometrial()


def _tonsils() -> Iterator[Check]:
    arguments = "size ~ carrier", lp.datasets.tonsils()
    for reverse, (formula, ppm) in _TABLE_3.items():
        title = f"Table 3, {'right' if reverse else 'left'},"
        closed = lp.closed_form(*arguments, weights="count", reverse=reverse)
        fit = lp.ppm(*arguments, weights="count", reverse=reverse)
        yield from column(f"{title} CFE", _NAMES[:3], formula, closed.params)
        yield from column(f"{title} ppm", _NAMES[:3], ppm, fit.params, PAPER_SOLVER_ERROR)
    fit = lp.ppm(*arguments, weights="count")
    test = fit.proportionality_test("score")
    yield equal("tonsils: children", 1398, fit.nobs)
    yield as_printed("tonsils: risk ratio", "0.83633", fit.ratios().loc["carrier", "ratio"])
    yield as_printed("tonsils: score statistic", "0.9055", test.statistic)
    yield equal("tonsils: degrees of freedom", 1, test.df)
    yield as_printed("tonsils: p-value", "0.3413", test.pvalue)


def _endometrial() -> Iterator[Check]:
    arguments = "grade ~ race + estrogen", lp.datasets.endometrial()
    for reverse, (ppm, errors) in _TABLE_4.items():
        title = f"Table 4, {'right' if reverse else 'left'},"
        fit = lp.ppm(*arguments, weights="count", reverse=reverse)
        yield from column(title, _NAMES, ppm, fit.params, PAPER_SOLVER_ERROR)
        yield from column(f"{title} SE of", _NAMES, errors, fit.bse, PAPER_SOLVER_ERROR)
    fit = lp.ppm(*arguments, weights="count")
    ratio = fit.ratios().loc["estrogen", "ratio"]
    yield as_printed("endometrial: risk ratio", "0.67599", ratio, PAPER_SOLVER_ERROR)
    yield from explained(
        [equal("endometrial: women", 288, fit.nobs)],
        "The text counts 288 women. Its table of counts, which gives Table 4, has 286.",
        [equal("sum of the printed counts", int(_ENDOMETRIAL.weight.sum()), fit.nobs)],
    )
    yield from _endometrial_score_test(fit)


def _endometrial_score_test(fit: lp.Result) -> Iterator[Check]:
    test, params = fit.proportionality_test("score"), fit.params.to_numpy()
    free = replace(_ENDOMETRIAL, n_per_cut=2)
    by_formula = _score_statistic(free, np.concatenate((params, params[2:])))
    yield equal("endometrial: degrees of freedom", 2, test.df)
    yield from explained(
        [
            as_printed("endometrial: score statistic", "12.38101", test.statistic),
            as_printed("endometrial: p-value", "0.00205", test.pvalue),
        ],
        "The paper's own formula, at the estimates of its Table 4, gives our statistic: there is "
        "no evidence against proportionality.",
        [close("the formula of appendix A.3, in NumPy", by_formula, test.statistic, 1e-8)],
    )


def _score_statistic(free: Problem, params: Array) -> float:
    score = free.score(params)
    return float(score @ np.linalg.solve(free.information(params), score))
