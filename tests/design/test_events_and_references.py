"""No event or reference is chosen in silence against what the user most likely meant."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from lcpm_py.design.references import reference_level

pytestmark = pytest.mark.filterwarnings("error")
DEATHS = pd.DataFrame({"x": [0, 1], "died": [10, 20], "lived": [90, 80]})
CURES = pd.DataFrame({"x": [0, 1] * 2, "cured": [5, 12, 25, 52], "n": [40, 40, 120, 130]})
CURES["failed"] = CURES["n"] - CURES["cured"]
RISK_RATIO, ODDS_RATIO = (64 / 170) / (30 / 160), (64 / 106) / (30 / 130)
GRADES = ["mild", "moderate", "severe"]


def people(*cells):
    """A row for each person, from cells of x, y and their number."""
    return pd.DataFrame([cell[:2] for cell in cells for _ in range(cell[2])], columns=["x", "y"])


def ratio(result):
    if isinstance(result, lp.Result):
        return result.ratios()["ratio"].item()
    return result.frame.query("measure == 'risk ratio'")["estimate"].item()


@pytest.mark.parametrize("model", [lp.clm, lp.multinomial])
@pytest.mark.parametrize("counts", ["cbind(died, lived)", "died + lived"])
def test_the_second_count_is_the_event_only_with_a_warning(model, counts):
    with pytest.warns(lp.LcpmWarning, match="'lived', the second.*event='died'"):
        assert ratio(model(f"{counts} ~ x", DEATHS)) == pytest.approx(1 / 2.25)
    assert ratio(model(f"{counts} ~ x", DEATHS, event="died")) == pytest.approx(2.25)
    assert ratio(model(f"{counts} ~ x", DEATHS, event="lived")) == pytest.approx(1 / 2.25)


def test_probit_slopes_of_the_second_count_are_named_too():
    with pytest.warns(lp.LcpmWarning, match="the second of the two counts"):
        lp.clm("died + lived ~ x", DEATHS, link="probit").conf_int()
    lp.clm("died + lived ~ x", DEATHS, link="cloglog").ratios()  # a hazard ratio of the first


@pytest.mark.parametrize("response", ["cured/n", "(cured / n)", "cured/(cured + failed)"])
@pytest.mark.parametrize("model", [lp.clm, lp.multinomial, lp.ppm, lp.lcpm, lp.closed_form])
def test_events_over_trials_are_counts_in_every_model(model, response):
    expected = ODDS_RATIO if model in (lp.clm, lp.multinomial) else RISK_RATIO
    with pytest.warns(lp.LcpmWarning, match="read as counts.*event='cured'"):
        fits = [model(f"{response} ~ x", CURES)]
    fits += [model(f"{response} ~ x", CURES, **o) for o in ({"event": "cured"}, {"weights": "n"})]
    for fit in fits:
        assert np.exp(fit.params.iloc[-1]) == pytest.approx(expected)
        assert model is lp.closed_form or ratio(fit) == pytest.approx(expected)


@pytest.mark.parametrize("model", [lp.clm, lp.log_binomial, lp.exposure_effect])
def test_a_proportion_with_other_weights_than_its_trials_is_refused(model):
    data = CURES.assign(w=3)
    with pytest.raises(lp.InputError, match="does not hold its numbers of trials"):
        model("cured/n ~ x", data, weights="w")
    fit = model("cured + (n - cured) ~ x", data, weights="w", event="cured")
    assert ratio(fit) == pytest.approx(ODDS_RATIO if model is lp.clm else RISK_RATIO)


def test_a_ratio_of_measurements_stays_an_ordinal_outcome():
    data = {"x": [0, 1] * 4, "a": [3, 9, 6, 4, 8, 6, 9, 3], "b": [2] * 8}
    assert len(lp.clm("a/b ~ x", data).levels) == 5
    with pytest.warns(lp.LcpmWarning, match="looks like a proportion"):
        lp.clm("I(cured/n) ~ 1", CURES)


@pytest.mark.parametrize("model", [lp.log_binomial, lp.ppm, lp.exposure_effect])
@pytest.mark.parametrize("stroke", [[1, 0, 0, 1, 1, 0, 1, 0], [0, 1, 0, 0, 0, 0, 1, 1]])
def test_two_binary_outcomes_are_not_counts_in_silence(model, stroke):
    data = pd.DataFrame(
        {"x": [0] * 4 + [1] * 4, "death": [1, 0, 0, 1, 1, 0, 0, 0], "stroke": stroke}
    )
    with pytest.warns(lp.LcpmWarning) as said:
        model("death + stroke ~ x", data)
    assert "I(death | stroke) ~" in str(said[0].message)
    lp.log_binomial("I(death | stroke) ~ x", data)
    lp.log_binomial("death + alive ~ x", data.assign(alive=1 - data["death"]))


TWO_GRADES = people((0, "mild", 85), (0, "severe", 15), (1, "mild", 60), (1, "severe", 40))


@pytest.mark.parametrize("model", [lp.log_binomial, lp.exposure_effect])
def test_a_grade_that_nobody_has_leaves_the_event_named(model):
    with pytest.warns(lp.LcpmWarning) as said:
        assert ratio(model("y ~ x", TWO_GRADES, order=GRADES)) == pytest.approx(40 / 15)
    assert "so it is binary, and the event is 'severe'" in str(said[1].message)


@pytest.mark.parametrize("declared", ["order", "categories", "counts"])
def test_a_grade_that_nobody_has_leaves_a_reversed_effect_about_the_highest(declared):
    formula, data, order = "y ~ x", TWO_GRADES, GRADES if declared == "order" else None
    if declared == "categories":
        data = data.astype({"y": pd.CategoricalDtype(GRADES, ordered=True)})
    elif declared == "counts":
        formula = "mild + moderate + severe ~ x"
        data = {"x": [0, 1], "mild": [85, 60], "moderate": [0, 0], "severe": [15, 40]}
    with pytest.warns(lp.LcpmWarning, match="'moderate' of .* have no rows"):
        effect = lp.exposure_effect(formula, data, order=order, reverse=True)
    assert ratio(effect) == pytest.approx(40 / 15)


def test_one_mistyped_outcome_does_not_make_an_effect_ordinal_in_silence():
    data = people((0, 0, 85), (0, 1, 15), (1, 0, 60), (1, 1, 40), (1, 11, 1))
    assert "is 11 in only 1 row" in said_by(lp.exposure_effect, "y ~ x", data)
    assert "11 in only" not in said_by(lp.exposure_effect, "y ~ x", data, order=[0, 1, 11])


def test_one_mistyped_code_is_not_the_reference_arm_in_silence():
    data = people((1, 0, 85), (1, 1, 15), (2, 0, 60), (2, 1, 40), (0, 1, 1))
    assert "against 0, which has only 1 obs" in said_by(lp.exposure_effect, "y ~ x", data)
    assert "which has only" not in said_by(lp.exposure_effect, "y ~ relevel(x, 1)", data)


@pytest.mark.parametrize("model", [lp.log_binomial, lp.exposure_effect])
def test_reversing_two_levels_names_the_event(model):
    with pytest.warns(lp.LcpmWarning, match="reversed, so the event is 'mild'"):
        found = model("y ~ x", TWO_GRADES, order=GRADES[::2], reverse=True)
    assert ratio(found) == pytest.approx(60 / 85)


TRIAL = [("active", 1, 20), ("active", 0, 80), ("placebo", 1, 40), ("placebo", 0, 60)]


def said_by(model, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("model", [lp.log_binomial, lp.clm, lp.exposure_effect])
@pytest.mark.parametrize("kind", [object, "string", "category"])
@pytest.mark.parametrize(
    ("stray", "count", "words"),
    [
        ("", 6, "blank in 12 rows"),
        ("\u00a0 ", 6, "blank in 12 rows"),
        ("acitve", 1, "'acitve' (2 rows) beside 'active'"),
        ("plcebo", 1, "'plcebo' (2 rows) beside 'placebo'"),
        ("Active", 15, "'Active' (30 rows) beside 'active'"),
        (" placebo", 15, "beside 'placebo'"),
    ],
)
def test_blank_and_mistyped_levels_are_named(model, kind, stray, count, words):
    data = people(*TRIAL, (stray, 1, count), (stray, 0, count)).astype({"x": kind})
    assert words in said_by(model, "y ~ x", data)


def test_a_blank_outcome_is_no_silent_non_event():
    data = people((0, "yes", 5), (0, "no", 9), (1, "yes", 7), (1, "no", 6), (1, "", 4))
    assert "'y' is blank in 4 rows" in said_by(lp.log_binomial, "y ~ x", data, event="yes")


@pytest.mark.parametrize(
    "levels",
    [("AA", "Aa", "aa"), ("grade 1", "grade 2", "grade 3"), ("stage I", "stage II", "stage IV")],
)
def test_levels_that_are_meant_to_look_alike_pass(levels):
    sizes = (30, 25, 1)
    data = people(*((x, y, n) for x, n in zip(levels, sizes, strict=True) for y in (0, 1)))
    lp.clm("y ~ x", data)


@pytest.mark.parametrize(("stray", "term"), [("?", "x"), (-9, "C(x)")])
def test_a_reference_of_two_people_is_named_and_its_advice_ends_clean(stray, term):
    data = people(*TRIAL, (stray, 1, 1), (stray, 0, 1))
    if term != "x":
        data["x"] = data["x"].map({"active": 1, "placebo": 2, -9: -9})
    grouped = data.value_counts().reset_index()
    for table, weights in ((data, None), (grouped, "count")):
        with pytest.warns(lp.LcpmWarning, match="which has only 2 observations") as said:
            lp.clm(f"y ~ {term}", table, weights=weights)
        advised = str(said[0].message).partition("write ")[2].partition(". (")[0]
        assert lp.clm(f"y ~ {advised}", table, weights=weights).ratios()["ratio"].iloc[
            1
        ] == pytest.approx((40 / 60) / (20 / 80))


@pytest.mark.parametrize(
    ("terms", "reference"),
    [
        ("x", "active"),
        ("relevel(x, 'placebo')", "placebo"),
        ("C(x, contr.treatment('placebo'))", "placebo"),
        ("C(x, levels=['placebo', 'active'])", "placebo"),
        ("C(x, contr.SAS)", "placebo"),
        ("C(x, contr.sum)", "active"),
        ("C(ifelse(x == 'active', 2, 1))", "placebo"),
    ],
)
def test_the_reference_is_the_level_that_the_coding_leaves_out(terms, reference):
    assert reference_level(lp.clm(f"y ~ {terms}", people(*TRIAL))._fit.data, "x") == reference
