"""What fits bring to a report: their table and plots, and an appendix on each model."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.curves import curves_of
from lcpm_py.cautions import Vocabulary
from lcpm_py.design.response import Outcome
from lcpm_py.errors import LcpmError
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.goodness_of_fit import DECILES, calibration, goodness_of_fit
from lcpm_py.inference.hypotheses.proportionality.size import reliable_method, sparseness
from lcpm_py.inference.hypotheses.proportionality.testing import proportionality_test
from lcpm_py.inference.hypotheses.record import as_table
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import counted, series, spelled_for
from lcpm_py.parallel.workers import MANY_ROWS
from lcpm_py.presentation import checks, clusters, description, summary
from lcpm_py.presentation.document import Block, Facts, Grid, Paragraph
from lcpm_py.presentation.estimate_grids import MOST_CUTS, without_rounding_error
from lcpm_py.presentation.plots.canvas import Figure
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.report import study
from lcpm_py.presentation.report.study import Additions, MainResults
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.baseline import baseline_of_fits
from lcpm_py.presentation.tables.fit_columns import FitColumns
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.regression import regression_table

_CAPTIONS = {
    "curve": "The ratio against the marked reference value, above the spread of the data.",
    "random_effects": "Each cluster's estimated intercept, in order.",
    "boundary": "Observed and fitted risks. Stars mark any rows whose constraints hold the fit.",
    "calibration": "If the model fits, the groups lie near the diagonal.",
    "cuts": "Under proportionality the separate slopes scatter round the common one.",
    "probabilities": "Predictions along one covariate, with the others at typical values.",
}


def results_of_fits(fits: Sequence[FitColumns], more: Additions) -> MainResults:
    labels, outcomes = fits[0].labels, []
    analyses = {one.name: one.analysis for one in fits}
    if any(one.analysis.first.data.encoding.variables for one in fits):
        table = regression_table(fits)
        outcomes = [study.tabular(table), *study.forest_picture(table._layout)]
    outcomes[:0] = [block for one in fits for block in _differing_ratios(one, bool(fits[1:]))]
    for one in fits:
        curves = curves_of(one.analysis.first) if ratio_of(one.analysis.first) else ()
        outcomes += [block for name in curves for block in _figure(one, "curve", name)]
    samples = {
        one.name: [methods.sample_sentence([fit.data for fit in one.analysis.fits], labels)]
        for one in fits
    }
    with spelled_for("report"):
        appendix = {
            f"{name}: {one.name}" if fits[1:] else name: _in_readers_words(one, blocks)
            for one in fits
            for name, blocks in _appendix(one).items()
        }
    return MainResults(
        title=series(list(dict.fromkeys(description.title(one.analysis.first) for one in fits))),
        participants=[Paragraph(text) for text in methods.named_paragraphs(samples)],
        baseline=lambda: baseline_of_fits(analyses, more.exposure, more.variables, labels),
        outcomes=outcomes,
        methods=methods.paragraphs_of({one.name: one.method_paragraphs() for one in fits}),
        cautions={one.name: one.stated_cautions for one in fits},
        appendix=appendix,
    )


def _differing_ratios(one: FitColumns, named: bool) -> list[Block]:
    """The ratios by cut that a reader must see before a common ratio that does not fit."""
    blocks = checks.differing_ratios(one.analysis, one.options.alpha, one.labels)
    outcome = one.labels.response(one.analysis.first) + (f" ({one.name})" if named else "")
    lead = (
        f"One {one.labels.measure('risk ratio')} does not fit every cut of {outcome}; see the "
        "cautions. The terms whose ratios differ are given by cut, before the common ratios."
    )
    return blocks and [Paragraph(lead), *blocks]


def _appendix(one: FitColumns) -> dict[str, list[Block]]:
    """The sections on the model and, unless the fits are pooled, on its maximum and checks."""
    analysis, fit, labels = one.analysis, one.analysis.first, one.labels
    options, words = IntervalOptions(one.options.alpha, one.options.method), labels.vocabulary(fit)
    facts = {k: v for k, v in summary.facts(analysis, options).facts.items() if k != "Equation"}
    model = [Paragraph(_in_words(fit, labels)), Facts(facts), *summary.remarks(fit, words)]
    variation = clusters.variation_blocks(analysis, options)
    if analysis.imputations:
        return {"Model": model, "Clusters": variation}
    evidence: list[Block] = []
    if (assumptions := analysis.automatic_checks) is not None:
        evidence = [
            *(Paragraph(f"Advice: {last.advice(words)}") for last in analysis.findings[-1:]),
            *checks.beside_poisson(assumptions, fit, options.alpha),
            *checks.by_cut(assumptions, fit),
            *checks.without_finding(assumptions, fit, words),
        ]
    evidence += _checks(one)
    if _has_cuts(fit) and fit.conditional_on is None:
        evidence += _figure(one, "cuts")
    boundary = _figure(one, "boundary") if fit.settings.link.bounded else []
    return {
        "Model": [*model, _coefficients(fit), *_figure(one, "probabilities")],
        "Clusters": variation and [*variation, *_figure(one, "random_effects")],
        "Boundary diagnosis": [*_diagnosis(analysis, words), *boundary],
        "Assumption checks": evidence,
    }


def _in_readers_words(one: FitColumns, blocks: Sequence[Block]) -> list[Block]:
    """The blocks with labels in place of the names of slopes and terms in their tables."""
    words = one.labels.terms(one.analysis.first) | one.labels.parameters(one.analysis.first)
    return [
        Grid(b.caption, b.frame.rename(index=words)) if isinstance(b, Grid) else b for b in blocks
    ]


def _coefficients(fit: Fit) -> Grid:
    columns = {"estimate": fit.values, "standard error": fit.standard_errors}
    every = np.arange(len(fit.values))
    rounded = {name: without_rounding_error(fit, every, v) for name, v in columns.items()}
    table = pd.DataFrame(rounded, fit.parameters.names)
    n_cuts = fit.maximum.model.layout.n_cuts if _has_cuts(fit) else 0
    caption = "Coefficients, on the scale of the link"
    if n_cuts > MOST_CUTS:
        table, caption = table.iloc[n_cuts:], f"{caption}, without the {n_cuts:,} cuts"
    return Grid(caption, table)


def _in_words(fit: Fit, labels: Labels) -> str:
    """What the model is of, and what its ratios compare."""
    ratio, event = ratio_of(fit), labels.event(fit)
    variables = labels.variables(fit.data.encoding.variables)
    words = f"The probability of {event} is modelled from {variables or 'no covariate'}."
    if ratio is None:
        return f"{words} The coefficients are on the scale of the link, and are not ratios."
    quantity = labels.measure(ratio.measure).removesuffix(" ratio")
    intercept = "" if fit.conditional_on is None else " and the cluster's intercept"
    held = f"the others{intercept} held fixed"
    if description.rests_on_last_split(fit) and fit.maximum.model.layout.n_by_cut > 1:
        held = f"adjusted for the terms with common slopes only in {fit.data.response.last_split}"
    has_products = bool(fit.data.linear.model_terms.location.interactions)
    return (
        f"{words} Each ratio compares that event's {quantity} at two values of its covariate, "
        f"{held}: one unit or a stated step apart, or else the value shown against the reference."
        f"{' That of a product of variables is a ratio of such ratios.' * has_products}"
    )


def _diagnosis(analysis: Analysis, words: Vocabulary) -> list[Block]:
    """What kind of maximum it is. The cautions about it stand at the top of the report."""
    fit = analysis.first
    about_maximum = summary.about_the_maximum(analysis, True, words)
    if fit.status is not Status.INTERIOR and not about_maximum:
        about_maximum = [Paragraph(f"The estimate is {fit.status}; see the cautions.")]
    regular = "The estimate is finite and unique."
    if fit.settings.estimator.constrained:
        regular = "The maximum is finite, unique and interior: no constraint is active."
    residual = f"KKT residual {fit.certificate.stationarity:.0e}"
    proof = f"{description.verdict(fit)} ({residual})"
    blocks = [*(about_maximum or [Paragraph(regular)]), Paragraph(f"Certificate: {proof}.")]
    if len(near := fit.boundary.near):
        count = counted(len(near), "covariate pattern has", "covariate patterns have")
        blocks.append(Paragraph(f"{count} a probability above 0.9999 but no active constraint."))
    return blocks


def _has_cuts(fit: Fit) -> bool:
    ordinal = fit.data.response.outcome is Outcome.ORDINAL and len(fit.levels) > 2
    return ordinal and bool(fit.parameters.slopes)


def _checks(one: FitColumns) -> Iterator[Block]:
    fit = one.analysis.first

    def proportionality() -> list[Block]:
        test = proportionality_test(fit, _method_by_term(fit), None, 0, None, None, None).value
        caption = f"{test.name}, by term{' (approximate)' if test.doubtful else ''}"
        table = pd.concat([test.by_term, as_table({"All terms": test}, "term")])
        return [Grid(caption, table.drop(columns="doubtful").rename(columns={"pvalue": "p"}))]

    def goodness() -> list[Block]:
        by_pattern = goodness_of_fit(fit)
        if by_pattern.sparse and by_pattern.n_subpopulations > DECILES:
            with suppress(LcpmError):
                lines = str(calibration(fit, DECILES)).splitlines()
                return [Paragraph("Goodness of fit", lines), *_figure(one, "calibration")]
        return [Paragraph("Goodness of fit", str(by_pattern).splitlines())]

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


def _figure(one: FitColumns, kind: str, name: str | None = None) -> list[Block]:
    def draw() -> tuple[Figure, str]:
        options = IntervalOptions(one.options.alpha, one.options.method)
        figure, cautions = plot(one.analysis, kind, name, None, options, one.labels)
        problems = methods.stated(cautions, one.analysis, one.labels)
        return figure, " ".join([_CAPTIONS[kind], *problems])

    # The figures of the appendix are not for print, and fewer dots are quicker to draw.
    return study.picture(kind, draw) if kind == "curve" else study.picture(kind, draw, dpi=110)
