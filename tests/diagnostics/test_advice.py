"""Each piece of advice, followed to the letter, ends in an analysis without a warning."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from lcpm_py.diagnostics.splits import shown_pair
from tests import support

pytestmark = pytest.mark.filterwarnings("error:These ratios may mislead")
NHEFS = lp.datasets.nhefs().assign(
    alive=lambda d: 1 - d["death"], site=lambda d: d.index % 50, w=lambda d: 1 + d.index % 2
)
STREPTOMYCIN = lp.datasets.streptomycin()
# Throat pain in a trial of a licorice gargle. Nobody who was treated has the two highest levels.
PAIN = pd.DataFrame(
    [
        (treat, pain)
        for treat, counts in enumerate([[74, 4, 15, 12, 8, 1, 2], [95, 16, 3, 2, 1, 0, 0]])
        for pain in np.repeat(range(7), counts)
    ],
    columns=["treat", "pain"],
)
TERMS = "qsmk + sex + age + smokeyrs"


def advice(fit):
    return fit.assumptions().findings[-1]


@pytest.mark.parametrize(
    ("fitter", "formula", "data", "options", "event"),
    [
        (lp.log_binomial, f"death ~ {TERMS}", NHEFS, {}, "death = 1"),
        (lp.ppm, f"alive ~ {TERMS}", NHEFS, {"event": 0}, "alive = 0"),
        (
            lp.log_binomial,
            f"death ~ {TERMS}",
            NHEFS,
            {"weights": "w", "cluster": "site"},
            "death = 1",
        ),
        (lp.ppm, "outcome ~ arm + condition", STREPTOMYCIN, {"reverse": True}, "outcome >= "),
        (lp.ppm, "outcome ~ arm", STREPTOMYCIN, {"nonparallel": "~ condition"}, "outcome <= "),
        (lp.ppm, "pain ~ treat", PAIN, {"event": 6}, "pain >= "),
    ],
)
def test_the_advised_call_estimates_the_same_event(fitter, formula, data, options, event):
    with support.quiet():
        fit = fitter(formula, data, **options)
    call = re.search(r"lcpm_py\.exposure_effect\(.*?\)(?=\.)", advice(fit))[0]
    effect = eval(call, {"lcpm_py": lp, "data": data})
    assert effect.frame["event"].str.startswith(event).any()
    assert all(f"{name}=" in call for name in ("weights", "cluster") if name in options)
    assert ("condition" in call) == (data is STREPTOMYCIN)


@pytest.mark.parametrize(
    ("n", "rule", "needed"),
    [
        (4_000, "coin", False),
        (4_000, "slope", True),
        (4_000, "bowl", True),
        (60_000, "bowl", True),
        (60_000, "rare", True),
        (200_000, "slope", False),
    ],
)
def test_a_large_study_is_advised_the_overlap_population_only_if_it_needs_it(n, rule, needed):
    generator = np.random.default_rng(0)
    x = generator.normal(size=n)
    log_odds = {"coin": 0 * x, "slope": 2.5 * x, "bowl": 3 * (1 - x**2), "rare": 2 * x - 6}[rule]
    exposed = 1 * (generator.logistic(size=len(x)) < log_odds)
    data = {"y": 1 * (generator.logistic(size=len(x)) < 2 * x), "exposed": exposed, "x": x}
    with support.quiet():
        words = advice(lp.log_binomial("y ~ exposed + x", data))
        effect = lp.exposure_effect("y ~ exposed + x", data, flexible=True)
    assert ("population='overlap'" in words) == needed == effect.rows["poor_overlap"].any()


def test_the_advised_command_runs(tmp_path):
    NHEFS.to_csv(path := tmp_path / "cohort.csv", index=False)
    fit = ["fit", str(path), f"death ~ {TERMS}", "--model", "log-binomial", "--cluster", "site"]
    line = re.search("`lcpm (effect .*?)`", CliRunner().invoke(app, fit).stdout)[1]
    done = CliRunner().invoke(app, [str(path) if w == "FILE" else w for w in shlex.split(line)])
    assert done.exit_code == 0 and "Warning" not in done.output and "50 clusters" in done.output


def test_the_advised_spline_and_poisson_fit_without_a_warning():
    words = advice(lp.log_binomial(f"death ~ {TERMS}", NHEFS))
    assert "estimator='poisson'" in words and words.endswith("ns(age, df=4).")
    lp.log_binomial(f"death ~ {TERMS}", NHEFS, estimator="poisson").ratios()
    lp.log_binomial("death ~ qsmk + sex + ns(age, df=4) + smokeyrs", NHEFS).ratios()


def test_the_advised_spline_is_of_the_variable_that_bends_and_not_of_the_strongest():
    generator = np.random.default_rng(0)
    straight, bent = generator.uniform(size=(2, 20_000))
    risk = np.exp(-2 * straight) * np.minimum(0.1 + 4 * bent, 1)
    data = {"y": 1 * (generator.uniform(size=len(risk)) < risk), "straight": straight, "bent": bent}
    assert advice(lp.log_binomial("y ~ straight + bent", data)).endswith("ns(bent, df=4).")


def test_the_advised_ratios_by_cut_fit_without_a_warning():
    formula = "outcome ~ arm + condition"
    assert "`lcpm` with estimator='poisson'" in advice(lp.ppm(formula, STREPTOMYCIN, reverse=True))
    lp.lcpm(formula, STREPTOMYCIN, reverse=True, estimator="poisson").ratios()


def test_an_empty_cell_is_not_sent_to_poisson():
    data = PAIN.assign(x=PAIN.index % 7)
    for formula in ("pain ~ treat", "pain ~ treat + x", "pain ~ x + treat"):
        assert "poisson" not in advice(lp.ppm(formula, data, reverse=True))


def test_an_outcome_ruled_out_for_an_arm_names_all_of_its_rows():
    with support.quiet():
        assert len(lp.lcpm("pain ~ treat", PAIN, reverse=True).divergence.rows) == 117


@pytest.mark.parametrize(
    ("fitter", "outcome", "options"),
    [
        (lp.log_binomial, "share", {"weights": "n"}),
        (lp.ppm, "share", {"weights": "n", "event": "events"}),
        (lp.log_binomial, "died/n", {}),
        (lp.log_binomial, "died/n", {"weights": "n"}),
        (lp.log_binomial, "lived + died", {"event": "died"}),
        (lp.ppm, "lived + died", {"reverse": True}),
        (lp.ppm, "died + lived", {}),
    ],
)
def test_the_advised_call_reads_grouped_outcomes_as_the_fit_did(fitter, outcome, options):
    cells = NHEFS.groupby(["qsmk", "age"], observed=True)["death"].agg(died="sum", n="size")
    data = cells.reset_index().eval("share = died / n").eval("lived = n - died")
    with support.quiet():
        words = advice(fitter(f"{outcome} ~ qsmk + age", data, **options))
        call = re.search(r"lcpm_py\.exposure_effect\(.*?\)(?=\.)", words)[0]
        advised = eval(call, {"lcpm_py": lp, "data": data}).frame["estimate"]
        of_people = lp.exposure_effect("death ~ qsmk + age", NHEFS, flexible=True).frame["estimate"]
    np.testing.assert_allclose(advised, of_people, rtol=1e-6)


@pytest.mark.parametrize(
    ("ratios", "shown"),
    [
        ((0.8377, 0.8412), ("0.838", "0.841")),
        ((1.00181, 1.00212), ("1.0018", "1.0021")),
        ((0.84, 0.96), ("0.84", "0.96")),
    ],
)
def test_two_ratios_that_a_finding_contrasts_do_not_read_alike(ratios, shown):
    assert shown_pair(*ratios) == shown
