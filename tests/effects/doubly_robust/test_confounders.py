"""No confounder is lost, and no answer depends on what a level is called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.effects.doubly_robust.test_flexible import curved

SITES = pd.DataFrame(
    {
        "site": list("abbccdd"),
        "t": [0, 0, 1, 0, 1, 0, 1],
        "events": [6, 10, 16, 15, 36, 8, 6],
        "others": [14, 40, 24, 45, 44, 32, 14],
    }
)


@pytest.mark.parametrize(
    ("formula", "propensity"),
    [
        ("y ~ t + t:age", None),
        ("y ~ t / age", None),
        ("y ~ t + I(t * age)", None),
        ("y ~ t + t:age", "~ ."),
        ("y ~ t", "~ t * age"),
    ],
)
def test_a_covariate_in_a_product_with_the_exposure_is_a_confounder(formula, propensity):
    data = curved(bend=0)
    expected = lp.exposure_effect("y ~ t + age", data).rows["propensity"]
    effect = lp.exposure_effect(formula, data, propensity=propensity)
    assert_allclose(effect.rows["propensity"], expected)
    assert "age" in effect.balance.index


def test_a_dot_that_stands_for_no_covariate_is_refused():
    with pytest.raises(lp.InputError, match="a dot in it stands for the terms of the formula"):
        lp.exposure_effect("y ~ t", curved(), propensity="~ .")


def test_the_balance_has_the_reference_level():
    data = curved(bend=0)
    shares = (data["region"] == "east").groupby(data["t"]).mean()
    expected = (shares[1] - shares[0]) / np.sqrt((shares * (1 - shares)).mean())
    balance = lp.exposure_effect("y ~ t + region + C(sex)", data).balance
    assert balance.loc["region[east]", "before"] == pytest.approx(expected) and len(balance) == 4


@pytest.mark.parametrize("name", "az")
def test_a_site_with_one_arm_has_no_effect_of_its_own_whatever_it_is_called(name):
    data, formula = SITES.replace({"site": {"a": name}}), "events + others ~ t * site"
    sizes = np.array([[50, 40], [60, 80], [40, 20]])
    risks = sizes.prod(axis=1) / sizes.sum(axis=1) @ ([[10, 16], [15, 36], [8, 6]] / sizes)
    with support.quiet():
        with pytest.raises(lp.NotAvailableError, match=r"do not determine .* row 0 .*'overlap'"):
            lp.exposure_effect(formula, data)
        overlap = lp.exposure_effect(formula, data, population="overlap")
        exposed = lp.exposure_effect(formula, data, population="exposed")
    assert overlap.frame["estimate"][2] == pytest.approx(risks[1] / risks[0], rel=1e-4)
    assert exposed.frame["estimate"][0] == pytest.approx((8 + 20 + 4) / 140, rel=1e-4)


def test_a_propensity_model_keeps_to_the_limit_on_parameters():
    data = {"y": np.arange(1200) % 2, "t": np.arange(1200) // 20, "site": np.arange(1200) % 299}
    with pytest.raises(lp.LimitError, match="The model of 't' needs 17,641 parameters"):
        lp.exposure_effect("y ~ C(t) + C(site)", data)
