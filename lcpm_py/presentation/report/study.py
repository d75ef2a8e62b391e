"""The report that users hold, with its sections in one order for fits, effects and both."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from itertools import count
from typing import Literal, Self, TypeAlias, get_args

import pandas as pd

from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.errors import LcpmError, MissingExtraError, require_choice
from lcpm_py.messages import series
from lcpm_py.presentation.document import Block, Facts, Heading, Paragraph, Picture, Tabular
from lcpm_py.presentation.escaping import markup
from lcpm_py.presentation.plots.canvas import Figure, drawing, image_of, pyplot
from lcpm_py.presentation.report.references import references_in, versions
from lcpm_py.presentation.saving import format_of, write_all
from lcpm_py.presentation.tables.baseline import Baseline, NoVariablesError, Variables
from lcpm_py.presentation.tables.forest import forest
from lcpm_py.presentation.tables.layout import TableLayout
from lcpm_py.presentation.tables.methods import SOFTWARE, Sentences, named_sentences, paragraph_of
from lcpm_py.presentation.tables.table import Table
from lcpm_py.presentation.tables.text_formats import web_page
from lcpm_py.presentation.word import word

_MARGINS = "Non-inferiority was judged by comparing a confidence limit with the margin."
_DOUBTS = "Read the results with these points in mind."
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


@dataclass(frozen=True, eq=False)
class MainResults:
    """What the fits or the effects bring to a report."""

    title: str
    participants: Sequence[Block]
    baseline: Callable[[], Baseline]  # A report has only that of its first result.
    outcomes: Sequence[Block]
    methods: Sequence[str]  # paragraphs
    cautions: Sentences  # with an entry for each result
    balance: Sequence[Block] = ()
    evalues: Sequence[Block] = ()
    appendix: Mapping[str, Sequence[Block]] = field(default_factory=dict)

    @property
    def heading(self) -> Heading:
        """The subheading of these results in a report of both effects and fits."""
        return Heading(f"{self.title}: {series(list(self.cautions))}")


@dataclass(frozen=True, eq=False)
class Additions:
    """What a report shows besides its main results."""

    title: str | None = None
    exposure: str | None = None  # the variable whose values are the arms of a fit
    variables: Variables = field(default_factory=Variables)  # of the baseline table
    subgroups: Sequence[Table] = ()  # those of the results in turn, as far as they go
    restriction: str | None = None  # a sentence on how the rows were chosen
    verdicts: Sequence[str] = ()  # on non-inferiority
    further: Sequence[Block] = ()
    further_cautions: Sequence[str] = ()
    further_methods: Sequence[str] = ()
    notes: Sequence[str] = ()  # the command's warnings, as on how the data were read
    command: str | None = None


def study_report(
    parts: Sequence[MainResults], names: Sequence[str], more: Additions
) -> Cautioned[Report]:
    """The report, with a caution if it lacks its figures. `names` are those of the results."""
    cautions = {name: list(texts) for part in parts for name, texts in part.cautions.items()}
    subgroups: list[Block] = []
    of_subgroups, baseline = {}, []
    for name, full in zip(names, more.subgroups, strict=False):
        table = full._brief or full
        subgroups += _subgroup_blocks(table._layout, name if names[1:] else "")
        cautions[name] += table._cautions
        of_subgroups[name] = table._method_sentences
    with suppress(NoVariablesError):
        baseline = [parts[0].baseline().table()]
    restriction = [] if more.restriction is None else [more.restriction]
    opening = [*restriction, *(text for table in baseline for text in table._method_sentences)]
    margins = _MARGINS if more.verdicts else ""
    closing = [paragraph_of(of_subgroups), margins, *more.further_methods, SOFTWARE]
    methods = [
        *_paragraphs([" ".join(opening)]),
        *_by_part(parts, lambda part: _paragraphs(part.methods)),
        *([Heading("All analyses")] if parts[1:] else []),
        *_paragraphs([" ".join(filter(None, closing))]),
    ]
    participants = [*_paragraphs(restriction), *parts[0].participants, *map(tabular, baseline)]
    for part in parts[1:]:
        if any(block not in participants for block in part.participants):
            participants += [part.heading, *part.participants]
    sources = references_in(" ".join([*(t for part in parts for t in part.methods), *closing]))
    doubts = [*named_sentences(cautions), *more.further_cautions]
    sections: dict[str, Sequence[Block]] = {
        "Cautions": [Paragraph(_DOUBTS, doubts)] if doubts else [],
        "Participants": participants,
        "Outcomes": _by_part(parts, lambda part: part.outcomes),
        "Subgroups": subgroups,
        "Balance and overlap": [block for part in parts for block in part.balance],
        "Unmeasured confounding": [block for part in parts for block in part.evalues],
        "Further analyses": more.further,
        "Methods": methods,
        "References": _paragraphs(sources),
        **{name: blocks for part in parts for name, blocks in part.appendix.items()},
        "Notes on the data": _paragraphs(more.notes),
        "Provenance": [_provenance(more.command)],
    }
    report = Report._of(parts[0].title if more.title is None else more.title, sections)
    try:
        pyplot()
    except MissingExtraError as error:
        return Cautioned(report, (Caution("figures", "The report has no figures.", str(error)),))
    return Cautioned(report)


def _subgroup_blocks(layout: TableLayout, name: str) -> list[Block]:
    """A table of subgroups and its forest plot, with the result's name unless the title has it."""
    # The footnote keeps its glossary, and leaves the rest to the outcomes and the methods.
    glossary = layout.notes[0].partition(". ")[0]
    note = f"{glossary}. See the methods, and the notes on the table of outcomes."
    named = "" if name in layout.title else f" ({name})"
    layout = replace(layout, title=layout.title + named, axis=layout.axis + named, notes=[note])
    return [Tabular(layout), *forest_picture(layout)]


def _by_part(
    parts: Sequence[MainResults], blocks_of: Callable[[MainResults], Sequence[Block]]
) -> list[Block]:
    """The blocks of the effects and of the fits, under subheadings if there are both."""
    blocks: list[Block] = []
    for part in parts:
        if parts[1:] and blocks_of(part):
            blocks.append(part.heading)
        blocks += blocks_of(part)
    return blocks


def _paragraphs(texts: Sequence[str]) -> list[Block]:
    return [Paragraph(text) for text in texts if text]


def tabular(table: Table) -> Tabular:
    """A table without its cautions, which the report gives once for all its tables."""
    layout = table._layout
    return Tabular(replace(layout, notes=[n for n in layout.notes if n not in layout.cautions]))


def picture(name: str, draw: Callable[[], tuple[Figure, str]], dpi: int = 200) -> list[Block]:
    """The figure and caption that `draw` makes, or a sentence on why there is none."""
    try:
        with drawing(standalone=True):
            figure, caption = draw()
            png = image_of(figure, "png", dpi)
    except MissingExtraError:
        return []
    except LcpmError as error:
        return [Paragraph(f"The {name} plot is not shown. {error}")]
    return [Picture(png, caption, *figure.get_size_inches())]


def forest_picture(layout: TableLayout) -> list[Block]:
    """The forest plot of a table. It leaves the other columns to the table, and so fits a page."""
    tests = [column for column in layout.columns if column.role == "interaction"]
    columns = [*(column for column in layout.columns if column.role == "estimate"), *tests[:1]]
    bare = replace(layout, columns=columns, notes=[], axis="")
    return picture("forest", lambda: (forest(bare), f"{layout.axis}."))


def _provenance(command: str | None) -> Facts:
    facts = {
        "Versions": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "Written": f"{pd.Timestamp.now('UTC'):%Y-%m-%d %H:%M} UTC",
    }
    return Facts(facts if command is None else {"Command": command, **facts})
