"""Cautions about the user's data, gathered while a table and a formula are read.

They arise deep in the reading, even within a transform that a formula calls, so they are noted
where they arise and not returned through every caller.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lcpm_py.cautions import Caution, Phrase
from lcpm_py.errors import InputError

_noted: ContextVar[list[Caution]] = ContextVar("noted")


@contextmanager
def noting() -> Iterator[list[Caution]]:
    """Collect the cautions that `note` is given. An `InputError` ends with them, as its causes."""
    cautions: list[Caution] = []
    token = _noted.set(cautions)
    try:
        yield cautions
    except InputError as error:
        if cautions:
            error.args = (f"{error} Note also: {' '.join(map(str, cautions))}",)
        raise
    finally:
        _noted.reset(token)


def note(subject: str, problem: Phrase, remedy: Phrase = "") -> None:
    """Add a caution to those of `noting`. Outside it, as when terms are read again, do nothing."""
    cautions = _noted.get([])
    if (caution := Caution(subject, problem, remedy)) not in cautions:
        cautions.append(caution)
