"""The command and its help."""

import inspect
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from lcpm_py.cli.request import Request
from lcpm_py.version import __version__


def _without_type(flag: Any) -> Any:
    """Newer versions of typer show <bool> beside a flag that has no metavar."""
    if flag is not None:
        flag.metavar = ""
    return flag


class _Command(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _without_type(super().get_help_option(ctx))


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _without_type(super().get_help_option(ctx))


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        sys.stdout.write(f"lcpm_py {__version__}\n")
        raise typer.Exit


@app.callback()
def _lcpm(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Print the version.", metavar=""),
    ] = False,
) -> None:
    """Ordinal regression whose coefficients are relative risks."""


def _fit(**options: Any) -> None:
    """Fit a model to FILE and print its ratios, intervals and boundary diagnosis.

    Example: lcpm fit cohort.csv "pain ~ treated + age" --order none,mild,severe
    """
    from lcpm_py.cli.running import run  # with pandas and SciPy, which the help does not need

    raise typer.Exit(run(options))


# The fields of Request are the command's parameters, so that each is declared once.
_fit.__signature__ = inspect.signature(Request)  # type: ignore[attr-defined]
_fit.__annotations__ = dict(Request.__annotations__)
app.command("fit", cls=_Command, no_args_is_help=True)(_fit)
