"""Standard errors of averages, against derivatives by the weights of a fit made in NumPy.

The model is not saturated and not true, so the coefficients' part of the variance is correlated
with the covariates' part, and the sign between them matters.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import lcpm_py as lp
from tests.support import gradient

N = 120
_generator = np.random.default_rng(3)
X, Z = _generator.uniform(-1, 1, N), _generator.integers(0, 2, N)
Y = (_generator.random(N) < 0.1 + 0.25 * Z + 0.4 * (X > 0.3)).astype(int)
PSU, WEIGHT = np.arange(N) % 10, _generator.uniform(1, 3, N)
DATA = pd.DataFrame({"x": X, "z": Z, "y": Y, "psu": PSU, "stratum": PSU % 2, "weight": WEIGHT})
COLUMNS = np.array([np.ones(N), X, Z])


def measures(weight, estimator):
    """The two standardised risks, their ratio and their difference."""

    def score(params):
        risk = np.exp(params @ COLUMNS)
        return COLUMNS @ (weight * (Y - risk) / (1 - risk if estimator == "ml" else 1))

    params = optimize.root(score, [-1.5, 0.5, 0.5], tol=1e-13).x
    low, high = (
        np.average(np.exp(params @ [1, 0, z] + params[1] * X), None, weight) for z in (0, 1)
    )
    return np.array([low, high, high / low, high - low])


def lines(fit, **options):
    table = fit.standardize("z", **options).set_index("measure")
    return table.loc[["risk", "risk ratio", "risk difference"]]


@pytest.mark.parametrize("estimator", ["ml", "poisson"])
def test_in_a_survey(estimator):
    design = lp.SurveyDesign("weight", "psu", "stratum")
    table = lines(lp.log_binomial("y ~ x + z", DATA, design=design, estimator=estimator))
    totals = gradient(lambda scale: measures(WEIGHT * scale[PSU], estimator), np.ones(10), 1e-4)
    variance = sum(5 * totals[stratum::2].var(axis=0, ddof=1) for stratum in (0, 1))
    assert_allclose(table["estimate"], measures(WEIGHT, estimator), rtol=1e-8)
    assert_allclose(table["se"], np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("estimator", ["ml", "poisson"])
def test_with_sampled_covariates_and_a_sandwich(estimator):
    fit = lp.log_binomial("y ~ x + z", DATA, cov="robust", estimator=estimator)
    moves = gradient(lambda weight: measures(weight, estimator), np.ones(N), 1e-3)
    assert_allclose(lines(fit, covariates="sampled")["se"], np.linalg.norm(moves, axis=0), 1e-5)


def test_a_ratio_and_win_odds_that_vary_with_the_covariates():
    def logistic_measures(weight):
        def score(params):
            return COLUMNS @ (weight * (Y - special.expit(params @ COLUMNS)))

        a, b, c = optimize.root(score, [-1.5, 1.0, 1.0], tol=1e-13).x
        low, high = (np.average(special.expit(a + b * X + c * z), None, weight) for z in (0, 1))
        index = (1 + high - low) / 2
        return np.array([high / low, index, index / (1 - index)])

    fit = lp.clm("y ~ x + z", DATA, event=1, cov="robust")
    ratio = lines(fit, covariates="sampled").loc[["risk ratio"]]
    found = pd.concat([ratio, lp.win_odds(fit, "z", covariates="sampled")])
    moves = gradient(logistic_measures, np.ones(N), 1e-3)
    assert_allclose(found["estimate"], logistic_measures(np.ones(N)))
    assert_allclose(found["se"], np.linalg.norm(moves, axis=0), 1e-5)
