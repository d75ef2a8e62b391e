"""A sandwich with so many cuts that its scores are sparse, against numerical scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import lcpm_py as lp
from tests import support


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("link", "cdf"), [("logit", special.expit), ("log", np.exp)])
def test_the_sandwich_is_that_of_numerical_scores(link, cdf, clustered):
    data = support.cohort(top=0.5).assign(site=np.arange(400) // 2)
    level = np.where(data["y"] == 4, 70, np.arange(400) % 70)
    level = np.unique(level, return_inverse=True)[1]
    options = {"link": link, "sign": "+", "check": False}
    sandwich = {"cluster": "site"} if clustered else {"cov": "robust"}
    with support.quiet():
        plain, robust = (
            lp.clm("y ~ x + z", data.assign(y=level), **options, **more) for more in ({}, sandwich)
        )
    assert level.max() > 64 and plain.status == "interior"
    scores = support.gradient(
        lambda params: support.loglik(params, data[["x", "z"]].to_numpy(), level, np.eye(400), cdf),
        plain.params.to_numpy(),
    )
    if clustered:
        scores = scores.reshape(-1, 200, 2).sum(axis=2) * np.sqrt(200 / 199)
    assert_allclose(robust.bse, np.linalg.norm(plain.cov_params() @ scores, axis=1), rtol=1e-5)
