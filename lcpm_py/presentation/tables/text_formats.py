"""A table as plain text, Markdown, CSV and HTML."""

import re
import textwrap
from html import escape
from itertools import zip_longest

from rich.cells import cell_len

from lcpm_py.presentation.escaping import as_csv, for_terminal
from lcpm_py.presentation.tables.layout import TableLayout

_TEXT_WIDTH, _NOTE_WIDTH = 120, 100
_WIDEST_WHOLE = 160  # Up to this width, a table for a paper is easier to read in one piece.
# An underscore within a word, and < before a digit or space, are not markup.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#^@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_WRAPPED_STUB = 11  # in ems, the least for labels that wrap
_RULE = "1px solid currentColor"


def plain_text(layout: TableLayout, width: int = _TEXT_WIDTH, ruled: bool = True) -> str:
    """The table in aligned columns, continued in further panels where it is wider than `width`."""
    layout = layout.escaped(for_terminal)
    whole = ruled and layout.width <= _WIDEST_WHOLE
    panels = [_text_panel(panel, ruled) for panel in ([layout] if whole else layout.panels(width))]
    title, *notes = (
        textwrap.fill(words, _NOTE_WIDTH, break_long_words=False, break_on_hyphens=False)
        for words in (layout.title, *layout.notes)
    )
    return "\n".join(filter(None, [title, "\n\n".join(panels), *notes]))


def markdown(layout: TableLayout) -> str:
    layout = layout.escaped(_markdown_text)
    rows = [[layout.stub, *layout.headings], [":--", *["--:"] * len(layout.columns)]]
    rows += [
        [f"{'' if line.level is None else '&emsp;'}{line.text}", *cells]
        for line, cells in layout.rows()
    ]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = layout.title.strip() and f"**{layout.title.strip()}**"
    notes = [re.sub(r"^ *(\d*)([-+.)])", r"\1\\\2", note).lstrip() for note in layout.notes]
    return "\n\n".join(filter(None, [title, table, *notes])) + "\n"


def csv(layout: TableLayout) -> str:
    """The table as CSV. The notes follow it, in its first column."""
    layout = layout.escaped()
    frame = layout.frame()
    for note in layout.notes:
        frame.loc[len(frame)] = [note, *[""] * (frame.shape[1] - 1)]
    return as_csv(frame.set_index(layout.stub))


def html(layout: TableLayout, width: int | None = None) -> str:
    """The table as HTML, with its styles inline so that they survive a notebook or a paste."""
    layout = layout.escaped(escape)
    panels = [layout] if width is None else layout.panels(width)
    tables = [_html_panel(panel, first=panel is panels[0]) for panel in panels]
    notes = [
        f'<p style="font-size:85%;max-width:60rem;margin:.4em 0">{n}</p>' for n in layout.notes
    ]
    return "\n".join([*tables, *notes])


def html_page(layout: TableLayout) -> str:
    title = layout.escaped(escape).title or "Table"
    return web_page(title, "body { font-family: system-ui, sans-serif; }", html(layout))


def web_page(title: str, style: str, body: str) -> str:
    """A page that can load nothing from elsewhere. The title and the body are HTML already."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def _text_panel(panel: TableLayout, ruled: bool) -> str:
    headings = [[panel.stub], *(column.heading_lines for column in panel.columns)]
    rows = [*zip_longest(*(lines[::-1] for lines in headings), fillvalue="")][::-1]
    n_head = len(rows)
    rows += [
        (f"{'' if line.level is None else '  '}{line.text}", *cells) for line, cells in panel.rows()
    ]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    spans = [" " * widths[0]]
    for span, first, last in panel.spans:
        span_width = sum(widths[first : last + 1]) + 2 * (last - first)
        widths[first] += max(cell_len(span) - span_width, 0)
        spare = max(span_width - cell_len(span), 0)
        spans.append(
            f" {span} ".center(len(span) + spare, "-") if span and spare > 3 else span + " " * spare
        )

    def line(row: tuple[str, ...]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

    rule = ["-" * (sum(widths) + 2 * len(panel.columns))] if ruled else []
    lines = [*map(line, rows)]
    upper = ["  ".join(spans).rstrip()] if panel.spans else []
    return "\n".join([*rule, *upper, *lines[:n_head], *rule, *lines[n_head:], *rule])


def _markdown_text(text: str) -> str:
    text = _MARKDOWN.sub(r"\\\g<0>", text).replace("&", "&amp;")
    return re.sub(r"<(?![\d ])", "&lt;", text)


def _html_panel(panel: TableLayout, first: bool) -> str:
    def cell(tag: str, text: str, style: str, attribute: str = "") -> str:
        return f'<{tag}{attribute} style="padding:.15em .6em;border:0;{style}">{text}</{tag}>'

    under, rows = f"border-bottom:{_RULE};vertical-align:bottom", []
    upper = [
        cell("th", span, f"text-align:center;{under if span else ''}", f' colspan="{b - a + 1}"')
        for span, a, b in panel.spans
    ]
    min_width = f"min-width:{min(panel.stub_ems, _WRAPPED_STUB):.0f}em"
    lower = [cell("th", panel.stub, f"text-align:left;{min_width};{under}", ' scope="col"')]
    lower += [
        cell("th", c.heading, f"text-align:right;{under}", ' scope="col"') for c in panel.columns
    ]
    for line, cells in panel.rows():
        indent = "" if line.level is None else ";padding-left:1.8em"
        stub = cell("th", line.text, f"text-align:left;font-weight:normal{indent}", ' scope="row"')
        rows.append([stub, *(cell("td", c, "text-align:right;white-space:nowrap") for c in cells)])
    head, body = (
        "\n".join(f"<tr>{''.join(row)}</tr>" for row in part)
        for part in ([[cell("td", "", ""), *upper], lower] if upper else [lower], rows)
    )
    caption = f'<caption style="text-align:left;font-weight:600">{panel.title}</caption>\n'
    return (
        '<div style="overflow-x:auto"><table style="border-collapse:collapse;margin:.6em 0;'
        f'font-variant-numeric:tabular-nums;border-top:{_RULE};border-bottom:{_RULE}">\n'
        f"{caption if first and panel.title else ''}<thead>{head}</thead>\n<tbody>{body}</tbody>\n"
        "</table></div>"
    )
