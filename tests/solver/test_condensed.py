"""Profiles and deletions of a large fit, against refits of all its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from lcpm_py.diagnostics import deletions
from lcpm_py.inference.coefficients import profile_ends
from lcpm_py.solver import condensed
from tests import support
from validation import workloads

DATA = workloads.make("ppm-100k").head(24_000).assign(w=lambda d: 1 + d.index % 3)
DATA = DATA.assign(placebo=np.sin(DATA.index), o=DATA["x7"] / 20)
FORMULA = "y ~ x0 + x1 + x2 + x3 + x4 + x5 + placebo"
FITS = {
    "ppm": lambda: lp.ppm(FORMULA, DATA),
    "weights and offset": lambda: lp.ppm(FORMULA, DATA, weights="w", offset="o"),
    "patterns": lambda: lp.ppm("y ~ x0 + x2 + x4 + x6 + x8 + I(x1 > 0)", DATA),
    "lcpm": lambda: lp.lcpm("y ~ x0 + x1 + placebo", DATA),
}


@pytest.mark.parametrize("name", FITS)
def test_the_limits_are_those_of_the_exact_profile(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(condensed, "FEWEST_ROWS", np.inf)
        exact = FITS[name]().table(method="profile")
    found = FITS[name]().table(method="profile")
    errors = (found[["lower", "upper"]] - exact[["lower", "upper"]]).abs().max(axis=1)
    assert (errors < 1e-5 * (exact["upper"] - exact["lower"])).all()
    assert_allclose(found["pvalue"], exact["pvalue"], rtol=1e-3)


def test_each_end_loses_the_right_likelihood_and_needs_no_exact_refit(monkeypatch):
    """The slope is held by an offset, so that no profile code takes part in the check."""
    monkeypatch.setattr(profile_ends, "_solve_exactly", lambda *_: pytest.fail("refitted"))
    fit = FITS["ppm"]()
    assert fit.status == "boundary"
    for end in fit.conf_int(names=["x1"]).iloc[0]:
        held = lp.ppm(FORMULA.replace(" + x1", ""), DATA, offset=end * DATA["x1"])
        assert 2 * (fit.llf - held.llf) == pytest.approx(support.CHI_SQUARE_95, abs=1e-4)
    without = lp.ppm(FORMULA.replace(" + placebo", ""), DATA)
    expected = stats.chi2.sf(2 * (fit.llf - without.llf), 1)
    assert fit.ratios().loc["placebo", "pvalue"] == pytest.approx(expected, rel=1e-5)


def test_an_approximation_that_misses_a_constraint_is_not_believed(monkeypatch):
    expected = FITS["ppm"]().conf_int()
    monkeypatch.setattr(condensed, "_NEAREST", 6)
    monkeypatch.setattr(condensed, "_EXACT_ROWS", 2)
    assert_allclose(FITS["ppm"]().conf_int(), expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "offset": "o"}])
def test_deleting_an_event_on_the_boundary_or_the_riskiest_non_event(options):
    fit = lp.ppm(FORMULA, DATA, **options)
    riskiest = fit.predict()[5][DATA["y"] == 5].idxmin()
    slopes = np.arange(4, len(fit.params))
    for row in (fit.boundary.rows[0], riskiest):
        found = deletions._approximately(fit._fit, row, fit._fit.parameters.functions(slopes))
        assert_allclose(found, lp.ppm(FORMULA, DATA.drop(row), **options).params[4:], atol=1e-6)


def test_the_test_of_proportionality_is_that_of_the_whole_lcpm():
    fit = FITS["ppm"]()
    expected = 2 * (lp.lcpm(FORMULA, DATA).llf - fit.llf)
    assert fit.assumptions().proportionality.statistic == pytest.approx(expected, abs=1e-6)


def test_the_summary_prints_the_p_values_of_the_table():
    fit = lp.log_binomial(support.NHEFS, lp.datasets.nhefs())
    summary = fit.summary().partition("Risk ratios for")[2]
    for name, pvalue in fit.ratios()["pvalue"].items():
        line = next(line for line in summary.splitlines() if line.startswith(name))
        assert line.split()[-1] == ("<0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}")


@pytest.mark.parametrize("name", ["weights and offset", "lcpm"])
def test_feasibility_is_that_of_every_constraint_left_out(name, monkeypatch):
    monkeypatch.setattr(condensed, "_NEAREST", 20)
    maximum = FITS[name]()._fit.maximum
    approximation = condensed.Condensed.of(maximum.model, maximum.theta, top_only=False)
    steps = np.random.default_rng(0).normal(size=(200, len(maximum.theta)))
    points = maximum.theta + steps * np.geomspace(1e-4, 1, 200)[:, None]
    expected = [maximum.space.slack(point)[~approximation.is_near].min() >= 0 for point in points]
    assert 20 < sum(expected) < 180
    assert [approximation.feasible(point[None]).item() for point in points] == expected
    normals = maximum.space.rows(np.arange(len(maximum.space)))
    distances = maximum.space.slack(approximation.centre) / np.linalg.norm(normals, axis=1)
    assert_allclose(approximation.distance, distances)


@pytest.mark.parametrize("name", ["weights and offset", "lcpm"])
def test_an_approximation_touches_the_exact_likelihood_where_it_was_corrected(name):
    maximum = FITS[name]()._fit.maximum
    model, theta = maximum.model, maximum.theta
    approximation = condensed.Condensed.of(model, theta, top_only=False)
    near, far = (theta + share * (model.start() - theta) for share in (1e-5, 0.1))
    [moved] = approximation.corrected(far[None])
    for approximate, point in ((approximation, near), (moved, far)):
        ours, exact = approximate.objective.expand(point), model.objective.expand(point)
        assert ours.value == pytest.approx(exact.value, abs=1e-13)
        assert_allclose(ours.gradient, exact.gradient, atol=1e-8)
    assert_allclose(approximation.objective.expand(theta).hessian, maximum.hessian, atol=1e-9)
    assert moved.is_settled(far, len(DATA)) and not moved.is_settled(near, len(DATA))
