"""Ordinary files that are easily misread without a word."""

import pandas as pd
import pyreadstat
import pytest

import lcpm_py as lp
from lcpm_py.files import delimited, records
from tests.files.sample import cells, warns_exactly


def column(saved, values, **options):
    text = "".join(f"{k},{value}\n" for k, value in enumerate(values))
    return lp.read_table(saved(f"k,x\n{text}"), **options)["x"]


@pytest.mark.parametrize("notes", [('"', '"'), ('"feels better', 'scar of 2"')])
def test_stray_quotes_swallow_no_rows(saved, notes):
    values = ["seen", notes[0], *["seen"] * 5, notes[1], "seen"]
    with warns_exactly("quotation mark"):
        assert cells(column(saved, values)) == values


def test_a_quoted_cell_may_still_span_lines(saved):
    assert cells(column(saved, ["a", '"two\nlines"', "b"])) == ["a", "two lines", "b"]


def test_identifiers_stay_apart(saved):
    homes = [f"1.{k}" for k in range(1, 12)]
    with warns_exactly("1.1 and 1.10"):
        assert cells(column(saved, homes)) == homes


def test_genotypes_stay_apart_but_slips_are_merged(saved):
    with warns_exactly("genotypes"):
        assert column(saved, ["AA", "Aa", "aa"] * 5).nunique() == 3
    with warns_exactly("'MILD' as 'mild'"):
        assert column(saved, ["mild", "none"] * 9 + ["MILD"]).nunique() == 2


@pytest.mark.parametrize(
    "form", ["%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%a %d %B %Y", "%Y.%m.%d", "%d/%m/%y", "%Y-%b-%d"]
)
def test_dates_do_not_become_a_factor(cohort, form):
    dates = pd.date_range("2020-01-03", periods=4, freq="37D").strftime(form).tolist()
    with pytest.raises(lp.InputError, match=r"'visit'.*dates stored as text"):
        lp.ppm("y ~ visit", cohort.assign(visit=[*dates, "unknown"] * 80))


def test_a_missing_code_that_matches_nothing(saved):
    with warns_exactly("-999, which matches no value in column 'x'"):
        column(saved, [1, -99, 3], missing_values={"x": [-999]})


@pytest.mark.parametrize(
    ("code", "label"),
    [(9, "tiedä"), (8, "?"), (98, "ei vastausta"), (-1, "hors champ"), (4, "Prefer not to say")],
)
def test_a_non_answer_is_known_by_its_code_or_its_wording(tmp_path, code, label):
    labels = {"x": {1: "low", 2: "middle", 3: "high", code: label}}
    frame, path = pd.DataFrame({"x": [1, 2, 3, code]}), str(tmp_path / "data.sav")
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, column_labels=["Pain"])
    with warns_exactly(f"{label!r} is not declared missing"):
        assert lp.read_table(path).attrs["labels"] == {"x": "Pain"}
    assert lp.read_table(path, missing_values=code)["x"].nunique() == 3


def test_free_text_is_tidied_and_its_missing_values_found(saved):
    notes = [f"seen by  nurse {k} " for k in range(1500)]
    found = column(saved, [*notes, "NA", "Lost"], missing_values=["lost"])
    assert cells(found) == [*(f"seen by nurse {k}" for k in range(1500)), None, None]


def test_an_impossible_date_costs_only_its_column(tmp_path):
    frame, path = pd.DataFrame({"x": [1, 2], "seen": [0, 1e17], "y": [3, 4]}), tmp_path / "d.sav"
    pyreadstat.write_sav(frame, str(path), variable_format={"seen": "DATE11"})
    assert lp.read_table(path, columns=["x", "y"])["y"].tolist() == [3, 4]
    with warns_exactly("'seen' holds an impossible date"):
        assert list(lp.read_table(path)) == ["x", "y"]


@pytest.mark.parametrize("size", [7, 40, 300])
def test_a_file_reads_alike_in_blocks_of_any_size(saved, monkeypatch, size):
    """Some blocks end inside a quoted cell, and some hold only numbers, truth values or blanks."""
    written = ["01"] * 9 + ["true"] * 9 + ["NA"] * 9 + ['"a,\nb"', "x"] * 9
    text = "".join(f"{k if k < 30 else k + 0.5},{value}\n" for k, value in enumerate(written))
    monkeypatch.setattr(records, "_BLOCK_BYTES", size)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", size)
    found = lp.read_table(saved(f"k,x\n{text}"), text_columns=["x"])
    assert cells(found["x"]) == ["01"] * 9 + ["true"] * 9 + [None] * 9 + ["a, b", "x"] * 9
    assert found["k"].tolist() == [k if k < 30 else k + 0.5 for k in range(45)]
    assert found.index[-1] == 55
