"""The command's analyses as text, JSON and files."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from lcpm_py.cautions import Cautioned
from lcpm_py.cli.analyses import Analyses
from lcpm_py.cli.outputs import STANDARD_STREAM
from lcpm_py.frames.values import label
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.hypotheses.record import headline
from lcpm_py.presentation.csv_text import as_csv
from lcpm_py.presentation.document import Block, Grid, Paragraph, Rendered, Summary
from lcpm_py.presentation.json_text import analysis_content, hypothesis_content, json_text
from lcpm_py.presentation.plots.canvas import drawing
from lcpm_py.presentation.report import report
from lcpm_py.presentation.summary import summary as summary_of
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.table import Table, format_of
from lcpm_py.version import __version__


def as_text(analyses: Analyses) -> str:
    request, result = analyses.request, analyses.result
    options = IntervalOptions(request.alpha, analyses.intervals, request.jobs)
    summary = result._warner.after(Cautioned(summary_of(result._analysis, options, request.detail)))
    return "\n\n".join(filter(None, (summary, Summary.of(_further(analyses))))) + "\n"


def as_json(analyses: Analyses, warnings: list[str]) -> str:
    """The JSON object. `warnings` is read last, since computing the rest may add to it."""
    request, result = analyses.request, analyses.result
    content: dict[str, Any] = {"version": __version__, "model": request.model}
    content |= analysis_content(result._analysis, analyses.table, request.alpha)
    if (ratios := analyses.ratios) is not None:
        content["ratios"] = {**ratios.attrs, "terms": ratios.to_dict("index")}
    if analyses.tests:
        content["tests"] = {name: hypothesis_content(test) for name, test in analyses.tests.items()}
    frames = analyses.frames | ({"subgroups": analyses.subgroups.estimates} if request.by else {})
    content |= {key: _flat(frame).to_dict("records") for key, frame in frames.items()}
    if analyses.bootstrap is not None:
        terms = analyses.bootstrap_table().to_dict("index")
        content["bootstrap"] = {"counts": analyses.bootstrap.counts, "terms": terms}
    if analyses.cross_check is not None:
        fields = ("agrees", "llf_diff", "max_param_diff")
        content["cross_check"] = {name: getattr(analyses.cross_check, name) for name in fields}
    if analyses.predictions is not None and request.predictions is None:
        content["predictions"] = analyses.predictions.to_dict("index")
    return json_text(content | {"warnings": warnings})


def as_files(analyses: Analyses, command: str, notes: list[str]) -> dict[str, bytes]:
    """The content of each output, by where it goes."""
    request = analyses.request

    def page(target: str) -> str:
        result, options = analyses.single, IntervalOptions(request.alpha, analyses.intervals)
        labels, further = Labels.of([analyses.fit], analyses.labels), _further(analyses)
        return result._warner.after(
            report(result._analysis, options, labels, command, list(notes), further)
        )

    writers: dict[str, Callable[[str], str | bytes]] = {
        "--csv": lambda _: as_csv(analyses.table),
        "--predictions": lambda _: as_csv(analyses.predictions),
        "--deletions": lambda _: as_csv(analyses.single.deletions(n_jobs=request.jobs)),
        "--report": page,
        "--table": lambda target: _table(analyses.paper_table, target),
        "--subgroup-table": lambda target: _table(analyses.subgroups, target),
        "--plot": lambda target: _figure(analyses.paper_table, target),
        "--subgroup-plot": lambda target: _figure(analyses.subgroups, target),
    }
    contents = {target: writers[flag](target) for flag, target in request.targets.items()}
    return {target: c.encode() if isinstance(c, str) else c for target, c in contents.items()}


def _table(table: Table, target: str) -> str | bytes:
    return table.render("txt" if target == STANDARD_STREAM else format_of(target))


def _figure(table: Table, target: str) -> bytes:
    image = io.BytesIO()
    with drawing(standalone=True):
        table.plot().savefig(image, format=Path(target).suffix[1:].lower(), dpi=200)
    return image.getvalue()


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if any(frame.index.names) else frame


def _further(analyses: Analyses) -> list[Block]:
    request = analyses.request
    blocks: list[Block] = [
        Paragraph(headline(test), test.notes) for test in analyses.tests.values()
    ]
    people = f"the rows where {request.over}" if request.over else "the rows used"
    captions = {
        "standardized": f"Standardised over {people}, by {request.standardize}",
        "estimators": "The exposure's risk ratio by three estimators",
        "interaction": f"Interaction of the exposure with {request.interaction}",
        "win_odds": f"Wins, standardised over {people}",
        "evalues": "E-values of each ratio, and of its limit nearer to 1",
    }
    for key, frame in analyses.frames.items():
        table = _flat(frame).rename(columns={"pvalue": "p"})
        table = table.drop(columns="cut", errors="ignore") if "event" in table else table
        for column in {"value", "reference"}.intersection(table):
            table[column] = ["" if pd.isna(value) else label(value) for value in table[column]]
        blocks.append(Grid(captions[key], table.set_index(table.columns[0])))
        blocks += [Paragraph(frame.attrs["note"])] if "note" in frame.attrs else []
    if request.by:
        blocks.append(Rendered(str(analyses.subgroups), analyses.subgroups._repr_html_()))
    if analyses.bootstrap is not None:
        caption = (
            f"{analyses.bootstrap}; standard errors and percentile intervals of the coefficients"
        )
        blocks.append(Grid(caption, analyses.bootstrap_table()))
    if analyses.cross_check is not None:
        blocks.append(Paragraph(str(analyses.cross_check)))
    return blocks
