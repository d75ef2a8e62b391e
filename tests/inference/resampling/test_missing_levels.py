"""Replicates that lack a level, and advice for estimates that no resample can move."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.inference.resampling.bootstrap import replicate_estimates
from lcpm_py.inference.resampling.draws import Draw
from tests import support
from tests.support import quiet, table

SHARES = {0: (12, 9, 7, 22), 1: (6, 10, 11, 30)}


def without(fit, level):
    """The replicate that has every row but those of one level."""
    inner, sample = fit._fit, fit._fit.data.sample
    rows = np.flatnonzero(sample.level != level)
    draw = Draw(rows, sample.level[rows], sample.weight[rows])
    values, _ = replicate_estimates(
        inner.maximum.model, inner.parameters, inner.maximum.theta, draw
    )
    return pd.Series(values, fit.params.index)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(
    ("fitter", "link"),
    [
        (lp.lcpm, np.log),
        (partial(lp.lcpm, estimator="poisson"), np.log),
        (partial(lp.clm, nonparallel="~ x", sign="+"), lambda p: np.log(p / (1 - p))),
    ],
)
def test_a_saturated_replicate_gives_the_proportions_that_it_has(fitter, link, level):
    counts = np.array(list(SHARES.values())) * (np.arange(4) != level)
    with np.errstate(all="ignore"):
        eta = link((counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True))[:, :3])
        expected = np.r_[eta[0], eta[1] - eta[0]]
    assert_allclose(without(fitter("a + b + c + d ~ x", table(SHARES)), level), expected, atol=1e-7)


@pytest.mark.parametrize("level", range(4))
def test_a_multinomial_replicate_keeps_the_odds_that_it_has(level):
    fit = lp.multinomial("a + b + c + d ~ x", table(SHARES), reference="d")
    counts = np.array(list(SHARES.values())) * (np.arange(4) != level)
    with np.errstate(all="ignore"):
        eta = np.log(counts[:, :3] / counts[:, 3:])
        assert_allclose(without(fit, level), np.r_[eta[0], eta[1] - eta[0]], atol=1e-7)


def test_a_common_slope_comes_from_the_top_split_that_is_left():
    fit = lp.ppm("a + b + c + d ~ x", table(SHARES))
    assert without(fit, 1)["x"] == pytest.approx(np.log((17 / 47) / (19 / 41)))
    assert without(fit, 3)["x"] == pytest.approx(np.log((16 / 27) / (21 / 28)))
    assert np.isnan(without(fit, 3)["c|d"])


def test_a_poisson_replicate_still_averages_over_every_cut():
    fit = lp.ppm("a + b + c + d ~ x", table(SHARES), estimator="poisson")
    assert without(fit, 3)["x"] == pytest.approx(np.log((6 + 16 + 27) / 27 / ((12 + 21 + 28) / 28)))


@pytest.mark.filterwarnings("ignore:.*looks like a measurement")
def test_a_continuous_outcome_is_bootstrapped():
    data = support.cohort(150)
    data["y"] = data["x"] + np.random.default_rng(0).logistic(size=150)
    fit = lp.clm("y ~ x + z", data)
    with pytest.warns(lp.LcpmWarning, match="not finite"):
        result = fit.bootstrap(150, seed=0)
    assert np.isfinite(result.params[["x", "z"]]).all(axis=None)
    # A standard deviation from 150 replicates has a relative error of 6%.
    assert_allclose(result.bse[["x", "z"]], fit.bse[["x", "z"]], rtol=0.2)


def test_a_replicate_with_one_level_fails():
    with quiet():
        result = lp.log_binomial("a + b ~ 1", {"a": [1], "b": [20]}).bootstrap(200, seed=0)
    assert result.n_failed / 200 == pytest.approx((20 / 21) ** 21, abs=0.1)


def test_the_poisson_bootstrap_agrees_with_its_sandwich():
    fit = lp.ppm("y ~ x + z", support.cohort(top=1.2), estimator="poisson")
    assert fit._fit.n_risks_above_one
    assert_allclose(fit.bootstrap(400, seed=0).bse, fit.bse, rtol=0.12)


@pytest.fixture
def no_events():
    rows = np.arange(80)
    return pd.DataFrame({"x": rows // 40, "y": 1 * (rows < 5), "site": rows % 10})


def test_an_arm_without_events_has_no_upper_percentile(no_events):
    with quiet():
        result = lp.log_binomial("y ~ x", no_events).bootstrap(30, seed=0)
    with pytest.warns(lp.LcpmWarning, match="every replicate gives 'x' one and the same"):
        assert_allclose(result.conf_int().loc["x"], [-np.inf, np.nan])


@pytest.mark.parametrize(
    "options",
    [
        {"cov": "robust"},
        {"cluster": "site"},
        {"estimator": "poisson"},
        {"estimator": "poisson", "cluster": "site"},
    ],
)
def test_the_advice_for_an_arm_without_events_gives_a_limit(no_events, options):
    with pytest.warns(lp.LcpmWarning) as caught:
        lp.log_binomial("y ~ x", no_events, **options)
    advice = " ".join(str(warning.message) for warning in caught)
    followed = options | dict(re.findall(r"with (\w+)='(\w+)'", advice))
    for option in re.findall(r"without `(\w+)`", advice):
        del followed[option]
    with quiet():
        fit = lp.log_binomial("y ~ x", no_events, **followed)
        upper = fit.ratios(method=re.search(r"method='(\w+)'", advice)[1]).loc["x", "upper"]
    assert 0.2 < upper < 1
