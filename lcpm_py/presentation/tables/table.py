"""The table that users hold."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import pandas as pd

from lcpm_py.errors import InputError, require_choice
from lcpm_py.messages import listing, show
from lcpm_py.presentation.tables import office, text_formats
from lcpm_py.presentation.tables.forest import forest
from lcpm_py.presentation.tables.latex import latex
from lcpm_py.presentation.tables.layout import TableLayout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TableFormat: TypeAlias = Literal["docx", "html", "tex", "md", "csv", "xlsx", "txt"]
_WRITERS: dict[TableFormat, Callable[[TableLayout], str | bytes]] = {
    "docx": office.word,
    "html": text_formats.html_page,
    "tex": latex,
    "md": text_formats.markdown,
    "csv": text_formats.csv,
    "xlsx": office.excel,
    "txt": lambda layout: text_formats.plain_text(layout) + "\n",
}
_OTHER_ENDINGS = {"htm": "html", "latex": "tex", "markdown": "md"}


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table for a paper. It prints as text, and shows itself in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The cells as they are shown, after columns for the variable and the level.
    estimates : DataFrame
        The numbers behind them, unrounded.
    notes : list of str
        The paragraphs of the footnote.
    methods : str
        A paragraph for the methods section of a paper.
    """

    _layout: TableLayout
    estimates: pd.DataFrame
    methods: str

    def __repr__(self) -> str:
        return text_formats.plain_text(self._layout)

    def _repr_html_(self) -> str:
        return text_formats.html(self._layout)

    @property
    def frame(self) -> pd.DataFrame:
        """The cells as they are shown."""
        return self._layout.frame()

    @property
    def notes(self) -> list[str]:
        """The paragraphs of the footnote."""
        return list(self._layout.notes)

    def render(self, format: TableFormat) -> str | bytes:
        """The content of the file that `save` would write.

        Parameters
        ----------
        format : {"docx", "html", "tex", "md", "csv", "xlsx", "txt"}

        Returns
        -------
        str or bytes
            Bytes for "docx" and "xlsx", which need the `tables` extra.
        """
        require_choice("format", format, _WRITERS)
        return _WRITERS[format](self._layout)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, with its title and footnote, replacing any file of that name.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .docx, .html, .tex, .md, .csv, .xlsx or .txt. Text is
            written as UTF-8. LaTeX is for `\\input`, and needs booktabs and graphicx.
        """
        content = self.render(format_of(path))
        Path(path).expanduser().write_bytes(
            content.encode() if isinstance(content, str) else content
        )

    def plot(self) -> "Figure":
        """A forest plot of the adjusted estimates, with the table's labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return forest(self._layout)


def format_of(path: str | os.PathLike[str]) -> TableFormat:
    ending = Path(path).suffix.lower().removeprefix(".")
    for known in _WRITERS:
        if known == _OTHER_ENDINGS.get(ending, ending):
            return known
    raise InputError(
        f"The name {show(os.fspath(path))} gives no format for the table. End it in one of "
        f"{listing([f'.{known}' for known in _WRITERS])}."
    )
