"""The table in a workbook, through python-calamine."""

import io
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files import markup
from lcpm_py.files.numerals import file_decimal
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.rows import SAMPLE_ROWS, Body, find_header, observations
from lcpm_py.files.source import first_bytes
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.files.table import RawTable, import_extra, reading
from lcpm_py.messages import listing, show, spell


@dataclass(frozen=True)
class Sheet:
    """A sheet's cells by row number, and the first row, last row and column of each merged cell."""

    grid: dict[int, list[Any]]
    merged: list[tuple[int, int, int]]


def read_workbook(file: IO[bytes], options: ReadOptions) -> RawTable:
    sheet = _chosen_sheet(file, options)
    grid, blanks = sheet.grid, set(options.blanks)

    def whole_row(row: int) -> list[str]:
        return [as_text(cell) for cell in grid[row]]

    header_row, questions = find_header(grid, whole_row, options)
    _fill_merged_cells(sheet, header_row)
    skipped = {*questions, *options.skip_rows}
    rows = [row for row in grid if row > header_row and row not in skipped]

    def stored(cell: object) -> object:
        """Numbers as numbers; dates and truth values as the text that a CSV file would hold."""
        if type(cell) in (int, float):
            return cell
        return None if cell in blanks else str(cell)

    def load(places: Collection[int]) -> pd.DataFrame:
        return pd.DataFrame({i: [stored(grid[row][i]) for row in rows] for i in places}, rows)

    decimal = options.decimal or file_decimal((grid[row] for row in rows[:SAMPLE_ROWS]), ".")
    body = Body(whole_row(header_row), pd.Index(rows), whole_row, load, decimal, blanks)
    return observations(body, questions, options)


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


def _chosen_sheet(file: IO[bytes], options: ReadOptions) -> Sheet:
    calamine = import_extra("python_calamine", "python-calamine", "Excel")
    with reading("Excel"):
        book = calamine.CalamineWorkbook.from_filelike(file)
        if options.sheet is not None:
            return _load(file, book, options.sheet_among(book.sheet_names))
        shown = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        names = [s.name for s in book.sheets_metadata if (s.visible, s.typ) == shown]
        return _likeliest_sheet(file, book, names, options)


def _likeliest_sheet(file: IO[bytes], book: Any, names: list[str], options: ReadOptions) -> Sheet:
    """The first sheet that has the wanted columns, or else that looks like a table."""
    wanted = set(map(fold, options.columns)) if isinstance(options.columns, tuple) else set()
    chosen, chosen_name, ranks = None, "", {}
    for name in names:
        if not (sheet := _load(file, book, name)).grid:
            continue
        top = [[as_text(cell) for cell in row] for row in islice(sheet.grid.values(), SAMPLE_ROWS)]
        has_columns = any(wanted <= set(map(fold, row)) for row in top)
        is_table = sum(sum(map(bool, row)) > 1 for row in top) > 1
        ranks[name] = has_columns, is_table
        if chosen is None or ranks[name] > ranks[chosen_name]:
            chosen, chosen_name = sheet, name
    if chosen is None:
        raise InputError(
            f"The workbook has no visible sheet with data. Name a hidden one with {spell('sheet')}."
        )
    if len(ranks) > 1:
        warn(
            f"The workbook has the sheets {listing(ranks)}; {show(chosen_name)} was read. "
            f"Choose another with {spell('sheet')}."
        )
    return chosen


def _load(file: IO[bytes], book: Any, name: str) -> Sheet:
    """A sheet as calamine reads it, with the errors and merged cells that its XML shows."""
    xml, rows, columns = b"", None, None
    if first_bytes(file).startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            if part := markup.sheet_part(archive, name):
                xml = markup.with_addresses(archive.read(part))
            if part and markup.is_sparse(xml):
                xml, rows, columns = markup.without_gaps(xml)
                book = type(book).from_filelike(_with_part(archive, part, xml))
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    cells = sheet.to_python(skip_empty_area=False) if sheet.height else []
    for row, column, error in markup.failed_cells(xml):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = error
    places = {old: new for new, old in enumerate(columns or range(len(cells[0]) if cells else 0))}
    merged = [(a + 1, b + 1, places[c]) for a, b, c in markup.merged_down(xml) if c in places]
    numbers = (row + 1 for row in rows or range(len(cells)))
    return Sheet(dict(zip(numbers, cells, strict=False)), merged)


def _with_part(archive: zipfile.ZipFile, part: str, xml: bytes) -> IO[bytes]:
    """A copy of the workbook whose only sheet has this XML."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as other:
        for name in archive.namelist():
            if name == part or not name.startswith(("xl/worksheets/", "xl/media/")):
                other.writestr(name, xml if name == part else archive.read(name))
    copy.seek(0)
    return copy
