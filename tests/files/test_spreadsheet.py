"""Spreadsheets, written with openpyxl."""

import datetime
import io

import pytest

from lcpm_py.errors import InputError, LimitError
from lcpm_py.files import read_table
from lcpm_py.files.table import reading
from tests.files.sample import assert_is_sample, cells, warns_exactly

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

ROWS = [
    ["pain", "age", "bmi"],
    ["None", 34, 22.5],
    ["sévère", 51, None],
    ["mild", 67, 27.25],
    ["mild", 45, 19],
]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    stream = io.BytesIO()
    book.save(stream)
    stream.seek(0)
    return stream


def with_second_bmi(value):
    return workbook(data=[*ROWS[:2], ["sévère", 51, value], *ROWS[3:]])


@pytest.mark.parametrize("blank", [None, "NA", ".", " ", "#N/A"])
def test_clean_sheet(blank):
    assert_is_sample(read_table(with_second_bmi(blank)))


def test_title_offset_and_empty_rows():
    rows = [[], ["Study"], *([None, *row] for row in [*ROWS[:3], [], *ROWS[3:]])]
    with warns_exactly("Row 3 was taken as the header"):
        assert_is_sample(read_table(workbook(data=rows)), rows=(4, 5, 7, 8))


def test_numbers_stored_as_text():
    assert_is_sample(read_table(workbook(data=[*ROWS[:4], ["mild", " 45", "19.0"]])))
    with warns_exactly("row 3: '1,5' was read as 1.5"):
        assert cells(read_table(with_second_bmi("1,5"))["bmi"]) == [22.5, 1.5, 27.25, 19]


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ("<5", "<5"),
        ("#DIV/0!", "#DIV/0!"),
        ("=B3/2", "#UNCALCULATED!"),
        (True, "True"),
        (datetime.date(2024, 5, 1), "2024-05-01"),
    ],
)
def test_cell_that_is_no_number_is_refused(cell, shown):
    with pytest.raises(InputError, match=f"Column 'bmi', row 3: '{shown}"):
        read_table(with_second_bmi(cell))


def test_error_cell_can_be_declared_missing():
    assert_is_sample(read_table(with_second_bmi("#DIV/0!"), missing_values=["#DIV/0!"]))


def test_merged_cells_fill_their_rows():
    with warns_exactly("merged cell(s), from row 4"):
        assert_is_sample(read_table(workbook(merge="A4:A5", data=ROWS)))


def test_text_column_shows_whole_numbers_without_decimals():
    frame = read_table(workbook(data=[["n"], [1], [2], ["3+"]]), text_columns=["n"])
    assert cells(frame["n"]) == ["1", "2", "3+"]


def test_choice_of_sheet():
    sheets = {"Notes": [["About"], ["the study"]], "Empty": [], "Data": ROWS}
    with warns_exactly("'Data' was read"):
        assert_is_sample(read_table(workbook(**sheets)))
    for sheet in ("data", 3, "3"):
        assert_is_sample(read_table(workbook(**sheets), sheet=sheet))
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_table(workbook(**sheets), sheet="Dta")
    with pytest.raises(InputError, match="empty"):
        read_table(workbook(**sheets), sheet="Empty")


def test_wanted_columns_choose_the_sheet():
    book = workbook(Codes=[["name", "meaning"], ["age", "years"]], Data=ROWS)
    with warns_exactly("'Data' was read"):
        assert_is_sample(read_table(book, columns=ROWS[0]))


def test_damaged_workbook():
    with pytest.raises(InputError, match="workbook cannot be unpacked"):
        read_table(io.BytesIO(workbook(data=ROWS).read(500)))


def test_a_sheet_beyond_calamines_limit_is_not_called_damaged():
    # Versions without that limit would abort the process on a real file.
    with pytest.raises(LimitError, match="stray cell"), reading("Excel"):
        raise ValueError("Cell limit exceeded (17179869184 cells requested, max 100000000)")
