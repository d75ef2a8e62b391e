"""The effect of an exposure from any fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.effects.doubly_robust.test_estimates import study

DEATHS = pd.DataFrame({"x": [0, 0, 1, 1], "death": [1, 0, 1, 0], "n": [10, 90, 20, 80]})


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm, lp.multinomial])
def test_the_frame_is_that_of_standardize(fitter):
    with support.quiet():
        fit = fitter("y ~ t + z", study())
        effect = fit.effect("t", over="z == 1")
        pd.testing.assert_frame_equal(effect.frame, fit.standardize("t", over="z == 1"))
    assert "over those with z == 1" in lp.table(effect).methods
    assert "Effect of t (1 against 0) on y" in effect.summary(detail=True)


def test_a_binary_logistic_fit_gives_the_event_of_its_odds_ratio():
    effect = lp.clm("death ~ x", DEATHS, weights="n").effect("x")
    named = lp.clm("death ~ x", DEATHS, weights="n", event=1).effect("x")
    assert_allclose(effect.frame["estimate"], [0.1, 0.2, 2, 0.1])
    pd.testing.assert_frame_equal(effect.frame.drop(columns="cut"), named.frame.drop(columns="cut"))
    assert lp.table(effect).frame.iloc[0, 2:4].tolist() == ["20/100 (20.0%)", "10/100 (10.0%)"]


def test_the_lower_of_two_levels_is_warned_of():
    with pytest.warns(lp.LcpmWarning, match="The event is death = 0"):
        effect = lp.ppm("death ~ x", DEATHS, weights="n").effect("x")
    assert set(effect.frame["event"]) == {"death = 0"}


def test_the_common_ratio_of_a_ppm_is_its_own_and_is_not_tested():
    fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    common = fit.effect("carrier").common
    assert_allclose(common[["estimate", "lower", "upper", "pvalue"]], fit.ratios())
    assert np.isnan(common["p_equal"][0]) and "nonparallel" in common.attrs["notes"][0]


def test_a_saturated_fit_agrees_with_the_observed_proportions():
    data = study()
    ours, theirs = lp.lcpm("y ~ t", data).effect("t"), lp.exposure_effect("y ~ t", data)
    columns = ["estimate", "se", "statistic", "p_equal"]
    assert_allclose(ours.common[columns], theirs.common[columns], rtol=1e-6)
    assert_allclose(
        ours.win_odds()[["estimate", "lower"]], theirs.win_odds()[["estimate", "lower"]]
    )


def test_pooled_effects_are_the_effect_of_the_pooled_fits():
    data = study()
    fits = [
        lp.clm("y ~ t + x", data.assign(x=data["x"].mask(data.index < 40, k))) for k in range(3)
    ]
    pooled = lp.pool(fit.effect("t") for fit in fits)
    pd.testing.assert_frame_equal(pooled.frame, lp.pool(fits).standardize("t"))
    pd.testing.assert_frame_equal(pooled.common, lp.pool(fits).effect("t").common)
    with pytest.raises(lp.InputError, match="estimated in another way"):
        lp.pool([fits[0].effect("t"), lp.exposure_effect("y ~ t", data)])
    with pytest.raises(lp.NotAvailableError, match="exposure_effect"):
        _ = pooled.rows


def test_the_summary_gives_the_fits_findings_and_their_one_remedy_once():
    with support.quiet():
        fit = lp.ppm("outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True)
        summary = fit.effect("arm").summary()
    assert summary.count("lcpm_py.exposure_effect(") == summary.count("The log link does not") == 1
