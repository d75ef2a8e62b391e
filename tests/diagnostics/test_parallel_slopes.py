"""`clm` says when odds are plainly not proportional, and seldom otherwise."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp

pytestmark = pytest.mark.filterwarnings("error")
# The odds ratios of y > 1 and y > 2 are (120/80) / (180/20) = 0.17 and (90/110) / (20/180) = 7.36.
CROSSING = pd.DataFrame(
    {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3] * 2, "n": [20, 160, 20, 80, 30, 90]}
)


def simulated(n, seed, spread=0.0, cuts=(-1, 0, 1.5)):
    """Proportional odds, unless x also changes the `spread` of the latent outcome."""
    rng = np.random.default_rng(seed)
    x, age = rng.integers(0, 2, n), rng.normal(50, 10, n)
    latent = 0.7 * x + 0.03 * (age - 50) + np.exp(spread * x) * rng.logistic(size=n)
    return pd.DataFrame(
        {"y": np.digitize(latent, cuts), "x": x, "age": age, "g": np.arange(n) % 40}
    )


def test_the_finding_has_the_ratio_at_each_cut():
    [finding] = lp.clm("y ~ x", CROSSING, weights="n").assumptions().findings
    assert "odds ratios differ from cut to cut" in finding and "from 0.17 to 7.36" in finding


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ age + x", {}),
        ("y ~ age + x", {"link": "probit"}),
        ("y ~ age + x", {"cluster": "g"}),
        ("y ~ age + x + (1 | g)", {}),
    ],
)
def test_the_advice_frees_the_term_at_fault_and_ends_clean(formula, options):
    data = simulated(1500, 1, spread=0.8)
    [finding] = lp.clm(formula, data, **options).assumptions().findings
    assert finding.endswith("with nonparallel='~ x'.")
    assert lp.clm(formula, data, nonparallel="~ x", **options).assumptions().passed


def test_a_long_scale_is_checked_at_a_few_cuts():
    data = simulated(1500, 1, spread=0.8, cuts=np.linspace(-4, 4, 40))
    [finding] = lp.clm("y ~ age + x", data).assumptions().findings
    assert "Group the outcome into a few levels" in finding


def test_an_empty_cell_is_not_sent_to_an_infinite_estimate():
    data = CROSSING.assign(n=[0, 160, 20, 80, 30, 90])
    [finding] = lp.clm("y ~ x", data, weights="n").assumptions().findings
    assert "Merge sparse levels" in finding


def test_a_slight_departure_is_no_finding_however_significant():
    data = CROSSING.assign(n=[250_000, 500_000, 250_000, 260_000, 480_000, 260_000])
    found = lp.clm("y ~ x", data, weights="n").assumptions()
    assert found.proportionality.pvalue < 1e-9 and found.passed


def test_a_true_model_seldom_has_a_finding():
    fits = (lp.clm("y ~ x + age", simulated(200, seed)) for seed in range(150))
    # At a true rate of 1%, five or more have a chance of 2%.
    assert sum(not fit.assumptions().passed for fit in fits) < 5


def test_every_term_is_freed_if_the_one_at_fault_would_not_be_enough():
    counts = pd.DataFrame(
        [[20, 80, 20], [20, 20, 10], [70, 30, 70], [50, 70, 50]], columns=[*"abc"]
    )
    model = partial(lp.clm, "a + b + c ~ x + z", counts.assign(x=[0, 0, 1, 1], z=[0, 1, 0, 1]))
    assert model().assumptions().findings[0].endswith("nonparallel='~ x + z'.")
    assert not model(nonparallel="~ x").assumptions().passed
    model(nonparallel="~ x + z").ratios()


def test_the_first_ratios_warn_unless_the_check_is_off():
    with pytest.warns(lp.LcpmWarning, match="may mislead.*differ from cut to cut"):
        fit = lp.clm("y ~ x", CROSSING, weights="n")
        fit.ratios()
    assert any("differ from cut to cut" in note for note in lp.table(fit).notes)
    lp.clm("y ~ x", CROSSING, weights="n", check=False).ratios()


@pytest.mark.parametrize("options", [{}, {"cov": "robust"}])
def test_a_rare_middle_level_is_no_evidence(options):
    """The score test alone rejects many of these."""
    draws = (simulated(150, seed, cuts=(-1, 0, 0.08, 1.5)) for seed in range(20))
    fits = (lp.clm("y ~ x + age", data, **options) for data in draws)
    assert sum(not fit.assumptions().passed for fit in fits) <= 1


@pytest.mark.parametrize("options", [{}, {"cov": "robust"}])
def test_a_rare_middle_level_hides_no_fault_and_blames_no_other_term(options):
    data = simulated(600, 3, spread=1.0, cuts=(-1, 0, 0.03, 1.5))
    [finding] = lp.clm("y ~ age + x", data, **options).assumptions().findings
    assert ") for 'x', so" in finding and finding.endswith("with nonparallel='~ x'.")


@pytest.mark.parametrize("fitter", [lp.clm, lp.ppm])
def test_rows_in_one_psu_give_no_test(fitter):
    data = simulated(400, 2).assign(psu=np.arange(400) // 100)
    design = lp.SurveyDesign(psu="psu", subpopulation=data["psu"] == 1)
    fit = fitter("y ~ x", data, design=design)
    assert fit.assumptions().passed and "single" in fit.assumptions().skipped["proportionality"]
    for method in ("score", "wald", "brant", "brant-directional"):
        with pytest.raises(lp.NotAvailableError):
            fit.proportionality_test(method)
