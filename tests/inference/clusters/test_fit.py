"""A random-intercept fit is the exact maximum, also at its edges."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lcpm_py as lp
from lcpm_py.model.integrated_likelihood import IntegratedLikelihood
from tests.support import CHI_SQUARE_95, quiet, reference_data, reference_values
from validation import mixed_exact
from validation.mixed_grid import Grid

R = reference_values("mixed")


def grid_profile(grid, params, position, value):
    """The grid's highest log-likelihood with one parameter held at `value`."""
    found = optimize.minimize(
        lambda rest: -grid.loglik(np.insert(rest, position, value)), np.delete(params, position)
    )
    return -found.fun


@pytest.mark.parametrize("name", mixed_exact.REFERENCES)
def test_published_data_match_an_independent_fit(name):
    with quiet():
        assert mixed_exact.REFERENCES[name].error() < 2e-6


def test_standard_errors_match_an_independent_fit(judges):
    expected = [0.683388, 0.604439, 0.808980, 0.971942, 0.595077, 0.512172, 0.399299]
    assert_allclose(judges.bse, expected, atol=2e-6)
    assert judges.params.index[-1] == "sd(judge)"
    assert judges.certificate.holds and 0 < judges.certificate.integration_error < 1e-6


# ordinal 2022.11-16 gives the two Gumbel links each other's name in clmm, though not in clm.
@pytest.mark.parametrize(
    ("ours", "theirs"), [("probit", "probit"), ("cloglog", "loglog"), ("loglog", "cloglog")]
)
def test_other_links_match_clmm(ours, theirs):
    with quiet():
        fit = lp.clm("rating ~ temp + contact + (1 | judge)", reference_data("judges"), link=ours)
    assert_allclose(fit.params, R["links"][theirs]["params"], atol=1e-4)
    assert fit.llf == pytest.approx(R["links"][theirs]["llf"], abs=1e-6)


@pytest.mark.parametrize("number", range(10))
def test_random_problems_match_a_fine_grid(number):
    with quiet():
        outcome = mixed_exact.judged(number)
    assert outcome.ending != "failed"
    assert max(outcome.llf_error, outcome.distance) < 1e-6


# Large clusters with one outcome give the integrand a cliff, and the log-log link a very thin tail.
CLIFFS = {
    "cliff": (
        ("111000001110001", "010001100000011", "001111122222222"),
        [1000, 2, 2, 2, 50, 50, 1, 1, 1, 1000, 1000, 1, 2, 1, 1],
    ),
    "thin tail": (
        ("101011221010200", "000111001111110", "000000111111112"),
        [1, 2, 1000, 50, 1, 2, 1, 1000, 1000, 50, 1000, 1, 1, 2, 2],
    ),
}


def cliff_fit(name):
    digits, n = CLIFFS[name]
    y, x, g = (np.array(list(map(int, column))) for column in digits)
    data = {"y": y, "x": x, "g": g, "n": n}
    with quiet():
        fit = lp.clm("y ~ x + (1 | g)", data, weights="n", link="loglog")
    return fit, Grid(y, g, x[:, None], "loglog", spacing=0.002, count=np.array(n))


@pytest.mark.parametrize("name", CLIFFS)
def test_the_limits_of_a_large_sd_are_those_of_a_fine_grid(name):
    fit, grid = cliff_fit(name)
    with quiet():
        limits = fit.conf_int().iloc[-1].to_numpy()
    assert np.isfinite(limits[0])
    params, model = fit.params.to_numpy(), fit._fit.maximum.model
    for sd in np.minimum(limits, model.largest_sd):
        deviance = 2 * (fit.llf - grid_profile(grid, params, len(params) - 1, sd))
        if sd in limits:
            assert deviance == pytest.approx(CHI_SQUARE_95, abs=1e-4)
        else:
            assert deviance < CHI_SQUARE_95


@pytest.mark.parametrize("sd", [4, 9, 14, 20])
def test_an_integral_with_a_cliff_is_as_accurate_as_asked(sd):
    fit, grid = cliff_fit("cliff")
    params = np.array([-0.3 * sd, -2.35, sd])
    likelihood = IntegratedLikelihood(fit._fit.data.sample, fit._fit.settings.link, 1e-6)
    llf = -fit.nobs * likelihood.expand(fit._fit.parameters.to_working(params)).value
    # The tolerance is for the mean of the three clusters' errors.
    assert llf == pytest.approx(grid.loglik(params), abs=3e-6)
    finer = -fit.nobs * likelihood.expand_finer(fit._fit.parameters.to_working(params)).value
    assert finer == pytest.approx(grid.loglik(params), abs=1e-7)


def test_a_maximum_that_a_larger_sd_beats_has_a_caution_and_a_remedy_that_works():
    x = np.array([-4, 1, -16, -10, -6, -2, 4, 9, 9, 11, 12, -18, -8, -7, -3]) / 10
    y, g = 1 * (np.arange(15) == 1), np.repeat([0, 1, 2], [2, 9, 4])
    data = {"y": y, "x": x, "g": g}
    with quiet():
        fit = lp.clm("y ~ x + (1 | g)", data, link="probit")
        grid = Grid(y, g, x[:, None], "probit", spacing=0.01)
        assert grid_profile(grid, fit.params.to_numpy(), 2, 6.0) > fit.llf + 0.01
        summary = " ".join(fit.summary().split())
        assert "higher likelihood" in summary and "pass `cluster`" in summary
        assert "clusters" in lp.clm("y ~ x", data, link="probit", cluster="g").summary()


def test_counts_weights_and_rows_in_any_order_agree(trial):
    rows = trial.assign(x=1 * (trial["x"] > 0), centre=trial["g"] // 5, id=trial["g"] % 5)
    counted = rows.value_counts().reset_index()
    wide = pd.crosstab([rows["g"], rows["t"], rows["x"]], rows["y"]).add_prefix("n").reset_index()
    expected = lp.clm("y ~ t + x + (1 | g)", rows)
    for fit in (
        lp.clm("y ~ t + x + (1 | g)", counted, weights="count"),
        lp.clm("n0 + n1 + n2 ~ t + x + (1 | g)", wide),
        lp.clm("y ~ t + x + (1 | centre:id)", rows.sample(frac=1, random_state=0)),
    ):
        assert_allclose(fit.table().iloc[:, :5], expected.table().iloc[:, :5], atol=1e-5)
        assert_allclose(fit.random_effects(), expected.random_effects(), atol=1e-6)


def test_reversed_levels_mirror_the_fit(trial, trial_fit):
    fit = lp.clm("y ~ t + x + (1 | g)", trial, reverse=True)
    assert_allclose(fit.params, trial_fit.params.iloc[[1, 0, 2, 3, 4]] * [-1, -1, -1, -1, 1], 1e-6)
    assert_allclose(fit.random_effects()["estimate"], -trial_fit.random_effects()["estimate"], 1e-5)


def test_profile_limits_match_glmer(herds):
    with quiet():
        ends = herds.conf_int(method="profile", names=["sd(herd)", "C(period)[T.2]"])
    assert_allclose(ends, R["herds"]["profile"], atol=2e-4)  # glmer interpolates its profile


def test_the_interval_of_the_sd_is_the_profile(trial_fit, grid):
    line, params = trial_fit.table().loc["sd(g)"], trial_fit.params.to_numpy()
    assert line["method"] == "profile"
    for end in line["lower"], line["upper"]:
        deviance = 2 * (trial_fit.llf - grid_profile(grid, params, 4, end))
        assert deviance == pytest.approx(CHI_SQUARE_95, abs=1e-4)
    wald = trial_fit.conf_int(method="wald").loc["sd(g)"]
    margin = 1.959964 * line["se"] / line["estimate"]
    assert_allclose(np.log(wald / line["estimate"]), [-margin, margin], 1e-6)


def test_a_standard_deviation_of_zero_is_found_exactly_and_explained(alike):
    fit = lp.clm("y ~ x + (1 | g)", alike, event=1)
    assert (fit.status, fit.params["sd(g)"]) == ("boundary", 0.0)
    assert_allclose(fit.params.iloc[:2], [np.log(1 / 2), np.log(4)], atol=1e-10)
    table = fit.table()
    assert table.loc["x", "se"] == pytest.approx(np.sqrt(2 * (1 / 40 + 1 / 80)))
    assert table["method"].tolist() == ["wald", "wald", "profile"]
    sd = table.loc["sd(g)"]
    assert (sd["lower"], sd["pvalue"]) == (0, 1) and np.isnan(sd["se"])
    grid = Grid(alike["y"].to_numpy(), alike["g"].to_numpy(), alike[["x"]].to_numpy(), spacing=0.2)
    deviance = 2 * (fit.llf - grid_profile(grid, np.array([0.7, 1.4, 0]), 2, sd["upper"]))
    assert deviance == pytest.approx(CHI_SQUARE_95, abs=1e-4)
    assert "is estimated as exactly 0" in " ".join(fit.summary().split())
    assert "probability is 0 or 1" not in lp.table(fit).methods
    assert not fit.term_tests()["doubtful"].any()
    assert lp.compare(lp.clm("y ~ x", alike, event=1), fit).pvalue == 1


def test_a_profile_leaves_a_standard_deviation_of_zero_when_that_pays():
    """Holding a slope between clusters away from its estimate makes the clusters differ."""
    data = reference_data("judges").assign(bottle=np.tile(np.arange(8), 9))
    with quiet():
        fit = lp.clm("rating ~ temp + contact + (1 | bottle)", data)
    assert fit.params.iloc[-1] == 0
    curve = fit.profile("temp[T.warm]", alpha=0.001, points=2).iloc[0]
    x = np.column_stack((data["temp"] == "warm", data["contact"] == "yes"))
    grid = Grid(data["rating"].to_numpy() - 1, data["bottle"].to_numpy(), x, spacing=0.2)
    start = np.append(fit.params.iloc[:-1], 0.5)
    assert curve["llf"] == pytest.approx(grid_profile(grid, start, 4, curve["value"]), abs=1e-4)


def test_the_certificate_refuses_the_saddle_at_zero(trial, trial_fit):
    assert trial_fit.certify(trial_fit.params).holds
    assert not trial_fit.certify([*lp.clm("y ~ t + x", trial).params, 0]).holds


def test_an_empty_cell_is_infinite_and_the_rest_is_fitted(trial):
    data = trial.assign(z=np.arange(len(trial)) % 6 == 0, event=1 * (trial["y"] > 0))
    data.loc[data["z"], "event"] = 0
    with pytest.warns(lp.LcpmWarning, match="maximum is infinite"):
        fit = lp.clm("event ~ z + x + (1 | g)", data, event=1)
    rest = lp.clm("event ~ x + (1 | g)", data[~data["z"]], event=1)
    assert fit.status == "infinite" and fit.params.iloc[1] == -np.inf
    assert_allclose(fit.params.iloc[[0, 2, 3]], rest.params, atol=1e-6)
    # With the empty cell as the reference, the limit of its risk is that of the cut, averaged.
    with quiet():
        fit = lp.clm("event ~ other + (1 | g)", data.assign(other=1 - data["z"]), event=1)
        none, cut = fit.standardize("other").iloc[0], fit.conf_int().iloc[0, 1]
    averaged = stats.norm(cut, fit.params["sd(g)"]).expect(stats.logistic.cdf)
    assert (none["estimate"], none["upper"]) == (0, pytest.approx(averaged, rel=1e-3))


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda data: data["g"] % 3 == 0, r"sd\(g\) is infinite"),
        (lambda data: data["x"] > np.linspace(-2, 2, 30)[data["g"]], "is infinite"),
        (lambda data: data["x"] > 0, "complete separation"),
    ],
)
def test_what_has_no_finite_fit_is_an_error_and_never_a_large_number(trial, outcome, words):
    with pytest.raises(lp.ConvergenceError, match=words):
        lp.clm("y ~ x + (1 | g)", trial.assign(y=1 * outcome(trial)), event=1)


def test_fewer_than_30_clusters_give_a_warning_whose_advice_works(trial):
    fewer = trial[trial["g"] > 0]
    with pytest.warns(lp.LcpmWarning, match="only 29 clusters.*cluster='g' with correction='CR2'"):
        lp.clm("y ~ t + (1 | g)", fewer)
    assert lp.clm("y ~ t", fewer, cluster="g", correction="CR2").table().notna().all(axis=None)


def test_terms_between_clusters_get_t_and_those_within_the_normal(trial_fit):
    table, information = trial_fit.table(), trial_fit.information().to_numpy()
    between = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0]])
    share = np.linalg.inv(between @ information @ between.T)[1, 1] / table.loc["t", "se"] ** 2
    assert 0.8 < share < 1
    for name, df in ("t", 28 / share**2), ("x", np.inf):
        line = table.loc[name]
        assert line["df"] == pytest.approx(df)
        assert line["upper"] == pytest.approx(
            line["estimate"] + stats.t.isf(0.025, df) * line["se"]
        )
        assert trial_fit.wald_test(name).pvalue == pytest.approx(line["pvalue"])


def test_likelihood_ratio_tests_match_clmm(judges):
    data, statistic = reference_data("judges"), R["judges"]["lr_intercept"]
    with quiet():
        terms, models = judges.term_tests(), judges.model_tests()
        proportional = judges.proportionality_test("lr", terms="contact")
        one, two = (
            lp.compare(lp.clm(f"rating ~ {x}", data), judges) for x in ("temp + contact", "temp")
        )
        in_table = judges.pvalues["sd(judge)"]
    assert terms.loc["contact", "statistic"] == pytest.approx(R["judges"]["lr_contact"], abs=1e-5)
    gain = R["judges"]["llf_nominal"] - R["links"]["logit"]["llf"]
    assert (proportional.statistic, proportional.df) == (pytest.approx(2 * gain, abs=1e-4), 3)
    assert_allclose(
        [one.pvalue, models["pvalue"].iloc[-1], in_table], stats.chi2.sf(statistic, 1) / 2, 1e-5
    )
    assert two.pvalue == pytest.approx(stats.chi2.sf(two.statistic, [1, 2]).mean())


def test_the_three_tests_of_proportionality_are_close(trial_fit):
    with quiet():
        score, lr, wald = (trial_fit.proportionality_test(m) for m in ("score", "lr", "wald"))
    assert score.df == lr.df == wald.df == 2
    assert_allclose([score.statistic, wald.statistic], lr.statistic, rtol=0.1)


def test_fits_with_other_clusters_are_not_nested(trial, trial_fit):
    other = lp.clm("y ~ t + (1 | h)", trial.assign(h=np.arange(len(trial)) % 30))
    for smaller, larger in (other, trial_fit), (trial_fit, lp.clm("y ~ t * x + I(x**2)", trial)):
        with pytest.raises(lp.InputError, match="random intercept that the second lacks"):
            lp.compare(smaller, larger)


@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_a_profile_recovers_from_modes_that_a_distant_point_left():
    digits = {
        "y": "2332222330103220202322013",
        "x": "1110101100101000001010111",
        "clinic": "1022102001112021011022110",
    }
    data = {name: list(map(int, text)) for name, text in digits.items()}
    data["n"] = [50, 2, 2, 2, 1, 1, 2, 2, 50, 2, 1000, 2, 2, 2, 2, 1000, 1, 2, 2, 1, 2, 2, 2, 1, 50]
    fit = lp.clm("y ~ x + (1 | clinic)", data, weights="n", link="loglog")
    lower, upper = fit.conf_int().iloc[-1]
    assert 0 < lower < fit.params.iloc[-1] < upper
