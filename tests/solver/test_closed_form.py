import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests.support import table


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
    assert not form.feasible
    assert np.isnan(form.params).all()


def test_the_reason_when_neither_case_applies(endometrial):
    with pytest.raises(lp.NotAvailableError, match=r"exactly 3 covariate patterns.*4 of 4"):
        lp.closed_form("grade ~ race + estrogen", endometrial, weights="count")
    collinear = pd.DataFrame(
        {"a": 2, "b": 2, "c": [1, 1, 1, 0], "x": [0, 1, 2, 0], "z": [0, 1, 2, 1]}
    )
    with pytest.raises(lp.NotAvailableError, match="linearly dependent"):
        lp.closed_form("a + b + c ~ x + z", collinear)
