"""What calamine reports as empty cells in an xlsx sheet: errors, bare formulas, merged cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

UNCALCULATED = "#UNCALCULATED!"

_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+\d+)")'
_FORMULA = rb"<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
_ERROR = re.compile(_CELL + rb'[^>]*?\bt="e"[^>]*>(?:' + _FORMULA + rb")?<(?:\w+:)?v>([^<]+)")
# A formula that gave empty text has type "str"; one that was never calculated has no value.
_NO_VALUE = re.compile(
    _CELL + rb'(?![^>]*\bt="str")[^>]*>' + _FORMULA + rb"(?!\s*<(?:\w+:)?(?:v>[^<]|is>))"
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')


def sheet_markup(content: bytes, name: str) -> bytes:
    """The XML of one sheet, or nothing for workbooks that are not xlsx."""
    if not content.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(other.attrib["Target"] for other in links if other.get("Id") == link)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def failed_cells(markup: bytes) -> Iterator[tuple[int, int, str]]:
    """Row, column (both from 0) and error text of each cell whose formula gave no value."""
    if b't="e"' in markup:
        for cell, error in _ERROR.findall(markup):
            yield *_position(cell), error.decode()
    if b"f>" in markup:
        for cell in _NO_VALUE.findall(markup):
            yield *_position(cell), UNCALCULATED


def merged_down(markup: bytes) -> Iterator[tuple[int, int, int]]:
    """First row, last row and column (all from 0) of each cell that spans several rows."""
    for start, end in _MERGE.findall(markup):
        (first, column), (last, _) = _position(start), _position(end)
        if last > first:
            yield first, last, column


def _position(cell: bytes) -> tuple[int, int]:
    letters = cell.rstrip(b"0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(cell[len(letters) :]) - 1, column - 1
