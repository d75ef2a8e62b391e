"""What a command has found, in each form in which it can be printed or saved."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lcpm_py.cli.outputs import STANDARD_STREAM
from lcpm_py.presentation.plots.canvas import drawing
from lcpm_py.presentation.tables.table import Table, format_of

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
    return lambda target: make().render("txt" if target == STANDARD_STREAM else format_of(target))


def figure_writer(draw: Callable[[], "Figure"]) -> Writer:
    def content(target: str) -> bytes:
        image = io.BytesIO()
        with drawing(standalone=True):
            draw().savefig(image, format=Path(target).suffix[1:].lower(), dpi=200)
        return image.getvalue()

    return content
