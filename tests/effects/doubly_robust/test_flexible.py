"""Flexible adjustment, and the check of a plain effect against it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, special, stats

import lcpm_py as lp
from lcpm_py.effects.doubly_robust import estimator, score_tests
from tests import support

FORMULA = "y ~ t + age + income + sex + region"
NUMBERS = ["estimate", "se", "lower", "upper", "pvalue"]


def curved(n=1500, seed=0, bend=1.0):
    """The exposure does nothing, and both it and the risk are highest in middle age."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, n).round(),
            "income": rng.lognormal(3, 0.5, n).round(1),
            "sex": rng.integers(0, 2, n),
            "region": rng.choice(["east", "north", "west"], n),
            "site": rng.integers(0, 40, n),
            "w": rng.integers(1, 4, n),
        }
    )
    hump = bend * (1 - ((data["age"] - 50) / 20) ** 2) + 0.3 * data["sex"]
    latent = hump + rng.logistic(size=n)
    chances = special.softmax([0 * hump, 0.7 * hump, -0.3 * hump], axis=0).cumsum(axis=0)
    return data.assign(
        t=1 * (rng.random(n) < special.expit(hump - 0.4)),
        dose=(rng.random(n) > chances).sum(axis=0),
        y=1 * (latent > 0.5),
        grade=np.digitize(latent, [-1, 0.5, 1.5]),
    )


def flexible(formula=FORMULA, data=None, **options):
    data = curved() if data is None else data
    return lp.exposure_effect(formula, data, flexible=True, **options)


def added_columns(data):
    """The recipe for age and sex, with SciPy's natural spline. Returns lines, then the others."""

    def standard(x):
        return (x - x.mean()) / x.std()

    age = data["age"].to_numpy()
    quantile = {"a": age, "method": "averaged_inverted_cdf"}
    age = age.clip(*np.quantile(q=[0.01, 0.99], **quantile))
    knots = np.quantile(q=np.linspace(0.05, 0.95, 5), **quantile)
    spline, inside = (
        interpolate.CubicSpline(knots, np.eye(5), bc_type="natural"),
        age.clip(*knots[::4]),
    )
    basis = spline(inside) + spline(inside, 1) * (age - inside)[:, None]
    curves = np.linalg.qr(np.column_stack([age**0, age, basis[:, 1:4]]))[0][:, 2:]
    lines = np.column_stack([standard(age), standard(data["sex"].to_numpy())])
    return lines, np.column_stack([curves * np.sqrt(len(age)), standard(lines.prod(axis=1)) / 2])


def ridge_logistic(design, y, weights, penalties):
    def gradient(beta):
        return design.T @ (weights * (special.expit(design @ beta) - y)) + penalties * beta

    return optimize.root(gradient, np.zeros(design.shape[1]), tol=1e-12).x


def test_the_estimate_and_its_error_are_those_of_the_recipe():
    data = curved(500)
    (lines, extra), t, y = added_columns(data), data["t"].to_numpy(), data["y"].to_numpy()
    x = np.column_stack([np.ones(500), lines, extra])
    on_arm = np.array([0, 0.01, 0.01, 10, 10, 10, 10])
    on_outcome, z = np.append(on_arm, 0), np.column_stack([x, t])

    def solved(counts, y):
        chance = special.expit(x @ ridge_logistic(x, t, counts, on_arm))
        weights = counts / np.where(t, chance, 1 - chance)
        beta = ridge_logistic(z, y, weights, on_outcome * weights.mean())
        risks = [np.average(special.expit(x @ beta[:-1] + k * beta[-1]), 0, counts) for k in (0, 1)]
        return np.array(risks), weights, special.expit(z @ beta)

    risks, weights, fitted = solved(np.ones(500), y)
    frame = flexible("y ~ t + age + sex", data).frame
    assert_allclose(frame["estimate"][:2], risks, atol=2e-5)
    # Each person's influence by a small change of weight, with the outcome's part enlarged.
    spread = weights * fitted * (1 - fitted)
    leverage = spread * np.einsum(
        "ij,ji->i", z, np.linalg.solve(z.T * spread @ z + np.diag(on_outcome * weights.mean()), z.T)
    )
    enlarged, influence = (y - fitted) * leverage / (1 - leverage), []
    for unit, more in zip(1e-4 * np.eye(500), enlarged, strict=True):
        influence.append((solved(1 + unit, y + unit * more)[0] - risks) / 1e-4)
    assert_allclose(frame["se"][:2], np.std(influence, axis=0) * np.sqrt(500), rtol=2e-3)


@pytest.mark.parametrize("correction", [None, "CR3"])
def test_the_penalty_is_in_the_clustered_sandwich_of_both_models(correction):
    """CR3 leaves each cluster out of the information. Otherwise leverage enlarges the outcomes."""
    data = curved(151).assign(site=lambda d: d["site"] % 12)
    (lines, extra), t, y = added_columns(data), data["t"].to_numpy(), data["y"].to_numpy()
    x, sites = np.column_stack([lines, extra, np.ones(151)]), np.eye(12)[data["site"]].T

    def fit(design, response, weights, centred):
        """The coefficients, and each person's influence on them."""
        penalty = np.diag([0.0, 0, 10, 10, 10, 10, 0, 0][: design.shape[1]])
        penalty[:2, :2] = 0.01 * np.cov(centred.T, bias=True)
        penalty *= weights.mean()
        beta = optimize.root(
            lambda b: design.T @ (weights * (special.expit(design @ b) - response)) + penalty @ b,
            np.zeros(design.shape[1]),
            tol=1e-12,
        ).x
        risks = special.expit(design @ beta)
        spread, scores = (
            design.T * weights * risks * (1 - risks),
            design.T * weights * (response - risks),
        )
        if correction:
            others = (spread * (1 - site) @ design + penalty for site in sites)
            return beta, sum(map(np.linalg.solve, others, scores * sites[:, None]))
        inverse = np.linalg.inv(spread @ design + penalty)
        leverages = np.diag(design @ inverse @ spread) * (response is y)
        return beta, inverse @ scores / (1 - leverages)

    gamma, on_gamma = fit(x, t, np.ones(151), lines)
    chance = special.expit(x @ gamma)
    within_arms = lines - pd.DataFrame(lines).groupby(t).transform("mean").to_numpy()
    weights = 1 / np.where(t, chance, 1 - chance)
    beta, on_beta = fit(np.column_stack([x, t]), y, weights, within_arms)
    errors = []
    for arm in (0, 1):
        z = np.column_stack([x, np.full(151, arm)])
        risks = special.expit(z @ beta)
        of_outcome = risks * (1 - risks) @ z / 151 @ on_beta
        of_arm = of_outcome * (chance - t) @ x @ on_gamma
        influence = (risks - risks.mean()) / 151 + of_outcome + of_arm
        if not correction:
            influence = (influence - influence.mean()) * np.sqrt(12 / 11)
        errors.append(np.linalg.norm(sites @ influence))
    with support.quiet():
        frame = flexible("y ~ t + age + sex", data, cluster="site", correction=correction).frame
    assert_allclose(frame["se"][:2], errors, rtol=1e-6)


def assert_limits_use_t(effect, df):
    """Wilson's limits at two levels imply one sample size only on the right degrees of freedom."""
    wide, risk = lp.Effect(effect._comparison, 0.5).frame.iloc[0], effect.frame.iloc[0]
    sizes = [
        stats.t.isf(alpha / 2, df) ** 2 * end * (1 - end) / (end - risk["estimate"]) ** 2
        for alpha, end in ((0.05, risk["upper"]), (0.5, wide["upper"]))
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-9)


def test_uneven_weights_set_the_degrees_of_freedom():
    effect = flexible()
    squares = (
        effect.rows["weight"] / effect.rows["weight"].groupby(curved()["t"]).transform("sum")
    ) ** 2
    assert_limits_use_t(effect, squares.sum() ** 2 / (squares**2).sum())


def test_a_design_with_fewer_degrees_of_freedom_sets_them():
    """There are 8 PSUs in 2 strata."""
    data = curved().assign(psu=lambda d: d["site"] % 8, stratum=lambda d: d["site"] % 2)
    assert_limits_use_t(flexible(data=data, design=lp.SurveyDesign("w", "psu", "stratum")), 6)


@pytest.mark.parametrize("formula", [FORMULA, "grade ~ dose + age + income + sex + region"])
def test_units_order_names_and_grouping_change_nothing(formula):
    data = curved(700)
    with support.quiet():
        expected = flexible(formula, data.loc[data.index.repeat(data["w"])]).frame[NUMBERS]
        changed = data.sample(frac=1, random_state=1).assign(
            age=lambda d: 2026 - d["age"],
            income=lambda d: d["income"] * 1e4,
            sex=lambda d: d["sex"].map({0: "male", 1: "female"}),
            region=lambda d: d["region"].replace({"east": "zone 1"}),
        )
        found = flexible(formula, changed, weights="w").frame[NUMBERS]
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ t * age", {}), ("y ~ t + t:age", {"flexible": True}), ("grade ~ dose * age * sex", {})],
)
def test_a_covariate_far_from_zero_in_a_product_with_the_arm_changes_nothing(formula, options):
    data = curved(400, bend=0)
    near, far = (
        lp.exposure_effect(formula, data.assign(age=data["age"] + shift), **options).frame[NUMBERS]
        for shift in (0, 1.7e9)
    )
    assert_allclose(far, near, rtol=1e-5, atol=1e-7)


def test_the_reference_arm_changes_no_risk():
    one, other = (flexible("y ~ dose * sex + age + region", reference=k).frame for k in (0, 2))
    assert_allclose(one[NUMBERS[:2]].iloc[[2, 0, 1]], other[NUMBERS[:2]][:3], rtol=1e-6)


def test_grouped_counts_and_the_scale_of_survey_weights_change_nothing():
    data = curved().assign(n=lambda d: 1 - d["y"])
    table = data.groupby(["t", "age", "sex"], as_index=False)[["y", "n"]].sum()
    expected = flexible("y ~ t + age + sex", data).frame[NUMBERS]
    assert_allclose(flexible("y + n ~ t + age + sex", table).frame[NUMBERS], expected, rtol=1e-6)
    one, other = (flexible(design=lp.SurveyDesign(k * data["w"], "site")).frame for k in (1, 77.7))
    assert_allclose(one[NUMBERS], other[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        (FORMULA, {"population": "exposed"}),
        (FORMULA, {"population": "overlap"}),
        (FORMULA, {"cluster": "site", "correction": "CR2"}),
        (FORMULA, {"design": lp.SurveyDesign("w", "site")}),
        ("y ~ t + sex", {"propensity": "~ age + sex"}),
        ("grade ~ t + age + sex", {"reverse": True}),
        ("y ~ dose + age + sex", {}),
    ],
)
def test_it_finds_no_effect_where_straight_lines_find_one(formula, options):
    data = curved(4000)
    with pytest.warns(lp.LcpmWarning, match="is not a straight line"):
        plain = lp.exposure_effect(formula, data, **options).frame
    found = flexible(formula, data, **options).frame
    assert plain["pvalue"].min() < 0.001 and found["pvalue"].min() > 0.02


def test_replicate_weights_and_pooling_agree_with_the_sandwich():
    data = curved(800)
    replicates = {f"r{k}": (data["site"] != k) * 40 / 39 for k in range(40)}
    design = lp.SurveyDesign(replicates=list(replicates), method="JK1")
    replicated = flexible(data=data.assign(**replicates), design=design).frame
    assert_allclose(replicated["se"], flexible(data=data, cluster="site").frame["se"], rtol=0.06)
    effects = [flexible(data=data.assign(income=np.roll(data["income"], k))) for k in range(3)]
    expected = np.exp(np.mean([np.log(one.frame["estimate"][2]) for one in effects]))
    assert lp.pool(effects).frame["estimate"][2] == pytest.approx(expected)
    with pytest.raises(lp.InputError, match="its flexible is False"), support.quiet():
        lp.pool([effects[0], lp.exposure_effect(FORMULA, data)])


def test_a_curve_of_the_users_gets_no_other_and_a_site_no_products():
    names = flexible("y ~ t + ns(age, df=3) + income + C(site)").balance.index
    added = [name for name in names if "curve" in name or "*" in name]
    assert added == [*(f"income, curve {k}" for k in (1, 2, 3)), "income * age"]


def test_the_products_are_bounded_and_of_the_strongest_covariates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(1 * (rng.random((900, 30)) < 0.5)).add_prefix("x")
    data = data.assign(t=1 * (rng.random(900) < 0.3 + 0.3 * data["x29"]), y=rng.integers(0, 2, 900))
    with support.quiet():
        one, other = (
            flexible("y ~ .", data[["y", "t", *names]])
            for names in (data.columns[:30], data.columns[29::-1])
        )
    products = [name for name in one.balance.index if "*" in name]
    assert len(products) == 300 and sum("x29" in name for name in products) == 24
    assert_allclose(one.frame[NUMBERS], other.frame[NUMBERS], rtol=1e-6)


def pvalue_of_check(monkeypatch, *arguments, **options):
    found = []

    def recording(*given):
        found.append(score_tests.curvature_pvalue(*given))
        return found[0]

    monkeypatch.setattr(estimator, "curvature_pvalue", recording)
    with support.quiet():
        lp.exposure_effect(*arguments, **options)
    return found[0]


def test_the_check_is_the_score_test_of_the_added_columns(monkeypatch):
    import statsmodels.api as sm

    data = curved(603, bend=0.15).assign(age=lambda d: d["age"] + d.index / 603)
    lines, extra = added_columns(data)
    plain = sm.GLM(data["t"], sm.add_constant(data[["age", "sex"]]), sm.families.Binomial()).fit()
    expected = plain.score_test(exog_extra=np.column_stack([lines[:, 0], extra]))[1]
    found = pvalue_of_check(monkeypatch, "y ~ t + age + sex", data)
    assert found == pytest.approx(expected.item(), rel=1e-4)


def test_the_check_is_divided_by_the_mean_design_effect(monkeypatch):
    """This is Rao and Scott's first-order correction. Each site has its own share of exposed."""
    import statsmodels.api as sm

    data = curved(603, bend=0.4).assign(age=lambda d: d["age"] + d.index / 603)
    data["site"] = data["site"] % 20 + 20 * (data["t"] ^ (data.index % 3 == 0))
    lines, extra = added_columns(data)
    model = sm.GLM(data["t"], sm.add_constant(data[["age", "sex"]]), sm.families.Binomial())
    statistic, _ = model.fit().score_test(exog_extra=np.column_stack([lines[:, 0], extra]))
    sandwich = model.fit(
        cov_type="cluster", cov_kwds={"groups": data["site"], "use_correction": False}
    )
    effects = np.linalg.solve(model.fit().cov_params(), sandwich.cov_params()) * 40 / 39
    expected = stats.chi2.sf(statistic.item() / effects.diagonal().mean(), 5)
    found = pvalue_of_check(monkeypatch, "y ~ t + age + sex", data, cluster="site")
    assert found == pytest.approx(expected, rel=1e-4)


def test_the_check_of_many_rows_takes_its_variance_from_some(monkeypatch):
    data = curved(6000, bend=0.05)
    exact = pvalue_of_check(monkeypatch, "y ~ t + age + sex", data)
    monkeypatch.setattr(score_tests, "_MOST_ROWS", 2000)
    one, other = (pvalue_of_check(monkeypatch, "y ~ t + age + sex", d) for d in (data, data[::-1]))
    assert one == pytest.approx(other) and one == pytest.approx(exact, rel=0.1)


def follow(warning, data):
    call = re.search(r"lcpm_py\.exposure_effect\(.*?\)(?=\.)", str(warning.message))[0]
    return eval(call, {"lcpm_py": lp, "data": data})


def test_the_finding_gives_both_ratios_and_a_call_that_ends_clean():
    data = curved()
    with pytest.warns(lp.LcpmWarning) as caught:
        plain = lp.exposure_effect(FORMULA, data, weights="w", reference=1, alpha=0.1)
    better = follow(caught[0], data)
    one, other = (effect.frame.iloc[2] for effect in (plain, better))
    assert (
        f"{one.estimate:.2f} with straight lines and {other.estimate:.2f} with" in plain.cautions[0]
    )
    assert "The chance of t = 0 " in plain.cautions[0]
    assert (better.cautions, better.alpha, other["reference"]) == ((), 0.1, 1)
    assert better.sizes["n"].sum() == data["w"].sum()
    assert "lcpm_py" not in " ".join(lp.table(plain).notes)


def test_no_check_is_made_if_it_is_off_or_in_a_trial():
    assert not lp.exposure_effect(FORMULA, curved(), check=False).cautions
    assert not lp.exposure_effect(FORMULA, curved(), randomized=True).cautions
    assert not lp.exposure_effect(FORMULA, curved(bend=0)).cautions


def test_extreme_weights_from_a_straight_line_are_not_called_poor_overlap():
    """Every true chance is between 20 and 80%, and a skewed covariate takes the line far out."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.lognormal(0, 0.9, 3000), "y": rng.integers(0, 2, 3000)})
    data["t"] = 1 * (rng.random(3000) < 0.2 + 0.6 * special.expit(4 * (data["x"] - 1)))
    with pytest.warns(lp.LcpmWarning) as unchecked:
        lp.exposure_effect("y ~ t + x", data, check=False)
    with pytest.warns(lp.LcpmWarning) as caught:
        effect = lp.exposure_effect("y ~ t + x", data)
    assert "Overlap is poor" in str(unchecked[0].message)
    assert "extreme weights" in effect.cautions[0] and "Overlap" not in effect.summary()
    assert not follow(caught[0], data).cautions


def test_poor_overlap_stays_and_one_call_answers_it_and_the_curve():
    data = curved(600, bend=2.5)
    with pytest.warns(lp.LcpmWarning) as caught:
        effect = lp.exposure_effect(FORMULA, data)
    assert effect.summary().count("flexible=True, population='overlap')") == 1
    assert not follow(caught[0], data).cautions
    with pytest.warns(lp.LcpmWarning) as caught:
        flexible(data=data)
    assert "Overlap is poor" in str(caught[0].message)


def test_imbalance_after_weighting_is_a_finding_that_flexible_weights_mend():
    cells = [
        (0, 0, 45, 405),
        (0, 1, 5, 45),
        (1, 0, 30, 70),
        (1, 1, 120, 280),
        (4, 0, 30, 30),
        (4, 1, 45, 45),
    ]
    data = pd.DataFrame(cells, columns=["x", "t", "events", "others"])
    with pytest.warns(lp.LcpmWarning) as caught:
        effect = lp.exposure_effect("events + others ~ t + x", data)
    assert "standardised difference is 0.27" in " ".join(lp.table(effect).notes)
    # Within each value of x the arms have the same risk.
    assert follow(caught[-1], data).frame["estimate"][2] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("column", "level"), [("age", 0.05), ("age * sex", 0.01 / 4)])
def test_imbalance_must_be_beyond_chance_and_an_added_column_shares_its_level(column, level):
    """Age has three curves and one product, so Bonferroni's divisor is four."""
    effect = flexible("y ~ t + age + sex", curved(400))
    limit = stats.norm.isf(level / 2) * np.sqrt((1 / effect.sizes["effective"]).sum())
    [estimate] = effect._comparison.estimates
    for factor in (0.99, 1.01):
        estimate.weights.balance.loc[column, "after"] = -factor * limit
        assert any(estimator._imbalance(estimate, 1)) == (factor > 1)


def test_the_plot_of_propensities_shows_each_arms_shares():
    effect = flexible()
    [axes] = effect.plot("propensity").axes
    shares, edges, _ = axes.patches[-1].get_data()
    exposed = effect.rows["propensity"][curved()["t"] == 1]
    assert_allclose(shares, 100 * np.histogram(exposed, edges)[0] / len(exposed))
    assert len(flexible("y ~ dose + age").plot("propensity").axes) == 3
    with pytest.raises(lp.NotAvailableError, match="randomised"):
        flexible(randomized=True).plot("propensity")
