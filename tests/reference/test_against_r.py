"""R's ordinal, VGAM, nnet and survey; tests/reference says how the values were made."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests.support import fit_case, reference_cases, reference_data


def assert_by_name(found, expected, tolerance):
    assert set(found.index) == set(expected)
    assert_allclose(found[list(expected)], list(expected.values()), rtol=0, atol=tolerance)


def regular(case):
    return case["regular"]


@pytest.mark.parametrize(
    "case",
    [
        *reference_cases("clm", regular),
        *reference_cases("vgam", regular),
        *reference_cases("multinom"),
    ],
)
def test_estimates_and_standard_errors(case):
    fit, expected = fit_case(case), case.get("exact", case)
    assert_by_name(fit.params, expected["params"], 1e-5)
    assert_by_name(fit.bse, expected["bse"], 1e-4)
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-7)


@pytest.mark.parametrize("case", reference_cases("clm", lambda case: "exact" in case))
def test_our_cauchit_fit_is_more_likely_than_that_of_ordinal(case):
    assert fit_case(case).llf > case["llf_at_params"]


@pytest.mark.parametrize("case", reference_cases("clm", lambda case: "drop1" in case))
def test_profile_intervals_and_term_tests(case):
    fit = fit_case(case)
    intervals = case["exact_profile_intervals"]
    assert_allclose(
        fit.conf_int(method="profile", names=list(intervals)), list(intervals.values()), atol=1e-7
    )
    expected = pd.DataFrame(case["drop1"]).T
    assert_allclose(fit.term_tests()[expected.columns], expected, rtol=1e-8)


@pytest.mark.parametrize("case", reference_cases("clm", lambda case: not case["regular"]))
def test_mtcars_gets_a_diagnosis_where_r_crosses_its_cuts(case):
    assert case["cuts_cross"]
    fit = fit_case(case)
    assert fit.status == "boundary"
    assert fit.certificate.verdict == "local maximum"
    assert set(fit.boundary.active["kind"]) == {"cuts meet"}
    assert fit.predict().min(axis=None) == 0
    assert fit.params.abs().max() < 100
    assert np.isfinite(fit.table().drop(columns="method")).all(axis=None)


@pytest.mark.parametrize("case", reference_cases("svyolr"))
def test_survey_ordinal(case):
    fit = fit_case(case)
    assert_by_name(fit.params, case["params"], 1e-5)
    assert_by_name(fit.bse, case["exact"]["bse"], 1e-6)
    # svyolr differentiates numerically, which leaves its own figures up to 1.2e-4 from the above.
    assert_by_name(fit.bse, case["bse"], 2e-4)
    assert (fit.df_design, fit.nobs) == (case["degf_of_rows_used"], case["rows_used"])


@pytest.mark.parametrize("case", reference_cases("svyglm"))
def test_survey_binary(case):
    fit = fit_case(case, cov="expected")
    assert fit.status == "interior"
    assert_by_name(fit.params, case["params"], 1e-6)
    assert_by_name(fit.bse, case["bse"], 1e-6)
    assert_by_name(fit_case(case).bse, case.get("bse_observed", case["bse"]), 1e-6)


@pytest.mark.parametrize(
    "case", reference_cases("svyglm", lambda case: "predictive_margins" in case)
)
def test_predictive_margins(case):
    margins = case["predictive_margins"]
    table = fit_case(case, event=1).standardize(margins["exposure"], covariates="fixed")
    risks = table[table["measure"] == "risk"]
    assert_allclose(risks["estimate"], list(margins["risk"].values()), atol=1e-7)
    assert_allclose(risks["se"] ** 2, np.diag(margins["cov_from_params"]), rtol=1e-5)


@pytest.fixture
def schools():
    return lp.clm(
        "mealcat ~ avg_ed + mobility + stype",
        reference_data("apisrs"),
        order=["1-25", "26-50", "51-75", "76-100"],
        design=lp.SurveyDesign(weights="pw"),
    )


def test_design_based_brant_tests(schools):
    """T. Lumley's example. Its directional figure, 3.3235, comes from misplaced blocks."""
    omnibus = schools.proportionality_test("brant")
    with pytest.warns(lp.LcpmWarning, match="too weak to give this test a direction"):
        directional = schools.proportionality_test("brant-directional")
    assert_allclose([omnibus.statistic, omnibus.df], [7.4004, 8], atol=5e-5)
    assert_allclose([directional.statistic, directional.df], [1.3780, 2], atol=5e-5)
    assert omnibus.pvalue == pytest.approx(stats.f.sf(omnibus.statistic * 181 / (8 * 188), 8, 181))
    assert omnibus.by_term["df"].to_dict() == {"avg_ed": 2, "mobility": 2, "stype": 4}


def test_dropped_rows_stay_in_the_design():
    complete = reference_data("apisrs").dropna(subset=["mealcat", "avg_ed"])
    fit = lp.clm(
        "mealcat ~ avg_ed + mobility + stype",
        complete,
        order=["1-25", "26-50", "51-75", "76-100"],
        design=lp.SurveyDesign(weights="pw"),
    )
    assert fit.proportionality_test("brant").statistic == pytest.approx(7.3983, abs=5e-5)


def test_design_intervals_use_t(schools):
    margin = stats.t.ppf(0.975, 188) * schools.bse
    assert_allclose(schools.conf_int(), np.c_[schools.params - margin, schools.params + margin])
    assert_allclose(schools.pvalues, 2 * stats.t.sf(schools.zvalues.abs(), 188))
    assert schools.wald_test("mobility").pvalue == pytest.approx(schools.pvalues["mobility"])
