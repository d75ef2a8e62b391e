"""The parameter space, the boundary detector, and existence and uniqueness."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lcpm_py as lp
from tests import support
from tests.support import conic_maximum, quiet, real_data, table
from validation import workloads

COUNTS = "a + b + c ~ x"


def test_exported_inequalities_are_those_of_the_definition():
    space = lp.lcpm(COUNTS, table({0: (5, 3, 4), 2: (2, 10, 5)})).parameter_space
    matrix, bounds = space.export()
    assert_allclose(matrix, [[1, -1, 0, 0], [1, -1, 2, -2], [0, 1, 0, 0], [0, 1, 0, 2]], atol=1e-15)
    assert not bounds.any()
    meanings = space.describe()
    assert meanings["kind"].tolist() == ["cuts meet"] * 2 + ["probability one"] * 2
    assert meanings["pattern"].tolist() == [{"x": 0}, {"x": 2}] * 2
    assert (matrix @ space.start() < 0).all()


def test_a_ppm_space_holds_the_offset_and_the_order_of_the_cuts():
    data = table({0: (5, 3, 4), 1: (2, 10, 5)}).assign(o=[0.0, 0.5])
    space = lp.ppm(COUNTS, data, offset="o").parameter_space
    matrix, bounds = space.export()
    assert_allclose(
        np.c_[matrix, bounds], [[0, 1, 0, 0], [0, 1, 1, -0.5], [1, -1, 0, 0]], atol=1e-15
    )
    assert space.contains([-2, -1, 0.5])
    assert not space.contains([-2, -1, 0.51])
    assert not space.contains([-1, -2, 0])


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_valid_at_keeps_further_rows_valid(cohort, fitter):
    far = pd.DataFrame({"x": [5.0]}, index=["far"])
    with pytest.warns(lp.LcpmWarning, match="invalid probabilities.*row 'far'"):
        assert fitter("y ~ x", cohort).predict(far, "cumulative").max(axis=None) > 1
    fit = fitter("y ~ x", cohort, valid_at=far)
    assert fit.predict(far).min(axis=None) == 0
    assert fit.boundary.rows == []
    assert fit.boundary.active[["source", "rows"]].iloc[-1].tolist() == ["valid_at", ["far"]]
    columns = np.append(cohort["x"], 5.0)[:, None]
    level, weight = np.append(cohort["y"] - 1, 0), np.append(np.ones(len(cohort)), 0)
    assert fit.llf == pytest.approx(
        conic_maximum(columns, level, weight, fitter is lp.lcpm), abs=1e-5
    )


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_nonpositive_cuts(cohort, fitter):
    data = cohort.assign(x=cohort["x"] - 9)
    assert fitter("y ~ x", data).params.iloc[:3].max() > 0
    fit = fitter("y ~ x", data, nonpositive_cuts=True)
    assert fit.params.iloc[:3].max() == pytest.approx(0, abs=1e-13)
    assert "cut at zero" in fit.boundary.active["kind"].tolist()
    assert fit.cross_check().agrees


def test_boundary_and_unique_though_the_rank_condition_fails():
    fit = lp.ppm(COUNTS, table({0: (5, 2, 0), 1: (2, 10, 5)}))
    assert_allclose(fit.params, [np.log(7 / 19), 0, np.log(12 / 17)], atol=1e-12)
    assert fit.status == "boundary"
    assert not fit.certificate.strictly_concave
    assert fit.bse.isna().all()
    # The seven people at x = 0 each gain one unit of log-likelihood per unit of eta.
    (line,) = fit.boundary.active.to_dict("records")
    assert line == {
        "pattern": {"x": 0},
        "cut": "b|c",
        "kind": "probability one",
        "multiplier": pytest.approx(7),
        "binding": True,
        "source": "data",
        "rows": [0],
    }
    assert fit.boundary.cost == np.inf
    assert "is 1 where x = 0 (row 0)" in fit.summary()


def test_cuts_that_meet():
    fit = lp.lcpm(COUNTS, table({0: (5, 0, 4), 1: (2, 10, 5)}))
    assert fit.boundary.active[["kind", "cut", "pattern"]].to_numpy().tolist() == [
        ["cuts meet", "a|b and b|c", {"x": 0}]
    ]
    assert_allclose(fit.predict(), [[5 / 9, 0, 4 / 9], [2 / 17, 10 / 17, 5 / 17]], atol=1e-12)


def test_a_constraint_that_only_touches():
    """Carried on, the two groups with non-events put the risk at x = 2 at exactly one."""
    data = pd.DataFrame({"x": [0, 1], "events": [1, 2], "others": [3, 2]})
    fit = lp.log_binomial("events + others ~ x", data, valid_at={"x": [2]})
    assert_allclose(fit.params, np.log([0.25, 2]), atol=1e-11)
    assert fit.boundary.active[["binding", "multiplier"]].to_numpy().tolist() == [[False, 0]]
    assert fit.boundary.cost == 0


def test_dependent_constraints_share_their_load_whatever_the_row_order():
    data = table({-1: (3, 2, 0), 0: (1, 1, 0), 1: (3, 2, 0)}).assign(z=0)
    data = pd.concat([data, table({-1: (1, 1, 2), 1: (1, 1, 2)}).assign(z=1)], ignore_index=True)
    for rows in (data, data[::-1]):
        assert_allclose(
            lp.ppm(f"{COUNTS} + z", rows).boundary.active["multiplier"], [4, 4, 4], rtol=1e-6
        )


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_the_cost_of_the_constraints(fitter):
    data = support.cohort(top=0.95)
    fit = fitter("y ~ x + z", data)
    arrays = data[["x", "z"]].to_numpy(), data["y"].to_numpy() - 1, np.ones(len(data))
    relaxed = conic_maximum(*arrays, per_cut=fitter is lp.lcpm, constrained=False)
    assert fit.boundary.cost == pytest.approx(relaxed - fit.llf, abs=1e-5)
    assert fit.boundary.cost > 0.01


@pytest.mark.parametrize("count", [900_000, 10**11])
def test_near_is_not_on_the_boundary(count):
    fit = lp.ppm(COUNTS, table({0: (count, count, 1), 1: (4, 4, 9)}))
    assert fit.status == "interior"
    assert fit.boundary.active.empty
    assert fit.boundary.near[["pattern", "rows"]].to_numpy().tolist() == [[{"x": 0}, [0]]]
    assert fit.params["x"] == pytest.approx(np.log(8 / 17) + np.log1p(0.5 / count), abs=1e-9)
    assert fit.bse["x"] == pytest.approx(np.sqrt(9 / (8 * 17)), rel=1e-6)


def test_non_unique():
    with pytest.warns(lp.LcpmWarning, match="not unique.*x from -0.356675 to 0.356675"):
        fit = lp.ppm(COUNTS, table({-1: (3, 2, 0), 0: (2, 2, 6), 1: (3, 2, 0)}))
    assert fit.status == "non-unique"
    assert fit.params["b|c"] == pytest.approx(np.log(0.7), abs=1e-11)
    assert_allclose(fit.ranges.loc[["x"]], [[np.log(0.7), -np.log(0.7)]], atol=1e-10)
    assert len(fit.ranges) == 1
    assert fit.bse.isna().tolist() == [False, False, True]
    assert_allclose(fit.predict({"x": [0]}), [[0.4, 0.3, 0.3]])
    for call in (fit.predict, fit.cells, fit.marginal_effects, lambda: fit.standardize("x")):
        with pytest.warns(lp.LcpmWarning, match="rows 0, (1, )?2 are those of one maximiser"):
            call()


def test_a_flat_direction_that_the_constraints_close_is_unique():
    data = table({-1: (3, 2, 0), 1: (3, 2, 0)}).assign(z=0)
    data = pd.concat([data, table({0: (2, 2, 6)}).assign(z=1)], ignore_index=True)
    fit = lp.ppm(f"{COUNTS} + z", data)
    assert fit.status == "boundary"
    assert_allclose(fit.params.iloc[1:], [0, 0, np.log(0.4)], atol=1e-11)


@pytest.mark.parametrize("solver", ["barrier", "cvxpy"])
def test_infinite(solver):
    with pytest.warns(lp.LcpmWarning, match="infinite: x = -inf.*row 1"):
        fit = lp.ppm(COUNTS, table({0: (5, 3, 4), 1: (0, 0, 6)}), solver=solver)
    assert fit.status == "infinite"
    assert_allclose(fit.params, [np.log(5 / 12), np.log(8 / 12), -np.inf], atol=1e-11)
    assert_allclose(fit.bse, [np.sqrt(7 / 60), np.sqrt(4 / 96), np.nan])
    assert fit.llf == pytest.approx(np.log(np.array([5, 3, 4]) / 12) @ [5, 3, 4])
    assert_allclose(fit.predict(), [[5 / 12, 3 / 12, 4 / 12], [0, 0, 1]], atol=1e-11)
    assert fit.divergence == (["x"], [1])
    assert fit.ratios().loc["x", ["ratio", "lower"]].tolist() == [0, 0]


def test_an_empty_reference_cell_sends_the_cut_one_way_and_the_slope_the_other():
    with quiet():
        fit = lp.lcpm(COUNTS, table({0: (0, 3, 4), 1: (2, 4, 6)}), cov="expected")
    assert_allclose(fit.params, [-np.inf, np.log(3 / 7), np.inf, np.log(0.5 * 7 / 3)], atol=1e-11)
    assert_allclose(fit.predict(), [[0, 3 / 7, 4 / 7], [1 / 6, 1 / 3, 1 / 2]], atol=1e-11)
    assert_allclose(fit.bse, [np.nan, np.sqrt(4 / 21), np.nan, np.sqrt(4 / 21 + 1 / 12)])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_complete_separation(link):
    data = pd.DataFrame({"x": [-3.0, -2, -1, 1, 2, 3], "y": [0, 0, 0, 1, 1, 1]})
    with pytest.warns(lp.LcpmWarning, match=r"0\|1 undetermined, x = \+inf"):
        fit = lp.clm("y ~ x", data, link=link)
    assert_array_equal(fit.params, [np.nan, np.inf])
    assert fit.llf == 0
    with pytest.warns(lp.LcpmWarning, match=r"undetermined \(NaN\) in row 1"):
        assert_array_equal(fit.predict({"x": [-1, 0.5, 9]})[1], [0, np.nan, 1])


def test_separation_by_one_term_leaves_the_others_at_their_limits(cohort):
    data = cohort.assign(rare=cohort.index.isin(cohort.index[cohort["y"] == 4][:3]))
    for options in ({}, {"scale": "~ z"}, {"scale": "~ z + rare"}, {"cov": "robust"}):
        with pytest.warns(lp.LcpmWarning, match=r"rare = \+inf"):
            fit = lp.clm("y ~ x + rare", data, **options)
        rest = lp.clm(
            "y ~ x",
            data[~data["rare"]],
            **options | ({"scale": "~ z"} if "scale" in options else {}),
        )
        assert_allclose(fit.params[rest.params.index], rest.params, atol=1e-9)
        assert_allclose(fit.bse[rest.params.index], rest.bse, rtol=1e-8)
        assert fit.divergence.rows == data.index[data["rare"]].tolist()


def test_multinomial_limits_are_taken_of_differences():
    counts = {0: (3, 4, 5), 1: (0, 2, 6)}
    with quiet():
        fit = lp.multinomial(COUNTS, table(counts))
    assert_allclose(fit.params, [np.log(4 / 3), np.log(5 / 3), np.inf, np.inf])
    assert_allclose(fit.predict(), [[3 / 12, 4 / 12, 5 / 12], [0, 1 / 4, 3 / 4]])
    assert fit.wald_test("x[c] - x[b]").statistic == pytest.approx(
        np.log(3 / 1.25) ** 2 / (1 / 2 + 1 / 6 + 1 / 4 + 1 / 5)
    )


def test_a_maximum_that_rounding_hides_is_flagged():
    """It exists, but the slope acts only on two rows whose probabilities are 1 - exp(-200)."""
    data = pd.DataFrame({"x": [-1, -1, -1, 1, 1, 1, 400, -400], "y": [0, 0, 1, 0, 1, 1, 1, 0]})
    with pytest.warns(lp.LcpmWarning, match="flat to rounding along 'far'"):
        fit = lp.clm("y ~ x + far", data.assign(far=[0] * 6 + [1, 1]))
    assert fit.params["x"] == pytest.approx(np.log(2))
    assert np.isnan(fit.bse["far"])


@pytest.mark.parametrize("power", range(4, 17))
@pytest.mark.parametrize("link", ["log", "logit"])
def test_groups_of_wildly_different_size_give_the_right_answer_or_an_error(link, power):
    counts = np.array([[10.0**power, 1], [8, 9], [10.0**power, 3]])
    risks, others = (counts / counts.sum(axis=1, keepdims=True)).T
    eta = np.log(risks) if link == "log" else np.log(risks / others)
    variance = others / counts[:, 0] if link == "log" else (1 / counts).sum(axis=1)
    try:
        fit = lp.clm("a + b ~ C(x)", table(dict(enumerate(counts))), link=link, sign="+")
    except lp.ConvergenceError:
        assert power > 9
    else:
        assert fit.status == "interior"
        assert_allclose(fit.params.iloc[1:], eta[1:] - eta[0], atol=1e-6)
        assert_allclose(fit.bse.iloc[1:], np.sqrt(variance[1:] + variance[0]), rtol=1e-4)


def test_no_linear_program_runs_for_a_regular_fit(monkeypatch):
    monkeypatch.setattr("scipy.optimize.linprog", None)
    assert lp.lcpm("y ~ x + z", support.cohort(top=0.95)).status == "boundary"
    assert lp.ppm(COUNTS, table({0: (5, 2, 0), 1: (2, 10, 5)})).status == "boundary"


def test_observed_constraints_can_send_a_cumulative_probability_to_infinity():
    """The last cut must vanish at x = 1, and no row at x = -1 lies beside it to hold it down."""
    data = table({-1: (4, 0, 0, 0), 0: (3, 3, 3, 3), 1: (0, 0, 0, 4)})
    with pytest.warns(lp.LcpmWarning) as caught:
        fit = lp.lcpm("a + b + c + d ~ x", data, constraints="observed")
    assert fit.params["x[c|d]"] == -np.inf
    assert {warning.category for warning in caught} == {lp.LcpmWarning}
    assert "cumulative ones up to inf" in str(caught[-1].message)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.clm])
def test_one_separated_row_among_very_many(fitter):
    data = workloads.make("ppm-100k")
    rare = data.index == data.index[data["y"] == 5][0]
    with pytest.warns(lp.LcpmWarning, match="infinite: rare"):
        fit = fitter("y ~ .", data.assign(rare=rare))
    assert fit.divergence.rows == data.index[rare].tolist()
    assert_allclose(fit.params.drop("rare"), fitter("y ~ .", data[~rare]).params, atol=1e-9)


def test_a_pattern_near_one_is_named_with_its_cut():
    fit = lp.lcpm("a + b + c ~ x", table({0: (50_000, 49_999, 1), 1: (10, 10, 10)}))
    assert fit.boundary.near["cut"].tolist() == ["b|c"]


def test_the_advice_on_invalid_standardised_risks_cures_them():
    cohort = real_data("causaldata", "nhefs")
    formula = "death ~ qsmk + sex + age"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lp.log_binomial(formula, cohort).standardize("qsmk")
        assert any("once for every value compared" in str(one.message) for one in caught)
        caught.clear()
        both = pd.concat([cohort.assign(qsmk=value) for value in (0, 1)])
        lp.log_binomial(formula, cohort, valid_at=both).standardize("qsmk")
    assert not any("invalid probabilities" in str(one.message) for one in caught)
