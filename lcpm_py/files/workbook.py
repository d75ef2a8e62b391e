"""The table in a workbook."""

from collections.abc import Collection
from itertools import islice
from typing import IO

import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.header_row import SAMPLE_ROWS, find_header, question_rows
from lcpm_py.files.numerals import file_decimal
from lcpm_py.files.options import RawTable, ReadOptions
from lcpm_py.files.rows import Body, observations
from lcpm_py.files.sheets import Sheet, chosen_sheet
from lcpm_py.files.spelling import as_text


def read_workbook(file: IO[bytes], options: ReadOptions) -> RawTable:
    sheet = chosen_sheet(file, options)
    grid, blanks = sheet.grid, set(options.blanks)

    def whole_row(row: int) -> list[str]:
        return [as_text(cell) for cell in grid[row]]

    top = {row: whole_row(row) for row in islice(grid, SAMPLE_ROWS + (options.header_row or 0))}
    header_row = find_header(top, options)
    _fill_merged_cells(sheet, header_row)
    questions = question_rows(top, header_row)
    skipped = {*questions, *options.skip_rows}
    rows = [row for row in grid if row > header_row and row not in skipped]

    def plain(cell: object) -> object:
        """Numbers as numbers; dates and truth values as the text that a CSV file would hold."""
        if type(cell) in (int, float):
            return cell
        return None if cell in blanks else str(cell)

    def load(places: Collection[int]) -> pd.DataFrame:
        return pd.DataFrame({i: [plain(grid[row][i]) for row in rows] for i in places}, rows)

    decimal = options.decimal or file_decimal((grid[row] for row in rows[:SAMPLE_ROWS]), ".")
    body = Body(whole_row(header_row), pd.Index(rows), whole_row, load, decimal)
    return observations(body, top[questions[0]] if questions else [], options)


def _fill_merged_cells(sheet: Sheet, header_row: int) -> None:
    """Give each row of a merged cell its value, which the file keeps in the top row only."""
    grid, filled = sheet.grid, []
    for first, last, column in sheet.merged:
        if first in grid and column < len(grid[first]) and grid[first][column] != "":
            in_data = first > header_row
            for row in range(first + 1, (last if in_data else min(last, header_row)) + 1):
                if row in grid:
                    grid[row][column] = grid[first][column]
            if in_data:
                filled.append(first)
    if filled:
        warn(
            f"{len(filled)} merged cell(s), from row {min(filled)} on, gave their value to "
            "every row they span."
        )
