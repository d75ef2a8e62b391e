"""Proportions and measurements do not become the levels of an outcome in silence."""

import re

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp

CURED, N = np.array([5, 12, 8, 18, 14, 25, 3, 9]), np.array([41, 39, 52, 51, 43, 45, 28, 37])
FITTERS = [lp.ppm, lp.clm, lp.multinomial, lp.exposure_effect]


def cautions(fitter, *arguments, **options):
    with pytest.warns(lp.LcpmWarning) as caught:
        fitter(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize(("scale", "kind"), [(1, "a proportion"), (100, "a measurement")])
def test_rounded_proportions_are_named(fitter, scale, kind):
    data = {"x": [0, 1] * 4, "share": (scale * CURED / N).round(2), "n": N}
    assert f"'share' looks like {kind}" in cautions(fitter, "share ~ x", data, weights="n")


def test_the_advice_for_a_measurement_gives_a_risk():
    data = pd.DataFrame({"blood pressure": np.arange(120) // 2 + 100, "x": np.arange(120) % 2})
    told = cautions(lp.clm, "`blood pressure` ~ x", data)
    assert "60 values" in told
    fit = lp.log_binomial(re.search(r"'(I\(.*~ x)'", told)[1], data)
    assert np.exp(fit.params.iloc[0]) == pytest.approx(0.5)
    lp.clm("`blood pressure` ~ x", data, order=range(100, 160))


def test_a_short_scale_with_fractions_is_no_measurement():
    data = {"x": [0] * 4 + [1] * 4, "y": [0, 0.25, 0.5, 1] * 2, "n": [5, 7, 9, 3, 4, 6, 11, 8]}
    assert len(lp.clm("y ~ x", data, weights="n").levels) == 4
