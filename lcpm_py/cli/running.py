"""Runs a request: results go to stdout, and warnings and errors to stderr."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from lcpm_py.cli.checks import require_shared_flags, require_writable_targets, with_plain_targets
from lcpm_py.cli.request import STANDARD_STREAM, Asked, Request
from lcpm_py.cli.results import Results, json_of, text_of
from lcpm_py.errors import InputError, LcpmError, LcpmWarning, warn
from lcpm_py.messages import show, spelled_for
from lcpm_py.parallel.workers import working
from lcpm_py.presentation.document import Paragraph, Summary
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.json_text import json_text
from lcpm_py.presentation.saving import encoded, write_all


def run(
    kind: type[Asked], options: dict[str, Any], results_of: Callable[[Asked, list[str]], Results]
) -> None:
    """Carry out a command.

    `results_of` is given the request, and a list that collects the warnings as they come.
    """
    with exit_on_error(), spelled_for("command"), _warnings_on_stderr() as messages:
        request = with_plain_targets(_decoded(kind, options))
        require_shared_flags(request)
        require_writable_targets(request)
        with spelled_for("command", request.data_arguments):
            results = results_of(request, messages)
            _deliver(request, results, messages)
        if failures := [section.failure for section in results.sections if section.failure]:
            raise LcpmError(failures[0])


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Print a foreseen error without a traceback, and exit with the status 1."""
    try:
        yield
    except LcpmError as error:
        _tell("error", str(error))
        sys.exit(1)
    except MemoryError:
        _tell("error", "The memory ran out. Use fewer rows, terms or levels, or a larger machine.")
        sys.exit(1)


def spinner(request: Request) -> AbstractContextManager[object]:
    """A sign of work on a terminal, unless it would draw over data that are typed or pasted."""
    inputs = [getattr(request, field) for field in request.INPUTS]
    typed = STANDARD_STREAM in inputs and sys.stdin.isatty()
    return working("Reading and fitting", False if typed else None)


def _decoded(kind: type[Asked], options: dict[str, Any]) -> Asked:
    """The request, with its text as UTF-8.

    An ASCII locale leaves accents undecoded, and only the names of files must stay so.
    """
    paths = (*kind.INPUTS, *kind.output_fields())
    texts = {name: _as_utf8(value) for name, value in options.items() if name not in paths}
    return kind(**options | texts)


def _as_utf8(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_utf8(item) for item in value]
    if not isinstance(value, str) or not any("\udc80" <= char <= "\udcff" for char in value):
        return value
    try:
        return value.encode(errors="surrogateescape").decode()
    except UnicodeError as error:
        raise InputError(
            f"The argument {show(value)} is not UTF-8. Set the terminal or script to UTF-8."
        ) from error


def _deliver(request: Request, results: Results, messages: list[str]) -> None:
    """Make every output before writing any, so that an error leaves no files behind."""
    sections, restriction = results
    writers = {flag: writer for section in sections for flag, writer in section.files.items()}
    contents = {target: writers[flag](target) for flag, target in request.targets.items()}
    streamed = STANDARD_STREAM in contents
    if restriction is not None and (restriction.unknown or streamed):
        warn(str(restriction))
    if streamed:
        shown = _as_stream(encoded(contents.pop(STANDARD_STREAM)))
    elif request.as_json:
        where = {} if restriction is None else {"where": restriction.content()}
        shown = json_text({**json_of(sections), **where, "warnings": messages})
    else:
        opening = [] if restriction is None else [Paragraph(str(restriction))]
        shown = f"{Summary.of([*opening, *text_of(sections)])}\n"
    write_all(contents)
    write_stdout(shown)


def _as_stream(content: bytes) -> str | bytes:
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


@contextmanager
def _warnings_on_stderr() -> Iterator[list[str]]:
    """Print each distinct warning once, as it comes. The list collects them."""
    messages: list[str] = []

    def print_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in messages:
            messages.append(text)
            _tell("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LcpmWarning)
        warnings.showwarning = print_once
        yield messages


def _tell(kind: str, message: str) -> None:
    """Print a warning or an error on stderr."""
    # On a terminal, write over the spinner and not after it.
    start = "\r" if sys.stderr.isatty() else ""
    sys.stderr.write(f"{start}{kind}: {printable(message)}\n")
