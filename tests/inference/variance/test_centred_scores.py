"""On the boundary the scores do not sum to zero, and their mean is no part of their variance."""

import numpy as np
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.inference.variance.sandwich import variance_of_total
from tests import support

DATA = support.cohort(200, top=0.95)


def test_the_variance_of_a_total_ignores_a_constant():
    sample = lp.ppm("y ~ x + z", DATA)._fit.data.sample
    values = 5 + np.random.default_rng(0).normal(size=(2, 200))
    assert_allclose(variance_of_total(values, sample, None), 200 * np.cov(values, bias=True))


def test_clusters_of_one_row_give_the_sandwich_over_rows():
    """Cluster totals are centred on their own mean, whatever was done to the scores."""
    robust = lp.ppm("y ~ x + z", DATA, cov="robust")
    clustered = lp.ppm("y ~ x + z", DATA, cluster=np.arange(200))
    assert robust.boundary.active["binding"].any()
    assert_allclose(robust.cov_params() * 200 / 199, clustered.cov_params(), atol=1e-12)


def test_so_do_they_when_the_binding_constraint_is_at_no_row():
    options = {"valid_at": {"x": [3.0], "z": [0]}}
    robust = lp.ppm("y ~ x + z", DATA, cov="robust", **options)
    clustered = lp.ppm("y ~ x + z", DATA, cluster=np.arange(200), **options)
    assert robust.boundary.active["source"].tolist() == ["valid_at"]
    assert_allclose(robust.cov_params() * 200 / 199, clustered.cov_params(), atol=1e-12)


def test_the_unit_of_sampling_weights_does_not_matter_on_the_boundary():
    small, large = (
        lp.ppm("y ~ x + z", DATA, design=lp.SurveyDesign(unit * (1.0 + DATA.index % 3)))
        for unit in (1e-3, 1e4)
    )
    assert small.status == "boundary"
    assert_allclose(small.bse, large.bse, rtol=1e-6)
