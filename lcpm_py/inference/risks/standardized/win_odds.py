"""The probabilistic index and the win odds, from two standardised distributions."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from lcpm_py.design.response import Outcome, Response
from lcpm_py.errors import InputError, NotAvailableError, require_choice
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.averages import Average, Standardization
from lcpm_py.inference.prediction.population import target_population
from lcpm_py.inference.prediction.variables import values_to_compare
from lcpm_py.inference.risks.standardized.analysis import EffectAnalysis
from lcpm_py.inference.risks.standardized.effect import Measure
from lcpm_py.messages import show, spell_call

Winner: TypeAlias = Literal["higher", "lower"]
WIN_SCALES = {"probabilistic index": "logit", "win odds": "log"}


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
    first_wins, event = winning_end(fit.data.response, wins)
    reference, *others = values_to_compare(fit, exposure, values, reference)
    if not others:
        raise InputError(f"Win odds compare two values of {show(exposure)}. List both in `values`.")

    def define(standardization: Standardization) -> list[Measure]:
        baseline, *rivals = (
            standardization.at({exposure: value}).risks(cumulative=False)
            for value in (reference, *others)
        )
        odds = [log_win_odds(rival, baseline, first_wins) for rival in rivals]
        return [
            Measure(
                {"measure": measure, "value": value, "reference": reference, "event": event},
                log_odds,
                scale,
                None,
            )
            for measure, scale in WIN_SCALES.items()
            for value, log_odds in zip(others, odds, strict=True)
        ]

    population = target_population(fit.data, over, frozenset([exposure]))
    return EffectAnalysis(fit, population, define, covariates)


def winning_end(response: Response, wins: Winner) -> tuple[bool, str]:
    """Whether the model's first level is the best, and the words for what wins."""
    require_choice("wins", wins, get_args(Winner))
    if response.outcome is Outcome.NOMINAL:
        raise NotAvailableError(
            "Unordered levels have no winner. Fit an ordinal model, or compare each level's "
            f"probability with {spell_call('standardize')}."
        )
    binary = response.outcome is Outcome.BINARY
    first_wins = (binary or response.reversed) == (wins == "higher")
    if binary:
        return first_wins, response.event() if first_wins else f"not {response.event()}"
    return first_wins, f"{wins} {response.name}"


def log_win_odds(rival: Average, baseline: Average, first_wins: bool) -> Average:
    """The log odds that a draw from `rival` beats one from `baseline`, with ties split.

    Each holds the probabilities of the levels.
    """
    one, other = (baseline, rival) if first_wins else (rival, baseline)
    beaten = other.value.cumsum() - other.value / 2
    beating = 1 - one.value.cumsum() + one.value / 2
    index = np.array([one.value @ beaten])
    gradient = (beaten @ one.gradient + beating @ other.gradient)[None]
    deviation = (beaten @ one.deviation + beating @ other.deviation)[None]
    return (
        Average(index, gradient, deviation).log() - Average(1 - index, -gradient, -deviation).log()
    )
