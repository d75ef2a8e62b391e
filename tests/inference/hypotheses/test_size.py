"""Tests of proportionality say where they cannot hold their size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.support import quiet, real_data, table


def test_the_score_test_is_doubtful_on_the_arthritis_design():
    data = real_data("vcd", "Arthritis").fillna({"Improved": "None"})
    fit = lp.ppm("Improved ~ Treatment + Sex + Age", data, order=["None", "Some", "Marked"])
    with quiet():
        test = fit.proportionality_test()
    assert (
        test.doubtful
        and "too few observations" in test.notes[-1]
        and "method='lr'" in test.notes[-1]
    )


@pytest.mark.parametrize("method", ["brant", "wald"])
def test_a_rare_level_makes_brant_and_wald_doubtful(method):
    fit = lp.ppm("rating ~ age + gender", real_data("AER", "Affairs"), cov="robust")
    with quiet():
        test = fit.proportionality_test(method)
    assert "rarest level" in test.notes[-1] and "'lr'" not in test.notes[-1]
    assert test.by_term["doubtful"].all()


def test_the_papers_examples_are_not(endometrial_fit, tonsils):
    assert not endometrial_fit.proportionality_test().doubtful
    assert not lp.ppm("size ~ carrier", tonsils, weights="count").proportionality_test().doubtful


@pytest.mark.parametrize(("n_clusters", "doubtful"), [(12, True), (200, False)])
def test_few_clusters(n_clusters, doubtful):
    with quiet():
        fit = lp.ppm("y ~ x + z", support.cohort(2000), cluster=np.arange(2000) % n_clusters)
    assert fit.proportionality_test().doubtful is doubtful


def test_cut_slopes_have_ordinary_limits():
    found = lp.ppm("a + b + c ~ x", table({0: (20, 30, 50), 1: (40, 20, 40)})).cut_slopes()
    margin = 1.959964 * np.sqrt([1 / 20 + 1 / 40 - 2 / 100, 1 / 50 + 1 / 60 - 2 / 100])
    assert_allclose(
        found[["wald_lower", "wald_upper"]].T,
        np.log([2.0, 1.2]) + np.outer([-1, 1], margin),
        rtol=1e-6,
    )


@pytest.mark.parametrize(("terms", "doubtful"), [("x + z", False), ("u + v + w", True)])
def test_weak_slopes_give_the_directional_test_no_direction(terms, doubtful):
    noise = dict(zip("uvw", np.random.default_rng(0).random((3, 4000)), strict=True))
    fit = lp.ppm(f"y ~ {terms}", support.cohort(4000).assign(**noise))
    with quiet():
        assert fit.proportionality_test("brant-directional").doubtful is doubtful
    assert not fit.proportionality_test("brant").doubtful


def test_a_rare_covariate_needs_more_observations_than_a_balanced_one():
    data = support.cohort(600).assign(half=lambda d: d.index % 2, rare=lambda d: d.index % 30 == 0)
    with quiet():
        tests = [lp.clm(f"y ~ {name}", data).proportionality_test() for name in ("half", "rare")]
    assert [test.doubtful for test in tests] == [False, True]
