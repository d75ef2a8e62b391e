"""Arms that lose different kinds of people."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.effects.doubly_robust import estimator, score_tests
from tests import support
from tests.effects.doubly_robust.test_flexible import curved, follow

# The events, the others and the missing. Half are severe, so both risks are 0.35.
CELLS = [(0, 0, 50, 450, 0), (0, 1, 120, 80, 300), (1, 0, 90, 210, 200), (1, 1, 180, 270, 50)]


def trial(cells=CELLS):
    rows = [(t, x, y, n) for t, x, *ns in cells for y, n in zip((1, 0, None), ns, strict=True)]
    return pd.DataFrame(rows, columns=["t", "is severe", "y", "n"])


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (CELLS, {"randomized": True}),
        (CELLS, {"randomized": True, "flexible": True}),
        (CELLS, {"dropout": "~ `is severe`"}),
        ([*CELLS, *((2, *cell[1:]) for cell in CELLS[:2])], {}),
    ],
)
def test_the_advice_gives_the_true_risks(cells, options):
    data, options = trial(cells), {"missing": "weight", "weights": "n", **options}
    with pytest.warns(lp.LcpmWarning, match="lose different kinds") as caught:
        lp.exposure_effect("y ~ t + `is severe`", data, **options)
    mended = follow(caught[0], data)
    assert_allclose(mended.frame.query("measure == 'risk'")["estimate"], 0.35, atol=1e-3)
    assert not mended.cautions
    assert not lp.exposure_effect("y ~ t + `is severe`", data, check=False, **options).cautions


def test_losses_that_bias_nothing_are_no_finding():
    same_risks = [(t, x, (a + b) // 2, (a + b) // 2, lost) for t, x, a, b, lost in CELLS]
    options = {"missing": "weight", "weights": "n"}
    assert not lp.exposure_effect("y ~ t + `is severe`", trial(same_risks), **options).cautions


def test_a_check_that_cannot_run_is_skipped_with_its_reason(monkeypatch):
    def failing(*given):
        raise lp.ConvergenceError("No solution.")

    monkeypatch.setattr(estimator, "dropout_by_arm", failing)
    with pytest.warns(lp.LcpmWarning, match="could not be checked. No solution.*check=False"):
        lp.exposure_effect("y ~ t + `is severe`", trial(), missing="weight", weights="n")


def test_the_check_is_the_score_test_of_the_products(monkeypatch):
    import statsmodels.api as sm

    data, checks = curved(400, bend=0), []
    lost = np.random.default_rng(1).random(400) < 0.2 + 0.1 * data["t"] * data["sex"]

    def recording(*given):
        checks.append(score_tests.dropout_by_arm(*given))
        return checks[0]

    monkeypatch.setattr(estimator, "dropout_by_arm", recording)
    with support.quiet():
        lp.exposure_effect(
            "y ~ t + age + sex", data.assign(y=data["y"].mask(lost)), missing="weight"
        )
    common = sm.GLM(1 * lost, sm.add_constant(data[["t", "age", "sex"]]), sm.families.Binomial())
    products = data[["age", "sex"]].mul(data["t"], axis=0).to_numpy()
    assert checks[0].pvalue == pytest.approx(common.fit().score_test(exog_extra=products)[1].item())
