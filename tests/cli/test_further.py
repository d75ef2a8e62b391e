"""What the command and its report say of further analyses and of the rows analysed."""

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.cli.test_cli import as_json, run
from tests.cli.test_effect import effect
from tests.cli.test_study import NHEFS, POISSON
from tests.presentation.test_report import rows_of, section

# Alone, a halves the risk. Everyone with b alone has the event, which is on the boundary.
CELLS = pd.DataFrame(
    {"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "yes": [40, 20, 100, 50], "no": [60, 80, 0, 50]}
).melt(["a", "b"], var_name="y", value_name="n")
OF_CELLS = "y ~ a + b", "--model", "log-binomial", "--weights", "n", "--event", "yes"


@pytest.fixture
def reported(save, tmp_path):
    def report(data, *flags, command=run):
        outcome = command(save(data), *flags, "--report", tmp_path / "r.docx")
        assert outcome.exit_code == 0, outcome.stderr
        document = docx.Document(tmp_path / "r.docx")
        return lambda name: " ".join(section(document, name))

    return report


def test_the_cautions_of_an_interaction_are_in_the_report(reported):
    cautions = reported(CELLS, *OF_CELLS, "--interaction", "b")("Cautions")
    assert cautions.count("Interaction: ") >= 2
    assert "protective" in cautions and "interaction is on the boundary" in cautions


def test_a_further_analysis_has_its_own_cautions_and_not_the_fits(reported):
    flags = "--model", "log-binomial", "--evalues", "--standardize", "age=40,90", "--no-crude"
    cautions = reported(NHEFS, "death ~ qsmk + age", *flags)("Cautions")
    assert "Standardisation: " in cautions and "E-values: " not in cautions
    assert cautions.count("The log link does not fit") == 1


@pytest.mark.parametrize(("command", "model"), [(run, POISSON), (effect, ())])
def test_where_is_counted_within_a_named_subpopulation(reported, command, model):
    flags = "death ~ qsmk", *model, "--psu", "site", "--subpopulation", "heavy"
    heavy = NHEFS[NHEFS["heavy"] == 1]
    text = reported(NHEFS, *flags, "--where", "sbp > 120", command=command)("Participants")
    assert text.startswith("Among the rows with heavy = 1, the analysis is restricted to")
    assert f"the {(heavy['sbp'] > 120).sum()} of the {len(heavy)} rows where sbp > 120" in text
    assert f"For {heavy['sbp'].isna().sum()} of those left out" in text
    assert "rows with heavy = 1." in reported(NHEFS, *flags, command=command)("Participants")


def test_the_json_counts_where_in_the_whole_file(save):
    flags = "--subpopulation", "heavy", "--where", "age > 45"
    where = as_json(save(NHEFS), "death ~ qsmk", *POISSON, *flags)["where"]
    assert where["kept"] == (NHEFS["age"] > 45).sum() and "within" not in where


def test_evalues_say_which_unit_they_are_for(save, tmp_path):
    flags = "--evalues", "--per", "age=10", "--table", tmp_path / "t.txt"
    text = " ".join(run(save(NHEFS), "death ~ age", *POISSON, *flags).stdout.split())
    ratio = np.exp(smf.poisson("death ~ age", NHEFS).fit(disp=0).params["age"])
    assert f"age {ratio + np.sqrt(ratio * (ratio - 1)):.4f}" in text
    assert "its ratio per 1 unit, and not per 10 of age." in text


@pytest.mark.parametrize(("method", "words"), [("wald", "Wald"), ("profile", "profile-likelihood")])
def test_the_interaction_names_its_values_and_its_intervals(save, method, words):
    flags = "--model", "log-binomial", "--interaction", "sex=male,female", "--intervals", method
    text = " ".join(run(save(NHEFS), "death ~ qsmk + sex", *flags).stdout.split())
    assert "Interaction of qsmk with sex estimate" in text and "sex = female against male" in text
    assert f"The multiplicative ratio has a 95% {words} interval" in text
    cells = NHEFS.groupby(["qsmk", "sex"], observed=True)["death"].agg(["mean", "sum"])
    risk, se = cells["mean"], np.sqrt(((1 - cells["mean"]) / cells["sum"]).sum())
    ratio = (
        risk["yes", "female"] / risk["no", "female"] / (risk["yes", "male"] / risk["no", "male"])
    )
    assert f"multiplicative {ratio:.4f} {ratio * se:.4f}" in text
    assert (f"{ratio * np.exp(1.959964 * se):.4f}" in text) == (method == "wald")


def test_every_further_analysis_has_a_sentence_in_the_methods(reported):
    flags = (
        "--order some,many,most --test lr --test score --bootstrap 5 --dose-response age "
        "--standardize sex --compare-estimators --interaction sex --win-odds --evalues --no-check"
    )
    report = reported(NHEFS, "smoking ~ qsmk + sex + age", *flags.split())
    for words in (
        "likelihood-ratio and score tests",
        "5 replicates",
        "ratios along age",
        "standardised estimates by sex",
        "modified Poisson and logistic standardisation",
        "delta-method intervals",
        "win odds",
        "E-values",
    ):
        assert words in report("Methods")
    assert all(name in report("References") for name in ("Brunner", "Muller", "VanderWeele"))


@pytest.mark.parametrize("trial", [(), ("--randomized",)])
def test_under_a_design_only_a_trial_counts_those_left_out_by_arm(save, tmp_path, trial):
    flags = "--survey", "--where", "age > 45", "--report", tmp_path / "r.docx"
    effect(save(NHEFS), "death ~ qsmk", *flags, *trial)
    rows = [row for table in docx.Document(tmp_path / "r.docx").tables for row in rows_of(table)]
    left_out = NHEFS.loc[NHEFS["age"] <= 45, "qsmk"].value_counts()
    assert any(row[1:3] == [str(left_out["yes"]), str(left_out["no"])] for row in rows) == bool(
        trial
    )
