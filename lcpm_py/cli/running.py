"""Runs a request: results go to stdout, and warnings and errors to stderr."""

import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from lcpm_py.cli import inputs, outputs
from lcpm_py.cli.analyses import Analyses
from lcpm_py.cli.checks import decoded, require_valid_flags
from lcpm_py.cli.rendering import as_files, as_json, as_text
from lcpm_py.cli.request import Request
from lcpm_py.errors import LcpmError, LcpmWarning
from lcpm_py.messages import spelled_for
from lcpm_py.parallel.workers import working
from lcpm_py.presentation.escaping import printable


def run(options: dict[str, Any]) -> int:
    """Returns the exit status."""
    try:
        with spelled_for("command"), _warnings_on_stderr() as messages:
            request = outputs.with_plain_targets(Request(**decoded(options)))
            if _analyse(request, messages):
                return 0
        problem = "cvxpy does not agree with this fit. Do not rely on it before finding out why."
    except LcpmError as error:
        problem = str(error)
    except MemoryError:
        problem = "The memory ran out. Use fewer rows, terms or levels, or a larger machine."
    _tell("error", problem)
    return 1


def _analyse(request: Request, messages: list[str]) -> bool:
    """Returns whether the cross-check, if any, agrees."""
    require_valid_flags(request)
    outputs.require_writable_targets(request)
    with _spinner(request):
        result = inputs.fit(request)
    analyses = Analyses.of(request, result)
    contents = as_files(analyses, shlex.join(["lcpm", *sys.argv[1:]]), messages)
    streamed = contents.pop(outputs.STANDARD_STREAM, None)
    if streamed is None:
        shown = as_json(analyses, messages) if request.as_json else as_text(analyses)
    outputs.write_all(contents)
    outputs.write_stdout(shown if streamed is None else outputs.as_stream(streamed))
    return analyses.cross_check is None or analyses.cross_check.agrees


def _spinner(request: Request) -> AbstractContextManager[object]:
    """On a terminal, unless it would draw over data that are being typed or pasted."""
    typed = outputs.STANDARD_STREAM in (request.file, request.valid_at) and sys.stdin.isatty()
    return working("Reading and fitting", False if typed else None)


@contextmanager
def _warnings_on_stderr() -> Iterator[list[str]]:
    """Each distinct warning once, as it comes; the list collects them."""
    messages: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in messages:
            messages.append(text)
            _tell("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LcpmWarning)
        warnings.showwarning = show
        yield messages


def _tell(kind: str, message: str) -> None:
    # On a terminal, write over the spinner and not after it.
    start = "\r" if sys.stderr.isatty() else ""
    sys.stderr.write(f"{start}{kind}: {printable(message)}\n")
