"""Output files: written whole or not at all, and never over an input."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, TypeVar, get_args

from lcpm_py.cli.request import STANDARD_STREAM, Request
from lcpm_py.errors import InputError
from lcpm_py.messages import show
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.saving import SaveError, destination, format_of
from lcpm_py.presentation.tables.table import TableFormat

Asked = TypeVar("Asked", bound=Request)

_FIGURES = (".png", ".svg", ".pdf")
_OTHER_FORMATS = (".xlsx", ".xls", ".sav", ".dta", ".sas7bdat", ".parquet", ".pdf", ".docx")


def with_plain_targets(request: Asked) -> Asked:
    """The request with ~ expanded in its outputs, and - in place of a name like /dev/stdout."""
    plain: dict[str, Any] = {}
    for field in request.output_fields():
        if (name := getattr(request, field)) is not None:
            name = os.path.expanduser(name)
            is_stdout = name != os.devnull and _is_same(destination(name), sys.stdout)
            plain[field] = STANDARD_STREAM if is_stdout else name
    return replace(request, **plain)


def require_writable_targets(request: Request) -> None:
    """Refuse outputs that clash or cannot be written, before any time is spent on the fit."""
    inputs = [name for field in request.INPUTS if (name := getattr(request, field))]
    if inputs.count(STANDARD_STREAM) > 1:
        raise InputError("Two inputs are standard input. Give one of them as a file.")
    named = request.targets
    streamed = [flag for flag, target in named.items() if target == STANDARD_STREAM]
    if len(streamed) + request.as_json > 1:
        flags = " and ".join([*streamed, *(["--json"] if request.as_json else [])])
        raise InputError(f"{flags} would all write to standard output. Send all but one to a file.")
    for flag, target in named.items():
        _require_format(flag, target)
    taken: list[Path] = []
    for flag, target in named.items():
        if target != STANDARD_STREAM:
            try:
                _require_writable(f"{flag} {show(target)}", destination(target), inputs, taken)
            except OSError as error:
                raise SaveError.of(target, error) from error
            taken.append(destination(target))


def as_stream(content: bytes) -> str | bytes:
    """A file's content for standard output: the same UTF-8, unless a person is reading it."""
    if not sys.stdout.isatty():
        return content.replace(b"\r\n", b"\n")
    return "\n".join(map(printable, content.decode().splitlines())) + "\n"


def write_stdout(content: str | bytes) -> None:
    """Write and flush, so that a failure is an error here and not a traceback at exit."""
    try:
        if isinstance(content, str):
            sys.stdout.write(content)
        else:
            sys.stdout.buffer.write(content)
        sys.stdout.flush()
    except BrokenPipeError:
        raise  # the reader has seen enough, and typer ends the command quietly
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"Standard output cannot be written ({error.strerror}).") from error


def _require_writable(where: str, path: Path, inputs: list[str], others: list[Path]) -> None:
    if any(_is_input(path, source) for source in inputs):
        raise InputError(
            f"{where} is an input file, and would be overwritten. Choose another name."
        )
    if any(path == other or _is_same(path, other) for other in others):
        raise InputError(f"{where} is named for two outputs. Give each its own file.")
    if path.is_dir():
        raise InputError(f"{where} is a folder. Name a file, or - for standard output.")
    if not path.parent.is_dir():
        raise InputError(
            f"{where} is in a folder that does not exist. Create it, or choose another."
        )


def _require_format(flag: str, target: str) -> None:
    ending = Path(target).suffix.lower()
    if target.startswith("--"):
        raise InputError(f"{flag} is followed by another flag. Name the file to write.")
    if flag.endswith("table"):
        if target != STANDARD_STREAM:
            format_of(target, get_args(TableFormat), "table")
        return
    if flag.endswith("plot"):
        wanted, suits = ", ".join(_FIGURES), ending in _FIGURES
    elif flag == "--report":
        wanted, suits = ".docx or .html", ending == ".docx" or ending not in _OTHER_FORMATS
    else:
        wanted, suits = ".csv", ending not in _OTHER_FORMATS
    if not suits:
        raise InputError(
            f"{flag} {show(target)} names a format that is not written. End the name in {wanted}."
        )


def _is_input(path: Path, source: str) -> bool:
    """Whether the path is that input, even through a link or a redirection of standard input."""
    return _is_same(path, sys.stdin if source == STANDARD_STREAM else destination(source))


def _is_same(path: Path, other: Path | IO[str]) -> bool:
    try:
        other_stat = other.stat() if isinstance(other, Path) else os.fstat(other.fileno())
        return os.path.samestat(path.stat(), other_stat)
    except (OSError, ValueError):
        return False
