"""The command itself: results go to stdout, and warnings and errors to stderr."""

import inspect
import io
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated, Any

import typer
from rich.console import Console

from lcpm_py.cli import inputs, outputs
from lcpm_py.cli.analyses import Analyses
from lcpm_py.cli.checks import decoded, require_valid_flags
from lcpm_py.cli.rendering import as_html, as_json, as_text
from lcpm_py.cli.request import Request
from lcpm_py.errors import LcpmError, LcpmWarning
from lcpm_py.messages import spelled_for
from lcpm_py.presentation.csv_text import as_csv
from lcpm_py.presentation.document import printable
from lcpm_py.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        sys.stdout.write(f"lcpm_py {__version__}\n")
        raise typer.Exit


@app.callback()
def _lcpm(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Ordinal regression whose coefficients are relative risks."""


def _fit(**options: Any) -> None:
    """Fit a model to FILE and print its ratios, intervals and boundary diagnosis.

    Example: lcpm fit cohort.csv "pain ~ treated + age" --order none,mild,severe
    """
    try:
        with spelled_for("command"), _warnings_on_stderr() as messages:
            agrees = _run(Request(**decoded(options)), messages)
    except LcpmError as error:
        _tell("error", str(error))
        raise typer.Exit(1) from None
    except MemoryError:
        _tell("error", "The memory ran out. Use fewer rows, terms or levels, or a larger machine.")
        raise typer.Exit(1) from None
    if not agrees:
        _tell(
            "error", "cvxpy does not agree with this fit. Do not rely on it before finding out why."
        )
        raise typer.Exit(1)


# The fields of Request are the command's parameters, so that each is declared once.
_fit.__signature__ = inspect.signature(Request)  # type: ignore[attr-defined]
_fit.__annotations__ = dict(Request.__annotations__)
app.command("fit", no_args_is_help=True)(_fit)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="lcpm")


def _run(request: Request, messages: list[str]) -> bool:
    """Returns whether the cross-check, if any, agrees."""
    require_valid_flags(request)
    outputs.require_writable_targets(request)
    with _spinner(request):
        result = inputs.fit(request)
    analyses = Analyses.of(request, result)
    contents = {}
    if request.csv is not None:
        contents[request.csv] = as_csv(analyses.table)
    if request.predictions_target is not None:
        contents[request.predictions_target] = as_csv(analyses.predictions)
    if request.report is not None:
        contents[request.report] = as_html(
            analyses, shlex.join(["lcpm", *sys.argv[1:]]), list(messages)
        )
    shown = contents.pop(outputs.STANDARD_STREAM, None)
    if shown is None:
        shown = as_json(analyses, messages) if request.as_json else as_text(analyses)
    else:
        shown = (
            "\n".join(map(printable, shown.splitlines())) + "\n"
            if sys.stdout.isatty()
            else shown.replace("\r\n", "\n")
        )
    outputs.write_all(contents)
    outputs.write_stdout(shown)
    return analyses.cross_check is None or analyses.cross_check.agrees


def _spinner(request: Request) -> AbstractContextManager[object]:
    """On a terminal, unless it would draw over data that are being typed or pasted."""
    typed = outputs.STANDARD_STREAM in (request.file, request.valid_at) and sys.stdin.isatty()
    if typed or not sys.stderr.isatty():
        return nullcontext()
    return Console(stderr=True).status("Reading and fitting")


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
