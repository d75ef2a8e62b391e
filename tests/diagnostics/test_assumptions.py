"""The checks speak on real data that break the model, and only there."""

import gc
import json
import pickle
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests import support
from tests.support import NHEFS, quiet, real_data, table
from validation import false_alarms
from validation.effort import generator

pytestmark = pytest.mark.filterwarnings("error::lcpm_py.LcpmWarning")
OUTPUTS = {
    "summary": lambda fit: fit.summary(),
    "ratios": lambda fit: fit.ratios(),
    "table": lambda fit: fit.table(),
    "conf_int": lambda fit: fit.conf_int(),
    "pvalues": lambda fit: fit.pvalues,
    "standardize": lambda fit: fit.standardize("qsmk"),
    "contrast": lambda fit: fit.contrast({"age": 41}, {"age": 40}),
    "marginal_effects": lambda fit: fit.marginal_effects("age"),
    "wald_test": lambda fit: fit.wald_test("age"),
    "plot": lambda fit: fit.plot(),
    "report": lambda fit: fit.report(),
}


def nhefs(**options):
    return lp.log_binomial(NHEFS, lp.datasets.nhefs(), **options)


def streptomycin(**options):
    return lp.ppm("outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True, **options)


def alarms(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return [warning for warning in caught if "may mislead" in str(warning.message)]


def test_nhefs_fails_the_link_check_and_hangs_on_one_row():
    found = nhefs().assumptions()
    assert not found.passed and not found.link.passed
    # R: the logit's log-likelihood is -590.818 and ours -602.849.
    assert found.link.gain == pytest.approx(12.031, abs=2e-3)
    beside = found.link.ratios.loc["qsmk[T.yes]"]
    assert_allclose(
        beside, [0.838, 0.964, 0.805, 1.156, (0.176842 - 0.036193) / 0.092310], atol=6e-4
    )
    assert found.rows.index.tolist() == [391]
    assert found.rows.loc[391, "ratio_without"] == pytest.approx(0.945, abs=5e-4)


def test_streptomycin_is_pinned_and_not_proportional():
    found = streptomycin().assumptions()
    assert found.pinned == ["arm[T.streptomycin]", "condition[T.fair]"]
    assert (found.proportionality.df, round(found.proportionality.statistic, 3)) == (12, 49.639)
    by_cut = found.by_cut.loc["arm[T.streptomycin]"]
    assert_allclose(by_cut["ratio"], [5.727, 1.574, 1.376, 0.982, 1.0], atol=5e-4)
    assert all("`lcpm` with estimator='poisson'" in finding for finding in found.findings)


def test_an_interior_fit_is_checked_too():
    order = ["not", "notvery", "somewhat", "very"]
    fit = lp.ppm(
        "importance ~ gender + education + urban", real_data("carData", "CES11"), order=order
    )
    found = fit.assumptions()
    assert fit.status == "interior" and "differ from cut to cut" in found.findings[-1]
    assert found.by_cut.loc[("gender[T.Male]", "not|notvery"), "ratio"] == pytest.approx(
        1.53, abs=5e-3
    )


@pytest.mark.parametrize("sign", ["+", "-"])
def test_ratios_by_cut_of_a_table_are_its_own(sign):
    found = lp.clm(
        "a + b + c ~ x", table({0: (20, 30, 50), 1: (40, 20, 40)}), link="log", sign=sign
    ).assumptions()
    margin = 1.959964 * np.sqrt([1 / 20 + 1 / 40 - 2 / 100, 1 / 50 + 1 / 60 - 2 / 100])
    expected = np.array([2.0, 1.2]) * np.exp([0 * margin, 0 * margin, -margin, margin])
    assert_allclose(found.by_cut, expected.T, rtol=1e-6)
    assert_allclose(found.link.ratios.iloc[0, :4], expected[:, 1], rtol=1e-6)


def test_a_partial_model_is_told_what_it_adjusts(cohort):
    fit = lp.ppm("y ~ x", cohort, nonparallel="~ z")
    with pytest.warns(lp.LcpmWarning, match="adjust only y <= 3 against y = 4.*`lcpm`"):
        assert "the others held fixed" not in fit.report()
    assert fit.assumptions().proportionality.statistic == pytest.approx(
        fit.proportionality_test("lr").statistic
    )
    assert lp.ppm("y ~ x", cohort, nonparallel="~ z", estimator="poisson").assumptions().passed


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_first_output_warns_once(output):
    fit = nhefs()
    assert alarms(lambda: (fit.params, fit.bse, fit.predict(), fit.llf, repr(fit))) == []
    assert "assumptions" not in vars(fit._analysis)
    (warning,) = alarms(lambda: OUTPUTS[output](fit))
    assert warning.category is lp.LcpmWarning and warning.filename == __file__
    assert "estimator='poisson'" in str(warning.message) and "spline" in str(warning.message)
    assert alarms(fit.ratios) == []


def test_checks_can_be_turned_off_and_change_no_number():
    unchecked = nhefs(check=False)
    assert "Poisson" not in unchecked.summary() and not unchecked.assumptions().passed
    with quiet():
        assert unchecked.ratios().equals(nhefs().ratios())


def test_the_detailed_summary_sets_poisson_beside_the_maximum():
    with quiet():
        lines = [line.split()[1:5] for line in nhefs().summary(detail=True).splitlines()]
    assert ["0.8379", "0.9645", "0.8048", "1.1557"] in lines


def test_a_sound_ppm_passes_and_still_shows_each_cut(endometrial_fit):
    assert endometrial_fit.assumptions().passed
    assert "0.6341" in endometrial_fit.summary()  # exp(-0.455491), the published per-cut slope


@pytest.mark.parametrize(
    "options",
    [
        {"cov": "robust"},
        {"cluster": np.arange(1629) % 60},
        {"design": lp.SurveyDesign(np.full(1629, 500.0))},
    ],
    ids=list,
)
def test_the_link_is_checked_under_every_covariance(options):
    link = nhefs(**options).assumptions().link
    assert not link.passed
    assert link.gain == pytest.approx(12.03, rel=0.5 if "cluster" in options else 0.01)


def test_copies_in_a_cluster_are_no_further_evidence():
    data = real_data("MASS", "birthwt").assign(mother=range(189))
    copies, formula = data.loc[data.index.repeat(50)], "low ~ smoke + age + lwt + C(race)"
    assert lp.log_binomial(formula, copies, cluster="mother").assumptions().passed
    assert not lp.log_binomial(formula, copies).assumptions().passed


def test_a_sandwich_brings_the_generalised_score_test(cohort):
    fit = lp.ppm("y ~ x + z", cohort, cov="robust")
    assert (
        fit.assumptions().proportionality.statistic == fit.proportionality_test("score").statistic
    )


@pytest.mark.parametrize("cov", ["observed", "robust"])
def test_many_levels_are_checked_at_a_few_cuts(cov):
    generator = np.random.default_rng(1)
    x = generator.integers(0, 2, 600)
    y = (generator.normal(size=600) + x).round(1)
    found = lp.ppm("y ~ x", {"x": x, "y": y}, order=np.unique(y), cov=cov).assumptions()
    assert len(found.by_cut) == 5 and found.proportionality.df == 4 and not found.passed


def test_the_link_of_a_per_cut_model():
    fit = lp.lcpm("outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True)
    assert len(fit.assumptions().link.ratios) == 15 and not fit.assumptions().link.passed


def test_a_check_that_cannot_run_says_why():
    with quiet():
        fit = lp.ppm("a + b + c ~ x", table({0: (5, 3, 4), 1: (0, 0, 6)}))
        assert "The check of the link could not run" in fit.summary()
    with pytest.raises(lp.NotAvailableError, match="common to several cuts"):
        lp.clm("a + b ~ x", table({0: (5, 3), 1: (2, 6)})).assumptions()


def test_a_checked_fit_pickles():
    fit = streptomycin()
    assert (
        pickle.loads(pickle.dumps((fit, fit.assumptions())))[0].assumptions().findings
        == fit.assumptions().findings
    )


def test_the_command_carries_the_finding(tmp_path):
    lp.datasets.nhefs().to_csv(tmp_path / "nhefs.csv", index=False)
    arguments = ["fit", str(tmp_path / "nhefs.csv"), NHEFS, "--model=log-binomial", "--json"]
    outcome = CliRunner().invoke(app, arguments)
    found = json.loads(outcome.stdout)["assumptions"]
    assert (
        outcome.stderr.count("may mislead") == 1 and "--estimator poisson" in found["findings"][0]
    )
    assert found["link"]["terms"]["qsmk[T.yes]"]["poisson"] == pytest.approx(0.9645, abs=1e-4)
    assert CliRunner().invoke(app, [*arguments, "--no-check"]).stderr == ""
    robust = json.loads(CliRunner().invoke(app, [*arguments, "--estimator=poisson"]).stdout)
    assert (robust["llf"], robust["aic"], robust["n_risks_above_one"]) == (None, None, 23)


def test_a_checked_fit_frees_its_rows_without_the_garbage_collector():
    gc.disable()
    try:
        fit = lp.ppm("y ~ x + z", support.cohort(top=0.95))
        fit.summary()
        columns = weakref.ref(fit._fit.data.sample.covariates.columns)
        del fit
        assert columns() is None
    finally:
        gc.enable()


def test_a_ratio_can_hang_on_one_survivor_at_high_risk():
    """The fit is interior, so only the screen of the riskiest non-events can find the row."""
    dose = np.r_[np.repeat([0, 1, 2], 100), 6]
    data = pd.DataFrame({"x": dose, "y": 1 * (np.arange(301) % 100 < 10 * 2.0**dose) * (dose < 6)})
    fit = lp.log_binomial("y ~ x", data)
    assert fit.status == "interior"
    found = fit.assumptions().rows
    assert found.index.tolist() == [300]
    assert found["ratio_without"].item() == pytest.approx(2)


def test_the_gain_of_an_lcpm_sums_over_its_splits():
    data = support.cohort(2000, top=0.5)
    fit = lp.lcpm("y ~ x + z", data)
    logistic = [lp.clm(f"I(y > {cut}) ~ x + z", data[data["y"] <= cut + 1]) for cut in (1, 2, 3)]
    expected = sum(split.llf for split in logistic) - fit.llf
    assert fit.assumptions().link.gain == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", [2, 10, 74])
def test_the_cost_of_the_constraints_is_evidence_when_the_logit_is_wrong_too(seed):
    women = real_data("AER", "SwissLabor")
    women["coin"] = np.random.default_rng(seed).integers(0, 2, len(women))
    terms = "income + age + education + youngkids + foreign + coin"
    link = lp.log_binomial(f"participation ~ {terms}", women).assumptions().link
    # With four active constraints, the logistic model must gain 3.53 to be evidence by itself.
    assert link.gain < 3.53 and not link.passed


@pytest.mark.parametrize(("model", "level"), [("lcpm", "middle"), ("ppm", "last")])
def test_a_logistic_model_that_singles_out_a_rare_level_is_no_evidence(model, level):
    design = false_alarms.Design(f"rare {level} level", {"middle": 150, "last": 60}[level])
    link = (
        design.fit(model, generator(31, 9, 9, {"middle": 70, "last": 6}[level])).assumptions().link
    )
    assert link.gap > 0.5 and link.passed


@pytest.mark.parametrize(
    ("design", "subject"),
    [
        (false_alarms.Design("rare middle level", 150, "robust"), "proportionality"),
        (false_alarms.Design("two levels", 60, "clusters", 2), "single row"),
    ],
)
def test_a_sandwich_of_thin_data_seldom_gives_a_finding(design, subject):
    """Taken at face value, it gives one in a third of these."""
    with support.quiet():
        draws = [false_alarms.findings("ppm", design, (9, 9), draw) for draw in range(15)]
    assert sum(subject in found for found in draws) <= 2
