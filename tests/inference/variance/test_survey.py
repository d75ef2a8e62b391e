"""Designs beyond the comparison with R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests.support import quiet


@pytest.fixture
def survey(cohort):
    return cohort.assign(
        stratum=cohort.index // 100, psu=cohort.index % 10, w=1 + cohort.index % 3, size=40
    )


def fit(data, **design):
    return lp.ppm(
        "y ~ x + z",
        data,
        design=lp.SurveyDesign(**{"weights": "w", "psu": "psu", "strata": "stratum"} | design),
    )


def test_psu_labels_are_nested_within_strata(survey):
    nested, unique = fit(survey), fit(survey, psu=10 * survey["stratum"] + survey["psu"])
    assert nested.df_design == 36
    assert_allclose(nested.bse, unique.bse)


def test_the_variance_is_that_of_the_influence_functions_totals(survey):
    result = fit(survey, fpc="size")
    totals = result.influence().groupby([survey["stratum"], survey["psu"]]).sum()
    assert_allclose(
        result.cov_params(),
        0.75 * 10 * totals.groupby("stratum").cov().groupby(level=1, sort=False).sum(),
    )
    assert_allclose(fit(survey, fpc=np.full(400, 0.25)).bse, result.bse)
    assert_allclose(fit(survey, fpc="size", weights=1e6 * survey["w"]).bse, result.bse)


def test_rows_outside_the_subpopulation_stay_in_the_design(survey):
    inside = survey["psu"] > 2
    domain = fit(survey, subpopulation=inside)
    assert_allclose(domain.bse, fit(survey.assign(x=survey["x"].where(inside))).bse)
    assert_allclose(domain.params, fit(survey[inside]).params)
    assert (domain.df_design, fit(survey[inside]).df_design) == (24, 24)
    assert "All 280 rows of the subpopulation were used" in domain.summary()


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        (
            {"stratum": lambda d: np.where(d.index == 0, "alone", "rest")},
            {},
            "stratum 'alone'.*single_psu='certainty'",
        ),
        ({"w": lambda d: d["w"].where(d.index != 3)}, {}, "'w' holds nan in row 3.*every row"),
        ({"size": 5}, {"fpc": "size"}, "no fewer than were sampled"),
        ({"size": lambda d: 40 + d.index}, {"fpc": "size"}, "one value within each stratum"),
        ({}, {"subpopulation": "psu"}, "true and false"),
    ],
)
def test_bad_designs(survey, change, design, message):
    with pytest.raises(lp.InputError, match=message):
        fit(survey.assign(**change), **design)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: f.aic,
        lambda f: f.bic,
        lambda f: f.conf_int(method="profile"),
        lambda f: f.proportionality_test("lr"),
        lambda f: f.proportionality_test(bootstrap=9),
        lambda f: f.cov_params("observed"),
        lambda f: f.goodness_of_fit(),
        lambda f: f.pseudo_r2(),
        lambda f: f.term_tests(),
        lambda f: f.model_tests(),
        lambda f: f.plot("profile"),
        lambda f: lp.compare(f, f),
    ],
)
def test_likelihood_output_is_refused(survey, call):
    for result in (fit(survey), lp.ppm("y ~ x + z", survey, cluster=survey.index % 40)):
        assert "AIC " not in result.summary()
        with pytest.raises(lp.NotAvailableError, match="pseudo-likelihood"):
            call(result)


@pytest.mark.parametrize("call", [lambda f: f.aic, lambda f: f.conf_int(method="profile")])
def test_a_refusal_under_clustering_advises_no_estimator_that_would_be_refused_too(survey, call):
    result = lp.ppm("y ~ x + z", survey, cluster=survey.index % 40, estimator="poisson")
    with pytest.raises(lp.NotAvailableError, match="not valid under clustering") as error:
        call(result)
    assert "'ml'" not in str(error.value)


def test_design_based_tests_ignore_the_scale_of_the_weights(survey):
    for method in ("score", "wald", "brant"):
        tests = [
            fit(survey, weights=survey["w"] * k).proportionality_test(method) for k in (1, 1000)
        ]
        assert tests[0].statistic == pytest.approx(tests[1].statistic)
        assert tests[0].df_denominator == 33
    assert fit(survey).term_tests("wald")["pvalue"].tolist() == pytest.approx(
        fit(survey).pvalues.iloc[3:].tolist()
    )


def test_the_bootstrap_of_a_design_agrees_with_linearisation(survey):
    result = fit(survey, fpc="size")
    # A standard deviation from 600 replicates has a relative error of 3%.
    assert_allclose(result.bootstrap(600, seed=0).bse, result.bse, rtol=0.12)


def test_the_directional_test_pays_for_the_whole_covariance(survey):
    with quiet():
        omnibus, directional = (
            fit(survey).proportionality_test(m) for m in ("brant", "brant-directional")
        )
    ratio = directional.statistic / (36 + omnibus.statistic - directional.statistic)
    assert directional.pvalue == pytest.approx(stats.f.sf(ratio * 33 / 2, 2, 33))
