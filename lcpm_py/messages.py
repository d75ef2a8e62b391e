"""The words of errors, warnings and notes."""

import keyword
import math
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice
from typing import Literal, TypeAlias, TypeVar

import numpy as np

Item = TypeVar("Item")


def show(value: object) -> str:
    """A value as a user would type it, without NumPy's type wrappers."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def quoted(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else backticked(name)


def backticked(name: str) -> str:
    return f"`{name.replace('`', '``')}`"


def distinct(items: Iterable[Item]) -> tuple[Item, ...]:
    """Each item once, in the order in which they first appear."""
    return tuple(dict.fromkeys(items))


def capitalised(text: str) -> str:
    """The text with a capital first letter. `str.capitalize` would turn "ICU" into "Icu"."""
    return text[0].upper() + text[1:]


def listing(values: Collection[object], most: int = 10) -> str:
    """Comma-separated values, cut short after `most`."""
    text = ", ".join(show(value) for value in islice(values, most))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def series(words: Sequence[str]) -> str:
    """The words as "a, b and c"; with semicolons if they hold commas."""
    mark = "; " if any("," in word for word in words) else ", "
    return " and ".join(filter(None, (mark.join(words[:-1]), *words[-1:])))


def rounded(value: float, digits: int = 0) -> float:
    """A number rounded as on paper: a half goes away from zero, as 63.75 does to 63.8.

    Python sends a half to the even digit, and binary arithmetic leaves many a half just short.
    """
    if not abs(value) < 1e15:
        return value
    scaled = round(abs(float(value)) * 10.0**digits, 6)
    return math.copysign(math.floor(scaled + 0.5) / 10.0**digits, value)


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,.10g} {noun if count == 1 else plural or f'{noun}s'}"


def row_list(labels: Collection[object], most: int = 10) -> str:
    return f"row{'s' if len(labels) > 1 else ''} {listing(labels, most)}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence naming the closest known name, or nothing when none is close."""
    folded = {str(candidate).casefold(): candidate for candidate in known}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {show(folded[close[0]])}?" if close else ""


_NO_VALUE = object()
_COMMAND_CALLS = {
    "ppm": "--model ppm",
    "lcpm": "--model lcpm",
    "bootstrap": "--bootstrap N",
    "contrast": "--standardize COLUMN=A,B",
    "exposure_effect": "lcpm effect",
    "standardize": "--standardize COLUMN",
    "log_binomial": "--model log-binomial",
}
Reader: TypeAlias = Literal["python", "command", "report"]
_reader: ContextVar[Reader] = ContextVar("reader", default="python")
_data: ContextVar[str] = ContextVar("data", default="FILE")


@contextmanager
def spelled_for(reader: Reader, data: str = "FILE") -> Iterator[None]:
    """Within this, messages name options as the command's flags, or for a report in words.

    `data` is the command's file with the flags that it was read with, for `same_data`. A
    report that the command writes keeps to its flags.
    """
    if reader == "report" and _reader.get() == "command":
        reader, data = "command", _data.get()
    token, data_token = _reader.set(reader), _data.set(data)
    try:
        yield
    finally:
        _reader.reset(token)
        _data.reset(data_token)


def same_data() -> str:
    """The arguments by which a command that we advise reads the same data as this one."""
    return _data.get()


def spell(option: str, value: object = _NO_VALUE, flag: str | None = None) -> str:
    """An option as its reader types it: cov='robust', or --cov robust.

    `flag` is for one that the command calls otherwise. Call this when the message is made, never
    at import.
    """
    flag, words = f"--{flag or option.replace('_', '-')}", option.replace("_", " ")
    if value is _NO_VALUE:
        return either(f"`{option}`", flag, f"the {words} option")
    typed = ",".join(map(list_entry, value)) if isinstance(value, list) else str(value)
    return either(
        f"{option}={show(value)}", f"{flag} {shell_word(typed)}", f'the {words} option "{typed}"'
    )


def shell_word(word: str) -> str:
    """An argument as sh, PowerShell and cmd all read it, which means in double quotes if any.

    A word that the first two would expand there gets single quotes, which cmd does not know.
    """
    if re.fullmatch(r"[\w./:=+-][\w./:=+,-]*", word):
        return word
    expands = re.search(r"""["$`“”„]|!(?![= ])|\\(\\|$)""", word)
    return shlex.quote(word) if expands else f'"{word}"'


def list_entry(value: object) -> str:
    """An entry of a flag's list, in double quotes if it holds a comma."""
    text = str(value)
    return '"{}"'.format(text.replace('"', '""')) if "," in text else text


def spell_call(function: str) -> str:
    """A function or method, or the flag that does its work."""
    flag = _COMMAND_CALLS.get(function, f"{function} (in Python)")
    return either(f"`{function}`", flag, f"the {function.replace('_', ' ')} function")


def either(python: str, command: str, report: str | None = None) -> str:
    """The words for a caller in Python, a user of the command, or the reader of a report."""
    return {"python": python, "command": command, "report": report or python}[_reader.get()]
