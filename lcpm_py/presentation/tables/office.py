"""A table as a Word document or an Excel workbook."""

import io
from importlib import import_module
from itertools import accumulate
from typing import Any

from lcpm_py.errors import MissingExtraError
from lcpm_py.presentation.tables.layout import TableLayout

_POINTS, _MARGIN = 9, 43  # the type size, and the page's margin, in points
_SMALLEST = 6
_CHARACTER = 5.5  # points, with room for a wider font where Times is not installed
_PANEL, _WIDEST_STUB = 124, 30  # characters; longer labels wrap


def word(layout: TableLayout) -> bytes:
    docx = _library("docx", "python-docx", "Word")
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    layout, document = layout.escaped(), docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(_POINTS)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
    style.paragraph_format.line_spacing = 1
    panels, page = layout.panels(_PANEL), document.sections[0]
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)
    if max(sum(_widths(panel)) for panel in panels) > page.page_width.pt - 2 * _MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    for panel in panels:
        title = document.add_paragraph()
        title.add_run(layout.title if panel is panels[0] else "(continued)").bold = True
        title.paragraph_format.keep_with_next = True
        title.paragraph_format.space_before, title.paragraph_format.space_after = Pt(8), Pt(4)
        _word_table(document, panel, page.page_width.pt - 2 * _MARGIN)
    for note in layout.notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(note).font.size = Pt(_POINTS - 1)
        paragraph.paragraph_format.space_before = Pt(4)
    return _saved(document)


def excel(layout: TableLayout) -> bytes:
    openpyxl = _library("openpyxl", "openpyxl", "Excel")
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    layout, book = layout.escaped(), openpyxl.Workbook()
    sheet, n_columns = book.active, 1 + len(layout.columns)
    sheet.title, book.properties.creator = "Table", ""

    def put(row: int, column: int, text: str, bold: bool = False, **alignment: Any) -> Any:
        cell = sheet.cell(row, column, text or None)
        if text:  # never a formula, also after it is edited
            cell.data_type, cell.quotePrefix = "s", True
        cell.font, cell.alignment = Font(bold=bold), Alignment(**alignment)
        return cell

    put(1, 1, layout.title, bold=True)
    for (span, size), last in zip(
        layout.spans, accumulate(n for _, n in layout.spans), strict=True
    ):
        put(2, last - size + 2, span, bold=True, horizontal="center")
        sheet.merge_cells(start_row=2, end_row=2, start_column=last - size + 2, end_column=last + 1)
    row = 3 if layout.spans else 2
    for k, heading in enumerate([layout.stub, *(c.heading for c in layout.columns)], 1):
        cell = put(row, k, heading, True, horizontal="right" if k > 1 else "left", wrap_text=True)
        cell.border = Border(bottom=Side("thin"))
    sheet.freeze_panes = f"B{row + 1}"
    for line, cells in layout.rows():
        row += 1
        put(row, 1, line.text, horizontal="left", indent=int(line.level is not None))
        for k, text in enumerate(cells, 2):
            put(row, k, text, horizontal="right")
    widths = [layout.stub_width, *(column.width for column in layout.columns)]
    for k, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(k)].width = min(width + 2, 255)
    for k, note in enumerate(layout.notes, row + 2):
        put(k, 1, note, wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=k, end_row=k, start_column=1, end_column=n_columns)
        sheet.row_dimensions[k].height = min(15 * (1 + len(note) // sum(widths)), 409)
    return _saved(book)


def _widths(panel: TableLayout) -> list[float]:
    """The width of each column, in points."""
    widths = [min(panel.stub_width + 2, _WIDEST_STUB), *(column.width for column in panel.columns)]
    return [_CHARACTER * max(width, 9) for width in widths]


def _word_table(document: Any, panel: TableLayout, room: float) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.shared import Pt

    widths = _widths(panel)
    # A table too wide for the page gets smaller type, because narrower cells would break numbers.
    shrink = min(1, room / sum(widths))
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width * shrink)

    def put(cell: Any, text: str, alignment: Any, bold: bool = False) -> Any:
        paragraph = cell.paragraphs[0]
        run = paragraph.add_run(text)
        run.bold = bold
        if shrink < 1:
            run.font.size = Pt(max(int(2 * _POINTS * shrink) / 2, _SMALLEST))
        paragraph.alignment = alignment
        return paragraph

    if panel.spans:
        cells = table.add_row().cells
        for (span, size), last in zip(
            panel.spans, accumulate(n for _, n in panel.spans), strict=True
        ):
            merged = cells[last - size + 1].merge(cells[last])
            put(merged, span, Align.CENTER, bold=True)
            _rule([merged] if span else [], "bottom")
    cells = table.add_row().cells
    for k, heading in enumerate([panel.stub, *(column.heading for column in panel.columns)]):
        put(cells[k], heading, Align.RIGHT if k else Align.LEFT, bold=True)
    _rule(cells, "bottom")
    _rule(table.rows[0].cells, "top")
    for row in table.rows:
        _add(row._tr.get_or_add_trPr(), "tblHeader")  # repeated on each page
    for line, texts in panel.rows():
        cells = table.add_row().cells
        indent = Pt(0 if line.level is None else _POINTS)
        put(cells[0], line.text, Align.LEFT).paragraph_format.left_indent = indent
        for cell, text in zip(cells[1:], texts, strict=True):
            put(cell, text, Align.RIGHT)
    _rule(cells, "bottom")


def _rule(cells: Any, side: str) -> None:
    """python-docx has no interface to borders."""
    from docx.oxml.ns import qn

    for cell in dict.fromkeys(cell._tc for cell in cells):
        properties = cell.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        borders = _add(properties, "tcBorders") if borders is None else borders
        # The schema wants the top before the bottom, and the top is ruled last.
        borders.insert(0, _add(borders, side, val="single", sz="6"))


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})
    parent.append(element)
    return element


def _library(module: str, package: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError.for_extra(
            f"Saving a table for {kind}", package, "tables"
        ) from error


def _saved(document: Any) -> bytes:
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()
