"""A command's results as sections, from which its text, its JSON and its files are all made."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from lcpm_py.api.reported import Reported, report_of
from lcpm_py.cli.request import STANDARD_STREAM, shell_line
from lcpm_py.cli.study import Restriction
from lcpm_py.cli.wording import Wording
from lcpm_py.errors import collected_warnings, warn
from lcpm_py.messages import distinct
from lcpm_py.parallel.workers import working
from lcpm_py.presentation.document import Block
from lcpm_py.presentation.further import flat
from lcpm_py.presentation.plots.canvas import drawing, image_of
from lcpm_py.presentation.report.study import Additions
from lcpm_py.presentation.saving import format_of
from lcpm_py.presentation.tables.table import Table, TableFormat, table_block, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Writer = Callable[[str], str | bytes]  # from the name of an output file to its content


@dataclass(frozen=True, kw_only=True)
class Section:
    """One analysis, with all that it adds to the outputs. Each is made only if it is asked for."""

    text: Callable[[], Sequence[Block]] = list
    json: Callable[[], dict[str, Any]] = dict
    files: Mapping[str, Writer] = field(default_factory=dict)  # by flag; a later section's wins
    failure: str | None = None  # a reason to exit with an error once the results are out
    # The rest go into a report.
    is_further: bool = False  # whether the text stands under "Further analyses"
    cautions: Sequence[str] = ()
    methods: Sequence[str] = ()
    verdicts: Sequence[str] = ()
    subgroups: Sequence[Table] = ()


class Results(NamedTuple):
    """A command's sections in the order of its text, and what --where did to the rows."""

    sections: Sequence[Section]
    restriction: Restriction | None = None


def text_of(sections: Sequence[Section]) -> list[Block]:
    return [block for section in sections for block in section.text()]


def json_of(sections: Sequence[Section]) -> dict[str, Any]:
    return {key: value for section in sections for key, value in section.json().items()}


def further_section(
    key: str, content: Any, text: Callable[[], Sequence[Block]], method: str
) -> Section:
    """A further analysis, with `content` under `key` in the JSON and `method` for a report."""
    return Section(text=text, json=lambda: {key: content}, is_further=True, methods=[method])


def with_cautions(name: str, analyse: Callable[[], Section]) -> Section:
    """Run a further analysis, and keep its warnings under its name for the report's cautions."""
    caught: list[str] = []
    try:
        with collected_warnings() as caught:
            section = analyse()
    finally:
        for message in caught:
            warn(message)
    return replace(section, cautions=[f"{name}: {message}" for message in caught])


def subgroup_section(table: Table, restriction: Restriction | None) -> Section:
    return Section(
        text=lambda: [table_block(table)],
        json=lambda: {"subgroups": flat(table.estimates).to_dict("records")},
        files={
            "--subgroup-table": table_writer(lambda: table, restriction),
            "--subgroup-plot": figure_writer(table.plot),
        },
        subgroups=[table],
    )


def report_section(
    results: Sequence[Reported],
    analyses: Results,
    wording: Wording,
    notes: Sequence[str],
    choices: dict[str, Any],
    exposure: str | None = None,
) -> Section:
    """The report of fits or effects with their further analyses, and `notes` on the data."""
    sections, restriction = analyses
    column = wording.request.subpopulation
    subpopulation = column and f"The analysis is restricted to the rows with {column} = 1."

    def content(target: str) -> str | bytes:
        with working("Writing the report", None):
            more = Additions(
                exposure=exposure,
                variables=wording.variables,
                restriction=str(restriction) if restriction else subpopulation,
                subgroups=[table for section in sections for table in section.subgroups],
                verdicts=[verdict for section in sections for verdict in section.verdicts],
                further=text_of([section for section in sections if section.is_further]),
                further_cautions=distinct(text for one in sections for text in one.cautions),
                further_methods=distinct(text for section in sections for text in section.methods),
                notes=notes,
                command=shell_line(["lcpm", *sys.argv[1:]]),
            )
            report = report_of([(None, one) for one in results], wording.words, more, **choices)
            return report.render("docx" if target.lower().endswith(".docx") else "html")

    return Section(files={"--report": content})


def table_writer(make: Callable[[], Table], *notes: Restriction | str | None) -> Writer:
    """The writer of a table, with any further notes below it."""

    def content(target: str) -> str | bytes:
        table = with_notes(make(), [str(note) for note in notes if note])
        if target == STANDARD_STREAM:
            return table.render("txt")
        return table.render(format_of(target, get_args(TableFormat), "table"))

    return content


def figure_writer(draw: Callable[[], "Figure"]) -> Writer:
    def content(target: str) -> bytes:
        with drawing(standalone=True):
            return image_of(draw(), Path(target).suffix[1:].lower(), dpi=200)

    return content
