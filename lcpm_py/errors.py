"""The errors and warnings of the package, and the helpers that word them."""

import os
import sys
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice

import numpy as np

_PACKAGE_DIRECTORY = os.path.dirname(__file__) + os.sep


class LcpmError(Exception):
    """Root of every error that lcpm_py raises."""


class InputError(LcpmError, ValueError):
    """The data, formula or options cannot be used as given."""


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


def warn(message: str) -> None:
    """Give an `LcpmWarning` that points at the first caller outside the package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_DIRECTORY):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, LcpmWarning, stacklevel=depth)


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


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(
            f"{option}={show(value)} is not known. Use one of {listing(choices, len(choices))}."
        )
