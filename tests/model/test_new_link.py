"""The recipe of docs/architecture.md for a link of one's own."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.model.links import LINKS, Link


class Identity(Link):
    name = "identity"

    def log_cdf(self, x):
        return np.log(x), 1 / x, -1 / x**2

    def log_sf(self, x):
        return np.log1p(-x), -1 / (1 - x), -1 / (1 - x) ** 2

    def quantile(self, p):
        return p


class ComplementaryLog(Link):
    name = "clog"
    concave = True

    def log_cdf(self, x):
        slope = 1 / np.expm1(x)
        return np.log(-np.expm1(-x)), slope, -slope * (1 + slope)

    def log_sf(self, x):
        return -x, -np.ones_like(x), np.zeros_like(x)

    def quantile(self, p):
        return -np.log1p(-p)


def steep(seed, cuts):
    """Risks that reach 0 and 1 well inside the range of x, so that the bounds bind."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, (2, 120))
    y = np.digitize(5 * x + z + rng.logistic(size=120), cuts)
    return pd.DataFrame({"y": y, "x": x, "z": z, "shift": 0.05 * z})


@pytest.mark.parametrize("cuts", [[0], [-1, 1]])
@pytest.mark.parametrize("offset", [None, "shift"])
def test_the_identity_link_gives_the_constrained_maximum(cuts, offset):
    data = steep(1, cuts)
    fit = lp.clm("y ~ x", data, link=Identity(), offset=offset)
    alpha, beta = cp.Variable(len(cuts)), cp.Variable()
    moved = beta * data["x"].to_numpy() + (data[offset].to_numpy() if offset else 0)
    ends = [0 * moved, *(alpha[j] - moved for j in range(len(cuts))), 0 * moved + 1]
    rows = [np.flatnonzero(data["y"] == j) for j in range(len(cuts) + 1)]
    loglik = sum(cp.sum(cp.log((ends[j + 1] - ends[j])[at])) for j, at in enumerate(rows))
    best = cp.Problem(cp.Maximize(loglik), [ends[1] >= 0, ends[-2] <= 1]).solve(cp.CLARABEL)
    assert fit.llf == pytest.approx(best, abs=1e-6)
    assert_allclose(fit.params, [*alpha.value, beta.value], atol=1e-4)
    assert (fit.status, fit.certificate.verdict) == ("boundary", "local maximum")
    assert fit.predict().min().min() == 0


def test_the_complementary_log_link_is_the_log_link_of_the_reversed_outcome(monkeypatch):
    monkeypatch.setitem(LINKS, "clog", ComplementaryLog())
    data = steep(2, [-1, 1])
    fit = lp.clm("y ~ x + z", data, link="clog")
    mirror = lp.ppm("y ~ x + z", data, reverse=True, check=False)
    assert_allclose(fit.params, mirror.params.iloc[[1, 0, 2, 3]] * [-1, -1, 1, 1], atol=1e-8)
    assert (fit.status, fit.certificate.verdict) == ("boundary", "global maximum")
    assert set(fit.boundary.active["kind"]) == {"probability zero"}
    assert fit.boundary.rows == mirror.boundary.rows


def test_two_groups_give_the_risk_difference_and_its_textbook_error():
    data = pd.DataFrame({"y": [0, 1, 0, 1], "x": [0, 0, 1, 1], "n": [30, 70, 45, 5]})
    fit = lp.clm("y ~ x", data, link=Identity(), sign="+", weights="n")
    assert fit.params["x"] == pytest.approx(0.6)
    assert fit.bse["x"] == pytest.approx(np.sqrt(0.3 * 0.7 / 100 + 0.9 * 0.1 / 50))


def test_a_link_that_cannot_work_is_refused_by_name():
    class Lopsided(Identity):
        log_sf = Link.log_sf

    class Careless(Identity):
        def log_cdf(self, x):
            return np.log(x), 1 / x, 1 / x**2

    data = steep(1, [0])
    with np.errstate(all="ignore"), pytest.raises(lp.InputError, match="`log_sf` does not invert"):
        lp.clm("y ~ x", data, link=Lopsided())
    with pytest.raises(lp.InputError, match="`log_cdf` returns derivatives"):
        lp.clm("y ~ x", data, link=Careless())
    with pytest.raises(lp.InputError, match="link=identity has a bound other than zero"):
        lp.clm("y ~ x", data, link=Identity(), scale="~ z")
    with pytest.raises(lp.InputError, match="offset spans"):
        lp.clm("y ~ x", data, link=Identity(), offset="z")


def test_a_probability_beyond_a_bound_stays_visible():
    x = np.array([-0.2, 0, 0.3, 1, 1.4])
    assert_allclose([Identity().cdf(x), Identity().sf(x)], [x, 1 - x], atol=1e-15)
