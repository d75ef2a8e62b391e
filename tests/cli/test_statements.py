"""What the command says around its estimates: which way is better, and who was left out."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcpm_py as lp
from lcpm_py.analysis.followups.effect_subgroups import subgroups_of_effect
from tests.cli.test_cli import run
from tests.cli.test_effect import effect

ROW = np.arange(240)
GRADE = np.where(ROW < 120, ROW % 3, ROW % 5 // 2)
TRIAL = pd.DataFrame(
    {
        "arm": ROW // 120,
        "cg": GRADE,
        "cough": np.array(["none", "mild", "bad"])[GRADE],
        "y": 1 * (ROW % 7 < 3),
        "age": 50 + ROW % 11,
    }
)


def said(done):
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


@pytest.mark.parametrize(
    ("outcomes", "order", "warns"),
    [
        (["cough", "I(cough == 'none')"], "none,mild,bad", True),
        (["cough", "I(cough == 'mild')"], "none,mild,bad", True),
        (["cough", "I(cough == 'bad')"], "none,mild,bad", False),
        (["cough", "I(cough != 'none')"], "none,mild,bad", False),
        (["cg", "I(cg > 0)"], "2,1,0", True),
        (["I(cg > 0)"], "2,1,0", True),
        (["cg", "I(0 < cg)"], "0,1,2", False),
        (["cg", "I(cg > 1 or y == 1)"], "0,1,2", False),
        (["cg", "I(cg > 1 and y == 1)"], "0,1,2", False),
        (["cg", "I(cg > 1 or y != 1)"], "0,1,2", True),
    ],
)
def test_a_condition_that_may_hold_at_the_low_end_is_warned_of(save, outcomes, order, warns):
    flags = "--order", order, "--randomized", "--benefit", "lower", "--margin", 0.1
    data = TRIAL.assign(cg=TRIAL["cg"].where(ROW > 2), cough=TRIAL["cough"].where(ROW > 2))
    done = effect(save(data), *(f"{one} ~ arm" for one in outcomes), *flags)
    assert ("higher where it holds" in said(done)) == warns


def test_a_condition_on_grouped_and_weighted_rows_is_judged_too():
    data = TRIAL.assign(cg=TRIAL["cg"].where(ROW % 9 > 0), n=ROW % 4).set_axis(ROW // 2)
    found = lp.exposure_effect("I(cg > 0) ~ arm", data, weights="n", missing="weight")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lp.table(found, benefit="lower")


def test_the_better_level_wins_in_the_text_and_the_higher_in_the_json(save):
    new, usual = GRADE[120:, None], GRADE[:120]
    lower = (new < usual).mean() + (new == usual).mean() / 2
    odds, flags = lower / (1 - lower), ("--benefit", "lower")
    assert f'nearer to "0" are {odds:.2f}' in said(effect(save(TRIAL), "cg ~ arm", *flags))
    fit = save(TRIAL), "cg ~ arm", "--nonparallel", "arm", "--win-odds", *flags
    assert "lower cg" in said(run(*fit))
    assert f'nearer to "0" are {odds:.2f}' in said(run(*fit, "--effect", "arm"))
    assert json.loads(run(*fit, "--json").stdout)["win_odds"][1]["estimate"] == pytest.approx(
        1 / odds, rel=1e-5
    )
    binary = save(TRIAL), "y ~ arm", "--model", "log-binomial", "--event", 0, "--win-odds"
    assert "not y = 0" in said(run(*binary, "--benefit", "higher"))
    assert "no use alone" in effect(save(TRIAL), "y ~ arm", *flags).output


def test_a_count_that_another_reason_shortens_says_so(save):
    data = TRIAL.assign(age=TRIAL["age"].where(ROW % 5 > 0), y=TRIAL["y"].where(ROW % 10 > 0))
    text = said(effect(save(data), "y ~ arm + age"))
    assert "covariate is missing for 12 of 120" in text
    assert "(10%), not counting those left out for another reason" in text
    assert "another reason" not in text.partition("A covariate is missing")[0]


def test_rows_in_no_subgroup_are_counted_among_those_analysed(save):
    data = TRIAL.assign(y=TRIAL["y"].where(ROW % 10 > 0), cough=TRIAL["cough"].where(ROW % 5 > 0))
    assert "24 of the 216 rows analysed" in said(effect(save(data), "y ~ arm", "--by", "cough"))


@pytest.mark.parametrize(("weight", "is_frequency"), [(2, True), (1.5, False)])
def test_a_row_without_its_frequency_weight_is_said_to_count_once(save, weight, is_frequency):
    data = TRIAL.assign(y=TRIAL["y"].where(ROW % 5 > 0), w=np.where(ROW % 10, weight, np.nan))
    for output in ((), ("--table", "-")):
        text = said(effect(save(data), "y ~ arm", "--weights", "w", *output))
        assert ("as if that were 1" in text) == is_frequency


def test_a_condition_on_an_imputed_column_is_blamed_and_its_advice_works(save):
    def run_with(y, condition):
        sets = [TRIAL.assign(imp=k, y=y, bmi=20 + ROW % 20 * k) for k in (1, 2)]
        flags = "--imputation", "imp", "--where", condition
        return effect(save(pd.concat(sets)), "y ~ arm + bmi", *flags)

    incomplete = TRIAL["y"].where(ROW % 4 > 0)
    assert "selects different people" in " ".join(run_with(incomplete, "bmi < 35").output.split())
    assert run_with(incomplete, "age < 58").exit_code == 0
    assert run_with(TRIAL["y"], "bmi < 35").exit_code == 0


@pytest.mark.parametrize("clusters", [(), ("--cluster", "age")])
def test_a_restriction_that_depends_on_the_arm_is_cautioned(save, clusters):
    trial = save(TRIAL), "y ~ arm", "--randomized", *clusters, "--where"
    assert "no longer randomised" in said(effect(*trial, "arm == 0 or cg > 0"))
    assert "no longer randomised" not in said(effect(*trial, "cg > 0"))


def test_a_report_numbers_and_explains_the_extremes(save, tmp_path):
    data, page = TRIAL.assign(y=TRIAL["y"].where(ROW % 10 > 0)), tmp_path / "r.html"
    said(effect(save(data), "y ~ arm", "--randomized", "--extremes", "--report", page))
    assert "Table 3. The lowest and the highest" in page.read_text()
    assert "To bound the influence of missing outcomes" in page.read_text()


def test_a_key_is_not_taken_for_the_outcome():
    page = lp.report({"Main": lp.exposure_effect("cg ~ arm", TRIAL, randomized=True)})
    assert "Observed levels of cg (Main)" in page
    assert " of Main" not in page
    assert " on Main" not in page


@pytest.mark.parametrize(
    ("condition", "words"),
    [("cg > 0", "cg <= 0"), ("(cg > 0) | (y == 1)", "not ((cg > 0) | (y == 1))")],
)
def test_a_condition_that_fails_is_written_as_its_opposite(condition, words):
    found = lp.exposure_effect(f"I({condition}) ~ arm", TRIAL, event=False)
    assert f"The event is {words}." in " ".join(lp.table(found).notes)


@pytest.mark.filterwarnings("ignore:With only")
def test_the_test_of_a_common_ratio_has_the_freedom_of_the_fewest_clusters():
    data = TRIAL.assign(site=ROW // 12, part=ROW // 12 % 5 < 2, y=ROW**2 % 7 % 3)
    found = lp.exposure_effect("y ~ arm", data, randomized=True, cluster="site")
    common = subgroups_of_effect(found._comparison, "part", 0.05).common.groupings[0]
    parts = [
        lp.exposure_effect("y ~ arm", rows, randomized=True, cluster="site").common
        for _, rows in data.groupby("part")
    ]
    logs, errors = np.log([one["estimate"][0] for one in parts]), [one["se"][0] for one in parts]
    statistic = np.ptp(logs) / np.hypot(*errors)
    assert common.test.pvalue == pytest.approx(2 * stats.t.sf(statistic, 8 - 2), rel=1e-3)


@pytest.mark.filterwarnings("ignore:Where")
def test_a_report_names_the_score_test_of_a_common_ratio():
    data = TRIAL.assign(cg=np.where((ROW >= 120) & (TRIAL["y"] == 1), 2, GRADE))
    found = lp.exposure_effect("cg ~ arm", data, randomized=True)
    assert "score test" in lp.report(found, by="y")
    assert "score test" in " ".join(lp.subgroup_table(found, by="y").notes)
