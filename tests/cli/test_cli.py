import csv
import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests import support

ENDOMETRIAL = [-1.538172, -0.445869, 0.119791, -0.391582]
GRADES = ("grade ~ race + estrogen", "--weights", "count", "--order", "poor,moderate,well")


def run(*arguments, **options):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False, **options)


def as_json(*arguments, **options):
    outcome = run(*arguments, "--json", **options)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


def test_as_a_program_on_standard_input(endometrial):
    command = [sys.executable, "-m", "lcpm_py", "fit", "-", *GRADES]
    done = subprocess.run(
        command, input=endometrial.to_csv(index=False), capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "estrogen  0.6760  0.5316  0.8595" in done.stdout


def test_json(save, endometrial):
    found = as_json(
        save(endometrial),
        *GRADES,
        "--test",
        "score",
        "--cross-check",
        "--standardize",
        "race",
        "--bootstrap",
        20,
    )
    assert_allclose(list(found["params"].values()), ENDOMETRIAL, atol=2e-6)
    assert found["bse"]["race"] == pytest.approx(0.110982, abs=2e-6)
    assert (found["llf"], found["nobs"], found["status"]) == (
        pytest.approx(-288.158257),
        286,
        "interior",
    )
    assert found["tests"]["score"]["statistic"] == pytest.approx(1.719342, abs=2e-6)
    assert found["cross_check"]["agrees"] and found["bootstrap"]["counts"]["interior"] == 20
    assert len(found["standardized"]) == 8


def test_json_stays_strict_for_an_infinite_estimate(save):
    file = save(support.table({0: (5, 3, 4), 1: (0, 0, 6)}))
    found = as_json(file, "a + b + c ~ x")
    assert (found["params"]["x"], found["bse"]["x"], found["status"]) == (
        "-Infinity",
        None,
        "infinite",
    )
    assert found["divergence"] == {"parameters": ["x"], "rows": [3]}
    assert run(file, "a + b + c ~ x", "--json").stderr.startswith(
        "warning: The maximum is infinite"
    )


@pytest.mark.parametrize(
    ("flags", "fitter", "options"),
    [
        ("--model lcpm --reverse --cov expected", lp.lcpm, {"reverse": True, "cov": "expected"}),
        (
            "--nonparallel ~z --nonpositive-cuts --solver cvxpy",
            lp.ppm,
            {"nonparallel": "~z", "nonpositive_cuts": True},
        ),
        (
            "--order 2,1,3,4 --constraints observed --cluster id",
            lp.ppm,
            {"order": [2, 1, 3, 4], "cluster": "id"},
        ),
        ("--offset o --weights w --start=-2,-1.5,-1,0,0", lp.ppm, {"offset": "o", "weights": "w"}),
        ("--model log-binomial --event 2", lp.log_binomial, {"event": 2}),
        (
            "--model clm --link probit --sign + --scale ~g",
            lp.clm,
            {"link": "probit", "sign": "+", "scale": "~g"},
        ),
        (
            "--model multinomial --reference 3 --add-to-empty 0.1",
            lp.multinomial,
            {"reference": 3, "add_to_empty": 0.1},
        ),
        ("--weights w --survey", lp.ppm, {"design": lp.SurveyDesign("w")}),
        (
            "--weights w --psu id --strata g --fpc n --subpopulation keep",
            lp.ppm,
            {"design": lp.SurveyDesign("w", "id", "g", "n", subpopulation="keep")},
        ),
    ],
)
def test_flags_reach_the_options(save, cohort, flags, fitter, options):
    data = cohort.assign(
        id=cohort.index % 40,
        w=1 + cohort.index % 2,
        o=cohort["x"] / 9,
        n=50,
        keep=cohort.index > 30,
    )
    found, expected = (
        as_json(save(data), "y ~ x + z", *flags.split()),
        fitter("y ~ x + z", data, **options),
    )
    assert found["params"] == pytest.approx(expected.params.to_dict(), abs=1e-9)
    assert found["bse"] == pytest.approx(expected.bse.to_dict(), rel=1e-8)


@pytest.mark.parametrize("formula", [GRADES[0], "grade ~ ."])
def test_a_file_as_people_save_it(tmp_path, endometrial, formula):
    messy = endometrial.assign(
        grade=endometrial["grade"].str.upper() + " ", count=endometrial["count"] * 0.5
    )
    text = "Tumour grades\r\n\r\n" + messy.rename(columns=str.title).to_csv(
        sep=";", decimal=",", index=False
    )
    (tmp_path / "messy.csv").write_text(text, encoding="utf-16")
    found = as_json(tmp_path / "messy.csv", formula, *GRADES[1:])
    assert_allclose(list(found["params"].values()), ENDOMETRIAL, atol=2e-6)
    assert found["warnings"]


def test_value_labels_give_the_order_and_declared_codes_are_missing(tmp_path, endometrial):
    import pyreadstat

    coded = endometrial.assign(grade=endometrial["grade"].cat.codes + 1.0)
    coded.loc[12] = [0, 0, 9, 50]
    labels = {"grade": {1: "poor", 2: "moderate", 3: "well", 9: "not graded"}}
    pyreadstat.write_sav(
        coded, str(tmp_path / "a.sav"), variable_value_labels=labels, missing_ranges={"grade": [9]}
    )
    found = as_json(tmp_path / "a.sav", *GRADES[:3])
    assert (found["levels"], found["rows"]["missing"]) == (["poor", "moderate", "well"], 1)
    assert_allclose(list(found["params"].values()), ENDOMETRIAL, atol=2e-6)


def test_levels_named_none_or_like_numbers(save, cohort):
    data = cohort.assign(y=cohort["y"].map({1: "None", 2: "1", 3: "2", 4: "3+"}))
    assert as_json(save(data), "y ~ x", "--order", "None,1,2,3+")["llf"] == pytest.approx(
        lp.ppm("y ~ x", cohort).llf
    )


def test_predictions_valid_at_csv_and_report(save, cohort, tmp_path):
    new = pd.DataFrame({"X": [5, np.nan], "g": ["A ", "b"]})
    common = (
        save(cohort),
        "y ~ x + g",
        "--valid-at",
        save(new.iloc[:1], "far.csv"),
        "--predict",
        save(new, "new.csv"),
    )
    fit = lp.ppm("y ~ x + g", cohort, valid_at={"x": [5], "g": ["a"]})
    shown = pd.read_csv(io.StringIO(run(*common).stdout), index_col="row")
    assert_allclose(shown, fit.predict({"x": [5, np.nan], "g": ["a", "b"]}), atol=1e-12)
    names = {flag: tmp_path / f"{flag}.out" for flag in ("csv", "report", "predictions")}
    outcome = run(*common, *(f"--{flag}={path}" for flag, path in names.items()))
    assert "Risk ratios" in outcome.stdout
    assert_allclose(pd.read_csv(names["csv"])["ratio_upper"].dropna(), fit.ratios()["upper"])
    assert pd.read_csv(names["predictions"], index_col="row").equals(shown)
    assert "Command" in names["report"].read_text(encoding="utf-8")


def test_labels_cannot_become_formulas_or_terminal_codes(save, cohort):
    levels = ["[bold]\x1b[2Jx", "@SUM(A1)", "-2+3", "=1+1"]
    file = save(cohort.assign(y=np.array(levels)[cohort["y"] - 1]).rename(columns={"x": "+x"}))
    common = file, "y ~ .", "--order", ",".join(levels)
    for flags in (
        ("--csv", "-"),
        ("--predict", file),
        ("--predict", file, "--predict-kind", "class"),
    ):
        cells = {
            cell for row in csv.reader(io.StringIO(run(*common, *flags).stdout)) for cell in row
        }
        risky = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
        assert np.isfinite(np.array(risky, dtype=float)).all()
        assert any(cell.startswith(("'=1+1", "'@SUM")) for cell in cells)
    assert r"[bold]\x1b[2Jx" in run(*common).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["g ~ x"], "Pass --order a,b,c"),
        (["y ~ age"], "no column 'age'"),
        (["y ~ x +* z"], "cannot be read"),
        (["y ~ x", "--link", "probit"], "--link does not apply to --model ppm"),
        (["y ~ x", "--cov", "best"], "--cov best is not known"),
        (["y ~ x", "--alpha", "5"], "--alpha 5.0 is not between"),
        (["y ~ x", "--start", "a,b"], "not a list of numbers"),
        (["y ~ x", "--json", "--csv", "-"], "would all write to standard output"),
        (["y ~ x", "--csv", "nowhere/out.csv"], "folder that does not exist"),
        (["y ~ x", "--predictions", "out.csv"], "--predict"),
        (["y ~ stray"], "'<5'"),
        (["y ~ x", "--test", "best"], "--test 'best' is not known"),
        (["y ~ x", "--intervals", "best"], "--intervals 'best' is not known"),
        (["y ~ x", "--decimal", "comma"], "--decimal comma is not known"),
        (["y ~ x", "--add-to-empty", "2"], "--add-to-empty 2.0 is not in"),
        (["y ~ x", "--bootstrap", "5", "--seed", "-1"], "--seed -1 is not usable"),
        (["y ~ x", "--bootstrap", "5", "--jobs", "0"], "--jobs 0 is not usable"),
        (["y ~ x", "--header-row", "0"], "--header-row 0 is not a row"),
        (["y ~ x", "--standardize", "x"], "as in --standardize x="),
        (["y ~ x", "--standardize", "x=0,high"], "sets 'x' to 'high', which is not a number"),
        (["y ~ g", "--standardize", "g=A,q"], "sets 'g' to 'q', which is not one of 'a'"),
        (["y ~ x", "--survey", "--intervals", "profile"], "--intervals wald, or --bootstrap N"),
        (["y ~ x", "--survey", "--cluster", "g"], "Name the clusters in --psu"),
        (["y ~ x", "--missing-values", "98 99"], "Separate them by commas"),
        (["y ~ x", "--csv", "--json"], "--csv is followed by another flag"),
        (["y ~ x", "--csv", "out.xlsx"], "End the name in .csv"),
        (["y ~ x", "--csv", "-", "--test", "score"], "would be lost"),
        (["y ~ x", "--predict", "absent.csv"], "In the --predict file: Cannot read"),
    ],
)
def test_a_mistake_gives_one_message(save, cohort, arguments, message):
    outcome = run(save(cohort.assign(stray=["<5", *range(399)])), *arguments)
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    (line,) = outcome.stderr.splitlines()
    assert line.startswith("error: ") and message in line


def test_messages_leave_the_users_text_alone(save):
    levels = ["`order`", "alpha=1", "it's cov='x'", "the sheet option"]
    message = run(save(pd.DataFrame({"y": levels, "x": range(4)})), "y ~ x").stderr
    assert ", ".join(map(repr, levels)) + ". Pass --order a,b,c" in message


def test_json_warnings_name_flags(save, cohort):
    (warning,) = as_json(save(cohort), "y ~ x", "--model", "log-binomial")["warnings"]
    assert warning.endswith("Pass --event to say so, or use --model ppm. (Outcome: 'y'.)")


def test_repeated_reading_flags_add_up(save, cohort):
    file = save(cohort.assign(u=cohort.index % 3, v=cohort.index % 2, s=["<=5", *range(399)]))
    flags = "--skip-rows 3 --skip-rows 4 --text-columns u --text-columns v --missing-values <=5"
    found = as_json(file, "y ~ u + v + s", *flags.split())
    assert found["nobs"] == 397
    assert {"u[T.1]", "u[T.2]", "v[T.1]", "s"} < found["params"].keys()


def test_a_sheet_named_by_a_number(tmp_path, cohort):
    with pd.ExcelWriter(tmp_path / "waves.xlsx") as book:
        cohort[:100].to_excel(book, sheet_name="2", index=False)
        cohort[:150].to_excel(book, sheet_name="1", index=False)
    assert as_json(tmp_path / "waves.xlsx", "y ~ x", "--sheet", "1")["nobs"] == 150


def test_missing_codes_reach_the_second_file_in_any_case(save, cohort):
    new = save(pd.DataFrame({"x": [0, 99]}), "new.csv")
    found = as_json(save(cohort), "y ~ x", "--predict", new, "--missing-values", "X=99")
    assert found["predictions"]["2"]["1"] > 0 and found["predictions"]["3"]["1"] is None


def test_valid_at_under_a_dot(save, cohort):
    data = cohort[["y", "x", "g"]]
    far = save(pd.DataFrame({"X": [5], "G": ["A"]}), "far.csv")
    found = as_json(save(data.assign(id=data.index)), "y ~ . - id", "--valid-at", far)
    expected = lp.ppm("y ~ x + g", data, valid_at={"x": [5], "g": ["a"]})
    assert found["params"] == pytest.approx(expected.params.to_dict())


def test_labelled_variables_where_numbers_are_meant(tmp_path, cohort):
    import pyreadstat

    data = cohort[["y"]].assign(dose=cohort.index % 3, adult=np.sign(cohort.index % 5))
    labels = {"dose": {0: "none", 1: "low", 2: "high"}, "adult": {0: "no", 1: "yes"}}
    file = str(tmp_path / "a.sav")
    pyreadstat.write_sav(data, file, variable_value_labels=labels)
    flags = "--code-columns", "dose", "--subpopulation", "adult", "--predict", file
    found = as_json(file, "y ~ dose", *flags)
    expected = lp.ppm("y ~ dose", data, design=lp.SurveyDesign(subpopulation="adult"))
    assert found["params"] == pytest.approx(expected.params.to_dict())
    assert_allclose([*found["predictions"]["3"].values()], expected.predict({"dose": [2]}).iloc[0])


def test_standardize_at_given_values(save, cohort):
    found = as_json(save(cohort), "y ~ x + g", "--standardize", "X=0.5,0")["standardized"]
    expected = lp.ppm("y ~ x + g", cohort).standardize("x", values=[0.5, 0])
    assert_allclose([row["estimate"] for row in found], expected["estimate"])


def test_the_event_of_a_comparison(save, cohort):
    found = as_json(save(cohort), "I(y > 2) ~ 1", "--model", "log-binomial", "--event", "false")
    assert np.exp(found["params"]["Intercept"]) == pytest.approx((cohort["y"] <= 2).mean())


def test_accented_arguments_in_an_ascii_locale(save, cohort):
    file = save(cohort.assign(y=np.where(cohort["y"] > 2, "sévère", "léger")))
    undecoded = "léger,sévère".encode().decode("ascii", "surrogateescape")
    assert as_json(file, "y ~ x", "--order", undecoded)["levels"] == ["léger", "sévère"]
    assert "is not UTF-8" in run(file, "y ~ x", "--order", "l\udce9ger").stderr


def test_a_closed_pipe_ends_quietly(save, endometrial):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lcpm_py", "fit", save(endometrial), *GRADES]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_missing_file(tmp_path):
    outcome = run(tmp_path / "absent.csv", "y ~ x")
    assert outcome.exit_code == 1 and "absent.csv" in outcome.stderr


def test_outputs_never_replace_the_input(save, cohort, tmp_path):
    file = save(cohort)
    before = file.read_bytes()
    os.link(file, tmp_path / "twin.csv")
    for flag, target in (("--csv", file), ("--report", tmp_path / "twin.csv")):
        assert "is an input file" in run(file, "y ~ x", flag, target).stderr
    assert file.read_bytes() == before


def test_outputs_are_whole_or_absent(save, cohort, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    file, target = save(cohort), tmp_path / "table.csv"
    target.write_text("earlier")
    monkeypatch.setattr(os, "fsync", disk_full)
    assert "No space left" in run(file, "y ~ x", "--csv", target).stderr
    assert target.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [file, target]


@pytest.mark.parametrize(
    ("given", "count"), [("Site, id", 40), ("site,id", 120), ('"site, id"', 40)]
)
def test_a_cluster_column_with_a_comma_goes_before_a_list(tmp_path, given, count):
    data = lp.datasets.nhefs().assign(site=lambda d: d.index % 3, id=lambda d: d.index % 40)
    data.assign(**{"site, id": data["id"]}).to_csv(path := tmp_path / "data.csv", index=False)
    line = ["fit", str(path), "death ~ qsmk", "--model", "log-binomial", "--cluster", given]
    assert f"within {count} clusters" in CliRunner().invoke(app, line).stdout
