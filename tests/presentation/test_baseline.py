"""The baseline table, against pandas and R's survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.inference.estimates import Intervals
from lcpm_py.presentation.tables import formats
from tests import support

NHEFS = lp.datasets.nhefs()
NUMBERS = ["n", "missing", "mean", "sd", "q1", "median", "q3"]


def lines(table, variable, level=None):
    """The estimates of one row of the table: each arm's, and then those of all."""
    found = table.estimates[table.estimates["variable"] == variable]
    return found if level is None else found[found["level"] == level]


def cells(table):
    return {(row[0], row[1]): list(row[2:]) for row in table.frame.to_numpy()}


def by_pandas(column):
    return [
        column.count(),
        column.isna().sum(),
        column.mean(),
        column.std(),
        *column.quantile([0.25, 0.5, 0.75]),
    ]


def test_every_number_is_that_of_pandas():
    data = NHEFS.assign(education=NHEFS["education"].mask(NHEFS.index % 9 == 0))
    table = lp.baseline_table(data, by="qsmk", variables=["sbp", "education"], medians="sbp")
    groups = [*(part for _, part in data.groupby("qsmk", observed=True)), data]
    assert_allclose(lines(table, "sbp")[NUMBERS], [by_pandas(part["sbp"]) for part in groups])
    college = lines(table, "education", "college")
    shares = [100 * part["education"].value_counts(normalize=True)["college"] for part in groups]
    assert_allclose(college["percent"], shares)
    assert college["count"].tolist() == [(part["education"] == "college").sum() for part in groups]
    missing = [str(part["education"].isna().sum()) for part in groups]
    assert cells(table)["Education, n (%)", "Missing"] == missing
    assert list(table.frame)[2:] == [
        "Quit smoking: no (n = 1201)",
        "Quit smoking: yes (n = 428)",
        "All (n = 1629)",
    ]


def test_frequencies_stand_for_people():
    rows = NHEFS.head(41).assign(k=np.arange(41) % 4)
    options = {"by": "qsmk", "variables": ["sex"], "medians": ["wt71"], "differences": True}
    grouped = lp.baseline_table(rows, weights="k", **options)
    expanded = rows.loc[rows.index.repeat(rows["k"])]
    assert_allclose(lines(grouped, "wt71")[NUMBERS].iloc[-1], by_pandas(expanded["wt71"]))
    assert grouped.frame.equals(lp.baseline_table(expanded, **options).frame)
    assert "frequencies" in grouped.notes[0]


def test_a_survey_is_described_as_r_describes_it():
    data = NHEFS.head(480)
    data = data.assign(w=1 + data.index % 7 / 3, clinic=data.index // 20, adult=data["age"] >= 30)
    design = lp.SurveyDesign("w", "clinic", subpopulation="adult")
    table = lp.baseline_table(data, "qsmk", variables=["sbp", "sex"], medians="wt71", design=design)
    expected = [support.reference_values("baseline")[arm] for arm in ("no", "yes", "all")]
    assert_allclose(lines(table, "sbp")[["mean", "sd"]], [[r["mean"], r["sd"]] for r in expected])
    assert_allclose(lines(table, "wt71")[NUMBERS[4:]], [r["quartiles"] for r in expected])
    women = lines(table, "sex", "female")
    assert_allclose(women["percent"], [r["female"] for r in expected])
    assert women["count"].iloc[-1] == (data["adult"] & (data["sex"] == "female")).sum()
    assert "Counts are unweighted" in table.notes[0] and "subpopulation" in table.notes[0]


def test_a_cohort_has_standardised_differences_before_and_after_weighting():
    with support.quiet():
        effect = lp.exposure_effect("death ~ qsmk + sex + age", NHEFS)
    table, weight, quit = lp.baseline_table(effect), effect.rows["weight"], NHEFS["qsmk"] == "yes"
    ages = NHEFS["age"][quit], NHEFS["age"][~quit]
    spread = np.sqrt(np.mean([age.var(ddof=0) for age in ages]))
    means = [[age.mean(), np.average(age, weights=weight[age.index])] for age in ages]
    expected = np.subtract(*means) / spread
    assert_allclose(lines(table, "age")[["before", "after"]].iloc[1], expected)
    shown = cells(table)["Age in 1971 (years), mean (SD)", ""]
    assert shown == ["46.7 (12.5)", "42.9 (11.9)", "43.9 (12.2)", *(f"{x:.2f}" for x in expected)]


def test_a_trial_describes_everyone_randomised_and_compares_nothing():
    with support.quiet():
        trial = NHEFS.assign(death=NHEFS["death"].mask(NHEFS.index % 5 == 0))
        effect = lp.exposure_effect("death ~ qsmk + sbp", trial, randomized=True, reference="yes")
        cohort = lp.exposure_effect("death ~ qsmk + sbp", trial)
    table = lp.baseline_table(effect)
    assert list(table.frame)[2:] == [
        "Quit smoking: no (n = 1201)",
        "Quit smoking: yes (n = 428)",
        "All (n = 1629)",
    ]
    assert_allclose(lines(table, "sbp")["mean"].iloc[0], NHEFS.query("qsmk == 'yes'")["sbp"].mean())
    assert lines(table, "sbp")["missing"].iloc[-1] == 77 and "randomised" in table.notes[0]
    analysed = lp.baseline_table(cohort)
    assert lines(analysed, "sbp")["n"].iloc[-1] == len(trial.dropna(subset=["death", "sbp"]))
    assert "those analysed" in analysed.notes[0]


def test_imputations_are_averaged():
    sets = [NHEFS.ffill(), NHEFS.bfill()]
    with support.quiet():
        pooled = lp.pool(lp.exposure_effect("death ~ qsmk + sbp", one) for one in sets)
    table = lp.baseline_table(pooled)
    expected = np.mean([by_pandas(one["sbp"])[:4] for one in sets], axis=0)
    assert_allclose(lines(table, "sbp")[NUMBERS[:4]].iloc[-1], expected)
    assert "means over 2 imputed" in table.notes[0]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([3190, 3200, 3213], "3201.0 (11.5)"),
        ([5.0, 5.2, 5.5], "5.23 (0.25)"),
        ([0.0120, 0.0123, 0.0127], "0.0123 (0.0004)"),
        ([9.995, 9.999, 10.0], "9.998 (0.003)"),
        ([-0.3, 0.1, 0.2], "0.000 (0.265)"),
        ([1e9 + 1, 1e9 + 2, 1e9 + 3], "1000000002.0 (1.0)"),
    ],
)
def test_a_mean_has_three_digits_or_one_decimal(values, shown):
    assert lp.baseline_table({"x": values}).frame.iloc[0, -1] == shown


def test_which_variables_have_levels():
    data = {
        "two": [0, 1, 1, None],
        "grade": [1, 2, 3, 3],
        "text": ["a", " ", "b", None],
        "none": [None] * 4,
    }
    found = cells(lp.baseline_table(data, levels={"grade": {1: "I"}}))
    assert found["two, n (%)", "1"] == ["2 (66.7%)"] and found["grade, n (%)", "I"] == ["1 (25.0%)"]
    assert found["text, n (%)", "Missing"] == ["2"] and found["none, n (%)", "Missing"] == ["4"]


@pytest.mark.parametrize(
    "column",
    [
        {"patient": [f"P{k}" for k in range(1629)]},
        {"serial": np.arange(1629)[::-1]},
        {"PID": 100_000 + 37 * np.arange(1629)},
        {"remark": [f"note {k % 90}" for k in range(1629)]},
        {"seen": pd.date_range("2020", periods=1629)},
    ],
)
def test_an_identifier_or_free_text_is_refused_by_name(column):
    with pytest.raises(lp.InputError, match=next(iter(column))):
        lp.baseline_table(NHEFS[["qsmk", "age"]].assign(**column), by="qsmk")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"by": "age"}, "each would get a column"),
        ({"variables": ["agee"]}, "Did you mean 'age'"),
        ({"medians": "sex"}, "has levels"),
        ({"variables": []}, "no covariate"),
        ({"variables": 3}, "names of columns"),
    ],
)
def test_bad_options(options, reason):
    with pytest.raises(lp.LcpmError, match=reason):
        lp.baseline_table(NHEFS, **options)


def test_rows_without_an_arm_are_counted_in_the_note():
    table = lp.baseline_table({"arm": ["a", "b", None, " "], "x": [1.0, 2.5, 3, 4]}, by="arm")
    assert "All (n = 2)" in table.frame and "leaves out 2 rows" in table.notes[0]


@pytest.mark.parametrize("format", ["docx", "html", "tex", "md", "csv", "xlsx", "txt"])
def test_every_format(format):
    content = lp.baseline_table(NHEFS, "qsmk", variables="age").render(format)
    assert content.startswith(b"PK") if isinstance(content, bytes) else "46.7 (12.5)" in content


def test_an_effect_over_some_rows_describes_those():
    fit = lp.log_binomial("death ~ qsmk + age", NHEFS, estimator="poisson", check=False)
    table = lp.baseline_table(fit.effect("qsmk", over="age > 50"), medians="age")
    assert_allclose(
        lines(table, "age")[NUMBERS].iloc[-1], by_pandas(NHEFS.query("age > 50")["age"])
    )
    assert "those with age > 50" in table.notes[0]


def test_a_half_is_rounded_away_from_zero():
    data = {"sex": ["f"] * 51 + ["m"] * 29, "dose": [10.0, 10.1, 10.4, 10.5] * 20}
    shown = lp.baseline_table(data).frame.iloc[:, -1].tolist()
    assert shown[1:] == ["51 (63.8%)", "29 (36.3%)", "10.3 (0.2)"]
    assert formats.with_interval(Intervals(1.125, -0.285, 1.005)) == "1.13 (-0.29 to 1.01)"
    assert (formats.count(2.5), formats.p_value(0.125), formats.decimal(0.0025, 2)) == (
        "3",
        "0.13",
        "0.003",
    )
    assert formats.decimal(1.12499, 2) == "1.12"


def test_close_quartiles_are_told_apart():
    table = lp.baseline_table({"x": [1.015, 1.016, 1.017, 1.018, 1.019]}, medians="x")
    assert table.frame.iloc[0, -1] == "1.017 (1.016 to 1.018)"


@pytest.mark.parametrize("weight", [0.1, 1.1, 1 / 3, 2345.67])
def test_equal_sampling_weights_give_the_quartiles_of_the_distribution(weight):
    """They are the least values with a quarter, a half and three quarters at or below them."""
    data = pd.DataFrame({"x": 10.0 * np.arange(1, 21), "w": weight})
    found = lp.baseline_table(data, medians="x", design=lp.SurveyDesign("w")).estimates
    assert found.loc[0, ["q1", "median", "q3"]].tolist() == [50, 100, 150]


def test_arms_that_do_not_overlap_have_an_infinite_difference():
    data = pd.DataFrame({"arm": [0, 1] * 7, "ward": ["a", "b"] * 7, "dose": [0.1, 0.8] * 7})
    table = lp.baseline_table(data, "arm", differences=True)
    assert table.frame.iloc[1:, -1].tolist() == ["-infinity", "infinity", "infinity"]
    assert "infinite" in table.notes[0]


def test_the_standardised_difference_divides_the_variances_by_n():
    data = {"arm": [0, 0, 0, 1, 1, 1], "x": [0.5, 1.5, 2.5, 1.5, 3.5, 5.5]}
    found = lp.baseline_table(data, "arm", differences=True).estimates["before"][1]
    assert found == pytest.approx(2 / np.sqrt((2 / 3 + 8 / 3) / 2))


def test_digits_for_all_measurements_or_by_variable():
    def shown(digits):
        options = {"variables": ["age", "sex", "sbp"], "medians": "sbp", "digits": digits}
        return lp.baseline_table(NHEFS, **options).frame.iloc[[0, 2, 4], -1].tolist()

    assert shown(0) == ["44 (12)", "799 (49.0%)", "126 (116 to 140)"]
    assert shown({"age": 2, "sex": 0}) == ["43.92 (12.17)", "799 (49%)", "126.0 (116.0 to 140.0)"]
    for digits in (-1, 1.5, True, "2", {"age": 9}, {"agee": 1}):
        with pytest.raises(lp.InputError, match="digits"):
            shown(digits)


def test_repeated_visits_are_not_taken_for_patients():
    visits = lp.datasets.respiratory()
    effect = lp.exposure_effect(
        "good ~ treatment + age", visits, cluster="patient", randomized=True
    )
    table = lp.baseline_table(effect)
    assert table.frame.iloc[0, 2:].tolist() == ["54", "57", "111"]
    assert "describes observations" in table.notes[0]


def test_those_left_out_are_counted_under_each_variable_that_they_lack():
    data = NHEFS.assign(
        age=NHEFS["age"].mask(NHEFS.index % 50 == 0), sex=NHEFS["sex"].mask(NHEFS.index % 75 == 0)
    )
    effect = lp.exposure_effect("death ~ qsmk + age + sex", data, check=False)
    table = lp.baseline_table(effect)
    for name in ("age", "sex"):
        by_arm = data[name].isna().groupby(data["qsmk"], observed=True).sum().tolist()
        assert lines(table, name)["missing_left_out"][:3].tolist() == [*by_arm, sum(by_arm)]
    assert table.frame.iloc[1, 1:5].tolist()[::3] == ["Missing, not analysed", "33"]


@pytest.mark.parametrize("layout", ["long", "mlong", "shuffled", "renumbered"])
def test_how_much_was_imputed_is_shown_where_the_file_says(layout):
    whole = NHEFS[["death", "qsmk", "age"]].head(300).assign(_mi_id=range(1, 301))
    blank = whole.index % 10 == 0
    versions = [whole.assign(age=whole["age"].mask(blank, value)) for value in (np.nan, 30, 60)]
    if layout == "mlong":
        versions[1:] = [one[blank] for one in versions[1:]]
    if layout == "shuffled":  # Nothing then shows which row is whose.
        versions = [
            v.drop(columns="_mi_id").sample(frac=1, random_state=k) for k, v in enumerate(versions)
        ]
    stacked = pd.concat([one.assign(_mi_m=k) for k, one in enumerate(versions)])
    sets = lp.split_imputations(stacked, "_mi_m").values()
    if layout == "renumbered":
        sets = [one.sort_values("age").reset_index(drop=True) for one in sets]
    effect = lp.pool([lp.exposure_effect("death ~ qsmk + age", one, check=False) for one in sets])
    by_arm = whole[blank].groupby("qsmk", observed=True).size().tolist()
    expected = [*by_arm, 30] if layout in ("long", "mlong") else [0, 0, 0]
    assert lp.baseline_table(effect).estimates["imputed"].tolist() == expected
