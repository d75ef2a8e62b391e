"""Which of the command's analyses go into its text, its JSON and each of its files."""

from typing import TYPE_CHECKING, Any

from lcpm_py.api.reported import report_of
from lcpm_py.arguments.choices import PlotKind
from lcpm_py.cli.fit.analyses import Analyses
from lcpm_py.cli.results import Writer, command_line, figure_writer, report_writer, table_writer
from lcpm_py.presentation.csv_text import as_csv
from lcpm_py.presentation.document import Block, Summary, Tabular
from lcpm_py.presentation.effects.summary import effect_summary
from lcpm_py.presentation.further import flat
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.report.study import Additions
from lcpm_py.presentation.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_text(analyses: Analyses) -> str:
    request, result = analyses.request, analyses.result
    blocks = [*summary(analyses.analysis, analyses.options, request.detail).blocks]
    result._warn_of_inference()
    if analyses.effect is not None:
        comparison = analyses.effect._comparison
        wins = analyses.wins if comparison.has_several_cuts else "higher"
        blocks += effect_summary(comparison, request.alpha, request.detail, wins).blocks
    blocks += _further(analyses)
    blocks += [Tabular(analyses.subgroups._layout)] if request.by else []
    return f"{Summary.of(blocks)}\n"


def as_json(analyses: Analyses) -> dict[str, Any]:
    request = analyses.request
    content = {"model": request.model, **analyses.result._content(analyses.options)}
    parts = {section.key: section.content for section in analyses.sections}
    parts |= {"subgroups": analyses.subgroups.estimates} if request.by else {}
    for key, part in parts.items():
        content[key] = part if isinstance(part, dict) else flat(part).to_dict("records")
    if analyses.predictions is not None and request.predictions is None:
        content["predictions"] = analyses.predictions.to_dict("index")
    if analyses.effect is not None:
        content["effect"] = analyses.effect._content(analyses.options)
    return content


def as_files(analyses: Analyses, notes: list[str]) -> dict[str, Writer]:
    """How to make the file of each output flag. `notes` are the warnings so far, for a report."""
    request, result = analyses.request, analyses.result

    def report() -> Report:
        more = Additions(
            notes=list(notes),  # They are copied first, since the subgroups warn too.
            exposure=analyses.exposure[0] if request.exposure else None,
            variables=analyses.wording.variables,
            subgroups=[analyses.subgroups] if request.by else [],
            restriction=analyses.restriction and str(analyses.restriction),
            further=_further(analyses),
            command=command_line(),
        )
        results = [(None, one) for one in (result, analyses.effect) if one is not None]
        return report_of(results, analyses.wording.words([analyses.fit]), more, **analyses.choices)

    def curve() -> "Figure":
        assert analyses.dose_response is not None
        fitted_curve, words = analyses.dose_response.curve, analyses.wording.words([analyses.fit])
        return result._warner.passing(
            plot(
                fitted_curve.analysis,
                "curve",
                fitted_curve.exposure,
                None,
                fitted_curve.options,
                words,
                fitted_curve.reference,
            )
        )

    def forest() -> "Figure":
        if analyses.effect is None:
            return analyses.paper_table.plot()
        return analyses.effect.plot("ratios", **analyses.wording.of_plots)

    def intercepts() -> "Figure":
        words = analyses.wording.of_plots
        return analyses.single.plot("random_effects", alpha=request.alpha, **words)

    def along_exposure(kind: PlotKind) -> "Figure":
        name = analyses.exposure[0] if request.exposure else None
        return analyses.single.plot(kind, name, alpha=request.alpha, **analyses.wording.of_plots)

    return {
        "--csv": lambda _: as_csv(analyses.table()),
        "--predictions": lambda _: as_csv(analyses.predictions),
        "--deletions": lambda _: as_csv(analyses.single.deletions(n_jobs=request.jobs)),
        "--random-effects": lambda _: as_csv(analyses.single.random_effects(alpha=request.alpha)),
        "--report": report_writer(report),
        "--table": table_writer(lambda: analyses.paper_table, analyses.restriction),
        "--subgroup-table": table_writer(lambda: analyses.subgroups, analyses.restriction),
        "--plot": figure_writer(forest),
        "--subgroup-plot": figure_writer(lambda: analyses.subgroups.plot()),
        "--curve-plot": figure_writer(curve),
        "--boundary-plot": figure_writer(lambda: along_exposure("boundary")),
        "--likelihood-plot": figure_writer(lambda: along_exposure("likelihood")),
        "--random-effects-plot": figure_writer(intercepts),
    }


def _further(analyses: Analyses) -> list[Block]:
    return [block for section in analyses.sections for block in section.blocks()]
