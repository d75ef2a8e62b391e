"""How a fit was made, in words for a footnote and for a paper's methods."""

from collections.abc import Collection, Sequence

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.fits import Analysis
from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.response import Outcome
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import series
from lcpm_py.presentation import clusters, description
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.notes import SOFTWARE
from lcpm_py.presentation.variance_text import has_clusters, has_finite_df, variance_sentence

INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "face": "active-face Wald"}


def methods_paragraph(
    analysis: Analysis,
    labels: Labels,
    alpha: float,
    method: str,
    cautions: Sequence[Caution],
    more: Sequence[str] = (),
) -> str:
    """A paragraph for the methods section of a paper, with the cautions and the version."""
    model, inference = method_paragraphs(analysis, labels, alpha, method, more)
    return " ".join([*model, *inference, *stated(cautions, analysis, labels), SOFTWARE])


def method_paragraphs(
    analysis: Analysis, labels: Labels, alpha: float, method: str, more: Sequence[str] = ()
) -> list[list[str]]:
    """The sentences on a fit's model, and those on its inference and rows, with sources.

    `method` is the kind of interval, already resolved, and `more` tells of further analyses.
    """
    fit, scale = analysis.first, labels.scale(analysis.first)
    covariates = _covariates(fit, labels)
    model = [
        f"We estimated {labels.measure_of(fit)}s for "
        f"{labels.event(fit)}{f' ({scale})' if scale else ''} "
        f"with {description.model_and_estimator(fit, cite=True)}.",
        f"The model included {series(covariates)}." if covariates else None,
        clusters.model_sentence(fit, labels),
        clusters.conditional_sentence(fit, labels),
        *form_sentences(fit, labels),
    ]
    inference = [
        variance_sentence(fit.data, fit.cov_spec, labels),
        _estimating_equations(analysis),
        _pooling(analysis, cite=True),
        f"We report {confidence(alpha)} {INTERVALS[method]} confidence intervals and two-sided "
        f"{_tests(analysis, method)}.",
        clusters.t_sentence(fit, method),
        *more,
        sample_sentence([one.data for one in analysis.fits], labels),
        clusters.variation_sentence(analysis, alpha),
    ]
    return [list(filter(None, sentences)) for sentences in (model, inference)]


def footnotes(analysis: Analysis, labels: Labels, method: str) -> list[str]:
    """Sentences on the event, estimator, intervals, adjustment set and rows."""
    fit, scale = analysis.first, labels.scale(analysis.first)
    covariates = _covariates(fit, labels)
    sentences = [
        f"Event: {labels.event(fit)}{f' ({scale})' if scale else ''}.",
        (ratio := ratio_of(fit)) and labels.direction(fit, ratio.measure),
        f"Estimates are from {description.model_and_estimator(fit, cite=False)}.",
        clusters.model_sentence(fit, labels),
        clusters.conditional_sentence(fit, labels),
        *form_sentences(fit, labels),
        f"Shown are {INTERVALS[method]} intervals and {_tests(analysis, method)}.",
        clusters.t_sentence(fit, method),
        variance_sentence(fit.data, fit.cov_spec, labels),
        _pooling(analysis, cite=False),
        len(covariates) > 1 and f"Mutually adjusted for {series(covariates)}.",
        sample_sentence([one.data for one in analysis.fits], labels),
    ]
    return [sentence for sentence in sentences if sentence]


def sample_sentence(imputed: Sequence[ModelData], labels: Labels) -> str:
    """Who is in the analysis and who is not. `imputed` is the data, or each imputation of them."""
    data, noun = imputed[0], labels.units[0] if labels.units else "observations"
    counts, sample = data.counts, data.sample
    people = counts.used if counts_rows(data) else sample.weight[: len(sample) - data.n_added].sum()
    text = f"The analysis included {people:,.10g} {noun}"
    if len(labels.units) > 1 and (n_clusters := _n_clusters(data)):
        text += f" of {n_clusters:,} {labels.units[1]}"
    # With counts or frequency weights, what was left out is known only as rows of the data.
    rows = noun if people == counts.used else "rows of the data"
    if counts.outside:
        text += f" in a subpopulation of the sample, which has {counts.total:,} {rows}"
    if len({one.counts.used for one in imputed}) > 1:
        text += " in the first imputation"
    if data.added_to_empty:
        text += f", with {data.added_to_empty:g} added to each empty cell"
    if reasons := description.left_out(counts, "" if people == counts.used else "row"):
        text += f"; {reasons}"
    return f"{text}."


def _n_clusters(data: ModelData) -> int | None:
    sampling = data.sampling
    return sampling.occupied[0] if sampling and has_clusters(data) else clusters.count(data)


def _estimating_equations(analysis: Analysis) -> str | None:
    """The name by which readers know a fit with a sandwich over clusters."""
    data = analysis.first.data
    # A maximum on the boundary does not solve the estimating equations.
    solved = not any(fit.boundary.on_boundary for fit in analysis.fits)
    if data.sampling is None or data.is_survey or not solved:
        return None
    return (
        "The analysis amounts to generalised estimating equations (GEE) with an independence "
        "working correlation (Liang and Zeger 1986)."
    )


def stated(cautions: Sequence[Caution], analysis: Analysis, labels: Labels) -> list[str]:
    """The problem of each caution in the reader's words. Remedies are for the analyst alone."""
    vocabulary = labels.vocabulary(analysis.first) if cautions else {}
    return [caution.stated(vocabulary) for caution in cautions]


def form_sentences(fit: Fit, labels: Labels) -> list[str]:
    """What the name of a model and its covariates leave unsaid."""
    sentences = _offset(fit, labels), _scale_model(fit, labels), _per_cut(fit, labels)
    return [sentence for sentence in sentences if sentence]


def counts_note(analysis: Analysis | ArmComparison) -> list[str]:
    notes = ["Counts are means over the imputations."] if analysis.imputations else []
    if counts_rows(analysis.first.data):
        notes.insert(0, "Counts are unweighted, and percentages weighted.")
    return notes


def _covariates(fit: Fit, labels: Labels) -> list[str]:
    encoding = fit.data.encoding
    if not encoding.is_linear:
        return [labels.variable(name) for name in encoding.variables]
    return _terms(fit, labels, encoding.model_terms.location.terms)


def _offset(fit: Fit, labels: Labels) -> str | None:
    if not (offsets := fit.data.encoding.offsets):
        return None
    names = series([labels.variable(name) for name in offsets if name != "(offset)"])
    return f"The model had an offset{names and f', {names},'} whose coefficient was not estimated."


def _scale_model(fit: Fit, labels: Labels) -> str | None:
    if not fit.data.encoding.roles.scale:
        return None
    terms = [term for term in fit.data.linear.model_terms.scale.formula_terms if term.factors]
    names = series([labels.term(term_name(term), term.factors) for term in terms])
    return f"A scale model let the logarithm of the latent outcome's spread depend on {names}."


def _terms(fit: Fit, labels: Labels, names: Collection[str]) -> list[str]:
    terms = fit.data.linear.model_terms.location.formula_terms
    return [labels.term(term_name(t), t.factors) for t in terms if term_name(t) in names]


def _per_cut(fit: Fit, labels: Labels) -> str | None:
    ordinal = fit.data.response.outcome is Outcome.ORDINAL and len(fit.data.response.levels) > 2
    common, per_cut, _ = fit.data.encoding.roles
    if not (ordinal and (per_cut or common)):
        return None
    if not per_cut:
        return f"Each {labels.measure_of(fit)} is assumed to be the same at every level."
    if not common:
        return f"Each level has its own {labels.measure_of(fit)}s."
    terms = fit.data.encoding.model_terms.location.terms
    free = series(_terms(fit, labels, {terms[k] for k in per_cut}))
    return f"Only for {free} do the {labels.measure_of(fit)}s differ between the levels."


def _pooling(analysis: Analysis, cite: bool) -> str | None:
    if not analysis.imputations:
        return None
    adjusted = has_finite_df(analysis.first.cov_spec) or analysis.first.df_differ
    source = "Barnard and Rubin (1999)" if adjusted else "Rubin (1987)"
    return (
        f"Estimates from {len(analysis.fits)} imputed data sets were pooled by Rubin's rules"
        f"{f', with the degrees of freedom of {source}' if cite else ''}."
    )


def _tests(analysis: Analysis, method: str) -> str:
    if analysis.imputations:
        return "p-values (by the D1 test for several coefficients)"
    return "likelihood-ratio p-values" if method == "profile" else "p-values"
