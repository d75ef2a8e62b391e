"""Other estimators beside ours, and the slopes without each row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.support import NHEFS, table


@pytest.mark.parametrize("estimator", ["ml", "poisson"])
def test_three_estimators_on_nhefs(estimator):
    fit = lp.log_binomial(NHEFS, lp.datasets.nhefs(), estimator=estimator)
    found = fit.compare_estimators("qsmk")
    assert found.index.tolist() == [
        "maximum likelihood",
        "modified Poisson",
        "logistic standardisation",
    ]
    assert_allclose(found["ratio"], [0.837912, np.exp(-0.036193), 0.992684], atol=2e-6)
    assert_allclose(found[["lower", "upper"]][:2], [[0.773, 0.939], [0.805, 1.156]], atol=5e-4)
    drawn = [
        line.get_xdata()[0]
        for line in fit.plot("estimators", "qsmk").axes[0].lines
        if line.get_marker() == "o"
    ]
    assert_allclose(drawn, found["ratio"])


@pytest.mark.parametrize(("reverse", "ratios"), [(False, [2.0, 1.2]), (True, [0.8, 0.75])])
def test_saturated_models_agree_on_each_event(reverse, ratios):
    fit = lp.lcpm("a + b + c ~ x", table({0: (20, 30, 50), 1: (40, 20, 40)}), reverse=reverse)
    assert_allclose(fit.compare_estimators("x")["ratio"], ratios * 3, rtol=1e-7)


def test_a_continuous_exposure_is_compared_per_unit():
    fit = lp.log_binomial(NHEFS, lp.datasets.nhefs())
    assert fit.compare_estimators("age")["ratio"].iloc[0] == pytest.approx(
        np.exp(fit.params["age"])
    )


def test_deletions_find_the_row_that_nhefs_hangs_on():
    data = lp.datasets.nhefs().set_axis(np.arange(1629) + 1000)
    fit = lp.log_binomial(NHEFS, data)
    without = fit.deletions()["qsmk[T.yes]"]
    assert without.idxmax() == 1391 and np.exp(without[1391]) == pytest.approx(0.945, abs=5e-4)
    assert set(fit.boundary.rows) <= set(without.attrs["exact"])
    assert "1391" in [text.get_text() for text in fit.plot("deletions").axes[0].texts]


@pytest.mark.parametrize("options", [{}, {"estimator": "poisson"}, {"nonparallel": "~ z"}], ids=str)
def test_one_step_values_are_close_to_refits(options):
    data = support.cohort(top=0.97).assign(w=1 + np.arange(400) % 2)
    fit = lp.ppm("y ~ x + z", data, weights="w", **options)
    found = fit.deletions()
    stepped = found.index.difference(found.attrs["exact"])[:6]
    for rows, tolerance in ((stepped, 0.1), (found.attrs["exact"][:3], 1e-6)):
        refits = [
            lp.ppm("y ~ x + z", data.drop(row), weights="w", **options).params[3:] for row in rows
        ]
        changes = np.array(refits) - fit.params[3:].to_numpy()
        assert_allclose(
            found.loc[rows] - fit.params[3:], changes, atol=tolerance * np.abs(changes).max()
        )


def test_a_row_of_counts_goes_whole():
    fit = lp.log_binomial("a + b ~ x", table({0: (10, 90), 1: (20, 80), 2: (30, 70)}))
    assert_allclose(fit.deletions()["x"], np.log([1.5, 3**0.5, 2]))
    assert (
        lp.log_binomial("a + b ~ x", table({0: (10, 90), 1: (20, 80)}))
        .deletions()["x"]
        .isna()
        .all()
    )
