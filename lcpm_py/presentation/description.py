"""The model in words."""

from lcpm_py.design.response import Outcome
from lcpm_py.estimation.coordinates import LinearCoordinates
from lcpm_py.estimation.fitted import Fitted
from lcpm_py.inference.analysis import Analysis
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import LINKS

_MOST_LEVELS = 12
_RARE = 0.05


def title(fit: Fitted) -> str:
    outcome, link = fit.design.response.outcome, fit.settings.link.name
    if outcome is Outcome.BINARY:
        return "Log-binomial model"
    if outcome is Outcome.NOMINAL:
        return "Multinomial (baseline-category) logit model"
    if not isinstance(fit.coordinates, LinearCoordinates):
        return f"Nonlinear cumulative model, {link} link"
    common, per_cut, scale = fit.design.linear.structure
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


def equation(fit: Fitted) -> str:
    response, link = fit.design.response, fit.settings.link.name
    probability = f"P({response.event()} | x)"
    left = f"{link} {probability}" if link in LINKS else f"F^-1 {probability}"
    if response.outcome is Outcome.NOMINAL:
        left = f"log[{probability} / P({response.name} = {response.labels[-1]} | x)]"
    offset = ["offset"] if fit.design.encoding.offset else []
    if not isinstance(fit.coordinates, LinearCoordinates):
        return f"{left} = {' + '.join(['predictor_j(parameters, x)', *offset])}"
    common, per_cut, scale = fit.design.linear.structure
    parts = ["Intercept" if response.outcome is Outcome.BINARY else "alpha_j"]
    parts += ["x'beta"] if common else []
    parts += ["v'beta_j" if common else "x'beta_j"] if per_cut else []
    right = (" + " if fit.design.linear.blueprint.sign > 0 else " - ").join(parts + offset)
    return f"{left} = ({right}) / exp(z'tau)" if scale else f"{left} = {right}"


def levels(fit: Fitted) -> str:
    response = fit.design.response
    labels = response.labels
    if response.outcome is Outcome.BINARY:
        return f"event {labels[0]}, against {labels[1]}"
    shown = labels if len(labels) <= _MOST_LEVELS else [*labels[:3], "...", *labels[-3:]]
    if response.outcome is Outcome.NOMINAL:
        return f"{', '.join(shown[:-1])}; reference {labels[-1]}"
    count = "" if shown is labels else f" ({len(labels):,} levels)"
    return (" > " if response.reversed else " < ").join(shown) + count


def rows(fit: Fitted) -> str:
    counts, design = fit.design.counts, fit.design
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
    if design.added_to_empty:
        text += f", with {design.added_to_empty:g} added to each empty cell"
    return text


def covariance(fit: Analysis) -> str:
    recipe = fit.recipe
    information = f"{'expected' if recipe.expected else 'observed'} information"
    sampling = recipe.sampling
    if sampling is None:
        return f"robust (sandwich, {information})" if recipe.sandwich else information
    if not sampling.is_survey:
        return f"clustered (sandwich, {information}), {len(sampling.stratum):,} clusters"
    strata = "1 stratum" if len(sampling.sizes) == 1 else f"{len(sampling.sizes):,} strata"
    correction = ", finite population correction" if sampling.fraction.any() else ""
    lonely = f", single_psu='{sampling.single_psu}'" if sampling.lonely.any() else ""
    return (
        f"design-based (linearisation, {information}); {len(sampling.stratum):,} PSUs in "
        f"{strata}{correction}{lonely}; {sampling.df:,g} degrees of freedom"
    )


def constraints(fit: Fitted) -> str | None:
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


def top_split(fit: Fitted) -> str | None:
    """What users of a PPM must know about where its slopes come from."""
    model, response = fit.estimate.model, fit.design.response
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
        "proportionality test checks."
    )


def rare_top_level(fit: Fitted) -> str | None:
    """Ratios of probabilities that are all near one are near one, and their intervals narrow."""
    sample, response = fit.design.sample, fit.design.response
    share = sample.level_totals[-1] / sample.total
    if top_split(fit) is None or share >= _RARE:
        return None
    return (
        f"Only {100 * share:.2g}% of the observations are at the top level "
        f"({response.labels[-1]}), so that split's risk ratios are near 1 whatever happens at the "
        "lower cuts. Consider merging the top levels, or per-cut slopes."
    )
