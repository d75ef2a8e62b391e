"""A table as LaTeX, for \\input in a document that loads booktabs and graphicx."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lcpm_py.presentation.tables.latex_text import escaped, placeholders
from lcpm_py.presentation.tables.layout import Column, TableLayout, ems, wrapped

# An article's line of 345 points holds this many `ems` of small type. A box gets some slack.
_ROOM, _SLACK = 38.5, 1.05
_GAP, _WRAPPED_STUB = 0.6, 6.5  # in ems: between columns, and the least for labels that wrap
_MOST_LINES, _HEADING_LINES = 54, 4  # of text on a page, and in the headings
_NOTE_LINE = 80  # characters
# Where a cell breaks, each tried in turn: nowhere, before an interval, and before any bracket.
_BREAKS = ("", r" (?=\(.* to )", r" (?=\()")
_SETTINGS = r"""\footnotesize\setlength{\tabcolsep}{2.7pt}\def\stacked#1{\stackat#1\relax}
\def\stackat#1 (#2\relax{\begin{tabular}[t]{@{}r@{}}#1\\(#2\end{tabular}}"""
_CLOSING = "\\bottomrule\n\\end{tabular}}\\par\\smallskip"


def latex(layout: TableLayout) -> str:
    """The table as LaTeX, in type that is never shrunk if it can be helped.

    Labels and headings wrap, and an interval goes below its estimate. What is still too wide
    continues below, and what is too long for a page continues in another float.
    """
    layout, floats, used = layout.escaped(), [[""]], 0.0
    notes = 2 + sum(1 + len(note) // _NOTE_LINE for note in layout.notes)
    for panel in layout.panels(_ROOM, lambda one: _least_width(one, _BREAKS[-1])):
        (head, top), *rows = _rows(panel)
        start = True
        for row, height in rows:
            if used + height > _MOST_LINES - min(notes, _MOST_LINES // 2):
                floats.append([""])
                used, start = 0, True
            if start:
                floats[-1] += [_opening(panel, head), _CLOSING]
                used, start = used + top + 2, False
            floats[-1].insert(-1, row)
            used += height
    floats[-1] += [r"\raggedright", *(rf"{escaped(note)}\par" for note in layout.notes)]
    title = layout.title and rf"\caption{{{escaped(layout.title)}}}"
    parts = [_float(r"(continued)\par" if k else title, lines) for k, lines in enumerate(floats)]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *parts, ""])


def _float(caption: str, lines: list[str]) -> str:
    # The list of tables sets the caption again, out of reach of what this float defines.
    listed = [rf"\addtocontents{{lot}}{{\detokenize{{{code}}}}}" for code in placeholders(caption)]
    body = "\n".join(filter(None, [*listed, caption, _SETTINGS, *lines]))
    return "\n".join([r"\begin{table}[htbp]\centering", *placeholders(body), body, r"\end{table}"])


def _opening(panel: TableLayout, head: str) -> str:
    return (
        # Only a word or a number that is wider than any page makes this shrink the table.
        "\\smallskip\\resizebox{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}{!}{%\n"
        f"\\begin{{tabular}}{{@{{}}l{'r' * len(panel.columns)}@{{}}}}\n\\toprule\n{head}\n\\midrule"
    )


def _rows(panel: TableLayout) -> Iterator[tuple[str, float]]:
    """The headings and then each line, with its height in lines of text."""
    breaks = next((b for b in _BREAKS if _least_width(panel, b) <= _ROOM), _BREAKS[-1])
    widths = [_width(column, breaks) for column in panel.columns]
    spare = _ROOM - sum(widths) - _GAP * len(widths)
    stub = max(min(panel.stub_ems, spare), _WRAPPED_STUB)
    widths = [width + max(spare - stub, 0) / len(widths) for width in widths]
    upper, rules = [""], ""
    for span, first, last in panel.spans:
        heading = _box(span, sum(widths[first - 1 : last]), "b", "centering")
        upper.append(rf"\multicolumn{{{last - first + 1}}}{{c}}{{{heading}}}")
        rules += rf"\cmidrule(lr){{{first + 1}-{last + 1}}}" if span else ""
    headings = [
        _box(c.heading, w, "b", "raggedleft") for c, w in zip(panel.columns, widths, strict=True)
    ]
    lower = _row([_box(panel.stub, stub, "b", "raggedright"), *headings])
    yield f"{_row(upper)}{rules}\n{lower}" if panel.spans else lower, _HEADING_LINES
    for line, cells in panel.rows():
        across = line.level is None and not any(cells)  # A heading may run across the columns.
        max_width = stub + sum(widths) if across else stub - (line.level is not None)
        label, parts = (
            _box(line.text, max_width, "t", "raggedright"),
            wrapped(line.text, max_width, ems),
        )
        if across:
            yield _row([rf"\multicolumn{{{len(cells) + 1}}}{{@{{}}l}}{{{label}}}"]), len(parts)
            continue
        tall = [len(_parts(cell, breaks)) > 1 for cell in cells]
        numbers = [
            rf"\stacked{{{_number(cell)}}}" if stacked else _number(cell)
            for cell, stacked in zip(cells, tall, strict=True)
        ]
        row = _row([label if line.level is None else rf"\quad {label}", *numbers])
        height = max(len(parts), 1 + any(tall))
        yield (rf"{row}\addlinespace[2pt]", height + 0.2) if height > 1 else (row, 1)


def _least_width(panel: TableLayout, breaks: str) -> float:
    widths = [_width(column, breaks) + _GAP for column in panel.columns]
    return min(panel.stub_ems, _WRAPPED_STUB if breaks else 2 * _WRAPPED_STUB) + sum(widths)


def _width(column: Column, breaks: str) -> float:
    parts = [part for cell in column.cells for part in _parts(cell, breaks)]
    # A minus sign is wider than the hyphen that stands for it.
    return replace(column, cells=[part.replace("-", "+") for part in parts]).least_ems


def _parts(cell: str, breaks: str) -> list[str]:
    return re.split(breaks, cell, maxsplit=1) if breaks else [cell]


def _box(text: str, max_width: float, anchor: str, alignment: str) -> str:
    """Text that wraps if it is wider than the room. Short brackets stay whole."""
    if len(lines := wrapped(text, max_width, ems)) == 1:
        return escaped(text)
    words = [escaped(word) for word in wrapped(text, 0)]
    body = " ".join(rf"\mbox{{{word}}}" if " " in word else word for word in words)
    width = _SLACK * max(map(ems, lines))
    return rf"\parbox[{anchor}]{{{width:.1f}em}}{{\{alignment}\strut {body}\strut}}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _number(cell: str) -> str:
    return re.sub(r"(?<!e)-", "$-$", escaped(cell)).replace("infinity", r"$\infty$")
