"""Spreadsheets, through python-calamine."""

import io
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.layout.header_row import SAMPLE_ROWS, find_header
from lcpm_py.files.layout.rows import data_rows
from lcpm_py.files.limits import require_cells
from lcpm_py.files.numerals import file_decimal
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import as_text, fold, matches
from lcpm_py.files.spreadsheet.markup import failed_cells, merged_down, sheet_markup
from lcpm_py.messages import listing, show, spell, suggestion

Grid = list[list[Any]]


def read_workbook(content: bytes, options: Options) -> RawTable:
    calamine = import_extra("python_calamine", "python-calamine", "Excel")
    with reading("Excel"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        if options.sheet is None:
            sheet = _likeliest_sheet(book, calamine.SheetVisibleEnum.Visible, options)
        else:
            sheet = book.get_sheet_by_name(_sheet_name(book.sheet_names, options.sheet))
        require_cells(sheet.height, sheet.width)
        grid = sheet.to_python(skip_empty_area=False) if sheet.height else []
        markup = sheet_markup(content, sheet.name)
    for row, column, error in failed_cells(markup):
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = error
    top = grid[: SAMPLE_ROWS + (options.header_row or 0)]
    texts = {row: [as_text(cell) for cell in cells] for row, cells in enumerate(top, 1)}
    header_row = find_header(texts, options)
    _fill_merged_cells(grid, markup, header_row)
    headers = [as_text(cell) for cell in grid[header_row - 1]]
    decimal = options.decimal or file_decimal(top[header_row:], ".")
    return RawTable(headers, data_rows(_cells(grid, header_row, options), options), decimal)


def _sheet_name(names: list[str], asked: str | int) -> str:
    found = matches(asked, names) if isinstance(asked, str) else []
    if found:
        return names[found[0]]
    if str(asked).isdecimal() and 1 <= int(asked) <= len(names):
        return names[int(asked) - 1]
    raise InputError(
        f"The workbook has no sheet {show(asked)}.{suggestion(asked, names)} Its sheets, "
        f"numbered from 1, are {listing(names)}."
    )


def _likeliest_sheet(book: Any, visible: object, options: Options) -> Any:
    """The first visible sheet that has the wanted columns, or else that looks like a table."""
    names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    if not sheets:
        raise InputError(f"The workbook has no visible sheet with data. Check {spell('sheet')}.")
    wanted = set(map(fold, options.columns)) if isinstance(options.columns, tuple) else set()

    def merit(sheet: Any) -> tuple[bool, bool]:
        top = sheet.to_python(nrows=SAMPLE_ROWS)
        has_columns = any(wanted <= {fold(as_text(cell)) for cell in row} for row in top)
        return has_columns, min(sheet.height, sheet.width) > 1

    chosen = max(sheets, key=merit)
    if len(sheets) > 1:
        warn(
            f"The workbook has the sheets {listing([sheet.name for sheet in sheets])}; "
            f"{show(chosen.name)} was read. Choose another with {spell('sheet')}."
        )
    return chosen


def _fill_merged_cells(grid: Grid, markup: bytes, header_row: int) -> None:
    """Give each row of a merged cell its value, which the file keeps in the top row only."""
    filled = []
    for first, last, column in merged_down(markup):
        if first < len(grid) and column < len(grid[first]) and grid[first][column] != "":
            in_data = first >= header_row
            for cells in grid[first + 1 : last + 1 if in_data else min(last + 1, header_row)]:
                cells[column] = grid[first][column]
            filled += [first + 1] * in_data
    if filled:
        warn(
            f"{len(filled)} merged cell(s), from row {min(filled)} on, gave their value to "
            "every row they span."
        )


def _cells(grid: Grid, header_row: int, options: Options) -> pd.DataFrame:
    """Numbers as numbers; dates and truth values as the text that a CSV file would hold."""
    blanks = set(options.blanks)

    def plain(cell: object) -> object:
        if type(cell) in (int, float):
            return cell
        return None if cell in blanks else str(cell)

    rows = [list(map(plain, cells)) for cells in grid[header_row:]]
    index = pd.RangeIndex(header_row + 1, len(grid) + 1)
    return pd.DataFrame(rows, index=index, columns=range(len(grid[0])))
