"""A model, its estimator, its rows and its standard errors in words, for every output."""

from collections.abc import Sequence
from typing import NamedTuple

from lcpm_py.cautions import Phrase
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.response import Outcome
from lcpm_py.design.row_record import RowCounts
from lcpm_py.design.survey import Sampling
from lcpm_py.estimation.events import split_mention
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import capitalised, counted, series
from lcpm_py.model.links import LINKS
from lcpm_py.presentation.tables.labels import NO_LABELS, Labels

_MOST_LEVELS = 12  # More would fill over two lines of a summary.
# With under 5% at the last level, every risk at the last cut is above 0.95 on average, and no ratio
# of such risks can be far from 1.
_RARE = 0.05


class ModelName(NamedTuple):
    """What a model is called in a sentence, its abbreviation, and the paper to cite for it."""

    words: str
    abbreviation: str | None = None
    source: str | None = None


def model_name(fit: LabelledMaximum) -> ModelName:
    link, response = fit.settings.link, fit.data.response
    if response.outcome is Outcome.NOMINAL:
        return ModelName("multinomial logit model")
    if not fit.data.encoding.is_linear:
        return ModelName(f"nonlinear cumulative {link.name} model")
    common, per_cut, scale = fit.data.linear.roles
    if not link.gives_risk_ratios or scale:
        form = "" if not per_cut else "partly non-parallel " if common else "non-parallel "
        words = f"{form}cumulative {link.name} model"
        if len(response.levels) == 2:
            words = f"{'logistic' if link.name == 'logit' else link.name} model"
        source = "McCullagh 1980" if len(response.levels) > 2 else None
        prefix = "" if fit.conditional_on is None else "random-intercept "
        return ModelName(prefix + words, None, source)
    if len(response.levels) == 2:
        source = "Wacholder 1986" if fit.settings.estimator.maximises_likelihood else None
        return ModelName(fit.settings.estimator.binary_model, None, source)
    source = "Singh and Fick 2020"
    if not per_cut:
        return ModelName("proportional probability model", "PPM", source)
    if common:
        return ModelName("partial proportional probability model", None, source)
    return ModelName("log cumulative probability model", "LCPM", source)


def title(fit: LabelledMaximum) -> str:
    """The model as a heading. The estimator is named unless it maximises a likelihood."""
    (words, abbreviation, _), estimator = model_name(fit), fit.settings.estimator
    heading = capitalised(words) + (f" ({abbreviation})" if abbreviation else "")
    return heading if estimator.maximises_likelihood else f"{heading}, by {estimator.title}"


def cited(words: str, source: str | None, cite: bool) -> str:
    """The words with their source, which a paper's methods give and a footnote does not."""
    return f"{words} ({source})" if cite and source else words


def model_and_estimator(fit: LabelledMaximum, cite: bool) -> str:
    """Words for a sentence, such as "a log-binomial model, fitted by maximum likelihood"."""
    name, estimator = model_name(fit), fit.settings.estimator
    model = f"a {cited(name.words, name.source, cite)}"
    if fit.data.encoding.is_linear and ratio_of(fit) is None:
        sign = "subtracted from" if fit.data.linear.model_terms.sign < 0 else "added to"
        model += f" whose coefficients are {sign} its thresholds"
    method = cited(estimator.fitted_by, estimator.source, cite)
    if estimator.maximises_likelihood and not fit.has_likelihood:
        method = "maximum pseudo-likelihood"
    if not (estimator.constrained and fit.settings.link.bounded):
        return f"{model}, fitted by {method}"
    constrained = "all fitted probabilities constrained to lie between 0 and 1"
    if fit.settings.constraints == "observed":
        constrained = "probabilities constrained only beside each row's observed level"
    if (valid_at := fit.settings.valid_at) is not None:
        constrained += f", also at {counted(len(valid_at.frame), 'further covariate pattern')}"
    if fit.settings.nonpositive_cuts:
        constrained += ", and intercepts of at most 0"
    return f"{model}, fitted by {method} with {constrained}"


def verdict(fit: LabelledMaximum) -> str:
    """What the fit's certificate proves, such as that the maximum is global."""
    if fit.settings.estimator.maximises_likelihood:
        return fit.certificate.verdict
    return "the estimating equations are solved" + (" in the limit" if fit.maximum.limit else "")


def fitted_risks(fit: LabelledMaximum) -> str | None:
    """How many fitted risks exceed 1; None where constraints keep them valid."""
    if fit.settings.estimator.constrained:
        return None
    count = fit.n_risks_above_one
    rows = f"above 1 in {counted(count, 'row')}" if count else "none above 1"
    return f"{rows} (largest {fit.highest_risks.max():.3g})"


def equation(fit: LabelledMaximum) -> str:
    """The model as an equation, such as "log P(y <= j | x) = alpha_j + x'beta"."""
    response, link = fit.data.response, fit.settings.link.name
    intercept = [] if fit.conditional_on is None else [f"u[{fit.conditional_on}]"]
    probability = f"P({response.event()} | x{', u' if intercept else ''})"
    left = f"{link} {probability}" if link in LINKS else f"F^-1 {probability}"
    if response.outcome is Outcome.NOMINAL:
        left = f"log[{probability} / P({response.name} = {response.labels[-1]} | x)]"
    offset = ["offset"] if fit.data.encoding.offsets else []
    if not fit.data.encoding.is_linear:
        return f"{left} = {' + '.join(['predictor_j(parameters, x)', *offset])}"
    common, per_cut, scale = fit.data.linear.roles
    j = "_j" if len(response.levels) > 2 else ""
    parts = ["Intercept" if response.outcome is Outcome.BINARY else f"alpha{j}"]
    parts += ["x'beta"] if common else []
    parts += [f"{'v' if common else 'x'}'beta{j}"] if per_cut else []
    sign = " + " if fit.data.linear.model_terms.sign > 0 else " - "
    right = sign.join(parts + offset + intercept)
    return f"{left} = ({right}) / exp(z'tau)" if scale else f"{left} = {right}"


def levels(fit: LabelledMaximum) -> str:
    response = fit.data.response
    labels = response.labels
    if response.event_is_higher:
        return f"event {labels[0]}, against {labels[1]}"
    shown = labels if len(labels) <= _MOST_LEVELS else [*labels[:3], "...", *labels[-3:]]
    if response.outcome is Outcome.NOMINAL:
        return f"{', '.join(shown[:-1])}; reference {labels[-1]}"
    count = "" if shown is labels else f" ({len(labels):,} levels)"
    return (" > " if response.reversed else " < ").join(shown) + count


def rows(imputed: Sequence[ModelData]) -> str:
    """How many rows were used, and why not the others. `imputed` has each imputation's data."""
    data = imputed[0]
    counts, nobs = data.counts, data.sample.total
    reasons, inside = left_out(counts), counts.total - counts.outside
    text = f"{counts.used:,} of {inside:,}" if reasons else f"All {counts.used:,}"
    text += " rows of the subpopulation were used" if counts.outside else " rows were used"
    if len({one.counts.used for one in imputed}) > 1:
        text += " in the first imputation"
    if nobs != counts.used:
        total = f"{nobs:,.8g}"
        text += f" (total weight {total})" if counts_rows(data) else f" ({total} observations)"
    if data.added_to_empty:
        text += f", with {data.added_to_empty:g} added to each empty cell"
    design = f"the design keeps all {counts.total:,}" if counts.outside else ""
    return "; ".join(filter(None, (text, reasons, design)))


def left_out(counts: RowCounts, noun: str = "") -> str:
    """A clause on the rows that could not be used, as "3 with missing values were left out"."""
    reasons = {"with missing values": counts.missing, "with zero weight": counts.zero_weight}
    parts = [
        f"{counted(count, noun) if noun else f'{count:,}'} {reason}"
        for reason, count in reasons.items()
        if count
    ]
    verb = "was" if counts.missing + counts.zero_weight == 1 else "were"
    return f"{series(parts)} {verb} left out" if parts else ""


def constraints(fit: LabelledMaximum) -> str | None:
    """How the constraints differ from the default; None if they do not."""
    settings, parts = fit.settings, []
    if settings.constraints == "observed":
        parts.append("only at the cuts beside each row's own level")
    if settings.nonpositive_cuts:
        parts.append("cuts at most 0")
    if settings.valid_at is not None:
        parts.append(f"valid also at the {len(settings.valid_at.frame):,} rows of valid_at")
    return "; ".join(parts) or None


def rests_on_last_split(fit: LabelledMaximum) -> bool:
    """Whether slopes that are stated for every cut come from the last cut's split alone."""
    model = fit.maximum.model
    return model.in_pieces and model.layout.n_common > 0 and model.layout.n_cuts > 1


def source_of_common_ratios(fit: LabelledMaximum) -> Phrase | None:
    """A remark on which splits determine a ratio that is common to several cuts, if any is."""
    layout, average = fit.maximum.model.layout, fit.settings.estimator.common_ratio
    if average and layout.n_common and layout.n_cuts > 1:
        return f"A common ratio comes from every split: it is {average}."
    if not rests_on_last_split(fit):
        return None
    slopes = "slopes" if layout.n_by_cut == 1 else "common slopes"
    others = "say nothing about them, and that they hold at the other cuts is an assumption"
    if fit.settings.constraints == "observed":
        others = "reach them only through the constraints"
    return (
        f"The {slopes} are determined by ",
        split_mention(fit),
        f" alone. The other splits {others}.",
    )


def rare_last_level(fit: LabelledMaximum) -> str | None:
    """A remark where the split that determines the slopes has hardly anyone on one side."""
    sample, response = fit.data.sample, fit.data.response
    share = sample.level_totals[-1] / sample.total
    if not rests_on_last_split(fit) or share >= _RARE:
        return None
    return (
        f"Only {100 * share:.2g}% of the observations have {response.name} = "
        f"{response.labels[-1]}, so that split's risk ratios are near 1 whatever happens at the "
        "other cuts. Consider merging that level with its neighbour, or per-cut slopes."
    )


def standard_errors(data: ModelData, spec: CovarianceSpec, labels: Labels = NO_LABELS) -> str:
    """The kind of standard error, as a phrase that can follow "Standard errors:" or "... are"."""
    sampling, correction = spec.sampling, spec.correction
    if not spec.sandwich:
        return f"{'expected' if spec.expected else 'observed'} information"
    # A correction is defined with the expected information, so only the user's choice is news.
    bread = ", on the expected information" if spec.expected and not correction else ""
    if sampling is None:
        return f"robust (sandwich{correction.replace('CR', ', HC') if correction else ''}){bread}"
    if not sampling.is_survey:
        clusters = labels.clusters(sampling.occupied[0], sampling.unit_columns)
        kind = f" ({correction})" if correction else ""
        return f"robust to clustering within {clusters}{kind}{bread}"
    df = counted(sampling.df or 0, "degree") + " of freedom"
    if (replicates := sampling.replicates) is not None:
        centre = "the estimate" if replicates.mse else "their mean"
        count = f"{len(replicates.names):,} sets of {replicates.method} replicate weights"
        return f"design-based, from refits to {count} about {centre} ({df})"
    if _is_weights_alone(data):
        return f"robust (sandwich), with the weights taken as known ({df}){bread}"
    design = _design(sampling, has_clusters(data))
    return f"design-based, by linearisation over {design} ({df}){bread}"


def has_clusters(data: ModelData) -> bool:
    """Whether clusters or PSUs group the rows. Under some designs each row is a unit of its own."""
    return data.sampling is not None and len(data.sampling.stratum) < data.counts.total


def _is_weights_alone(data: ModelData) -> bool:
    """Whether there is no more to the design than weights, which need not be a survey's."""
    if (sampling := data.sampling) is None or not sampling.is_survey:
        return True
    one_stratum = len(sampling.sizes) == 1 and not sampling.fraction.any()
    return one_stratum and sampling.replicates is None and not has_clusters(data)


def variance_sentence(data: ModelData, spec: CovarianceSpec, labels: Labels) -> str | None:
    """A paper's sentence on the standard errors; None for the usual observed information."""
    kind = standard_errors(data, spec, labels)
    if not spec.sandwich:
        return f"Standard errors are from the {kind}." if spec.expected else None
    kind += ", with Satterthwaite's degrees of freedom" if spec.correction else ""
    weighted = data.has_sampling_weights
    if not weighted or (data.sample.weight == 1).all():
        return f"Standard errors are {kind}."
    weights = "weighted" if _is_weights_alone(data) else "survey-weighted"
    return f"Estimates are {weights}, and standard errors are {kind}."


def errors_and_distribution(
    data: ModelData, spec: CovarianceSpec, pooled: bool, df_differ: bool = False
) -> tuple[str, str | None]:
    """A summary's words for the standard errors, and for the t distribution if Wald limits use one.

    `df_differ` is as in `Fit`.
    """
    errors = standard_errors(data, spec)
    if pooled:
        authors = pooled_df_authors(spec, df_differ)
        return f"Rubin's rules; within each imputation, {errors}", f"t on {authors}'s df"
    if spec.correction:
        return errors, "t on Satterthwaite's df"
    return errors, None if spec.df is None else f"t on {spec.df:,g} df"


def pooled_df_authors(spec: CovarianceSpec, df_differ: bool) -> str:
    """Whose degrees of freedom pooling uses. Barnard and Rubin's allow for finite ones."""
    finite = df_differ or spec.correction or spec.df is not None
    return "Barnard and Rubin" if finite else "Rubin"


def _design(sampling: Sampling, has_psus: bool) -> str:
    def units(n_psus: int, n_strata: int) -> str:
        strata = f" in {n_strata:,} strata" if n_strata > 1 else ""
        return counted(n_psus, "primary sampling unit" if has_psus else "observation") + strata

    parts = [units(len(sampling.stratum), len(sampling.sizes))]
    if sampling.occupied[0] < len(sampling.stratum):
        parts.append(f"of which {units(*sampling.occupied)} have rows in the fit")
    if sampling.fraction.any():
        parts.append("with a finite population correction")
    if sampling.lonely.any():
        parts.append(f"with the '{sampling.single_psu}' rule for strata of one unit")
    return ", ".join(parts)
