"""The command's analyses as text, JSON or a report."""

from typing import Any

import pandas as pd

from lcpm_py.cli.analyses import Analyses
from lcpm_py.design.values import label
from lcpm_py.presentation.document import Block, Grid, Paragraph, Summary
from lcpm_py.presentation.json_text import fit_content, hypothesis_content, json_text
from lcpm_py.presentation.report import report
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.version import __version__


def as_text(analyses: Analyses) -> str:
    request = analyses.request
    summary = analyses.result.summary(request.alpha, analyses.intervals, n_jobs=request.jobs)
    return "\n\n".join(filter(None, (summary, Summary.of(_further(analyses))))) + "\n"


def as_html(analyses: Analyses, command: str, notes: list[str]) -> str:
    request, fit = analyses.request, analyses.result._fit
    return report(
        fit, request.alpha, analyses.intervals, Labels.of([fit]), command, notes, _further(analyses)
    )


def as_json(analyses: Analyses, warnings: list[str]) -> str:
    """`warnings` is read last, so it may grow while the rest is computed."""
    request = analyses.request
    content: dict[str, Any] = {"version": __version__, "model": request.model}
    content |= fit_content(analyses.result._fit, analyses.table, request.alpha)
    if (ratios := analyses.ratios) is not None:
        content["ratios"] = {**ratios.attrs, "terms": ratios.to_dict("index")}
    if analyses.tests:
        content["tests"] = {name: hypothesis_content(test) for name, test in analyses.tests.items()}
    if analyses.standardized is not None:
        content["standardized"] = analyses.standardized.to_dict("records")
    if analyses.bootstrap is not None:
        terms = analyses.bootstrap_table().to_dict("index")
        content["bootstrap"] = {"counts": analyses.bootstrap.counts, "terms": terms}
    if analyses.cross_check is not None:
        fields = ("agrees", "llf_diff", "max_param_diff")
        content["cross_check"] = {name: getattr(analyses.cross_check, name) for name in fields}
    if analyses.predictions is not None and request.predictions is None:
        content["predictions"] = analyses.predictions.to_dict("index")
    return json_text(content | {"warnings": warnings})


def _further(analyses: Analyses) -> list[Block]:
    blocks: list[Block] = [
        Paragraph(str(test).splitlines()[0], test.notes) for test in analyses.tests.values()
    ]
    if analyses.standardized is not None:
        table = analyses.standardized.drop(columns="cut", errors="ignore")
        for column in ("value", "reference"):
            table[column] = ["" if pd.isna(value) else label(value) for value in table[column]]
        caption = f"Standardised over the rows used, by {analyses.request.standardize}"
        blocks.append(Grid(caption, table.rename(columns={"pvalue": "p"}).set_index("measure")))
    if analyses.bootstrap is not None:
        caption = (
            f"{analyses.bootstrap}; standard errors and percentile intervals of the coefficients"
        )
        blocks.append(Grid(caption, analyses.bootstrap_table()))
    if analyses.cross_check is not None:
        blocks.append(Paragraph(str(analyses.cross_check)))
    return blocks
