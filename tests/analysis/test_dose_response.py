"""Ratios along a curve, against R, statsmodels and closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests import support

DATA, Z = lp.datasets.nhefs(), stats.norm.isf(0.025)


def poisson(terms, data=DATA, **options):
    return lp.log_binomial(f"death ~ {terms}", data, estimator="poisson", **options)


def errors(curve):
    return np.log(curve["upper"] / curve["lower"]) / (2 * Z)


@pytest.fixture(scope="module")
def fit():
    return poisson("qsmk + sex + age + ns(smokeintensity, df=3)")


def test_a_spline_against_r(fit):
    """The values are from R's splines and sandwich packages."""
    curve = lp.dose_response(fit, "smokeintensity", at=[5, 20, 40], reference=20)
    assert_allclose(np.log(curve["ratio"]), [0.034886, 0, 0.151461], atol=1e-6)
    assert_allclose(errors(curve), [0.102607, 0, 0.098447], atol=1e-6)
    assert curve.attrs["p_nonlinear"] == pytest.approx(stats.chi2.sf(1.287452, 2), abs=1e-6)
    assert curve.attrs["knots"] == [1, 15, 20, 80]


@pytest.mark.parametrize("term", ["age + age^2", "poly(age, 2)", "center(age) + I((age - 7)**2)"])
@pytest.mark.parametrize("model", ["poisson", "logistic"])
def test_a_quadratic_however_it_is_written(term, model):
    formula = "death ~ sex + age + I(age**2)"
    if model == "poisson":
        ours = poisson(f"sex + {term}")
        theirs = smf.glm(formula, DATA, family=sm.families.Poisson()).fit(cov_type="HC0", tol=1e-13)
    else:
        ours, theirs = lp.clm(f"death ~ sex + {term}", DATA), smf.logit(formula, DATA).fit(disp=0)
    curve = lp.dose_response(ours, "age", at=[30, 70], reference=50)
    expected = theirs.t_test([[0, 0, age - 50, age**2 - 50**2] for age in (30, 70)])
    assert_allclose([np.log(curve["ratio"]), errors(curve)], [expected.effect, expected.sd], 1e-6)
    assert curve.attrs["p_nonlinear"] == pytest.approx(theirs.pvalues.iloc[-1], rel=1e-5)
    flat = theirs.wald_test(np.eye(4)[2:], scalar=True).statistic
    assert curve.attrs["tests"]["association"]["statistic"] == pytest.approx(flat)


def test_each_cut_of_a_saturated_model_has_the_observed_ratios():
    data = support.table({0: (10, 20, 70), 1: (20, 20, 60), 3: (15, 45, 40)})
    curve = lp.dose_response(lp.lcpm("a + b + c ~ x + x^2", data), "x", reference=0)
    assert_allclose(curve["ratio"], [1, 2, 1.5, 1, 4 / 3, 2])
    assert curve["cut"].tolist() == ["a|b"] * 3 + ["b|c"] * 3
    assert curve.attrs["tests"]["nonlinear"]["df"] == 2


def test_a_pooled_curve_follows_rubins_rules():
    fits = [poisson("sbp + ns(age, df=3)", one) for one in (DATA.ffill(), DATA.bfill())]
    parts = pd.concat(lp.dose_response(one, "age", at=70, reference=50) for one in fits)
    logs = np.log(parts["ratio"])
    within, between = (errors(parts) ** 2).mean(), 1.5 * logs.var()
    half = stats.t.isf(0.025, (1 + within / between) ** 2) * np.sqrt(within + between)
    pooled = lp.pool(fits)
    found = lp.dose_response(pooled, "age", at=70, reference=50).iloc[0]
    assert_allclose(
        np.log(found[["lower", "upper"]].tolist()), logs.mean() + np.array([-half, half])
    )
    assert "Non-linearity" in pooled.plot("curve").get_suptitle()
    plt.close("all")


@pytest.mark.parametrize(
    ("term", "why"), [("age", "as a straight line"), ("log(age)", "No straight")]
)
def test_a_test_of_shape_that_cannot_be_made_says_why(term, why):
    notes = (curve := lp.dose_response(poisson(term), "age")).attrs["notes"]
    assert np.isnan(curve.attrs["p_nonlinear"]) and why in notes[0]


def test_a_spline_with_an_aliased_column_has_the_same_curve():
    with pytest.warns(lp.LcpmWarning, match="aliased"):
        found = lp.dose_response(poisson("cr(age, df=4)"), "age")
    natural = lp.dose_response(poisson(f"rcs(age, {found.attrs['knots']})"), "age")
    assert_allclose(found, natural, rtol=1e-6)
    assert found.attrs["p_nonlinear"] == pytest.approx(natural.attrs["p_nonlinear"])


@pytest.mark.parametrize(
    ("terms", "exposure", "options", "message"),
    [
        ("sex + age", "sex", {}, "is a factor"),
        ("sex * age", "age", {}, "also depends on 'sex'"),
        ("age + offset(age / 100)", "age", {}, "also in the offset"),
        ("age", "agee", {}, "Did you mean 'age'"),
        ("age", "age", {"at": []}, "finite numbers"),
        ("age", "age", {"at": ["old"]}, "finite numbers"),
        ("age", "age", {"reference": [40, 50]}, "one number"),
    ],
)
def test_what_has_no_one_curve(terms, exposure, options, message):
    with pytest.raises(lp.LcpmError, match=message):
        lp.dose_response(poisson(terms), exposure, **options)


def test_values_beyond_the_data_are_called_an_extrapolation(fit):
    with pytest.warns(lp.LcpmWarning, match="from 1 to 80 in the data, so the curve at 100 is"):
        lp.dose_response(fit, "smokeintensity", at=[40, 100])


def test_the_table_the_plot_and_the_summary_show_the_curve(fit):
    lines = lp.table(fit, variables="smokeintensity", crude=False).frame
    assert lines["Level"].tolist() == ["", "10", "20", "30", "40"]
    assert lines["Adjusted RR (95% CI)"].iloc[-1] == "1.16 (0.96 to 1.41)"
    curve, _, reference = fit.plot("curve", reference=40).axes[0].lines
    assert np.interp(5, *curve.get_data()) == pytest.approx(np.exp(0.034886 - 0.151461), abs=1e-3)
    assert reference.get_xydata().tolist() == [[40, 1]]
    plt.close("all")
    assert "dose_response(fit, 'smokeintensity')" in fit.summary()


@pytest.mark.parametrize(
    "terms",
    ["ns(age, df=3)", "age + age^2", "poly(age, 2)", "sex * rcs(age, 3)", "C(sex, contr.sum)"],
)
def test_coefficients_that_are_no_ratios_have_no_e_value(terms):
    fit = lp.log_binomial(f"death ~ qsmk + {terms}", lp.datasets.nhefs(), estimator="poisson")
    found, ratio = lp.evalues(fit), fit.ratios().loc["qsmk[T.yes]", "ratio"]
    ratio = max(ratio, 1 / ratio)
    assert found["evalue"].iloc[0] == pytest.approx(ratio + (ratio * (ratio - 1)) ** 0.5)
    blank = found.index.str.contains("age|contr")
    assert found[blank].isna().all(axis=None) and found[~blank].notna().all(axis=None)
    assert "no ratios singly" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("call", "blamed"),
    [
        (lambda fit: lp.dose_response(fit, "age", at=[0, 30, -1]), "-1(.0)?, 0"),
        (lambda fit: lp.dose_response(fit, "age", reference=0), "0"),
        (lambda fit: fit.contrast({"age": 0}, {"age": 40}), "0"),
        (lambda fit: fit.standardize("age", values=[40, -1]), "-1"),
    ],
)
def test_a_value_without_a_logarithm_is_blamed_and_not_the_data(call, blamed):
    advice = f"'age', the data run from {DATA['age'].min()} to {DATA['age'].max()}"
    with pytest.raises(lp.InputError, match=f"not defined.*{advice}.* in place of {blamed}"):
        call(poisson("log(age)"))


def test_e_values_beside_an_interaction_say_where_they_hold():
    fit = poisson("qsmk * age")
    assert "'qsmk:age'" in (note := lp.evalues(fit).attrs["notes"][0]) and "is zero" in note
    assert not lp.evalues(poisson("qsmk + age")).attrs["notes"]
    assert "a ratio of such ratios" in lp.report(fit).render("html")
