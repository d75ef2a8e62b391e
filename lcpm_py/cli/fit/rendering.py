"""The command's analyses as text, JSON and files."""

import shlex
import sys
from typing import TYPE_CHECKING, Any

import pandas as pd

from lcpm_py.cautions import Cautioned
from lcpm_py.cli.fit.analyses import Analyses
from lcpm_py.cli.results import Writer, figure_writer, table_writer
from lcpm_py.estimation.events import ratio_event
from lcpm_py.frames.values import label
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import headline
from lcpm_py.messages import series
from lcpm_py.presentation.csv_text import as_csv
from lcpm_py.presentation.document import (
    LEAST_PVALUE,
    Block,
    Grid,
    Paragraph,
    Rendered,
    Summary,
    confidence,
)
from lcpm_py.presentation.effects.json_content import effect_content
from lcpm_py.presentation.json_text import analysis_content, hypothesis_content
from lcpm_py.presentation.report import report
from lcpm_py.presentation.summary import summary as summary_of
from lcpm_py.presentation.tables.labels import NO_LABELS, Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_text(analyses: Analyses) -> str:
    request, result = analyses.request, analyses.result
    options = IntervalOptions(request.alpha, analyses.intervals, request.jobs)
    summary = result._warner.after(Cautioned(summary_of(result._analysis, options, request.detail)))
    return "\n\n".join(filter(None, (summary, Summary.of(_further(analyses))))) + "\n"


def as_json(analyses: Analyses) -> dict[str, Any]:
    request, result = analyses.request, analyses.result
    content: dict[str, Any] = {"model": request.model}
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
    if analyses.effect is not None:
        content["effect"] = effect_content(analyses.effect._comparison, request.alpha)
    if (curve := analyses.dose_response) is not None:
        content["dose_response"] = {**curve.attrs, "ratios": curve.to_dict("records")}
    return content


def as_files(analyses: Analyses, notes: list[str]) -> dict[str, Writer]:
    """How to make the file of each output flag. `notes` are the warnings so far, for a report."""
    request = analyses.request

    def page(target: str) -> str:
        result, options = analyses.single, IntervalOptions(request.alpha, analyses.intervals)
        words = analyses.wording.of_tables
        labels, further = (
            Labels.of([analyses.fit], words.pop("labels"), **words),
            _further(analyses),
        )
        command = shlex.join(["lcpm", *sys.argv[1:]])
        return result._warner.after(
            report(result._analysis, options, labels, command, list(notes), further)
        )

    def curve() -> "Figure":
        assert analyses.dose_response is not None
        about = analyses.dose_response.attrs
        method: dict[str, Any] = {} if request.imputation else {"method": analyses.intervals}
        return analyses.result.plot(
            "curve",
            about["exposure"],
            reference=about["reference"],
            alpha=request.alpha,
            prevalence=request.prevalence,
            **analyses.wording.of_plots,
            **method,
        )

    def forest() -> "Figure":
        if analyses.effect is None:
            return analyses.paper_table.plot()
        return analyses.effect.plot("ratios", **analyses.wording.of_plots)

    def intercepts() -> "Figure":
        words = analyses.wording.of_plots
        return analyses.single.plot("random_effects", alpha=request.alpha, **words)

    return {
        "--csv": lambda _: as_csv(analyses.table),
        "--predictions": lambda _: as_csv(analyses.predictions),
        "--deletions": lambda _: as_csv(analyses.single.deletions(n_jobs=request.jobs)),
        "--random-effects": lambda _: as_csv(analyses.single.random_effects(alpha=request.alpha)),
        "--report": page,
        "--table": table_writer(lambda: analyses.paper_table),
        "--subgroup-table": table_writer(lambda: analyses.subgroups),
        "--plot": figure_writer(forest),
        "--subgroup-plot": figure_writer(lambda: analyses.subgroups.plot()),
        "--curve-plot": figure_writer(curve),
        "--random-effects-plot": figure_writer(intercepts),
    }


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if any(frame.index.names) else frame


def _curve(fit: Fit, found: pd.DataFrame, alpha: float) -> list[Block]:
    """The ratios of `dose_response`, with its tests and knots."""
    about, index = found.attrs, pd.Index([label(value) for value in found["value"]])
    if "cut" in found:
        events = {cut: ratio_event(fit, k) for k, cut in enumerate(fit.data.response.cuts)}
        index = pd.MultiIndex.from_arrays([found["cut"].map(events), index])
    table = found[["ratio", "lower", "upper", "pvalue"]].rename(columns={"pvalue": "p"})
    at_reference = (found["value"] == about["reference"]).to_numpy()
    table = table.astype(object).set_axis(index)
    table.iloc[at_reference, 1:] = None
    caption = (
        f"{about['measure'].capitalize()}s for {NO_LABELS.event(fit)} along {about['exposure']}, "
        f"against {label(about['reference'])}, with {confidence(alpha)} intervals"
    )
    tests = {"any association": about["p_association"], "non-linearity": about["p_nonlinear"]}
    sentences = [
        f"Test of {name}: p {f'< {LEAST_PVALUE}' if p < LEAST_PVALUE else f'= {p:.4f}'}."
        for name, p in tests.items()
        if not pd.isna(p)
    ]
    if about["knots"]:
        knots = series([f"{knot:.4g}" for knot in about["knots"]])
        sentences.append(f"The knots of {about['knots_of']} are at {knots}.")
    return [Grid(caption, table), Paragraph(" ".join([*sentences, *about["notes"]]))]


def _further(analyses: Analyses) -> list[Block]:
    """The results of the flags that add to the summary."""
    request = analyses.request
    blocks: list[Block] = [
        Paragraph(headline(test), test.notes) for test in analyses.tests.values()
    ]
    if analyses.effect is not None:
        summary = analyses.effect.summary(request.detail)
        blocks.append(Rendered(str(summary), summary.html))
    if analyses.dose_response is not None:
        blocks += _curve(analyses.fit, analyses.dose_response, request.alpha)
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
