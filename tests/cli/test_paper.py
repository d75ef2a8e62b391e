"""The command reaches the tables of a paper."""

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support
from tests.cli.test_cli import as_json, run
from tests.inference.test_pooling import imputed
from tests.inference.variance.test_replicates import FORMULA, survey

POISSON = ("--model", "log-binomial", "--estimator", "poisson")
R, DATA = support.reference_values("combined"), lp.datasets.nhefs()


def test_tables_and_plots(save, tmp_path):
    names = {"table": "t.docx", "plot": "p.svg", "subgroup-table": "s.md", "subgroup-plot": "s.png"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in names.items()]
    words = "--by", "Race", "--label", "QSMK=Quit", "--per", "age=10"
    outcome = run(save(DATA), support.NHEFS, *POISSON, *flags, *words)
    rows = [
        [c.text for c in row.cells] for row in docx.Document(tmp_path / "t.docx").tables[0].rows
    ]
    assert rows[1][0] == "Quit" and rows[3][3] == "0.96 (0.80 to 1.16)"
    assert "age, per 10" in [row[0] for row in rows]
    assert "p for interaction" in outcome.stdout and "white" in (tmp_path / "s.md").read_text()
    assert b"<svg" in (tmp_path / "p.svg").read_bytes()
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert "1.33 (1.08 to 1.63)" in run(save(DATA), support.NHEFS, *POISSON, "--table", "-").stdout


def test_further_analyses(save, tmp_path):
    common = save(DATA), "death ~ qsmk + sex", "--model", "log-binomial", "--evalues", "--win-odds"
    flags = "--interaction", "sex=female,male", "--compare-estimators", "--standardize", "qsmk"
    flags += "--over", "age > 50", "--deletions", tmp_path / "d.csv"
    found, fit = as_json(*common, *flags), lp.log_binomial("death ~ qsmk + sex", DATA)
    assert found["interaction"][0]["estimate"] == pytest.approx(R["interaction"]["reri"][0])
    older = fit.standardize("qsmk", over="age > 50")
    assert_allclose([line["estimate"] for line in found["standardized"]], older["estimate"])
    assert found["evalues"][0]["evalue"] == pytest.approx(lp.evalues(fit)["evalue"].iloc[0])
    assert (len(found["estimators"]), len(pd.read_csv(tmp_path / "d.csv"))) == (3, 1629)
    printed = run(*common, *flags).stdout
    assert all(words in printed for words in ("RERI", "win odds", "evalue_limit", "age > 50"))


def test_stacked_imputations(save):
    parts = {0: DATA.assign(age=DATA["age"].mask(DATA.index % 4 == 2))}
    parts |= {k: imputed(k) for k in range(1, 6)}
    file = save(pd.concat(parts, names=[".imp"]).reset_index(0))
    common = file, "death ~ qsmk + age + education", *POISSON, "--imputation", ".imp"
    found = as_json(*common, "--by", "education")
    quit = [found[key]["qsmk[T.yes]"] for key in ("params", "bse", "df", "fmi")]
    assert_allclose(quit, [*R["pooled"]["five"]["parameters"][1].values()], rtol=1e-6)
    assert found["imputations"] == 5 and "before imputation" in found["warnings"][0]
    expected = R["pooled_subgroups"]["p_interaction"]
    assert found["subgroups"][0]["p_interaction"] == pytest.approx(expected)
    assert "pooled over 5 imputations" in run(*common).stdout


@pytest.mark.parametrize("pattern", ["RW*", "*w", "rw[0-9]+", "rw?,rw1?"])
def test_replicate_weights_by_pattern(save, pattern):
    data = survey("Fay")["data"]
    if pattern == "*w":  # which the full sample's weights match too
        data = data.rename(columns=lambda name: name[2:] + "w" if name[:2] == "rw" else name)
    flags = "--weights", "w", "--replicates", pattern, "--replicate-method", "Fay", "--rho", 0.3
    found = as_json(save(data), FORMULA, *POISSON, *flags)
    expected = support.reference_values("variances")["replicates"][3]
    assert_allclose(np.array([*found["bse"].values()]), expected["se"], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--table out.pdf", ".docx"),
        ("--plot out.docx", ".png, .svg, .pdf"),
        ("--subgroup-table out.md", "Add --by"),
        ("--by nothing", "--by names 'nothing'"),
        ("--by g --csv -", "would be lost"),
        ("--table - --per x=ten", "not a list of numbers"),
        ("--imputation g --bootstrap 9", "--bootstrap is for a single fit"),
        ("--replicates r*", "matches no column"),
        ("--replicates [gz]", "need a --replicate-method"),
        ("--replicate-method JK1", "--replicate-method is for replicate weights"),
    ],
)
def test_a_mistake_gives_one_message(save, cohort, flags, message):
    outcome = run(save(cohort), "y ~ x", *flags.split())
    assert (outcome.exit_code, outcome.stdout) == (1, "") and message in outcome.stderr
