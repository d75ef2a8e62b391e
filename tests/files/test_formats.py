"""Formats as surveys and study databases ship them."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import lcpm_py as lp
from lcpm_py.files import source
from tests.files.sample import cells, warns_exactly

STORED = Path(__file__).parent / "data"
FRAME = pd.DataFrame({"Y": [0, 1, 2], "BMI": [25.3, np.nan, 0.0], "ARM": ["a", "b", "a"]})


def arrow_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table)


WRITERS = {
    "xpt5": lambda d, path: pyreadstat.write_xport(d, str(path), file_format_version=5),
    "xpt8": lambda d, path: pyreadstat.write_xport(d, str(path), file_format_version=8),
    "por": lambda d, path: pyreadstat.write_por(d, str(path)),
    "sav": lambda d, path: pyreadstat.write_sav(d, str(path)),
    "dta": lambda d, path: d.astype({"BMI": "float32"}).to_stata(path, write_index=False),
    "feather": lambda d, path: d.astype({"BMI": "float32"}).to_feather(path),
    "arrow stream": arrow_stream,
    "parquet": lambda d, path: d.astype({"BMI": "float32"}).to_parquet(path),
    "csv": lambda d, path: d.to_csv(path, index=False),
    "xlsx": lambda d, path: d.to_excel(path, index=False, engine="openpyxl"),
}


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for k, content in enumerate(contents):
            archive.writestr(f"table{k}", content)
    return buffer.getvalue()


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_every_format_in_every_wrapping(tmp_path, format, pack):
    WRITERS[format](FRAME, path := tmp_path / "data.xlsx")
    path.write_bytes(pack(path.read_bytes()))
    pd.testing.assert_frame_equal(
        lp.read_table(path).reset_index(drop=True), FRAME, check_exact=True
    )
    assert cells(lp.read_table(path, columns=["BMI"], missing_values=25.3)["BMI"]) == [
        None,
        None,
        0,
    ]


@pytest.mark.parametrize(("name", "sheet"), [("visits.rds", None), ("visits.RData", "visits")])
def test_r_keeps_the_order_of_factors(name, sheet):
    frame = lp.read_table(STORED / name, sheet=sheet)
    assert frame["pain"].dtype == pd.CategoricalDtype(["none", "mild", "sévère"], ordered=True)
    assert frame["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert [cells(frame[name])[1:3] for name in frame][:6] == [
        *(["sévère", None], ["drug", "drug"], [None, 67]),
        *([None, 27.25], [False, None], ["b", None]),
    ]
    assert frame["seen"].iloc[0] == pd.Timestamp("2020-01-03")
    assert frame.attrs["labels"] == {"age": "Age in years"}


def test_rs_write_table():
    frame = lp.read_table(STORED / "visits.txt", columns=["age", "note"])
    assert (cells(frame["age"]), frame["note"].iloc[0]) == ([34, None, 67, 45], 'a "scar"')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((STORED / "visits.RData").read_bytes(), "data frames 'visits', 'other'.*`sheet`"),
        (zipped(b"a,b\n1,2\n", b"a,b\n3,4\n"), "'table0', 'table1', and not just one"),
        (b'[{"a": 1, "b": 2}]', "is JSON"),
        (b"%PDF-1.7 a,b", "PDF"),
        (np.random.default_rng(0).bytes(5000), "neither text nor in a known"),
    ],
    ids=range(5),
)
def test_what_is_no_single_table_is_named(content, message):
    with pytest.raises(lp.InputError, match=message):
        lp.read_table(io.BytesIO(content))


@pytest.mark.parametrize("pack", [gzip.compress, zipped, lambda b: gzip.compress(bz2.compress(b))])
def test_the_size_limit_holds_while_unpacking(monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    with pytest.raises(lp.LimitError, match="unpacked"):
        lp.read_table(io.BytesIO(pack(b"a,b\n" + b"1,2\n" * 100_000)))


def test_qualtrics_questions_become_labels(saved):
    ids = ",".join(f'"{{""ImportId"":""QID{k}""}}"' for k in (1, 2))
    frame = lp.read_table(saved(f"Q1,Q2\nHow old?,How well?\n{ids}\n41,2\n56,3\n"))
    assert frame.to_dict("list") == {"Q1": [41, 56], "Q2": [2, 3]}
    assert frame.attrs["labels"] == {"Q1": "How old?", "Q2": "How well?"}


def test_a_repeated_header_blocks_only_its_own_use(saved):
    path = saved("y,Complete?,x,Complete?\n0,a,1,b\n1,a,2,b\n0,a,3,b\n")
    assert lp.read_table(path, columns=["y", "x"]).shape == (3, 2)
    with warns_exactly("Several columns are named 'Complete?'"):
        frame = lp.read_table(path)
    with pytest.raises(lp.InputError, match="2 columns named"):
        lp.clm("y ~ `Complete?`", frame)


def test_faults_in_unused_columns_block_nothing(tmp_path):
    path, wanted = tmp_path / "data", {"columns": ["Y"]}
    pyreadstat.write_dta(FRAME.assign(BMI=9e7), str(path), variable_format={"BMI": "%td"})
    assert cells(lp.read_table(path, **wanted)["Y"]) == [0, 1, 2]
    path.write_bytes(b"Y,note\n0,\x81\xff\n1,\xc3\xa9\n2," + b"long " * 50_000)
    assert cells(lp.read_table(path, **wanted)["Y"]) == [0, 1, 2]
    FRAME.to_parquet(path)
    with pq.ParquetFile(path) as file:
        chunk = file.metadata.row_group(0).column(2)
    with path.open("r+b") as handle:
        handle.seek(chunk.dictionary_page_offset)
        handle.write(b"\xff" * chunk.total_compressed_size)
    assert cells(lp.read_table(path, **wanted)["Y"]) == [0, 1, 2]


def test_a_far_cell_in_a_workbook(tmp_path):
    FRAME.to_excel(path := tmp_path / "data.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = "checked"
    book.save(path)
    assert lp.read_table(path, columns=["Y"])["Y"].dropna().to_dict() == {2: 0, 3: 1, 4: 2}
