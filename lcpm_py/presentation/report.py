"""One self-contained HTML page about a fit."""

import base64
import io
import platform
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from lcpm_py.cautions import Caution, Cautioned, Vocabulary
from lcpm_py.design.response import Outcome
from lcpm_py.errors import LcpmError, MissingExtraError
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.analysis.cautions import all_cautions
from lcpm_py.inference.analysis.protocol import Analysis
from lcpm_py.inference.analysis.single import SingleFit
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.goodness_of_fit import goodness_of_fit
from lcpm_py.inference.hypotheses.proportionality.size import reliable_method, sparseness
from lcpm_py.inference.hypotheses.proportionality.testing import proportionality_test
from lcpm_py.inference.hypotheses.record import as_table
from lcpm_py.inference.terms.curves import curves_of
from lcpm_py.messages import counted, series, spelled_for
from lcpm_py.parallel.workers import MANY_ROWS
from lcpm_py.presentation import checks, clusters, description, summary
from lcpm_py.presentation.document import LEAST_PVALUE, Block, Facts, Grid, Paragraph
from lcpm_py.presentation.escaping import markup
from lcpm_py.presentation.estimate_grids import MOST_CUTS, without_rounding_error
from lcpm_py.presentation.plots.canvas import drawing, pyplot
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.tables import text_formats
from lcpm_py.presentation.tables.fit_columns import FitColumns, TableOptions
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.methods import methods_paragraph, stated
from lcpm_py.presentation.tables.regression import regression_table
from lcpm_py.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 54rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { border-bottom: 1px solid #bbb; margin-top: 2rem; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; min-width: 20rem; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e2e2e2;
  vertical-align: top; }
th:first-child { text-align: left; padding-left: 0; }
.facts th { white-space: nowrap; }
.facts td { overflow-wrap: anywhere; }
img { max-width: 100%; }
figure { margin: 1.5rem 0; }
figcaption { color: #555; }
"""
_CAPTIONS = {
    "forest": "Estimates with their intervals.",
    "curve": "The ratio against the marked reference value, above the spread of the data.",
    "random_effects": "Each cluster's estimated intercept, in order.",
    "boundary": "How close each row comes to a cumulative probability of one.",
    "cuts": "Under proportionality the separate slopes scatter round the common one.",
    "probabilities": "Predictions along one covariate, with the others at typical values.",
}
_TABLE_WIDTH = 110  # So many characters fill the width of the page.
_PACKAGES = ("numpy", "scipy", "pandas", "formulaic")


def report(
    analysis: SingleFit,
    options: IntervalOptions,
    labels: Labels,
    command: str | None = None,
    notes: Sequence[str] = (),
    further: Sequence[Block] = (),
) -> Cautioned[str]:
    """The page. `notes` say how the data were read, and `further` holds other analyses."""
    fit, (alpha, method, *_), lacking = analysis.first, options, _lack_of_figures()
    figure = (lambda *_: "") if lacking else partial(_figure, analysis, options, labels)
    html, words = partial(_in_readers_words, fit, labels), labels.vocabulary(fit)
    with spelled_for("report"):
        facts = summary.facts(analysis, options).facts
        facts = {name: value for name, value in facts.items() if name != "Equation"}
        table, cautions = _table(analysis, options, labels), all_cautions(analysis)
        paragraph = methods_paragraph(
            analysis, labels, alpha, analysis.interval_method(method), cautions
        )
        warning, evidence = checks.finding_blocks(analysis.findings, words, "Advice"), []
        if (found := analysis.automatic_checks) is not None:
            warning += checks.beside_poisson(found, fit, alpha)
            evidence = [*checks.by_cut(found, fit), *checks.outcome(found, fit, words)]
        model = [Paragraph(_in_words(fit, labels)), Facts(facts), *summary.remarks(fit, words)]
        variation = clusters.variation_blocks(analysis, options)
        sections = {
            "Warning": html(warning),
            "Model": html(model),
            "Estimates": table
            + figure("forest")
            + "".join(figure("curve", name) for name in curves_of(fit) if ratio_of(fit))
            + figure("probabilities")
            + html([_coefficients(fit)]),
            "Clusters": html(variation) + (figure("random_effects") if variation else ""),
            "Methods": html([Paragraph(paragraph)]),
            "Boundary diagnosis": html(_diagnosis(analysis, words))
            + (figure("boundary") if fit.settings.link.bounded else ""),
            "Assumption checks": html([*evidence, *_checks(fit)])
            + (figure("cuts") if _has_cuts(fit) and fit.data.groups is None else ""),
            "Further analyses": html(further),
            "Notes on the data": html([Paragraph(note) for note in notes]),
            "Provenance": _provenance(command).html(),
        }
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items() if content)
    title = markup(description.title(fit))
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )
    return Cautioned(page, lacking)


def _in_readers_words(fit: Fit, labels: Labels, blocks: Sequence[Block]) -> str:
    """The blocks as HTML, with labels in place of the names of slopes and terms in their tables."""
    words = labels.terms(fit) | labels.parameters(fit)
    return "\n".join(
        (Grid(b.caption, b.frame.rename(index=words)) if isinstance(b, Grid) else b).html()
        for b in blocks
    )


def _table(analysis: Analysis, options: IntervalOptions, labels: Labels) -> str:
    if not analysis.first.data.encoding.variables:
        return ""
    shown = TableOptions(options.alpha, options.method, crude=False, least_pvalue=LEAST_PVALUE)
    return text_formats.html(
        regression_table([FitColumns("", analysis, labels, shown)])._layout, _TABLE_WIDTH
    )


def _coefficients(fit: Fit) -> Grid:
    columns, every = (
        {"estimate": fit.values, "standard error": fit.standard_errors},
        np.arange(len(fit.values)),
    )
    rounded = {name: without_rounding_error(fit, every, v) for name, v in columns.items()}
    table = pd.DataFrame(rounded, fit.parameters.names)
    n_cuts = fit.maximum.model.layout.n_cuts if _has_cuts(fit) else 0
    caption = "Coefficients, on the scale of the link"
    if n_cuts > MOST_CUTS:
        table, caption = table.iloc[n_cuts:], f"{caption}, without the {n_cuts:,} cuts"
    return Grid(caption, table)


def _in_words(fit: Fit, labels: Labels) -> str:
    ratio, event = ratio_of(fit), labels.event(fit)
    variables = series([labels.variable(name) for name in fit.data.encoding.variables])
    words = f"The probability of {event} is modelled from {variables or 'no covariate'}."
    if ratio is None:
        return f"{words} The coefficients are on the scale of the link, and are not ratios."
    quantity = labels.measure(ratio.measure).removesuffix(" ratio")
    layout, held = fit.maximum.model.layout, "the others held fixed"
    if fit.data.groups is not None:
        held = "the others and the cluster's intercept held fixed"
    if description.rests_on_last_split(fit) and layout.n_own > 1:
        held = f"adjusted for the terms with common slopes only in {fit.data.response.last_split}"
    return (
        f"{words} Each ratio compares that event's {quantity} at two values of its covariate, "
        f"{held}: one unit apart, or else the value shown against the reference."
    )


def _diagnosis(analysis: Analysis, words: Vocabulary) -> list[Block]:
    fit, found = analysis.first, summary.diagnosis(analysis, True, words)
    regular = "The estimate is finite and unique."
    if fit.settings.estimator.constrained:
        regular = "The maximum is finite, unique and interior: no constraint is active."
    residual = f"KKT residual {fit.certificate.stationarity:.0e}"
    proof = f"{description.verdict(fit)} ({residual})"
    blocks = [*(found or [Paragraph(regular)]), Paragraph(f"Certificate: {proof}.")]
    if len(near := fit.boundary.near):
        count = counted(len(near), "covariate pattern has", "covariate patterns have")
        blocks.append(Paragraph(f"{count} a probability above 0.9999 but no active constraint."))
    return blocks


def _has_cuts(fit: Fit) -> bool:
    ordinal = fit.data.response.outcome is Outcome.ORDINAL and len(fit.levels) > 2
    return (
        ordinal and isinstance(fit.parameters, LinearParameterMap) and bool(fit.parameters.slopes)
    )


def _checks(fit: Fit) -> Iterator[Block]:
    def proportionality() -> list[Block]:
        test = proportionality_test(fit, _method_by_term(fit), None, 0, None, None, None).value
        caption = f"{test.name}, by term{' (approximate)' if test.doubtful else ''}"
        table = pd.concat([test.by_term, as_table({"All terms": test}, "term")])
        return [Grid(caption, table.drop(columns="doubtful").rename(columns={"pvalue": "p"}))]

    def goodness() -> list[Block]:
        return [Paragraph("Goodness of fit", str(goodness_of_fit(fit)).splitlines())]

    tests = {"The test of proportionality": proportionality} if _has_cuts(fit) else {}
    if fit.has_independent_rows:
        tests["Goodness of fit"] = goodness
    for name, test in tests.items():
        try:
            blocks = test()
        except LcpmError as error:
            blocks = [Paragraph(f"{name} is not shown. {error}")]
        yield from blocks


def _method_by_term(fit: Fit) -> str:
    """The test that best holds its size, or with ample data the score test, without refits."""
    sample = fit.data.sample
    large = len(sample) > MANY_ROWS and fit.data.linear.roles.common and fit.maximum.limit is None
    if large and sparseness("score", sample, sample.covariates.common, fit.cov_spec) <= 1:
        return "score"
    return reliable_method(fit.cov_spec)


def _lack_of_figures() -> tuple[Caution, ...]:
    """A caution if matplotlib is not installed."""
    try:
        pyplot()
    except MissingExtraError as error:
        return (Caution("figures", "The report has no figures.", str(error)),)
    return ()


def _figure(
    analysis: Analysis, options: IntervalOptions, labels: Labels, kind: str, name: str | None = None
) -> str:
    image = io.BytesIO()
    try:
        with drawing(standalone=True):
            figure, cautions = plot(analysis, kind, name, None, options, labels)
            figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    except LcpmError as error:
        return Paragraph(f"The {kind} plot is not shown. {error}").html()
    caption = " ".join([_CAPTIONS[kind], *stated(cautions, analysis, labels)])
    return (
        f'<figure><img alt="{markup(_CAPTIONS[kind])}" width="{figure.get_figwidth() * 96:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f"<figcaption>{markup(caption)}</figcaption></figure>"
    )


def _provenance(command: str | None) -> Facts:
    versions = [f"lcpm_py {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{package} {metadata.version(package)}" for package in _PACKAGES]
    facts = {
        "Versions": ", ".join(versions),
        "Written": f"{pd.Timestamp.now('UTC'):%Y-%m-%d %H:%M} UTC",
    }
    return Facts(facts if command is None else {"Command": command, **facts})
