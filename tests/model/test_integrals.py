"""Integrals over a normal intercept, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lcpm_py.model import quadrature
from lcpm_py.model.links import LINKS
from lcpm_py.model.random_intercept import averaged


@pytest.mark.parametrize("size", [7, 5_000], ids=["each value", "from a table"])
@pytest.mark.parametrize("sd", [0, 0.3, 4])
def test_averaging_shrinks_a_probit_predictor(size, sd):
    eta, shrink = np.linspace([-4, 3], [2, -1], size), (1 + sd**2) ** -0.5
    expected = eta * shrink, shrink + 0 * eta, -eta * sd * shrink**3
    assert_allclose(averaged(LINKS["probit"], eta, sd), expected, atol=1e-8)


@pytest.mark.parametrize("sd", [0.3, 8])
def test_a_table_of_averaged_predictors_keeps_eight_digits(sd):
    eta, z = np.linspace(-5, 2, 6_001), np.linspace(-9, 9, 4_001)
    risks = stats.gumbel_l.cdf(eta[::400, None] + sd * z) @ stats.norm.pdf(z) * 18 / 4_000
    predictors = averaged(LINKS["cloglog"], eta, sd).value[::400]
    assert_allclose(predictors, stats.gumbel_l.ppf(risks), atol=1e-8)


CENTRES, WIDTHS = np.array([[-6.0], [0.0], [2.5]]), np.array([[0.7], [0.05], [1.0]])
HEIGHTS = -(CENTRES**2)


def bell(z):
    return (
        HEIGHTS - ((z - CENTRES) / WIDTHS) ** 2 / 2,
        (CENTRES - z) / WIDTHS**2,
        0 * z - WIDTHS**-2,
    )


@pytest.mark.parametrize("n_nodes", [5, 41])
def test_a_normal_curve_is_found_and_integrated(n_nodes):
    modes = quadrature.find_modes(bell, np.ones((3, 1)))
    assert_allclose(modes, [CENTRES, WIDTHS, HEIGHTS], atol=1e-5)
    rule = quadrature.Rule(n_nodes)
    nodes, log_weights = rule.placed(bell, modes)
    masses = np.exp(bell(nodes)[0] + nodes**2 / 2 + log_weights)
    assert_allclose(masses.sum(axis=1, keepdims=True), np.exp(HEIGHTS) * WIDTHS, rtol=1e-9)
    assert rule.relative_error(bell, nodes, masses / masses.sum(axis=1)[:, None]).max() < 1e-9
    if not rule.is_hermite:  # The nodes end where the curve has fallen by a factor of exp(30).
        assert_allclose(nodes[:, [0, -1]], CENTRES + WIDTHS * [-(60**0.5), 60**0.5], rtol=1e-5)


def test_the_trapezoid_rule_knows_its_own_error():
    """By Poisson's summation formula it is 2 exp(-2 pi^2 / h^2), for nodes h widths apart."""
    spacing = 1.2
    nodes = CENTRES + WIDTHS * spacing * np.arange(-20, 21)
    for shift in (0, 0.25, 0.1):
        moved = nodes + WIDTHS * spacing * shift
        shares = np.exp(bell(moved)[0] - HEIGHTS) * spacing / np.sqrt(2 * np.pi)
        error = quadrature.Rule(41).relative_error(bell, moved, shares)
        assert_allclose(error, 2 * np.exp(-2 * np.pi**2 / spacing**2), rtol=1e-4)
