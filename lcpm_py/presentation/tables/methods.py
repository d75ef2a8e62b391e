"""The sentences of footnotes and methods: those of one fit, and those that results share."""

from collections.abc import Iterator, Mapping, Sequence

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
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import CAUTION
from lcpm_py.version import __version__

INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "face": "active-face Wald"}
BETWEEN_WITHIN = "between-within degrees of freedom by Satterthwaite's rule"
NOT_ADJUSTED = "Counts and their percentages are not adjusted."
SOFTWARE = f"The analysis used lcpm_py {__version__}."
Sentences = Mapping[str, Sequence[str]]  # by the name of the result that they are about


def method_paragraphs(
    analysis: Analysis, labels: Labels, alpha: float, method: str, more: Sequence[str]
) -> list[list[str]]:
    """The sentences on a fit's model, and those on its inference and rows, with sources.

    `method` is the kind of interval, already resolved, and `more` tells of further analyses.
    """
    fit, covariates = analysis.first, _covariates(analysis.first, labels)
    model = [
        f"We estimated {labels.measure_of(fit)}s for {_event_and_levels(fit, labels)} with "
        f"{description.model_and_estimator(fit, cite=True)}.",
        f"The model included {series(covariates)}." if covariates else None,
        *cluster_sentences(fit, labels),
        *form_sentences(fit, labels),
    ]
    inference = [
        description.variance_sentence(fit.data, fit.cov_spec, labels),
        _estimating_equations(analysis),
        _pooling(analysis, cite=True),
        f"We report {confidence(alpha)} {INTERVALS[method]} confidence intervals and two-sided "
        f"{_tests(analysis, method)}.",
        _t_sentence(fit, method),
        *more,
        sample_sentence([one.data for one in analysis.fits], labels),
        clusters.variation_sentence(analysis, alpha),
    ]
    return [list(filter(None, sentences)) for sentences in (model, inference)]


def footnotes(analysis: Analysis, labels: Labels, method: str) -> list[str]:
    """Sentences on the event, estimator, intervals, adjustment set and rows."""
    fit, covariates = analysis.first, _covariates(analysis.first, labels)
    sentences = [
        f"Event: {_event_and_levels(fit, labels)}.",
        (ratio := ratio_of(fit)) and labels.direction(fit, ratio.measure),
        f"Estimates are from {description.model_and_estimator(fit, cite=False)}.",
        *cluster_sentences(fit, labels),
        *form_sentences(fit, labels),
        f"Shown are {INTERVALS[method]} intervals and {_tests(analysis, method)}.",
        _t_sentence(fit, method),
        description.variance_sentence(fit.data, fit.cov_spec, labels),
        _pooling(analysis, cite=False),
        len(covariates) > 1 and f"Mutually adjusted for {series(covariates)}.",
        sample_sentence([one.data for one in analysis.fits], labels),
    ]
    return [sentence for sentence in sentences if sentence]


def sample_sentence(imputed: Sequence[ModelData], labels: Labels) -> str:
    """A sentence on how many were analysed and left out. `imputed` has each data set."""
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


def _n_clusters(data: ModelData) -> int:
    if data.sampling and description.has_clusters(data):
        return data.sampling.occupied[0]
    return 0 if data.groups is None else len(data.groups)


def _estimating_equations(analysis: Analysis) -> str | None:
    """A sentence that a fit with a sandwich over clusters is GEE, as readers know it."""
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


def cluster_sentences(fit: Fit, labels: Labels, marginal: bool = False) -> Iterator[str]:
    """Sentences on any random intercept. `marginal` says that predictions are what is reported."""
    if (groups := fit.data.groups) is None:
        return
    yield (
        "There was a normally distributed random intercept for each of "
        f"{labels.clusters(len(groups), groups.columns)}, integrated out by adaptive quadrature."
    )
    if marginal:
        yield "Predictions are averaged over its distribution, so they are marginal."
    else:
        yield (
            f"The {labels.measure_of(fit)}s are conditional on the random intercept: they hold "
            "within a cluster, and are not averaged over the population."
        )


def form_sentences(fit: Fit, labels: Labels) -> Iterator[str]:
    """Sentences on a model's offset, its scale model and its per-cut slopes."""
    encoding, response, measure = fit.data.encoding, fit.data.response, labels.measure_of(fit)
    common, per_cut, scale = encoding.roles
    if encoding.offsets:
        names = labels.variables(name for name in encoding.offsets if name != "(offset)")
        named = f", {names}," if names else ""
        yield f"The model had an offset{named} whose coefficient was not estimated."
    if scale:
        terms = encoding.model_terms.scale.formula_terms
        names = series(labels.term_list(term for term in terms if term.factors))
        yield f"A scale model let the logarithm of the latent outcome's spread depend on {names}."
    if response.outcome is not Outcome.ORDINAL or len(response.levels) == 2:
        return
    if common and per_cut:
        location = encoding.model_terms.location
        free = {location.terms[k] for k in per_cut}
        names = series(labels.term_list(t for t in location.formula_terms if term_name(t) in free))
        yield f"Only for {names} do the {measure}s differ between the levels."
    elif common:
        yield f"Each {measure} is assumed to be the same at every level."
    elif per_cut:
        yield f"Each level has its own {measure}s."


def counts_note(analysis: Analysis | ArmComparison) -> list[str]:
    notes = ["Counts are means over the imputations."] if analysis.imputations else []
    if counts_rows(analysis.first.data):
        notes.insert(0, "Counts are unweighted, and percentages weighted.")
    return notes


def _covariates(fit: Fit, labels: Labels) -> list[str]:
    encoding = fit.data.encoding
    if not encoding.is_linear:
        return [labels.variable(name) for name in encoding.variables]
    return labels.terms_in(encoding.model_terms.location)


def _event_and_levels(fit: Fit, labels: Labels) -> str:
    levels = labels.level_order(fit)
    return f"{labels.event(fit)} ({levels})" if levels else labels.event(fit)


def _t_sentence(fit: Fit, method: str) -> str | None:
    """Which Wald intervals of a random-intercept model are not normal ones, if any are not."""
    intercept = fit.random_intercept
    if intercept is None or method != "wald" or intercept.model.n_cluster_level_columns < 2:
        return None
    return (
        "Terms that are constant within a cluster were referred to the t distribution, with "
        f"{BETWEEN_WITHIN}."
    )


def _pooling(analysis: Analysis, cite: bool) -> str | None:
    if not analysis.imputations:
        return None
    authors = description.pooled_df_authors(analysis.first.cov_spec, analysis.first.df_differ)
    source = f"{authors} ({1987 if authors == 'Rubin' else 1999})"
    return (
        f"Estimates from {len(analysis.fits)} imputed data sets were pooled by Rubin's rules"
        f"{f', with the degrees of freedom of {source}' if cite else ''}."
    )


def _tests(analysis: Analysis, method: str) -> str:
    if analysis.imputations:
        return "p-values (by the D1 test for several coefficients)"
    return "likelihood-ratio p-values" if method == "profile" else "p-values"


def footnote(glossary: str, notes: Sentences, cautions: Sentences) -> list[str]:
    """The paragraphs under a table. One that is about only some results starts by naming them."""
    doubts = [
        f"{CAUTION} on {names}: {text}" if names else f"{CAUTION}: {text}"
        for names, text in _grouped(cautions)
    ]
    with_glossary = {name: [glossary, *sentences] for name, sentences in notes.items()}
    return [*named_paragraphs(with_glossary), *doubts]


def named_paragraphs(parts: Sentences) -> list[str]:
    """A paragraph of what all the results share, and one for each group that shares more."""
    return [f"{names}: {text}" if names else text for names, text in _grouped(parts)]


def _grouped(parts: Sentences) -> Iterator[tuple[str, str]]:
    """The sentences that the same results share, with their names. Those of all have no names."""
    groups: dict[str, list[str]] = {"": []}
    for sentence, names in _who_has(parts).items():
        groups.setdefault(names, []).append(sentence)
    return ((names, " ".join(sentences)) for names, sentences in groups.items() if sentences)


def named_sentences(parts: Sentences) -> list[str]:
    """Each distinct sentence, prefixed by the results it applies to unless it applies to all."""
    return [f"{names}: {text}" if names else text for text, names in _who_has(parts).items()]


def paragraph_of(parts: Sentences) -> str:
    """Running text, in which a sentence that holds for only some results starts by naming them."""
    return " ".join(
        f"For {names}, {_uncapitalised(sentence)}" if names else sentence
        for sentence, names in _who_has(parts).items()
    )


def _uncapitalised(sentence: str) -> str:
    """The sentence with a small first letter, unless it starts with a name such as "BMI"."""
    word = sentence.split()[0]
    is_ordinary = word == "A" or word[1:].islower()
    return sentence[0].lower() + sentence[1:] if is_ordinary else sentence


def paragraphs_of(parts: Mapping[str, Sequence[Sequence[str]]]) -> list[str]:
    """`paragraph_of` for each topic in turn. Every result has its sentences on the same topics."""
    topics = (dict(zip(parts, each, strict=True)) for each in zip(*parts.values(), strict=True))
    return list(filter(None, map(paragraph_of, topics)))


def _who_has(parts: Sentences) -> dict[str, str]:
    """Each sentence, in order, with the names of the results that have it; "" if all do."""
    order: list[str] = []
    for sentences in parts.values():
        for k, sentence in enumerate(sentences):
            if sentence not in order:
                later = [order.index(other) for other in sentences[k:] if other in order]
                order.insert(min(later, default=len(order)), sentence)
    sharing = {sentence: [name for name in parts if sentence in parts[name]] for sentence in order}
    return {s: "" if len(names) == len(parts) else series(names) for s, names in sharing.items()}
