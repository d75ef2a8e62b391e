"""Each error names the cause, the value and a remedy."""

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp


def with_value(data, column, value):
    changed = data.astype({column: float if isinstance(value, float) else object})
    changed.loc[7, column] = value
    return changed


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("y ~ x", lambda d: d.assign(y=2), {}, "'y' has the one level 2.*two or more"),
        (
            "y ~ x",
            lambda d: d.assign(x=np.nan),
            {},
            "No rows are left of 400: column 'x' is missing in 400.*Fill",
        ),
        ("y ~ x", lambda d: d.iloc[:0], {}, "no rows"),
        ("y ~ x", lambda d: d.assign(z=0), {"weights": "z"}, "400 have zero weight"),
        ("y ~ x", lambda d: with_value(d, "x", np.inf), {}, "'x' holds inf in row 7.*Correct"),
        ("y ~ x", lambda d: with_value(d, "y", -np.inf), {}, "'y' holds -inf in row 7"),
        ("y ~ x", lambda d: with_value(d, "x", "<5"), {}, "'x' holds '<5' in row 7.*Correct"),
        (
            "y ~ x",
            lambda d: with_value(d, "x", "<5").astype({"x": str}),
            {},
            r"'x' holds '<5' in row 7.*C\(x\)",
        ),
        ("y ~ x", lambda d: d.astype({"x": str}), {}, "numbers stored as text.*to_numeric"),
        (
            "y ~ x",
            lambda d: d.assign(x=pd.Timestamp("2020-01-01")),
            {},
            "'x' holds Timestamp.*Convert",
        ),
        (
            "y ~ x",
            lambda d: d.assign(x="2020-01-0" + d["y"].astype(str)),
            {},
            "dates stored as text",
        ),
        ("y ~ x", lambda d: d.assign(x=1j), {}, "'x' holds 1j.*Convert"),
        ("y ~ np.log(z)", None, {}, r"'np.log\(z\)' holds -inf in row.*positive"),
        (
            "y ~ x",
            lambda d: with_value(d, "z", -2.0),
            {"weights": "z"},
            "'z' holds -2.0 in row 7.*negative.*Correct",
        ),
        ("y ~ x", lambda d: with_value(d, "z", np.inf), {"weights": "z"}, "'z' holds inf in row 7"),
        ("y ~ x", None, {"weights": "g"}, "'g' holds '.' in row 0.*weights must be numbers"),
        ("y ~ x", None, {"weights": [1, 2]}, r"`weights` has the shape \(2,\).*400 rows"),
        ("y ~ x", None, {"weights": pd.Series(1, range(1, 401))}, "index differs"),
        ("y ~ x", lambda d: with_value(d, "z", np.inf), {"offset": "z"}, "'z' holds inf in row 7"),
        (
            "y + z ~ x",
            lambda d: with_value(d, "z", -1.0),
            {},
            "'z' holds -1.0 in row 7.*counts cannot be negative",
        ),
        (
            "y ~ x",
            None,
            {"order": [1, 2, 3]},
            r"'y' holds 4 in row.*not in `order` \(1, 2, 3\).*Add it",
        ),
        ("y ~ x", None, {"order": [1, 2, 2, 3, 4]}, "lists 2 twice"),
        ("y ~ x", None, {"order": {1, 2, 3, 4}}, "not a list"),
        ("g ~ x", None, {}, "no known order: 'a', 'b', 'c'.*Pass order="),
        ("y ~ X", None, {}, "no column 'X'. Did you mean 'x'"),
        ("y ~ center(age)", None, {}, "no column 'age'"),
        ("y + z ~ x", None, {"order": [1, 2]}, "must list the count columns 'y', 'z'"),
        ("y ~ . - X", None, {}, "no column 'X'"),
        ("y ~ cube(x)", None, {}, "calls 'cube', which is not defined"),
        ("y ~ x", None, {"weights": "w"}, "no column 'w'"),
        ("y ~ x + y", None, {}, "'y' is both the response and a covariate"),
        ("y ~ x", lambda d: d.set_axis(["x", "x", "g", "y"], axis=1), {}, "2 columns named 'x'"),
        ("y ~ x +* z", None, {}, "cannot be read"),
        ("x + z", None, {}, "does not name a response"),
        ("y ~ x | z", None, {}, "has no meaning in x . z"),
        ("y ~ x", None, {"nonparallel": "y ~ x"}, "not one-sided"),
        (
            "y ~ x",
            lambda d: with_value(d, "x", np.nan),
            {"missing": "raise"},
            "'x' holds nan in row 7.*missing='drop'",
        ),
        ("y ~ x", None, {"cov": "hc3"}, "cov='hc3' is not known. Use one of 'observed'"),
        ("y ~ x", None, {"reverse": "no"}, "reverse='no'"),
        ("y ~ x", None, {"constraints": "some"}, "constraints='some'"),
        (
            "y ~ x",
            None,
            {"start": [-1, -0.5, 0.3, 0]},
            r"`start` is infeasible.*3\|4 is broken by 0.3 where x = .*leave out",
        ),
        (
            "y ~ x",
            None,
            {"start": [-0.5, -1, -0.3, 0]},
            "`start` is infeasible: its cuts are out of order",
        ),
        ("y ~ x", None, {"start": [0]}, r"has 1 value. Give 4 numbers, for '1\|2'"),
        ("y ~ x", None, {"start": [-1, -0.5, -0.3, np.nan]}, "gives 'x' the value nan"),
        ("y ~ x", None, {"valid_at": {"z": [1]}}, "`valid_at` has no column 'x'"),
        (
            "y ~ x",
            None,
            {"valid_at": {"x": [1, np.nan]}},
            "Row 1 of `valid_at` has a missing value",
        ),
        ("y ~ x", lambda d: d.to_numpy(), {}, "is a ndarray. Pass a pandas"),
    ],
)
def test_bad_input(cohort, formula, change, options, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ppm(formula, cohort if change is None else change(cohort), **options)


def test_options_are_keyword_only_and_known(cohort):
    with pytest.raises(TypeError, match="positional"):
        lp.ppm("y ~ x", cohort, [1, 2, 3, 4])
    with pytest.raises(TypeError, match="wieghts"):
        lp.ppm("y ~ x", cohort, wieghts="z")


def test_a_callers_array_does_not_stand_in_for_a_column(cohort):
    age = cohort["x"].to_numpy()
    with pytest.raises(lp.InputError, match="no column 'age'"):
        lp.ppm("y ~ I(age)", cohort.assign(Age=age))


@pytest.mark.parametrize(
    "start", [[-2, -1, -0.5, 0.3], {"x": 0, "1|2": -90, "2|3": -60, "3|4": -30}]
)
def test_a_feasible_start_changes_nothing(cohort, start):
    pd.testing.assert_series_equal(
        lp.ppm("y ~ x", cohort, start=start).params, lp.ppm("y ~ x", cohort).params, atol=1e-10
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            {"x": [0.0], "g": ["d"], "z": [0]},
            "'g' holds 'd' in row 0, a level that the fit has not seen",
        ),
        (
            {"x": [0.0], "g": ["a"], "z": [2]},
            "'z' holds 2 in row 0, a level that the fit has not seen",
        ),
        ({"x": ["low"], "g": ["a"], "z": [0]}, "'x' holds 'low' in row 0"),
        ({"g": ["a"], "z": [0]}, "new data has no column 'x'. Add it"),
    ],
)
def test_bad_new_data(cohort, rows, message):
    with pytest.raises(lp.InputError, match=message):
        lp.ppm("y ~ x + g + C(z)", cohort).predict(rows)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: lp.ppm("y ~ C(id)", d), "'C.id.' has 20,000 levels.*identifier"),
        (lambda d: lp.ppm("y ~ name", d), "'name' has 20,000 levels"),
        (lambda d: lp.ppm("y ~ name", d.iloc[:300]), "'name' has 300 levels in 300 rows"),
        (lambda d: lp.ppm("y ~ C(id % 900):C(id % 901)", d), "The formula needs"),
        (lambda d: lp.ppm("y ~ bs(x, df=20000)", d), "The formula needs 20,000"),
        (lambda d: lp.lcpm("id ~ x", d), "per-cut slopes on 20,000 levels"),
        (lambda d: lp.multinomial("id ~ 1", d), "multinomial model needs"),
        (lambda d: lp.ppm("id ~ x", d, constraints="observed"), "constraints='observed' needs"),
        (lambda d: lp.clm("id ~ x", d).cov_params(), "Choose some with `names`"),
        (lambda d: lp.clm("id ~ x", d).proportionality_test(), "per-cut slopes"),
        (lambda d: lp.clm("id ~ x", d, cov="robust").bse, "limit"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*looks like a measurement")
def test_limits(call, message):
    ids = np.arange(20_000)
    data = pd.DataFrame({"id": ids, "name": [f"p{k}" for k in ids], "x": np.sin(ids), "y": ids % 3})
    with pytest.raises(lp.LimitError, match=message):
        call(data)


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("x", [1e200, 2, 3, 4, 5, 6, 7, 8], "times as far out"),
        ("x", 1e-170 * np.arange(8), "Change its units"),
        ("w", [1e307] * 8, "too large for weights"),
    ],
)
def test_numbers_that_would_overflow_are_refused(column, values, words):
    data = {"y": [0, 1, 1, 0] * 2, "x": range(8), "w": [1] * 8, column: values}
    with pytest.raises(lp.InputError, match=words):
        lp.clm("y ~ x", data, weights="w")


def test_more_people_than_an_integer_of_numpy_holds_have_a_bic():
    fit = lp.clm("y ~ 1", {"y": [0, 1], "w": [1e19] * 2}, weights="w")
    assert fit.bic == pytest.approx(4e19 * np.log(2))
