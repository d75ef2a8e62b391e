"""The table that users hold."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias

import pandas as pd

from lcpm_py.errors import require_choice
from lcpm_py.presentation.document import Tabular
from lcpm_py.presentation.saving import format_of, write_all
from lcpm_py.presentation.tables import text_formats
from lcpm_py.presentation.tables.excel import excel
from lcpm_py.presentation.tables.forest import forest
from lcpm_py.presentation.tables.latex import latex
from lcpm_py.presentation.tables.layout import TableLayout
from lcpm_py.presentation.word import word

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TableFormat: TypeAlias = Literal["docx", "html", "tex", "md", "csv", "xlsx", "txt"]
_WRITERS: dict[TableFormat, Callable[[TableLayout], str | bytes]] = {
    "docx": lambda layout: word([Tabular(layout)]),
    "html": text_formats.html_page,
    "tex": latex,
    "md": text_formats.markdown,
    "csv": text_formats.csv,
    "xlsx": excel,
    "txt": lambda layout: text_formats.plain_text(layout) + "\n",
}


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table for a paper. It prints as text, and shows itself in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The cells as they are shown, after columns for the variable and the level.
    estimates : DataFrame
        The numbers behind them, unrounded. For effects, `pvalue` is the risk difference's.
    notes : list of str
        The paragraphs of the footnote.
    methods : str
        A paragraph for the methods section of a paper.
    """

    _layout: TableLayout
    estimates: pd.DataFrame
    methods: str
    # A report adds these sentences to those about its outcomes.
    _method_sentences: Sequence[str] = ()
    _cautions: Sequence[str] = ()
    _brief: "Table | None" = None  # A report shows this in its place.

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
        """Write the table, with its title and footnote. A failure leaves any earlier file whole.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .docx, .html, .tex, .md, .csv, .xlsx or .txt. Text is
            written as UTF-8. LaTeX is for `\\input`, and needs booktabs and graphicx.
        """
        content = self.render(format_of(path, _WRITERS, "table"))
        write_all({os.fspath(path): content})

    def plot(self) -> "Figure":
        """A forest plot of the adjusted estimates, with the table's labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return forest(self._layout)


def table_block(table: Table) -> Tabular:
    """The table as a block of a summary."""
    return Tabular(table._layout)


def with_notes(table: Table, notes: Sequence[str]) -> Table:
    """The table with further paragraphs in its footnote."""
    return replace(table, _layout=replace(table._layout, notes=[*table.notes, *notes]))
