"""A table as LaTeX, for \\input in a document that loads booktabs and graphicx."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from lcpm_py.presentation.tables.layout import Column, TableLayout, ems, wrapped

# An article's line of 345 points holds this many `ems` of small type. A box gets some slack.
_LINE_EMS, _SLACK = 38.5, 1.05
_GAP, _WRAPPED_STUB = 0.6, 6.5  # in ems: between columns, and the least for labels that wrap
_MOST_LINES, _HEADING_LINES = 54, 4  # of text on a page, and in the headings
_NOTE_LINE = 80  # characters
# Where a cell breaks, each tried in turn: nowhere, before an interval, and before any bracket.
_BREAKS = ("", r" (?=\(.* to )", r" (?=\()")
_SETTINGS = r"""\footnotesize\setlength{\tabcolsep}{2.7pt}\def\stacked#1{\stackat#1\relax}
\def\stackat#1 (#2\relax{\begin{tabular}[t]{@{}r@{}}#1\\(#2\end{tabular}}"""
_CLOSING = "\\bottomrule\n\\end{tabular}}\\par\\smallskip"
_MATHEMATICS = {
    "≤⩽≦": r"\leq",
    "≥⩾≧": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "\N{TILDE OPERATOR}": r"\sim",
    "∞": r"\infty",
    "√": r"\surd",
    "∑": r"\Sigma",
    "∆": r"\Delta",
    "\N{DOT OPERATOR}\N{BULLET OPERATOR}": r"\cdot",
    "\N{PRIME}": "'",
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
}
# LaTeX's default font encoding lacks these.
_OF_T1 = {
    "«": "guillemotleft",
    "»": "guillemotright",
    "„": "quotedblbase",
    "\N{SINGLE LOW-9 QUOTATION MARK}": "quotesinglbase",
    "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}": "guilsinglleft",
    "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}": "guilsinglright",
    **dict(zip("ðÐþÞđĐŋŊ", ("dh", "DH", "th", "TH", "dj", "DJ", "ng", "NG"), strict=True)),
}
_SPECIAL = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # which a \\ before them would take for its own
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    **{char: rf"\ensuremath{{{code}}}" for chars, code in _MATHEMATICS.items() for char in chars},
    **{char: rf"\UseTextSymbol{{T1}}{{\{name}}}" for char, name in _OF_T1.items()},
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_GREEK_WORD = re.compile(r"([\u0370-\u03ff\u1f00-\u1fff]{3,})")  # Two letters may be a symbol.
_GREEK_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_OGONEK = "\N{COMBINING OGONEK}"


def latex(layout: TableLayout) -> str:
    """The table as LaTeX, in type that is never shrunk if it can be helped.

    Labels and headings wrap, and an interval goes below its estimate. What is still too wide
    continues below, and what is too long for a page continues in another float.
    """
    layout, floats, used = layout.escaped(), [[""]], 0.0
    notes = 2 + sum(1 + len(note) // _NOTE_LINE for note in layout.notes)
    for panel in layout.panels(_LINE_EMS, lambda one: _least_width(one, _BREAKS[-1])):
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
    breaks = next((b for b in _BREAKS if _least_width(panel, b) <= _LINE_EMS), _BREAKS[-1])
    widths = [_width(column, breaks) for column in panel.columns]
    spare = _LINE_EMS - sum(widths) - _GAP * len(widths)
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
        label = _box(line.text, max_width, "t", "raggedright")
        parts = wrapped(line.text, max_width, ems)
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
    """Text that wraps if it is wider than `max_width`. Short brackets stay whole."""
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


def escaped(text: str) -> str:
    """Text as LaTeX that pdflatex compiles, whatever characters it has."""
    # A lone Greek letter is a symbol, but a run of them is a word. Words are at the odd places.
    parts = _GREEK_WORD.split(unicodedata.normalize("NFC", text))
    text = "".join(
        part if k % 2 else "".join(map(_character, part)) for k, part in enumerate(parts)
    )
    return re.sub(r"(?<![^ (])''(?=\S)", "``", re.sub("-(?=-)", "-{}", text))


def placeholders(code: str) -> list[str]:
    """Definitions by which pdflatex shows the number of a character that it lacks, and goes on.

    XeLaTeX and LuaLaTeX, which other scripts than Latin need, ignore them.
    """
    return [
        rf"\ifcsname u8:\detokenize{{{char}}}\endcsname\else\expandafter"
        rf"\def\csname u8:\detokenize{{{char}}}\endcsname{{{{[}}U+{ord(char):04X}]}}\fi"
        for char in sorted(set(code))
        if char > "\xff"
    ]


def _character(char: str) -> str:
    if char in _SPECIAL or char.isascii():
        return _SPECIAL.get(char, char)
    if match := _GREEK.fullmatch(unicodedata.name(char, "")):
        name = match[2].lower().replace("lamda", "lambda")
        if match[1] == "SMALL" and char <= "ω":
            return r"\ensuremath{o}" if name == "omicron" else rf"\ensuremath{{\{name}}}"
        if name in _GREEK_CAPITALS.split():
            return rf"\ensuremath{{\{name.capitalize()}}}"
    if (letters := unicodedata.normalize("NFD", char))[1:] == _OGONEK:
        return rf"\UseTextAccent{{T1}}{{\k}}{{{letters[0]}}}"
    plain = unicodedata.normalize("NFKC", char).replace("\N{FRACTION SLASH}", "/")
    if match := re.match(r"<(super|sub)>", unicodedata.decomposition(char)):
        return rf"\text{match[1]}script{{{escaped(plain)}}}"
    # Such as a thin space, a Roman numeral or a unit in one character.
    return escaped(plain) if plain != char and char > "\xff" else char
