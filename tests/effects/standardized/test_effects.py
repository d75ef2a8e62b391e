"""Predictions, standardised effects, contrasts and marginal effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import lcpm_py as lp
from tests import support
from tests.support import gradient, quiet


def by_measure(table):
    return dict(iter(table.groupby("measure")))


def test_kinds_of_prediction(tonsils):
    fit = lp.lcpm("size ~ carrier", tonsils, weights="count")
    rows = pd.DataFrame({"carrier": [1, np.nan]}, index=["known", "unknown"])
    assert_allclose(fit.predict(rows), [np.array([19, 29, 24]) / 72, [np.nan] * 3])
    assert_allclose(fit.predict(rows, "cumulative").loc["known"], [19 / 72, 48 / 72])
    assert_allclose(fit.predict(rows, "linear").loc["known"], np.log([19 / 72, 48 / 72]))
    assert fit.predict(rows, "class").dropna().to_dict() == {"known": "enlarged"}


@pytest.mark.parametrize(
    "fitter", [lp.lcpm, lp.multinomial, lambda *a, **k: lp.clm(*a, nonparallel="~ .", **k)]
)
def test_saturated_predictions_have_binomial_standard_errors(tonsils, fitter):
    intervals = fitter("size ~ carrier", tonsils, weights="count").predict_interval(
        {"carrier": [1]}
    )
    shares = np.array([19, 29, 24]) / 72
    assert_allclose(intervals["se"], np.sqrt(shares * (1 - shares) / 72))
    assert ((intervals["lower"] < shares) & (shares < intervals["upper"])).all()


@pytest.mark.parametrize("kind", ["prob", "cumulative"])
@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm])
def test_intervals_stay_within_zero_and_one(fitter, kind):
    table = fitter("y ~ x + z", support.cohort(60, top=0.95)).predict_interval(kind=kind)
    assert (np.diff(table[["lower", "estimate", "upper"]].assign(one=1), prepend=0) >= 0).all()


@pytest.mark.parametrize(
    "fitter", [lp.lcpm, lambda *a, **k: lp.clm(*a, link="probit", nonparallel="~ .", **k)]
)
def test_standardisation_by_hand(endometrial, fitter):
    """In a saturated model it is direct standardisation of the observed proportions."""
    counts = endometrial["count"].to_numpy().reshape(2, 2, 3)  # race, estrogen, grade
    sizes = counts.sum(axis=2, keepdims=True)
    risks, shares = counts.cumsum(axis=2)[..., :2] / sizes, sizes.sum(axis=1, keepdims=True) / 286
    means, variances = (
        (shares * risks).sum(axis=0),
        (shares**2 * risks * (1 - risks) / sizes).sum(axis=0),
    )
    fit = fitter("grade ~ race * estrogen", endometrial, weights="count")
    found = by_measure(fit.standardize("estrogen"))
    assert_allclose(
        found["risk"][["estimate", "se"]], np.c_[means.ravel(), np.sqrt(variances).ravel()]
    )
    assert_allclose(
        found["risk difference"][["estimate", "se"]],
        np.c_[means[1] - means[0], np.sqrt(variances.sum(axis=0))],
    )
    spread = 1.959963984540054 * np.sqrt((variances / means**2).sum(axis=0))
    assert_allclose(found["risk ratio"]["upper"], means[1] / means[0] * np.exp(spread))
    differences = risks[:, 1] - risks[:, 0]
    between = (shares[:, 0] * (differences - (means[1] - means[0])) ** 2).sum(axis=0) / 286
    sampled = by_measure(fit.standardize("estrogen", covariates="sampled"))["risk difference"]
    assert_allclose(sampled["se"] ** 2, variances.sum(axis=0) + between)


def test_standardisation_against_the_bootstrap():
    data = support.cohort(600)
    fit = lp.clm("y ~ x + z", data, cov="robust")
    generator, replicates = np.random.default_rng(0), []
    for _ in range(300):
        drawn = data.iloc[generator.integers(600, size=600)]
        params = lp.clm("y ~ x + z", drawn).params.to_numpy()
        risks = [
            special.expit(
                params[:3, None] - params[3] * drawn["x"].to_numpy() - params[4] * z
            ).mean(axis=1)
            for z in (0, 1)
        ]
        replicates.append(np.concatenate([*risks, risks[1] / risks[0], risks[1] - risks[0]]))
    # A standard deviation from 300 replicates has a relative error of 4%.
    assert_allclose(
        fit.standardize("z", covariates="sampled")["se"], np.std(replicates, axis=0), rtol=0.13
    )


def test_in_a_survey_a_saturated_standardisation_is_a_design_based_mean():
    schools = support.reference_data("apiclus1")
    fit = lp.log_binomial("awards ~ stype", schools, design=lp.SurveyDesign("pw", "dnum"))
    middle = schools[schools["stype"] == "M"]
    mean = np.average(middle["awards"], weights=middle["pw"])
    totals = (middle["pw"] * (middle["awards"] - mean)).groupby(middle["dnum"]).sum() / middle[
        "pw"
    ].sum()
    risk = by_measure(fit.standardize("stype"))["risk"].iloc[-1]
    assert (risk["estimate"], risk["se"]) == pytest.approx(
        (mean, np.sqrt(15 / 14 * (totals**2).sum()))
    )


def test_marginal_effects_from_their_definition(cohort):
    weights = 1 + cohort.index.to_numpy() % 3
    fit = lp.clm("y ~ x + I(x**2) + z", cohort, scale="~ z", weights=weights)
    x, z = cohort["x"].to_numpy(), cohort["z"].to_numpy()

    def effects(params):
        def eta(z):
            return (params[:3, None] - params[3] * x - params[4] * x**2 - params[5] * z) / np.exp(
                params[6] * z
            )

        slope = (
            -special.expit(eta(z))
            * special.expit(-eta(z))
            * (params[3] + 2 * params[4] * x)
            / np.exp(params[6] * z)
        )
        change = special.expit(eta(1)) - special.expit(eta(0))
        return np.concatenate(
            [
                np.diff(np.average(e, axis=1, weights=weights), prepend=0, append=0)
                for e in (slope, change)
            ]
        )

    table, slopes = fit.marginal_effects(), gradient(effects, fit.params.to_numpy())
    assert table["change"].unique().tolist() == ["slope", "1 vs 0"]
    assert_allclose(table["estimate"], effects(fit.params.to_numpy()), rtol=1e-6)
    assert_allclose(
        table["se"], np.sqrt(np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes)), rtol=1e-5
    )


def test_marginal_effects_of_a_spline_do_not_depend_on_its_basis(cohort):
    spline, cubic = (
        lp.ppm(f"y ~ {terms}", cohort).marginal_effects()
        for terms in ("bs(x, df=3)", "x + I(x**2) + I(x**3)")
    )
    assert_allclose(spline[["estimate", "se"]], cubic[["estimate", "se"]], rtol=1e-6)


def test_contrasts_in_an_interaction(cohort):
    fit = lp.ppm("y ~ x * z + g", cohort)
    table = fit.contrast({"z": 1, "x": [-0.5, 0.25]}, {"z": 0})
    for x, part in table.groupby("x"):
        function = pd.Series({"z": 1, "x:z": x}).reindex(fit.params.index, fill_value=0)
        ratios = part[part["measure"].str.endswith("ratio")]
        assert len(ratios) == 6
        assert_allclose(ratios["estimate"], np.exp(function @ fit.params))
        centred = lp.ppm("y ~ x * z + g", cohort.assign(x=cohort["x"] - x)).ratios().loc["z"]
        for column in ("lower", "upper", "pvalue"):
            assert_allclose(ratios[column], centred[column], rtol=1e-5)


def test_effects_at_an_infinite_estimate_have_no_false_interval():
    with quiet():
        fit = lp.ppm("a + b + c ~ x", support.table({0: (5, 3, 4), 1: (0, 0, 6)}))
    ratio = by_measure(fit.standardize("x"))["risk ratio"]
    assert ratio["estimate"].tolist() == [0, 0]
    assert_allclose(ratio[["lower", "upper"]], fit.ratios()[["lower", "upper"]].iloc[[0, 0]])
    assert by_measure(fit.contrast({"x": 1}, {"x": 0}))["conditional risk ratio"][
        "estimate"
    ].tolist() == [0, 0]


def test_a_continuous_exposure_needs_values(cohort):
    fit = lp.ppm("y ~ x + g", cohort)
    with pytest.raises(lp.InputError, match="values="):
        fit.standardize("x")
    for name, value in (("g", "d"), ("x", "low"), ("x", np.nan), ("g", None)):
        with pytest.raises(lp.InputError, match=f"'{name}' cannot be set to"):
            fit.contrast({name: value}, {"x": 0})
    with pytest.raises(lp.InputError, match="'z' is not a variable"):
        fit.standardize("z")
    assert_allclose(
        by_measure(fit.standardize("x", values=[0, 0.5]))["risk ratio"]["estimate"],
        np.exp(fit.params["x"] / 2),
    )


@pytest.mark.parametrize(
    "term",
    ["I(age >= 50)", "I(age >= 50.5)", "np.floor(age / 10)", "C(age >= 50)", "np.sqrt(age - 20)"],
)
def test_a_step_has_no_slope(cohort, term):
    fit = lp.clm(f"y ~ {term}", cohort.assign(age=(50 + 30 * cohort["x"]).round()))
    with pytest.raises(lp.NotAvailableError, match="enters the model in steps"):
        fit.marginal_effects()


@pytest.mark.parametrize("fitter", [lp.ppm, lp.multinomial])
def test_new_data_without_a_complete_row(cohort, fitter):
    fit = fitter("y ~ x", cohort)
    assert fit.predict({"x": [np.nan]}).isna().to_numpy().tolist() == [[True] * 4]
    assert fit.predict_interval({"x": [np.nan]})["se"].isna().tolist() == [True] * 4
    assert fit.predict(cohort.iloc[:0], "class").empty


def test_a_steep_but_finite_slope(cohort):
    data = cohort.assign(income=np.exp(10 + 2 * cohort["x"]).round() * (cohort.index > 20))
    fit = lp.log_binomial("I(y < 4) ~ np.log1p(income)", data)
    slope = (fit.predict()[True] * fit.params.iloc[1] / (1 + data["income"])).mean()
    assert_allclose(fit.marginal_effects()["estimate"], [-slope, slope], rtol=1e-3)


def test_an_infinite_slope_has_no_marginal_effect():
    with quiet():
        fit = lp.ppm("a + b + c ~ x", support.table({0: (5, 3, 4), 1: (0, 0, 6), 2: (0, 0, 2)}))
    with pytest.raises(lp.NotAvailableError, match="no finite slope"):
        fit.marginal_effects()
