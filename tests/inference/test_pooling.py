"""Rubin's rules, against R's mice and mitml; make_combined.R has the script."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from lcpm_py.analysis.terms import by_term
from tests import support

R, FORMULA = support.reference_values("combined"), "death ~ qsmk + age + education"
DATA = lp.datasets.nhefs().assign(psu=lambda d: d.index % 30, w=lambda d: 1 + d.index % 4)


def imputed(k, data=DATA, columns=("age", "education")):
    """Every fourth row takes these columns from another row."""
    source = np.arange(len(data))
    source[2::4] = (source[2::4] + 17 * k) % len(data)
    return data.assign(**{name: data[name].iloc[source].array for name in columns})


def pooled(m=5, formula=FORMULA, **options):
    options = {"estimator": "poisson"} | options
    return lp.pool(lp.log_binomial(formula, imputed(k + 1), **options) for k in range(m))


@pytest.mark.parametrize(
    ("case", "m", "options"),
    [("five", 5, {}), ("two", 2, {}), ("survey", 5, {"design": lp.SurveyDesign("w", "psu")})],
)
def test_against_mice(case, m, options):
    found, expected = pooled(m, **options), pd.DataFrame(R["pooled"][case]["parameters"])
    assert_allclose(np.c_[found.params, found.bse, found.df, found.fmi], expected, rtol=1e-6)
    margin = stats.t.isf(0.025, expected["df"]) * expected["se"]
    assert_allclose(found.conf_int()[1], expected["estimate"] + margin, rtol=1e-6)


@pytest.mark.parametrize(("case", "m"), [("five", 5), ("two", 2)])
def test_d1_against_mitml(case, m):
    test, expected = pooled(m).wald_test("education"), R["pooled"][case]["education"]
    assert_allclose([test.statistic / 4, test.df_denominator, test.pvalue], [*expected.values()])
    assert pooled(m).term_tests().loc["education", "pvalue"] == pytest.approx(expected["pvalue"])


def test_d1_under_a_design_has_reiters_degrees_of_freedom():
    test = pooled(design=lp.SurveyDesign("w", "psu")).wald_test("education")
    expected = R["pooled"]["survey"]["education"]
    assert test.df_denominator == pytest.approx(expected["df_denominator"])
    # As for one complete data set, F is scaled by (29 - 4 + 1) / 29.
    assert test.pvalue == pytest.approx(stats.f.sf(expected["f"] * 26 / 29, 4, test.df_denominator))


def test_birth_weights():
    data = support.real_data("MASS", "birthwt")
    filled = (imputed(k, data, ["lwt"]) for k in range(1, 6))
    found = lp.pool(lp.log_binomial("low ~ smoke + lwt", d, estimator="poisson") for d in filled)
    expected = [[0.385867, 0.218791, 0.015203], [-0.011849, 0.005114, 0.253245]]
    assert_allclose(np.c_[found.params, found.bse, found.fmi][1:], expected, atol=2e-6)
    assert_allclose(found.df[1:], [17564.7, 73.547], rtol=1e-5)


def test_a_standardised_ratio_is_pooled_as_a_logarithm():
    fits = (lp.clm("death ~ qsmk + age", imputed(k), event=1) for k in range(1, 6))
    line = lp.pool(fits).standardize("qsmk").set_index("measure").loc["risk ratio"]
    found = [np.log(line["estimate"]), line["se"] / line["estimate"], line["df"], line["fmi"]]
    assert_allclose(found, [*R["pooled_risk_ratio"].values()], rtol=1e-6)


def test_pooled_subgroups():
    found, expected = lp.subgroups(pooled(), "qsmk", by="education"), R["pooled_subgroups"]
    lines = pd.DataFrame(expected["lines"])
    upper = lines["estimate"] + stats.t.isf(0.025, lines["df"]) * lines["se"]
    assert_allclose(np.log(found[["ratio", "upper"]]), np.c_[lines["estimate"], upper], rtol=1e-6)
    assert_allclose(found["p_interaction"], expected["p_interaction"])


def test_a_pooled_table_has_the_pooled_ratios_and_says_so():
    found = pooled()
    table = lp.table(found)
    line = table.estimates.set_index(["term", "level"]).loc["qsmk", "yes"]
    assert line["estimate"] == pytest.approx(
        np.exp(R["pooled"]["five"]["parameters"][1]["estimate"])
    )
    assert line["crude_estimate"] == pytest.approx(102 / 428 / (216 / 1201))
    assert "5 imputed data sets were pooled by Rubin's rules" in table.methods


@pytest.mark.parametrize(
    ("change", "n_fits"),
    [
        (lambda k: imputed(k, columns=["age"]), 1 + 3),
        (lambda k: imputed(k, columns=["death"]), 3 + 3),
        (lambda k: imputed(k, columns=["psu"]), 3 + 3),
        # These leave the standardised column as it was.
        (lambda k: DATA.assign(age=DATA["age"] * 2**k), 1 + 3),
        (lambda k: DATA.assign(age=DATA["age"] + k), 1 + 3),
    ],
)
def test_a_crude_model_is_refitted_only_where_its_data_differ(change, n_fits, monkeypatch):
    def fitted(formula):
        options = {"estimator": "poisson", "cluster": "psu"}
        with support.quiet():
            return lp.pool(lp.log_binomial(formula, change(k), **options) for k in (1, 2, 3))

    refit = Mock(wraps=by_term.refit)
    monkeypatch.setattr(by_term, "refit", refit)
    lines = lp.table(fitted("death ~ qsmk + age")).estimates.groupby("term").last()
    assert refit.call_count == n_fits
    for term in ("qsmk", "age"):
        crude = lines.loc[term, ["crude_estimate", "crude_lower", "crude_upper"]].astype(float)
        assert_allclose(crude, fitted(f"death ~ {term}").ratios().iloc[0, :3], rtol=1e-9)


def test_findings_and_the_boundary_are_carried_along():
    formula = support.NHEFS
    fits = [lp.log_binomial(formula, imputed(k, columns=["wt71"])) for k in (1, 2)]
    with pytest.warns(lp.LcpmWarning, match="boundary in 2 of the 2.*estimator='poisson'"):
        found = lp.pool(fits)
    assert "These ratios may mislead:\n  - The log link" in found.summary()
    assert "so in 2 of the 2 imputations" in " ".join(lp.table(found, crude=False).notes)


@pytest.mark.parametrize(
    ("formula", "second", "options", "message"),
    [
        ("death ~ center(age)", DATA.assign(age=DATA["age"] + 1), {}, r"'center\(age\)' is built"),
        ("death ~ bs(age, df=4)", DATA.assign(age=DATA["age"] * 1.1), {}, "own values"),
        ("death ~ I(age - age.mean())", DATA.assign(age=DATA["age"] + 1), {}, "own values"),
        ("death ~ C(w)", DATA.assign(w=DATA["w"].clip(2)), {}, "levels of 'w' are 2, 3, 4, not 1"),
        ("death ~ age", imputed(1), {"cov": "robust"}, "covariance is 'robust'"),
        ("death ~ sbp", DATA.ffill(), {}, "before imputation"),
    ],
)
def test_fits_that_do_not_match_are_refused_by_name(formula, second, options, message):
    fits = {"a": lp.clm(formula, DATA), "b": lp.clm(formula, second, **options)}
    with pytest.raises(lp.InputError, match=f"imputation 'b' does not match.*{message}"):
        lp.pool(fits)


def test_an_infinite_estimate_is_not_pooled():
    with support.quiet():
        fits = [lp.log_binomial("a + b ~ x", support.table({0: (4, 6), 1: (k, 9)})) for k in (1, 0)]
    with pytest.raises(lp.NotAvailableError, match="imputation 2 has no finite estimate for 'x'"):
        lp.pool(fits)


@pytest.mark.parametrize(
    ("effect", "scale"),
    [
        (lambda fit: fit.contrast({"age": 60}, {"age": 40}), np.positive),
        (lambda fit: fit.marginal_effects("age"), np.positive),
        (lambda fit: lp.win_odds(fit, "qsmk"), np.log),
    ],
)
def test_every_effect_follows_rubins_rules(effect, scale):
    fits = [lp.clm("death ~ qsmk + age", imputed(k), event=1) for k in (1, 2, 3)]
    lines = pd.DataFrame(effect(fit).iloc[-1] for fit in fits)
    found = effect(lp.pool(fits)).iloc[-1]

    def error(line):
        return line["se"] / (line["estimate"] if scale is np.log else 1)

    values = scale(lines["estimate"])
    assert scale(found["estimate"]) == pytest.approx(values.mean())
    assert error(found) ** 2 == pytest.approx((error(lines) ** 2).mean() + 4 / 3 * values.var())


def test_pooled_covariances_and_pvalues():
    fits = [lp.clm(FORMULA, imputed(k)) for k in (1, 2, 3)]
    found, between = lp.pool(fits), pd.DataFrame(fit.params for fit in fits).cov()
    assert_allclose(found.cov_params(), sum(fit.cov_params() for fit in fits) / 3 + 4 / 3 * between)
    assert_allclose(found.pvalues, 2 * stats.t.sf(found.zvalues.abs(), found.df))
    assert found.nobs == 1629 and "pooled over 3 imputations" in repr(found)


def test_pooling_one_fit_or_copies_of_it():
    fit = lp.clm(FORMULA, DATA)
    for given, message in (
        (fit, "Pass a list"),
        ([fit], "two or more"),
        ([DATA] * 2, "pass the fits"),
    ):
        with pytest.raises(lp.InputError, match=message):
            lp.pool(given)
    with pytest.warns(lp.LcpmWarning, match="All the fits are the same"):
        copies = lp.pool([fit, fit])
    assert_allclose(copies.conf_int(), fit.conf_int())
    assert copies.wald_test("education").pvalue == pytest.approx(fit.wald_test("education").pvalue)
