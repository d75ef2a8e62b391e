"""Profiles beside an extreme covariate, and those that cannot be followed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lcpm_py as lp
from lcpm_py.errors import ConvergenceError
from lcpm_py.inference.coefficients.profile import Profile
from tests.support import CHI_SQUARE_95, quiet

MARKERS = pd.DataFrame(
    {
        "y": [0, 2, 2, 2, 2, 0, 1, 2, 1, 0, 2, 1],
        "arm": [0, 1, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1],
        "marker": [0.0, 1.1, 0.1, 0.0, 0.0, 20516.3, 0.1, 8.9, 0.0, 2.6, 0.0, 0.0],
    }
)


@pytest.mark.parametrize("largest", [20516.3, 2e6])
def test_an_extreme_covariate_has_the_profile_that_refits_with_an_offset_give(largest):
    data = MARKERS.replace(20516.3, largest).eval("product = arm * marker")
    with quiet():
        fit = lp.ppm("y ~ arm + marker + product", data)
        line = fit.table().loc["marker"]
        lower, upper, at_zero = (
            2 * (fit.llf - lp.ppm("y ~ arm + product", data, offset=slope * data["marker"]).llf)
            for slope in (line["lower"], line["upper"], 0.0)
        )
    assert_allclose([lower, upper], CHI_SQUARE_95, atol=1e-3)
    assert line["pvalue"] == pytest.approx(stats.chi2.sf(at_zero, 1), abs=1e-3)


def test_a_lost_limit_is_blank_with_a_caution_and_the_rest_stands(monkeypatch):
    def lower_only(self, side, critical, end=Profile.end):
        if side > 0:
            raise ConvergenceError("lost")
        return end(self, side, critical)

    monkeypatch.setattr(Profile, "end", lower_only)
    fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
    with pytest.warns(lp.LcpmWarning, match="could not be followed"):
        table = fit.table(method="profile")
    assert table["upper"].isna().all() and np.isfinite(table[["lower", "pvalue"]]).all(axis=None)
    assert "could not be followed" in " ".join(fit.summary(method="profile").split())
    with quiet():
        adjusted = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        notes = lp.table(adjusted, method="profile").notes
    assert any("In a crude model: A profile" in note for note in notes)


def test_a_random_intercept_at_a_local_maximum_is_shown_and_called_one():
    """The likelihood dips beyond this fit, and then rises higher as the sd grows without bound."""
    data = {
        "y": [3, 3, 1, 2, 0, 0, 3, 0, 2, 0, 3],
        "x": [1.28, -0.08, -0.42, -0.64, 0.57, -1.99, -1.52, 0.09, -0.74, 0.64, 1.73],
        "t": [1, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0],
        "g": [0, 0, 1, 1, 1, 2, 3, 3, 3, 4, 5],
    }
    with quiet():
        fit = lp.clm("y ~ x + t + (1 | g)", data)
        text = " ".join(fit.summary().split())
        table = fit.table()
    assert "local maximum that is not the global one" in text
    assert np.isnan(table["upper"].iloc[-1]) and np.isfinite(table["upper"].iloc[:-1]).all()
