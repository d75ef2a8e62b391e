"""What R, Polars and old versions of Stata write, where a library would read it wrongly."""

import io
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pyarrow import feather

import lcpm_py as lp
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.table import typed_table
from lcpm_py.frames.table import InputTable
from tests.files.sample import cells, warns_exactly

STORED = Path(__file__).parent / "data"
RUSSIAN, FRENCH = ["нет", "слабая", "сильная"], ["non", "modérée", "sévère"]


def test_vectors_that_r_stores_as_a_recipe():
    frame = lp.read_table(STORED / "sequences.rds", text_columns=["text"], standard_missing=False)
    assert {name: cells(frame[name]) for name in frame} == {
        "down": [3, 2, 1, 0],
        "below": [-1, -2, -3, -4],
        "up": [0, 1, 2, 3],
        "text": ["7", None, "9", "7"],
    }


def test_a_short_column_is_never_padded():
    columns = {0: pd.Series([3, 2]), 1: pd.Series([1, 2, 3, 4])}
    with pytest.raises(lp.InputError, match="'dose' has 2 values and column 'n' has 4"):
        typed_table(["dose", "n"], {0: "dose", 1: "n"}, columns, ReadOptions())


def test_a_workspace_that_only_r_can_read_is_not_called_damaged():
    with pytest.raises(lp.InputError, match=r"fitted model or a function.*saveRDS"):
        lp.read_table(STORED / "workspace.RData")


@pytest.mark.parametrize("writer", ["write_ipc", "write_ipc_stream", "write_parquet"])
def test_polars_files(writer):
    columns = {
        "site": ["a", None, "a name of more than twelve bytes"],
        "pain": pl.Series(["mild", "none", None], dtype=pl.Enum(["none", "mild"])),
        "drugs": [["a", "b"], [], None],
        "record": [{"a": "x"}] * 3,
    }
    getattr(pl.DataFrame(columns), writer)(file := io.BytesIO())
    frame = lp.read_table(io.BytesIO(file.getvalue()))
    assert cells(frame["site"]) == columns["site"]
    assert cells(frame["pain"]) == ["mild", "none", None]
    assert frame["pain"].cat.categories.tolist() == ["none", "mild"]
    assert list(frame["drugs"].iloc[0]) == ["a", "b"]


def old_stata(words, encoding, place, version=117):
    """A file from before Stata 14, whose `place` holds the bytes of the words."""
    stored = [word.encode(encoding) for word in words]
    marks = [letter * len(word) for letter, word in zip("qxz", stored, strict=True)]
    column = {"labels": pd.Categorical(marks, marks), "cells": marks, "name": [1, 2, 3]}[place]
    pd.DataFrame({"pain": column, "y": [0, 1, 1]}).to_stata(
        file := io.BytesIO(),
        version=version,
        write_index=False,
        variable_labels={"pain": marks[2]} if place == "name" else None,
    )
    content = file.getvalue()
    for mark, word in zip(marks, stored, strict=True):
        content = content.replace(mark.encode(), word)
    return content


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize("place", ["labels", "cells"])
def test_an_old_stata_file_is_never_garbled_in_silence(place, version):
    def read(words, stored_as, **options):
        return lp.read_table(io.BytesIO(old_stata(words, stored_as, place, version)), **options)

    with pytest.raises(lp.InputError, match=r"'pain', row 1.*`encoding`"):
        read(RUSSIAN, "cp1251")
    assert cells(read(RUSSIAN, "cp1251", encoding="cp1251")["pain"]) == RUSSIAN
    assert cells(read(RUSSIAN, "cp1251", columns=["y"])["y"]) == [0, 1, 1]
    assert cells(read(FRENCH, "utf-8")["pain"]) == FRENCH
    with warns_exactly("read as cp1252 (Western Windows); check 'modérée'"):
        assert cells(read(FRENCH, "cp1252")["pain"]) == FRENCH


def test_a_garbled_variable_label_is_left_out():
    content = old_stata(RUSSIAN, "cp1251", "name")
    with warns_exactly("variable labels of 'pain' are not valid"):
        assert "labels" not in lp.read_table(io.BytesIO(content)).attrs
    assert lp.read_table(io.BytesIO(content), encoding="cp1251").attrs["labels"] == {
        "pain": "сильная"
    }


def test_a_file_that_names_its_encoding_needs_no_warning(tmp_path):
    pyreadstat.write_dta(pd.DataFrame({"pain": RUSSIAN}), str(tmp_path / "new.dta"), version=14)
    assert cells(lp.read_table(tmp_path / "new.dta")["pain"]) == RUSSIAN


@pytest.mark.parametrize("bands", [["(0,19]", "(19,39]", "(39,Inf]"], ["[0,19)", "[19,39]"]])
def test_the_bands_of_cut_are_levels(saved, bands):
    text = "y,age\n" + "".join(f'1,"{band}"\n' for band in bands)
    assert cells(lp.read_table(saved(text))["age"]) == bands


ARMS = ["placebo", "drug"] * 4


@pytest.mark.parametrize("writer", ["write_ipc", "write_parquet"])
def test_a_polars_enum_has_its_order_in_memory_in_arrow_and_from_a_file(writer):
    arm = pl.Series(ARMS[::-1], dtype=pl.Enum(["placebo", "drug"]))
    data = pl.DataFrame({"arm": arm, "x": [0, 0, 1, 1, 0, 1, 1, 1]})
    getattr(data, writer)(file := io.BytesIO())
    for table in (data, data.to_arrow(), lp.read_table(io.BytesIO(file.getvalue()))):
        assert lp.clm("x ~ arm", table).params.index[1] == "arm[T.drug]"
        assert list(lp.clm("arm ~ x", table).levels) == ["placebo", "drug"]


@pytest.mark.parametrize("key", ["_PL_ENUM_VALUES", "_PL_ENUM_VALUES2"])
def test_an_enum_as_older_polars_marks_it(key):
    marked = {key: "5;z; é7;placebo4;drug"}
    column = pa.array(ARMS[::-1]).dictionary_encode()
    table = pa.table([column], pa.schema([pa.field("arm", column.type, metadata=marked)]))
    pq.write_table(table, file := io.BytesIO())
    for read in (
        InputTable(table).column("arm"),
        lp.read_table(io.BytesIO(file.getvalue()))["arm"],
    ):
        assert read.dtype == pd.CategoricalDtype(["z; é", "placebo", "drug"], ordered=True)


@pytest.mark.parametrize("writer", ["write_ipc", "write_parquet"])
def test_a_reference_that_only_came_first_in_the_file_is_named(writer):
    arm = pl.Series(["vehicle", "tablet"], dtype=pl.Categorical)
    getattr(pl.DataFrame({"arm": arm}), writer)(file := io.BytesIO())
    with pytest.warns(lp.LcpmWarning, match="'vehicle', which the file lists first.*'tablet'"):
        lp.read_table(io.BytesIO(file.getvalue()))
    lp.read_table(io.BytesIO(file.getvalue()), text_columns=["arm"])


def test_categories_of_pandas_that_arrow_would_sort_are_named():
    data = pd.DataFrame({"arm": pd.Categorical(ARMS, ARMS[:2]), "y": [0, 0, 1, 1, 0, 1, 1, 1]})
    with pytest.warns(lp.LcpmWarning, match="'drug' is the first level, and not 'placebo'"):
        lp.clm("y ~ arm", pa.table(data))
    assert lp.clm("y ~ arm", pa.table(data).to_pandas()).params.index[1] == "arm[T.drug]"


@pytest.mark.parametrize("write", [pq.write_table, feather.write_feather])
@pytest.mark.parametrize("columns", [None, ["year"], ["year", "n"]])
def test_an_index_that_pandas_stores_as_a_range_is_a_column(write, columns):
    data = pd.DataFrame({"n": [5, 6, 7]}, pd.RangeIndex(2010, 1995, -5, name="year"))
    write(pa.table(data), file := io.BytesIO())
    read = lp.read_table(io.BytesIO(file.getvalue()), columns=columns)
    assert read["year"].tolist() == [2010, 2005, 2000]
    write(pa.table(data).slice(1), file := io.BytesIO())
    with pytest.warns(lp.LcpmWarning, match="'year' was saved for other rows"):
        assert list(lp.read_table(io.BytesIO(file.getvalue()))) == ["n"]
