"""Which level is the event, for every model. Deaths are 10% and 20%, so the ratios are known."""

import pandas as pd
import pytest

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("error")
DATA = pd.DataFrame(
    {"x": [0] * 100 + [1] * 100, "death": [1] * 10 + [0] * 90 + [1] * 20 + [0] * 80}
)
THREE = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3] * 2, "n": [5, 3, 2, 2, 3, 5]})


def risk_ratio(fit):
    line = fit.standardize("x").query("measure == 'risk ratio'").iloc[0]
    return line["event"], line["estimate"]


@pytest.mark.parametrize("model", [lp.ppm, lp.lcpm, lp.log_binomial, lp.clm])
@pytest.mark.parametrize(("event", "risks", "odds"), [(1, 2, 2.25), (0, 8 / 9, 1 / 2.25)])
def test_ratios_and_standardised_risks_are_of_the_event_named(model, event, risks, odds):
    fit = model("death ~ x", DATA, event=event)
    assert fit.ratios()["ratio"].item() == pytest.approx(odds if model is lp.clm else risks)
    assert fit.ratios().attrs["event"] == f"death = {event}"
    assert risk_ratio(fit) == (f"death = {event}", pytest.approx(risks))


def test_the_sign_of_the_slopes_does_not_change_a_named_event():
    fit = lp.clm("death ~ x", DATA, event=1, sign="-")
    assert fit.params["x"] < 0
    assert fit.ratios()["ratio"].item() == pytest.approx(2.25)


def test_a_multinomial_a_nonlinear_model_and_the_closed_form_take_the_event():
    ratios = lp.multinomial("death ~ x", DATA, event=0).ratios()
    assert ratios["ratio"].item() == pytest.approx(1 / 2.25)
    fit = lp.nonlinear(
        lambda p, d: [p.a + p.b * d["x"]], DATA, response="death", start={"a": 0, "b": 0}, event=1
    )
    assert fit.params["b"] == pytest.approx(0.810930216)  # log(2.25)
    assert lp.closed_form("death ~ x", DATA, event=1).params["x"] == pytest.approx(0.693147181)


def test_two_text_levels_need_no_order_once_the_event_is_named():
    data = DATA.assign(death=DATA["death"].map({0: "survived", 1: "died"}))
    assert lp.ppm("death ~ x", data, event="died").ratios()["ratio"].item() == pytest.approx(2)


@pytest.mark.parametrize("output", [lp.table, lp.evalues, lp.Result.ratios, lp.Result.summary])
def test_the_lower_of_two_levels_is_never_the_event_without_a_warning(output):
    with pytest.warns(lp.LcpmWarning, match="The event is death = 0, the lower.* event=1"):
        output(lp.ppm("death ~ x", DATA))


def test_the_higher_level_needs_no_warning():
    assert lp.ppm("death ~ x", DATA, reverse=True).ratios()["ratio"].item() == pytest.approx(2)
    assert lp.clm("death ~ x", DATA).ratios().attrs["event"] == "death = 1"


def test_the_highest_of_three_levels_reverses_them():
    fit = lp.lcpm("y ~ x", THREE, weights="n", event=3)
    assert fit.ratios()["ratio"].tolist() == pytest.approx([5 / 2, 8 / 5])


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (lp.ppm, {"event": 2}, "middle level.*log_binomial"),
        (lp.clm, {"event": 1, "reverse": True}, "either `event` or `reverse`"),
        (lp.ppm, {"event": 7}, "not among the levels"),
        (lp.multinomial, {"event": 1}, "needs an outcome with two levels"),
    ],
)
def test_an_event_that_the_model_cannot_have_is_refused(model, options, words):
    with pytest.raises(lp.InputError, match=words):
        model("y ~ x", THREE, weights="n", **options)


def test_yes_is_the_event_of_yes_and_no():
    data = {"y": ["Yes", "no", "no", "no", "Yes", "Yes", "no", "no"], "x": [0] * 4 + [1] * 4}
    ratios = lp.log_binomial("y ~ x", data).ratios()
    assert ratios.attrs["event"] == "y = Yes" and ratios["ratio"].item() == pytest.approx(2)
