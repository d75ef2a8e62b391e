"""Repeated flags, stacked imputations and the example data."""

import inspect
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import typer
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests.cli.test_cli import as_json, run
from tests.cli.test_effect import estimates
from tests.design.test_imputations import LAYOUTS, SETS, poisson
from tests.inference.variance.test_replicates import FORMULA, survey

POISSON = ("--model", "log-binomial", "--estimator", "poisson")


@pytest.mark.parametrize("command", ["fit", "effect"])
def test_no_flag_that_takes_one_value_drops_another(command):
    flags = typer.main.get_command(app).commands[command].params
    single = [f.opts[0] for f in flags if f.opts[0][0] == "-" and not (f.multiple or f.is_flag)]
    assert len(single) > 25
    for flag in single:
        outcome = CliRunner().invoke(app, [command, "a.csv", "y ~ x", flag, "1", f"{flag}=2"])
        assert outcome.exit_code == 2 and "is given 2 times" in outcome.stderr, flag


def test_the_same_value_may_be_given_twice(save, cohort):
    assert as_json(save(cohort), "y ~ x", "--alpha", 0.1, "--alpha", 0.1, "--json")["alpha"] == 0.1


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--nonparallel x --nonparallel ~z", {"nonparallel": "~ x + z"}),
        ("--scale ~x --scale ~g", {"scale": "~ x + g"}),
        ("--cluster centre --cluster id", {"cluster": "patient"}),
        ("--cluster centre,id", {"cluster": "patient"}),
    ],
)
def test_repeated_flags_add_up(save, cohort, flags, options):
    rows = cohort.index
    data = cohort.assign(centre=rows // 100, id=rows % 100 // 2, patient=rows // 2)
    found = as_json(save(data), "y ~ x + z", "--model", "clm", *flags.split())
    assert found["bse"] == pytest.approx(lp.clm("y ~ x + z", data, **options).bse.to_dict())


def test_two_labels_for_one_column_are_refused(save, cohort):
    outcome = run(save(cohort), "y ~ x", "--table", "-", "--label", "x=Age", "--label", "x=Dose")
    assert "--label is given twice for 'x'" in outcome.stderr


def test_patterns_of_replicates_add_up_and_pass_over_the_models_variables(save):
    given = survey("Fay")
    flags = "--weights w --replicates rw? --replicates rw1?,wt* --replicate-method Fay --rho 0.3"
    found = as_json(save(given["data"]), FORMULA, *POISSON, *flags.split())
    expected = lp.log_binomial(FORMULA, estimator="poisson", **given)
    assert found["bse"] == pytest.approx(expected.bse.to_dict())


@pytest.mark.parametrize("layout", ["mice", "mlong", "bare mlong"])
def test_the_layouts_of_imputations(save, layout):
    data, column = LAYOUTS[layout]
    common = save(data), "y ~ z + x", "--imputation", column
    expected = lp.pool(poisson("y ~ z + x", one) for one in SETS.values())
    found = as_json(*common, *POISSON)
    assert (found["imputations"], found["nobs"]) == (3, 120)
    assert found["bse"] == pytest.approx(expected.bse.to_dict())
    effects = lp.pool(lp.exposure_effect("y ~ z + x", one) for one in SETS.values())
    assert estimates(*common)["se"].tolist() == pytest.approx(effects.frame["se"].tolist())


@pytest.mark.parametrize(
    "flags", ["--by band", "--interaction band", "--effect z --over band==1", ""]
)
def test_the_original_data_are_left_out_whichever_variable_has_the_holes(save, flags):
    file = save(LAYOUTS["mice"][0].rename(columns={".imp": "imp"}))
    assert (
        as_json(file, "y ~ z", *POISSON, "--imputation", "imp", *flags.split())["imputations"] == 3
    )


def test_spss_labels_its_original_data(tmp_path):
    data, file = LAYOUTS["mice"][0].drop(columns=".id"), str(tmp_path / "imputed.sav")
    labels = {"Imputation_": {0: "Original data"}}
    pyreadstat.write_sav(
        data.rename(columns={".imp": "Imputation_"}), file, variable_value_labels=labels
    )
    found = as_json(file, "y ~ z + x", *POISSON, "--imputation", "Imputation_")
    assert found["imputations"] == 3 and len(found["warnings"]) == 1


DATA_SETS = [name for name, f in vars(lp.datasets).items() if inspect.isfunction(f)]


@pytest.mark.parametrize("name", [name for name in DATA_SETS if name[0] != "_" and name != "files"])
def test_each_example_is_saved_with_a_command_that_runs(monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    assert name in CliRunner().invoke(app, ["example"]).stdout
    advice = CliRunner().invoke(app, ["example", name]).stdout.partition("Try: lcpm ")[2]
    assert pd.read_csv(f"{name}.csv").shape == getattr(lp.datasets, name)().shape
    outcome = CliRunner().invoke(app, shlex.split(advice))
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_an_example_never_replaces_the_users_file(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert [CliRunner().invoke(app, ["example", "nhefs"]).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "nhefs.csv").write_text("mine")
    assert "has another nhefs.csv" in CliRunner().invoke(app, ["example", "nhefs"]).stderr
    assert (tmp_path / "nhefs.csv").read_text() == "mine"


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(("delimiter", "mark"), [(";", ","), (",", ","), (",", ".")])
def test_decimal_settles_a_doubt_in_the_file_of_estimates(save, tmp_path, delimiter, mark, piped):
    """The risks are 0.2 and 0.05, and both logarithms could be read as thousands."""
    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "n": [20, 80, 5, 95]})
    estimates = pd.Series(np.log([0.2, 0.25]).round(3), ["Intercept", "x"], name="estimate")
    estimates.to_csv(file := tmp_path / "e.csv", sep=delimiter, decimal=mark)
    words = ["verify", str(save(data)), "y ~ x", "--model", "log-binomial", "--weights", "n"]
    words += ["--decimal", ",", "--against", "-" if piped else str(file)]
    outcome = CliRunner().invoke(app, words, input=file.read_text())
    assert (outcome.exit_code, outcome.stderr) == (0, "")


@pytest.mark.parametrize(
    "estimates",
    [
        'term,estimate,n\nIntercept,-1.609,"2,000"\nx,-1.386,"2,000"\n',
        '"x"\n-1,609\n-1,386\n',
        '"x"\n"(Intercept)" -1,609\n"x" -1,386\n',
    ],
    ids=["thousands in another column", "one column", "spaces"],
)
def test_a_comma_among_the_estimates_is_read_for_what_it_is(save, estimates):
    """The risks are 0.2 and 0.05."""
    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "n": [200, 800, 50, 950]})
    words = ["verify", str(save(data)), "y ~ x", "--model", "log-binomial", "--weights", "n"]
    outcome = CliRunner().invoke(app, [*words, "--decimal", ",", "--against", "-"], input=estimates)
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_a_file_of_estimates_that_is_absent_is_named():
    outcome = CliRunner().invoke(app, ["verify", "a.csv", "y ~ x", "--against", "nofile.csv"])
    assert "The --against file 'nofile.csv' was not found" in outcome.stderr


@pytest.mark.parametrize("code", ['"79,04"', '"79,040"', "79.04"])
@pytest.mark.parametrize("flags", [(), ("--decimal", ",")])
def test_a_missing_value_may_have_the_files_decimal_comma(tmp_path, code, flags):
    data = lp.datasets.nhefs()
    data.to_csv(file := tmp_path / "n.csv", sep=";", decimal=",", index=False)
    found = as_json(file, "death ~ wt71", *POISSON, "--missing-values", f"wt71={code}", *flags)
    assert found["nobs"] == (data["wt71"] != 79.04).sum() < len(data)
    assert "matches no value" not in str(found["warnings"])


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--per x=0 --table -", 1, "error: --per x=0 is no unit."),
        ("--model logit", 1, "error: --model 'logit' is not known. Use one of 'ppm', "),
        ("--bootstrap 0", 0, "warning: --bootstrap 0 asks for no resamples"),
        ("--seed 3", 0, "warning: --seed has no use without --bootstrap"),
    ],
)
def test_a_flag_that_cannot_take_effect_is_named_as_typed(save, cohort, flags, status, message):
    outcome = run(save(cohort), "y ~ x", *flags.split())
    assert outcome.exit_code == status and message in outcome.stderr
