"""Seeded properties of random small problems."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import lcpm_py as lp
from lcpm_py.maximum.certified import maximise
from lcpm_py.model.curvature import dense
from lcpm_py.solver import active_face
from lcpm_py.solver.working_set import WorkingSet
from tests import support
from tests.support import conic_maximum, gradient, loglik, predictors, quiet
from validation.random_fits import audit_number


def random_problem(seed):
    generator = np.random.default_rng(seed)
    n_levels, n = generator.integers(2, 7), generator.integers(15, 80)
    data = pd.DataFrame(
        {
            "flag": np.arange(n) % 3 == 0,
            "heavy": generator.standard_t(1.5, n),
            "dose": generator.integers(0, 4, n),
            "w": generator.lognormal(0, 1, n) if seed % 2 else np.ones(n),
        }
    )
    latent = np.tanh(data[["flag", "heavy", "dose"]].astype(float)) @ generator.normal(0, 2, 3)
    cuts = np.sort(generator.uniform(size=n_levels - 1))
    latent += generator.logistic(size=n)
    data["y"] = np.unique(np.searchsorted(np.quantile(latent, cuts), latent), return_inverse=True)[
        1
    ]
    return data


def arrays(data):
    return (
        data[["flag", "heavy", "dose"]].to_numpy(float),
        data["y"].to_numpy(),
        data["w"].to_numpy(),
    )


@pytest.mark.parametrize("per_cut", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_random_log_link_problems(seed, per_cut):
    data, fitter = random_problem(seed), lp.lcpm if per_cut else lp.ppm
    columns, level, weight = arrays(data)
    with quiet():
        fit = fitter("y ~ flag + heavy + dose", data, weights="w")
        shuffled = fitter(
            "y ~ flag + heavy + dose", data.sample(frac=1, random_state=0), weights="w"
        )
        recoded = fitter("y ~ C(flag, contr.sum) + heavy + dose", data, weights="w")
    assert fit.certificate.verdict == "global maximum"
    # Clarabel's answer is feasible, and so optimal, only to about 1e-7 of the log-likelihood.
    assert fit.llf == pytest.approx(
        conic_maximum(columns, level, weight, per_cut), rel=1e-6, abs=1e-6
    )
    assert shuffled.status == recoded.status == fit.status
    assert_allclose([shuffled.llf, recoded.llf], fit.llf, rtol=1e-11)
    if fit.status != "non-unique":
        assert_allclose(shuffled.params, fit.params, atol=1e-8)
    if fit.status != "infinite":
        eta = np.array(
            [*predictors(fit.params.to_numpy(), columns, level.max(), per_cut), 0 * weight]
        )
        assert np.diff(eta, axis=0).min() > -1e-10
        assert fit.llf == pytest.approx(
            loglik(fit.params, columns, level, weight, per_cut=per_cut), rel=1e-10
        )


@pytest.mark.parametrize("seed", range(30))
def test_random_logit_problems_agree_with_cvxpy(seed):
    with quiet():
        fit = lp.clm(
            "y ~ flag + heavy + dose", random_problem(seed), weights="w", nonparallel="~ dose"
        )
        assert fit.predict().min(axis=None) >= 0
    assert fit.cross_check().agrees


@pytest.mark.parametrize("nonparallel", [None, "~ dose", "~ ."])
@pytest.mark.parametrize("seed", range(10))
def test_the_split_agrees_with_the_joint_problem(seed, nonparallel):
    with quiet():
        fit = lp.ppm(
            "y ~ flag + heavy + dose", random_problem(seed), weights="w", nonparallel=nonparallel
        )
    split = fit._fit.maximum
    joint = maximise(split.model, by_piece=False)
    assert joint.status == split.status
    assert joint.llf == pytest.approx(split.llf, rel=1e-12)
    assert_allclose(joint.theta, split.theta, atol=1e-8)


@pytest.mark.parametrize(
    ("fitter", "options"),
    [
        (lp.ppm, {}),
        (lp.ppm, {"nonparallel": "~ z"}),
        (lp.lcpm, {}),
        (lp.multinomial, {}),
        *(
            (lp.clm, {"link": link, "nonparallel": "~ z", "scale": "~ x + g"})
            for link in ("logit", "probit", "cloglog", "loglog", "cauchit", "log")
        ),
    ],
)
def test_derivatives_equal_finite_differences(cohort, fitter, options):
    fit = fitter("y ~ x + z + g", cohort, offset=0.05 * np.sin(cohort.index), **options)
    found = fit._fit.maximum
    objective, theta = found.model.objective, (found.theta + found.model.start()) / 2
    point = objective.expand(theta)
    assert_allclose(point.gradient, gradient(lambda t: objective.expand(t).value, theta), atol=1e-8)
    assert_allclose(
        dense(point.hessian), gradient(lambda t: objective.expand(t).gradient, theta), atol=1e-7
    )


def test_only_a_few_constraints_enter_the_working_set():
    fit = lp.ppm("y ~ x + z + g", support.cohort(20_000, top=0.95))
    model = fit._fit.maximum.model
    working = WorkingSet(model.space)
    active_face.finish(model.objective, working, model.objective.expand(model.start()))
    assert fit.status == "boundary"
    assert 0 < len(working) < len(model.space) / 10


@pytest.mark.parametrize(
    ("fitter", "options"), [(lp.ppm, {}), (lp.lcpm, {}), (lp.clm, {"link": "probit"})]
)
def test_many_rows_give_the_fit_of_their_table(fitter, options):
    """Enough rows for blocks, threads and a warm start from a thinned sample."""
    data = support.cohort(70_000, top=0.95).round({"x": 1})
    long = fitter("y ~ x + z + g", data, **options)
    counted = fitter("y ~ x + z + g", data.value_counts().reset_index(), weights="count", **options)
    assert long.status == counted.status
    assert_allclose(long.params, counted.params, atol=1e-10)
    assert_allclose(long.bse, counted.bse, rtol=1e-8)


@pytest.mark.parametrize("link", ["logit", "log"])
@pytest.mark.filterwarnings("ignore:.*looks like a measurement")
def test_many_levels_use_the_banded_solve_and_agree_with_the_dense_one(link, monkeypatch):
    generator = np.random.default_rng(2)
    data = pd.DataFrame({"x": generator.normal(size=600), "z": generator.integers(0, 2, 600)})
    data["y"] = np.minimum((data["x"] + generator.logistic(size=600)).round(2), 1.0)
    banded = lp.clm("y ~ x + z", data, link=link)
    monkeypatch.setattr("lcpm_py.model.curvature.MOST_DENSE_CUTS", 10_000)
    plain = lp.clm("y ~ x + z", data, link=link)
    assert type(banded._fit.maximum.hessian) is not type(plain._fit.maximum.hessian)
    assert_allclose(banded.params, plain.params, atol=1e-9)
    assert_allclose(banded.bse, plain.bse, rtol=1e-8)
    assert_allclose(banded.cov_params(), plain.cov_params(), rtol=1e-7, atol=1e-12)
    names = [banded.params.index[100], "x"]
    assert_allclose(
        *(f.conf_int(method="profile", names=names) for f in (banded, plain)), atol=1e-7
    )


@pytest.mark.filterwarnings("ignore:.*looks like a measurement")
def test_a_continuous_outcome_without_covariates_gives_its_empirical_distribution():
    n = 20_000
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=n)})
    shares = np.arange(1, n) / n
    logit, log = lp.clm("y ~ 1", data), lp.ppm("y ~ 1", data)
    assert_allclose(logit.params, special.logit(shares), atol=1e-9)
    assert_allclose(logit.bse, 1 / np.sqrt(n * shares * (1 - shares)), rtol=1e-6)
    assert_allclose(log.params, np.log(shares), atol=1e-10)
    assert_allclose(log.bse, np.sqrt((1 - shares) / (n * shares)), rtol=1e-6)


@pytest.mark.parametrize("top", [0.75, 0.95])
def test_certificate_and_cross_check_fail_for_a_perturbed_solution(top):
    fit = lp.ppm("y ~ x + z", support.cohort(top=top))
    assert fit.certify(fit.params).holds
    assert fit.cross_check(fit.params).agrees
    for name in fit.params.index:
        for shift in (-1e-5, 1e-5):
            moved = fit.params.copy()
            moved[name] += shift
            assert fit.certify(moved).verdict == "not a maximum"
    lowered = fit.params - [0.01, 0.01, 0.01, 0, 0]
    assert not fit.cross_check(lowered).agrees
    assert fit.certify(lowered).duality_gap > 1e-3
    assert fit.certify(fit.params + np.array([0.5, 0.5, 0.5, 0, 0])).violation > 0.1


def test_a_solver_that_stops_early_raises(cohort, monkeypatch):
    monkeypatch.setattr(active_face, "_STEPS", 0)
    monkeypatch.setattr(active_face, "_PATIENT_STEPS", 0)
    with pytest.raises(lp.ConvergenceError, match="No maximum could be certified"):
        lp.ppm("y ~ x + z", cohort)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"link": "probit"}, "no exponential-cone form"),
        ({"link": "cauchit"}, "concave"),
        ({"scale": "~ z"}, "scale"),
    ],
)
def test_cross_check_says_why_it_cannot(cohort, options, reason):
    with pytest.raises(lp.NotAvailableError, match=reason):
        lp.clm("y ~ x", cohort, **options).cross_check()
    with pytest.raises(lp.NotAvailableError, match=reason):
        lp.clm("y ~ x", cohort, solver="cvxpy", **options)


@pytest.mark.parametrize(
    ("fitter", "options"), [(lp.multinomial, {}), (lp.ppm, {"estimator": "poisson"})]
)
def test_cross_checks_of_other_weighted_models(cohort, fitter, options):
    assert fitter("y ~ x + g", cohort, weights=1 + cohort.index % 3, **options).cross_check().agrees


@pytest.mark.parametrize("number", [1582, 5073, 6076])
def test_a_likelihood_that_barely_curves_across_its_face_is_certified(number):
    with quiet():
        assert audit_number(number).faults == []
