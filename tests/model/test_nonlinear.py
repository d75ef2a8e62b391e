import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import lcpm_py as lp
from tests.support import hessian, real_data

LINEAR_START = {"a": -1, "b": 0, "c": 1, "slope": 0, "shift": 0}
EMAX_START = {"Emax": 1, "EC50": 50, "c1": 0, "c2": 1}


def linear(p, d):
    shared = p.slope * d["x"].to_numpy() + p.shift * d["z"].to_numpy()
    return [cut - shared for cut in (p.a, p.b, p.c)]


def emax(p, d):
    effect = p["Emax"] * d["C"] / (p["EC50"] + d["C"])
    return [effect - p["c1"], effect - p["c2"]]


@pytest.fixture
def trial():
    generator = np.random.default_rng(3)
    concentration = generator.choice([0, 2, 5, 10, 30, 100, 300.0], 3000)
    latent = 4 * concentration / (12 + concentration) + generator.logistic(size=3000)
    return pd.DataFrame(
        {"C": concentration, "y": np.searchsorted([1, 2.5], latent), "unused": np.nan}
    )


@pytest.mark.parametrize(
    ("link", "cov"), [("logit", "observed"), ("probit", "expected"), ("probit", "robust")]
)
def test_a_linear_model_written_as_a_function(cohort, link, cov):
    own = lp.nonlinear(linear, cohort, response="y", start=LINEAR_START, link=link, cov=cov)
    plain = lp.clm("y ~ x + z", cohort, link=link, cov=cov)
    assert_allclose(own.params, plain.params, atol=1e-9)
    assert_allclose(own.bse, plain.bse, rtol=1e-6)
    assert_allclose(
        own.conf_int(method="profile", names="slope"),
        plain.conf_int(method="profile", names="x"),
        atol=1e-7,
    )
    assert_allclose(own.standardize("z")["se"], plain.standardize("z")["se"], rtol=1e-6)
    assert own.certificate.verdict == "local maximum"


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_an_emax_curve_is_recovered(trial, unit):
    def minus_loglik(values):
        above = special.expit(emax(dict(zip(EMAX_START, values, strict=True)), trial))
        return -np.log(-np.diff(above, axis=0, prepend=1, append=0)[trial["y"], trial.index]).sum()

    start = EMAX_START | {"EC50": 50 * unit}
    fit = lp.nonlinear(
        emax, trial.assign(C=trial["C"] * unit), response="y", start=start, at_least=True
    )
    params, errors = (values.to_numpy() / [1, unit, 1, 1] for values in (fit.params, fit.bse))
    assert (np.abs(params - [4, 12, 1, 2.5]) < 3 * errors).all()
    best = optimize.minimize(
        minus_loglik, [4, 12, 1, 2.5], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    assert_allclose(params, best.x, rtol=1e-5)
    assert_allclose(
        errors, np.sqrt(np.diag(np.linalg.inv(hessian(minus_loglik, params, 1e-3)))), rtol=1e-4
    )
    assert fit.nobs == 3000


def test_prediction_summary_and_pickle(trial):
    fit = lp.nonlinear(emax, trial, response="y", start=EMAX_START, at_least=True)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predict({"C": [0]}).loc[0, 0] == pytest.approx(special.expit(fit.params["c1"]))
    assert "P(y >= j | x)" in copy.summary()


def test_start_values_with_cuts_out_of_order(trial):
    with pytest.raises(lp.InputError, match=r"cuts that are out of order.*at_least=True"):
        lp.nonlinear(emax, trial, response="y", start=EMAX_START)
    with pytest.raises(lp.InputError, match=r"out of order.*fall strictly"):
        lp.nonlinear(emax, trial, response="y", start=EMAX_START | {"c1": 2}, at_least=True)


def test_a_faulty_function_is_explained(cohort):
    with pytest.raises(lp.InputError, match="no parameter 'slope'"):
        lp.nonlinear(linear, cohort, response="y", start={"a": 0, "b": 1, "c": 2})
    with pytest.raises(lp.InputError, match=r"returns 2 predictors.*3 cuts"):
        lp.nonlinear(lambda p, d: [p.a, p.a + 1], cohort, response="y", start={"a": 0})


def test_parameters_that_the_data_cannot_separate_are_named(cohort):
    def product(p, d):
        return [cut - p.slope * p.shift * d["x"] for cut in (p.a, p.b, p.c)]

    with pytest.raises(lp.ConvergenceError, match="'slope', 'shift'"):
        lp.nonlinear(product, cohort, response="y", start=LINEAR_START | {"slope": 1, "shift": 2})


def test_nesting_must_be_vouched_for(cohort):
    small, large = (
        lp.clm("y ~ x", cohort),
        lp.nonlinear(linear, cohort, response="y", start=LINEAR_START),
    )
    with pytest.raises(lp.InputError, match="assume_nested"):
        lp.compare(small, large)
    expected = lp.compare(small, lp.clm("y ~ x + z", cohort)).statistic
    assert lp.compare(small, large, assume_nested=True).statistic == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_last_parameter_is_tested_as_any_other(cohort, sign):
    """It is no standard deviation, so it may be negative and its reference is chi-square."""
    cohort = cohort.assign(z=sign * cohort["z"])
    small = lp.clm("y ~ x", cohort)
    large = lp.nonlinear(linear, cohort, response="y", start=LINEAR_START)
    test, statistic = lp.compare(small, large, assume_nested=True), 2 * (large.llf - small.llf)
    assert test.statistic == pytest.approx(statistic)
    assert test.pvalue == pytest.approx(special.chdtrc(1, statistic), rel=1e-6, abs=0)
    z = large.params["shift"] / large.bse["shift"]
    assert large.wald_test("shift = 0").statistic == pytest.approx(z**2)


def test_a_function_that_looks_at_other_rows_is_refused(cohort):
    def centred(p, d):
        return linear(p, d.assign(x=d["x"] - d["x"].median()))

    with pytest.raises(lp.InputError, match="depends on the other rows"):
        lp.nonlinear(centred, cohort, response="y", start=LINEAR_START)


@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_narrow_columns_are_widened(cohort, dtype):
    def squared(p, d):
        return linear(p, d.assign(x=d["x"] ** 2))

    data = cohort.assign(x=(50 + 30 * cohort["x"]).round())
    fit = lp.nonlinear(squared, data.astype({"x": dtype}), response="y", start=LINEAR_START)
    assert_allclose(fit.params, lp.clm("y ~ I(x**2) + z", data).params, atol=1e-8)


def test_a_profile_gives_its_interval_where_zero_is_no_possible_value():
    def hill(p, d):
        power = d["C"].to_numpy() ** p.h
        effect = p.Emax * power / (p.EC50**p.h + power)
        return [effect - p.c1, effect - p.c2]

    doses = {
        "C": [0, 5, 20, 100],
        "a": [73, 45, 18, 9],
        "b": [19, 34, 32, 21],
        "c": [8, 21, 50, 70],
    }
    fit = lp.nonlinear(
        hill, doses, response=["a", "b", "c"], start=EMAX_START | {"h": 1}, at_least=True
    )
    line = fit.table(method="profile", names="h").iloc[0]
    assert 0 < line["lower"] < line["estimate"] < line["upper"]
    assert not line["pvalue"] > 0.05


@pytest.mark.parametrize("start", [(2, 1), (6, 0.2)])
def test_a_profile_does_not_jump_a_pole_to_a_poor_local_maximum(start):
    patients = real_data("survival", "pbc").dropna(subset="stage")
    bilirubin, stage = patients["bili"].to_numpy(), patients["stage"].to_numpy(int) - 1

    def saturating(p, d):
        effect = p.Emax * d["bili"].to_numpy() / (p.EC50 + d["bili"].to_numpy())
        return [effect + p.c1, effect + p.c2, effect + p.c3]

    def deviance(height):
        """By Nelder-Mead, with EC50 kept positive and the cuts measured from the curve at 1."""

        def loss(free):
            half = np.exp(free[0])
            effect = height * (bilirubin / (half + bilirubin) - 1 / (half + 1))
            at_least = special.expit(effect + np.r_[np.inf, free[1:], -np.inf][:, None])
            shares = -np.diff(at_least, axis=0)[stage, np.arange(len(stage))]
            return -np.log(shares.clip(1e-300)).sum()

        guess, options = [np.log(2 / height), 3, 1, -1], {"xatol": 1e-7, "fatol": 1e-9}
        best = optimize.minimize(loss, guess, method="Nelder-Mead", options=options)
        return 2 * (best.fun + fit.llf)

    values = dict(zip(("Emax", "EC50"), start, strict=True)) | {"c1": 1, "c2": 0, "c3": -2}
    fit = lp.nonlinear(saturating, patients, response="stage", start=values, at_least=True)
    lower, upper = fit.conf_int(method="profile", names="Emax").iloc[0]
    assert deviance(lower) == pytest.approx(special.chdtri(1, 0.05), abs=1e-4)
    assert upper == np.inf
    assert deviance(100) < deviance(10_000) < 2.6


def test_a_comparison_names_the_reversal_that_at_least_makes(trial):
    curved = lp.nonlinear(emax, trial, response="y", start=EMAX_START, at_least=True)
    with pytest.raises(lp.InputError, match="one reverses the levels of the other"):
        lp.compare(lp.clm("y ~ 1", trial), curved)
    flat = lp.clm("y ~ 1", trial, reverse=True)
    assert lp.compare(flat, curved, assume_nested=True).df == 2


def test_a_hill_slope_has_a_lower_limit_and_no_upper_one():
    worms = real_data("drc", "earthworms").eval("left = total - number")
    dose, start = worms["dose"].to_numpy(), {"E0": 0, "Emax": -4, "ED50": 0.5, "h": 1}

    def hill(p, d):
        power = d["dose"].to_numpy() ** p.h
        return [p.E0 + p.Emax * power / (p.ED50**p.h + power)]

    def deviance(slope):
        def loss(free):
            eta = free[0] + free[1] * dose**slope / (np.exp(free[2] * slope) + dose**slope)
            logs = special.log_expit(eta), special.log_expit(-eta)
            return -(worms["number"].to_numpy() @ logs[0] + worms["left"].to_numpy() @ logs[1])

        return 2 * (optimize.minimize(loss, [0, -4, np.log(0.42)]).fun + fit.llf)

    fit = lp.nonlinear(hill, worms, response=["left", "number"], start=start, at_least=True)
    lower, upper = fit.conf_int(method="profile", names="h").iloc[0]
    assert deviance(lower) == pytest.approx(special.chdtri(1, 0.05), abs=1e-4)
    assert upper == np.inf
    assert deviance(100) < 1.1
