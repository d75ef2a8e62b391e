"""A condition picks the same rows in a formula, in `over` and after --where."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from lcpm_py.formula.conditions import holds

GRADES = ["mild", "moderate", "severe", "critical"]
DAYS = pd.to_datetime(["2019-12-20", "2020-01-15", "2020-06-01", None])
FOUR = pd.DataFrame(
    {
        "age": [50, 50, 70, 70],
        "bmi": [22, 35, None, 35],
        "id": 123456789012345678 + np.arange(4),
        "Code": ["C50", "C61", None, "I21"],
        "blood group": ["A", "B", "O", "A"],
        "text": GRADES,
        "grade": pd.Categorical(GRADES, GRADES, ordered=True),
        "before": pd.Categorical(["severe"] * 3 + [None], GRADES[1:], ordered=True),
        "reversed": pd.Categorical(GRADES, GRADES[::-1], ordered=True),
        "day": DAYS,
        "stamp": DAYS + pd.Timedelta(hours=9),
        "zoned": DAYS.tz_localize("Asia/Tokyo"),
        "date": DAYS.date,
        "iso": DAYS.strftime("%Y-%m-%d"),
        "dmy": DAYS.strftime("%d/%m/%Y"),
    }
)
# The four kinds of row have 1, 2, 4 and 8 events in ten, so each set of kinds has its own risk.
EVENTS = np.array([1, 2, 4, 8])
PEOPLE = FOUR.loc[np.repeat(range(4), 10)].reset_index(drop=True)
PEOPLE = PEOPLE.assign(y=1 * (np.arange(10) < EVENTS[:, None]).ravel(), arm=[0, 1] * 20)


def judged(condition):
    """The four rows as T, F or ? for unknown, and the cautions."""
    rows, cautions = holds(condition, list(FOUR), FOUR.__getitem__, "over")
    return "".join("?" if row is pd.NA else "FT"[int(row)] for row in rows), cautions


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("AGE > 60 & bmi > 30", "FF?T"),
        ("age > 60 || bmi > 30", "FTTT"),
        ("age < 60 && ~bmi > 30", "TFFF"),
        ("not 20 < bmi < 30", "FT?T"),
        ("(age > 65) + (bmi > 30) == 1", "FT?F"),
        ("bmi.fillna(0) < 30", "TFTF"),
        ("bmi.isna() | age^2 < 2600", "TTTF"),
        ("age > 2 * bmi.mean()", "FFTT"),
        ("floor(age / 20) == 3", "FFTT"),
        ("id != 123456789012345679", "TFTT"),
        ("`blood group` in ('A')", "TFFT"),
        ("`blood group` != ['A', 'B']", "FFTF"),
        ("~code.str.startswith('C') and age > 0", "FF?T"),
        ("not code.str.contains('5', na=False)", "FTTT"),
        ("grade >= 'severe'", "FFTT"),
        ("'severe' > grade", "TTFF"),
        ("grade.between('moderate', 'severe')", "FTTF"),
        ("grade < before", "TTF?"),
        ("text == before", "FFT?"),
        (f"ordered(text, levels={GRADES}) >= 'severe'", "FFTT"),
        ("dmy == '15/01/2020'", "FTF?"),
        ("pd.to_datetime(dmy, format='%d/%m/%Y') >= '2020-01-01'", "FTT?"),
        ("iso == day", "TTT?"),
        ("stamp > '2020-01-15 08:00'", "FTT?"),
    ],
)
def test_what_a_condition_says_of_each_row(condition, expected):
    assert judged(condition) == (expected, ())


@pytest.mark.parametrize("column", ["day", "stamp", "zoned", "date", "iso"])
def test_dates_are_compared_as_dates(column):
    expected = {
        "{} >= '2020-01-01'": "FTT?",
        "{} == '2020-01-15'": "FTF?",
        "{} <= '2020-01-15'": "TTF?",
        "{} > '2020-01'": "FFT?",
        "{}.isin(['2019-12-20', '2020-06-01'])": "TFT?",
    }
    for condition, rows in expected.items():
        assert judged(condition.format(column)) == (rows, ())
    with pytest.raises(lp.InputError, match="year first"):
        judged(f"{column} >= '02/06/2020'")


@pytest.mark.parametrize(
    ("condition", "expected", "named"),
    [
        ("text >= 'moderate'", "FTTF", "true for 'moderate', 'severe'."),
        ("code < 'D'", "TT?F", "true for 'C50', 'C61'."),
        ("grade in ['Severe']", "FFTF", "read as the level 'severe'"),
        ("text in ['sever', 'mild']", "TFFF", "No row has 'sever'"),
        ("age in [50, 60]", "TTFF", "No row has 60"),
        ("day != '2020-01-16'", "TTT?", "No row has '2020-01-16'"),
    ],
)
def test_a_doubtful_comparison_is_cautioned(condition, expected, named):
    rows, [caution] = judged(condition)
    assert rows == expected and named in str(caution)


@pytest.mark.parametrize(
    ("condition", "reason"),
    [
        ("dmy >= '2020-01-01'", "year first"),
        ("day > 2020", "year first"),
        ("grade >= 2", "none of the levels"),
        ("before.fillna('unknown') >= 'severe'", "no place in the order"),
        ("grade < reversed", "different orders"),
        ("text > 3", "holds text"),
        ("age in ['50']", "holds numbers"),
        ("text == mild", "needs quotes"),
        ("1 == 1", "names no column"),
    ],
)
def test_a_comparison_without_a_clear_meaning_is_refused(condition, reason):
    with pytest.raises(lp.InputError, match=reason):
        judged(condition)


@pytest.mark.parametrize(
    ("condition", "kinds"),
    [("grade >= 'severe'", [2, 3]), ("day >= '2020-01-01'", [1, 2]), ("age < 60", [0, 1])],
)
@pytest.mark.filterwarnings("ignore:The target population leaves out")
def test_every_entry_point_takes_the_same_rows(tmp_path, condition, kinds):
    risk = EVENTS[kinds].mean() / 10
    term = lp.log_binomial(f"y ~ I({condition})", PEOPLE, check=False)
    assert np.exp(term.params.sum()) == pytest.approx(risk)
    fit = lp.log_binomial("y ~ grade + arm", PEOPLE, estimator="poisson", check=False)
    assert fit.standardize("arm", over=condition)["estimate"][:2].mean() == pytest.approx(risk)
    found = json.loads(where(tmp_path, condition).stdout)
    assert np.exp(found["params"]["Intercept"]) == pytest.approx(risk)


def where(folder, condition, formula="y ~ 1", *flags):
    PEOPLE.to_parquet(path := folder / "people.parquet")
    model = flags or ("--model", "log-binomial")
    words = ["fit", str(path), formula, *model, "--where", condition, "--json"]
    return CliRunner().invoke(app, words)


def test_where_refuses_a_slip_and_warns_of_a_code_that_is_absent(tmp_path):
    slip, codes = where(tmp_path, "text != 'mld'"), where(tmp_path, "code.isin(['C50', 'C51'])")
    assert slip.exit_code == 1 and "Did you mean 'mild'?" in slip.stderr
    assert json.loads(codes.stdout)["where"]["kept"] == 10 and "'C51'" in codes.stderr


def test_where_takes_the_order_that_is_given_for_the_outcome(tmp_path):
    outcome = where(tmp_path, "text >= 'moderate'", "text ~ arm", "--order", ",".join(GRADES))
    assert json.loads(outcome.stdout)["where"]["kept"] == 30


def test_a_fit_takes_the_order_of_the_text_that_its_outcome_compares(tmp_path):
    flags = "--order", ",".join(GRADES), "--model", "log-binomial"
    outcome = where(tmp_path, "age > 0", "I(text >= 'moderate') ~ 1", *flags)
    assert np.exp(json.loads(outcome.stdout)["params"]["Intercept"]) == pytest.approx(3 / 4)


def test_a_test_for_missing_values_without_its_argument_is_refused():
    with pytest.raises(lp.InputError, match="cannot be evaluated"):
        lp.log_binomial("y ~ ifelse(is.na(), 0, bmi)", PEOPLE)


def test_a_formula_names_a_level_that_matches_nobody():
    with pytest.warns(lp.LcpmWarning, match="No row has 'sever'"):
        lp.log_binomial("I(text %in% c('mild', 'sever')) ~ arm", PEOPLE, check=False)


@pytest.mark.parametrize("column", ["day", "zoned", "date", "iso"])
def test_a_term_of_dates_predicts_for_other_days(column):
    fit = lp.log_binomial(f"y ~ I({column} >= '2020-01-01')", PEOPLE, check=False)
    predicted = fit.predict({column: ["2001-01-01", "2031-01-01"]})
    assert predicted[1].tolist() == pytest.approx([0.1, 0.3])
