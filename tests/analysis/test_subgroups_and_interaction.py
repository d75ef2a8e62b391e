"""Subgroups, interaction, E-values and win odds, against R and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import logit, poisson

import lcpm_py as lp
from lcpm_py.messages import spelled_for
from tests import support

R, DATA, Z = support.reference_values("combined"), lp.datasets.nhefs(), stats.norm.isf(0.025)


@pytest.fixture
def births():
    return support.real_data("MASS", "birthwt").assign(nonwhite=lambda d: 1 * (d["race"] > 1))


@pytest.mark.parametrize("terms", ["", " + education", " * education"])
def test_subgroups_whether_or_not_the_model_has_the_variable(terms):
    fit = lp.log_binomial(f"death ~ age + qsmk{terms}", DATA, estimator="poisson")
    found, expected = lp.subgroups(fit, "qsmk", by="education"), R["subgroups"]
    assert_allclose(np.log(found["ratio"]), expected["estimate"], rtol=1e-7)
    assert_allclose(np.log(found["upper"] / found["ratio"]) / Z, expected["se"], rtol=1e-7)
    assert_allclose(found["p_interaction"], expected["p_interaction"])
    quitters = DATA[DATA["qsmk"] == "yes"].groupby("education", observed=True)["death"]
    assert_allclose(found[["events_exposed", "n_exposed"]], quitters.agg(["sum", "size"]))


def test_subgroups_of_a_saturated_lcpm_are_the_observed_ratios(endometrial):
    fit = lp.lcpm("grade ~ estrogen", endometrial, weights="count")
    expected = [16 / 136 / (15 / 70), 57 / 136 / (46 / 70), 4 / 15 / (18 / 65), 9 / 15 / (46 / 65)]
    assert_allclose(lp.subgroups(fit, "estrogen", by="race")["ratio"], expected)


def test_a_subgroup_without_exposed_people_has_no_ratio():
    data = DATA.query("qsmk == 'no' or education != 'college'")
    fit = lp.log_binomial("death ~ qsmk", data, estimator="poisson")
    with pytest.warns(lp.LcpmWarning, match="'college', a ratio is not estimable"):
        found = lp.subgroups(fit, "qsmk", by="education")
    assert found["ratio"].isna().tolist() == [False] * 4 + [True]


def test_interaction_against_epir():
    fit = lp.log_binomial("death ~ qsmk + sex", DATA)
    found = lp.interaction(fit, "qsmk", "sex", values={"sex": ("female", "male")})
    expected = np.array([*R["interaction"].values()])
    assert_allclose(found[["estimate", "lower", "upper"]][:3], expected[:3], rtol=1e-6)
    # epiR interpolates a profile for the last.
    profiled = lp.interaction(
        fit, "qsmk", "sex", values={"sex": ("female", "male")}, method="profile"
    )
    assert_allclose(profiled[["estimate", "lower", "upper"]].iloc[3], expected[3], rtol=1e-4)


def test_birth_weights(births):
    fit = lp.log_binomial("low ~ smoke * nonwhite + age", births, estimator="poisson")
    found = lp.interaction(fit, "smoke", "nonwhite")[["estimate", "se"]]
    assert_allclose(found[:2], [[-1.17969, 1.81457], [-0.224557, 0.326595]], rtol=1e-5)
    within = lp.subgroups(fit, "smoke", by="nonwhite")
    assert_allclose(np.log(within["ratio"]), [1.339098, 0.373096], atol=2e-6)
    fit = lp.log_binomial("low ~ smoke + age + lwt + C(race)", births, estimator="poisson")
    assert_allclose(lp.evalues(fit).loc["smoke"], [3.237832, 1.824745], atol=2e-6)


def test_interaction_at_each_cut_and_a_protective_exposure(endometrial):
    fit = lp.lcpm("grade ~ race + estrogen", endometrial, weights="count")
    with pytest.warns(lp.LcpmWarning, match="'estrogen' is protective.*'estrogen': .1, 0."):
        found = lp.interaction(fit, "race", "estrogen")
    risks = np.array([[15, 46], [18, 46], [16, 57], [4, 9]]) / [[70], [65], [136], [15]]
    assert_allclose(found.loc["RERI", "estimate"], [1, -1, -1, 1] @ risks / risks[0])


def test_odds_ratios_are_refused_where_risks_are_needed():
    fit = lp.clm("death ~ qsmk * sex", DATA)
    with pytest.raises(lp.NotAvailableError, match="gives odds ratios"):
        lp.interaction(fit, "qsmk", "sex")
    with pytest.raises(lp.NotAvailableError, match="rare=True"):
        lp.evalues(fit)


def test_evalues_of_a_protective_exposure_and_of_an_interval_that_holds_one(endometrial_fit):
    found, inverse = lp.evalues(endometrial_fit), np.exp([0.391582, 0.391582 - Z * 0.122549])
    assert_allclose(found.loc["estrogen"], inverse + np.sqrt(inverse**2 - inverse), rtol=1e-5)
    assert found.loc["race", "evalue_limit"] == 1


@pytest.mark.parametrize("reverse", [False, True])
def test_win_odds_of_a_saturated_model_are_those_of_mann_and_whitney(reverse):
    data = lp.datasets.streptomycin()
    fit = lp.lcpm("outcome ~ arm", data, reverse=reverse)
    found = lp.win_odds(fit, "arm").set_index("measure")
    assert_allclose(found["estimate"], [0.748951, 2.983287], atol=2e-6)
    # The variance of the U statistic, from each person's share of wins.
    control, treated = (part.cat.codes for _, part in data.groupby("arm", observed=True)["outcome"])
    wins = pd.DataFrame(np.sign(np.subtract.outer(treated.array, control.array)) / 2 + 0.5)
    variance = wins.mean(axis=1).var(ddof=0) / 55 + wins.mean().var(ddof=0) / 52
    assert found.loc["probabilistic index", "se"] == pytest.approx(np.sqrt(variance))
    assert lp.win_odds(fit, "arm", wins="lower")["estimate"][1] == pytest.approx(1 / 2.983287)


def test_subgroups_of_a_number_are_for_one_unit_or_the_values_given():
    """Alone in the model, each subgroup's slope is that of its own logistic regression."""
    own = [logit("death ~ age", part).fit(disp=0) for _, part in DATA.groupby("sex", observed=True)]
    slopes, errors = np.array([(one.params["age"], one.bse["age"]) for one in own]).T
    fit = lp.clm("death ~ age", DATA)
    for unit, values in (1, None), (10, [40, 50]):
        found = np.log(lp.subgroups(fit, "age", by="sex", values=values)[["ratio", "lower"]])
        assert_allclose(found, unit * np.c_[slopes, slopes - Z * errors], rtol=1e-6)


def test_a_subgroups_reference_is_the_formulas():
    plain, turned = (
        lp.subgroups(lp.log_binomial(f"death ~ {term}", DATA), "qsmk", by="sex")["ratio"]
        for term in ("qsmk", "relevel(qsmk, 'yes')")
    )
    assert_allclose(plain, [68 / 237 / (127 / 562), 34 / 191 / (89 / 639)])
    assert_allclose(turned, 1 / plain)


def test_subgroups_leave_out_rows_without_one_and_say_so():
    data = DATA.assign(high=DATA["sbp"].gt(140).where(DATA["sbp"].notna()))
    with pytest.warns(lp.LcpmWarning, match="'high' is missing in 77 rows"):
        found = lp.subgroups(lp.log_binomial("death ~ qsmk", data), "qsmk", by="high")
    risks = data.groupby(["high", "qsmk"], observed=True)["death"].mean().unstack()
    assert_allclose(found["ratio"], risks["yes"] / risks["no"])


@pytest.mark.parametrize(
    ("terms", "exposure", "by", "message"),
    [
        ("age + age^2", "age", "sex", "depends on where that unit lies"),
        ("qsmk * race", "qsmk", "sex", "also depends on 'race'"),
        ("qsmk", "qsmk", "age", "too many for subgroups"),
        ("qsmk", "qsmk", [], "is empty"),
    ],
)
def test_subgroups_that_have_no_one_ratio(terms, exposure, by, message):
    with pytest.raises(lp.LcpmError, match=message):
        lp.subgroups(lp.clm(f"death ~ {terms}", DATA), exposure, by=by)


def test_evalues_of_odds_and_hazard_ratios():
    """With the conversions in VanderWeele and Ding's table 2."""
    odds, hazard = 102 / 326 / (216 / 985), np.log(326 / 428) / np.log(985 / 1201)
    converted = (1 - 0.5 ** np.sqrt(hazard)) / (1 - 0.5 ** np.sqrt(1 / hazard))
    for link, rare, ratio in [
        ("logit", True, odds),
        ("logit", False, np.sqrt(odds)),
        ("cloglog", False, converted),
    ]:
        fit = lp.clm("death ~ qsmk", DATA, link=link, reverse=True)
        expected = ratio + np.sqrt(ratio * (ratio - 1))
        assert lp.evalues(fit, rare=rare)["evalue"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("second", "term", "pair"), [("age", "age", (40, 60)), ("code", "C(code)", (4, 0))]
)
def test_a_further_number_is_a_straight_line_unless_it_has_few_values(second, term, pair):
    data = DATA.assign(code=DATA["education"].cat.codes)
    model = poisson(f"death ~ sex + qsmk * {term}", data).fit(disp=0)
    cells = pd.DataFrame({"qsmk": ["no", "yes"] * 2, second: np.repeat(pair, 2), "sex": "male"})
    risks = model.predict(cells).to_numpy()
    fit = lp.log_binomial("death ~ qsmk + sex", data, estimator="poisson")
    with support.quiet():
        found = lp.interaction(fit, "qsmk", second, values={second: pair})
    assert_allclose(found.loc["RERI", "estimate"], risks @ [1, -1, -1, 1] / risks[0], rtol=1e-6)


def test_the_advice_for_two_protective_exposures_is_in_the_commands_flags():
    """The risks are 40%, 20%, 20% and 10%, so the lowest has both exposures."""
    counts = {"a": [0, 1, 0, 1], "b": ["no", "no", "yes, often", "yes, often"]}
    fit = lp.log_binomial(
        "ill + well ~ a + b", counts | {"ill": [40, 20, 20, 10], "well": [60, 80, 80, 90]}
    )
    with spelled_for("command"), pytest.warns(lp.LcpmWarning) as caught:
        lp.interaction(fit, "a", "b")
    assert "On their own, 'a' and 'b' are protective" in str(caught[0].message)
    assert """--exposure a=1,0 --interaction 'b="yes, often",no'.""" in str(caught[0].message)
    cured = lp.interaction(fit, "a", "b", values={"a": (1, 0), "b": ("yes, often", "no")})
    assert_allclose(cured.loc["RERI", "estimate"], 4 - 2 - 2 + 1)


def test_subgroups_by_the_clusters_of_a_random_intercept_are_refused_by_name():
    rng = np.random.default_rng(0)
    data = {"y": rng.integers(0, 3, 300), "arm": rng.integers(0, 2, 300)}
    data["site"] = rng.integers(0, 4, 300)
    with support.quiet():
        with pytest.raises(lp.InputError, match="by='site' names the clusters of the random"):
            lp.subgroups(lp.clm("y ~ arm + (1 | site)", data), "arm", by="site")
        assert len(lp.subgroups(lp.clm("y ~ arm", data), "arm", by="site")) == 4
