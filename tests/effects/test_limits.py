"""Limits and pooling are the same for a fit's risks and for doubly robust ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("ignore::lcpm_py.LcpmWarning")
LIMITS = ["lower", "upper"]
ESTIMATORS = {
    "log-binomial": lambda data: lp.log_binomial("y ~ arm", data).effect("arm"),
    "poisson": lambda data: lp.log_binomial("y ~ arm", data, estimator="poisson").effect("arm"),
    "logistic": lambda data: lp.clm("y ~ arm", data).effect("arm"),
    "doubly robust": lambda data: lp.exposure_effect("y ~ arm", data),
}


def trial(*arms):
    """A row for each person. Each arm is given as its events and its size."""
    rows = [(arm, int(k < events)) for arm, (events, n) in enumerate(arms) for k in range(n)]
    return pd.DataFrame(rows, columns=["arm", "y"])


def line(effect, measure, value=1):
    return effect.frame.query("measure == @measure and value == @value").iloc[0]


def wilson(events, n, critical):
    return proportion_confint(events, n, 2 * stats.norm.sf(critical), method="wilson")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_difference_that_wald_would_take_past_100_points_has_newcombes_limits(estimator):
    found = line(ESTIMATORS[estimator](trial((1, 10), (9, 10))), "risk difference")
    expected = confint_proportions_2indep(9, 10, 1, 10, method="newcomb")
    assert_allclose(found[LIMITS].astype(float), expected, atol=1e-6)
    assert found["method"] == "mover"


def test_every_frame_of_differences_falls_back_alike():
    fit = lp.log_binomial("y ~ arm", trial((1, 10), (9, 10)))
    expected = confint_proportions_2indep(9, 10, 1, 10, method="newcomb")
    for frame in (fit.standardize("arm"), fit.contrast({"arm": 1}, {"arm": 0})):
        assert_allclose(frame[LIMITS].iloc[-1], expected, atol=1e-6)
    assert_allclose(fit.marginal_effects().query("level == 1")[LIMITS].iloc[0], expected, atol=1e-6)


def test_wald_limits_that_are_possible_stay():
    found = line(ESTIMATORS["log-binomial"](trial((30, 100), (42, 100))), "risk difference")
    expected = confint_proportions_2indep(42, 100, 30, 100, method="wald")
    assert_allclose(found[LIMITS].astype(float), expected, atol=1e-8)


@pytest.mark.parametrize("estimator", ["poisson", "doubly robust"])
@pytest.mark.parametrize(
    "tables",
    [
        [((k, 30), (15, 15)) for k in (23, 23, 23, 23, 24)],
        [((2, 12), (k, 12)) for k in (12, 11, 12)],
        [((k, 9), (8, 9)) for k in (1, 1, 2)],
    ],
)
def test_a_pooled_interval_is_no_narrower_than_the_narrowest(estimator, tables):
    effects = [ESTIMATORS[estimator](trial(*arms)) for arms in tables]
    pooled = lp.pool(effects).frame
    narrowest = np.min([one.frame["upper"] - one.frame["lower"] for one in effects], axis=0)
    assert (pooled["upper"] - pooled["lower"] >= narrowest - 1e-9).all()
    contrasts = pooled.iloc[2:]
    excluded = (contrasts["lower"] > [1, 0]) | (contrasts["upper"] < [1, 0])
    assert excluded.tolist() == (contrasts["pvalue"] < 0.05).tolist()


def test_pooling_recovers_the_variance_within_from_limits_that_are_not_walds():
    effects = [ESTIMATORS["poisson"](trial((23, 30), (k, 15))) for k in (15, 15, 15, 14)]
    each = np.log([line(one, "risk ratio")[["estimate", *LIMITS]].astype(float) for one in effects])
    pooled = line(lp.pool(effects), "risk ratio")
    between = stats.t.isf(0.025, pooled["df"]) ** 2 * (1 + 1 / 4) * each[:, 0].var(ddof=1)
    reach = np.sqrt(((each[:, 1:] - each[:, :1]) ** 2).mean(axis=0) + between)
    assert pooled["method"] == "recovered"
    assert_allclose(np.log(pooled[LIMITS].astype(float)), each[:, 0].mean() + [-1, 1] * reach)
    statistic = each[:, 0].mean() / reach[0] * stats.t.isf(0.025, pooled["df"])
    assert pooled["pvalue"] == pytest.approx(2 * stats.t.sf(statistic, pooled["df"]))


def test_an_arm_with_only_events_has_wilsons_limits_in_pooled_poisson_fits():
    sets = [trial((k, 30), (n, n)) for k, n in ((23, 13), (24, 15), (22, 17))]
    pooled = lp.pool(lp.log_binomial("y ~ arm", one, estimator="poisson") for one in sets)
    found = line(pooled.effect("arm"), "risk")
    assert_allclose(found[LIMITS].astype(float), proportion_confint(15, 15, method="wilson"))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_pooled_ratio_is_the_geometric_mean_of_the_ratios(estimator):
    effects = [ESTIMATORS[estimator](trial((k, 50), (30, 50))) for k in (5, 20)]
    assert line(lp.pool(effects), "risk ratio")["estimate"] == pytest.approx(np.sqrt(6 * 1.5))


def test_pooled_arms_have_the_mean_of_their_sizes():
    """Without events in an arm, its limit rests on its size alone."""
    effects = [ESTIMATORS["doubly robust"](trial((0, n), (9, 40))) for n in (18, 20, 22)]
    pooled = lp.pool(effects)
    assert_allclose(pooled.sizes, [[20, 20], [40, 40]])
    expected = proportion_confint(0, 20, method="wilson")[1]
    assert line(pooled, "risk", 0)["upper"] == pytest.approx(expected)


def test_a_pooled_effect_has_the_degrees_of_freedom_of_barnard_and_rubin():
    """Both arms have 6 rows in each of 8 PSUs, so a complete data set has 7 df."""
    rng, effects = np.random.default_rng(3), []
    data = pd.DataFrame({"psu": np.arange(96) % 8, "arm": np.arange(96) // 48})
    for _ in range(3):
        one = data.assign(y=1 * (rng.random(96) < 0.3 + 0.05 * data["psu"]))
        effects.append(lp.exposure_effect("y ~ arm", one, design=lp.SurveyDesign(psu="psu")))
    pooled = lp.pool(effects)
    for measure in ("probabilistic index", "risk difference"):
        frames = [pd.concat([e.frame, e.win_odds()]) for e in [pooled, *effects]]
        found, *each = (frame[frame["measure"] == measure].iloc[0] for frame in frames)
        values, errors = np.array([one[["estimate", "se"]] for one in each], float).T
        if measure == "probabilistic index":
            values, errors = np.log(values / (1 - values)), errors / values / (1 - values)
        between = (1 + 1 / 3) * values.var(ddof=1)
        total = between + np.mean(errors**2)
        df = 1 / ((between / total) ** 2 / 2 + 1 / (8 / 10 * 7 * (1 - between / total)))
        assert found["df"] == pytest.approx(df)
        if measure == "probabilistic index":
            upper = values.mean() + stats.t.isf(0.025, df) * np.sqrt(total)
            assert found["upper"] == pytest.approx(1 / (1 + np.exp(-upper)))
    # The same df set the critical value of Wilson's limits, whatever the size behind them.
    risk = line(pooled, "risk")
    wide = lp.pool(lp.Effect(one._comparison, 0.2) for one in effects)
    sizes = [
        stats.t.isf(alpha / 2, risk["df"]) ** 2 * end * (1 - end) / (end - risk["estimate"]) ** 2
        for alpha, end in ((0.05, risk["upper"]), (0.2, line(wide, "risk")["upper"]))
    ]
    assert sizes[0] == pytest.approx(sizes[1])


def stratified_evenly():
    """An arm without events, beside one whose clusters have 4, 5 or 6 events in 10."""
    others = [(1, c, int(k < 4 + c % 3)) for c in range(40) for k in range(10)]
    return pd.DataFrame([(0, c, 0) for c in range(40)] + others, columns=["arm", "site", "y"])


@pytest.mark.parametrize(
    "estimate",
    [
        lambda data: lp.exposure_effect("y ~ arm", data, cluster="site"),
        lambda data: lp.log_binomial("y ~ arm", data, cluster="site").effect("arm"),
    ],
)
def test_an_arm_without_events_borrows_no_design_effect_below_one(estimate):
    found = line(estimate(stratified_evenly()), "risk", 0)
    assert found["upper"] == pytest.approx(wilson(0, 40, stats.norm.isf(0.025))[1])


def test_a_model_that_ties_the_cuts_has_a_common_ratio_beside_a_certain_risk():
    data = pd.DataFrame({"y": [0, 0, 1, 1, 2, 2, 0, 0, 1, 1], "arm": [0] * 6 + [1] * 4})
    effect = lp.ppm("y ~ arm", data).effect("arm")
    assert effect.common["estimate"].item() == pytest.approx(1.5)
    assert "1.50" in effect.summary()


def test_standardize_says_when_it_leaves_the_formulas_reference():
    data = trial((33, 100), (42, 100)).replace({"arm": {0: "a", 1: "b"}})
    fit = lp.log_binomial("y ~ relevel(arm, 'b')", data)
    for call in (fit.standardize, fit.compare_estimators, lambda name: lp.win_odds(fit, name)):
        with pytest.warns(lp.LcpmWarning, match="not 'b' as in the formula. Pass reference='b'"):
            call("arm")
    assert fit.standardize("arm", reference="b")["estimate"][2] == pytest.approx(33 / 42)


def test_counts_are_those_of_the_population():
    data = pd.concat([trial((10, 40), (20, 50)), trial((3, 20), (9, 30))], keys=[1, 2], names=["v"])
    fit = lp.log_binomial("y ~ arm * C(v)", data.reset_index())
    effect = fit.effect("arm", over="v == 2")
    assert effect.sizes["n"].tolist() == [20, 30] and "9/30" in effect.summary()
    # The treated alone have no counts for the other arm.
    summary = " ".join(fit.effect("arm", over={"arm": 1}).summary().split())
    assert "13/60" in summary and "Counts are of all those fitted" in summary


def test_evalues_keep_the_confidence_level_of_an_effect():
    effect = lp.exposure_effect("y ~ arm", trial((30, 100), (42, 100)), alpha=0.2)
    lower = line(effect, "risk ratio")["lower"]
    expected = lower + np.sqrt(lower * (lower - 1))
    assert lp.evalues(effect)["evalue_limit"].item() == pytest.approx(expected)
    assert lp.evalues(effect, alpha=0.05)["evalue_limit"].item() == 1
