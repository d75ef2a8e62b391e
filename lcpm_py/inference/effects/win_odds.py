"""The probabilistic index and the win odds, from two standardised distributions."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from lcpm_py.design.response import Outcome
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.inference.effects.analysis import EffectAnalysis
from lcpm_py.inference.effects.averages import Average, Standardization
from lcpm_py.inference.effects.effect import Effect
from lcpm_py.inference.effects.population import target_population
from lcpm_py.inference.effects.variables import values_to_compare
from lcpm_py.inference.fit import Fit
from lcpm_py.messages import show, spell_call

Winner: TypeAlias = Literal["higher", "lower"]


def win_odds_of(
    fit: Fit,
    exposure: str,
    values: Any = None,
    reference: Any = None,
    covariates: str | None = None,
    over: Any = None,
    wins: Winner = "higher",
) -> EffectAnalysis:
    """The probabilistic index and win odds of each value of the exposure against the reference.

    `wins` is in the outcome's own order, reversed or not. A binary event is the higher level.
    """
    require_choice("wins", wins, get_args(Winner))
    response = fit.data.response
    if response.outcome is Outcome.NOMINAL:
        raise NotAvailableError(
            "Unordered levels have no winner. Fit an ordinal model, or compare each level's "
            f"probability with {spell_call('standardize')}."
        )
    reference, *others = values_to_compare(fit, exposure, values, reference)
    if not others:
        raise InputError(f"Win odds compare two values of {show(exposure)}. List both in `values`.")
    binary = response.outcome is Outcome.BINARY
    first_wins = (binary or response.reversed) == (wins == "higher")
    event = f"{wins} {response.name}"
    if binary:
        event = response.event() if first_wins else f"not {response.event()}"

    def define(standardization: Standardization) -> list[Effect]:
        baseline, *rivals = (
            standardization.at({exposure: value}).risks(cumulative=False)
            for value in (reference, *others)
        )
        odds = [_log_odds(baseline, r) if first_wins else _log_odds(r, baseline) for r in rivals]
        return [
            Effect(
                {"measure": measure, "value": value, "reference": reference, "event": event},
                log_odds,
                scale,
                None,
            )
            for measure, scale in (("probabilistic index", "logit"), ("win odds", "log"))
            for value, log_odds in zip(others, odds, strict=True)
        ]

    population = target_population(fit.data, over, frozenset([exposure]))
    return EffectAnalysis(fit, population, define, covariates)


def _log_odds(one: Average, other: Average) -> Average:
    """That a draw from `one` is at a later level than a draw from `other`, with ties split."""
    beaten = other.value.cumsum() - other.value / 2
    beating = 1 - one.value.cumsum() + one.value / 2
    index = np.array([one.value @ beaten])
    gradient = (beaten @ one.gradient + beating @ other.gradient)[None]
    deviation = (beaten @ one.deviation + beating @ other.deviation)[None]
    return (
        Average(index, gradient, deviation).log() - Average(1 - index, -gradient, -deviation).log()
    )
