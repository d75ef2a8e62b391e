"""What a reader of the estimates must be told about a maximum that is not regular."""

import numpy as np

from lcpm_py.cautions import Caution, Mention, joined, variable
from lcpm_py.estimation.events import slope_mentions
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import listing, row_list, spell
from lcpm_py.model.parameter_space import FEASIBLE


def interval_to_report(fit: LabelledMaximum) -> str:
    """The interval that needs no standard error, and is valid for this fit."""
    if not fit.has_likelihood:
        return "the bootstrap interval"
    if fit.settings.cov == "robust":
        return f"the profile interval ({spell('method', 'profile', flag='intervals')})"
    return "the profile interval"


def _advice_when_infinite(fit: LabelledMaximum) -> str:
    """What to report for an infinite estimate. Only a profile gives it a confidence limit."""
    if fit.has_likelihood:
        return f"Report {interval_to_report(fit)}, or merge levels or drop the term."
    advice = "Neither a sandwich nor a bootstrap gives such an estimate a limit."
    if fit.data.is_survey:
        return f"{advice} Report the counts, or merge levels or drop the term."
    changes, proviso = [], ""
    if not fit.settings.estimator.maximises_likelihood:
        changes.append(f"with {spell('estimator', 'ml')}")
    if fit.data.sampling is not None:
        changes.append(f"without {spell('cluster')}")
        proviso = " (it takes the rows as independent, so say that it may be too narrow)"
    if fit.settings.correction is not None:
        changes.append(f"without {spell('correction')}")
    method = spell("method", "profile", flag="intervals")
    return (
        f"{advice} Refit {' and '.join(changes)} for a one-sided profile interval, {method}"
        f"{proviso}. Or merge levels or drop the term."
    )


def estimate_cautions(fit: LabelledMaximum) -> list[Caution]:
    """Why the estimates cannot be read as usual: infinite, not unique, or invalid probabilities."""
    cautions = [] if fit.maximum.limit is None else [_infinite_estimate(fit)]
    # Bootstrap replicates are as undetermined as the fit, so only a profile interval can serve.
    interval = interval_to_report(fit) if fit.has_likelihood else None
    if fit.maximum.plateau is not None and len(fit.ranges):
        ranges = joined(
            (Mention("parameter", name, name), f" from {low:.6g} to {high:.6g}")
            for name, low, high in fit.ranges.itertuples()
        )
        lead = "The maximum is not unique: the data fit equally well with "
        problem = lead, ranges, ". One maximiser is shown."
        remedy = f"Report the range or {interval}." if interval else "Report the range."
        cautions.append(Caution("several maximisers", problem, remedy))
    if fit.maximum.flat_directions is not None:
        flat = slope_mentions(fit, fit.parameters.moved_by(fit.maximum.flat_directions))
        lead = "The data are all but separated: the likelihood is flat to rounding along "
        problem = lead, flat, ", so other values fit as well as those shown."
        remedy = f"Report {interval}, or simplify the model." if interval else "Simplify the model."
        cautions.append(Caution("near separation", problem, remedy))
    if fit.settings.constraints == "observed":
        cautions += _invalid_fit(fit)
    return cautions


def _infinite_estimate(fit: LabelledMaximum) -> Caution:
    names, rows = fit.divergence
    estimates = joined(
        (Mention("parameter", name, name), f" = {value:+}" if np.isinf(value) else " undetermined")
        for name, value in fit.params[names].items()
    )
    cause = "The covariates rule out some outcome (an empty cell, or separation)."
    problem = "The maximum is infinite: ", estimates, f". {cause}"
    remedy = f"They do so in {row_list(rows)}. Other estimates are at their limits."
    return Caution("infinite estimate", problem, f"{remedy} {_advice_when_infinite(fit)}")


def boundary_cautions(fit: LabelledMaximum) -> list[Caution]:
    """A note for tables that a maximum is on the boundary. It is no fault, so nothing warns."""
    if fit.maximum.coefficient_status is not Status.BOUNDARY:
        return []
    problem = (
        "The estimate lies on the boundary of the parameter space: some fitted probability is 0 "
        "or 1."
    )
    return [Caution("boundary", problem)]


def zero_sd_cautions(fit: LabelledMaximum) -> list[Caution]:
    """What it means that a random intercept's standard deviation is estimated as zero."""
    if (groups := fit.data.groups) is None or fit.maximum.theta[-1] > 0:
        return []
    problem = (
        "The standard deviation between the clusters of ",
        variable(groups.name),
        " is estimated as exactly 0, its boundary: they differ no more than chance alone would "
        "make them. The estimates are therefore those of the model without the random intercept. "
        "The upper confidence limit shows how much they could still differ.",
    )
    return [Caution("zero standard deviation", problem)]


def _invalid_fit(fit: LabelledMaximum) -> list[Caution]:
    probabilities = fitted_values.probabilities(fit.maximum, fit.data.frame_covariates)
    invalid = fitted_values.invalid_rows(probabilities)
    if not invalid.any():
        return []
    highest = float(fit.highest_risks.max())
    fault = f"cumulative ones up to {highest:.4g}" if highest > 1 + FEASIBLE else "cuts that cross"
    problem = f"{int(invalid.sum()):,} rows have invalid fitted probabilities ({fault})."
    remedy = (
        f"They are {listing(fit.data.labels[invalid])}, as {spell('constraints', 'observed')} "
        f"allows. Use {spell('constraints', 'all')} for a valid model."
    )
    return [Caution("invalid probabilities", problem, remedy)]
