"""Text as LaTeX that pdflatex compiles, whatever characters it has."""

import re
import unicodedata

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
_OWN_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_OGONEK = "\N{COMBINING OGONEK}"


def escaped(text: str) -> str:
    # A lone Greek letter is a symbol, but a run of them is a word. The split puts words at odd
    # places.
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
        if name in _OWN_CAPITALS.split():
            return rf"\ensuremath{{\{name.capitalize()}}}"
    if (letters := unicodedata.normalize("NFD", char))[1:] == _OGONEK:
        return rf"\UseTextAccent{{T1}}{{\k}}{{{letters[0]}}}"
    plain = unicodedata.normalize("NFKC", char).replace("\N{FRACTION SLASH}", "/")
    if match := re.match(r"<(super|sub)>", unicodedata.decomposition(char)):
        return rf"\text{match[1]}script{{{escaped(plain)}}}"
    # Such as a thin space, a Roman numeral or a unit in one character.
    return escaped(plain) if plain != char and char > "\xff" else char
