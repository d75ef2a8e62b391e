"""What depends on the coding is NaN, with one warning; what does not keeps its value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests.support import quiet


def told_once(run):
    with pytest.warns(lp.LcpmWarning, match="cannot be estimated") as caught:
        found = run()
    assert len(caught) == 1
    return found


@pytest.fixture
def empty_cell(cohort):
    return cohort.query("not (z == 1 and g == 'c')")


@pytest.mark.parametrize("terms", ["z + site + x", "site + z + x"])
@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm, lp.multinomial])
def test_an_exposure_fixed_by_site_has_no_effect(cohort, fitter, terms):
    data = cohort.assign(site=np.where(cohort["z"], "north", "south"))
    with quiet():
        fit, plain = fitter(f"y ~ {terms}", data), fitter("y ~ z + x", data)
    for run in (
        lambda: fit.standardize("z"),
        lambda: fit.contrast({"z": 1}, {"z": 0}),
        lambda: fit.marginal_effects("z"),
    ):
        assert told_once(run)[["estimate", "se", "lower", "upper", "pvalue"]].isna().all(axis=None)
    together = fit.contrast({"z": 1, "site": "north"}, {"z": 0, "site": "south"})
    assert_allclose(together["estimate"], plain.contrast({"z": 1}, {"z": 0})["estimate"], atol=1e-7)
    assert_allclose(
        fit.marginal_effects("x")["estimate"], plain.marginal_effects("x")["estimate"], atol=1e-7
    )


@pytest.mark.parametrize("order", ["abc", "cab"])
def test_an_empty_cell_is_not_filled(empty_cell, order):
    data = empty_cell.assign(g=pd.Categorical(empty_cell["g"], list(order)), y=empty_cell["y"] < 3)
    with quiet():
        fit = lp.log_binomial("y ~ z * g", data, check=False)
    cells, rows = (
        data.groupby(["z", "g"], observed=True)["y"].mean(),
        {"z": [1, 1], "g": ["b", "c"]},
    )
    assert_allclose(told_once(lambda: fit.predict(rows))[True], [cells[1, "b"], np.nan])
    assert told_once(lambda: fit.predict(rows, "class")).isna().tolist() == [False, True]
    intervals = told_once(lambda: fit.predict_interval(rows, "cumulative"))
    assert intervals["upper"].isna().tolist() == [False, True]
    unexposed = data["g"].map(cells[0]).astype(float).mean()
    assert_allclose(told_once(lambda: fit.standardize("z"))["estimate"], [unexposed] + [np.nan] * 3)
    within = fit.standardize("z", over="g != 'c'")["estimate"]
    assert within[1] == pytest.approx(
        data.query("g != 'c'")["g"].map(cells[1]).astype(float).mean()
    )


def test_a_ratio_can_be_estimable_where_its_risks_are_not(empty_cell):
    with quiet():
        fit = lp.log_binomial("I(y < 3) ~ z * g + x", empty_cell, check=False)
    table = told_once(lambda: fit.contrast({"x": 1, "z": 1}, {"x": 0}))
    assert_allclose(table["estimate"], [np.exp(fit.params["x"])] * 2 + [np.nan])


@pytest.mark.parametrize("other", ["2 * x + 1e6", "0 * x + 0.1"])
def test_an_aliased_number_has_no_slope(cohort, other):
    with quiet():
        fit = lp.clm("y ~ x + w", cohort.assign(w=cohort.eval(other)))
    assert told_once(lambda: fit.marginal_effects("w"))["estimate"].isna().all()
    assert fit.predict(cohort.assign(w=cohort.eval(other))).notna().all(axis=None)


def test_an_aliased_scale_term_is_checked(cohort):
    with quiet():
        fit = lp.clm("y ~ x", cohort.assign(w=1 - cohort["z"]), scale="~ z + w")
    found = told_once(lambda: fit.predict({"x": [0, 0], "z": [1, 1], "w": [0, 1]}))
    assert found.isna().all(axis=1).tolist() == [False, True]


def test_a_basis_that_holds_the_constant_predicts_everywhere(cohort):
    with quiet():
        fit = lp.clm("y ~ x + I(3 - x) + bs(x, df=5, include_intercept=True)", cohort)
    grid = {"x": np.linspace(-0.9, 0.9, 50)}
    assert_allclose(fit.predict(grid), lp.clm("y ~ bs(x, df=4)", cohort).predict(grid), atol=1e-8)
