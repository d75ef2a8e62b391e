"""Tests of proportionality, of nested models, of linear hypotheses and of fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lcpm_py as lp
from tests import support
from tests.support import gradient, hessian, loglik, quiet, table


def test_likelihood_ratio_and_wald_by_hand(tonsils):
    """With one binary covariate, proportionality is homogeneity of a 2 by 2 table."""
    fit = lp.ppm("size ~ carrier", tonsils, weights="count")
    lower = np.array([[497, 560], [19, 29]])
    g_statistic = stats.chi2_contingency(
        lower, correction=False, lambda_="log-likelihood"
    ).statistic
    assert fit.proportionality_test("lr").statistic == pytest.approx(g_statistic)
    shares = lower[:, 0] / lower.sum(axis=1)
    wald = np.log(shares[0] / shares[1]) ** 2 / ((1 - shares) / lower[:, 0]).sum()
    # The binary fits are saturated, so Brant's tests are the Wald test too.
    for method in ("wald", "brant", "brant-directional"):
        assert fit.proportionality_test(method).statistic == pytest.approx(wald)
        assert lp.lcpm("size ~ carrier", tonsils, weights="count").proportionality_test(
            method
        ).statistic == pytest.approx(wald)


def test_the_logit_score_test_from_its_definition(cohort):
    fit = lp.clm("y ~ x + z", cohort, sign="+")
    point = np.concatenate((fit.params.iloc[:3], np.tile(fit.params.iloc[3:], 3)))

    def free(params):
        return loglik(
            params,
            cohort[["x", "z"]].to_numpy(),
            cohort["y"].to_numpy() - 1,
            np.ones(400),
            special.expit,
            True,
        )

    score = gradient(free, point)
    assert fit.proportionality_test().statistic == pytest.approx(
        score @ np.linalg.solve(-hessian(free, point), score), rel=1e-5
    )


def test_brant_on_a_saturated_logit_is_the_wald_test():
    fit = lp.clm("a + b + c + d ~ x", table({0: (20, 13, 9, 30), 1: (12, 25, 14, 8)}))
    assert fit.proportionality_test("brant").statistic == pytest.approx(
        fit.proportionality_test("wald").statistic
    )


@pytest.mark.parametrize("fitter", [lp.ppm, lp.clm])
def test_by_term_frees_one_term_at_a_time(cohort, fitter):
    fit = fitter("y ~ x + g", cohort)
    partial = fitter("y ~ x + g", cohort, nonparallel="~ g")
    assert partial.params.index[3:6].tolist() == ["x", "g[T.b][1|2]", "g[T.c][1|2]"]
    expected = lp.compare(fit, partial)
    assert_allclose(
        fit.proportionality_test("lr").by_term.loc["g", ["statistic", "df"]].astype(float),
        [expected.statistic, 4],
    )
    for method in ("score", "wald", "brant"):
        by_term = fit.proportionality_test(method).by_term
        assert by_term.loc["g", "statistic"] == pytest.approx(
            fit.proportionality_test(method, terms="g").statistic
        )
    assert partial.proportionality_test("lr").df == 2


def test_the_pull_of_a_constraint_is_no_evidence_against_proportionality():
    """The lower levels are in the same proportion in both groups."""
    fit = lp.ppm("a + b + c ~ x", table({0: (6, 3, 0), 1: (8, 4, 9)}))
    for method in ("score", "lr"):
        with pytest.warns(lp.LcpmWarning, match="chi-square reference is doubtful"):
            test = fit.proportionality_test(method)
        assert test.doubtful
        assert test.statistic == pytest.approx(0, abs=1e-10)


def test_the_bootstrap_pvalue_agrees_with_chi_square_where_that_holds(endometrial_fit):
    test = endometrial_fit.proportionality_test(bootstrap=400, seed=1)
    assert test.bootstrap_pvalue == pytest.approx(test.pvalue, abs=3 * np.sqrt(0.25 / 400))
    assert "400 replicates used, 0 failed" in str(test)


def test_brant_names_a_cut_that_cannot_be_estimated():
    fit = lp.clm("a + b + c + d ~ x", table({0: (20, 13, 9, 30), 1: (0, 25, 14, 8)}))
    with pytest.warns(lp.LcpmWarning, match=r"binary fit at 'a\|b' is infinite"):
        test = fit.proportionality_test("brant")
    merged = lp.clm("a + b + c ~ x", table({0: (33, 9, 30), 1: (25, 14, 8)})).proportionality_test(
        "brant"
    )
    assert (test.statistic, test.df) == (pytest.approx(merged.statistic), 1)
    with pytest.raises(lp.NotAvailableError, match="infinite"):
        fit.proportionality_test("wald")


def test_cut_slopes_are_the_binary_fits(cohort):
    slopes = lp.clm("y ~ x + z", cohort, cov="robust").cut_slopes().set_index(["column", "cut"])
    binary = lp.clm("I(y > 2) ~ x + z", cohort, cov="robust")
    assert_allclose(
        slopes.loc[("z", "2|3"), ["estimate", "se"]], [binary.params["z"], binary.bse["z"]]
    )
    assert (slopes["conditional_se"] < slopes["se"]).all()


def test_compare_accepts_any_coding_of_nested_models(cohort):
    small, large = lp.ppm("y ~ x", cohort), lp.ppm("y ~ bs(x, df=4) + z", cohort[::-1])
    test = lp.compare(small, large)
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.llf - small.llf)), 4)
    assert lp.compare(lp.ppm("y ~ 1", cohort, offset=0.1 * cohort["x"]), small).df == 1


@pytest.mark.parametrize(
    ("larger", "message"),
    [
        (lambda d: lp.ppm("y ~ x + z", d.iloc[1:]), "different rows"),
        (lambda d: lp.ppm("y ~ x + z", d.assign(y=d["y"][::-1].to_numpy())), "different rows"),
        (lambda d: lp.ppm("y ~ x + z", d, weights=np.full(400, 2)), "different rows"),
        (lambda d: lp.ppm("y ~ g + z", d), "has a covariate that the second lacks"),
        (lambda d: lp.ppm("y ~ 1", d), "has 4 parameters and the second 3"),
        (lambda d: lp.clm("y ~ x + z", d), "links differ"),
        (lambda d: lp.ppm("y ~ x + z", d, reverse=True), "reverses the levels"),
        (lambda d: lp.ppm("y ~ x + z", d.assign(y=d["y"] + 1)), "responses differ"),
        (lambda d: lp.ppm("y ~ x + z", d, nonpositive_cuts=True), "constraints differ"),
        (lambda d: lp.ppm("y ~ x + z", d, offset=0.01 * d["x"] ** 2), "offset"),
    ],
)
def test_compare_refuses(cohort, larger, message):
    with pytest.raises(lp.InputError, match=message):
        lp.compare(lp.ppm("y ~ x", cohort), larger(cohort))


def test_wald_test_by_matrix_and_by_names(cohort):
    fit = lp.lcpm("y ~ x + g", cohort)
    matrix = pd.DataFrame(0.0, [0, 1], fit.params.index)
    matrix.loc[0, ["x[1|2]", "x[2|3]"]], matrix.loc[1, ["1|2", "g[T.b][3|4]"]] = [1, -1], [1, 2]
    difference = matrix @ fit.params - [0, -1.5]
    expected = difference @ np.linalg.solve(matrix @ fit.cov_params() @ matrix.T, difference)
    for test in (
        fit.wald_test(matrix, [0, -1.5]),
        fit.wald_test("x[1|2] = x[2|3], 1|2 + 2 * g[T.b][3|4] = -15e-1"),
        fit.wald_test(np.vstack((matrix, matrix.sum())), [0, -1.5, -1.5]),
    ):
        assert (test.statistic, test.df, test.pvalue) == pytest.approx(
            (expected, 2, stats.chi2.sf(expected, 2))
        )
    assert fit.wald_test("g").df == 6
    assert fit.wald_test(matrix.iloc[:, ::-1], [0, -1.5]).statistic == pytest.approx(expected)
    assert fit.wald_test({"x[2|3]": 1}).statistic == pytest.approx(fit.zvalues["x[2|3]"] ** 2)
    chain, term = (
        fit.wald_test("x[1|2] = x[2|3] = x[3|4]"),
        fit.proportionality_test("wald", terms="x"),
    )
    assert (chain.statistic, chain.df) == (pytest.approx(term.statistic), 2)
    for hypothesis, message in [
        ("w = 0", "cannot be read"),
        ("x[1|2] = 0, x[1|2] = 1", "contradict"),
        ([1, 0], "shape"),
    ]:
        with pytest.raises(lp.InputError, match=message):
            fit.wald_test(hypothesis)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.clm])
def test_plum_statistics_from_their_definitions(endometrial, fitter):
    fit = fitter("grade ~ race + estrogen", endometrial, weights="count")
    observed = endometrial["count"].to_numpy().reshape(4, 3)
    totals, shares = observed.sum(axis=1, keepdims=True), fit.predict().to_numpy()[::3]
    expected = totals * shares
    cells = fit.cells()
    assert_allclose(cells["expected"], expected.ravel())
    assert_allclose(
        cells["pearson"], ((observed - expected) / np.sqrt(expected * (1 - shares))).ravel()
    )
    assert_allclose(
        cells["cumulative_residual"], (observed - expected).cumsum(axis=1).ravel(), atol=1e-12
    )
    goodness = fit.goodness_of_fit()
    assert goodness.pearson.statistic == pytest.approx(
        ((observed - expected) ** 2 / expected).sum()
    )
    assert goodness.deviance.statistic == pytest.approx(
        2 * (observed * np.log(observed / expected)).sum()
    )
    assert (goodness.pearson.df, goodness.n_subpopulations, goodness.n_small) == (
        4,
        4,
        (expected < 5).sum(),
    )
    null = observed.sum(axis=0) @ np.log(observed.sum(axis=0) / 286)
    cox_snell = 1 - np.exp(2 * (null - fit.llf) / 286)
    assert_allclose(
        fit.pseudo_r2(), [cox_snell, cox_snell / (1 - np.exp(2 * null / 286)), 1 - fit.llf / null]
    )
    assert_allclose(fit.model_tests()[["statistic", "df"]], [[2 * (fit.llf - null), 2]])


def test_sparse_cells_are_flagged(cohort, tonsils):
    assert "sparse" in str(lp.ppm("y ~ x", cohort).goodness_of_fit())
    assert not lp.ppm("size ~ carrier", tonsils, weights="count").goodness_of_fit().sparse


def test_model_chi_squares_with_a_scale_term(wine):
    null, location = lp.clm("rating ~ 1", wine), lp.clm("rating ~ temp * contact", wine)
    fit = lp.clm("rating ~ temp * contact", wine, scale="~ temp")
    expected = 2 * np.array([fit.llf - null.llf, location.llf - null.llf, fit.llf - location.llf])
    assert_allclose(fit.model_tests()[["statistic", "df"]], np.c_[expected, [4, 3, 1]])
    assert fit.term_tests().index.tolist() == ["temp:contact", "scale:temp"]


def test_a_non_parallel_logit_gives_no_negative_probability():
    with quiet():
        fit = lp.clm("y ~ x + z", support.cohort(30, seed=5), nonparallel="~ x")
    assert fit.status == "boundary"
    assert fit.predict().min(axis=None) == 0
    assert fit.cross_check().agrees
