"""Which way is better. The drug halves pain of any grade, from 60% to 30%: an NNT of 3.3."""

import re

import pandas as pd
import pytest

import lcpm_py as lp
from tests import support

GRADES = ["none", "mild", "severe"]
CELLS = pd.DataFrame(
    {"arm": ["control"] * 3 + ["drug"] * 3, "pain": [0, 1, 2] * 2, "n": [80, 70, 50, 140, 40, 20]}
).assign(
    grade=pd.Categorical(GRADES * 2, GRADES, ordered=True),
    hurts=["no", "yes", "yes"] * 2,
    state=["well", "ill", "ill"] * 2,
)


def effect_on(outcome, **options):
    with support.quiet():
        return lp.exposure_effect(
            f"{outcome} ~ arm", CELLS, weights="n", randomized=True, **options
        )


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("pain", {}),
        ("pain", {"reverse": True}),
        ("grade", {"event": "none"}),
        ("grade", {"event": "severe"}),
        ("grade", {"event": "severe", "reverse": True}),
        ("I(pain > 0)", {}),
        ("I(pain > 0)", {"event": False}),
        ("I(pain > 0)", {"reverse": True}),
        ("hurts", {"event": "no"}),
        ("state", {"order": ["well", "ill"], "event": "well"}),
    ],
)
def test_lower_means_less_pain_however_the_outcome_is_cut(outcome, options):
    effect = effect_on(outcome, **options)
    for benefit, name, shown in (("lower", "NNTB", True), ("higher", "NNTH", False)):
        assert set(re.findall(r"(NNT.) \d", str(lp.table(effect, benefit=benefit)))) == {name}
        assert set(effect.noninferiority(0.05, benefit=benefit)["shown"]) == {shown}


@pytest.mark.parametrize("model", [lp.clm, lp.ppm])
@pytest.mark.parametrize("outcome", ["pain", "I(pain > 0)"])
@pytest.mark.parametrize("reverse", [False, True])
def test_so_it_does_for_the_effect_of_a_fit(model, outcome, reverse):
    with support.quiet():
        effect = model(f"{outcome} ~ arm", CELLS, weights="n", reverse=reverse).effect("arm")
    assert set(re.findall(r"(NNT.) \d", str(lp.table(effect, benefit="lower")))) == {"NNTB"}


@pytest.mark.parametrize(
    ("reverse", "benefit", "best", "same"),
    [
        (False, "fewer", "severe", "higher"),
        (True, "fewer", "none", "lower"),
        (False, "more", "none", "lower"),
    ],
)
def test_fewer_or_more_of_an_ordinal_outcome_names_the_best_level(reverse, benefit, best, same):
    effect, told = (
        effect_on("grade", reverse=reverse),
        f"'{best}' the best.* is, pass benefit='{same}'",
    )
    with pytest.warns(lp.LcpmWarning, match=told):
        table = lp.table(effect, benefit=benefit, overall=True)
    with pytest.warns(lp.LcpmWarning, match=told):
        effect.noninferiority(0.1, benefit=benefit)
    assert str(table) == str(lp.table(effect, benefit=same, overall=True))
    assert f'The best level is "{best}"' in table.notes[0]


def test_events_out_of_trials_are_the_higher_level():
    effect = lp.exposure_effect("hurt/n ~ arm", {"arm": [0, 1], "hurt": [120, 60], "n": [200, 200]})
    assert "NNTB 3.3" in str(lp.table(effect, benefit="lower"))


def test_a_condition_that_holds_at_low_values_says_what_lower_means():
    with pytest.warns(lp.LcpmWarning, match=r"better that I\(pain < 1\) is False"):
        lp.table(effect_on("I(pain < 1)"), benefit="lower")


def test_an_event_at_neither_end_needs_fewer_or_more():
    counts = {"arm": [0, 1], "cured": [80, 140], "failed": [120, 60]}
    for effect in (
        effect_on("grade", event="mild"),
        effect_on("state", event="ill"),
        lp.exposure_effect("cured + failed ~ arm", counts),
    ):
        with pytest.raises(lp.InputError, match="'fewer' or 'more'"):
            lp.table(effect, benefit="higher")


def test_a_verdict_spells_out_a_terminal_code():
    counts = {"arm": ["usual", "new\x1b[31m"], "cured": [170, 164], "failed": [30, 36]}
    effect = lp.exposure_effect("cured + failed ~ arm", counts, reference="usual", randomized=True)
    assert r"new\x1b[31m" in effect.noninferiority(0.1, benefit="more")["verdict"].item()
