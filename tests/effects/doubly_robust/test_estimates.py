"""The doubly robust risks and their variance, against R and a plain implementation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lcpm_py as lp
from tests import support

NHEFS = "death ~ qsmk + sex + age + race + education + smokeintensity + smokeyrs + wt71"


def study(n_arms=2, n=240):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
    data["t"] = np.digitize(0.5 * data["x"] + rng.logistic(size=n), [[0], [-0.7, 0.7]][n_arms - 2])
    latent = data["x"] ** 2 / 2 + 0.5 * data["t"] - data["z"] + rng.logistic(size=n)
    return data.assign(
        y=np.digitize(latent, [-0.5, 1]), unit=np.arange(n) % 30, w=rng.integers(1, 4, n)
    )


def multinomial(columns, indicators, weight):
    """The fitted probabilities by Newton's method, with the first outcome as the baseline."""
    slopes = np.zeros((columns.shape[1], indicators.shape[1] - 1))
    for _ in range(8):
        p = special.softmax(np.pad(columns @ slopes, ((0, 0), (1, 0))), axis=1)[:, 1:]
        spread = p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])
        hessian = np.einsum("i,ia,ib,ijk->ajbk", weight, columns, columns, spread, optimize=True)
        score = columns.T @ (weight[:, None] * (indicators[:, 1:] - p))
        slopes += np.linalg.solve(hessian.reshape(score.size, -1), score.ravel()).reshape(
            score.shape
        )
    return slopes


def plain_risks(data, weight, population="all", product=False):
    """The four steps of the estimator, with the rows stacked once for each cut."""
    arms, n = np.eye(data["t"].max() + 1)[data["t"]], len(data)
    own = np.column_stack((np.ones(n), data["x"], data["z"]))
    e = special.softmax(np.pad(own @ multinomial(own, arms, weight), ((0, 0), (1, 0))), axis=1)
    tilt = {"all": 1.0, "exposed": e[:, 1], "overlap": 1 / (1 / e).sum(axis=1)}[population]

    def stacked(arms):
        shared = np.column_stack([own[:, 1:], *[arms[:, 1] * data["x"]] * product])
        return np.hstack((np.kron(np.eye(2), arms), np.tile(shared, (2, 1))))

    events = np.eye(2)[1 * np.concatenate([data["y"] <= cut for cut in (0, 1)])]
    balanced = np.tile(weight * tilt / (e * arms).sum(axis=1), 2)
    slopes = multinomial(stacked(arms), events, balanced)
    members = weight * (arms[:, 1] if population == "exposed" else tilt)
    fitted = [special.expit(stacked(np.tile(one, (n, 1))) @ slopes) for one in np.eye(len(e.T))]
    return np.average(np.reshape(fitted, (len(e.T), 2, n)), axis=2, weights=members)


def plain_lines(*arguments, **options):
    risks = plain_risks(*arguments, **options)
    return np.concatenate((risks, risks[1:] / risks[0], risks[1:] - risks[0])).ravel()


def unit_totals(data, statistic):
    """Each unit's influence, as the derivative by a factor on its weights."""
    weight, unit = data["w"].to_numpy(), data["unit"].to_numpy()
    return support.gradient(lambda scale: statistic(weight * scale[unit]), np.ones(30), 1e-4)


@pytest.mark.parametrize(
    ("population", "expected"),
    [
        ("all", [0.194675, 0.197046, 0.012106, 0.098572, 0.002371, 0.019360]),
        ("exposed", [0.235096, 0.238318, 0.013609, 0.089961, 0.003221, 0.021336]),
        ("overlap", [0.217536, 0.214832, -0.012507, 0.092164, -0.002704, 0.019879]),
    ],
)
def test_nhefs(population, expected):
    """The risks are from R's weighted glm, and the errors from numerical derivatives."""
    frame = lp.exposure_effect(NHEFS, lp.datasets.nhefs(), population=population).frame
    (low, high, ratio, difference), errors = frame["estimate"], frame["se"]
    found = [low, high, np.log(ratio), errors[2] / ratio, difference, errors[3]]
    assert_allclose(found, expected, atol=2e-6)


def test_the_probabilistic_index_of_two_levels_is_half_the_difference():
    index = lp.exposure_effect(NHEFS, lp.datasets.nhefs()).win_odds().iloc[0]
    assert_allclose([index["estimate"], index["se"]], [0.5 + 0.002371 / 2, 0.01936 / 2], atol=1e-6)


def test_the_streptomycin_trial():
    data = lp.datasets.streptomycin()
    effect = lp.exposure_effect("outcome ~ arm + condition", data, reverse=True, randomized=True)
    ratios = effect.frame.query("measure == 'risk ratio'").iloc[[0, 2, 4]]
    assert_allclose(np.log(ratios["estimate"]), [1.973927, 0.714722, 0.269614], atol=2e-6)
    assert_allclose(ratios["se"] / ratios["estimate"], [0.475662, 0.160590, 0.084847], atol=2e-6)
    for reverse in (False, True):
        crude = lp.exposure_effect("outcome ~ arm", data, reverse=reverse)
        assert_allclose(crude.win_odds()["estimate"], [0.748951, 2.983287], atol=2e-6)
    # The limits allow for the two slopes of the condition, which were fitted to 107 people.
    odds = effect.win_odds().iloc[1]
    margin = stats.norm.ppf(0.975) * odds["se"] / odds["estimate"] * np.sqrt(107 / 105)
    assert np.log(odds["upper"] / odds["estimate"]) == pytest.approx(margin)


@pytest.mark.parametrize(
    ("n_arms", "population", "product"),
    [
        (2, "all", True),
        (2, "exposed", False),
        (2, "overlap", False),
        (3, "all", False),
        (3, "overlap", False),
    ],
)
def test_clusters_and_strata_against_numerical_derivatives(n_arms, population, product):
    data, formula = study(n_arms), "y ~ t * x + z" if product else "y ~ t + x + z"
    totals = unit_totals(data, lambda weight: plain_lines(data, weight, population, product))
    with support.quiet():
        options = {"population": population}
        clustered = lp.exposure_effect(formula, data, weights="w", cluster="unit", **options).frame
        design = lp.SurveyDesign("w", "unit", data["unit"] % 2)
        survey = lp.exposure_effect(formula, data, design=design, **options).frame
    expected = plain_lines(data, data["w"].to_numpy(), population, product)
    assert_allclose(clustered["estimate"], expected, rtol=1e-7)
    assert_allclose(clustered["se"] ** 2, 30 * totals.var(axis=0, ddof=1), rtol=1e-5)
    variance = sum(15 * totals[stratum::2].var(axis=0, ddof=1) for stratum in (0, 1))
    assert_allclose(survey["se"] ** 2, variance, rtol=1e-5)


def test_with_many_events_the_limits_are_walds():
    """The covariates predict well, so the arms' risks are correlated."""
    data = study().assign(w=100_000, z=lambda data: data["y"] + np.sin(data.index))
    frame = lp.exposure_effect("y ~ t + z", data, weights="w", randomized=True, alpha=0.1).frame
    margins = [frame["estimate"] - frame["lower"], frame["upper"] - frame["estimate"]]
    assert_allclose(margins / frame["se"].to_numpy(), stats.norm.isf(0.05), rtol=2e-3)


def test_the_common_ratio_and_its_test_against_numerical_derivatives():
    def measures(weight):
        base, exposed = plain_risks(data, weight)
        shares = exposed[0] / exposed.sum() - base[0] / base.sum()
        return np.array([exposed.sum() / base.sum(), shares])

    data = study()
    common = lp.exposure_effect("y ~ t + x + z", data, weights="w", cluster="unit").common.iloc[0]
    ratio, departure = measures(data["w"].to_numpy())
    variances = 30 * unit_totals(data, measures).var(axis=0, ddof=1)
    assert_allclose([common["estimate"], common["se"] ** 2], [ratio, variances[0]], rtol=1e-5)
    # The four slopes widen the test by about 1%.
    assert common["statistic"] == pytest.approx(departure**2 / variances[1] / 1.009, rel=2e-3)
    assert common["p_equal"] == pytest.approx(stats.chi2.sf(common["statistic"], 1))


def test_without_covariates_the_common_ratio_is_modified_poissons():
    data = study()
    poisson = lp.ppm("y ~ t", data, estimator="poisson", check=False)
    common = lp.exposure_effect("y ~ t", data).common.iloc[0]
    found = np.log(common["estimate"]), common["se"] / common["estimate"]
    assert_allclose(found, [poisson.params["t"], poisson.bse["t"]], rtol=1e-6)


@pytest.mark.parametrize("lowest", [0.0, -0.05])
def test_replicates_refit_both_models(lowest):
    data = study()
    factors = [np.where(data["unit"] == k, lowest, 30 / 29) for k in range(30)]
    weights = {f"r{k}": data["w"] * factor for k, factor in enumerate(factors)}
    design = lp.SurveyDesign("w", replicates=list(weights), method="JK1")
    frame = lp.exposure_effect("y ~ t + x + z", data.assign(**weights), design=design).frame
    lines = np.array([plain_lines(data, weight.to_numpy()) for weight in weights.values()])
    lines[:, 4:6] = np.log(lines[:, 4:6])
    errors = frame["se"] / frame["estimate"].where(frame["measure"] == "risk ratio", 1)
    assert_allclose(errors**2, 29 * lines.var(axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"correction": "CR2"}, {"correction": "CR3", "cluster": "unit"}]
)
def test_rows_frequencies_and_counts_agree(options):
    data = study().assign(x=lambda data: data["x"].round())
    rows = data.loc[data.index.repeat(data["w"])].drop(columns="w")
    counts = rows.value_counts().unstack("y", fill_value=0).add_prefix("y").reset_index()
    effects = [
        lp.exposure_effect("y ~ t + x + z", rows, **options),
        lp.exposure_effect("y ~ t + x + z", data, weights="w", **options),
        lp.exposure_effect("y0 + y1 + y2 ~ t + x + z", counts, **options),
    ]
    for effect in effects[1:]:
        for part in ("frame", "common", "balance", "sizes"):
            ours, theirs = (getattr(one, part).select_dtypes(float) for one in (effect, effects[0]))
            assert_allclose(ours, theirs, rtol=1e-6)


def test_cr2_of_a_cluster_trial_is_the_t_test_of_the_clusters_means():
    data = study().assign(t=lambda data: data["unit"] % 2, y=lambda data: 1 * (data["y"] > 0))
    data = data[data["unit"] < 10]
    frame = lp.exposure_effect(
        "y ~ t", data, randomized=True, cluster="unit", correction="CR2"
    ).frame
    means = data.groupby(["t", "unit"])["y"].mean()
    assert_allclose(frame["se"][:2], means.groupby("t").sem(), rtol=1e-6)
    # Each arm's limits are a critical distance from its risk, on the 4 df of its 5 clusters.
    wider = lp.exposure_effect("y ~ t", data, cluster="unit", correction="CR2", alpha=0.01).frame
    distances = [
        (one["estimate"][0] - one["lower"][0]) / np.sqrt(one["lower"][0] * (1 - one["lower"][0]))
        for one in (frame, wider)
    ]
    assert distances[1] / distances[0] == pytest.approx(
        stats.t.isf(0.005, 4) / stats.t.isf(0.025, 4)
    )


def test_pooling_follows_rubins_rules():
    data, rng = study(), np.random.default_rng(1)
    copies = [data.assign(x=data["x"] + rng.normal(size=240) * (data.index < 60)) for _ in range(4)]
    with support.quiet():
        effects = [lp.exposure_effect("y ~ t + x + z", one) for one in copies]
        pooled = lp.pool(effects)

    def on_log_scale(frame):
        ratio = frame["measure"] == "risk ratio"
        estimate = frame["estimate"]
        return np.log(estimate.where(ratio)).fillna(estimate), frame["se"] / estimate.where(
            ratio, 1
        )

    values, errors = np.array([on_log_scale(one.frame) for one in effects]).transpose(1, 0, 2)
    between = 1.25 * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    assert_allclose(on_log_scale(pooled.frame), [values.mean(axis=0), np.sqrt(total)])
    assert_allclose(pooled.frame["df"], 3 * (total / between) ** 2)
    assert_allclose(pooled.balance, np.mean([one.balance for one in effects], axis=0))
    assert "pooled over 4 imputations" in pooled.summary()
    with pytest.raises(lp.InputError, match=r"imputation 2 .* its population is 'overlap'"):
        lp.pool([effects[0], lp.exposure_effect("y ~ t + x + z", data, population="overlap")])
    with pytest.raises(lp.InputError, match="already pooled"):
        lp.pool([pooled, pooled])


def test_balance_and_effective_sizes():
    data = study()
    effect = lp.exposure_effect("y ~ t + x + z", data)
    own = np.column_stack((np.ones(240), data["x"], data["z"]))
    e = special.expit(own @ multinomial(own, np.eye(2)[data["t"]], np.ones(240))).ravel()
    weight = pd.Series(np.where(data["t"], 1 / e, 1 / (1 - e)))
    by_arm, weights = data.groupby("t")["x"], weight.groupby(data["t"])
    after = (weight * data["x"]).groupby(data["t"]).sum() / weights.sum()
    differences = np.ravel([np.diff(by_arm.mean()), np.diff(after)])
    assert_allclose(effect.balance.loc["x"], differences / np.sqrt(by_arm.var(ddof=0).mean()))
    assert_allclose(effect.rows["weight"], weight)
    squares = (weight**2).groupby(data["t"]).sum()
    assert_allclose(effect.sizes["effective"], weights.sum() ** 2 / squares)
    # Overlap weights balance the means of a logistic model's columns exactly.
    exact = lp.exposure_effect("y ~ t + x", data, population="overlap", propensity="~ x + z")
    assert_allclose(exact.balance.loc[["x", "z"], "after"], 0, atol=1e-9)


def test_evalues():
    effect = lp.exposure_effect("death ~ qsmk", lp.datasets.nhefs())
    ratio, lower = effect.frame.loc[2, ["estimate", "lower"]]
    assert ratio == pytest.approx(102 / 428 / (216 / 1201))
    expected = [value + np.sqrt(value * (value - 1)) for value in (ratio, lower)]
    assert_allclose(lp.evalues(effect)[["evalue", "evalue_limit"]], [expected])


def test_a_jackknife_of_clusters_that_were_randomised_has_its_closed_form():
    """Dropping a cluster leaves the other arm's weights alike, yet that arm has three units."""
    events, arm = np.array([3, 5, 8, 6, 9, 13]), np.repeat([0, 1], 3)
    columns = {f"r{k}": 1.2 * (np.arange(6) != k) for k in range(6)}
    data = pd.DataFrame(columns).assign(arm=arm, w=1.0).loc[np.arange(6).repeat(20)]
    data["y"] = 1 * (np.arange(20) < events[:, None]).ravel()
    design = lp.SurveyDesign("w", replicates=list(columns), method="JK1", mse=True)
    effect = lp.exposure_effect("y ~ arm", data.reset_index(drop=True), design=design)
    risks = events.reshape(2, 3) / 20
    moves = (risks - risks.mean(axis=1, keepdims=True)) / 2
    assert_allclose(effect.frame["se"][:2], np.sqrt(5 / 6 * (moves**2).sum(axis=1)), rtol=1e-6)
