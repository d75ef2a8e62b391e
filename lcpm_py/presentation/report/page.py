"""The report that users hold."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from itertools import count
from typing import Literal, Self, TypeAlias, get_args

from lcpm_py.errors import require_choice
from lcpm_py.presentation.document import Block, Heading, Picture, Tabular
from lcpm_py.presentation.escaping import markup
from lcpm_py.presentation.saving import format_of, write_all
from lcpm_py.presentation.tables.text_formats import web_page
from lcpm_py.presentation.word import word

ReportFormat: TypeAlias = Literal["docx", "html"]
_STYLE = """
body { font: 16px/1.5 Helvetica, Arial, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.25rem; border-bottom: 1px solid #bbb; margin-top: 2rem; }
table { border-collapse: collapse; margin: 1rem 0; font-size: 88%; }
caption { padding: .6rem 0 .3rem; min-width: 20rem; font-size: 1rem; }
.facts th, .facts td { padding: .2rem .7rem .2rem 0; vertical-align: top; }
.facts th { white-space: nowrap; }
.facts td { overflow-wrap: anywhere; }
img { max-width: 100%; }
figure { margin: 1.5rem 0; }
"""


class Report(str):
    """The results of a study in one file. As a string it is a web page that needs no network."""

    _title: str
    _blocks: Sequence[Block]

    @classmethod
    def _of(cls, title: str, sections: Mapping[str, Sequence[Block]]) -> Self:
        """The report of the sections that are not empty, with its tables and figures numbered."""
        blocks: list[Block] = [Heading(title, 1)]
        numbers = {Tabular: count(1), Picture: count(1)}
        for name, content in sections.items():
            blocks += [Heading(name, 2)] if content else []
            for block in content:
                if isinstance(block, Tabular | Picture):
                    block = replace(block, number=next(numbers[type(block)]))
                blocks.append(block)
        report = cls(web_page(markup(title), _STYLE, "\n".join(b.html() for b in blocks)))
        report._title, report._blocks = title, blocks
        return report

    def __repr__(self) -> str:
        return f"<Report: {self._title}; write it with .save('results.docx')>"

    def _repr_html_(self) -> str:
        # In a frame, the page's styles do not reach the rest of the notebook.
        return f'<iframe sandbox srcdoc="{escape(self)}" width="100%" height="700"></iframe>'

    def render(self, format: ReportFormat) -> str | bytes:
        """The content of the file that `save` would write.

        Parameters
        ----------
        format : {"docx", "html"}

        Returns
        -------
        str or bytes
            Bytes for "docx", which needs the `tables` extra.
        """
        require_choice("format", format, get_args(ReportFormat))
        return word(self._blocks) if format == "docx" else str(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report. It replaces any file of that name, but only once it is whole.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .docx or .html.
        """
        content = self.render(format_of(path, get_args(ReportFormat), "report"))
        write_all({os.fspath(path): content})
