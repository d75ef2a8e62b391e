"""The commands and their help."""

import sys
from collections.abc import Callable
from copy import copy
from dataclasses import MISSING, Field
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.request import PANELS, Request, flag_of
from lcpm_py.cli.verify.request import VerifyRequest
from lcpm_py.version import __version__


def _without_type(flag: Any) -> Any:
    """The flag with an empty metavar, since newer versions of typer would show <bool>."""
    if flag is not None:
        flag.metavar = ""
    return flag


class _Command(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _without_type(super().get_help_option(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse two values for a flag that takes one. The parser would keep only the last."""
        # A copy of the command, in which every flag is repeatable, shows all that was given.
        collecting: Any = copy(self)
        collecting.params = [copy(param) for param in self.params]
        flags = [param for param in collecting.params if param.opts[0].startswith("--")]
        single = [flag for flag in flags if not (flag.multiple or flag.is_flag)]
        for flag in single:
            flag.multiple = True
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for flag in single:
            values = given.get(flag.name)
            if isinstance(values, list) and len(set(values)) > 1:
                ctx.fail(f"{flag.opts[0]} is given {len(values)} times, and takes one value.")
        return super().parse_args(ctx, args)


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


def _command(name: str, request: type[Request]) -> Callable[[Callable[..., None]], None]:
    """Register a command whose parameters are a request's fields, so that each is declared once."""

    def register(function: Any) -> None:
        parameters = [_parameter(field) for field in sorted(request.offered(), key=_place_in_help)]
        needs_arguments = any(one.default is one.empty for one in parameters)
        function.__signature__ = Signature(parameters)
        function.__annotations__ = {one.name: one.annotation for one in parameters}
        app.command(name, cls=_Command, no_args_is_help=needs_arguments)(function)

    return register


def _parameter(field: Field[Any]) -> Parameter:
    """A field of a request as the annotated parameter that typer reads."""
    shown = {**field.metadata, "show_default": False}
    if (panel := shown.pop("panel")) is None:
        declared = typer.Argument(**shown)
    else:
        declared = typer.Option(flag_of(field.name), rich_help_panel=panel, **shown)
    default = Parameter.empty if field.default is MISSING else field.default
    annotation = Annotated[field.type, declared]  # type: ignore[name-defined]
    return Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _place_in_help(field: Field[Any]) -> tuple[int, bool]:
    # The flags that choose the model come before those that order the outcome's levels.
    return (None, *PANELS).index(field.metadata["panel"]), field.name in ("order", "reverse")


# The commands import their work late, since the help does not need pandas and SciPy.
@_command("fit", FitRequest)
def _fit(**options: Any) -> None:
    """Fit a model to FILE, and print a ratio for each covariate.

    Example: lcpm fit cohort.csv "pain ~ treated + age" --order none,mild,severe
    """
    from lcpm_py.cli.fit.command import results_of
    from lcpm_py.cli.running import run

    run(FitRequest, options, results_of)


@_command("effect", EffectRequest)
def _effect(**options: Any) -> None:
    """Estimate the effect of one exposure: its risks, risk ratios and risk differences.

    The exposure is the formula's first variable, and the others are adjusted for.

    Example: lcpm effect cohort.csv "died ~ smoker + age + sex"
    """
    from lcpm_py.cli.effect.command import results_of
    from lcpm_py.cli.running import run

    run(EffectRequest, options, results_of)


@_command("verify", VerifyRequest)
def _verify(**options: Any) -> None:
    """Check a fit by independent routes, and judge another program's estimates.

    Without FILE, check this installation by the simulations of Singh and Fick (2020).
    The exit status is 1 on any disagreement.

    Example: lcpm verify table.csv "low + mid + high ~ x" --against=-0.99,-0.23,-0.18
    """
    from lcpm_py.cli.running import run
    from lcpm_py.cli.verify.command import results_of

    run(VerifyRequest, options, results_of)


@app.command("example", cls=_Command)
def _example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The data set.", show_default=False)
    ] = None,
) -> None:
    """Save an example data set in this folder, as NAME.csv. Without a name, list them."""
    from lcpm_py.cli.example import run

    run(name)
