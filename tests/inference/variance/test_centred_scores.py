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
