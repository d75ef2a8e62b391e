"""What a command has found, in each form in which it can be printed or saved."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from lcpm_py.cli.outputs import STANDARD_STREAM
from lcpm_py.cli.request import shell_line
from lcpm_py.cli.where import Restriction
from lcpm_py.parallel.workers import working
from lcpm_py.presentation.plots.canvas import drawing, image_of
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.saving import format_of
from lcpm_py.presentation.tables.table import Table, TableFormat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Writer = Callable[[str], str | bytes]  # from the name of an output file to its content


class Results(NamedTuple):
    """A command's results as text, JSON and files, each made only if it is asked for."""

    text: Callable[[], str]
    json: Callable[[], dict[str, Any]]
    files: Mapping[str, Writer]  # by flag
    restriction: Restriction | None
    failure: str | None = None  # a reason to exit with an error once the results are out


def table_writer(make: Callable[[], Table], *notes: Restriction | str | None) -> Writer:
    """The writer of a table, with any further notes below it."""

    def content(target: str) -> str | bytes:
        table, streamed = make(), target == STANDARD_STREAM
        layout = replace(table._layout, notes=[*table.notes, *map(str, filter(None, notes))])
        return replace(table, _layout=layout).render(
            "txt" if streamed else format_of(target, get_args(TableFormat), "table")
        )

    return content


def report_writer(make: Callable[[], Report]) -> Writer:
    def content(target: str) -> str | bytes:
        with working("Writing the report", None):
            return make().render("docx" if target.lower().endswith(".docx") else "html")

    return content


def figure_writer(draw: Callable[[], "Figure"]) -> Writer:
    def content(target: str) -> bytes:
        with drawing(standalone=True):
            return image_of(draw(), Path(target).suffix[1:].lower(), dpi=200)

    return content


def command_line() -> str:
    return shell_line(["lcpm", *sys.argv[1:]])
