"""CR2 and CR3, against R's clubSandwich."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests import support

R = support.reference_values("variances")["corrections"]
DATA, TERMS = support.smokers(), "quit + male + wt71"
MODELS = {
    "poisson": lambda **more: lp.log_binomial(
        f"death ~ {TERMS}", DATA, estimator="poisson", **more
    ),
    "log": lambda **more: lp.log_binomial(f"death ~ {TERMS}", DATA, **more),
    "logit": lambda **more: lp.clm(f"death ~ {TERMS}", DATA, **more),
    "ppm": lambda **more: lp.ppm(f"heavy ~ {TERMS}", DATA, estimator="poisson", **more),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("correction", ["CR2", "CR3"])
@pytest.mark.parametrize("unit", ["clusters", "people"])
def test_against_club_sandwich(model, correction, unit):
    fit = MODELS[model](correction=correction, cluster="clinic" if unit == "clusters" else None)
    expected, table = R[model][correction][unit], fit.table()
    for column in ("se", "df", "pvalue"):
        assert_allclose(table[column], expected[column], rtol=1e-5)
    assert_allclose(table["upper"] - table["estimate"], stats.t.isf(0.025, table["df"]) * fit.bse)
    joint = fit.wald_test("quit, male, wt71")
    assert joint.df_denominator == pytest.approx(expected["joint_df"], rel=1e-5)
    assert joint.pvalue == pytest.approx(expected["joint_pvalue"], rel=1e-5)


def test_birth_weights():
    """Values from R's sandwich and clubSandwich."""
    data = support.real_data("MASS", "birthwt").assign(clinic=np.arange(189) % 10)

    def smoke(**options):
        formula = "low ~ smoke + age + lwt + C(race)"
        return lp.log_binomial(formula, data, estimator="poisson", **options).table().loc["smoke"]

    assert smoke(correction="CR3")["se"] == pytest.approx(0.224153, abs=2e-6)
    for correction, error, df in [("CR2", 0.209099, 8.5727), ("CR3", 0.225944, 8.4548)]:
        found = smoke(correction=correction, cluster="clinic")
        assert (found["se"], found["df"]) == pytest.approx((error, df), rel=1e-5)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.clm, lp.multinomial])
@pytest.mark.parametrize("cluster", [None, "clinic"])
def test_frequencies_are_repeated_rows(fitter, cluster):
    options = {"correction": "CR2", "cluster": cluster}
    weighted = fitter("heavy ~ quit + male", DATA, weights="w", **options).table()
    repeated = fitter("heavy ~ quit + male", DATA.loc[DATA.index.repeat(DATA["w"])], **options)
    assert_allclose(weighted[["se", "df"]], repeated.table()[["se", "df"]], rtol=1e-6)


@pytest.mark.parametrize("fitter", [lp.lcpm, lp.multinomial])
def test_hc2_of_a_saturated_ordinal_model_is_the_unbiased_variance(fitter):
    """A proportion's variance is then p (1 - p) / (n - 1), on n - 1 degrees of freedom."""
    fit = fitter("a + b + c ~ x", support.table({0: (5, 7, 8), 1: (3, 4, 2)}), correction="CR2")
    found = fit.predict_interval({"x": [0, 1]}).query("level == 'c'")
    assert_allclose(found["se"] ** 2, [0.4 * 0.6 / 19, 2 * 7 / 81 / 8])


def test_effects_and_cut_slopes_use_the_same_t():
    fit = MODELS["poisson"](correction="CR2", cluster="clinic")
    ratio = fit.standardize("quit").set_index("measure").loc["risk ratio"]
    assert_allclose(ratio[["lower", "upper"]].tolist(), fit.ratios().loc["quit"][1:3])
    sampled = fit.standardize("quit", covariates="sampled").set_index("measure").loc["risk ratio"]
    assert sampled["se"] == pytest.approx(ratio["se"])
    options = {"estimator": "poisson", "correction": "CR2", "cluster": "clinic"}
    top = lp.log_binomial("I(heavy < 2) ~ quit + male", DATA, **options).conf_int().loc["male"]
    slopes = lp.ppm("heavy ~ quit + male", DATA, **options).cut_slopes()
    assert_allclose(slopes[["wald_lower", "wald_upper"]].iloc[-1], top)


@pytest.mark.parametrize("n_clusters", [250, 1500])
def test_many_clusters_against_the_definition_of_cr2(n_clusters):
    """Their leverages are low, so the adjustment is computed with fewer terms."""
    data = support.cohort(6 * n_clusters).assign(clinic=np.arange(6 * n_clusters) // 6)
    options = {"estimator": "poisson", "cluster": "clinic", "correction": "CR2", "check": False}
    fit = lp.log_binomial("y ~ x + z", data, event=data["y"].min(), **options)
    columns = np.column_stack((np.ones(len(data)), data["x"], data["z"])).reshape(-1, 6, 3)
    risk, event = np.exp(columns @ fit.params.to_numpy()), (data["y"] == data["y"].min()).to_numpy()
    design, residual = columns * np.sqrt(risk)[..., None], event.reshape(-1, 6) - risk
    bread = np.linalg.inv(np.einsum("gia,gib->ab", design, design))
    rest = np.eye(6) - design @ bread @ design.swapaxes(1, 2)
    values, axes = np.linalg.eigh(risk[:, :, None] * rest * risk[:, None])
    root = axes / np.sqrt(values)[:, None] @ axes.swapaxes(1, 2)
    scores = np.einsum("gi,gij,gja->ga", residual * np.sqrt(risk), root, design) @ bread
    assert_allclose(fit.bse, np.linalg.norm(scores, axis=0), rtol=1e-6)


def test_more_parameters_than_clusters_against_club_sandwich():
    formula = f"death ~ {TERMS} + age + smokeyrs + smokeintensity + heavy"
    options = {"cluster": DATA["clinic"] // 2, "correction": "CR2", "check": False}
    fit = lp.log_binomial(formula, DATA, estimator="poisson", **options)
    assert_allclose(fit.table()["df"], R["wide"]["df"], rtol=1e-5)
    joint = fit.wald_test("quit, male, wt71")
    assert joint.df_denominator == pytest.approx(R["wide"]["joint_df"], rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "cluster", "advice"),
    [
        ("death ~ quit", "clinic", "'quit' varies within them.*add C.clinic. to the formula, and"),
        ("death ~ quit + C(clinic)", "clinic", "instead: leave out `cluster`"),
        ("death ~ quit", DATA["clinic"].to_numpy(), "add them to the formula as a factor"),
        ("death ~ I(clinic > 5) + quit", "clinic", "Pass correction='CR2'"),
    ],
)
def test_few_centres_are_adjusted_for_if_the_exposure_varies_within_them(formula, cluster, advice):
    with pytest.warns(lp.LcpmWarning) as caught:
        lp.clm(formula, DATA, cluster=cluster)
    assert [w for w in caught if re.search(f"only 11 clusters.*{advice}", str(w.message))]


def test_few_clusters_without_a_correction_are_warned_of():
    with pytest.warns(lp.LcpmWarning, match="only 11 clusters"):
        fit = MODELS["poisson"](cluster="clinic")
    assert "only 11 clusters" in fit.summary()
    assert "only 11 clusters" in " ".join(lp.table(fit).notes)
    assert "t on Satterthwaite's df" in MODELS["log"](cluster="clinic", correction="CR3").summary()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"design": lp.SurveyDesign("w")}, "use `cluster` and `weights`"),
        ({"weights": DATA["w"] / 3}, "identifies each person"),
    ],
)
def test_what_has_no_correction(options, remedy):
    with pytest.raises(lp.InputError, match=remedy):
        MODELS["log"](correction="CR2", **options)


def test_a_separated_level_does_not_make_cr3_depend_on_the_order_of_the_rows():
    data = pd.DataFrame(
        {
            "y": [0, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0],
            "arm": list("ttttcctctttc"),
            "age": [47, 50, 60, 47, 52, 36, 65, 59, 40, 48, 71, 37],
            "stage": list("aaaacaabacab"),
            "clinic": [6, 7, 11, 13, 6, 11, 13, 0, 2, 9, 9, 1],
            "n": [1, 2, 3, 2, 2, 3, 3, 3, 1, 1, 3, 2],
        }
    )
    options = {"randomized": True, "weights": "n", "cluster": "clinic", "correction": "CR3"}
    orders = data, data[::-1], data.sort_values("age"), data.sort_values("clinic")
    with support.quiet():
        errors = [
            lp.exposure_effect("y ~ arm + age + stage", d, **options).frame["se"] for d in orders
        ]
    assert np.ptp(errors, axis=0).max() < 1e-6
