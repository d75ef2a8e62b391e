"""The three sources of an effect: a fit, the doubly robust estimator, and pooling."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lcpm_py.analysis import pooling
from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.protocol import Analysis
from lcpm_py.analysis.single import SingleFit
from lcpm_py.cautions import Caution, Cautioned, across_imputations
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.imputed import layout_cautions, only_imputations, require_imputed
from lcpm_py.effects.arms import arms_of
from lcpm_py.effects.doubly_robust.estimate import DoublyRobustEstimate
from lcpm_py.effects.doubly_robust.losses import loss_cautions_of_fit
from lcpm_py.effects.observed import ObservedArms
from lcpm_py.effects.standardized.standardizer import Standardizer
from lcpm_py.effects.standardized.tables import table_cautions
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.events import risk_event_cautions
from lcpm_py.inference.prediction.variables import require_variable
from lcpm_py.messages import listing, show

_POPULATIONS = {"all": "everyone", "exposed": "the exposed", "overlap": "the overlap population"}


def compare_by_fit(
    analysis: Analysis,
    exposure: str,
    reference: Any,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> ArmComparison:
    """The effect with the numbers of `standardize`, for the event of the fit's own ratios."""
    fit, response = analysis.first, analysis.first.data.response
    require_variable(fit, exposure)
    arms = [arms_of(one.data, exposure, reference) for one in analysis.fits]
    if other := [one.values for one in arms if one.values != arms[0].values]:
        raise NotAvailableError(
            f"{show(exposure)} has the values {listing(arms[0].values)} in one imputation and "
            f"{listing(other[0])} in another. Merge the rare ones."
        )
    each = [Standardizer.of(one, over, covariates, [exposure]) for one in analysis.fits]
    # An ordinal outcome's risks are those up to each cut, whichever side its odds ratios are for.
    event = fit.event_levels if len(response.levels) == 2 else EventLevels(response)
    levels = event.at(0) if event.beyond else None
    records = [one.arms(exposure, arms[0].values, levels) for one in each]
    if event.beyond:
        events = {"cut": response.cuts, "event": [event.name(0)]}
        records = [replace(record, events=events) for record in records]
    observed = [
        ObservedArms(one.fit.data, one.fit.cov_spec, own).among(one.population.rows)
        for one, own in zip(each, arms, strict=True)
    ]
    population = _population(over)
    choices = _arms(observed[0]) | {"population": population, "covariates": covariates}
    comparison = ArmComparison(observed, records, event, population, choices, (), (), analysis)
    of_event = risk_event_cautions(fit) if comparison.ordered and not event.beyond else ()
    losses = across_imputations([loss_cautions_of_fit(one) for one in observed])
    cautions = *of_event, *table_cautions(each, comparison.frame(alpha)), *losses
    return replace(comparison, own_cautions=cautions) if cautions else comparison


def compare_estimates(estimates: Sequence[DoublyRobustEstimate]) -> ArmComparison:
    """The effect from the doubly robust estimate in one data set, or in each imputation."""
    first, plan = estimates[0].observed, estimates[0].plan
    cautions = across_imputations([one.cautions for one in estimates])
    covariance = "robust"
    if first.data.sampling is not None:
        covariance = "design-based" if first.data.is_survey else "clustered"
    choices = {
        "formula": "".join(first.data.formula.split()),
        "order of levels": first.data.response.labels,
        **_arms(first),
        "population": plan.population,
        "propensity": plan.propensity,
        "randomized": plan.randomized,
        "flexible": plan.flexible,
        "missing": plan.missing == "weight",
        "dropout": plan.dropout,
        "weights": first.data.weights_name,
        "correction": first.cov_spec.correction,
        "covariance": covariance,
    }
    return ArmComparison(
        [one.observed for one in estimates],
        [one.risks for one in estimates],
        EventLevels(first.data.response),
        _POPULATIONS[plan.population],
        choices,
        (*cautions, *(_pooling_cautions(estimates) if estimates[1:] else ())),
        estimates,
    )


def pool_comparisons(parts: Mapping[str, ArmComparison]) -> Cautioned[ArmComparison]:
    """Pool the effects in several imputations. Each key names one, as in "imputation 3"."""
    if len(parts) < 2:
        raise InputError(
            f"Pooling takes two or more effects, one for each imputation, and got {len(parts)}."
        )
    first_name, first = next(iter(parts.items()))
    for name, part in parts.items():
        _require_same_call(name, part, first_name, first)
    if first.model is None:
        require_imputed({name: part.first.data for name, part in parts.items()})
        pooled = compare_estimates([part.estimates[0] for part in parts.values()])
        return Cautioned(pooled, pooled.cautions)
    fits = {name: part.model for name, part in parts.items() if isinstance(part.model, SingleFit)}
    analysis, cautions = pooling.pool(fits)
    pooled = replace(
        first,
        observed=[part.first for part in parts.values()],
        records=[part.records[0] for part in parts.values()],
        own_cautions=across_imputations([part.own_cautions for part in parts.values()]),
        model=analysis,
    )
    return Cautioned(pooled, cautions)


def _require_same_call(
    name: str, part: ArmComparison, first_name: str, first: ArmComparison
) -> None:
    same_call = "Analyse every imputation with the same call"
    if part.imputations or (part.model is None) != (first.model is None):
        fault = "is already pooled" if part.imputations else "was estimated in another way"
        raise InputError(f"The effect in {name} {fault}. {same_call}.")
    for what, ours in part.choices.items():
        if ours != first.choices[what]:
            raise InputError(
                f"The effect in {name} does not match that in {first_name}: its {what} is "
                f"{show(ours)}, not {show(first.choices[what])}. {same_call}, and merge levels "
                "that some of them lack."
            )
    ours, theirs = (each.first.data.counts.missing for each in (part, first))
    if ours != theirs:
        raise InputError(
            f"The effect in {name} drops {ours:,} rows with missing values, and that in "
            f"{first_name} {theirs:,}. {only_imputations()}"
        )


def _arms(observed: ObservedArms) -> dict[str, Any]:
    return {"exposure": observed.arms.exposure, "list of arms": observed.arms.values}


def _population(over: Any) -> str:
    if over is None:
        return "everyone"
    if isinstance(over, Mapping):
        return "those with " + " and ".join(f"{k} = {v}" for k, v in over.items())
    return f"those with {over}" if isinstance(over, str) else "a chosen population"


def _pooling_cautions(estimates: Sequence[DoublyRobustEstimate]) -> Iterator[Caution]:
    yield from layout_cautions(estimates[0].observed.data)
    if all(np.array_equal(one.risks.values, estimates[0].risks.values) for one in estimates):
        yield Caution(
            "identical imputations",
            "All the estimates are the same, so pooling adds no variance.",
            "Check that each was given its own imputed data set.",
        )
