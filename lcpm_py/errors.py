"""The errors and warnings of the package."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

import numpy as np

from lcpm_py.messages import listing, spell

_PACKAGE_DIRECTORY = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class LcpmError(Exception):
    """Root of every error that lcpm_py raises.

    Attributes
    ----------
    option, value
        The option at fault and what it was given, where one is; otherwise None.
    """

    option: str | None = None
    value: object = None

    @classmethod
    def about(cls, option: str, value: object, complaint: str, flag: str | None = None) -> Self:
        """The error "option=value complaint", with the option spelled as its reader types it."""
        error = cls(f"{spell(option, value, flag)} {complaint}")
        error.option, error.value = option, value
        return error


class InputError(LcpmError, ValueError):
    """The data, formula or options cannot be used as given."""


class UndefinedTerm(InputError):
    """A term of the formula has no number in some row, as a logarithm has none at zero."""


class LimitError(LcpmError):
    """The request exceeds a stated size limit."""


class ConvergenceError(LcpmError):
    """No maximum could be certified."""


class NotAvailableError(LcpmError):
    """The quantity is not defined, or not valid, for this fit."""


class MissingExtraError(LcpmError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def for_extra(cls, task: str, package: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{task} needs {package}, which is not installed. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of lcpm_py.'
        )


class LcpmWarning(UserWarning):
    """Root of every warning that lcpm_py gives."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Within this, `warn` adds its messages to the list instead of giving them.

    Unlike `warnings.catch_warnings`, it touches no other thread.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Give an `LcpmWarning` that points at the first caller outside the package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_DIRECTORY):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, LcpmWarning, stacklevel=depth)


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        known = listing(choices, len(choices))
        raise InputError.about(option, value, f"is not known. Use one of {known}.")
