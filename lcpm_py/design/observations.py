"""The left-hand side of a formula to observations: rows, or the cells of grouped counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.model_data import patterns
from lcpm_py.design.response import Outcome, Response, ResponseOptions, code_response
from lcpm_py.design.selection import Selection, plain_frame
from lcpm_py.errors import InputError
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import Factor, is_quotient, variables_of
from lcpm_py.formula.formulaic_api import unwrapped
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.transforms import Declared
from lcpm_py.frames import values
from lcpm_py.frames.levels import positions
from lcpm_py.frames.notes import note
from lcpm_py.limits import require_cells
from lcpm_py.messages import listing, quoted, show, spell

# A proportion stored in single precision, times its trials, is at most this far from a count.
_WHOLE = 1e-4
_TWO_DECIMALS = 0.005  # A proportion copied from a paper is at most this far from the true one.
# Numbers look like measurements if they have many values, or have fractions and seldom repeat.
_FEW_LEVELS, _MANY_LEVELS = 5, 50
_AS_COUNTS = "write the counts as 'events + (trials - events) ~ x'"
_OF_TRIALS = ("events", "nonevents")  # the levels of such a proportion


class Observations(NamedTuple):
    """Each observation's level and weight. For grouped counts, `source` gives its row."""

    response: Response
    source: Ints | None
    level: Ints
    weight: Floats


def observe(
    selection: Selection, responses: Sequence[Factor], scope: Scope, options: ResponseOptions
) -> Observations:
    """One observation for each row, or with grouped counts for each cell that is not empty."""
    columns = [_response_column(selection, factor, scope) for factor in responses]
    if len(columns) > 1:
        names = tuple(factor.expr for factor in responses)
        counts = np.array([values.counts(column, "counts") for column in columns]).T
        return _cells(selection, names, counts * selection.weights[:, None], options)
    if (events := _events_of_trials(columns[0], selection, options)) is not None:
        counts = np.column_stack((events, selection.weights - events))
        return _cells(selection, _OF_TRIALS, counts, options)
    response, level = code_response(columns[0], options)
    _note_numbers_as_levels(columns[0], responses[0], selection, response)
    return Observations(response, None, level, selection.weights)


def fill_empty_cells(observations: Observations, frame: pd.DataFrame, count: float) -> Observations:
    """Add `count` at each level that a combination of the covariates' values lacks."""
    response, source, level, weight = observations
    source = np.arange(len(frame)) if source is None else source
    pattern, firsts = patterns(frame)
    require_cells(len(firsts), 10 * len(response.levels), spell("add_to_empty"), "Leave it out.")
    empty = np.ones((len(firsts), len(response.levels)), dtype=bool)
    empty[pattern[source], level] = False
    where, at_level = empty.nonzero()
    return Observations(
        response,
        np.concatenate((source, firsts[where])),
        np.concatenate((level, at_level)),
        np.concatenate((weight, np.full(len(where), count))),
    )


def _cells(
    selection: Selection, names: tuple[str, ...], counts: Floats, options: ResponseOptions
) -> Observations:
    """An observation for each count that is not zero. `counts` has a column for each level."""
    if options.order is not None and not set(names) <= set(options.order):
        raise InputError(
            f"With grouped counts, {spell('order')} must list the count columns "
            f"{listing(names, 30)}. Leave it out, and write them in the formula from lowest to "
            "highest."
        )
    if not (filled := counts.any(axis=1)).all():
        raise InputError(
            f"Every count is zero in row {show(selection.labels[filled.argmin()])}. Remove the row."
        )
    source, cell = counts.nonzero()
    outcome = pd.Categorical.from_codes(cell, list(names), ordered=True)
    column = pd.Series(outcome, selection.labels[source], name="Y")
    response, level = code_response(column, options, names)
    return Observations(response, source, level, counts[source, cell])


def _events_of_trials(
    column: pd.Series, selection: Selection, options: ResponseOptions
) -> Floats | None:
    """The events, if the response is a proportion with its trials as weights; else None.

    That is one of the forms in which R's glm takes a binary outcome.
    """
    named = [level for level in (options.event, options.reference) if level is not None]
    if options.order is not None or any(n not in _OF_TRIALS for n in named):
        return None
    if not _are_proportions(column):
        return None
    shares = column.to_numpy(dtype=float)
    binary = options.outcome is Outcome.BINARY or (options.binary_if_two and column.nunique() <= 2)
    if (binary or options.of_trials or named) and _gives_counts(shares, selection):
        return (shares * selection.weights).round()
    if options.of_trials:
        raise InputError(
            f"The response {show(column.name)} is a proportion, but {spell('weights')} does not "
            f"hold its numbers of trials. Give those as the weights, or {_AS_COUNTS}."
        )
    return None


def _are_proportions(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    shares = column.to_numpy(dtype=float)
    return bool(shares.min() >= 0 and shares.max() <= 1 and _has_fractions(shares))


def _has_fractions(numbers: Floats) -> bool:
    return bool(np.abs(numbers - numbers.round()).max() >= 1e-12)


def _gives_counts(shares: Floats, selection: Selection, rounding: float = 0.0) -> bool:
    """Whether the weights are whole trials, of which the shares, but for `rounding`, are whole."""
    trials = selection.weights
    if selection.weights_name is None or (trials % 1).any():
        return False
    events = shares * trials
    return bool(
        (np.abs(events - events.round()) <= _WHOLE + 1e-7 * events + rounding * trials).all()
    )


def _note_numbers_as_levels(
    column: pd.Series, factor: Factor, selection: Selection, response: Response
) -> None:
    """Note proportions or measurements, unless the user has said that they are levels."""
    options, name = response.options, show(column.name)
    if column.dtype.kind not in "iuf" or options.order is not None:
        return
    binary, n_levels = response.outcome is Outcome.BINARY, len(response.levels)
    if options.event is None and options.reference is None and _are_proportions(column):
        shares = column.to_numpy(dtype=float)
        if binary or is_quotient(factor) or _gives_counts(shares, selection, _TWO_DECIMALS):
            note(
                "proportion as levels",
                f"The response {name} looks like a proportion, but each of its values is taken as "
                "a level.",
                f"For events out of trials, {_AS_COUNTS}; if they are levels, list them in "
                f"{spell('order')}.",
            )
            return
    mostly_distinct = n_levels > max(len(column) / 2, _FEW_LEVELS)
    if n_levels > _MANY_LEVELS or (mostly_distinct and _has_fractions(column.to_numpy(float))):
        written = quoted(factor.expr) if factor.is_lookup else factor.expr
        middle = f"{column.quantile(0.5, interpolation='higher'):.6g}"
        note(
            "measurement as levels",
            f"The response {name} looks like a measurement, but its {n_levels:,} values are taken "
            "as so many levels.",
            f"For a risk, name a threshold, as in 'I({written} >= {middle}) ~ x', or "
            f"group the values. If they are levels, list them in {spell('order')}.",
        )


def _response_column(selection: Selection, factor: Factor, scope: Scope) -> pd.Series:
    if factor.is_lookup:
        return selection.columns[factor.expr]
    columns = {name: selection.columns[name] for name in variables_of(factor)}
    result = evaluate(factor, plain_frame(columns, len(selection.labels)), scope)
    declared = result if isinstance(result, Declared) else Declared(result)
    result = unwrapped(declared.values)
    if np.shape(result) != (len(selection.labels),):
        raise InputError(
            f"The response {show(factor.expr)} does not give one value for each row. Make it a "
            "column of the data."
        )
    column = pd.Series(result, name=factor.expr).set_axis(selection.labels)
    if declared.levels is not None:  # as in ordered(y, levels=c('low', 'high'))
        if (unlisted := positions(column, declared.levels) < 0).any():
            raise InputError(f"{values.first(column, unlisted)}. Add it to the `levels` listed.")
        column = column.astype(object).astype(pd.CategoricalDtype(declared.levels, ordered=True))
    if (missing := values.missing_rows(column)) is not None:
        raise InputError(
            f"{values.first(column, missing)}. Change the transform, or remove the row."
        )
    return column
