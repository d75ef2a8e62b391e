"""`lcpm effect`, and the effects, curves and random intercepts of `lcpm fit`."""

import json
import re
import shlex

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from lcpm_py.cli.lists import parse_list
from lcpm_py.messages import spell, spelled_for
from tests import support
from tests.cli.test_cli import as_json, run

NHEFS = lp.datasets.nhefs()
# Deaths are 10% in the control arm and 20% in the other.
TRIAL = pd.DataFrame({"arm": ["control", "new"], "died": [10, 20], "lived": [90, 80]})


def effect(*arguments):
    return CliRunner().invoke(app, ["effect", *map(str, arguments)], catch_exceptions=False)


def estimates(*arguments):
    outcome = effect(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return pd.DataFrame(json.loads(outcome.stdout)["estimates"])


def test_a_trial_in_every_output(save, tmp_path):
    names = {"table": "t.docx", "plot": "r.svg", "levels-plot": "l.png", "csv": "e.csv"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in names.items()]
    words = "--label", "ARM=Treatment", "--levels", "arm=NEW:Drug", "--benefit", "fewer"
    outcome = effect(save(TRIAL), "died + lived ~ arm", "--randomized", *flags, *words)
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    assert re.search(r"2\.00 \(.*\) +10\.0 \(", outcome.stdout)
    assert_allclose(pd.read_csv(tmp_path / "e.csv")["estimate"], [0.1, 0.2, 2, 0.1])
    cells = [c.text for row in docx.Document(tmp_path / "t.docx").tables[0].rows for c in row.cells]
    assert all(any(w in cell for cell in cells) for w in ("Drug", "20/100 (20.0%)", "NNTH 10"))
    assert b"<svg" in (tmp_path / "r.svg").read_bytes()
    assert (tmp_path / "l.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ending", ["html", "tex", "md", "csv", "txt"])
def test_the_table_in_each_format(save, tmp_path, ending):
    target = tmp_path / f"table.{ending}"
    effect(save(TRIAL), "died + lived ~ arm", "--table", target, "--prevalence", "--alpha", 0.1)
    assert all(words in target.read_text("utf-8") for words in ("2.00", "revalence ratio", "90"))


def test_the_reference_and_the_event(save):
    found = estimates(save(TRIAL), "died + lived ~ arm", "--reference", "New", "--event", "lived")
    assert_allclose(found["estimate"], [0.8, 0.9, 0.9 / 0.8, 0.1])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--exposure Z --reference 1", {"exposure": "z", "reference": 1}),
        ("--population overlap --order 2,1,3,4", {"population": "overlap", "order": [2, 1, 3, 4]}),
        ("--propensity ~x --propensity v --reverse", {"propensity": "~ x + v", "reverse": True}),
        ("--randomized --event 2 --alpha 0.2", {"randomized": True, "event": 2, "alpha": 0.2}),
        (
            "--cluster centre,id --correction CR2",
            {"cluster": ["centre", "id"], "correction": "CR2"},
        ),
        ("--weights w", {"weights": "w"}),
        ("--weights w --psu id --strata centre", {"design": lp.SurveyDesign("w", "id", "centre")}),
    ],
)
def test_flags_reach_the_options(save, cohort, flags, options):
    rows = cohort.index
    data = cohort.assign(centre=rows % 4, id=rows // 20, w=1 + rows % 3, v=np.sin(rows))
    found = estimates(save(data), "y ~ g + z + x", *flags.split())
    expected = lp.exposure_effect("y ~ g + z + x", data, **options).frame
    assert_allclose(found[["estimate", "lower"]], expected[["estimate", "lower"]], rtol=1e-8)


def test_the_rows_weights_balance_the_covariates(save, tmp_path):
    """With one binary confounder, the propensity is the arm's share within its stratum."""
    flags = "--rows", tmp_path / "rows.csv", "--balance-plot", tmp_path / "b.png", "--detail"
    assert "Standardised diff" in effect(save(NHEFS), "death ~ qsmk + sex", *flags).stdout
    share = NHEFS.groupby(["sex", "qsmk"], observed=True)["death"].transform("size")
    share = share / NHEFS.groupby("sex", observed=True)["death"].transform("size")
    assert_allclose(pd.read_csv(tmp_path / "rows.csv")["propensity"], share)
    assert (tmp_path / "b.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exposure x", "--dose-response x"),
        ("--exposure age", "--exposure names 'age'"),
        ("--reference d", "--reference sets 'g' to 'd'"),
        ("--population treated", "--population treated is not known"),
        ("--benefit less --table -", "--benefit 'less' is not known"),
        ("--levels g=a --table -", "is not COLUMN=A:TEXT"),
        ("--balance-plot out.docx", ".png, .svg, .pdf"),
        ("--imputation z --rows out.csv", "--rows is for one data set"),
    ],
)
def test_a_mistake_gives_one_message(save, cohort, flags, message):
    outcome = effect(save(cohort), "y ~ g + x", *flags.split())
    assert (outcome.exit_code, outcome.stdout) == (1, "") and message in outcome.stderr


@pytest.mark.parametrize("flags", ["--cluster centre,id", "--psu id --weights w --subpopulation w"])
def test_the_advice_of_a_fit_runs_as_printed_on_the_same_data(save, flags):
    """R's weighted glm gives the plain risks. A row of missing-value codes must stay left out."""
    data = pd.concat([NHEFS, NHEFS.head(1).assign(age=999, wt71=-1)], ignore_index=True)
    file = save(data.assign(centre=data.index % 7, id=data.index // 20, w=1), "my data.csv")
    reading = "--missing-values", "age=999", "--missing-values", "-1"
    outcome = run(file, support.NHEFS, "--model", "log-binomial", *reading, *flags.split())
    [advice] = set(re.findall("`lcpm effect (.*?)`", outcome.stderr))
    assert json.loads(effect(*shlex.split(advice), "--json").stdout)["flexible"]
    straight = [word for word in shlex.split(advice) if word != "--flexible"]
    found = json.loads(effect(*straight, "--json").stdout)
    assert found["rows"]["used"] == 1629 and re.search("574 clusters|design", found["covariance"])
    risks = [line["estimate"] for line in found["estimates"][:2]]
    assert_allclose(risks, [0.194675, 0.197046], atol=1e-6)


def test_advised_levels_that_hold_a_comma_can_be_typed_back():
    levels = ["(0,19]", 'a "b", c', "none"]
    with spelled_for("command"):
        assert parse_list(shlex.split(spell("order", levels))[1]) == levels


def test_a_curve_for_each_cut_names_its_events(save, cohort):
    flags = "--model", "lcpm", "--reverse", "--dose-response", "x=0,0.5"
    printed = run(save(cohort), "y ~ x", *flags).stdout.partition("along x, against 0")[2]
    assert re.findall(r"^y .*", printed, re.M) == ["y >= 4", "y >= 3", "y >= 2"]


@pytest.mark.parametrize("model", ["ppm", "lcpm", "log-binomial", "clm", "multinomial"])
def test_every_model_takes_an_event(save, model):
    flags = "--model", model, "--event", "1", "--effect", "qsmk"
    found = as_json(save(NHEFS), "death ~ qsmk", *flags)
    assert found["warnings"] == []
    ratio = (102 / 326) / (216 / 985) if model in ("clm", "multinomial") else 102 / 428 * 1201 / 216
    assert [term["ratio"] for term in found["ratios"]["terms"].values()] == [pytest.approx(ratio)]
    # A multinomial fit has the risks of both levels.
    risks = [e["estimate"] for e in found["effect"]["estimates"] if e.get("level", 1) == 1][:2]
    assert_allclose(risks, [216 / 1201, 102 / 428])


def test_the_lower_level_as_the_event_is_pointed_out_with_the_flag(save):
    assert "For death = 1, pass --event 1" in run(save(NHEFS), "death ~ qsmk").stderr


def test_a_curve_against_rs_splines(save, tmp_path):
    """R's glm with ns() and the sandwich package gives these values."""
    common = save(NHEFS), "death ~ qsmk + sex + age + ns(smokeintensity, df=3)", "--event", 1
    flags = "--estimator", "poisson", "--dose-response", "smokeintensity=20,40,5"
    found = as_json(*common, *flags, "--curve-plot", tmp_path / "curve.png")["dose_response"]
    assert_allclose(np.log([r["ratio"] for r in found["ratios"]]), [0.034886, 0, 0.151461], 1e-4)
    assert found["knots"] == [1, 15, 20, 80]
    assert found["p_nonlinear"] == pytest.approx(np.exp(-1.287452 / 2))
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    printed = " ".join(run(*common, *flags).stdout.split())
    assert "against 20" in printed and "40 1.1635" in printed
    assert "non-linearity: p = 0.5253" in printed


def test_a_random_intercept(save, wine, tmp_path):
    """The values are those of an integration on a fine grid."""
    data = wine.assign(judge=[f"J{1 + row // 8}" for row in wine.index])
    new = save(pd.DataFrame({"temp": "cold", "contact": "no", "Judge": ["j1", "J10"]}), "new.csv")
    common = save(data), "rating ~ temp + contact + (1 | judge)", "--model", "clm", "--predict", new
    files = "--random-effects", tmp_path / "u.csv", "--random-effects-plot", tmp_path / "u.png"
    found = as_json(*common, *files)
    assert_allclose([*found["params"].values()][4:], [3.061897, 1.833431, 1.134787], atol=1e-5)
    assert pd.read_csv(tmp_path / "u.csv")["judge"].tolist() == [f"J{k}" for k in range(1, 10)]
    assert "--predict-clusters average" in found["warnings"][-1]
    averaged = as_json(*common, "--predict-clusters", "average")["predictions"]
    assert averaged["2"] == averaged["3"] == pytest.approx(found["predictions"]["3"])
    assert found["predictions"]["2"]["1"] < 0.5 * averaged["2"]["1"]


def test_a_table_of_visits_without_crude_ratios(save):
    common = save(lp.datasets.respiratory()), "good ~ treatment + age", "--event", 1
    flags = "--cluster", "patient", "--table", "-", "--prevalence", "--units", "visits,patients"
    table = " ".join(run(*common, *flags, "--no-crude").stdout.split())
    assert all(words in table for words in ("Prevalence ratios", "444 visits", "111 patients"))
    assert "Crude" not in table and "Crude" in run(*common, *flags).stdout


def test_the_report_takes_the_same_words(save, tmp_path):
    common = save(lp.datasets.respiratory()), "good ~ treatment", "--event", 1
    flags = "--cluster", "patient", "--prevalence", "--units", "visits,patients"
    run(*common, *flags, "--levels", "treatment=active:Drug", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert all(words in page for words in ("Prevalence ratios", "111 patients", "Drug"))


def test_a_condition_on_two_columns_takes_false_as_its_event(save):
    rows = [(arm, a, b) for arm in (0, 1) for a in (0, 1, 1) for b in (0, 1)] + [(1, 0, 0)] * 2
    path = save(pd.DataFrame(rows * 10, columns=["arm", "a", "b"]))
    found = estimates(path, "I((a == 1) | (b == 1)) ~ arm", "--event", "False")
    assert_allclose(found.loc[found["measure"] == "risk", "estimate"], [1 / 6, 3 / 8])
