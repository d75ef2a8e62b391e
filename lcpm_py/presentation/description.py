"""The model, its estimator and its rows in words, for summaries, footnotes and methods alike."""

from collections.abc import Sequence
from typing import NamedTuple

from lcpm_py.cautions import Phrase
from lcpm_py.design.model_data import ModelData, counts_rows
from lcpm_py.design.response import Outcome
from lcpm_py.design.row_record import RowCounts
from lcpm_py.estimation.events import split_mention
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.messages import counted, series
from lcpm_py.model.links import LINKS
from lcpm_py.presentation import clusters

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
        return ModelName(clusters.model_prefix(fit) + words, None, source)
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
    heading = words[0].upper() + words[1:] + (f" ({abbreviation})" if abbreviation else "")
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
    """What the certificate proves."""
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
    response, link = fit.data.response, fit.settings.link.name
    intercept = clusters.equation_terms(fit)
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
    right = (" + " if fit.data.linear.model_terms.sign > 0 else " - ").join(
        parts + offset + intercept
    )
    return f"{left} = ({right}) / exp(z'tau)" if scale else f"{left} = {right}"


def levels(fit: LabelledMaximum) -> str:
    response = fit.data.response
    labels = response.labels
    if response.outcome is Outcome.BINARY:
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
    settings = fit.settings
    parts = (
        ["only at the cuts beside each row's own level"]
        if settings.constraints == "observed"
        else []
    )
    parts += ["cuts at most 0"] if settings.nonpositive_cuts else []
    if settings.valid_at is not None:
        parts.append(f"valid also at the {len(settings.valid_at.frame):,} rows of valid_at")
    return "; ".join(parts) or None


def rests_on_last_split(fit: LabelledMaximum) -> bool:
    """Whether slopes that are stated for every cut come from the last cut's split alone."""
    model = fit.maximum.model
    return model.in_pieces and model.layout.n_common > 0 and model.layout.n_cuts > 1


def source_of_common_ratios(fit: LabelledMaximum) -> Phrase | None:
    """Which of the data a ratio that is common to several cuts describes, where users must know."""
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
