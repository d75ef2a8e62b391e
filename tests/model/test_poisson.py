"""Modified Poisson. Figures are from R 4.2's glm, sandwich 3.0.2 and survey 4.1.1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import lcpm_py as lp
from lcpm_py.solver import driver
from tests import support
from tests.support import quiet, table

POISSON = {"estimator": "poisson"}


def stacked_fit(data, common, per_cut, weight, offset, cluster=None):
    """The estimating equations as written, on a row for each person and cut."""
    n_cuts, n = data["y"].nunique() - 1, len(data)
    cuts = np.kron(np.eye(n_cuts), np.ones((n, 1)))
    z = np.hstack(
        (cuts, np.tile(data[common], (n_cuts, 1)), np.kron(np.eye(n_cuts), data[per_cut]))
    )
    event = np.concatenate([data["y"] <= 1 + cut for cut in range(n_cuts)])
    w, o = np.tile(weight, n_cuts), np.tile(offset, n_cuts)
    root = optimize.root(
        lambda b: z.T @ (w * (event - np.exp(z @ b + o))), np.zeros(z.shape[1]), tol=1e-13
    ).x
    risk = np.exp(z @ root + o)
    scores = (z * (event - risk)[:, None]).reshape(n_cuts, n, -1).sum(axis=0)
    meat = (scores.T * weight) @ scores
    if cluster is not None:
        totals = pd.DataFrame(scores * weight[:, None]).groupby(cluster).sum().to_numpy()
        meat = totals.T @ totals * len(totals) / (len(totals) - 1)
    bread = np.linalg.inv((z.T * w * risk) @ z)
    return root, bread @ meat @ bread


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("common", "per_cut"), [(["x", "z"], []), (["x"], ["z"]), ([], ["x", "z"])]
)
def test_it_solves_its_equations_with_weights_and_offsets(common, per_cut, clustered):
    data = support.cohort(top=0.97)
    weight, offset = 1.0 + np.arange(400) % 3, np.sin(np.arange(400)) / 5
    cluster = np.arange(400) % 80 if clustered else None
    free = "~ " + " + ".join(per_cut) if per_cut else None
    fit = lp.ppm(
        "y ~ x + z",
        data,
        nonparallel=free,
        weights=weight,
        offset=offset,
        cluster=cluster,
        **POISSON,
    )
    params, covariance = stacked_fit(data, common, per_cut, weight, offset, cluster)
    assert_allclose(fit.params, params, atol=1e-9)
    assert_allclose(fit.cov_params(), covariance, atol=1e-10)
    assert fit.certificate.holds and not fit.certify(params + 0.01).holds


def test_nhefs():
    fit = lp.log_binomial(support.NHEFS, lp.datasets.nhefs(), **POISSON)
    assert_allclose(
        fit.table().loc["qsmk[T.yes]", ["estimate", "se"]].tolist(),
        [-0.036193, 0.092310],
        atol=2e-6,
    )
    assert fit.n_risks_above_one == 23 and "above 1 in 23 rows" in fit.summary()
    assert "likelihood" not in fit.summary() + repr(fit) and fit.cross_check().agrees


def test_a_ppm_of_the_world_values_survey():
    order = ["Too Little", "About Right", "Too Much"]
    fit = lp.ppm(
        "poverty ~ age + gender + religion",
        support.real_data("carData", "WVS"),
        order=order,
        **POISSON,
    )
    assert_allclose(fit.params, [-0.507788, 0.015515, -0.003915, -0.037600, 0.015939], atol=2e-6)
    assert_allclose(fit.bse[2:], [0.000444, 0.014604, 0.020912], atol=2e-6)


def test_a_survey_design():
    design = lp.SurveyDesign("pw", strata="stype", fpc="fpc")
    fit = lp.log_binomial(
        "I(ell > 20) ~ mobility + stype",
        support.reference_data("apistrat"),
        design=design,
        **POISSON,
    )
    assert_allclose(fit.params, [-0.77472344, 0.00221189, -0.53050892, -0.22563217], atol=1e-7)
    assert_allclose(fit.bse, [0.17248086, 0.00744797, 0.24581701, 0.20754171], atol=1e-7)


@pytest.mark.parametrize("cov", ["observed", "expected", "robust"])
def test_grouped_counts_give_katzs_interval_whatever_cov_says(cov):
    fit = lp.log_binomial("a + b ~ x", table({0: (216, 985), 1: (102, 326)}), cov=cov, **POISSON)
    assert_allclose(fit.ratios().iloc[0, :3], [1.325091, 1.076228, 1.631501], atol=2e-6)


@pytest.mark.filterwarnings("ignore:.*looks like a measurement")
def test_many_levels():
    data = support.cohort().assign(y=lambda d: 1 + (np.arange(400) + 20 * d["z"]) % 80)
    params, covariance = stacked_fit(data, ["x", "z"], [], np.ones(400), np.zeros(400))
    fit = lp.ppm("y ~ x + z", data, **POISSON)
    assert_allclose([fit.params, fit.bse], [params, np.sqrt(covariance.diagonal())], atol=1e-8)
    clustered = lp.ppm("y ~ x + z", data, cluster=np.arange(400), **POISSON)
    assert_allclose(clustered.bse, np.sqrt(covariance.diagonal() * 400 / 399), atol=1e-8)
    assert_allclose(np.linalg.norm(fit.influence(), axis=0), fit.bse, atol=1e-8)


def test_only_a_group_without_events_is_infinite():
    with pytest.warns(lp.LcpmWarning, match="infinite"):
        fit = lp.lcpm("a + b + c ~ x", table({0: (5, 3, 4), 1: (0, 2, 6)}), **POISSON)
    assert_allclose(fit.params, [np.log(5 / 12), np.log(8 / 12), -np.inf, np.log(3 / 8)])
    assert fit.status == "infinite" and fit.divergence.rows == [1]
    # Separated data, on which a logistic model diverges.
    data = {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}
    assert lp.log_binomial("y ~ x", data, **POISSON).status == "interior"


@pytest.mark.parametrize(
    "output",
    [
        lambda fit: fit.llf,
        lambda fit: fit.aic,
        lambda fit: fit.bic,
        lambda fit: fit.pseudo_r2(),
        lambda fit: fit.model_tests(),
        lambda fit: fit.term_tests(),
        lambda fit: fit.goodness_of_fit(),
        lambda fit: fit.information(),
        lambda fit: fit.cov_params("observed"),
        lambda fit: fit.conf_int(method="profile"),
        lambda fit: fit.profile("x"),
        lambda fit: fit.plot("profile"),
        lambda fit: fit.simulate(),
        lambda fit: fit.bootstrap(5, kind="parametric"),
        lambda fit: fit.proportionality_test("lr"),
        lambda fit: lp.compare(fit, fit),
    ],
)
def test_what_needs_a_likelihood_is_refused(cohort, output):
    with pytest.raises(lp.NotAvailableError, match=r"needs a likelihood.*estimator='ml'"):
        output(lp.ppm("y ~ x + z", cohort, **POISSON))


@pytest.mark.parametrize(
    "option", [{"constraints": "observed"}, {"nonpositive_cuts": True}, {"valid_at": {"x": [2]}}]
)
def test_constraints_are_refused(cohort, option):
    with pytest.raises(lp.InputError, match="has no constraints") as refusal:
        lp.ppm("y ~ x", cohort, **POISSON, **option)
    assert (refusal.value.option, refusal.value.value) == ("estimator", "poisson")


def test_the_wald_test_of_proportionality_is_that_of_the_stacked_fit(cohort):
    params, covariance = stacked_fit(cohort, [], ["z"], np.ones(400), np.zeros(400))
    contrast = np.array([[0, 0, 0, 1, -1, 0], [0, 0, 0, 0, 1, -1]])
    expected = (
        contrast @ params @ np.linalg.solve(contrast @ covariance @ contrast.T, contrast @ params)
    )
    fit = lp.ppm("y ~ z", cohort, **POISSON)
    for method in ("wald", "brant"):
        assert fit.proportionality_test(method).statistic == pytest.approx(expected)
    assert fit.proportionality_test("score").statistic == pytest.approx(expected, rel=0.15)


def test_the_report():
    with quiet():
        page = lp.ppm(
            "outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True, **POISSON
        ).report()
    assert "1.81" in page and "modified Poisson" in page and "(AIC" not in page


@pytest.mark.parametrize("nonparallel", [None, "~ z", "~ ."])
def test_a_large_fit_solves_the_equations_from_its_quick_start(nonparallel):
    data = support.cohort(40_000).assign(o=lambda d: d.index % 5 / 50)
    fit = lp.ppm("y ~ x + z", data, estimator="poisson", nonparallel=nonparallel, offset="o")
    with support.quiet():
        risks = fit.predict(kind="cumulative").to_numpy()[:, :3]
    residuals = (data[["y"]].to_numpy() <= [1, 2, 3]) - risks
    assert_allclose([*residuals.mean(axis=0), (data["x"] @ residuals).mean()], 0, atol=1e-8)
    maximum = fit._fit.maximum
    assert driver._thinned_maximum(maximum.model) is not None
