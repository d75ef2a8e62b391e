"""What a reader of the estimates must be told about a maximum that is not regular."""

import numpy as np

from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.maximum import fitted_values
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
    """No resample fills an empty cell, so neither a bootstrap nor a sandwich has a limit."""
    if fit.has_likelihood:
        return f"Report {interval_to_report(fit)}, or merge levels or drop the term."
    advice = "Neither a sandwich nor a bootstrap gives such an estimate a limit."
    if fit.data.is_survey:
        return f"{advice} Report the counts, or merge levels or drop the term."
    changes = [] if fit.settings.estimator.has_likelihood else [f"with {spell('estimator', 'ml')}"]
    proviso = ""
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


def cautions(fit: LabelledMaximum) -> list[str]:
    """Given as warnings by the fit, and again in its summary."""
    messages = []
    # Replicates are as undetermined as the fit, so only a profile can stand in here.
    interval = interval_to_report(fit) if fit.has_likelihood else None
    if fit.maximum.limit is not None:
        names, rows = fit.divergence
        values = fit.params[names]
        shown = [f"{n} = {v:+}" if np.isinf(v) else f"{n} undetermined" for n, v in values.items()]
        messages.append(
            f"The maximum is infinite: {_first_few(shown)}. The covariates rule out some "
            f"outcome in {row_list(rows)} (an empty cell, or separation). Other estimates are at "
            f"their limits. {_advice_when_infinite(fit)}"
        )
    if fit.maximum.plateau is not None and len(fit.ranges):
        shown = [
            f"{name} from {low:.6g} to {high:.6g}" for name, low, high in fit.ranges.itertuples()
        ]
        messages.append(
            f"The maximum is not unique: the data fit equally well with {_first_few(shown)}. One "
            f"maximiser is shown. Report the range{f' or {interval}' if interval else ''}."
        )
    if fit.maximum.flat_directions is not None:
        messages.append(
            "The data are all but separated: the likelihood is flat to rounding along "
            f"{listing(fit.parameters.moved_by(fit.maximum.flat_directions))}, so other values "
            "fit as well as those shown. "
            + (f"Report {interval}, or simplify the model." if interval else "Simplify the model.")
        )
    if fit.settings.constraints == "observed":
        messages += _invalid_fit(fit)
    return messages


def _first_few(phrases: list[str], most: int = 10) -> str:
    more = f" and {len(phrases) - most:,} more" if len(phrases) > most else ""
    return ", ".join(phrases[:most]) + more


def _invalid_fit(fit: LabelledMaximum) -> list[str]:
    probabilities = fitted_values.probabilities(fit.maximum, fit.data.frame_covariates)
    invalid = fitted_values.invalid_rows(probabilities)
    if not invalid.any():
        return []
    eta, _ = fitted_values.highest_predictor(fit.maximum, fit.data.frame_covariates)
    highest = float(fit.settings.link.cdf(eta).max())
    fault = f"cumulative ones up to {highest:.4g}" if highest > 1 + FEASIBLE else "cuts that cross"
    return [
        f"With {spell('constraints', 'observed')}, {int(invalid.sum()):,} rows have invalid fitted "
        f"probabilities ({fault}): {listing(fit.data.labels[invalid])}. Use "
        f"{spell('constraints', 'all')} for a valid model."
    ]
