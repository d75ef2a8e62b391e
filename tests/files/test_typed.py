"""Parquet, SPSS, Stata and SAS files."""

import gzip
import io
import sys
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from lcpm_py.errors import InputError, MissingExtraError
from lcpm_py.files import read_table
from tests.files.sample import FRAME, assert_is_sample, cells, warns_exactly

pyreadstat = pytest.importorskip("pyreadstat")
pytest.importorskip("pyarrow")

DATA = Path(__file__).parent / "data"


def stored(name):
    return io.BytesIO(gzip.decompress((DATA / f"{name}.gz").read_bytes()))


@pytest.fixture
def sav(tmp_path):
    def save(values, labels=None, missing=None):
        path = tmp_path / "data.sav"
        pyreadstat.write_sav(
            pd.DataFrame({"x": values}),
            str(path),
            variable_value_labels=labels and {"x": labels},
            missing_ranges=missing and {"x": missing},
        )
        return path

    return save


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_parquet(path),
        lambda path: FRAME.set_axis([9, 3, 5, 1]).convert_dtypes().to_parquet(path),
        lambda path: FRAME.to_stata(path, write_index=False, version=118),
        lambda path: pyreadstat.write_sav(FRAME, str(path)),
        lambda path: pyreadstat.write_sav(FRAME, str(path), compress=True),
    ],
    ids=["parquet", "nullable parquet", "dta 118", "sav", "zsav"],
)
def test_format_is_known_without_an_extension(tmp_path, write):
    write(tmp_path / "data")
    assert_is_sample(read_table(tmp_path / "data"), rows=(1, 2, 3, 4))


def test_an_old_stata_file_does_not_name_its_encoding(tmp_path):
    FRAME.to_stata(tmp_path / "data", write_index=False)
    with warns_exactly("read as cp1252"):
        assert_is_sample(read_table(tmp_path / "data"), rows=(1, 2, 3, 4))


def test_code_columns(sav):
    file = sav([20.0, 10.0, 9.0], {10: "low", 20: "high", 9: "Refused"})
    frame = read_table(file, code_columns=["X"], missing_values=["refused"])
    assert frame["x"].dropna().to_dict() == {1: 20, 2: 10}
    with pytest.raises(InputError, match="labelled 'Refused' but is not declared missing"):
        read_table(file, code_columns=["x"])


def test_sas():
    frame = read_table(stored("iris.sas7bdat"))
    # The first flower and the three species of 50 in Fisher (1936).
    assert frame.loc[1].tolist() == [5.1, 3.5, 1.4, 0.2, "setosa"]
    assert frame["Species"].value_counts().tolist() == [50, 50, 50]


def test_sas_catalog_gives_the_labels():
    column = read_table(stored("pain.sas7bdat"), catalog=stored("pain.sas7bcat"))["pain"]
    assert cells(column) == ["Severe", "None", "Mild", "None"]
    assert list(column.cat.categories) == ["None", "Mild", "Severe"]
    with warns_exactly("catalog holds no labels"):
        read_table(stored("iris.sas7bdat"), catalog=stored("pain.sas7bcat"))


def test_parquet_keeps_order_dates_and_decimals():
    given = pd.DataFrame(
        {
            "y": pd.Categorical(["low", "high", "NA"], ["low", "NA", "high"], ordered=True),
            "dose": [Decimal("1.250"), None, Decimal("2.000")],
            "day": pd.to_datetime(["2024-01-02"] * 3),
        }
    )
    frame = read_table(io.BytesIO(given.to_parquet()))
    assert list(frame["y"].cat.categories) == ["low", "high"]
    assert frame["y"].cat.ordered
    assert cells(frame["y"]) == ["low", "high", None]
    assert cells(frame["dose"]) == [1.25, None, 2]
    assert frame["day"][1] == pd.Timestamp("2024-01-02")


def test_labels_give_the_order_and_declared_codes_are_missing(sav):
    labels = {10: "Severe", 1: "None", 2: "Mild", 99: "Unknown"}
    column = read_table(sav([10, 1, 99, 2, -3], labels, [{"lo": -9, "hi": -1}, 99]))["x"]
    assert cells(column) == ["Severe", "None", None, "Mild", None]
    assert list(column.cat.categories) == ["None", "Mild", "Severe"]
    assert column.cat.ordered


def test_declared_missing_text(sav):
    assert cells(read_table(sav(["a", "X", ""], missing=["X"]))["x"]) == ["a", None, None]


def test_stata_labels_and_extended_missing(tmp_path):
    path = tmp_path / "data.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"x": [2, "a", 1]}),
        str(path),
        variable_value_labels={"x": {1: "low", 2: "high", "a": "refused"}},
        missing_user_values={"x": ["a"]},
    )
    column = read_table(path)["x"]
    assert cells(column) == ["high", None, "low"]
    assert list(column.cat.categories) == ["low", "high"]


def test_age_with_a_label_for_unknown(sav):
    labels = {99: "unknown"}
    assert cells(read_table(sav([34, 99], labels, [99]))["x"]) == [34, None]
    path = sav([34, 99], labels)
    with pytest.raises(InputError, match=r"row 2: 99\.0 is labelled 'unknown'"):
        read_table(path)
    for code in (99, "99", "Unknown"):
        assert cells(read_table(path, missing_values=[code])["x"]) == [34, None]


def test_scale_with_labelled_ends(sav):
    path = sav([3, 1, 2], {1: "low", 3: "high"})
    with warns_exactly("labels for only some values"):
        assert cells(read_table(path)["x"]) == [3, 1, 2]
    assert list(read_table(path, text_columns=["x"])["x"].cat.categories) == ["low", "2", "high"]


def test_codes_that_share_a_label_stay_apart(sav):
    with warns_exactly("several codes are labelled 'other'"):
        column = read_table(sav([1, 2, 3], {1: "a", 2: "other", 3: "other"}))["x"]
    assert cells(column) == ["a", "other (2)", "other (3)"]


def test_undeclared_refusal_is_reported(sav):
    with warns_exactly("'Refused' is not declared missing"):
        assert cells(read_table(sav([1, 9], {1: "a", 9: "Refused"}))["x"]) == ["a", "Refused"]


def test_numbers_in_a_text_variable(sav):
    with warns_exactly("stored as text"):
        assert cells(read_table(sav(["01", "2"]))["x"]) == [1, 2]
    with pytest.raises(InputError, match="row 2: '<5'"):
        read_table(sav(["7", "<5", "8"]))


def test_option_for_another_format_is_reported(sav):
    with warns_exactly("`sheet` does not apply"):
        read_table(sav([1]), sheet=1)


@pytest.mark.parametrize("format", ["parquet", "sav", "dta", "sas7bdat"])
def test_damaged_file(format):
    with pytest.raises(InputError, match="cannot be read as"):
        read_table(io.BytesIO(b"not data"), format=format)


@pytest.mark.parametrize(
    ("format", "module", "package"),
    [
        ("xlsx", "python_calamine", "python-calamine"),
        ("parquet", "pyarrow.parquet", "pyarrow"),
        ("sav", "pyreadstat", "pyreadstat"),
    ],
)
def test_missing_extra_names_its_install_command(monkeypatch, format, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"pip install {package}"):
        read_table(io.BytesIO(b"data"), format=format)
