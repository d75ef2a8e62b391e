"""Marginal standardisation: the frames of risks, contrasts, marginal effects and win odds.

Each function takes one fit, or one for each imputation.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.cautions import Caution, Cautioned, across_imputations, variable
from lcpm_py.design.event_levels import EventLevels
from lcpm_py.design.references import reference_level
from lcpm_py.effects import measures
from lcpm_py.effects.limits import measure_table, win_odds_table, with_notes
from lcpm_py.effects.measures import Winner, estimate
from lcpm_py.effects.record import DIFFERENCE, RATIO, RISK, ArmRisks, Measure
from lcpm_py.effects.standardized.fitted_arms import has_cuts
from lcpm_py.effects.standardized.standardizer import Standardizer
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.estimation.events import risk_event_cautions
from lcpm_py.frames.values import label
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.variables import (
    is_discrete,
    levels_of,
    require_variable,
    values_to_compare,
)
from lcpm_py.inference.tidy import beside
from lcpm_py.messages import either, listing, show

_ARMS = ["value", "reference"]


def standardized_risks(
    fits: Sequence[Fit],
    exposure: str,
    values: Any,
    reference: Any,
    alpha: float,
    covariates: str | None = None,
    over: Any = None,
) -> Cautioned[pd.DataFrame]:
    """The risks had everyone each value of the exposure, with their ratios and differences."""
    values, cautions = _values(fits, exposure, values, reference)
    each = [Standardizer.of(fit, over, covariates, [exposure]) for fit in fits]
    estimated = estimate([one.arms(exposure, values) for one in each], measures.risks_and_contrasts)
    table = with_notes(measure_table(estimated, alpha))
    return Cautioned(table, (*cautions, *_event_cautions(fits), *table_cautions(each, table)))


def contrasted_settings(
    fits: Sequence[Fit],
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The ratios and differences of the risks under two settings of some variables."""
    pairs, ratio = _paired_settings(at, versus), ratio_of(fits[0])
    conditional = f"conditional {ratio.measure}" if ratio and has_cuts(fits[0]) else None
    each, tables, keys = [Standardizer.of(fit, over, covariates, list(at)) for fit in fits], [], []
    for setting, baseline in pairs:
        records = [one.settings([setting | baseline, setting]) for one in each]
        tables.append(measure_table(estimate(records, partial(_contrasts, conditional)), alpha))
        named = setting | {f"versus_{name}": value for name, value in baseline.items()}
        keys += [named] * len(tables[-1])
    table = pd.concat(tables, ignore_index=True).drop(columns=_ARMS)
    cautions = *_event_cautions(fits), *table_cautions(each, table)
    return Cautioned(with_notes(beside(pd.DataFrame(keys), table)), cautions)


def marginal_effects(
    fits: Sequence[Fit],
    variables: str | Sequence[str] | None,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The mean change in each level's probability with each of the variables."""
    if variables is None:
        variables = fits[0].data.encoding.variables
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        require_variable(fits[0], name)
    each = [Standardizer.of(fit, over, covariates, []) for fit in fits]
    tables = [table for name in names for table in _marginal(each, name, alpha)]
    if not tables:
        raise InputError("There is no variable to take marginal effects of. Add one to the model.")
    table = pd.concat(tables, ignore_index=True)
    return Cautioned(with_notes(table), table_cautions(each, table))


def standardized_win_odds(
    fits: Sequence[Fit],
    exposure: str,
    values: Any,
    reference: Any,
    wins: Winner,
    alpha: float,
    covariates: str | None,
    over: Any,
) -> Cautioned[pd.DataFrame]:
    """The probabilistic index and win odds of each value of the exposure against the reference."""
    values, cautions = _values(fits, exposure, values, reference)
    if len(values) < 2:
        raise InputError(f"Win odds compare two values of {show(exposure)}. List both in `values`.")
    each = [Standardizer.of(fit, over, covariates, [exposure]) for fit in fits]
    records = [one.arms(exposure, values) for one in each]
    table = win_odds_table(records, EventLevels(fits[0].data.response), wins, alpha)
    return Cautioned(table, (*cautions, *table_cautions(each, table)))


def table_cautions(each: Sequence[Standardizer], table: pd.DataFrame) -> tuple[Caution, ...]:
    """The cautions about a table's predictions, and about lines that lack an interval."""
    cautions = across_imputations([one.cautions for one in each])
    lacking = table["estimate"].notna() & table["lower"].isna()
    if "measure" in table:  # A risk above 1 has a caution of its own.
        lacking &= (table["measure"] != RISK) | table["estimate"].between(0, 1)
    if not lacking.any() or any(caution.subject == "several maximisers" for caution in cautions):
        return cautions
    problem = (
        f"There is no interval on {lacking.sum():,} of {len(table):,} lines, because the "
        "standard error is zero or unknown: a constraint fixes the effect, a risk is 0 or 1 "
        "where nobody was observed, or the data hold too little information."
    )
    return *cautions, Caution("missing intervals", problem)


def _event_cautions(fits: Sequence[Fit]) -> Sequence[Caution]:
    return risk_event_cautions(fits[0]) if has_cuts(fits[0]) else ()


def _contrasts(conditional: str | None, record: ArmRisks) -> list[Measure]:
    chosen = measures.only(measures.risks_and_contrasts(record), RATIO, DIFFERENCE)
    assert record.fit is not None
    return [record.fit.conditional_ratio(conditional, 1), *chosen] if conditional else chosen


def _marginal(each: Sequence[Standardizer], name: str, alpha: float) -> Iterator[pd.DataFrame]:
    """One variable's slopes, or its differences from its first level; nothing if it has one."""
    fits = [one.fit for one in each]
    levels = _same_in_all([is_discrete(f, name) and levels_of(f.data.frame[name]) for f in fits])
    if not levels:
        slopes = [one.slopes(name) for one in each]
        estimated = estimate(slopes, lambda record: [Measure("slope", 0, record.risks[0], "plain")])
        changes = ["slope"]
    else:
        records = [one.arms(name, levels, one.fit.data.response.shown) for one in each]
        estimated = estimate(records, measures.differences)
        changes = [f"{label(level)} vs {label(levels[0])}" for level in levels[1:]]
    if changes:
        table = measure_table(estimated, alpha).drop(columns=["measure", *_ARMS])
        table.insert(0, "change", np.repeat(changes, len(table) // len(changes)))
        table.insert(0, "variable", name)
        yield table


def _values(
    fits: Sequence[Fit], exposure: str, values: Any, reference: Any
) -> Cautioned[list[Any]]:
    """The values to compare, with a caution if the default reference is not the formula's."""
    compared = _same_in_all([values_to_compare(fit, exposure, values, reference) for fit in fits])
    data = fits[0].data
    if values is not None or reference is not None or len(compared) < 2:
        return Cautioned(compared)
    if (usual := reference_level(data, exposure)) == compared[0]:
        return Cautioned(compared)
    problem = (
        f"The reference here is {show(compared[0])}, the first level of ",
        variable(exposure),
        f", and not {show(usual)} as in the formula.",
    )
    listed = ",".join(map(str, [usual, *(value for value in compared if value != usual)]))
    remedy = either(f"Pass reference={show(usual)}", f"Name the values as {exposure}={listed}")
    return Cautioned(compared, (Caution("reference", problem, f"{remedy} to compare with that."),))


def _same_in_all(by_imputation: Sequence[Any]) -> Any:
    if any(values != by_imputation[0] for values in by_imputation):
        raise NotAvailableError(
            "The imputations do not have the same values to compare. Name them in `values`, or "
            "impute the variable as a factor."
        )
    return by_imputation[0]


def _paired_settings(at: Any, versus: Any) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each setting with its baseline. Lists run in step, and single values are repeated."""
    if not all(isinstance(part, Mapping) and part for part in (at, versus)):
        raise InputError(
            "Give `at` and `versus` as dicts of values, such as {'age': 60} and {'age': 50}."
        )
    lengths = {len(value) for value in (*at.values(), *versus.values()) if np.ndim(value)}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(
            f"`at` and `versus` hold lists of lengths {listing(lengths)}. Give them one length."
        )

    def setting(given: Mapping[str, Any], k: int) -> dict[str, Any]:
        return {name: list(value)[k] if np.ndim(value) else value for name, value in given.items()}

    return [(setting(at, k), setting(versus, k)) for k in range(max(lengths, default=1))]
