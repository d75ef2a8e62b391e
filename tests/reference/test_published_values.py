"""Six-decimal values from an independent conic solve refined to a KKT point.

The data are those of Singh and Fick (2020), and of the log-binomial literature.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests.support import quiet, table
from validation.outside_data import APS_FORMULA, APS_ORDER


def assert_six_decimals(found, expected):
    assert_allclose(found, expected, rtol=0, atol=2e-6)


def assert_fit(fit, params, llf, status):
    assert_six_decimals(fit.params.iloc[: len(params)], params)
    assert_six_decimals(fit.llf, llf)
    assert fit.status == status
    assert fit.certificate.holds


@pytest.fixture(params=["barrier", "cvxpy"])
def solver(request):
    return request.param


def test_tonsils(tonsils, solver):
    fit = lp.ppm("size ~ carrier", tonsils, weights="count", solver=solver)
    assert_fit(fit, [-0.988226, -0.226732, -0.178733], -1478.111208, "interior")
    assert_six_decimals(fit.bse, [0.034999, 0.013854, 0.084477])
    test = fit.proportionality_test()
    assert_six_decimals([test.statistic, test.df], [0.905505, 1])
    backwards = lp.ppm("size ~ carrier", tonsils, weights="count", reverse=True, solver=solver)
    assert_fit(backwards, [-1.571721, -0.469702, 0.163328], -1479.364992, "interior")


def test_endometrial(endometrial, solver):
    formula, options = "grade ~ race + estrogen", {"weights": "count", "solver": solver}
    fit = lp.ppm(formula, endometrial, **options)
    assert_fit(fit, [-1.538172, -0.445869, 0.119791, -0.391582], -288.158257, "interior")
    assert_six_decimals(fit.bse, [0.142594, 0.088285, 0.110982, 0.122549])
    test = fit.proportionality_test()
    assert_six_decimals([test.statistic, test.df], [1.719342, 2])
    backwards = lp.ppm(formula, endometrial, reverse=True, **options)
    assert_fit(backwards, [-0.827678, -0.228669, -0.116818, 0.100100], -293.211957, "interior")
    free = lp.lcpm(formula, endometrial, **options)
    assert_fit(
        free,
        [-1.611156, -0.445869, 0.377887, -0.455491, 0.119791, -0.391582],
        -287.347311,
        "interior",
    )
    assert free.params.index.tolist()[1:4] == [
        "moderate|well",
        "race[poor|moderate]",
        "estrogen[poor|moderate]",
    ]


def test_aps(aps, solver):
    fit = lp.ppm(APS_FORMULA, aps, order=APS_ORDER, solver=solver)
    params = [
        -0.353463,
        -0.145288,
        -0.080170,
        0.000217,
        -0.006876,
        0.080178,
        -0.043006,
        -0.055258,
        0.044732,
    ]
    assert_fit(fit, params, -467.841867, "boundary")
    assert fit.boundary.rows == [208]
    assert fit.predict(kind="cumulative").max(axis=None) == 1


def test_aps_reversed_and_per_cut(aps):
    params = [
        -2.732703,
        -2.260099,
        -1.541309,
        -0.019142,
        0.040754,
        -0.342340,
        0.453145,
        0.720388,
        -0.637808,
    ]
    assert_fit(
        lp.ppm(APS_FORMULA, aps, order=APS_ORDER, reverse=True), params, -463.766195, "interior"
    )
    assert_fit(
        lp.lcpm(APS_FORMULA, aps, order=APS_ORDER),
        [-0.246841, -0.116913, -0.080170],
        -456.290315,
        "boundary",
    )


def test_aps_constrained_at_observed_levels_only(aps, solver):
    options = {"order": APS_ORDER, "constraints": "observed", "solver": solver}
    with pytest.warns(lp.LcpmWarning, match="invalid fitted probabilities"):
        fit = lp.ppm(APS_FORMULA, aps, **options)
    params = [
        -0.335809,
        -0.127634,
        -0.062515,
        0.002532,
        -0.009317,
        0.095045,
        -0.069111,
        -0.079563,
        0.071569,
    ]
    assert_fit(fit, params, -467.248569, "boundary")
    assert fit.boundary.rows == [230, 348]
    with pytest.warns(lp.LcpmWarning, match="up to 1.046"):
        fit = lp.ppm(APS_FORMULA, aps.drop([230, 348]), **options)
    params = [
        -0.331716,
        -0.123003,
        -0.059919,
        0.000284,
        -0.009133,
        0.105094,
        -0.080441,
        -0.089807,
        0.084641,
    ]
    assert_fit(fit, params, -464.120384, "interior")


@pytest.mark.parametrize(
    ("reverse", "constraints", "params", "llf", "pattern"),
    [
        (False, "all", [-1.607436, -1.032071, -0.472456, 0.052495, -0.233665], -51.754142, (9, 0)),
        (
            False,
            "observed",
            [-1.684278, -1.108914, -0.549298, 0.091550, -0.427516],
            -50.508093,
            (6, 0),
        ),
        (True, "all", [-0.949081, -0.255933, 0, -0.063614, 0], -51.596292, (0, 0)),
        (True, "observed", [-0.949081, -0.255933, 0, -0.074413, 0.076202], -51.347446, (0, 0)),
    ],
)
def test_mental(mental, solver, reverse, constraints, params, llf, pattern):
    with quiet():
        fit = lp.ppm(
            "impair ~ life + ses",
            mental,
            order=[4, 3, 2, 1],
            reverse=reverse,
            constraints=constraints,
            solver=solver,
        )
    assert_fit(fit, params, llf, "boundary")
    assert {"life": pattern[0], "ses": pattern[1]} in fit.boundary.active["pattern"].tolist()


def test_a_group_with_one_level_only_is_on_the_boundary():
    fit = lp.ppm("a + b + c ~ x", table({0: (5, 0, 0), 1: (2, 10, 5)}))
    assert_six_decimals(fit.params, [-0.887303, 0, -0.348307])
    assert fit.status == "boundary"


def test_log_binomial_on_the_boundary(solver):
    data = pd.DataFrame({"x": range(1, 11), "y": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]})
    fit = lp.log_binomial("y ~ x", data, solver=solver)
    assert_fit(fit, [-2.093586, 0.209359], -3.840000, "boundary")
    assert fit.params.index.tolist() == ["Intercept", "x"]
    assert fit.boundary.active["pattern"].tolist() == [{"x": 10}]
    assert abs(fit.params @ [1, 10]) < 1e-14
    assert_six_decimals(np.sqrt(np.diag(fit.cov_params("face"))), [1.020797, 0.102080])


def test_log_binomial_on_the_boundary_at_both_ends(solver):
    events = np.array([10, 6, 4, 3, 3, 2, 3, 3, 4, 6, 10])
    data = pd.DataFrame({"x": range(1, 12), "events": events, "others": 10 - events})
    fit = lp.log_binomial("events + others ~ x + I(x**2)", data, solver=solver)
    assert_fit(fit, [0.617013, -0.673105, 0.056092], -56.504453, "boundary")
    assert fit.boundary.rows == [0, 10]


def test_log_binomial_is_finite_on_separated_data(solver):
    data = pd.DataFrame({"a": [1, 0, 3, 2, 3, 4], "b": [2, 1, 1, 4, 6, 8], "y": [0, 0, 0, 1, 1, 1]})
    fit = lp.log_binomial("y ~ a + b", data, solver=solver)
    assert_fit(fit, [-1.645389, -0.446314, 0.428831], -2.010265, "boundary")


def test_heart(heart):
    formula = "Deaths + I(Patients - Deaths) ~ C(AgeGroup) + C(Severity) + C(Delay) + C(Region)"
    params = [
        -4.027450,
        1.103983,
        1.926841,
        0.703466,
        1.376680,
        0.059023,
        0.171833,
        0.075693,
        0.482681,
    ]
    assert_fit(lp.log_binomial(formula, heart), params, -3470.747074, "interior")


def test_mental_logit(mental):
    fit = lp.clm("impair ~ life + ses", mental)
    assert_fit(fit, [-0.281905, 1.212789, 2.209368, 0.318861, -1.111234], -49.548948, "interior")
    assert_six_decimals(fit.bse.iloc[3:], [0.120992, 0.610879])


def test_mental_as_printed_in_the_ntnu_notes(mental):
    """TMA4315, module 6, prints VGAM's output: four decimals, from a loosely converged fit."""
    options = {"sign": "+", "cov": "expected"}
    fit = lp.clm("impair ~ life + ses", mental, **options)
    assert_allclose(fit.params, [-0.2819, 1.2128, 2.2094, -0.3189, 1.1112], atol=5e-5)
    assert_allclose(fit.bse, [0.6231, 0.6511, 0.7171, 0.1194, 0.6143], atol=6e-5)
    assert_allclose(
        fit.cov_params().iloc[0],
        [0.38819709, 0.32992954, 0.32615019, -0.04231112, -0.15615761],
        atol=5e-5,
    )
    assert_allclose(fit.ratios().loc["life", ["lower", "upper"]], [0.5752574, 0.9187045], atol=5e-5)
    predicted = fit.predict({"life": [2, 2], "ses": [0, 1]})
    printed = [
        [0.2850362, 0.3548973, 0.18808559, 0.17198084],
        [0.5477558, 0.2959810, 0.09227184, 0.06399141],
    ]
    assert_allclose(predicted, printed, atol=5e-5)
    crossed = lp.clm("impair ~ life * ses", mental, **options)
    assert_allclose(
        crossed.params, [0.09807, 1.59248, 2.60660, -0.42045, 0.37090, 0.18131], atol=5e-5
    )
    assert lp.compare(fit, crossed).pvalue == pytest.approx(0.4410848, abs=1e-6)
    parallel = fit.proportionality_test("lr")
    assert (parallel.statistic, parallel.df) == (pytest.approx(99.0979 - 96.7486, abs=1e-4), 4)


def test_logit_with_a_zero_count():
    fit = lp.clm("a + b + c ~ x", table({"A": (0, 3, 6), "B": (1, 12, 1)}))
    assert_allclose(
        [*fit.params, fit.bse.iloc[2]], [-5.87827, -0.69734, -3.28781, 1.25235], atol=5e-6
    )


def test_alligators(alligators):
    counts = "y1 + y2 + y3 + y4 + y5"
    fit = lp.multinomial(f"{counts} ~ size + C(lake)", alligators)
    deviance = fit.goodness_of_fit().deviance
    assert_allclose([deviance.statistic, deviance.df], [17.080, 12], atol=5e-4)
    assert deviance.pvalue == pytest.approx(0.1466189, abs=1e-7)
    size = lp.compare(lp.multinomial(f"{counts} ~ C(lake)", alligators), fit)
    lake = lp.compare(lp.multinomial(f"{counts} ~ size", alligators, reference="y5"), fit)
    assert_allclose(
        [size.statistic, size.df, lake.statistic, lake.df], [21.08741, 4, 49.13308, 12], atol=5e-6
    )
    assert_allclose(fit.term_tests()["statistic"], [21.08741, 49.13308], atol=5e-6)
    printed = [0.5353035, 0.0930988, 0.0474566, 0.0704015, 0.2537396]
    assert_allclose(fit.predict().iloc[0], printed, atol=1e-7)
