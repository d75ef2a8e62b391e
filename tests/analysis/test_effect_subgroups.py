"""Subgroups of a doubly robust effect, and its test of non-inferiority."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from lcpm_py.analysis.followups.effect_subgroups import subgroups_of_effect
from tests import support
from tests.effects.doubly_robust.test_flexible import curved
from tests.effects.doubly_robust.test_missing import with_dropout

DATA = curved(1200, bend=0.1)
RATIO, DIFFERENCE = (
    ["ratio", "lower", "upper"],
    ["difference", "difference_lower", "difference_upper"],
)
NUMBERS = ["estimate", "lower", "upper"]


def test_men_and_women_of_nhefs():
    """The values are from an independent solution, with numerical derivatives."""
    effect = lp.exposure_effect("death ~ qsmk + age + smokeyrs", lp.datasets.nhefs())
    found = lp.subgroups(effect, by="sex")
    assert_allclose(np.log(found["ratio"]), [-0.060174, -0.020208], atol=2e-6)
    assert_allclose(found["difference"], [-0.014396, -0.002923], atol=2e-6)
    tests = found[["p_interaction", "p_interaction_difference"]]
    assert_allclose(tests, [[0.847421, 0.752998]] * 2, atol=2e-6)
    assert found.loc["male", ["events_exposed", "n_exposed"]].tolist() == [68, 237]


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ t * sex + age + region", DATA, {"flexible": True}),
        ("y ~ t + age", DATA, {"weights": "w", "population": "exposed"}),
        ("y ~ t + age", DATA, {"cluster": "site", "correction": "CR2", "alpha": 0.1}),
        ("grade ~ dose + age", DATA, {"reverse": True}),
        ("y ~ t + age", with_dropout(), {"missing": "weight", "randomized": True}),
    ],
)
def test_each_subgroup_is_the_effect_in_its_rows_alone(formula, data, options):
    found = lp.subgroups(lp.exposure_effect(formula, data, **options), by="sex")
    for sex, rows in data.groupby("sex"):
        alone = lp.exposure_effect(formula.replace(" * sex", ""), rows, **options).frame
        for measure, columns in (("risk ratio", RATIO), ("risk difference", DIFFERENCE)):
            expected = alone[alone["measure"] == measure][NUMBERS]
            assert_allclose(found.loc[[sex], columns], expected, rtol=1e-5, atol=1e-8)


def test_under_a_design_a_subgroup_is_a_subpopulation():
    effect = lp.exposure_effect("y ~ t + age", DATA, design=lp.SurveyDesign("w", "site"))
    design = lp.SurveyDesign("w", "site", subpopulation="sex")
    expected = lp.exposure_effect("y ~ t + age", DATA, design=design).frame.loc[2, NUMBERS]
    assert_allclose(lp.subgroups(effect, by="sex").loc[1, RATIO], expected.astype(float))


def test_clusters_that_cross_the_subgroups_are_in_the_test():
    """Without covariates, it is the clustered test of a product in a saturated model."""
    import statsmodels.formula.api as smf

    data = DATA.assign(y=DATA["y"] * ((DATA["site"] % 2 == 0) | (DATA["t"] == 0)))
    found = lp.subgroups(lp.exposure_effect("y ~ t", data, cluster="site"), by="sex").iloc[0]
    clustered = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": data["site"], "use_correction": False},
    }
    fits = (
        smf.poisson("y ~ t * sex", data).fit(disp=0, **clustered),
        smf.ols("y ~ t * sex", data).fit(**clustered),
    )
    statistics = np.abs([fit.tvalues["t:sex"] for fit in fits]) * np.sqrt(39 / 40)
    expected = 2 * stats.t.sf(statistics, 40 - 2)
    assert_allclose(found[["p_interaction", "p_interaction_difference"]], expected, rtol=1e-5)


def test_pooled_subgroups_follow_rubins_rules():
    sets = [
        DATA.assign(y=DATA["y"].where(DATA.index > 200, np.roll(DATA["y"], k))) for k in (1, 2, 3)
    ]
    found = lp.subgroups(lp.pool(lp.exposure_effect("y ~ t", one) for one in sets), by="sex")
    cells = np.array([one.groupby(["sex", "t"])["y"].agg(["mean", "size"]) for one in sets])
    risks, sizes = cells[..., 0], cells[..., 1]
    gaps, within = risks @ [1, -1, -1, 1], (risks * (1 - risks) / sizes).sum(axis=1).mean()
    total = within + (between := 4 / 3 * gaps.var(ddof=1))
    expected = 2 * stats.t.sf(abs(gaps.mean()) / np.sqrt(total), 2 * (total / between) ** 2)
    assert found["p_interaction_difference"].iloc[0] == pytest.approx(expected)
    assert found.loc[0, "difference"] == pytest.approx(np.mean(risks[:, 1] - risks[:, 0]))


def test_a_subgroup_that_lacks_an_arm_is_not_estimable_and_the_others_go_on():
    data = DATA[(DATA["region"] != "east") | (DATA["t"] == 0)]
    with support.quiet():
        effect = lp.exposure_effect("y ~ t + age", data)
    with pytest.warns(lp.LcpmWarning, match="is 'east': The effect is not estimable.*t = 1"):
        table = lp.subgroup_table(effect, by=["region", "sex"])
    found = table.estimates.loc["region"]
    rest = lp.exposure_effect("y ~ t + age", data[data["region"] != "east"])
    assert found.loc["east", RATIO].isna().all() and found.loc["east", "n_exposed"] == 0
    assert_allclose(found.iloc[1:], lp.subgroups(rest, by="region"))
    assert "not estimable" in table.frame.iloc[1].tolist() and table.plot().axes


def subgroups_of_counts(*events):
    """Three subgroups have 100 in each arm. There is an effect for each list of events."""
    cells = {"g": list("aabbcc"), "t": [0, 1] * 3}
    tables = [pd.DataFrame(cells).assign(yes=yes, no=100 - np.array(yes)) for yes in events]
    with support.quiet():
        effects = [lp.exposure_effect("yes + no ~ t", table) for table in tables]
        return lp.subgroups(lp.pool(effects) if events[1:] else effects[0], by="g")


def score_statistic(events):
    """Pearson's statistic of the log-linear model, one step from its Poisson fit."""
    import statsmodels.api as sm

    design = np.column_stack([np.eye(3).repeat(2, axis=0), [0, 1] * 3])
    expected = sm.GLM(events, design, sm.families.Poisson()).fit().fittedvalues
    return sm.WLS(events / expected, design, weights=expected / (1 - expected / 100)).fit().ssr


@pytest.mark.parametrize("events", [[30, 30, 30, 29, 30, 0], [0, 4, 10, 20, 15, 25]])
def test_a_ratio_of_zero_or_infinity_is_in_the_test(events):
    expected = stats.chi2.sf(score_statistic(np.array(events)), 2)
    assert subgroups_of_counts(events)["p_interaction"].iloc[0] == pytest.approx(expected, rel=1e-6)


def test_a_ratio_of_zero_in_one_imputation_is_in_the_pooled_test():
    found = subgroups_of_counts(*([30, 30, 30, 29, 30, k] for k in (0, 1, 1)))
    assert found["p_interaction"].iloc[0] < 1e-4


def test_a_ratio_of_zero_at_one_of_two_cuts_takes_bonferronis_factor():
    low = np.array([30, 30, 30, 29, 30, 0])
    table = pd.DataFrame(
        {"g": list("aabbcc"), "t": [0, 1] * 3, "low": low, "mid": 60 - low, "top": 40}
    )
    with support.quiet():
        found = lp.subgroups(lp.exposure_effect("low + mid + top ~ t", table), by="g")
    assert found["p_interaction"].iloc[0] == pytest.approx(
        2 * stats.chi2.sf(score_statistic(low), 2)
    )


@pytest.mark.parametrize("certain", [0, 100])
def test_a_subgroup_with_one_outcome_has_a_difference_of_zero_to_test(certain):
    """It has Agresti and Caffo's variance. Without any event it has no ratio."""
    found = subgroups_of_counts([certain, certain, 30, 50, 30, 50]).iloc[0]
    variance = 2 * (1 / 102) * (101 / 102) / 102 + (0.21 + 0.25) / 200
    assert found["p_interaction_difference"] == pytest.approx(stats.chi2.sf(0.04 / variance, 2))
    assert found["p_interaction"] < 0.001 if certain else found["p_interaction"] == pytest.approx(1)


def test_a_subgroup_with_a_ratio_and_no_standard_error_leaves_no_test():
    data = DATA.assign(site=DATA["site"].mask((DATA["region"] == "east") & (DATA["t"] == 1), 99))
    with pytest.warns(lp.LcpmWarning) as caught:
        found = lp.subgroups(lp.exposure_effect("y ~ t", data, cluster="site"), by="region")
    assert found["p_interaction"].isna().all() and found["p_interaction_difference"].isna().all()
    for scale, warning in zip(("ratio", "difference"), caught.list[-2:], strict=True):
        assert f"no test of interaction for 'region' on the {scale} scale" in str(warning.message)


def test_the_common_ratios_are_compared_with_the_clusters_that_they_share():
    """Each is a ratio of mean scores, so a person's influence on their contrast is known."""
    rng, site = np.random.default_rng(0), np.arange(400) // 10
    data = pd.DataFrame({"arm": site % 2, "g": np.arange(400) % 2, "site": site})
    data["y"] = np.digitize(rng.logistic(size=400) + rng.normal(size=40)[site], [-1, 0, 1])
    effect = lp.exposure_effect("y ~ arm", data, randomized=True, cluster="site")
    score, sign = 3 - data["y"], (2 * data["g"] - 1) * (2 * data["arm"] - 1) / 100
    mean = score.groupby([data["g"], data["arm"]]).transform("mean")
    variance = ((sign * (score / mean - 1)).groupby(site).sum() ** 2).sum() * 40 / 39
    [split] = subgroups_of_effect(effect._comparison, "g", 0.05).common.groupings
    assert split.test.statistic == pytest.approx((sign * np.log(mean)).sum() ** 2 / variance)


def test_blank_text_is_in_no_subgroup():
    data = DATA.assign(region=DATA["region"].replace("east", " "))
    fit = lp.log_binomial("y ~ t", data)
    for arguments in ([lp.exposure_effect("y ~ t", data)], [fit, "t"]):
        with pytest.warns(lp.LcpmWarning, match="'region' is missing in"):
            lp.subgroups(*arguments, by="region")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "t"}, "is the exposure"),
        ({"by": "income"}, "too many for subgroups"),
        ({"by": "sex", "reference": 1}, "its own exposure, arms"),
        ({"by": "absent"}, "no column 'absent'"),
    ],
)
def test_subgroups_that_make_no_sense_are_refused(options, words):
    with pytest.raises(lp.InputError, match=words):
        lp.subgroups(lp.exposure_effect("y ~ t", DATA), **options)


def cures(new=164, usual=170, **options):
    table = pd.DataFrame({"t": [0, 1], "cured": [usual, new], "failed": [200 - usual, 200 - new]})
    return table, lp.exposure_effect("cured + failed ~ t", table, randomized=True, **options)


def test_noninferiority_inverts_newcombes_interval():
    table, effect = cures()
    [line] = effect.noninferiority(0.1, benefit="more").itertuples()
    assert_allclose([line.limit, line.pvalue], [-0.103020, 0.030081], atol=2e-6)
    assert (
        not line.shown and "was not shown" in line.verdict and "of -10 percentage" in line.verdict
    )
    failures = lp.exposure_effect("failed + cured ~ t", table, randomized=True)
    [mirror] = failures.noninferiority(0.1, benefit="fewer").itertuples()
    assert_allclose([mirror.limit, mirror.pvalue], [0.103020, 0.030081], atol=2e-6)
    assert cures(alpha=0.1)[1].noninferiority(0.1, benefit="more")["shown"].item()


@pytest.mark.parametrize(
    ("measure", "margin", "benefit"),
    [
        ("risk difference", 0.05, "fewer"),
        ("risk difference", 0.002, "more"),
        ("risk ratio", 1.1, "fewer"),
        ("risk ratio", 0.995, "more"),
    ],
)
@pytest.mark.parametrize(
    "make",
    [
        lambda: lp.exposure_effect("grade ~ dose + age", DATA, design=lp.SurveyDesign("w", "site")),
        lambda: lp.log_binomial("y ~ t + age", DATA, estimator="poisson").effect("t"),
    ],
)
def test_at_twice_its_pvalue_an_interval_ends_at_the_margin(make, measure, margin, benefit):
    effect = make()
    with support.quiet():
        found = effect.noninferiority(margin, benefit=benefit, measure=measure)
    assert found["shown"].tolist() == (found["pvalue"] < 0.025).tolist()
    for k, line in enumerate(found.itertuples()):
        frame = lp.Effect(effect._comparison, 2 * min(line.pvalue, 1 - line.pvalue)).frame
        end = "upper" if (benefit == "fewer") == (line.pvalue < 0.5) else "lower"
        assert frame[frame["measure"] == measure][end].iloc[k] == pytest.approx(line.margin)


@pytest.mark.parametrize(
    ("margin", "options", "words"),
    [
        (10, {}, r"For 10 percentage points give 0\.1;"),
        (-0.1, {}, r"give it as 0\.1\."),
        (1.25, {"measure": "risk ratio"}, r"wrong side.* such as 0\.8\."),
        (0.8, {"measure": "risk ratio", "benefit": "fewer"}, r"above 1, such as 1\.25\."),
        ("10%", {}, "not a number"),
        (0.1, {"benefit": "less"}, "'fewer', 'more'"),
    ],
)
def test_a_margin_that_cannot_be_meant_is_refused_with_the_remedy(margin, options, words):
    with pytest.raises(lp.InputError, match=words):
        cures()[1].noninferiority(margin, **{"benefit": "more"} | options)


def test_a_small_subgroup_widens_the_tests_as_it_does_its_intervals():
    """In each sex, the arms have the same two strata, so the risks are plain proportions."""
    events = {(0, 0): 4, (0, 1): 10, (1, 0): 6, (1, 1): 6}
    rows = [(s, t, k % 2, int(k < n)) for (s, t), n in events.items() for k in range(20)]
    data = pd.DataFrame(rows, columns=["sex", "t", "x", "y"])
    with support.quiet():
        found = lp.subgroups(lp.exposure_effect("y ~ t + x", data), by="sex")
    risks = np.array(list(events.values())) / 20
    error = np.sqrt((risks * (1 - risks) / 20).sum() * 40 / 38)
    expected = 2 * stats.t.sf(abs(risks @ [1, -1, -1, 1]) / error, 12)
    assert found["p_interaction_difference"].iloc[0] == pytest.approx(expected, rel=1e-5)


def test_a_small_subgroup_without_events_is_in_the_test_of_differences():
    """Its variance is Agresti and Caffo's, times 3 / 2 for one slope in three people."""
    data = support.real_data("medicaldata", "indo_rct").query("site in ['2_IU', '4_Case']")
    with support.quiet():
        effect = lp.exposure_effect("outcome ~ rx + age", data, randomized=True, event="1_yes")
        found = lp.subgroups(effect, by="site")
    arms = data[data["site"] == "2_IU"]["outcome"].eq("1_yes").groupby(data["rx"], observed=True)
    risks = arms.mean()
    variance = (risks * (1 - risks) / arms.size()).sum() + 1.5 * (2 / 3**3 + 3 / 4**3)
    expected = stats.f.sf(np.ptp(risks) ** 2 / variance, 1, 3)
    # The tolerance allows for the adjustment for age.
    assert_allclose(found["p_interaction_difference"], expected, atol=2e-3)
