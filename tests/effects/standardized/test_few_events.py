"""The limits of standardised risks, against Wilson's from SciPy and Newcombe's (1998) examples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from tests import support

FITS = {
    "ml": (lp.log_binomial, {}),
    "robust": (lp.log_binomial, {"cov": "robust"}),
    "poisson": (lp.log_binomial, {"estimator": "poisson"}),
    "logit": (lp.clm, {"event": "ill"}),
}


def standardized(name, events, sizes):
    fitter, options = FITS[name]
    table = {"t": [0, 1], "ill": events, "well": np.subtract(sizes, events)}
    with support.quiet():
        return fitter("ill + well ~ t", table, **options).standardize("t")


def wilson(events, n):
    return stats.binomtest(events, n).proportion_ci(method="wilson")


@pytest.mark.parametrize("name", ["ml", "robust", "poisson"])
@pytest.mark.parametrize("events", [0, 1, 45, 49, 50])
def test_a_proportion_has_wilsons_limits(name, events):
    table = standardized(name, [25, events], [60, 50])
    expected = [wilson(25, 60), wilson(events, 50)]
    assert_allclose(table.loc[:1, ["lower", "upper"]], expected, atol=1e-7)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("events", "expected"), [([0, 5], [-0.0381, 0.1926]), ([29, 51], [-0.1926, 0.0381])]
)
def test_a_difference_from_a_risk_of_0_or_1_is_newcombes(name, events, expected):
    table = standardized(name, events, [29, 56])
    assert_allclose(table.loc[3, ["lower", "upper"]].tolist(), expected, atol=5e-5)
    assert table[["lower", "upper"]].notna().all(axis=None)


def test_two_arms_without_failures_have_an_interval():
    counts = {"t": [0, 1, 2], "ill": [16, 37, 10], "well": [0, 0, 10]}
    with support.quiet():
        fit = lp.log_binomial("ill + well ~ C(t)", counts, estimator="poisson")
        ratio = fit.standardize("t").query("measure == 'risk ratio'").iloc[0]
    assert_allclose([ratio["lower"], ratio["upper"]], [wilson(37, 37).low, 1 / wilson(16, 16).low])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_arm_without_failures_has_an_interval_by_poisson_with_a_covariate(sign):
    row = np.arange(100)
    data = pd.DataFrame({"t": row % 2, "z": row + 2 * sign * (row % 2)})
    data["ill"] = np.maximum(data["t"], row > 20)
    with support.quiet():
        fit = lp.log_binomial("ill ~ t + z", data, estimator="poisson")
        risk = fit.standardize("t").loc[1]
    assert 1e-6 < abs(risk["estimate"] - 1) < 0.02
    nearest = min(risk["estimate"], 1)
    distance = (nearest - risk["lower"]) ** 2 / (risk["lower"] * (1 - risk["lower"]) / 50)
    assert distance == pytest.approx(support.CHI_SQUARE_95)


def test_an_arm_without_events_takes_the_design_effect_of_the_other_rows():
    """Every person is entered four times, which must not narrow the interval."""
    people = pd.DataFrame({"t": np.arange(80) % 2, "y": 1 * (np.arange(80) % 8 == 0)})
    visits = people.loc[people.index.repeat(4)].reset_index(names="person")
    with support.quiet():
        fit = lp.log_binomial("y ~ t", visits, estimator="poisson", cluster="person")
        upper = fit.standardize("t").loc[1, "upper"]
    size = 40 * 79 / 80  # The clustered variance has the factor 80 / 79.
    assert upper == pytest.approx(support.CHI_SQUARE_95 / (size + support.CHI_SQUARE_95))


def test_a_setting_compared_with_itself_has_the_interval_of_no_effect():
    fit = lp.log_binomial("death ~ age", support.smokers(), estimator="poisson", check=False)
    table = fit.contrast({"age": 50}, {"age": 50}).set_index("measure")
    limits = table.loc[["risk ratio", "risk difference"], ["lower", "upper"]]
    assert_allclose(limits, [[1, 1], [0, 0]])


@pytest.mark.parametrize("reverse", [False, True])
def test_risks_of_another_event_than_the_odds_ratios_are_warned_of(reverse):
    fit = lp.clm("death ~ quit", support.smokers(), reverse=reverse)
    for output in (lambda: fit.standardize("quit"), lambda: fit.contrast({"quit": 1}, {"quit": 0})):
        with pytest.warns(lp.LcpmWarning) as caught:
            output()
        assert f"These risks are of death = {reverse:d}" in str(caught[0].message)
        assert "fit with event=1" in str(caught[0].message)
