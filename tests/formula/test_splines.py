"""ns() and rcs() against R's splines and rms."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.frames.table import InputTable

NHEFS = lp.datasets.nhefs()
SAMPLES = {
    "weight": NHEFS["wt71"],
    "cigarettes": NHEFS["smokeintensity"],
    "few_rows": NHEFS["wt71"][:60],
    "floor": NHEFS["wt71"].clip(60),
    "floor_and_ceiling": NHEFS["wt71"].clip(60, 90),
    "few_values": NHEFS["age"] // 10,
}
FROM_R = json.loads((Path(__file__).parents[1] / "reference" / "splines.json").read_text())["cases"]


def term_columns(formula, data, **rows):
    built = build_model_data(
        formula, InputTable(data), TermOptions(), ResponseOptions(), RowOptions(**rows), {}
    )
    return built.linear.model_terms.location


def knots(formula, data, **rows):
    [found] = term_columns(formula, data, **rows).knots("x")
    return found.values


def with_outcome(x):
    return pd.DataFrame({"x": x, "y": np.arange(len(x)) % 2})


@pytest.mark.parametrize(
    ("sample", "case"),
    [pytest.param(s, c, id=f"{s} {c['term']}") for s, cases in FROM_R.items() for c in cases],
)
def test_knots_and_basis_are_rs_also_for_new_rows(sample, case):
    columns = term_columns(f"y ~ {case['term']}", with_outcome(SAMPLES[sample]))
    assert_allclose(columns.knots("x")[0].values, np.unique(case["knots"]), rtol=1e-12)
    new = pd.DataFrame({"x": case["at"]})
    assert_allclose(np.transpose(columns.columns(new, new.index)), case["basis"], atol=1e-10)


def test_coefficients_are_those_of_rs_glm():
    formula = "death ~ qsmk + sex + age + ns(smokeintensity, df=3)"
    fit = lp.log_binomial(formula, NHEFS, estimator="poisson", check=False)
    assert fit.params.index[-1] == "ns(smokeintensity, df=3)[3]"
    assert_allclose(fit.params[-3:], [0.107229, 0.099284, 0.457566], atol=1e-6)


def test_both_splines_fit_one_curve_through_the_same_knots():
    natural = lp.clm("death ~ ns(age, knots=[40, 55], boundary_knots=[30, 65])", NHEFS)
    restricted = pickle.loads(pickle.dumps(lp.clm("death ~ rcs(age, [30, 40, 55, 65])", NHEFS)))
    ages = {"age": [20, 47, 90]}
    assert_allclose(natural.predict(ages), restricted.predict(ages), rtol=1e-7)


@pytest.mark.parametrize("term", ["ns(x, df=4)", "rcs(x, 4)"])
@pytest.mark.parametrize("n_rows", [70, 1629])
def test_frequencies_and_grouped_counts_give_the_knots_of_the_long_rows(term, n_rows):
    long = pd.DataFrame({"x": NHEFS["age"], "y": NHEFS["death"]})[:n_rows]
    cells = long.value_counts().reset_index()
    grouped = pd.crosstab(long["x"], long["y"]).set_axis(["no", "yes"], axis=1).reset_index()
    expected = knots(f"y ~ {term}", long)
    assert_allclose(knots(f"y ~ {term}", cells, weights="count"), expected)
    assert_allclose(knots(f"yes + no ~ {term}", grouped), expected)


def test_sampling_weights_move_no_knot_as_in_svyglm():
    data = with_outcome(NHEFS["wt71"]).assign(w=NHEFS["age"])
    expected = data["x"].quantile([0, 1 / 3, 2 / 3, 1])
    assert_allclose(knots("y ~ ns(x, 3)", data, design=lp.SurveyDesign("w")), expected)
    assert_allclose(knots("y ~ ns(x, 3)", data, weights=data["w"] / 7), expected)


def test_knots_say_what_they_are_values_of():
    data = with_outcome(NHEFS["age"]).assign(z=NHEFS["wt71"])
    columns = term_columns("y ~ ns(log(x), 2) + bs(z, df=4)", data)
    [of_x], [of_z] = columns.knots("x"), columns.knots("z")
    assert (of_x.term, of_x.argument, of_z.argument) == ("ns(log(x), 2)", "log(x)", "z")
    assert_allclose(of_x.values, np.log(data["x"].quantile([0, 0.5, 1])))
    assert_allclose(of_z.values, data["z"].quantile([0, 0.5, 1]))
    assert term_columns("y ~ center(x) + poly(x, 2):z", data).knots("x") == []


def test_many_zeros_leave_no_aliased_column():
    data = with_outcome(np.append(np.zeros(70), np.arange(1, 33)))
    with pytest.warns(lp.LcpmWarning, match=r"values of 'x' are tied.*\[11, 21\]") as given:
        fit = lp.clm("y ~ ns(x, df=3)", data)
    assert (len(given), len(fit.params)) == (1, 4)


def test_knots_that_ties_merge_are_reported():
    with pytest.warns(lp.LcpmWarning, match=r"for 7 knots, so rcs\(\) has 6"):
        lp.clm("y ~ rcs(x, 7)", with_outcome(NHEFS["smokeintensity"]))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(age)", "needs df or knots"),
        ("ns(age, df=2.5)", "whole number"),
        ("ns(age, df=5, knots=[40])", "make df=2"),
        ("ns(age, knots=[40, 99])", r"between the boundary knots, \[25, 74\]"),
        ("ns(age, 3, boundary_knots=[40])", "two different numbers"),
        ("ns(age > 50, df=3)", "2 different values.*C.x."),
        ("ns(log(age - 25), df=3)", "no value|inf"),
        ("ns(C(sex), df=3)", "needs numbers"),
        ("rcs(age, 2)", "from 3 up"),
        ("rcs(age, [30, 30, 50])", "three or more different"),
    ],
)
def test_a_spline_that_cannot_be_made_is_refused(term, message):
    with pytest.raises(lp.InputError, match=message):
        lp.clm(f"death ~ {term}", NHEFS)


@pytest.mark.parametrize(
    "term",
    [
        "rcs(age, [5, 15, 85, 95])",
        "rcs(age, [0.1, 0.5, 0.9])",
        "ns(age, knots=[0.5], boundary_knots=[0, 99])",
    ],
)
def test_knots_outside_the_data_are_named(term):
    with pytest.warns(lp.LcpmWarning) as given:
        lp.clm(f"death ~ {term}", NHEFS)
    assert "run from 25 to 74, so the spline's inner knots" in str(given[0].message)


def test_three_knots_are_sought_among_more_quantiles_when_most_people_are_at_zero():
    data = with_outcome(np.repeat([0, 2, 5, 10, 15, 20, 30, 40], [110, 10, 10, 25, 10, 25, 5, 5]))
    assert knots("y ~ rcs(x, 3)", data).tolist() == [0, 2, 10, 20]  # as Hmisc's rcspline.eval
    with pytest.warns(lp.LcpmWarning, match=r"for 3 knots, so rcs\(\) has 4"):
        lp.clm("y ~ rcs(x, 3)", data)
