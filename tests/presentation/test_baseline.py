"""The baseline table, against pandas and R's survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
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
        ([9.995, 9.999, 10.0], "10.0 (0.003)"),
        ([-0.3, 0.1, 0.2], "0.0 (0.265)"),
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
