"""The sheets of a workbook and their cells, through python-calamine."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

from lcpm_py.errors import InputError, warn
from lcpm_py.files import markup
from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.formats import first_bytes
from lcpm_py.files.header_row import SAMPLE_ROWS
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.messages import listing, show, spell


@dataclass(frozen=True)
class Sheet:
    """A sheet's cells by row number, and the first row, last row and column of each merged cell."""

    name: str
    grid: dict[int, list[Any]]
    merged: list[tuple[int, int, int]]


def chosen_sheet(file: IO[bytes], options: ReadOptions) -> Sheet:
    calamine = import_extra("python_calamine", "python-calamine", "Excel")
    with reading("Excel"):
        book = calamine.CalamineWorkbook.from_filelike(file)
        if options.sheet is not None:
            return _load(file, book, options.sheet_among(book.sheet_names))
        shown = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        names = [s.name for s in book.sheets_metadata if (s.visible, s.typ) == shown]
        return _likeliest(file, book, names, options)


def _likeliest(file: IO[bytes], book: Any, names: list[str], options: ReadOptions) -> Sheet:
    """The first sheet that has the wanted columns, or else that looks like a table."""
    wanted = set(map(fold, options.columns)) if isinstance(options.columns, tuple) else set()

    def merit(sheet: Sheet) -> tuple[bool, bool]:
        top = [[as_text(cell) for cell in row] for row in islice(sheet.grid.values(), SAMPLE_ROWS)]
        has_columns = any(wanted <= set(map(fold, row)) for row in top)
        return has_columns, sum(sum(map(bool, row)) > 1 for row in top) > 1

    filled = []

    def sheets() -> Iterator[Sheet]:
        for name in names:
            if (sheet := _load(file, book, name)).grid:
                filled.append(name)
                yield sheet

    chosen = max(sheets(), key=merit, default=None)
    if chosen is None:
        raise InputError(
            f"The workbook has no visible sheet with data. Name a hidden one with {spell('sheet')}."
        )
    if len(filled) > 1:
        warn(
            f"The workbook has the sheets {listing(filled)}; {show(chosen.name)} was read. "
            f"Choose another with {spell('sheet')}."
        )
    return chosen


def _load(file: IO[bytes], book: Any, name: str) -> Sheet:
    xml, rows, columns = b"", None, None
    if first_bytes(file).startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            if part := markup.sheet_part(archive, name):
                xml = markup.with_addresses(archive.read(part))
            if part and markup.is_sparse(xml):
                xml, rows, columns = markup.closed_up(xml)
                book = type(book).from_filelike(_with_part(archive, part, xml))
    sheet = book.get_sheet_by_name(name)
    cells = sheet.to_python(skip_empty_area=False) if sheet.height else []
    for row, column, error in markup.failed_cells(xml):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = error
    places = {old: new for new, old in enumerate(columns or range(len(cells[0]) if cells else 0))}
    merged = [(a + 1, b + 1, places[c]) for a, b, c in markup.merged_down(xml) if c in places]
    numbers = (row + 1 for row in rows or range(len(cells)))
    return Sheet(name, dict(zip(numbers, cells, strict=False)), merged)


def _with_part(archive: zipfile.ZipFile, part: str, xml: bytes) -> IO[bytes]:
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as other:
        for name in archive.namelist():
            if name == part or not name.startswith(("xl/worksheets/", "xl/media/")):
                other.writestr(name, xml if name == part else archive.read(name))
    copy.seek(0)
    return copy
