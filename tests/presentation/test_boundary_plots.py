"""The boundary in pictures and in words."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests import support
from tests.support import quiet, table

EDGE = {"x": range(1, 11), "y": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def trial():
    return lp.ppm("outcome ~ arm + condition", lp.datasets.streptomycin(), reverse=True)


def marked(axes, marker):
    return next(line for line in axes.lines if line.get_marker() == marker).get_xydata()


def test_observed_shares_fitted_risks_and_the_rows_that_hold_the_fit():
    axes = lp.ppm("a + b + c ~ x", table({0: (5, 2, 0), 1: (2, 10, 5)})).plot("boundary").axes[0]
    assert_allclose(marked(axes, "o")[:, 1], [5 / 7, 2 / 17])
    assert_allclose(marked(axes, "None")[:, 1], [7 / 19, 7 / 19 * 12 / 17])
    limits = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert_allclose(limits.T, proportion_confint([5, 2], [7, 17], method="wilson"))
    assert_allclose(marked(axes, "*"), [[marked(axes, "s")[0, 0], 1]])


def test_a_constraint_that_only_touches_holds_nothing(trial):
    held = sum(map(len, trial.boundary.active.query("binding")["rows"]))
    assert held < len(trial.boundary.rows)
    assert f"and {held - 4} more" in trial.plot("boundary").axes[0].get_title()


def test_the_default_variable_explains_the_most():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"noise": rng.normal(size=600), "site": rng.choice([*"abcdefgh"], 600)})
    data["dose"] = rng.uniform(size=600)
    data["y"] = rng.random(600) < 0.1 + 0.5 * data["dose"]
    assert (
        lp.log_binomial("y ~ noise + site + dose", data).plot("boundary").axes[0].get_xlabel()
        == "dose"
    )


def test_the_limits_of_clustered_shares_are_wider():
    data = pd.DataFrame({"x": np.arange(40) % 2, "y": np.arange(40) % 5 < 2, "id": range(40)})
    fits = [
        lp.log_binomial("y ~ x", data.loc[data.index.repeat(9)], **options)
        for options in ({}, {"cluster": "id"})
    ]
    plain, clustered = (
        np.ptp(f.plot("boundary").axes[0].collections[0].get_segments()[0][:, 1]) for f in fits
    )
    assert clustered / plain == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("fewest_rows", [20_000, 5])
def test_the_contours_are_those_of_the_likelihood(fewest_rows, monkeypatch):
    monkeypatch.setattr("lcpm_py.solver.condensed.FEWEST_ROWS", fewest_rows)
    axes = lp.log_binomial("y ~ x", EDGE).plot("likelihood").axes[0]
    assert_allclose(marked(axes, "o"), [[0.209359, -2.093586]], atol=2e-6)
    contours = next(one for one in axes.collections if isinstance(one, ContourSet))
    for drop, path in zip(contours.levels, contours.get_paths(), strict=True):
        slope, cut = path.vertices[path.codes != path.CLOSEPOLY].T
        risks = np.exp(cut[:, None] + slope[:, None] * np.arange(1, 11))
        assert risks.max() < 1 + 1e-3
        llf = np.log(np.where(EDGE["y"], risks, 1 - risks)).sum(axis=1)
        assert np.median(-3.84 - llf) == pytest.approx(drop, rel=0.02)


def test_the_shaded_region_is_where_a_risk_exceeds_one():
    axes = lp.log_binomial("y ~ x", EDGE).plot("likelihood").axes[0]
    shade = axes.collections[0].get_paths()[0]
    for slope, x in ((0.3, 10), (-0.1, 1)):
        assert shade.contains_point((slope, -slope * x + 0.05))
        assert not shade.contains_point((slope, -slope * x - 0.05))


def test_the_caption_says_what_is_held_and_what_is_not_unique(trial):
    assert "other parameters" in trial.plot("likelihood", "condition").axes[0].get_title()
    with quiet():
        flat = lp.ppm("a + b + c ~ x", table({-1: (3, 2, 0), 0: (2, 2, 6), 1: (3, 2, 0)}))
        assert "-0.357 to 0.357" in flat.plot("likelihood").axes[0].get_title()


@pytest.mark.parametrize(
    ("options", "name", "reason"),
    [
        ({}, "x", "infinite"),
        ({"estimator": "poisson"}, None, "needs a likelihood"),
        ({}, "age", "no slope 'age'"),
    ],
)
def test_a_likelihood_that_cannot_be_drawn_gives_its_reason(options, name, reason):
    with quiet():
        fit = lp.ppm("a + b + c ~ x", table({0: (5, 3, 4), 1: (0, 0, 6)}), **options)
        assert fit.plot("boundary").axes
        with pytest.raises(lp.LcpmError, match=reason):
            fit.plot("likelihood", name)


def test_a_finite_slope_is_drawn_beside_an_infinite_one():
    data = support.cohort().assign(rare=lambda d: (d["y"] == d["y"].max()) & (d.index < 20))
    with quiet():
        fit = lp.ppm("y ~ rare + z", data)
        axes = fit.plot("likelihood").axes[0]
    assert marked(axes, "o")[0, 0] == fit.params["z"]


def test_constraints_that_bind_come_first_and_hardest_first(trial):
    active = trial.boundary.active
    assert active["multiplier"].is_monotonic_decreasing and not active["binding"].iloc[-1]
    assert "touching" not in trial.summary()


def test_the_parameter_space_prints_what_it_is(tonsils):
    space = lp.ppm("size ~ carrier", tonsils, weights="count").parameter_space
    assert "at most 1" in repr(space) and "in order" in repr(space)


def test_the_command_draws_both_and_names_no_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = lp.datasets.streptomycin()
    data.assign(outcome=data["outcome"].cat.codes).to_csv("trial.csv", index=False)
    flags = "--reverse --boundary-plot b.svg --likelihood-plot l.svg --exposure arm --report r.html"
    done = CliRunner().invoke(
        app, ["fit", "trial.csv", "outcome ~ arm + condition", *flags.split()]
    )
    assert done.exit_code == 0
    assert "arm" in (tmp_path / "b.svg").read_text() and "arm" in (tmp_path / "l.svg").read_text()
    for text in (done.stdout, (tmp_path / "r.html").read_text("utf-8")):
        assert "--estimator poisson" in text
        assert "boundary.active" not in text and "lcpm_py.exposure" not in text
