"""Calls into the optional libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from lcpm_py.errors import InputError, LcpmError, LimitError, MissingExtraError
from lcpm_py.messages import spell


def import_extra(module: str, package: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError.for_extra(f"Reading {kind} files", package, "files") from error


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a library's failure as a fault of the file; their errors share no base class."""
    try:
        yield
    except (LcpmError, MemoryError, Warning):
        raise
    except Exception as error:
        if "Cell limit exceeded" in str(error):  # calamine's own refusal
            raise LimitError(
                f"The sheet is too large ({error}). Delete any stray cell far below or beside the "
                "table, or save it as CSV."
            ) from error
        raise InputError(
            f"The file cannot be read as {kind} data ({error}). If it is damaged or has a "
            f"password, save it again; if it is in another format, set {spell('format')}."
        ) from error
