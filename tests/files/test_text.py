"""Encodings, delimiters and layouts of text tables."""

import gzip
import io
import os

import numpy as np
import pytest

import lcpm_py as lp
from lcpm_py.errors import InputError, LimitError
from lcpm_py.files import read_table
from tests.files.sample import CSV, assert_is_sample, cells, warns_exactly

SEMICOLONS = CSV.replace(",", ";")
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines())
SILENT = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-32": CSV.encode("utf-32"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": SEMICOLONS,
    "pipes": CSV.replace(",", "|"),
    "quoted": QUOTED,
    "quoted with spaces": QUOTED.replace(",", ", "),
    "padded": CSV.replace(",", " , "),
    "whitespace": CSV.replace(",\n", ",.\n").replace(",", " \t "),
    "NA": CSV.replace(",\n", ",NA\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in CSV.splitlines()),
    "separator ends the data rows": CSV.replace("\n", ",\n").replace("bmi,", "bmi"),
    "empty rows at the end": CSV + ",,\n\n  \n",
    "decomposed accents": CSV.replace("é", "e\u0301"),
    "nul": CSV.replace("None", "No\0ne"),
}
REPORTED = {
    "cp1252": (CSV.encode("cp1252"), "cp1252"),
    "unmarked utf-16": (CSV.encode("utf-16-le"), "utf-16-le"),
    "decimal comma": (SEMICOLONS.replace(".", ","), "decimal comma"),
    "aligned with tabs": (
        CSV.replace(",\n", ",NA\n").replace("34", "\t34").replace(",", "\t"),
        "any whitespace",
    ),
    "totals": (CSV + "Total,197,68.75\n", "Row 6 ('Total')"),
    "repeated header": (CSV + "pain,age,bmi\n", "repeat the header"),
    "level in capitals": (CSV.replace("mild,45", "MILD,45"), "'MILD' as 'mild'"),
    "level with a space": (CSV.replace("mild,67", "mild ,67"), "'mild ' as 'mild'"),
}


@pytest.mark.parametrize("name", SILENT)
def test_unambiguous_forms_read_silently(saved, name):
    assert_is_sample(read_table(saved(SILENT[name])))


@pytest.mark.parametrize("name", REPORTED)
def test_guesses_are_reported(saved, name):
    content, fragment = REPORTED[name]
    with warns_exactly(fragment):
        assert_is_sample(read_table(saved(content)))


@pytest.mark.parametrize(
    "above", ["Pain study\n\n", "Pain study,,\n,,\n", "Site,Oslo\nYear,2024\n", "Study\n,Body,\n"]
)
def test_text_above_the_header_is_skipped(saved, above):
    with warns_exactly("Row 3 was taken as the header"):
        assert_is_sample(read_table(saved(above + CSV)), rows=(4, 5, 6, 7))
    assert_is_sample(read_table(saved(above + CSV), header_row=3), rows=(4, 5, 6, 7))


def test_sep_line_sets_the_delimiter(saved):
    assert_is_sample(read_table(saved("sep=:\n" + CSV.replace(",", ":"))), rows=(3, 4, 5, 6))


def test_index_counts_blank_lines_and_line_breaks_in_cells(saved):
    frame = read_table(saved('note,x\n"two\nlines",1\n\n5\'10" tall,2\n"a ""b"", c",3\n'))
    assert frame["note"].to_dict() == {2: "two lines", 5: "5'10\" tall", 6: 'a "b", c'}


def test_streams():
    assert_is_sample(read_table(io.StringIO("\ufeff" + CSV)))
    assert_is_sample(read_table(io.BytesIO(CSV.encode())))


def test_standard_input(monkeypatch):
    reader, writer = os.pipe()
    os.write(writer, CSV.encode("utf-16"))
    os.close(writer)
    with open(reader, encoding="utf-8") as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        assert_is_sample(read_table("-"))


@pytest.mark.parametrize(
    "content", ['"","y","x"\n"1","a",5\n"2","b",6\n', '"y" "x"\n"1" "a" 5\n"2" "b" 6\n']
)
def test_row_names_from_r_are_left_out(saved, content):
    with warns_exactly("no name"):
        assert read_table(saved(content)).to_dict("list") == {"y": ["a", "b"], "x": [5, 6]}


def test_header_with_a_gap_is_still_the_header(saved):
    frame = read_table(saved("y,,x\na,u,1\nb,v,2\nc,w,3\n"), columns=["y", "x"])
    assert frame["x"].to_dict() == {2: 1, 3: 2, 4: 3}


def test_single_column_is_not_split_at_spaces(saved):
    frame = read_table(saved("pain level\nvery bad\nmild\nvery bad\n"))
    assert cells(frame["pain level"]) == ["very bad", "mild", "very bad"]


def test_floats_round_trip(saved):
    random = np.random.default_rng(1)
    values = (random.normal(size=2000) * 10.0 ** random.integers(-200, 12, 2000)).tolist()
    text = "id;x\n" + "".join(f"1;{value!r}\n" for value in values)
    assert read_table(saved(text))["x"].tolist() == values
    assert read_table(saved(text.replace(".", ",")), decimal=",")["x"].tolist() == values


def test_total_that_does_not_add_up_is_kept(saved):
    with warns_exactly("Row 4 looks like a total"):
        frame = read_table(saved("surgery,age\npartial,60\nnone,70\ntotal,65\n"))
    assert cells(frame["age"]) == [60, 70, 65]


def test_footnote_is_reported(saved):
    with warns_exactly("Row 7 ('Source: registry') looks like a footnote"):
        assert len(read_table(saved(CSV + ",,\nSource: registry,,\n"))) == 5


def test_skip_rows_removes_units_and_footnotes(saved):
    text = CSV.replace("bmi\n", "bmi\n,years,kg/m2\n") + "Source: registry\n"
    assert_is_sample(read_table(saved(text), skip_rows=[2, 7]), rows=(3, 4, 5, 6))


def test_other_code_page_needs_the_encoding_option(saved):
    path = saved("\n".join(["y,x", "боль,1"]), "cp1251")
    with pytest.raises(InputError, match=r"row 2.*`encoding`"):
        read_table(path)
    assert cells(read_table(path, encoding="cp1251")["y"]) == ["боль"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("67,", ""), r"Row 4 has 2 field"),
        (CSV.replace("27.25", "27,25"), r"Row 4 has 4 field"),
        (CSV.replace("sévère", "very, bad"), r"Row 3 has 4 field"),
        ("y,x,\na,1\nb,2,5\nc,3\n", r"Row 3 has 3 field"),
        ("y, x\na, 1\nb, 2,5\nc, 3\n", r"Row 3 has 3 field"),
        ("y,x\na,1,5\nb,2,5\n", r"Row 2"),
        ('y,x\na,1\nb,"2\n', r"quotation mark"),
        ("a,1\nb,2\nc,3\n", r"Row 1 .* looks like data"),
        ("y,x\n", "no rows"),
        ("y,x\n,\n", "no rows"),
        ("", "empty"),
        (" \n\n", "empty"),
        (CSV.encode() + b"\xe9,1,2\n", "row 6"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "cut short"),
    ],
    ids=range(14),
)
def test_broken_files_are_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "json"}, "format='json'"),
        ({"decimal": ";"}, "decimal=';'"),
        ({"delimiter": "::"}, "one character"),
        ({"encoding": "klingon"}, "'klingon' is not known"),
        ({"encoding": "ascii"}, "row 3"),
        ({"header_row": 0}, "from 1"),
        ({"header_row": 9}, "header_row=9"),
        ({"columns": ["agee"]}, "Did you mean 'age'"),
        ({"columns": ["age", "AGE"]}, "both mean"),
        ({"text_columns": ["site"]}, "no column 'site'"),
        ({"missing_values": {"site": [9]}}, "no column 'site'"),
    ],
)
def test_wrong_options_are_refused(saved, options, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(CSV), **options)


def test_absent_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize("limit", ["files.source.MAX_BYTES", "limits.MAX_ARRAY_CELLS"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(f"lcpm_py.{limit}", 11)
    with pytest.raises(LimitError, match="11"):
        read_table(saved(CSV))


@pytest.mark.parametrize("encoding", ["utf-16", "UTF32"])
def test_a_wide_encoding_without_its_mark_needs_a_byte_order(encoding):
    name = f"utf-{encoding[-2:]}-le"
    content = "a,b\n1,2\n".encode(name)
    with pytest.raises(lp.InputError, match=f"Use {name}"):
        lp.read_table(io.BytesIO(content), encoding=encoding)
    assert lp.read_table(io.BytesIO(content), encoding=name)["b"].tolist() == [2]
