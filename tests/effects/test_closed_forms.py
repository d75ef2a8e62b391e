"""Quantities behind an effect's intervals and cautions, against textbook formulas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.arrays import Sample
from lcpm_py.effects.arms import clusters_by_arm
from lcpm_py.effects.doubly_robust.clusters import _of_clusters
from lcpm_py.effects.doubly_robust.logistic import leverages
from lcpm_py.effects.doubly_robust.overlap import _clearly_below
from lcpm_py.effects.doubly_robust.study import Predictors
from tests.support import CHI_SQUARE_95

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")


def test_the_probabilistic_index_has_delongs_variance(cohort):
    control, treated = (cohort.loc[cohort["z"] == arm, "y"].to_numpy() for arm in (0, 1))
    wins = (1 + np.sign(treated[:, None] - control)) / 2
    index = wins.mean()
    error = np.sqrt(wins.mean(axis=1).var() / len(treated) + wins.mean(axis=0).var() / len(control))
    expected = [[index, error], [index / (1 - index), error / (1 - index) ** 2]]
    for result in (lp.exposure_effect("y ~ z", cohort), lp.lcpm("y ~ z", cohort).effect("z")):
        assert_allclose(result.win_odds(wins="higher")[["estimate", "se"]], expected, rtol=1e-6)


def test_an_arm_without_events_takes_the_design_effect_of_the_other():
    events = np.array([1, 9, 2, 8, 0, 7, 3, 2] * 3 + [0] * 16)
    sites = pd.DataFrame({"ill": events, "well": 10 - events, "arm": 1 * (np.arange(40) >= 24)})
    fit = lp.log_binomial("ill + well ~ arm", sites, cluster=np.arange(40))
    variance = 40 / 39 * ((events[:24] - 4) ** 2).sum() / 240**2
    people = 160 / (variance / (0.4 * 0.6 / 240))
    wilson = CHI_SQUARE_95 / (people + CHI_SQUARE_95)
    assert fit.effect("arm").frame["upper"][1] == pytest.approx(wilson)


def test_leverages_are_the_hat_values_of_one_person_in_each_row(cohort):
    columns = np.array([cohort["x"], cohort["z"], np.ones(400)])
    arm, people = 1 * (cohort["y"] > 2).to_numpy(), 1.0 + np.arange(400) % 3
    theirs = sm.GLM(arm, columns.T, sm.families.Binomial(), var_weights=people).fit(tol=1e-12)
    predictors, rows = Predictors.of(columns, 2, None), np.arange(0, 400, 7)
    sample = Sample(predictors.covariates, arm, 5 * people, 2)
    ours = leverages(predictors, sample, people, theirs.fittedvalues, rows)
    assert_allclose(ours, (theirs.get_hat_matrix_diag() / people)[rows], rtol=1e-6)


@pytest.mark.parametrize(("least", "below"), [(0.119, False), (0.121, True)])
def test_a_low_chance_is_judged_with_one_typical_person_added(least, below):
    """One in ten is exposed in a group, and 32% overall, so that makes (1 + 0.32) / 11 = 0.12."""
    predictors = Predictors.of(np.array([[1.0, 0], [1, 1]]), 1, None)
    people, chances = np.array([10.0, 40]), np.array([1 / 10, 15 / 40])
    study = SimpleNamespace(arm=np.arange(2), weight=people, people=people, n_arms=2)
    assert _clearly_below(chances, np.full(2, least), predictors, study).tolist() == [below, False]


def test_each_slope_of_either_model_costs_the_variance_one_person(cohort):
    """The outcome's model has one slope, and the exposure's has one for each of two arms."""
    effect = lp.exposure_effect("I(y < 3) ~ g + x", cohort, check=False)
    [record] = effect._comparison.records
    assert record.support.inflation == pytest.approx(400 / (400 - 3), abs=1e-4)


def test_a_covariate_belongs_to_the_clusters_if_under_half_its_variance_is_within_them():
    draw, site = np.random.default_rng(0), np.arange(90) // 3
    people = draw.integers(1, 4, 90)
    columns = 5 + draw.normal(size=90) + np.outer(np.linspace(0, 2, 60), draw.normal(size=30)[site])
    everyone = pd.DataFrame(columns.T, index=site).iloc[np.arange(90).repeat(people)]
    within = ((everyone - everyone.groupby(level=0).transform("mean")) ** 2).sum()
    expected = within / (len(everyone) - 30) < everyone.var(ddof=0) / 2
    assert 10 < expected.sum() < 50
    assert _of_clusters(columns, site, 1.0 * people).tolist() == expected.tolist()


def test_an_exposure_with_one_value_is_refused(cohort):
    with pytest.raises(lp.InputError, match="'z' is 1 in all the rows"):
        lp.exposure_effect("y ~ z + x", cohort[cohort["z"] == 1])


def test_clusters_are_counted_in_each_arm_and_in_all():
    cluster, arm = np.array([[0, 0, 1, 2, 2, 3, -1, 4], [0, 1, 0, 0, 0, 1, 1, -1]])
    assert clusters_by_arm(cluster, arm, 2).tolist() == [3, 2, 4]


def test_each_arms_balance_is_against_the_reference_in_their_pooled_spread(cohort):
    counts = cohort.assign(n=1 + cohort.index % 3)
    by_arm = counts.loc[counts.index.repeat(counts["n"])].groupby("g")["x"]
    means, variances = by_arm.mean(), by_arm.var(ddof=0)
    expected = (means - means["a"]) / np.sqrt((variances + variances["a"]) / 2)
    balance = lp.exposure_effect("y ~ g + x", counts, weights="n").balance["before"]
    assert_allclose(balance.loc[[("b", "x"), ("c", "x")]], expected[["b", "c"]])


def test_the_balance_of_added_columns_is_listed_under_each_arm(cohort):
    balance = lp.exposure_effect("y ~ g + x", cohort, flexible=True).balance
    arms = balance.index.get_level_values("value")
    assert arms.is_monotonic_increasing and (arms == "b").sum() == (arms == "c").sum() > 1
