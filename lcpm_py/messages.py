"""The words of errors, warnings and notes."""

import shlex
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice

import numpy as np


def show(value: object) -> str:
    """A value as a user would type it, without NumPy's type wrappers."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Collection[object], most: int = 10) -> str:
    """Comma-separated values, cut short after `most`."""
    text = ", ".join(show(value) for value in islice(values, most))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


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
    "standardize": "--standardize COLUMN",
}
_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)


@contextmanager
def spelled_as_flags() -> Iterator[None]:
    """Within this, messages name the command's flags and not Python's options."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def spell(option: str, value: object = _NO_VALUE, flag: str | None = None) -> str:
    """An option as its reader types it: cov='robust', or --cov robust.

    `flag` is for one that the command calls otherwise. Call this when the message is made, never
    at import.
    """
    flag = f"--{flag or option.replace('_', '-')}"
    if value is _NO_VALUE:
        return either(f"`{option}`", flag)
    typed = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return either(f"{option}={show(value)}", f"{flag} {shlex.quote(typed)}")


def spell_call(function: str) -> str:
    """A function or method, or the flag that does its work."""
    return either(f"`{function}`", _COMMAND_CALLS.get(function, f"{function} (in Python)"))


def either(python: str, command: str) -> str:
    """The words for a caller in Python, or those for a user of the command."""
    return command if _as_flags.get() else python
