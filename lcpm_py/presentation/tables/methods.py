"""How a fit was made, in words for a footnote and for a paper's methods."""

import re
from collections.abc import Collection, Sequence

from lcpm_py.design.encoding import LinearEncoding
from lcpm_py.design.response import Outcome
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.combined.counts import counts_rows
from lcpm_py.inference.combined.pooling import (
    Analysis,
    PooledFit,
    boundary_note,
    findings_of,
    first_fit,
    fits_of,
)
from lcpm_py.inference.fit import Fit
from lcpm_py.maximum.certified import Status
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.tables.labels import Labels, series
from lcpm_py.version import __version__

INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "face": "active-face Wald"}
_STATUS = {
    Status.BOUNDARY: "The estimate lies on the boundary of the parameter space: some fitted "
    "probability is 0 or 1.",
    Status.NON_UNIQUE: "The maximum is not unique: other estimates fit the data equally well.",
    Status.INFINITE: "Some estimates are infinite, because the covariates rule out an outcome in "
    "some rows.",
}


def measure(fit: Fit) -> str:
    ratio = ratio_of(fit)
    return "coefficient" if ratio is None else ratio.measure


def methods_paragraph(
    analysis: Analysis, labels: Labels, alpha: float, method: str, more: Sequence[str] = ()
) -> str:
    """`method` is that of the intervals, already resolved; `more` tells of further analyses."""
    fit, scale = first_fit(analysis), labels.scale(first_fit(analysis))
    covariates = _covariates(fit, labels)
    sentences = [
        f"We estimated {measure(fit)}s for {labels.event(fit)}{f' ({scale})' if scale else ''} "
        f"with {_model(fit, cite=True)}.",
        f"The model included {series(covariates)}." if covariates else None,
        _per_cut(fit, labels),
        variance(fit),
        _pooling(analysis, cite=True),
        f"We report {confidence(alpha)} {INTERVALS[method]} confidence intervals and two-sided "
        f"{_tests(analysis, method)}.",
        *more,
        _rows(analysis),
        *cautions(analysis, labels),
        f"The analysis used lcpm_py {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def footnotes(analysis: Analysis, labels: Labels, method: str) -> list[str]:
    """Sentences on the event, estimator, intervals, adjustment set and rows."""
    fit, scale = first_fit(analysis), labels.scale(first_fit(analysis))
    covariates = _covariates(fit, labels)
    sentences = [
        f"Event: {labels.event(fit)}{f' ({scale})' if scale else ''}.",
        f"Estimates are from {_model(fit, cite=False)}.",
        _per_cut(fit, labels),
        f"Shown are {INTERVALS[method]} intervals and {_tests(analysis, method)}.",
        variance(fit),
        _pooling(analysis, cite=False),
        len(covariates) > 1 and f"Mutually adjusted for {series(covariates)}.",
        _rows(analysis),
    ]
    return [sentence for sentence in sentences if sentence]


def cautions(analysis: Analysis, labels: Labels) -> list[str]:
    fit = first_fit(analysis)
    # A caution's first sentence states the fault; the rest is advice for the analyst.
    variance = [re.split(r"(?<=\.) (?=[A-Z])", words)[0] for words in fit.variance_cautions]
    return [
        *filter(None, [irregularity(analysis)]),
        *(labels.reworded(fit, sentence) for sentence in variance),
        *findings(analysis, labels),
    ]


def irregularity(analysis: Analysis) -> str | None:
    if isinstance(analysis, PooledFit):
        return boundary_note(analysis)
    return _STATUS.get(analysis.status)


def findings(analysis: Analysis, labels: Labels) -> list[str]:
    return [labels.reworded(first_fit(analysis), finding) for finding in findings_of(analysis)]


def counts_note(analysis: Analysis) -> list[str]:
    weighted = ["Counts are unweighted, and percentages weighted."] * counts_rows(
        first_fit(analysis).data
    )
    return weighted + ["Counts are means over the imputations."] * isinstance(analysis, PooledFit)


def _model(fit: Fit, cite: bool) -> str:
    response, settings = fit.data.response, fit.settings
    if not isinstance(fit.data.encoding, LinearEncoding):
        name = f"a nonlinear cumulative {settings.link.name} model"
    elif response.outcome is Outcome.NOMINAL:
        name = "a multinomial logit model"
    elif settings.link.name != "log" or fit.data.linear.roles.scale:
        sign = "subtracted from" if fit.data.linear.model_terms.sign < 0 else "added to"
        name = f"a cumulative {settings.link.name} model"
        if ratio_of(fit) is None:
            name += f" whose coefficients are {sign} its thresholds"
    elif len(response.levels) == 2:
        name = "a log-binomial model" if settings.estimator.constrained else "a log-link model"
    else:
        common, per_cut, _ = fit.data.linear.roles
        name = f"a {'partial ' if per_cut else ''}proportional probability model"
        name = "a log cumulative probability model" if per_cut and not common else name
        name += " (Singh and Fick 2020)" if cite else ""
    if not settings.estimator.has_likelihood:
        return f"{name}, fitted by modified Poisson regression{' (Zou 2004)' if cite else ''}"
    fitted = f"{name}, fitted by maximum {'pseudo-' if fit.data.sampling else ''}likelihood"
    if settings.link.name != "log":
        return fitted
    if settings.constraints == "observed":
        return f"{fitted} with probabilities constrained only beside each row's observed level"
    return f"{fitted} with all fitted probabilities constrained to lie between 0 and 1"


def _covariates(fit: Fit, labels: Labels) -> list[str]:
    encoding = fit.data.encoding
    if not isinstance(encoding, LinearEncoding):
        return [labels.variable(name) for name in encoding.variables]
    words = _terms(fit, labels, encoding.model_terms.location.terms)
    return words + [f"the offset {labels.variable(name)}" for name in encoding.offsets]


def _terms(fit: Fit, labels: Labels, names: Collection[str]) -> list[str]:
    terms = fit.data.linear.model_terms.location.formula_terms
    return [labels.term(term_name(t), t.factors) for t in terms if term_name(t) in names]


def _per_cut(fit: Fit, labels: Labels) -> str | None:
    ordinal = fit.data.response.outcome is Outcome.ORDINAL and len(fit.data.response.levels) > 2
    if not (ordinal and isinstance(fit.data.encoding, LinearEncoding)):
        return None
    (common, per_cut, _), terms = fit.data.linear.roles, fit.data.linear.model_terms.location.terms
    if not per_cut:
        return f"Each {measure(fit)} is assumed to be the same at every level."
    if not common:
        return f"Each level has its own {measure(fit)}s."
    free = series(_terms(fit, labels, {terms[k] for k in per_cut}))
    return f"Only for {free} do the {measure(fit)}s differ between the levels."


def variance(fit: Fit) -> str | None:
    spec, correction = fit.cov_spec, fit.settings.correction
    if not spec.sandwich:
        return "Standard errors are from the expected information." if spec.expected else None
    sampling, small = spec.sampling, ", with Satterthwaite's degrees of freedom" * bool(correction)
    if sampling is None:
        kind = f", {correction.replace('CR', 'HC')}" if correction else ""
        return f"Standard errors are robust (sandwich{kind}){small}."
    if not sampling.is_survey:
        kind = f" ({correction})" if correction else ""
        count = f"{len(sampling.stratum):,} clusters"
        return f"Standard errors are robust to clustering in {count}{kind}{small}."
    if (replicates := sampling.replicates) is not None:
        source = f"from {len(replicates.names):,} sets of {replicates.method} replicate weights"
    else:
        strata = f" in {len(sampling.sizes):,} strata" if len(sampling.sizes) > 1 else ""
        source = f"by linearisation over {len(sampling.stratum):,} primary sampling units{strata}"
    return (
        f"Estimates are survey-weighted, with standard errors {source} ({sampling.df:,g} degrees "
        "of freedom)."
    )


def _pooling(analysis: Analysis, cite: bool) -> str | None:
    if not isinstance(analysis, PooledFit):
        return None
    source = "the degrees of freedom of Barnard and Rubin (1999)"
    return (
        f"Estimates from {len(analysis.fits)} imputed data sets were pooled by Rubin's rules"
        f"{f', with {source}' if cite else ''}."
    )


def _tests(analysis: Analysis, method: str) -> str:
    if isinstance(analysis, PooledFit):
        return "p-values (by the D1 test for several coefficients)"
    return "likelihood-ratio p-values" if method == "profile" else "p-values"


def _rows(analysis: Analysis) -> str:
    fit = first_fit(analysis)
    counts, data = fit.data.counts, fit.data
    reasons = {
        "with missing values": counts.missing,
        "with zero weight": counts.zero_weight,
        "outside the subpopulation": counts.outside,
    }
    dropped = series([f"{count:,} {reason}" for reason, count in reasons.items() if count])
    text = f"{counts.used:,} of {counts.total:,}" if dropped else f"All {counts.used:,}"
    text += " rows were used"
    if len({one.data.counts.used for one in fits_of(analysis)}) > 1:
        text += " in the first imputation"
    if fit.nobs != counts.used:
        total = f"{fit.nobs:,.8g}"
        text += f" (total weight {total})" if counts_rows(data) else f" ({total} observations)"
    text += f"; {dropped} were dropped." if dropped else "."
    if data.added_to_empty:
        text += f" Each empty cell was given a count of {data.added_to_empty:g}."
    return text
