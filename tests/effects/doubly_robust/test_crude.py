"""The crude effect that a cohort's table shows beside the adjusted one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

NHEFS = lp.datasets.nhefs().assign(
    w=lambda d: 1 + d["age"] % 3,
    site=lambda d: d["age"] // 2,
    grade=lambda d: np.digitize(d["smokeintensity"], [10, 25]),
    high=lambda d: (d["sbp"] > 140).astype(float).mask(d["sbp"].isna()),
)
CRUDE = ["crude_ratio", "crude_ratio_lower", "crude_ratio_upper"]


def test_quitting_looks_harmful_until_it_is_adjusted():
    effect = lp.exposure_effect("death ~ qsmk + sex + age", NHEFS, check=False)
    table = lp.table(effect)
    assert table.estimates["crude_ratio"].item() == pytest.approx(102 / 428 / (216 / 1201))
    assert table.frame["Crude risk ratio (95% CI)"].item().startswith("1.33 (1.0")
    assert "Crude" not in str(lp.table(effect, crude=False))
    assert "Crude" not in str(
        lp.table(lp.exposure_effect("death ~ qsmk + age", NHEFS, randomized=True))
    )


@pytest.mark.parametrize(
    ("formula", "options", "adjustment"),
    [
        ("death ~ qsmk", {"weights": "w"}, {"population": "overlap"}),
        ("grade ~ qsmk", {"cluster": "site", "correction": "CR2"}, {"flexible": True}),
        ("death ~ C(grade)", {"design": lp.SurveyDesign("w", "site")}, {}),
        ("high ~ qsmk", {}, {"missing": "weight"}),
    ],
)
def test_it_is_the_effect_without_covariates_in_the_same_people(formula, options, adjustment):
    data = NHEFS.assign(weight=NHEFS["wt71"].mask(NHEFS.index % 20 == 0))
    with support.quiet():
        adjusted = lp.exposure_effect(f"{formula} + weight", data, **options, **adjustment)
        alone = lp.exposure_effect(formula, data.dropna(subset="weight"), **options)
    expected = alone.frame.query("measure == 'risk ratio'")[["estimate", "lower", "upper"]]
    assert_allclose(lp.table(adjusted).estimates[CRUDE], expected, rtol=1e-6)
