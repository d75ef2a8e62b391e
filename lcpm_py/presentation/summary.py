"""The summary of a fit or of pooled fits: the answer on one screen, and the rest on request."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lcpm_py.analysis.cautions import all_cautions, status_cautions, variance_cautions
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.curves import curves_of
from lcpm_py.cautions import Vocabulary, worded
from lcpm_py.diagnostics.findings import LEAD
from lcpm_py.errors import LcpmError, require_choice
from lcpm_py.estimation.cautions import interval_to_report
from lcpm_py.estimation.events import event_cautions, slope_mentions
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import either, series, show, spell
from lcpm_py.presentation import checks, clusters, description
from lcpm_py.presentation.document import Block, Facts, Heading, Paragraph, Summary
from lcpm_py.presentation.estimate_grids import cut_grid, folded_lines, slope_grid, without_folded
from lcpm_py.presentation.tables.formats import confidence

_MOST_CONSTRAINTS = 10
_NOT_CONCAVE = (
    "This likelihood is not known to be concave, so the maximum is certified as local. Other start "
    "values can show whether there is a higher one."
)


def summary(analysis: Analysis, options: IntervalOptions, detail: bool) -> Summary:
    """What was fitted, the ratios, each finding once, and what to do next."""
    require_choice("detail", detail, (False, True))
    fit, findings = analysis.first, analysis.findings
    slopes = slope_grid(analysis, options, detail)
    cuts = cut_grid(analysis, options) if detail or slopes is None else None
    pooled = f", pooled over {analysis.imputations} imputations" if analysis.imputations else ""
    blocks: list[Block] = [Heading(description.title(fit) + pooled), facts(analysis, options)]
    # Where one ratio does not fit all cuts, the reader must learn that before reading it.
    told = [finding for finding in findings if finding.subject == "proportionality"]
    blocks += [Paragraph(f"{LEAD}. {finding.stated()}") for finding in told]
    by_cut = checks.differing_ratios(analysis, options.alpha)
    if by_cut and slopes:
        slopes = replace(slopes, caption=f"{slopes.caption}, taken as common to all cuts")
    blocks += filter(None, [*by_cut, slopes, cuts])
    blocks += () if detail else folded_lines(analysis)
    blocks += clusters.effect_advice(fit) + clusters.variation_blocks(analysis, options)
    of_data = analysis.cautions(lambda one: [*one.data.cautions, *event_cautions(one)])
    cautions = [*of_data, *status_cautions(analysis), *variance_cautions(analysis)]
    if analysis.imputations:
        blocks += [Paragraph(str(caution)) for caution in cautions]
    else:  # A single fit's boundary is described in full.
        blocks += [Paragraph(str(one)) for one in cautions if one.subject != "boundary"]
        blocks += about_the_maximum(analysis, detail)
    # A finding about proportionality already says where a common ratio comes from.
    blocks += remarks(fit, with_source=detail or not told)
    blocks += _curves(fit)
    if (assumptions := analysis.automatic_checks) is not None:
        # The test of proportionality has little power, so a fit that passes shows its ratios by
        # cut. So does one whose test is too doubtful for its rejection to count.
        test = assumptions.proportionality
        in_doubt = not told and test is not None and test.pvalue < 0.05
        if detail:
            blocks += checks.beside_poisson(assumptions, fit, options.alpha)
            blocks += checks.by_cut(assumptions, fit)
        elif assumptions.passed or in_doubt:
            blocks += without_folded(checks.by_cut(assumptions, fit), fit)
        if detail or assumptions.passed or in_doubt or assumptions.skipped:
            blocks += checks.without_finding(assumptions, fit)
    blocks += checks.finding_blocks(findings, told)
    if not detail:
        more = either("summary(detail=True)", "--detail")
        table = either("lcpm_py.table(fit)", "--table table.docx")
        clean = slopes is not None and not any(caution.remedy for caution in all_cautions(analysis))
        paper = f"Next: {table} makes the table for a paper. " if clean else ""
        blocks.append(Paragraph(f"{paper}{more} shows the rest."))
    return Summary.of(blocks)


def notebook_html(analysis: Analysis) -> str | None:
    """The short summary for a notebook; None if it fails, so that the one-line form is shown."""
    try:
        return summary(analysis, IntervalOptions(), detail=False).html
    except LcpmError:
        return None


def facts(analysis: Analysis, options: IntervalOptions) -> Facts:
    """What was fitted and how. The status and the certificate are always among them."""
    fit = analysis.first
    pooled = bool(analysis.imputations)
    errors, distribution = description.errors_and_distribution(
        fit.data, fit.cov_spec, pooled, fit.df_differ
    )
    if fit.conditional_on is not None and not pooled:
        distribution = "t on approximate between-within df for terms constant within a cluster"
    reference = f", {distribution}" if distribution else ""
    intervals = {
        "wald": f"Wald{reference}",
        "face": f"Wald on the active face, with its standard errors{reference}",
        "profile": "constrained profile likelihood, with likelihood-ratio p-values",
    }[analysis.interval_method(options.method)]
    lines = {
        "Formula": fit.formula,
        "Equation": description.equation(fit),
        "Levels": description.levels(fit),
        "Rows": description.rows([one.data for one in analysis.fits]),
        "Clusters": clusters.sizes(fit),
        "Constraints": description.constraints(fit),
        "Log-likelihood": None if pooled else _likelihood(fit),
        "Fitted risks": None if pooled else description.fitted_risks(fit),
        "Status": _tally([one.status.value for one in analysis.fits]),
        "Certificate": _tally([description.verdict(one) for one in analysis.fits]),
        "Integration": None if pooled else _integration(fit),
        "Standard errors": errors,
        "Intervals": f"{confidence(options.alpha)} {intervals}",
    }
    return Facts({name: value for name, value in lines.items() if value})


def about_the_maximum(
    analysis: Analysis, detail: bool, vocabulary: Vocabulary | None = None
) -> list[Block]:
    """A single fit's singular information, active constraints and lack of concavity, if any."""
    fit = analysis.first
    blocks: list[Block] = []
    if detail or analysis.interval_method("auto") != "profile":
        singular = fit.covariance.uninformed(fit.parameters.to_user, fit.parameters.sizes)
        if len(names := fit.parameters.names[singular & np.isfinite(fit.values)]):
            slopes = worded(slope_mentions(fit, names, 5), vocabulary)
            words = (
                f"The information is singular for {slopes}, so there is no standard error. Report "
                f"{interval_to_report(fit)}, which needs none."
            )
            blocks.append(Paragraph(words))
    if fit.boundary._limits_probabilities:
        lead = "The estimate lies on the boundary of the parameter space:"
        blocks.append(Paragraph(lead, fit.boundary.explain(_MOST_CONSTRAINTS if detail else 1)))
        if detail:
            blocks.append(Paragraph(f"{_cost(fit.boundary.cost)} {_boundary_inference(fit)}"))
    if not fit.certificate.concave and (detail or fit.conditional_on is None):
        blocks.append(Paragraph(_NOT_CONCAVE))
    return blocks


def remarks(
    fit: Fit, vocabulary: Vocabulary | None = None, with_source: bool = True
) -> list[Block]:
    """Remarks on which part of the data determines a ratio that is common to several cuts."""
    source = description.source_of_common_ratios(fit) if with_source else None
    candidates = source, description.rare_last_level(fit)
    return [Paragraph(worded(remark, vocabulary)) for remark in candidates if remark]


def _curves(fit: Fit) -> list[Block]:
    """Where to find the ratios of a variable that the model takes as a curve."""
    if ratio_of(fit) is None or not (names := list(curves_of(fit))):
        return []
    call = either(f"lcpm_py.dose_response(fit, {show(names[0])})", spell("dose-response", names[0]))
    words = (
        f"The terms in {series([show(name) for name in names])} describe a curve, and mean "
        f"nothing singly. {call} gives the ratios along it."
    )
    return [Paragraph(words, unbroken=[call])]


def _tally(values: Sequence[str]) -> str:
    """The value of a single fit, or in how many imputations each value occurs."""
    if len(values) == 1:
        return values[0]
    counts = [f"{value} in {count}" for value, count in Counter(values).most_common()]
    return f"{series(counts)} of the {len(values)} imputations"


def _likelihood(fit: Fit) -> str | None:
    if fit.has_likelihood:
        return f"{fit.llf:.4f} (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})"
    if fit.settings.estimator.maximises_likelihood:
        return f"{fit.llf:.4f} (pseudo-likelihood: not for tests or AIC)"
    return None


def _integration(fit: Fit) -> str | None:
    certificate = fit.certificate
    if not certificate.integration_error:
        return None
    return f"{certificate.quadrature}; estimates within {certificate.integration_error:.0e}"


def _cost(cost: float) -> str:
    if np.isnan(cost):
        return "What the constraints cost could not be determined."
    if np.isinf(cost):
        return "Without the constraints the likelihood has no upper bound."
    return f"Keeping all probabilities valid costs {cost:.4g} in log-likelihood."


def _boundary_inference(fit: Fit) -> str:
    """How the standard errors treat the active constraints, and what they cannot mend."""
    spec = fit.cov_spec
    if spec.sandwich:
        how = "The sandwich covariance takes each active constraint as known as far as it binds."
        if spec.replicates is not None:
            how = "Every replicate is refitted under the constraints."
        elif spec.expected and not spec.correction:
            how = "The sandwich covariance takes the active constraints as known."
        return f"{how} No sandwich mends the bias of a wrong link."
    if spec.expected:
        errors = "expected information take the active constraints as known"
    else:
        errors = "observed information ignore the constraints"
    return (
        f"Standard errors from the {errors}. Profile intervals allow for them, but hold only if "
        "the model is right, and a wrong link is a common cause of a boundary maximum."
    )
