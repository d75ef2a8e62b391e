"""Blocks as a Word document, with real headings, captions and tables."""

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from lcpm_py.errors import MissingExtraError
from lcpm_py.presentation.document import Block, Facts, Grid, Heading, Paragraph, Picture, Tabular
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.tables.layout import TableLayout

# All lengths are in points. The text fits both A4 and Letter paper, upright or on its side.
_MARGIN, _UPRIGHT, _SIDEWAYS = 54, 487, 684
_TALLEST, _TALLEST_SIDEWAYS = 600, 420  # of a figure; one that fits needs no turn of the page
_USUAL, _SMALL, _SMALLEST = 9, 8, 6  # sizes of type; a table too wide in the second is split
_PADDING, _WRAPPED_STUB = 3.5, 10  # on each side of a cell; and in ems, the least for long labels
_MOST_KEPT_TOGETHER = 30  # A table with more lines may break over pages.
_STYLES = {"Normal": 11, "Title": 16, "Heading 1": 13, "Heading 2": 11, "Caption": 10}


def word(blocks: Sequence[Block]) -> bytes:
    """The content of a .docx file."""
    try:
        import docx
    except ImportError as error:
        raise MissingExtraError.for_extra("Saving for Word", "python-docx", "tables") from error
    writer = _Writer(docx.Document())
    blocks = [Tabular(block.layout) if isinstance(block, Grid) else block for block in blocks]
    for k, block in enumerate(blocks):
        # A heading goes on the page of what it heads.
        placed = next((later for later in blocks[k:] if not isinstance(later, Heading)), None)
        if not (isinstance(block, Picture) and 72 * block.height < _TALLEST_SIDEWAYS):
            writer.turn(isinstance(placed, Tabular) and _least_width(placed.layout) > _UPRIGHT)
        writer.add(block)
    writer.document.save(buffer := io.BytesIO())
    return buffer.getvalue()


class _Writer:
    """Sets up a blank document's styles and margins, and then adds blocks to it."""

    def __init__(self, document: Any) -> None:
        from docx.shared import RGBColor

        self.document, self.sideways = document, False
        properties = document.core_properties  # They start as those of python-docx's template.
        properties.author = properties.comments = ""
        properties.created = properties.modified = datetime.now(UTC)
        for name, size in _STYLES.items():
            style = document.styles[name]
            # The template's own fonts and rules would override those set here.
            for element in style.element.xpath("w:rPr/w:rFonts | w:pPr/w:pBdr"):
                element.getparent().remove(element)
            style.font.name, style.font.size = "Times New Roman", _points(size)
            style.font.color.rgb, style.font.bold = RGBColor(0, 0, 0), name != "Normal"
            spacing = style.paragraph_format
            spacing.line_spacing, spacing.space_after = 1, _points(5)
            spacing.space_before = _points(0 if name == "Normal" else 12)
        page = document.sections[0]
        page.left_margin = page.right_margin = _points(_MARGIN)
        page.top_margin = page.bottom_margin = _points(_MARGIN)

    def turn(self, sideways: bool) -> None:
        """Go on in a new section, if the page must be turned."""
        from docx.enum.section import WD_ORIENT

        if sideways != self.sideways:
            document, self.sideways = self.document, sideways
            page = document.add_section() if document.paragraphs else document.sections[0]
            page.orientation = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
            page.page_width, page.page_height = page.page_height, page.page_width

    def add(self, block: Block) -> None:
        document = self.document
        match block:
            case Heading(title, level):
                document.add_heading(printable(title), level - 1)
            case Paragraph(words, items):
                document.add_paragraph(printable(words))
                for item in items:
                    document.add_paragraph(printable(item), "List Bullet")
            case Facts(facts):
                for name, value in facts.items():
                    paragraph = _spaced(document.add_paragraph(), 0, 2)
                    paragraph.add_run(f"{name}: ").bold = True
                    paragraph.add_run(printable(value))
            case Picture():
                self._picture(block)
            case Tabular(layout, number):
                self._tables(layout.escaped(), number)

    def _caption(self, kind: str, number: int | None, words: str) -> Any:
        paragraph = self.document.add_paragraph(style="Caption")
        if number is not None:
            # Word renumbers this field when tables or figures are moved.
            paragraph.add_run(f"{kind} ")
            _field(paragraph, f"SEQ {kind} \\* ARABIC", str(number))
            paragraph.add_run(". ")
        paragraph.add_run(words)
        return paragraph

    def _picture(self, picture: Picture) -> None:
        paragraph = _spaced(self.document.add_paragraph(), 8, 0)
        paragraph.paragraph_format.keep_with_next = True
        width, height = 72 * picture.width, 72 * picture.height
        width *= min(1, _UPRIGHT / width, _TALLEST / height)
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), _points(width))
        shape._inline.docPr.set("descr", printable(picture.caption))
        caption = self._caption("Figure", picture.number, "")
        _spaced(caption, 2, 10).add_run(printable(picture.caption)).bold = False

    def _tables(self, layout: TableLayout, number: int | None) -> None:
        text_width = _SIDEWAYS if self.sideways else _UPRIGHT
        panels = layout.panels(text_width, _least_width)
        for panel in panels:
            first = panel is panels[0]
            words = layout.title if first else "(continued)"
            caption = self._caption("Table", number if first else None, words)
            caption.paragraph_format.keep_with_next = True
            keep_with_notes = panel is panels[-1] and bool(layout.notes)
            self._table(panel, text_width, keep_with_notes)
        # A table has no space of its own below it, so without notes it gets an empty one.
        for note in layout.notes or [""]:
            paragraph = _spaced(self.document.add_paragraph(), 4 if note else 0, 0)
            paragraph.add_run(note).font.size = _points(8)
        paragraph.paragraph_format.space_after = _points(8 if note else 0)

    def _table(self, panel: TableLayout, text_width: float, keep_with_notes: bool) -> None:
        from docx.enum.text import WD_ALIGN_PARAGRAPH as Align

        # A table too wide for the page gets smaller type, as narrower cells would break numbers.
        sizes = [half / 2 for half in range(2 * _USUAL, 2 * _SMALLEST, -1)]
        size = next((s for s in sizes if sum(_widths(panel, s)) <= text_width), _SMALLEST)
        table = self.document.add_table(0, 1 + len(panel.columns))
        table.autofit = False
        sides = (_element(side, w=f"{20 * _PADDING:.0f}", type="dxa") for side in ("left", "right"))
        table._tbl.tblPr.insert_element_before(_element("tblCellMar", *sides), "w:tblLook")
        for column, width in zip(table.columns, _spread(panel, size, text_width), strict=True):
            column.width = _points(width)

        def add_row(texts: Sequence[str], keep: bool, heading: bool = False) -> Any:
            row = table.add_row()
            # Headings are repeated on each page.
            for tag in ("cantSplit", "tblHeader") if heading else ("cantSplit",):
                row._tr.get_or_add_trPr().append(_element(tag))
            cells = row.cells
            for k, (cell, text) in enumerate(zip(cells, texts, strict=True)):
                paragraph = _spaced(cell.paragraphs[0], 1, 1)
                paragraph.alignment = Align.RIGHT if k else Align.LEFT
                paragraph.paragraph_format.keep_with_next = keep
                run = paragraph.add_run(text)
                run.bold, run.font.size = heading, _points(size)
                # An empty cell takes its height from the paragraph's mark.
                mark = _element("rPr", _element("sz", val=f"{2 * size:.0f}"))
                paragraph._p.get_or_add_pPr().append(mark)
            return cells

        if panel.spans:
            cells = add_row([""] * (1 + len(panel.columns)), True, True)
            for span, first, last in panel.spans:
                merged = cells[first].merge(cells[last])
                for spare in merged.paragraphs[1:]:
                    merged._tc.remove(spare._p)
                merged.paragraphs[0].runs[0].text = span
                merged.paragraphs[0].alignment = Align.CENTER
                _rule([merged] if span else [], "bottom")
        cells = add_row([panel.stub, *(column.heading for column in panel.columns)], True, True)
        _rule(cells, "bottom")
        _rule(table.rows[0].cells, "top")
        for cell in cells:
            cell._tc.get_or_add_tcPr().append(_element("vAlign", val="bottom"))
        short, lines = len(panel.lines) <= _MOST_KEPT_TOGETHER, panel.lines
        for k, (line, texts) in enumerate(panel.rows(), 1):
            keep = keep_with_notes if k == len(lines) else short or lines[k].level is not None
            cells = add_row([line.text, *texts], keep)
            if line.level is not None:
                cells[0].paragraphs[0].paragraph_format.left_indent = _points(size)
        _rule(cells, "bottom")


def _least_width(layout: TableLayout) -> float:
    return sum(_widths(layout, _SMALL))


def _widths(panel: TableLayout, size: float) -> list[float]:
    """The least width of each column. Labels and headings may wrap, and numbers may not."""
    widths = [min(panel.stub_ems, _WRAPPED_STUB), *(c.least_ems for c in panel.columns)]
    return [size * width + 2 * _PADDING for width in widths]


def _spread(panel: TableLayout, size: float, text_width: float) -> list[float]:
    """The columns' widths. Spare width goes first to the labels, and then to all alike."""
    stub, *others = _widths(panel, size)
    wanted = size * panel.stub_ems + 2 * _PADDING
    widths = [max(stub, min(wanted, text_width - sum(others))), *others]
    if sum(widths) > text_width:
        return [width * text_width / sum(widths) for width in widths]
    extra = min((text_width - sum(widths)) / len(widths), 5 * size)
    return [width + extra for width in widths]


def _points(points: float) -> Any:
    from docx.shared import Pt

    return Pt(points)


def _spaced(paragraph: Any, before: float, after: float) -> Any:
    spacing = paragraph.paragraph_format
    spacing.space_before, spacing.space_after = _points(before), _points(after)
    return paragraph


def _field(paragraph: Any, code: str, shown: str) -> None:
    for part in ("begin", "code", "separate", "shown", "end"):
        run = paragraph.add_run(shown if part == "shown" else None)._r
        if part == "code":
            run.append(instruction := _element("instrText"))
            instruction.text = code
        elif part != "shown":
            run.append(_element("fldChar", fldCharType=part))


def _rule(cells: Any, side: str) -> None:
    """Draw a line along one side of the cells. python-docx has no interface to borders."""
    for cell in dict.fromkeys(cell._tc for cell in cells):
        properties = cell.get_or_add_tcPr()
        if not properties.xpath("w:tcBorders"):
            properties.append(_element("tcBorders"))
        # The schema wants the top before the bottom, and the top is ruled last.
        properties.xpath("w:tcBorders")[0].insert(0, _element(side, val="single", sz="6"))


def _element(tag: str, *children: Any, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})
    element.extend(children)
    return element
