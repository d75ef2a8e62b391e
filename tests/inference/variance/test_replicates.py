"""Replicate weights, against R's svrepdesign."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

import lcpm_py as lp
from tests import support

DATA, FORMULA = support.smokers(), "death ~ quit + male + wt71"
STRATUM, HALF = np.arange(480)[:, None] % 15, np.arange(480)[:, None] // 15 % 2
PSU, SIGNS = 2 * STRATUM + HALF, hadamard(16)[STRATUM[:, 0] + 1] * (2 * HALF - 1)
DROPPED, DRAW = np.arange(30), np.arange(1, 26)
FACTORS = {
    "JK1": (PSU != DROPPED) * 30 / 29,
    "JKn": (PSU != DROPPED) * (1 + (STRATUM == DROPPED // 2)),
    "BRR": 1 + SIGNS,
    "Fay": 1 + 0.7 * SIGNS,
    "SDR": 1 + SIGNS / 2,
    "bootstrap": (PSU**2 + 7 * DRAW * PSU + DRAW**2) % 11 / 5,
}
NEEDED = {"Fay": {"rho": 0.3}, "JKn": {"rscales": 0.5}}


def survey(method, /, data=DATA, **options):
    weights = pd.DataFrame(FACTORS[method]).mul(data["w"], axis=0).add_prefix("rw")
    options = {"replicates": list(weights), "method": method, **NEEDED.get(method, {})} | options
    return {"data": data.join(weights), "design": lp.SurveyDesign("w", **options)}


@pytest.mark.parametrize(
    "case",
    support.reference_values("variances")["replicates"],
    ids=lambda case: case["method"] + "-mse" * case["mse"],
)
def test_against_svrepdesign(case):
    given = survey(case["method"], mse=case["mse"])
    fit = lp.log_binomial(FORMULA, estimator="poisson", **given)
    assert_allclose(fit.params, case["params"], atol=1e-8)
    assert_allclose(fit.bse, case["se"], rtol=1e-6)
    assert fit.df_design == case["df"]
    assert fit.wald_test("quit, male").statistic == pytest.approx(case["chi_square"])
    older = survey(case["method"], mse=case["mse"], subpopulation=DATA["age"] > 40)
    assert_allclose(
        lp.log_binomial(FORMULA, estimator="poisson", **older).bse, case["subset"], 1e-6
    )
    logistic = lp.clm("death ~ quit + male + age", event=1, **given)
    for covariates in ("sampled", "fixed"):
        table = logistic.standardize("quit", covariates=covariates)
        errors = table["se"] / table["estimate"].where(table["measure"] == "risk ratio", 1)
        assert_allclose(errors[1:], case[covariates], rtol=1e-6)


def test_the_jackknife_of_school_districts():
    data = support.reference_data("apiclus1")
    weights = {f"r{k}": data["pw"] * (data["dnum"] != k) * 15 / 14 for k in set(data["dnum"])}
    design = lp.SurveyDesign("pw", replicates=list(weights), method="JK1")
    options = {"design": design, "estimator": "poisson"}
    fit = lp.log_binomial("awards ~ stype + meals", data.assign(**weights), **options)
    assert_allclose(fit.bse, [0.100171, 0.349293, 0.253943, 0.001938], atol=2e-6)


def test_the_constrained_maximum_is_refitted_too():
    given, formula = survey("Fay"), "heavy ~ quit + age"
    with pytest.warns(lp.LcpmWarning, match="not whole numbers"):
        refits = [lp.ppm(formula, given["data"], weights=f"rw{k}").params for k in range(16)]
    with joblib.parallel_config("threading", n_jobs=2):
        fit = lp.ppm(formula, **given)
        assert_allclose(fit.cov_params(), np.cov(refits, rowvar=False, bias=True) / 0.49, rtol=1e-6)
    assert "16 sets of Fay replicate" in fit.summary()
    assert "16 sets of Fay replicate weights" in lp.table(fit).methods


def test_a_failed_replicate_is_counted_and_named():
    lone_level = DATA.assign(heavy=DATA["heavy"].mask(DATA.index == 3, -1))
    fit = lp.ppm("heavy ~ quit", **survey("JK1", lone_level))
    with pytest.warns(lp.LcpmWarning) as caught:
        summary = fit.summary()
    assert "1 of 30 replicates ('rw6') failed" in str(caught[0].message)
    assert "1 of 30 replicates ('rw6') failed" in summary
    assert "1 of 30 replicates" in " ".join(lp.table(fit, crude=False).notes)


def test_an_estimate_that_is_infinite_in_a_replicate_has_no_standard_error():
    """All deaths of the quitters are in one PSU. The others' log risk keeps its jackknife error."""
    kept = (DATA["quit"] == 0) | (PSU[:, 0] == 7)
    given = survey(
        "JK1", DATA.assign(death=(DATA["death"] * kept).mask(kept & (DATA["quit"] == 1), 1))
    )
    fit = lp.log_binomial("death ~ quit", estimator="poisson", check=False, **given)
    with pytest.warns(lp.LcpmWarning, match=r"1 of 30 replicates \('rw7'\) had an infinite"):
        errors = fit.bse
    others = given["data"].query("quit == 0")
    logs = [np.log(np.average(others["death"], weights=others[f"rw{k}"])) for k in range(30)]
    assert np.isfinite(fit.params["quit"]) and np.isnan(errors["quit"])
    assert errors["Intercept"] == pytest.approx(np.sqrt(29 * np.var(logs)))


def test_the_rows_of_a_replicate_design_are_not_resampled_as_if_independent():
    with pytest.raises(lp.NotAvailableError, match="which PSUs"):
        lp.log_binomial(FORMULA, **survey("BRR")).bootstrap(10)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("JK1", {"method": None}, "need a `method`"),
        ("Fay", {"rho": None}, "Fay's coefficient"),
        ("JKn", {"rscales": None}, "needs `rscales`"),
        ("JKn", {"rscales": [0.5, 0.5]}, "each of the 30"),
        ("BRR", {"psu": "clinic"}, "`psu` has no use"),
        ("BRR", {"replicates": ["rw0", "rw99"]}, "rw99"),
        ("BRR", {"replicates": ["age", "wt71"]}, "multipliers"),
    ],
)
def test_bad_designs(method, options, message):
    with pytest.raises(lp.InputError, match=message):
        lp.log_binomial(FORMULA, **survey(method, **options))


def test_a_group_in_one_psu_has_no_standard_error_from_replicates():
    given = survey("Fay", DATA.assign(alone=PSU[:, 0] == 3))
    with pytest.warns(lp.LcpmWarning, match="no standard error for 'alone.*single PSU"):
        assert lp.clm("death ~ alone", **given).bse.isna().iloc[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": "rw0"}, "list of column names"),
        ({"replicates": ["rw0", "rw0"]}, "each once"),
        ({"method": "jackknife"}, "Use one of 'JK1'"),
        ({"rho": 0.5}, "is for Fay's method"),
        ({"scale": -1}, "not a positive number"),
    ],
)
def test_a_replicate_design_that_makes_no_sense(options, message):
    with pytest.raises(lp.InputError, match=message):
        survey("BRR", **options)
