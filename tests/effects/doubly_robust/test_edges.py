"""Few events, empty cells, poor overlap, and what is refused."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lcpm_py as lp
from tests import support
from tests.effects.doubly_robust.test_estimates import study


def two_arms(events, sizes, **options):
    table = {"t": [0, 1], "ill": events, "well": np.subtract(sizes, events)}
    return lp.exposure_effect("ill + well ~ t", table, **options)


@pytest.mark.parametrize(
    ("events", "sizes", "expected"),
    [
        ([48, 56], [80, 70], [0.0524, 0.3339]),
        ([3, 9], [10, 10], [0.1705, 0.8090]),
        ([0, 5], [29, 56], [-0.0381, 0.1926]),
        ([0, 0], [20, 10], [-0.1611, 0.2775]),
        ([0, 10], [20, 10], [0.6791, 1.0]),
    ],
)
def test_the_examples_of_newcombe_1998(events, sizes, expected):
    frame = two_arms(events, sizes).frame
    assert_allclose(frame.loc[3, ["lower", "upper"]].tolist(), expected, atol=5e-5)


def test_the_ratios_limit_is_where_that_of_the_difference_is_zero():
    def lower_limit(ratio):
        return 0.8 - ratio * 0.6 - np.hypot(0.8 - exposed.low, ratio * (base.high - 0.6))

    base, exposed = (
        stats.binomtest(*arm).proportion_ci(method="wilson") for arm in [(48, 80), (56, 70)]
    )
    ratio = two_arms([48, 56], [80, 70]).frame.loc[2]
    assert ratio["lower"] == pytest.approx(optimize.brentq(lower_limit, 0.5, 1.4))
    at_p = two_arms([48, 56], [80, 70], alpha=ratio["pvalue"]).frame
    assert_allclose(at_p.loc[2:, "lower"], [1, 0], atol=1e-7)


@pytest.mark.parametrize("outcome", [1, True, pd.Categorical(["yes"] * 53, ["no", "yes"], True)])
def test_arms_without_failures_have_an_interval(outcome):
    data = pd.DataFrame({"t": [0] * 16 + [1] * 37, "x": np.arange(53) % 3, "y": outcome})
    with support.quiet():
        frame = lp.exposure_effect("y ~ t", data).frame
        adjusted = lp.exposure_effect("y ~ t + x", data, randomized=True).frame
    low = [n / (n + support.CHI_SQUARE_95) for n in (16, 37)]
    for one in (frame, adjusted):
        assert_allclose(
            one.loc[2, ["estimate", "lower", "upper"]].tolist(), [1, low[1], 1 / low[0]]
        )


def test_one_event_of_little_weight_says_little_more_than_none():
    """Its own sandwich variance is almost zero, and would give an upper limit near 0.001."""
    data = pd.DataFrame({"t": np.repeat([0, 1], 41), "y": 0, "w": 1.0})
    data.loc[[0, *range(41, 51)], "y"], data.loc[0, "w"] = 1, 0.01
    frame = lp.exposure_effect("y ~ t", data, design=lp.SurveyDesign("w")).frame
    without_events = stats.binomtest(0, 40).proportion_ci(method="wilson").high
    assert without_events / 2 < frame.loc[0, "upper"] < 1.1 * without_events


def test_a_ratio_of_two_zeros_says_why_it_is_missing():
    effect = two_arms([0, 0], [20, 10])
    assert "neither" in effect.frame.attrs["notes"][0]
    assert "neither arm has the event" in effect.summary()
    assert "neither arm has the event" in " ".join(lp.table(effect).notes)


def test_a_centre_without_events_adds_its_people_at_no_risk():
    data = study().assign(y=lambda data: 1 * (data["y"] > 0), centre=np.arange(240) % 4)
    data.loc[data["centre"] == 3, "y"] = 0
    whole, rest = (
        lp.exposure_effect("y ~ t + C(centre)", rows, population="exposed").frame
        for rows in (data, data[data["centre"] < 3])
    )
    share = (data.query("t == 1")["centre"] < 3).mean()
    assert_allclose(whole["estimate"], rest["estimate"] * [share, share, 1, share], rtol=1e-5)
    assert whole.loc[2, "se"] == pytest.approx(rest.loc[2, "se"], rel=1e-4)


def test_the_event_and_the_reference():
    data = study().assign(arm=lambda data: np.where(data["t"], "new", "usual"))
    highest = lp.exposure_effect("y ~ t + x", data, event=2).frame
    assert set(highest["event"]) == {"y = 2"}
    for formula, options in [("arm", {"reference": "usual"}), ("relevel(arm, 'usual')", {})]:
        frame = lp.exposure_effect(
            f"I(y == 2) ~ x + {formula}", data, exposure="arm", **options
        ).frame
        assert_allclose(frame["estimate"], highest["estimate"])
    lower, upper = (lp.exposure_effect("y ~ t + x", data, reverse=r).frame for r in (False, True))
    assert_allclose(upper["estimate"][:2], 1 - lower["estimate"][1::-1])


def test_poor_overlap_names_the_rows_and_its_remedy_works():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600)}, index=np.arange(600) + 1000)
    data = data.assign(t=1 * (rng.random(600) < special.expit(1.5 + 2 * data["x"])))
    data = data.assign(y=1 * (rng.random(600) < 0.3))
    with pytest.warns(lp.LcpmWarning, match="population='overlap'") as caught:
        effect = lp.exposure_effect("y ~ t + x", data)
    assert f"That is rows {data['x'].idxmax()}," in str(caught[0].message)
    marked = effect.rows["poor_overlap"]
    assert len(marked) == 600 and marked[data["x"] > 1.5].all()
    assert not marked[data["x"].between(-1, 0.3)].any()
    assert "Overlap is poor" in effect.summary() and "Overlap is poor" in lp.table(effect).methods
    assert not lp.exposure_effect("y ~ t + x", data, population="overlap").cautions


def test_too_many_slopes_are_warned_of():
    with pytest.warns(lp.LcpmWarning, match="29 slopes for an effective sample size of 120"):
        lp.exposure_effect("y ~ t + C(unit)", study().head(120), randomized=True)


def test_slopes_widen_the_limits_as_fewer_people_would():
    data = study().assign(y=lambda data: 1 * (data["y"] > 0))
    # The covariate is balanced in every cell, so that it changes no estimate and no error.
    doubled = pd.concat([data.assign(x=0), data.assign(x=1)])
    adjusted = lp.exposure_effect("y ~ t + x", doubled, randomized=True).frame.loc[0]
    risk, lower, n = adjusted["estimate"], adjusted["lower"], 2 * (data["t"] == 0).sum()
    size = support.CHI_SQUARE_95 * lower * (1 - lower) / (risk - lower) ** 2
    assert size == pytest.approx(n * 479 / 480)


def test_an_arm_in_one_cluster_has_no_interval():
    data = study().assign(t=lambda data: 1 * (data["unit"] == 0))
    with pytest.warns(lp.LcpmWarning, match="t = 1: that arm lies in a single cluster"):
        frame = lp.exposure_effect("y ~ t", data, cluster="unit").frame
    assert frame["lower"].isna().tolist() == [False] * 2 + [True] * 6


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + t", {}, r"takes 240 values.*ns\(x, df=4\).*dose_response\(fit, 'x'\)"),
        ("y ~ 1", {}, "names no exposure"),
        ("y ~ t + x", {"exposure": "tt"}, "Did you mean 't'"),
        ("y ~ t + x", {"reference": 2}, "Use one of 0, 1"),
        ("y ~ I(x > 0)", {}, "make that term a column"),
        ("y ~ t + offset(x)", {}, "takes no offset"),
        ("y ~ t + (1 | unit)", {}, "cluster='unit'"),
        ("y ~ t + copy", {}, "determine 't'"),
        ("y ~ positive + x", {}, "nobody has a counterpart"),
        ("y ~ w + x", {"population": "exposed"}, "needs one exposed arm"),
        ("y ~ t", {"population": "treated"}, "Use one of 'all'"),
        ("y ~ t", {"randomized": True, "population": "overlap"}, "for observational data"),
        ("y ~ t", {"randomized": True, "propensity": "~ x"}, "has no use"),
        ("y ~ t", {"alpha": 95}, "between 0 and 1"),
    ],
)
def test_what_is_refused(formula, options, message):
    data = study().assign(copy=lambda data: data["t"], positive=lambda data: data["x"] > 0)
    with support.quiet(), pytest.raises(lp.LcpmError, match=message):
        lp.exposure_effect(formula, data, **options)


def test_the_call_for_a_continuous_exposure_runs_as_it_stands():
    data = lp.datasets.nhefs().rename(columns={"wt71": "body weight"})
    with pytest.raises(lp.InputError) as refusal:
        lp.exposure_effect("death ~ age * sex + `body weight`", data)
    fitting, curve = re.search(r"curve: (.*) and then (.*)\. Keep", str(refusal.value)).groups()
    names = {"lcpm_py": lp, "data": data}
    exec(fitting, names)
    assert names["fit"].formula == "death ~ ns(age, df=4) + sex + `body weight`"
    assert eval(curve, names)["ratio"].is_monotonic_increasing
