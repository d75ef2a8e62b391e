"""One self-contained HTML page about a fit."""

import base64
import io
import platform
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from lcpm_py.design.response import Outcome
from lcpm_py.errors import LcpmError, MissingExtraError, collected_warnings, warn
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.coefficients.intervals import resolve_method
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.diagnostics.assumptions import automatic_checks
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.goodness_of_fit import goodness_of_fit
from lcpm_py.inference.hypotheses.proportionality.size import reliable_method
from lcpm_py.inference.hypotheses.proportionality.testing import proportionality_test
from lcpm_py.inference.hypotheses.record import as_table
from lcpm_py.messages import spelled_for
from lcpm_py.presentation import checks, description, summary
from lcpm_py.presentation.document import Block, Facts, Grid, Paragraph, markup
from lcpm_py.presentation.plots.canvas import drawing, pyplot
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.tables import text_formats
from lcpm_py.presentation.tables.block import Options
from lcpm_py.presentation.tables.labels import Labels, series
from lcpm_py.presentation.tables.methods import methods_paragraph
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
    "boundary": "How close each row comes to a cumulative probability of one.",
    "cuts": "Under proportionality the separate slopes scatter round the common one.",
    "probabilities": "Predictions along one covariate, with the others at typical values.",
}
_TABLE_WIDTH, _MOST_CUTS = 110, 30
_PACKAGES = ("numpy", "scipy", "pandas", "formulaic")


def report(
    fit: Fit,
    alpha: float,
    method: str,
    labels: Labels,
    command: str | None = None,
    notes: Sequence[str] = (),
    further: Sequence[Block] = (),
) -> str:
    """`notes` are remarks on how the data were read; `further` holds analyses asked for besides."""
    # These give their warnings once, and the analyst needs them with the options as typed.
    automatic_checks(fit)
    _ = fit.covariance
    figure = partial(_figure, fit, alpha, method, labels) if _can_plot() else lambda kind: ""
    html = partial(_in_readers_words, fit, labels)
    with spelled_for("report"):
        facts = summary.facts(fit, alpha, method).facts
        facts = {name: value for name, value in facts.items() if name != "Equation"}
        paragraph = methods_paragraph(fit, labels, alpha, resolve_method(fit, method))
        sections = {
            "Warning": html(checks.lead(fit, alpha, with_calls=False)),
            "Model": html([Paragraph(_in_words(fit, labels)), Facts(facts), *summary.remarks(fit)]),
            "Estimates": _table(fit, alpha, method, labels)
            + figure("forest")
            + figure("probabilities")
            + html([_coefficients(fit)]),
            "Methods": html([Paragraph(paragraph)]),
            "Boundary diagnosis": html(_diagnosis(fit))
            + (figure("boundary") if fit.settings.link.name == "log" else ""),
            "Assumption checks": html([*checks.by_cut(fit), *checks.outcome(fit), *_checks(fit)])
            + (figure("cuts") if _has_cuts(fit) else ""),
            "Further analyses": html(further),
            "Notes on the data": html([Paragraph(note) for note in notes]),
            "Provenance": _provenance(command).html(),
        }
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items() if content)
    title = markup(description.title(fit))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )


def _in_readers_words(fit: Fit, labels: Labels, blocks: Sequence[Block]) -> str:
    """As HTML, with labels for the names of slopes and terms."""
    words, parts = labels.terms(fit) | labels.parameters(fit), []
    for block in blocks:
        if isinstance(block, Grid):
            block = Grid(block.caption, block.frame.rename(index=words))
        elif isinstance(block, Paragraph):
            first, *items = (labels.reworded(fit, text) for text in (block.words, *block.items))
            block = Paragraph(first, items)
        parts.append(block.html())
    return "\n".join(parts)


def _table(fit: Fit, alpha: float, method: str, labels: Labels) -> str:
    if not fit.data.encoding.variables:
        return ""
    table = regression_table({"": fit}, labels, Options(alpha, method, crude=False))
    return text_formats.html(table._layout, _TABLE_WIDTH)


def _coefficients(fit: Fit) -> Grid:
    columns, every = (
        {"estimate": fit.values, "standard error": fit.standard_errors},
        np.arange(len(fit.values)),
    )
    rounded = {name: summary.without_rounding_error(fit, every, v) for name, v in columns.items()}
    table = pd.DataFrame(rounded, fit.parameters.names)
    n_cuts = fit.maximum.model.layout.n_cuts if _has_cuts(fit) else 0
    caption = "Coefficients, on the scale of the link"
    if n_cuts > _MOST_CUTS:
        table, caption = table.iloc[n_cuts:], f"{caption}, without the {n_cuts:,} cuts"
    return Grid(caption, table)


def _in_words(fit: Fit, labels: Labels) -> str:
    ratio, event = ratio_of(fit), labels.event(fit)
    variables = series([labels.variable(name) for name in fit.data.encoding.variables])
    words = f"The probability of {event} is modelled from {variables or 'no covariate'}."
    if ratio is None:
        return f"{words} The coefficients are on the scale of the link, and are not ratios."
    quantity = ratio.measure.removesuffix(" ratio")
    layout, held = fit.maximum.model.layout, "the others held fixed"
    if description.top_split(fit) and layout.n_own > 1:
        held = "adjusted for the terms with common slopes at the top split only"
    return (
        f"{words} Each ratio is the factor by which that event's {quantity} is multiplied when "
        f"its covariate rises by one (or a factor leaves its reference level), {held}."
    )


def _diagnosis(fit: Fit) -> list[Block]:
    found = summary.diagnosis(fit)
    regular = "The estimate is finite and unique."
    if fit.settings.estimator.constrained:
        regular = "The maximum is finite, unique and interior: no constraint is active."
    proof = str(fit.certificate).replace(fit.certificate.verdict, description.verdict(fit))
    blocks = [*(found or [Paragraph(regular)]), Paragraph(f"Certificate: {proof}.")]
    if len(near := fit.boundary.near):
        words = f"{len(near):,} patterns have a probability above 0.9999 but no active constraint."
        blocks.append(Paragraph(words))
    return blocks


def _has_cuts(fit: Fit) -> bool:
    ordinal = fit.data.response.outcome is Outcome.ORDINAL and len(fit.levels) > 2
    return (
        ordinal and isinstance(fit.parameters, LinearParameterMap) and bool(fit.parameters.slopes)
    )


def _checks(fit: Fit) -> Iterator[Block]:
    def proportionality() -> list[Block]:
        test = proportionality_test(fit, reliable_method(fit.cov_spec), None, 0, None, None, None)
        caption = f"{test.name}, by term{' (approximate)' if test.doubtful else ''}"
        table = pd.concat([test.by_term, as_table({"All terms": test}, "term")])
        return [Grid(caption, table.drop(columns="doubtful").rename(columns={"pvalue": "p"}))]

    def goodness() -> list[Block]:
        return [Paragraph("Goodness of fit", str(goodness_of_fit(fit)).splitlines())]

    tests = {"The test of proportionality": proportionality} if _has_cuts(fit) else {}
    if fit.has_likelihood:
        tests["Goodness of fit"] = goodness
    for name, test in tests.items():
        try:
            with collected_warnings():  # each test shows its own doubts
                blocks = test()
        except LcpmError as error:
            blocks = [Paragraph(f"{name} is not shown. {error}")]
        yield from blocks


def _can_plot() -> bool:
    try:
        pyplot()
    except MissingExtraError as error:
        warn(f"The report has no figures. {error}")
        return False
    return True


def _figure(fit: Fit, alpha: float, method: str, labels: Labels, kind: str) -> str:
    image = io.BytesIO()
    try:
        with collected_warnings() as remarks, drawing(standalone=True):
            figure = plot(fit, kind, None, None, alpha, method, labels)
            figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    except LcpmError as error:
        return Paragraph(f"The {kind} plot is not shown. {error}").html()
    return (
        f'<figure><img alt="{markup(_CAPTIONS[kind])}" width="{figure.get_figwidth() * 96:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f"<figcaption>{markup(' '.join([_CAPTIONS[kind], *remarks]))}</figcaption></figure>"
    )


def _provenance(command: str | None) -> Facts:
    versions = [f"lcpm_py {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{package} {metadata.version(package)}" for package in _PACKAGES]
    facts = {
        "Versions": ", ".join(versions),
        "Written": f"{pd.Timestamp.now('UTC'):%Y-%m-%d %H:%M} UTC",
    }
    return Facts(facts if command is None else {"Command": command, **facts})
