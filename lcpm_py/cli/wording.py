"""The library names its remedies as Python options; on the command line they are flags."""

import ast
import re
import shlex
from collections.abc import Callable

# Messages show the user's own text as Python literals. An apostrophe within a word opens none.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_VALUE = rf"(?:{_QUOTED}|-?(?:inf|nan|\d+(?:\.\d+)?(?:e[-+]?\d+)?)|True|False)"
_LIST = rf"\[((?:{_QUOTED}|[^]'\"])*)\]"
_OPTIONS = (
    "add_to_empty|alpha|cluster|constraints|cov|decimal|event|format|fpc|link|missing|nonparallel"
    "|offset|order|psu|reference|scale|seed|sign|single_psu|solver|start|strata|subpopulation"
    "|valid_at|weights"
)
_READING = (
    "decimal|delimiter|encoding|format|sheet|catalog|header row|skip rows|missing values"
    "|text columns|code columns"
)
_PHRASES = {
    "order=[...]": "--order a,b,c",
    " to SurveyDesign": "",
    "the `psu` in SurveyDesign": "the PSUs with --psu",
    "fit with SurveyDesign(weights=...) and resample cases": "add --survey",
    "Pass bootstrap=999 for a simulated p-value.": "In Python, bootstrap=999 simulates a p-value.",
    ", and convert the column with pandas.to_numeric": (
        ", or name the column in --code-columns if it has value labels"
    ),
    "Convert the column with pandas.to_numeric": "Leave the column out of --text-columns",
    "Convert it with pandas.to_numeric": "Leave it out of --text-columns",
    "Define or import it where the model is fitted, or use": "Write C(x) for a factor, or use",
    ", or a continuous scipy.stats distribution with its shape parameters given, "
    "such as scipy.stats.t(4)": "",
    "the fit's `certificate`": "the summary's certificate",
    "`ppm`": "--model ppm",
    "`bootstrap`": "--bootstrap N",
    "`standardize`": "--standardize COLUMN",
    "kind='prob'": "--predict-kind prob",
}


def _flag(option: str) -> str:
    return "--" + re.sub("[_ ]", "-", option)


def _typed(value: str) -> str:
    """A Python literal as a shell takes it."""
    try:
        return shlex.quote(str(ast.literal_eval(value)))
    except (ValueError, SyntaxError):
        return value


_RULES: tuple[tuple[str, Callable[[re.Match[str]], str]], ...] = (
    ("|".join(map(re.escape, _PHRASES)), lambda m: _PHRASES[m[0]]),
    (rf"order={_LIST}", lambda m: f"--order ({m[1]})"),
    (rf"values={_LIST}", lambda m: f"--standardize COLUMN={m[1].replace(', ', ',')}"),
    (r"method='(lr|score|brant[-a-z]*)'", lambda m: f"--test {m[1]}"),
    (r"method='(wald|profile|face)'", lambda m: f"--intervals {m[1]}"),
    (
        r"single_psu='(\w+)', '(\w+)' or '(\w+)'",
        lambda m: f"--single-psu {m[1]}, {m[2]} or {m[3]}",
    ),
    # Terms and cuts are named without quotes, so a bare number counts only at the very start.
    (rf"^({_OPTIONS})=({_VALUE})", lambda m: f"{_flag(m[1])} {_typed(m[2])}"),
    (rf"(?<= )({_OPTIONS})=({_QUOTED})", lambda m: f"{_flag(m[1])} {_typed(m[2])}"),
    (r"^n_jobs=", lambda m: "--jobs "),
    (r"^df=", lambda m: "--design-df "),
    (r"^option=", lambda m: "The formula "),
    (rf"`({_OPTIONS})`", lambda m: _flag(m[1])),
    (r"`(wald_test|compare|term_tests|names|bse)`", lambda m: f"{m[1]} (in Python)"),
    (
        rf"[Tt]he ({_READING}) (and|or) ({_READING}) options?",
        lambda m: f"{_flag(m[1])} {m[2]} {_flag(m[3])}",
    ),
    (rf"[Tt]he ({_READING}) option", lambda m: _flag(m[1])),
    (_QUOTED, lambda m: m[0]),
)


def with_flags(message: str) -> str:
    """One pass from the left that steps over quoted text, so the user's words stay as they are."""
    any_rule = "|".join(f"(?P<rule{k}>{pattern})" for k, (pattern, _) in enumerate(_RULES))

    def reword(found: re.Match[str]) -> str:
        pattern, replacement = _RULES[int(str(found.lastgroup).removeprefix("rule"))]
        parts = re.compile(pattern).match(message, found.start())
        assert parts is not None
        return replacement(parts)

    return re.sub(any_rule, reword, message)
