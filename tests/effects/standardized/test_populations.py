"""Standardisation over a subset or another table. A saturated model has it in closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp

DATA = lp.datasets.nhefs().assign(quit=lambda d: d["qsmk"] == "yes")
CELLS = DATA.groupby(["qsmk", "sex"], observed=True)["death"].agg(["mean", "size"])
RISKS = CELLS["mean"].to_numpy().reshape(2, 2)
VARIANCES = RISKS * (1 - RISKS) / CELLS["size"].to_numpy().reshape(2, 2)
STANDARD = pd.DataFrame({"sex": ["male", "female"], "people": [30, 70]})


@pytest.fixture(scope="module", params=["ml", "poisson"])
def fit(request):
    return lp.log_binomial("death ~ qsmk * sex", DATA, estimator=request.param)


def assert_standardised(table, shares):
    risks, variances = RISKS @ shares, VARIANCES @ np.square(shares)
    assert_allclose(table["estimate"], [*risks, risks[1] / risks[0], risks[1] - risks[0]])
    assert_allclose(table["se"][[0, 1, 3]], np.sqrt([*variances, variances.sum()]))


@pytest.mark.parametrize("over", ["quit", "qsmk == 'yes'", {"qsmk": "yes"}, DATA["quit"].array])
def test_over_the_treated(fit, over):
    assert_standardised(fit.standardize("qsmk", over=over), [237 / 428, 191 / 428])


@pytest.mark.parametrize("over", [(STANDARD, "people"), STANDARD.iloc[[0] * 3 + [1] * 7]])
def test_over_another_population(fit, over):
    assert_standardised(fit.standardize("qsmk", over=over), [0.3, 0.7])
    contrast = fit.contrast({"qsmk": "yes"}, {"qsmk": "no"}, over=over)
    assert contrast["estimate"].iloc[-1] == pytest.approx((RISKS[1] - RISKS[0]) @ [0.3, 0.7])


def test_another_table_is_weighted_as_the_fit_was():
    cells = DATA.groupby(["qsmk", "sex", "death"], observed=True).size().reset_index(name="people")
    fit = lp.log_binomial("death ~ qsmk * sex", cells, weights="people")
    assert_standardised(fit.standardize("qsmk", over=STANDARD), [0.3, 0.7])


def test_a_sampled_population_adds_its_own_variance(fit):
    found = fit.standardize("qsmk", over=(STANDARD, "people"), covariates="sampled")
    own = 0.3 * 0.7 * np.diff(RISKS).ravel() ** 2 / 100
    assert_allclose(found["se"][:2], np.sqrt(VARIANCES @ [0.09, 0.49] + own))


def test_marginal_effects_over_a_subset(fit):
    found = fit.marginal_effects("qsmk", over={"sex": "female"})
    assert_allclose(found["estimate"].abs(), RISKS[1, 1] - RISKS[0, 1])


def test_rows_that_a_condition_cannot_judge_are_named(fit):
    with pytest.warns(lp.LcpmWarning, match="missing value of 'sbp'"):
        found = fit.standardize("qsmk", over="not sbp > 140")
    shares = DATA.query("sbp <= 140")["sex"].value_counts(normalize=True, sort=False)
    assert_standardised(found, shares.to_numpy())


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("age > 200", "selects none"),
        ("age", "True or False"),
        ("agee > 3", "no column .agee"),
        ({"sex": "other"}, "no row fitted has"),
        ({"sex": ["male"]}, "one value for each column"),
        (STANDARD.head(0), "no rows"),
        (STANDARD[["people"]], "'sex'"),
    ],
)
def test_a_population_that_cannot_be_formed(fit, over, message):
    with pytest.raises(lp.InputError, match=message):
        fit.standardize("qsmk", over=over)
