"""A table as an Excel workbook."""

import io
from typing import Any

from lcpm_py.errors import MissingExtraError
from lcpm_py.presentation.tables.layout import TableLayout


def excel(layout: TableLayout) -> bytes:
    try:
        import openpyxl
    except ImportError as error:
        raise MissingExtraError.for_extra("Saving for Excel", "openpyxl", "tables") from error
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
    for span, first, last in layout.spans:
        put(2, first + 1, span, bold=True, horizontal="center")
        sheet.merge_cells(start_row=2, end_row=2, start_column=first + 1, end_column=last + 1)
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
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
