import inspect
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.solver import closed_form
from tests.support import quiet, table
from validation.closed_forms import sparse_table


def four_groups(*counts):
    return pd.DataFrame(counts, columns=["a", "b", "c"]).assign(x=[0, 1, 0, 1], z=[0, 0, 1, 1])


def test_case_one_is_table_three_of_the_paper(tonsils):
    form = lp.closed_form("size ~ carrier", tonsils, weights="count")
    assert (form.case, form.feasible) == (1, True)
    assert_allclose(form.params, [-0.988226, -0.226732, -0.178733], atol=5e-7)
    pd.testing.assert_series_equal(
        form.params, lp.ppm("size ~ carrier", tonsils, weights="count").params, atol=1e-11
    )


def test_case_two_is_table_nine_of_the_paper():
    data = four_groups((10, 10, 0), (10, 10, 100), (10, 100, 100), (10, 100, 10))
    form = lp.closed_form("a + b + c ~ x + z", data)
    assert (form.case, form.feasible) == (2, True)
    assert_allclose(form.params, [-3.58975, -1.71795, 0.46518, 1.14740], atol=5e-6)


@pytest.mark.parametrize("first", [(10, 10, 0), (100, 100, 0)])
def test_an_expression_outside_the_space_is_flagged(first):
    data = four_groups(
        first, (100, 100, 100), (100, 100, 100), (10, 100, 100 if first[0] == 10 else 10)
    )
    data.loc[3, "c"] *= 3
    form = lp.closed_form("a + b + c ~ x + z", data)
    assert not form.feasible
    assert "boundary" in form.reason
    assert lp.ppm("a + b + c ~ x + z", data).status == "boundary"


def test_a_logarithm_of_zero_is_not_feasible():
    form = lp.closed_form("a + b + c ~ x", table({0: (5, 3, 4), 1: (0, 0, 6)}))
    assert not form.feasible and "estimate is infinite" in form.reason
    assert np.isnan(form.params).all()


def test_the_reason_when_neither_case_applies(endometrial):
    with pytest.raises(lp.NotAvailableError, match=r"exactly 3 covariate patterns.*4 of 4"):
        lp.closed_form("grade ~ race + estrogen", endometrial, weights="count")
    collinear = pd.DataFrame(
        {"a": 2, "b": 2, "c": [1, 1, 1, 0], "x": [0, 1, 2, 0], "z": [0, 1, 2, 1]}
    )
    with pytest.raises(lp.NotAvailableError, match="linearly dependent"):
        lp.closed_form("a + b + c ~ x + z", collinear)


@pytest.mark.parametrize(
    ("counts", "nonparallel", "expected"),
    [
        ({0: (5, 2, 0), 1: (2, 10, 5)}, None, np.log([7 / 19, 1, 12 / 17])),
        ({0: (3, 0, 5), 1: (2, 6, 0)}, "~ .", np.log([3 / 8, 3 / 8, 2 / 3, 8 / 3])),
    ],
)
def test_a_maximum_on_the_boundary_has_a_closed_form(counts, nonparallel, expected):
    form = lp.closed_form("a + b + c ~ x", table(counts), nonparallel=nonparallel)
    assert (form.case, form.feasible) == (3, True)
    assert_allclose(form.params, expected, atol=1e-14)
    assert form.bse.isna().all()
    assert "boundary" in str(form)


def test_the_pattern_to_hold_at_one_is_found_among_several():
    form = lp.closed_form("yes + no ~ x", {"x": [0, 1, 2], "yes": [2, 6, 9], "no": [8, 0, 0]})
    assert_allclose(form.params, [np.log(5 / 13), np.log(13 / 5) / 2])


def test_standard_errors_are_the_papers_and_katzs(tonsils):
    form = lp.closed_form("size ~ carrier", tonsils, weights="count")
    assert_allclose(form.bse, [0.034999, 0.013854, 0.084477], atol=1e-6)
    per_cut = lp.closed_form("size ~ carrier", tonsils, weights="count", nonparallel="~ .")
    katz = np.sqrt(1 / 497 - 1 / 1326 + 1 / 19 - 1 / 72)
    assert per_cut.bse["carrier[not enlarged|enlarged]"] == pytest.approx(katz)


def test_an_offset_is_taken_off_the_slope():
    data = table({0: (5, 2, 3), 1: (2, 10, 5)}).assign(time=[0, 0.2])
    form = lp.closed_form("a + b + c ~ x + offset(time)", data)
    assert form.params["x"] == pytest.approx(np.log((12 / 17) / (7 / 10)) - 0.2)


def test_the_event_of_two_levels_is_named():
    data = {"x": [0] * 10 + [1] * 10, "y": [1] * 2 + [0] * 8 + [1] * 6 + [0] * 4}
    with pytest.warns(lp.LcpmWarning, match="The event is y = 0"):
        assert "y = 0" in str(lp.closed_form("y ~ x", data))
    assert lp.closed_form("y ~ x", data, event=1).params["x"] == pytest.approx(np.log(3))


def test_a_maximum_that_may_not_be_unique_says_so():
    form = lp.closed_form("a + b + c ~ x", table({-1: (3, 2, 0), 0: (2, 2, 6), 1: (3, 2, 0)}))
    assert form.feasible and "others" in form.reason
    assert abs(form.params["x"]) == pytest.approx(-np.log(0.7))


def test_the_search_is_bounded():
    x = np.random.default_rng(0).normal(size=(200, 2))
    data = pd.DataFrame(x, columns=["x", "z"]).assign(y=np.arange(200) > 0)
    with pytest.raises(lp.NotAvailableError, match="at most 10,000"):
        lp.closed_form("y ~ x + z", data, event=True)


def test_the_closed_form_imports_nothing_of_the_solver():
    assert not re.search(r"lcpm_py\.(solver|model|maximum)|scipy", inspect.getsource(closed_form))


def test_random_tables_with_empty_cells_agree_with_the_solver():
    with quiet():
        outcomes = pd.DataFrame(map(sparse_table, range(48)))
    assert (outcomes.query("status == 'boundary'")["answer"] == "maximum").sum() > 5
    assert set(outcomes.query("answer == 'infinite'")["status"]) == {"infinite"}
    assert outcomes[["estimates", "log-likelihood", "standard errors"]].max(axis=None) < 1e-9
