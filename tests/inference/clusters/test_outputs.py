"""What a random-intercept fit predicts and reports, and what it refuses."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import lcpm_py as lp
from lcpm_py.inference.resampling.draws import draw_clusters
from tests.support import quiet, reference_values
from validation.mixed_grid import derivatives

R = reference_values("mixed")


def words(text):
    return " ".join(str(text).split())


def delta_errors(fit, function):
    gradient = derivatives(function, fit.params.to_numpy())
    return np.sqrt(np.einsum("ip,pq,iq->i", gradient, fit.cov_params(), gradient))


@pytest.mark.parametrize("name", ["judges", "herds"])
def test_random_effects_match_clmm_and_glmer(name, request):
    table = request.getfixturevalue(name).random_effects()
    assert_allclose(table["estimate"], R[name]["modes"], atol=1e-4)
    assert_allclose(table["se"] ** 2, R[name]["variances"], atol=1e-4)
    assert_allclose(table["upper"] - table["estimate"], 1.959964 * table["se"], 1e-6)
    assert table["n"].sum() == {"judges": 72, "herds": 842}[name]


def test_the_intraclass_correlation(judges, trial):
    sd = np.array([1.134787, *judges.conf_int().iloc[-1]])
    assert_allclose(judges.icc().iloc[:3], sd**2 / (sd**2 + np.pi**2 / 3), 1e-6)
    probit = lp.clm("y ~ t + (1 | g)", trial, link="probit")
    assert probit.icc()["estimate"] == pytest.approx(1 - 1 / (1 + probit.params.iloc[-1] ** 2))
    cauchit = lp.clm("y ~ t + (1 | g)", trial, link="cauchit")
    with pytest.raises(lp.NotAvailableError, match="cauchit link states no finite"):
        cauchit.icc()
    assert "intraclass" not in cauchit.summary()


def test_predictions_for_known_clusters_match_glmer(herds):
    assert_allclose(herds.predict()["incidence"], R["herds"]["fitted"], atol=1e-5)


def test_predictions_are_averaged_on_request_or_where_no_cluster_is_known(trial, trial_fit, grid):
    expected = grid.averaged_risks(trial_fit.params.to_numpy()).T
    assert_allclose(trial_fit.predict(kind="cumulative", clusters="average"), expected, 1e-8)
    assert_allclose(trial_fit.predict(trial.drop(columns="g"), "cumulative"), expected, 1e-8)
    many = pd.concat([trial.drop(columns="g")] * 20)  # enough for the table of averages
    assert_allclose(trial_fit.predict(many, "cumulative")[: len(trial)], expected, 1e-7)
    with pytest.warns(lp.LcpmWarning, match="none of the clusters fitted, in rows 1, 2"):
        mixed = trial_fit.predict(trial.head(3).assign(g=[0, 99, np.nan]), "cumulative")
    assert_allclose(mixed, [trial_fit.predict(kind="cumulative").iloc[0], *expected[1:3]], 1e-8)


def test_a_known_clusters_interval_allows_for_its_estimated_intercept(trial, trial_fit, grid):
    own = trial["g"].to_numpy() == 0

    def log_posterior(u, params):
        below = special.expit(grid.predictors(params)[:, own] - u)
        shares = np.diff(below, axis=0, prepend=0, append=1)
        return np.log(shares[grid.level[own], range(6)]).sum() - (u / params[-1]) ** 2 / 2

    def mode(params):
        return optimize.brentq(
            lambda u: log_posterior(u + 1e-4, params) - log_posterior(u - 1e-4, params), -5, 5
        )

    def risks(params):
        return special.expit(grid.predictors(params)[:, 0] - mode(params))

    params = trial_fit.params.to_numpy()
    bend = np.diff([log_posterior(mode(params) + k * 1e-3, params) for k in (-1, 0, 1)], 2) / 1e-6
    variance = (
        delta_errors(trial_fit, risks) ** 2 - (risks(params) * (1 - risks(params))) ** 2 / bend
    )
    found = trial_fit.predict_interval(trial.head(1), "cumulative")
    assert_allclose(found[["estimate", "se"]].T, [risks(params), np.sqrt(variance)], 1e-4)


def test_standardised_effects_average_over_the_intercept(trial, trial_fit, grid):
    def by_row(params):
        arms = (trial[["t", "x"]].assign(t=t).to_numpy() for t in (0, 1))
        return [replace(grid, common=x).averaged_risks(params) for x in arms]

    def effects(params):
        untreated, treated = (risks.mean(axis=1) for risks in by_row(params))
        return np.concatenate((untreated, treated, treated / untreated, treated - untreated))

    found, params = trial_fit.standardize("t"), trial_fit.params.to_numpy()
    assert_allclose(found["estimate"], effects(params), 1e-8)
    assert_allclose(found["se"], delta_errors(trial_fit, effects), 1e-5)
    assert_allclose(trial_fit.effect("t").frame["estimate"], effects(params), 1e-8)
    risks = pd.Series(by_row(params)[0][0])
    by_cluster = (risks - risks.mean()).groupby(trial["g"]).sum() / len(trial)
    sampled = trial_fit.standardize("t", covariates="sampled")["se"].iloc[0]
    assert sampled**2 - found["se"].iloc[0] ** 2 == pytest.approx((by_cluster**2).sum())


def test_a_conditional_ratio_is_not_averaged(trial_fit):
    found = trial_fit.contrast({"x": 1}, {"x": 0}).query("measure == 'conditional odds ratio'")
    assert_allclose(found["estimate"], np.exp(-trial_fit.params["x"]))


def test_the_marginal_ratio_of_a_real_trial_is_near_that_of_gee():
    data, formula = lp.datasets.respiratory(), "good ~ treatment + baseline"
    gee = lp.log_binomial(formula, data, estimator="poisson", cluster="patient", check=False)
    assert_allclose(gee.params, R["gee"]["params"], 1e-6)
    assert_allclose(gee.bse * np.sqrt(110 / 111), R["gee"]["bse"], 1e-6)
    fit = lp.clm(f"{formula} + (1 | patient)", data, event=1)
    ratio = fit.effect("treatment").frame.query("measure == 'risk ratio'")["estimate"].item()
    assert ratio == pytest.approx(np.exp(R["gee"]["params"][1]), rel=0.02)


def test_the_bootstrap_draws_whole_clusters(trial, trial_fit):
    uneven = trial.drop(index=[0, 1, 7, 50]).sample(frac=1, random_state=0)
    sample = lp.clm("y ~ t + (1 | g)", uneven)._fit.data.sample
    draw = draw_clusters(sample, np.random.default_rng(0))
    drawn = [draw.rows[draw.cluster == k] for k in range(draw.cluster.max() + 1)]
    assert len(drawn) == 30 > len({sample.cluster[rows[0]] for rows in drawn})
    for rows in drawn:
        assert rows.tolist() == np.flatnonzero(sample.cluster == sample.cluster[rows[0]]).tolist()
    for kind in "cases", "parametric":
        replicates = trial_fit.bootstrap(40, kind=kind, seed=1)
        assert_allclose(replicates.bse, trial_fit.bse, rtol=0.45)  # four Monte Carlo errors
        assert abs(replicates.params["sd(g)"].mean() - trial_fit.params["sd(g)"]) < 0.25


def test_a_replicate_may_lack_a_level(trial):
    data = trial.assign(y=trial["y"].mask(trial.index == 0, 3))
    with pytest.warns(lp.LcpmWarning, match="not finite"):
        replicates = lp.clm("y ~ t + (1 | g)", data).bootstrap(8, seed=0)
    # Those that did not draw the changed row are replicates of the unchanged data.
    lacking = np.isinf(replicates.params.pop("2|3"))
    unchanged = lp.clm("y ~ t + (1 | g)", trial).bootstrap(8, seed=0)
    assert lacking.any()
    assert_allclose(replicates.params[lacking], unchanged.params[lacking], atol=1e-6)


def test_simulation_draws_new_intercepts_for_the_same_clusters(trial):
    large = pd.concat([trial.assign(g=trial["g"] + 30 * k) for k in range(20)], ignore_index=True)
    fit = lp.clm("y ~ t + x + (1 | g)", large)
    simulated = fit.simulate(seed=1)
    again = lp.clm(fit.formula, simulated)
    assert simulated["g"].equals(large["g"])
    assert (abs(again.params - fit.params) < 3 * fit.bse).all()
    assert abs(again.random_effects()["estimate"].corr(fit.random_effects()["estimate"])) < 0.15


def test_pooling_follows_rubins_rules(trial, alike):
    fits = [
        lp.clm("y ~ t + x + (1 | g)", trial.assign(x=trial["x"] + np.roll(trial["x"], k) / 2))
        for k in (9, 17, 40)
    ]
    pooled, params = lp.pool(fits), pd.DataFrame([fit.params for fit in fits])
    within = pd.DataFrame([fit.bse**2 for fit in fits]).mean()
    assert_allclose(pooled.params, params.mean())
    assert_allclose(pooled.bse**2, within + 4 / 3 * params.var())
    sd = pooled.table().loc["sd(g)"]
    assert sd["lower"] * sd["upper"] == pytest.approx(sd["estimate"] ** 2) and np.isnan(
        sd["pvalue"]
    )
    assert pooled.df["t"] < 35
    at_zero = lp.pool([lp.clm("y ~ x + (1 | g)", alike.drop(index=k), event=1) for k in (0, 4)])
    assert "no pooled limits, since the estimate is 0" in words(at_zero.summary())


def test_the_text_says_what_the_numbers_are(judges):
    with quiet():
        summary, table, page = words(judges.summary()), lp.table(judges), judges.report()
        effect = words(judges.effect("temp").summary())
    assert "alpha_j - x'beta - u[judge]" in summary
    assert "Odds ratios for rating above each level, within a cluster" in summary
    assert "9 of judge, with 8 observations each" in summary and "fit.effect('temp')" in summary
    for text in words(table), table.methods, page:
        assert "random intercept for each of 9 clusters defined by judge" in text
        assert "conditional on the random intercept" in text
        assert "is 1.13 (0.50 to 2.27) and the latent intraclass correlation 0.28" in text
        assert "t distribution" not in text  # both terms vary within a judge
    assert "is not shown" not in page
    assert "averaged over its distribution" in effect and "conditional" not in effect
    assert "Wald limits, on the t distribution" in effect


def test_a_crude_ratio_that_is_not_that_of_its_counts_says_why():
    visits = lp.datasets.respiratory()
    table = lp.table(lp.clm("good ~ treatment + baseline + (1 | patient)", visits, event=1))
    of_counts = (147 / 69) / (101 / 127)
    assert "147/216" in words(table) and "101/228" in words(table)
    assert table.estimates["crude_estimate"].iloc[1] > 2 * of_counts
    for text in words(table), table.methods:
        assert "on the same rows. They keep the random intercept" in text


def test_json_has_the_clusters(judges):
    with quiet():
        found = json.loads(judges.to_json())
    assert found["interval_method"] == "wald"
    assert (found["random_intercept"]["n_clusters"], found["random_intercept"]["between_df"]) == (
        9,
        8,
    )
    assert found["random_intercept"]["icc"]["estimate"] == pytest.approx(0.281313, abs=1e-6)


def test_the_plot_orders_the_clusters(judges):
    axes = judges.plot("random_effects").axes[0]
    order = [str(1 + k) for k in np.argsort(R["judges"]["modes"])]
    assert [label.get_text() for label in axes.get_yticklabels()] == order
    assert axes.get_title() == "To the right, rating above each level is more likely"
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "alternative"),
    [
        (lambda fit: fit.deletions(), "random_effects"),
        (lambda fit: fit.influence(), "random_effects"),
        (lambda fit: fit.cov_params("robust"), "Leave out `kind`"),
        (lambda fit: fit.cov_params("expected"), "Leave out `kind`"),
        (lambda fit: fit.information("expected"), "observed"),
        (lambda fit: fit.goodness_of_fit(), "compare"),
        (lambda fit: fit.pseudo_r2(), "icc"),
        (lambda fit: fit.proportionality_test("brant"), "method='lr'"),
        (lambda fit: fit.cut_slopes(), "nonparallel"),
    ],
)
def test_what_takes_rows_as_independent_is_refused(trial_fit, call, alternative):
    with pytest.raises(lp.NotAvailableError, match=rf"under \(1 \| g\).*{alternative}"):
        call(trial_fit)


def test_other_refusals_of_a_fit(trial, trial_fit):
    assert "pearson" not in trial_fit.cells()
    with pytest.raises(lp.NotAvailableError, match="model_tests"):
        trial_fit.wald_test("sd(g)")
    with pytest.raises(lp.NotAvailableError, match="needs a random intercept"):
        lp.clm("y ~ t", trial).random_effects()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "log"}, "two routes to a risk ratio.*`effect`.*cluster='g'"),
        ({"scale": "~ x"}, "Scale terms cannot"),
        ({"design": lp.SurveyDesign(psu="g")}, "survey design cannot"),
        ({"cluster": "g"}, "cluster cannot|`cluster` cannot"),
        ({"cov": "robust"}, "cov='robust' cannot"),
        ({"correction": "CR2"}, "correction.? cannot"),
        ({"weights": np.full(180, 0.5)}, "not whole numbers.*cluster='g'"),
    ],
)
def test_options_that_cannot_go_with_a_random_intercept(trial, options, message):
    with pytest.raises(lp.InputError, match=message):
        lp.clm("y ~ t + (1 | g)", trial, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ x + (1 | row)", "has one observation"), ("y ~ t + (1 | arm)", "nothing for")],
)
def test_an_intercept_that_the_data_cannot_identify_is_refused(trial, formula, message):
    with pytest.raises(lp.InputError, match=message):
        lp.clm(formula, trial.assign(row=trial.index, arm=trial["t"]))
