"""The model in words."""

from lcpm_py.design.response import Outcome
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.description import describe
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import LINKS

_MOST_LEVELS = 12
_RARE = 0.05


def title(fit: LabelledMaximum) -> str:
    estimator = fit.settings.estimator
    if estimator.has_likelihood:
        return _model_name(fit)
    binary = fit.data.response.outcome is Outcome.BINARY
    return f"{'Risk ratio model' if binary else _model_name(fit)}, by {estimator.title}"


def verdict(fit: LabelledMaximum) -> str:
    if fit.settings.estimator.has_likelihood:
        return fit.certificate.verdict
    return "the estimating equations are solved" + (" in the limit" if fit.maximum.limit else "")


def fitted_risks(fit: LabelledMaximum) -> str | None:
    """None where constraints keep them valid."""
    if fit.settings.estimator.constrained:
        return None
    count = fit.n_risks_above_one
    rows = f"above 1 in {count:,} row{'s' * (count > 1)}" if count else "none above 1"
    return f"{rows} (largest {fit.highest_risks.max():.3g})"


def _model_name(fit: LabelledMaximum) -> str:
    outcome, link = fit.data.response.outcome, fit.settings.link.name
    if outcome is Outcome.BINARY:
        return "Log-binomial model"
    if outcome is Outcome.NOMINAL:
        return "Multinomial (baseline-category) logit model"
    if not isinstance(fit.parameters, LinearParameterMap):
        return f"Nonlinear cumulative model, {link} link"
    common, per_cut, scale = fit.data.linear.roles
    if link == "log" and not scale:
        if not per_cut:
            return "Proportional probability model (PPM)"
        return (
            "Partial proportional probability model"
            if common
            else "Log cumulative probability model (LCPM)"
        )
    form = "" if not per_cut else ", partly non-parallel" if common else ", non-parallel"
    return f"Cumulative link model, {link} link{form}"


def equation(fit: LabelledMaximum) -> str:
    response, link = fit.data.response, fit.settings.link.name
    probability = f"P({response.event()} | x)"
    left = f"{link} {probability}" if link in LINKS else f"F^-1 {probability}"
    if response.outcome is Outcome.NOMINAL:
        left = f"log[{probability} / P({response.name} = {response.labels[-1]} | x)]"
    offset = ["offset"] if fit.data.encoding.offsets else []
    if not isinstance(fit.parameters, LinearParameterMap):
        return f"{left} = {' + '.join(['predictor_j(parameters, x)', *offset])}"
    common, per_cut, scale = fit.data.linear.roles
    parts = ["Intercept" if response.outcome is Outcome.BINARY else "alpha_j"]
    parts += ["x'beta"] if common else []
    parts += ["v'beta_j" if common else "x'beta_j"] if per_cut else []
    right = (" + " if fit.data.linear.model_terms.sign > 0 else " - ").join(parts + offset)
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


def rows(fit: LabelledMaximum) -> str:
    counts, data = fit.data.counts, fit.data
    reasons = {
        "with missing values": counts.missing,
        "with zero weight": counts.zero_weight,
        "outside the subpopulation": counts.outside,
    }
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count)
    text = f"{counts.used:,} used, {counts.total - counts.used:,} dropped"
    text += f" ({dropped})" if dropped else ""
    if fit.nobs != counts.used:
        text += f"; {fit.nobs:,.10g} observations"
    if data.added_to_empty:
        text += f", with {data.added_to_empty:g} added to each empty cell"
    return text


def covariance(fit: Fit) -> str:
    return describe(fit.cov_spec, fit.settings.estimator.has_likelihood)


def constraints(fit: LabelledMaximum) -> str | None:
    """None for the default."""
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


def top_split(fit: LabelledMaximum) -> str | None:
    """What users of a PPM must know about where its slopes come from."""
    model, response = fit.maximum.model, fit.data.response
    if not (isinstance(model, Cumulative) and model.in_pieces and model.layout.n_common):
        return None
    if model.layout.n_cuts < 2:
        return None
    split = f"{response.event(model.layout.n_cuts - 1)} against {response.labels[-1]}"
    slopes = "slopes" if model.layout.n_own == 1 else "common slopes"
    if fit.settings.constraints == "observed":
        return (
            f"The likelihood for the {slopes} is that of the top split alone ({split}); the lower "
            "levels reach them only through the constraints."
        )
    return (
        f"The {slopes} are determined by the top split alone ({split}); the lower levels say "
        "nothing about them. That they hold at the other cuts is an assumption, which the "
        "ratios at each cut and the proportionality test check."
    )


def average_over_cuts(fit: LabelledMaximum) -> str | None:
    layout = fit.maximum.model.layout
    if fit.settings.estimator.has_likelihood or not layout.n_common or layout.n_cuts < 2:
        return None
    return (
        "A common ratio comes from every split: it is an average of the ratios at the cuts, in "
        "which the higher risks weigh more."
    )


def rare_top_level(fit: LabelledMaximum) -> str | None:
    """Ratios of probabilities that are all near one are near one, and their intervals narrow."""
    sample, response = fit.data.sample, fit.data.response
    share = sample.level_totals[-1] / sample.total
    if top_split(fit) is None or share >= _RARE:
        return None
    return (
        f"Only {100 * share:.2g}% of the observations are at the top level "
        f"({response.labels[-1]}), so that split's risk ratios are near 1 whatever happens at the "
        "lower cuts. Consider merging the top levels, or per-cut slopes."
    )
