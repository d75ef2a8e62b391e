"""A table as LaTeX, for \\input in a document that loads booktabs and graphicx."""

import re
import textwrap
import unicodedata
from dataclasses import replace

from lcpm_py.presentation.tables.layout import TableLayout

_WIDTH, _MOST_LINES = 115, 36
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
    "≤": r"\ensuremath{\leq}",
    "≥": r"\ensuremath{\geq}",
    "≠": r"\ensuremath{\neq}",
    "≈": r"\ensuremath{\approx}",
    "∞": r"\ensuremath{\infty}",
    "\N{MINUS SIGN}": r"\ensuremath{-}",
    "\N{MULTIPLICATION SIGN}": r"\ensuremath{\times}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_GREEK_WORD = re.compile(r"([\u0370-\u03ff\u1f00-\u1fff]{3,})")  # Two letters may be a symbol.
_OWN_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"


def latex(layout: TableLayout) -> str:
    """The table as LaTeX. A float cannot break over pages, so a large one continues in others."""
    parts = [
        replace(
            panel,
            lines=panel.lines[first : first + _MOST_LINES],
            columns=[replace(c, cells=c.cells[first : first + _MOST_LINES]) for c in panel.columns],
        )
        for panel in layout.escaped().panels(_WIDTH)
        for first in range(0, len(layout.lines), _MOST_LINES)
    ]
    floats = [_float(part, part is parts[0], part is parts[-1]) for part in parts]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *floats, ""])


def _float(part: TableLayout, first: bool, last: bool) -> str:
    head = [[_text(part.stub), *(_stacked(c.heading, c.width, "r") for c in part.columns)]]
    upper, rules = [""], ""
    for span, start, end in part.spans:
        room = sum(column.width for column in part.columns[start - 1 : end])
        upper.append(rf"\multicolumn{{{end - start + 1}}}{{c}}{{{_stacked(span, room, 'c')}}}")
        rules += rf"\cmidrule(lr){{{start + 1}-{end + 1}}}" if span else ""
    body = [
        [("" if line.level is None else r"\quad ") + _text(line.text), *map(_number, cells)]
        for line, cells in part.rows()
    ]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        (part.title and rf"\caption{{{_text(part.title)}}}") if first else r"(continued)\par",
        r"\smallskip\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * len(part.columns)}}}",
        r"\toprule",
        _row(upper) + rules if part.spans else "",
        *map(_row, head),
        r"\midrule",
        *map(_row, body),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\par\smallskip\raggedright\footnotesize" if last else "",
        *(rf"{_text(note)}\par" for note in part.notes if last),
        r"\end{table}",
    ]
    return "\n".join(filter(None, lines))


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(heading: str, room: int, alignment: str) -> str:
    lines = textwrap.wrap(heading, room - 2, break_long_words=False)
    if len(lines) < 2:
        return _text(heading)
    stack = r"\\".join(map(_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{stack}\end{{tabular}}"


def _number(cell: str) -> str:
    return re.sub(r"(?<!e)-", "$-$", _text(cell)).replace("infinity", r"$\infty$")


def _text(text: str) -> str:
    """Text escaped for LaTeX. Scripts other than Latin and Greek need XeLaTeX or LuaLaTeX."""
    # A lone Greek letter is a symbol, but a run of them is a word. The split puts words at odd
    # places.
    parts = _GREEK_WORD.split(unicodedata.normalize("NFC", text))
    escaped = "".join(
        part if k % 2 else "".join(_SPECIAL.get(char) or _greek(char) for char in part)
        for k, part in enumerate(parts)
    )
    return re.sub(r"(?<![^ (])''(?=\S)", "``", re.sub("-(?=-)", "-{}", escaped))


def _greek(char: str) -> str:
    if found := _GREEK.fullmatch(unicodedata.name(char, "")):
        name = found[2].lower().replace("lamda", "lambda")
        if found[1] == "SMALL" and char <= "ω":
            return r"\ensuremath{o}" if name == "omicron" else rf"\ensuremath{{\{name}}}"
        if name in _OWN_CAPITALS.split():
            return rf"\ensuremath{{\{name.capitalize()}}}"
    if found := re.fullmatch(r"<(super|sub)> (003\d)", unicodedata.decomposition(char)):
        return rf"\text{found[1]}script{{{chr(int(found[2], 16))}}}"
    return char
