"""A simulated p-value counts the data as one more replicate (Davison and Hinkley 1997, 4.2)."""

import pytest

import lcpm_py as lp
from tests.support import table


@pytest.mark.parametrize("method", ["score", "lr", "wald", "brant"])
@pytest.mark.parametrize(
    ("counts", "pvalue"),
    [
        pytest.param({0: (90, 10, 100), 1: (10, 90, 100)}, 1 / 10, id="beyond every replicate"),
        pytest.param({0: (40, 40, 120), 1: (20, 20, 160)}, 1.0, id="exactly proportional"),
    ],
)
def test_the_extremes(counts, pvalue, method):
    fit = lp.ppm("a + b + c ~ x", table(counts))
    assert fit.proportionality_test(method, bootstrap=9, seed=0).bootstrap_pvalue == pvalue
