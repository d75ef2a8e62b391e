"""Degrees of freedom from their definitions, with matrices of rows by rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import lcpm_py as lp
from lcpm_py.inference.variance.factored import BetweenWithin
from tests import support


@pytest.mark.parametrize("own_intercepts", [0, 1, 7])
def test_cr2_where_clusters_have_their_own_intercepts(own_intercepts):
    """Such a cluster has a leverage of one, and Pustejovsky and Tipton take a pseudo-inverse."""
    clinic = np.repeat(np.arange(8), [12, 12, 13, 15, 18, 20, 24, 30])
    data = support.cohort(len(clinic)).assign(site=np.minimum(clinic, own_intercepts))
    data["ill"] = 1 * (data["y"] < 3)
    formula = "ill ~ x + z + C(site)" if own_intercepts else "ill ~ x + z"
    with support.quiet():
        fit = lp.log_binomial(formula, data, estimator="poisson", cluster=clinic, correction="CR2")
        table, joint = fit.table().loc[["x", "z"]], fit.wald_test("x, z")
        risk = fit.predict(kind="cumulative").to_numpy().ravel()
    members = clinic == np.arange(8)[:, None]
    columns = np.column_stack((data[["x", "z"]], np.eye(own_intercepts + 1)[data["site"]]))
    design, residuals = columns * np.sqrt(risk)[:, None], (data["ill"] - risk) / np.sqrt(risk)
    slopes = np.linalg.pinv(design)[:2]
    rest = np.eye(len(data)) - design @ np.linalg.pinv(design)
    values, axes = np.linalg.eigh(rest * np.outer(risk, risk) * (clinic == clinic[:, None]))
    root = axes[:, values > 1e-9] / np.sqrt(values[values > 1e-9]) @ axes[:, values > 1e-9].T
    adjusted = (slopes @ root * risk)[:, None] * members
    assert_allclose(table["se"], np.linalg.norm(adjusted @ residuals.to_numpy(), axis=1), 1e-6)
    pairs = np.einsum("agi,bhi->ghab", adjusted @ rest, adjusted)
    means = np.einsum("ggab->ab", pairs)
    assert_allclose(table["df"], means.diagonal() ** 2 / np.einsum("ghaa->a", pairs**2), 1e-6)
    whiten = linalg.inv(linalg.sqrtm(means))
    pairs = whiten @ pairs @ whiten
    variance = (np.einsum("ghaa->gh", pairs) ** 2).sum() + np.einsum("ghab,ghba->", pairs, pairs)
    assert joint.df_denominator == pytest.approx(6 / variance - 1, rel=1e-6)


def test_a_mixture_of_terms_between_and_within_clusters_follows_satterthwaites_rule():
    """The variances are 9, on 10 degrees of freedom, and 16, which is as good as known."""
    root = np.diag([3.0, 4.0])
    covariance = BetweenWithin(root, root[:, :0], between=root[:, :1], between_df=10)
    functions = np.array([[1.0, 0], [0, 1], [1, 1]])
    assert_allclose(covariance.degrees_of_freedom(functions), [10, np.inf, 25**2 / (9**2 / 10)])
    assert covariance.joint_df(functions[1:]) == pytest.approx(10 + 2 - 1)
    assert covariance.joint_df(functions[2:]) == pytest.approx(25**2 / (9**2 / 10))
    assert covariance.joint_df(functions[1:2]) is None
