"""Scales that run to zero or infinity. Each limit is saturated, so it has a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

import lcpm_py as lp
from tests.support import table


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(
    ("counts", "scale"), [((0, 5, 5), -np.inf), ((3, 7, 0), -np.inf), ((4, 0, 6), np.inf)]
)
def test_a_group_that_misses_a_level(link, counts, scale):
    observed = np.array([(5, 6, 4), counts])
    with pytest.warns(lp.LcpmWarning, match="infinite.*scale:x"):
        fit = lp.clm("a + b + c ~ x", table(dict(enumerate(observed))), scale="~ x", link=link)
    shares = observed / observed.sum(axis=1, keepdims=True)
    assert (fit.status, fit.params["scale:x"]) == ("infinite", scale)
    assert fit.llf == pytest.approx(xlogy(observed, shares).sum(), abs=1e-6)
    assert_allclose(fit.predict(), shares, atol=1e-7)
    assert np.isnan(fit.bse["scale:x"])
    assert "The maximum is infinite" in fit.summary(method="auto" if link == "logit" else "wald")
