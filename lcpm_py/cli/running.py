"""Runs a request: results go to stdout, and warnings and errors to stderr."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from lcpm_py.cli import outputs
from lcpm_py.cli.checks import decoded, require_shared_flags
from lcpm_py.cli.outputs import STANDARD_STREAM, Asked
from lcpm_py.cli.request import Request
from lcpm_py.cli.results import Results
from lcpm_py.errors import LcpmError, LcpmWarning, warn
from lcpm_py.messages import spelled_for
from lcpm_py.parallel.workers import working
from lcpm_py.presentation.document import Paragraph
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.json_text import json_text
from lcpm_py.presentation.saving import encoded, write_all


def run(
    kind: type[Asked], options: dict[str, Any], results_of: Callable[[Asked, list[str]], Results]
) -> int:
    """Carry out a command, and return its exit status.

    `results_of` is given the request, and a list that collects the warnings as they come.
    """
    try:
        with spelled_for("command"), _warnings_on_stderr() as messages:
            request = kind(**decoded(options, paths=(*kind.INPUTS, *kind.output_fields())))
            request = outputs.with_plain_targets(request)
            require_shared_flags(request)
            outputs.require_writable_targets(request)
            with spelled_for("command", request.data_arguments):
                results = results_of(request, messages)
                _deliver(request, results, messages)
        if (problem := results.failure) is None:
            return 0
    except LcpmError as error:
        problem = str(error)
    except MemoryError:
        problem = "The memory ran out. Use fewer rows, terms or levels, or a larger machine."
    tell("error", problem)
    return 1


def spinner(request: Request) -> AbstractContextManager[object]:
    """A sign of work on a terminal, unless it would draw over data that are typed or pasted."""
    inputs = [getattr(request, field) for field in request.INPUTS]
    typed = STANDARD_STREAM in inputs and sys.stdin.isatty()
    return working("Reading and fitting", False if typed else None)


def _deliver(request: Request, results: Results, messages: list[str]) -> None:
    """Make every output before writing any, so that an error leaves no files behind."""
    contents = {target: results.files[flag](target) for flag, target in request.targets.items()}
    restriction, streamed = results.restriction, STANDARD_STREAM in contents
    if restriction is not None and (restriction.unknown or streamed):
        warn(str(restriction))
    if streamed:
        shown = outputs.as_stream(encoded(contents.pop(STANDARD_STREAM)))
    elif request.as_json:
        where = {} if restriction is None else {"where": restriction._asdict()}
        shown = json_text({**results.json(), **where, "warnings": messages})
    else:
        opening = "" if restriction is None else f"{Paragraph(str(restriction)).text()}\n\n"
        shown = opening + results.text()
    write_all(contents)
    outputs.write_stdout(shown)


@contextmanager
def _warnings_on_stderr() -> Iterator[list[str]]:
    """Print each distinct warning once, as it comes. The list collects them."""
    messages: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in messages:
            messages.append(text)
            tell("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LcpmWarning)
        warnings.showwarning = show
        yield messages


def tell(kind: str, message: str) -> None:
    # On a terminal, write over the spinner and not after it.
    start = "\r" if sys.stderr.isatty() else ""
    sys.stderr.write(f"{start}{kind}: {printable(message)}\n")
