"""What a command has found, in each form in which it can be printed or saved."""

import shlex
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from lcpm_py.cli.outputs import STANDARD_STREAM
from lcpm_py.presentation.plots.canvas import drawing, image_of
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.saving import format_of
from lcpm_py.presentation.tables.table import Table, TableFormat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Writer = Callable[[str], str | bytes]  # from the name of an output file to its content


class Results(NamedTuple):
    """Each form is made only if it is asked for."""

    text: Callable[[], str]
    json: Callable[[], dict[str, Any]]
    files: Mapping[str, Writer]  # by flag
    failure: str | None = None  # a reason to exit with an error once the results are out


def table_writer(make: Callable[[], Table]) -> Writer:
    def content(target: str) -> str | bytes:
        streamed = target == STANDARD_STREAM
        return make().render(
            "txt" if streamed else format_of(target, get_args(TableFormat), "table")
        )

    return content


def report_writer(make: Callable[[], Report]) -> Writer:
    return lambda target: make().render("docx" if target.lower().endswith(".docx") else "html")


def figure_writer(draw: Callable[[], "Figure"]) -> Writer:
    def content(target: str) -> bytes:
        with drawing(standalone=True):
            return image_of(draw(), Path(target).suffix[1:].lower(), dpi=200)

    return content


def command_line() -> str:
    return shlex.join(["lcpm", *sys.argv[1:]])
