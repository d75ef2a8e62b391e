"""The XML of an xlsx sheet, for what calamine cannot do.

It reports errors, bare formulas and merged cells as empty, and takes memory for every empty cell
up to the farthest value.
"""

import re
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from xml.etree import ElementTree

from lcpm_py.errors import LimitError
from lcpm_py.files.source import BLOCK_BYTES

MAX_SHEET_CELLS = 100_000_000

_TAG = re.compile(rb"(<(?:\w+:)?(row|c))((?:\s[^>]*)?/?>)")
_REFERENCE = re.compile(rb"""\sr=["'](\w+)["']""")
_ADDRESS = re.compile(rb' r="([A-Z]+)(\d+)"')
_NO_ADDRESS = re.compile(rb'<(?:\w+:)?c(?=[\s/>])(?![^>]*? r=")')
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c [^>]*/>")
_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+\d+)")'
_FORMULA = rb"<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
_ERROR = re.compile(_CELL + rb'[^>]*?\bt="e"[^>]*>(?:' + _FORMULA + rb")?<(?:\w+:)?v>([^<]+)")
# A formula that gave empty text has type "str"; one that was never calculated has no value.
_NO_VALUE = re.compile(
    _CELL + rb'(?![^>]*\bt="str")[^>]*>' + _FORMULA + rb"(?!\s*<(?:\w+:)?(?:v>[^<]|is>))"
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')


def sheet_part(archive: zipfile.ZipFile, name: str) -> str | None:
    """Where a sheet's XML is, or `None` for workbooks that are not xlsx."""
    if "xl/workbook.xml" not in archive.namelist():
        return None
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(other.attrib["Target"] for other in links if other.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def with_addresses(markup: bytes) -> bytes:
    """The markup with an address on every cell. One that lacks it follows the cell before."""
    if not _NO_ADDRESS.search(markup):
        return markup
    row = column = -1

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = _REFERENCE.search(tag[3])
        if tag[2] == b"row":
            row, column = int(given[1]) - 1 if given else row + 1, -1
            return tag[0]
        row, column = _position(given[1]) if given else (row, column + 1)
        return b'%s r="%s"%s' % (tag[1], _address(row, column), _REFERENCE.sub(b"", tag[3]))

    return _TAG.sub(addressed, markup)


def is_sparse(markup: bytes) -> bool:
    """Whether the sheet spans over a million cells, and most of them are not in the file."""
    height = width = count = 0
    for start in range(0, len(markup), BLOCK_BYTES):
        # The blocks overlap by more than an address.
        if addresses := _ADDRESS.findall(markup, start, start + BLOCK_BYTES + 16):
            letters, digits = map(set, zip(*addresses, strict=True))
            height, count = max(height, *map(int, digits)), count + len(addresses)
            width = max(width, *(_position(name + b"1")[1] + 1 for name in letters))
    return height * width > max(10**6, 4 * count)


def without_gaps(markup: bytes) -> tuple[bytes, list[int], list[int]]:
    """The markup without its empty rows and columns, and the old positions of those kept."""
    markup = _EMPTY_CELL.sub(b"", markup)
    cells = _ADDRESS.findall(markup)
    rows = sorted({int(digits) - 1 for _, digits in cells})
    columns = sorted(_position(name + b"1")[1] for name in {letters for letters, _ in cells})
    if len(rows) * len(columns) > MAX_SHEET_CELLS:
        raise LimitError(
            f"The sheet has values in {len(rows):,} rows and {len(columns):,} columns; the limit "
            f"is {MAX_SHEET_CELLS:,} cells. Delete any stray cells, or save it as CSV."
        )

    def moved(cell: re.Match[bytes]) -> bytes:
        row, column = _position(cell[1] + cell[2])
        return b' r="%s"' % _address(bisect_left(rows, row), bisect_left(columns, column))

    return _ADDRESS.sub(moved, markup), rows, columns


def failed_cells(markup: bytes) -> Iterator[tuple[int, int, str]]:
    """Row, column (both from 0) and error text of each cell whose formula gave no value."""
    if b't="e"' in markup:
        for cell, error in _ERROR.findall(markup):
            yield *_position(cell), error.decode()
    if b"f>" in markup:
        for cell in _NO_VALUE.findall(markup):
            yield *_position(cell), "#UNCALCULATED!"


def merged_down(markup: bytes) -> Iterator[tuple[int, int, int]]:
    """First row, last row and column (all from 0) of each cell that spans several rows."""
    for start, end in _MERGE.findall(markup):
        (first, column), (last, _) = _position(start), _position(end)
        if last > first:
            yield first, last, column


def _address(row: int, column: int) -> bytes:
    letters = b""
    while column >= 0:
        letters, column = b"%c" % (ord("A") + column % 26) + letters, column // 26 - 1
    return b"%s%d" % (letters, row + 1)


def _position(cell: bytes) -> tuple[int, int]:
    letters = cell.rstrip(b"0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(cell[len(letters) :]) - 1, column - 1
