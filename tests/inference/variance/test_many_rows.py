"""A sandwich that is summed over several blocks of rows, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.parallel.cores import BLOCK_ROWS
from tests.support import quiet


@pytest.mark.parametrize("apart", [1.0, 0.02], ids=["distinct", "nearly collinear"])
def test_poisson_sandwich_on_many_rows(apart):
    generator = np.random.default_rng(0)
    x, noise = generator.uniform(-1, 1, (2, 2 * BLOCK_ROWS + 7))
    event = generator.uniform(size=len(x)) < 0.3 * np.exp(0.8 * x)
    data = pd.DataFrame({"y": 1 * event, "x": x, "z": x + apart * noise})
    theirs = smf.glm("y ~ x + z", data, family=sm.families.Poisson()).fit(cov_type="HC0", tol=1e-13)
    ours = lp.log_binomial("y ~ x + z", data, estimator="poisson")
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-7)


def test_complete_separation_on_many_rows_has_no_standard_errors():
    x = np.arange(BLOCK_ROWS + 2) % 2
    with quiet():
        fit = lp.clm("y ~ x", pd.DataFrame({"x": x, "y": x}), cov="robust")
        assert fit.status == "infinite" and fit.bse.isna().all()
