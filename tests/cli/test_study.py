"""Several outcomes, a restriction of the rows and a report, from one command."""

import json
import shlex

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.cli import reading
from tests import support
from tests.cli.test_cli import as_json, run
from tests.cli.test_effect import effect, estimates
from tests.presentation.effects.test_benefit import CELLS
from tests.presentation.test_report import rows_of, section

NHEFS = lp.datasets.nhefs().assign(
    heavy=lambda d: 1 * (d["wt71"] > 80),
    smoking=lambda d: pd.cut(d["smokeintensity"], [0, 10, 20, 99], labels=["some", "many", "most"]),
    site=lambda d: d["age"] // 3,
)
FORMULAS = "death ~ qsmk + sex", "heavy ~ qsmk + sex"
POISSON = "--model", "log-binomial", "--estimator", "poisson", "--no-check"


def test_several_formulas_give_one_table_from_one_reading(save, tmp_path, monkeypatch):
    reads, read = [], reading.read
    monkeypatch.setattr(reading, "read", lambda *given: reads.append(given) or read(*given))
    flags = (
        "--order",
        "some,many,most",
        "--reverse",
        "--benefit",
        "fewer,lower,higher",
        "--medians",
        "wt71",
    )
    files = "--report", tmp_path / "r.docx", "--csv", tmp_path / "e.csv"
    outcome = effect(save(NHEFS), *FORMULAS, "smoking ~ qsmk", *flags, *files)
    assert (outcome.exit_code, outcome.stderr, len(reads)) == (0, "", 1)
    assert all(words in outcome.stdout for words in ("102/428", "heavy = 1", "many or most"))
    baseline, outcomes, *_ = map(rows_of, docx.Document(tmp_path / "r.docx").tables)
    assert baseline[-1][0] == "wt71, median (IQR)" and outcomes[1][1] == "102/428 (23.8%)"
    assert pd.read_csv(tmp_path / "e.csv")["formula"].nunique() == 3


@pytest.mark.parametrize(
    ("condition", "ordinal", "flags"),
    [
        ("I(pain > 0)", "pain", "--reverse"),
        ("np.where(pain > 0, 1, 0)", "pain", "--order 2,1,0"),
        ("hurts", "pain", "--order 2,1,0"),
        ("I(grade != 'none')", "grade", "--order none,mild,severe --reverse"),
        ("I(grade > 'none')", "grade", "--order none,mild,severe --reverse"),
    ],
)
def test_the_flags_of_an_ordinal_outcome_leave_a_binary_one_alone(save, condition, ordinal, flags):
    """The drug lowers any pain from 60% to 30%, and severe pain from 25% to 10%."""
    data = CELLS.assign(hurts=1 * (CELLS["pain"] > 0))
    formulas = f"{condition} ~ arm", f"{ordinal} ~ arm"
    outcome = effect(save(data), *formulas, "--weights", "n", "--json", *flags.split())
    ratios = [
        [line["estimate"] for line in one["estimates"] if line["measure"] == "risk ratio"]
        for one in json.loads(outcome.stdout)["effects"]
    ]
    assert ratios == [pytest.approx([0.5]), pytest.approx([0.4, 0.5])]


def test_the_json_of_several_formulas_lists_that_of_each(save):
    both, *each = (
        json.loads(effect(save(NHEFS), *formulas, "--json").stdout)
        for formulas in (FORMULAS, FORMULAS[:1], FORMULAS[1:])
    )
    common = {"version": lp.__version__, "warnings": []}
    assert [one | common for one in both["effects"]] == each


@pytest.mark.parametrize("formula", ["none ~ sex + none", "smoking ~ qsmk", "heavy ~ qsmk +"])
def test_an_outcome_that_cannot_be_analysed_is_named_and_nothing_is_written(
    save, tmp_path, formula
):
    outcome = effect(
        save(NHEFS.assign(none="same")), FORMULAS[0], formula, "--report", tmp_path / "r.html"
    )
    assert outcome.exit_code == 1 and f"{formula!r} cannot be analysed" in outcome.stderr
    assert not (tmp_path / "r.html").exists()


@pytest.mark.parametrize(
    ("condition", "kept", "unknown"),
    [
        ("age < 50", lambda d: d.age < 50, 0),
        ("SBP >= 130", lambda d: d.sbp >= 130, 77),
        ("not (sbp >= 130)", lambda d: d.sbp < 130, 77),
        ("sbp != 120", lambda d: d.sbp.notna() & (d.sbp != 120), 77),
        ("sbp.isna() | 30 <= age < 60", lambda d: d.sbp.isna() | d.age.between(30, 59), 0),
        # What is true of one side of an "or" is known, whatever the other side is.
        ("sbp > 130 or age > 0", lambda d: d.age > 0, 0),
        ("age < 0 & sbp > 130 | `wt.kg` > 60", lambda d: d.wt71 > 60, 0),
        ("race in ['white'] and wt.kg > 60", lambda d: (d.race == "white") & (d.wt71 > 60), 0),
    ],
)
def test_where_keeps_the_rows_for_which_it_is_true(save, condition, kept, unknown):
    path, rows = save(NHEFS.assign(**{"wt.kg": NHEFS["wt71"]})), NHEFS[kept(NHEFS)]
    found = as_json(path, "death ~ qsmk", *POISSON, "--where", condition)
    risks = rows.groupby("qsmk", observed=True)["death"].mean()
    assert_allclose(np.exp(found["params"]["qsmk[T.yes]"]), risks["yes"] / risks["no"])
    assert [found["where"][key] for key in ("total", "kept", "unknown")] == [
        1629,
        len(rows),
        unknown,
    ]
    assert len(found["warnings"]) == (unknown > 0)


@pytest.mark.parametrize(
    ("condition", "reason"),
    [
        ("sex != 'femal'", "No row has 'femal'"),
        ("sex == female", "no column 'female'"),
        ("age == '50'", "compared with the text"),
        ("age = 50", "cannot be used"),
        ("age + 1", "not true or false"),
        ("age > 200", "holds in no row"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(save, condition, reason):
    outcome = effect(save(NHEFS), "death ~ qsmk", "--where", condition)
    assert outcome.exit_code == 1 and reason in outcome.stderr


def test_every_output_says_which_rows_were_kept(save, tmp_path):
    files = "--table", tmp_path / "t.txt", "--report", tmp_path / "r.docx"
    outcome = effect(save(NHEFS), "death ~ qsmk", "--where", "sbp < 150", *files)
    methods = " ".join(section(docx.Document(tmp_path / "r.docx"), "Methods"))
    for text in (outcome.stdout, outcome.stderr, (tmp_path / "t.txt").read_text(), methods):
        words = f"{(NHEFS['sbp'] < 150).sum():,} of the 1,629 rows where sbp < 150. For 77 of those"
        assert words in " ".join(text.split())


@pytest.mark.parametrize("also", [(), ("--subpopulation", "heavy")])
def test_under_a_survey_design_where_is_a_subpopulation(save, also):
    found = estimates(save(NHEFS), "death ~ qsmk", "--psu", "site", "--where", "age > 45", *also)
    inside = (NHEFS["age"] > 45) & (NHEFS["heavy"] if also else True)
    with support.quiet():
        whole, cut = (
            lp.exposure_effect("death ~ qsmk", data, design=design).frame["se"]
            for data, design in (
                (NHEFS, lp.SurveyDesign(psu="site", subpopulation=inside)),
                (NHEFS[inside], lp.SurveyDesign(psu="site")),
            )
        )
    assert_allclose(found["se"], whole)
    assert not np.allclose(whole, cut, rtol=1e-3)


def test_advice_reads_the_same_rows(save):
    outcome = effect(save(NHEFS), "death ~ age", "--where", "sex == 'male'")
    advised = shlex.split(outcome.stderr.split("`")[1])
    assert advised[:2] == ["lcpm", "fit"] and as_json(*advised[2:])["nobs"] == 799


@pytest.mark.parametrize("command", [effect, run])
def test_what_every_imputation_has_is_one_warning(save, tmp_path, command):
    sets = [
        NHEFS.assign(imp=k, age=NHEFS["age"] + NHEFS.index % (k + 2), one="a") for k in (1, 2, 3)
    ]
    flags = "--imputation", "imp", "--where", "wt71 < 90", "--report", tmp_path / "r.html"
    model = POISSON if command is run else ("--no-check",)
    outcome = command(save(pd.concat(sets)), "death ~ qsmk + age + one", *flags, *model)
    assert outcome.exit_code == 0 and len(outcome.stderr.splitlines()) == 1
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count("one level") == 1 and "3 imputed data sets" in page


HOLES = NHEFS.assign(death=NHEFS["death"].mask(NHEFS.index % 30 == 0))


def test_the_options_of_an_effect_reach_it(save):
    flags = "--flexible", "--missing", "weight", "--dropout", "~ wt71", "--no-check"
    options = {"flexible": True, "missing": "weight", "dropout": "~ wt71"}
    expected = lp.exposure_effect("death ~ qsmk + age", HOLES, **options).frame["estimate"]
    assert_allclose(estimates(save(HOLES), "death ~ qsmk + age", *flags)["estimate"], expected)


def test_subgroups_margins_and_extremes_in_text_json_and_the_report(save, tmp_path):
    flags = "--randomized", "--by", "SEX", "--extremes", "--margin", 0.1, "--benefit", "fewer"
    call = save(HOLES), "death ~ qsmk", "heavy ~ qsmk", *flags, "--ratio-margin", 1.1
    found = json.loads(effect(*call, "--json").stdout)["effects"][0]
    risks = HOLES.query("sex == 'male'").groupby("qsmk", observed=True)["death"].mean()
    [men] = (line for line in found["subgroups"] if "male" in line.values())
    assert_allclose(men["ratio"], risks["yes"] / risks["no"])
    worst = HOLES["death"].fillna(1.0 * (HOLES["qsmk"] == "yes"))
    worst = worst.groupby(HOLES["qsmk"], observed=True).mean()
    assert_allclose(found["extremes"][-1]["estimate"], worst["yes"] - worst["no"])
    assert [line["margin"] for line in found["noninferiority"]] == [0.1, 1.1]
    text = effect(*call, "--report", tmp_path / "r.html").stdout
    for output in (" ".join(text.split()), (tmp_path / "r.html").read_text("utf-8")):
        assert output.count("Non-inferiority of") == 4 and output.count("in subgroups") == 2
        assert f"{worst['yes'] / worst['no']:.2f} (" in output


def test_the_files_of_one_effect(save, tmp_path):
    names = {"subgroup-table": "s.md", "subgroup-plot": "s.svg", "propensity-plot": "p.svg"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in names.items()]
    flags += ["--baseline-table", "-", "--baseline", "age,race", "--by", "sex"]
    outcome = effect(save(NHEFS), "death ~ qsmk + age", "--no-check", *flags)
    assert "46.7 (12.5)" in outcome.stdout and "white" in outcome.stdout
    assert all((tmp_path / name).stat().st_size for name in names.values())


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--margin 0.1", "Add --benefit"),
        ("--margin 0 --benefit fewer", "is not positive"),
        ("--margin 10 --benefit fewer", "give 0.1"),
        ("--ratio-margin 0.8 --benefit fewer", "wrong side"),
        ("--subgroup-plot s.png", "Add --by"),
        ("--by sex --csv -", "would be lost"),
        ("heavy~qsmk --rows r.csv", "for one formula"),
        ("age", "is no formula"),
    ],
)
def test_slips_are_found_before_the_file_is_read(flags, reason):
    outcome = effect("absent.csv", "death ~ qsmk", *flags.split())
    assert outcome.exit_code == 1 and reason in outcome.stderr


def test_a_caution_whose_numbers_differ_between_imputations_is_one_warning(save):
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    data = pd.DataFrame(
        {"treated": 1 * (rng.logistic(size=600) < 2.5 * x), "y": np.arange(600) % 2}
    )
    sets = [data.assign(imp=k, x=x + rng.normal(0, 0.2, 600)) for k in (1, 2, 3)]
    outcome = effect(save(pd.concat(sets)), "y ~ treated + x", "--imputation", "imp")
    assert outcome.stderr.count("Overlap is poor") == 1 and "3 of the 3" in outcome.stderr
