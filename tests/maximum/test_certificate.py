"""Each condition of the certificate can fail alone, and its figures mean what they say."""

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from tests.support import quiet, table


def test_a_stationary_point_outside_the_space_is_no_maximum():
    """log risk(2) = 2 log risk(1) - log risk(0), so the events at x = 2 count in the others."""
    point = np.log([4 / 18, (11 / 14) / (4 / 18)])
    certificate = lp.ppm("a + b ~ x", table({0: (6, 14), 1: (7, 3), 2: (2, 0)})).certify(point)
    assert certificate.stationarity < 1e-10 and certificate.remaining_step < 1e-10
    assert certificate.violation == pytest.approx(point[0] + 2 * point[1])
    assert (certificate.holds, certificate.verdict) == (False, "not a maximum")


def test_estimates_under_the_observed_constraints_are_no_maximum_of_the_model(mental):
    with quiet():
        loose = lp.ppm("impair ~ life + ses", mental, reverse=True, constraints="observed")
    certificate = lp.ppm("impair ~ life + ses", mental, reverse=True).certify(loose.params)
    assert np.exp(certificate.violation) == pytest.approx(1.316, abs=5e-4)
    assert loose.certificate.holds and not certificate.holds


def test_a_constraint_that_would_have_to_pull_excuses_nothing():
    """On the face x = 0, the best point; but the likelihood rises into the space from there."""
    fit = lp.ppm("a + b ~ x", table({0: (9, 0), 1: (2, 8), 2: (3, 7)}))
    moved = lp.ppm("a + b ~ x", table({0: (1, 0), 1: (2, 8), 2: (3, 7)}))
    assert (fit.status, moved.status) == ("boundary", "interior")
    certificate = moved.certify(fit.params)
    assert certificate.violation < 1e-12 and not certificate.holds


def test_a_slope_too_slight_to_see_is_caught_by_the_step_that_remains():
    with quiet():
        fit = lp.clm("a + b ~ x", table({0: (4, 6), 1: (0, 9)}))
    certificate = fit.certify([np.log(4 / 6), 25.0])
    assert certificate.stationarity < 1e-10 and not certificate.holds


def test_a_step_too_short_to_see_is_caught_by_the_slope(endometrial_fit):
    certificate = endometrial_fit.certify(endometrial_fit.params + 1e-7 * np.eye(4)[0])
    assert certificate.remaining_step < 1e-6 and not certificate.holds


def test_the_duality_gap_is_the_likelihood_still_to_gain():
    fit, risk = lp.ppm("a + b ~ 1", pd.DataFrame({"a": [30], "b": [70]})), 0.301
    shortfall = 30 * np.log(0.3 / risk) + 70 * np.log(0.7 / (1 - risk))
    assert fit.certify([np.log(risk)]).duality_gap == pytest.approx(shortfall, rel=1e-2)
