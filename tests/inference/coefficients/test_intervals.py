"""Covariances, and profile intervals against cvxpy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lcpm_py as lp
from lcpm_py.inference.coefficients.intervals import coefficient_columns
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.variance import information
from tests import support
from tests.support import CHI_SQUARE_95, conic_maximum, gradient, hessian, loglik, quiet, table

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def long_arrays(counts):
    cells = [(x, level, n) for x, row in counts.items() for level, n in enumerate(row) if n]
    x, level, weight = map(np.array, zip(*cells, strict=True))
    return x[:, None].astype(float), level, weight.astype(float)


def assert_profile_matches_cvxpy(fit, arrays, per_cut):
    """Clarabel's values are good to about 1e-6, so deviances are compared to 1e-4."""
    lines = fit.table()
    assert set(lines["method"]) == {"profile"}
    for position, line in enumerate(lines.itertuples()):

        def deviance(value, position=position):
            return 2 * (fit.llf - conic_maximum(*arrays, per_cut, fix=(position, value)))

        for end, side in ((line.lower, -1), (line.upper, 1)):
            if np.isinf(end):
                assert deviance(side * 12) < CHI_SQUARE_95
            elif (found := deviance(end)) < CHI_SQUARE_95 - 1e-4:
                assert deviance(end + side * 1e-3) == np.inf  # the parameter space ends here
            else:
                assert found == pytest.approx(CHI_SQUARE_95, abs=1e-4)
        if position >= arrays[1].max():
            assert stats.chi2.isf(line.pvalue, 1) == pytest.approx(deviance(0), abs=1e-4)
        assert (line.pvalue < 0.05) == (line.lower > 1e-12 or line.upper < -1e-12)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
@pytest.mark.parametrize(
    "counts",
    [
        {0: (5, 2, 0), 1: (2, 10, 5)},
        {-1: (3, 2, 0), 0: (2, 2, 6), 1: (3, 2, 0)},
        {0: (5, 3, 4), 1: (0, 0, 6)},
        {0: (0, 3, 4), 1: (2, 4, 0)},
        {0: (2, 0, 0), 1: (2, 1, 1), 2: (1, 3, 0), 3: (1, 1, 2)},  # ends at the edge of the space
    ],
)
def test_profiles_of_irregular_tables(counts, fitter):
    with quiet():
        fit = fitter("a + b + c ~ x", table(counts))
    assert_profile_matches_cvxpy(fit, long_arrays(counts), fitter is lp.lcpm)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm])
def test_profiles_on_the_boundary(fitter):
    data = support.cohort(80, top=0.95)
    arrays = data[["x", "z"]].to_numpy(), data["y"].to_numpy() - 1, np.ones(len(data))
    assert_profile_matches_cvxpy(fitter("y ~ x + z", data), arrays, fitter is lp.lcpm)


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-6])
def test_the_profile_of_a_proportion(alpha):
    def excess(p):
        return 2 * (3 * np.log(0.3 / p) + 7 * np.log(0.7 / (1 - p))) - stats.chi2.isf(alpha, 1)

    ends = [
        optimize.brentq(excess, *bracket, xtol=1e-15) for bracket in ((1e-9, 0.3), (0.3, 1 - 1e-9))
    ]
    data = {"a": [3], "b": [7]}
    assert_allclose(lp.ppm("a + b ~ 1", data).conf_int(alpha, "profile"), [np.log(ends)], atol=1e-7)
    assert_allclose(
        lp.clm("a + b ~ 1", data).conf_int(alpha, "profile"), [special.logit(ends)], atol=1e-7
    )


def test_the_one_sided_interval_under_separation():
    with quiet():
        fit = lp.clm("a + b ~ x", table({0: (4, 6), 1: (0, 9)}))
    lower, upper = fit.conf_int().loc["x"]

    def at(cut):
        return -(
            4 * special.log_expit(cut)
            + 6 * special.log_expit(-cut)
            + 9 * special.log_expit(lower - cut)
        )

    assert upper == np.inf
    assert 2 * (fit.llf + optimize.minimize_scalar(at).fun) == pytest.approx(
        CHI_SQUARE_95, abs=1e-6
    )


def test_auto_is_wald_inside_and_under_a_sandwich(endometrial_fit):
    fit = endometrial_fit
    margin = stats.norm.ppf(0.95) * fit.bse
    assert_allclose(fit.conf_int(0.1), np.c_[fit.params - margin, fit.params + margin])
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(fit.zvalues.abs()))
    assert_allclose(fit.ratios()[["lower", "upper"]], np.exp(fit.conf_int().iloc[2:]))
    assert (fit.aic, fit.bic) == pytest.approx(
        (2 * 288.158257 + 8, 2 * 288.158257 + 4 * np.log(286))
    )
    robust = lp.ppm("y ~ x + z", support.cohort(top=0.95), cov="robust")
    assert set(robust.table()["method"]) == {"wald"}
    assert "as known as far as it binds" in " ".join(robust.summary(detail=True).split())


def test_the_profile_curve(endometrial_fit):
    curve = endometrial_fit.profile("estrogen")
    for value in (*endometrial_fit.conf_int(method="profile").loc["estrogen"],):
        assert np.interp(value, curve["value"], curve["deviance"]) == pytest.approx(
            CHI_SQUARE_95, abs=1e-4
        )
    assert curve["llf"].max() == pytest.approx(endometrial_fit.llf)


@pytest.mark.parametrize(("fitter", "per_cut"), [(lp.ppm, False), (lp.lcpm, True)])
def test_covariances_from_their_definitions(cohort, fitter, per_cut):
    fit = fitter("y ~ x + z", cohort)
    columns, level, point = (
        cohort[["x", "z"]].to_numpy(),
        cohort["y"].to_numpy() - 1,
        fit.params.to_numpy(),
    )

    def probabilities(params):
        cumulative = np.exp(support.predictors(params, columns, 3, per_cut))
        return np.diff(cumulative, axis=0, prepend=0, append=1)

    observed = -hessian(lambda p: loglik(p, columns, level, np.ones(400), per_cut=per_cut), point)
    slopes = gradient(lambda p: np.log(probabilities(p)), point)
    expected = np.einsum("ajn,bjn,jn->ab", slopes, slopes, probabilities(point))
    scores, inverse = slopes[:, level, np.arange(400)], np.linalg.inv(observed)
    clusters = pd.DataFrame(scores.T).groupby(cohort.index % 40).sum().to_numpy()
    close = {"rtol": 1e-4, "atol": 1e-7}
    assert_allclose(fit.information(), observed, rtol=1e-5, atol=1e-3)
    assert_allclose(fit.cov_params(), inverse, **close)
    assert_allclose(fit.cov_params("expected"), np.linalg.inv(expected), **close)
    assert_allclose(fit.cov_params("robust"), inverse @ scores @ scores.T @ inverse, **close)
    assert_allclose(fit.influence(), scores.T @ inverse, **close)
    clustered = fitter("y ~ x + z", cohort, cluster=cohort.index % 40)
    assert_allclose(
        clustered.cov_params(), 40 / 39 * inverse @ clusters.T @ clusters @ inverse, **close
    )
    assert_allclose(fit.corr_params() * np.outer(fit.bse, fit.bse), fit.cov_params())


def test_on_the_boundary_the_expected_covariance_is_that_of_the_face():
    fit = lp.ppm("a + b + c ~ x", table({0: (5, 2, 0), 1: (2, 10, 5)}), cov="expected")
    assert_allclose(fit.bse.iloc[1:], [0, np.sqrt(5 / (12 * 17))], atol=1e-12)
    with pytest.raises(lp.NotAvailableError, match="infinite"):
        fit.information("expected")


def test_each_ratio_is_about_the_event_it_names():
    data = table({0: (30, 70), 1: (60, 40)})
    for link, sign, event, ratio in [
        ("log", "+", "Y = a", 2),
        ("log", "-", "Y = a", 2),
        ("logit", "+", "Y = a", 3.5),
        ("logit", "-", "Y = b", 1 / 3.5),
        ("cloglog", "-", "Y = a", np.log(0.4) / np.log(0.7)),
    ]:
        ratios = lp.clm("a + b ~ x", data, link=link, sign=sign).ratios()
        assert ratios.attrs["event"] == event
        assert ratios.loc["x", "lower"] < ratios.loc["x", "ratio"] == pytest.approx(ratio)
    with pytest.raises(lp.NotAvailableError, match="standardize"):
        lp.clm("a + b ~ x", data, link="probit").ratios()


@pytest.mark.parametrize("cov", ["observed", "expected", "robust"])
def test_what_the_face_holds_at_zero_is_never_significant(cov):
    data = pd.DataFrame(
        {
            "x": [0.1, 0.7, 0.3, 0.2, 0.9],
            "z": [0, 0, 1, 1, 1],
            "a": [3, 4, 2, 5, 1],
            "b": [0, 0, 3, 1, 2],
        }
    )
    line = (
        lp.ppm("a + b ~ x + z", data.assign(a=data["a"] * [9, 9, 1, 1, 1]), cov=cov)
        .table(method="face")
        .loc["x"]
    )
    assert (line["estimate"], line["se"]) == (pytest.approx(0, abs=1e-14), 0)
    assert np.isnan(line["pvalue"])


def test_a_profile_curve_spans_its_interval_in_the_users_units():
    fit = lp.log_binomial("a + b ~ x", table({0: (10, 40), 1000: (20, 30)}))
    curve, (lower, upper) = fit.profile("x"), fit.conf_int(method="profile").loc["x"]
    assert curve["value"].between(lower, upper).sum() > 20
    assert curve["value"].min() < lower and upper < curve["value"].max() < 2 * upper - lower


def test_the_expected_information_summed_over_blocks(monkeypatch, cohort):
    """For a binary logit it is the observed information."""
    monkeypatch.setattr(information, "_CELLS_AT_ONCE", 100)
    expected, observed = (lp.clm("z ~ x + g", cohort, cov=cov) for cov in ("expected", "observed"))
    assert_allclose(expected.cov_params(), observed.cov_params(), atol=1e-12)


def test_a_p_value_that_is_only_bounded_is_below_what_a_summary_shows():
    """The bound spares a refit, and must never hide a p-value that would have been printed."""
    spared = 0
    for n in range(10, 130, 8):
        with quiet():
            fit = lp.ppm("a + b ~ x", table({0: [n, n], 1: [2 * n, 0]}))._fit
        options = IntervalOptions(method="profile", least_pvalue=1e-4)
        [shown] = coefficient_columns(fit, np.array([1]), options)["pvalue"]
        # With no effect the risk is 3/4 in both groups, against 1/2 and 1.
        exact = stats.chi2.sf(2 * n * (2 * np.log(0.5) - 3 * np.log(0.75) - np.log(0.25)), 1)
        assert shown == pytest.approx(exact, rel=1e-5, abs=0) or exact < shown < 1e-4
        spared += shown > 2 * exact
    assert spared
