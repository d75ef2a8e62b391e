"""The left-hand side of a formula to observations: rows, or the cells of grouped counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.model_data import are_whole
from lcpm_py.design.response import Outcome, Response, ResponseOptions, code_response
from lcpm_py.design.selection import Inputs, RowOptions, Selection, plain_frame, select_rows
from lcpm_py.errors import InputError
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import Factor, is_quotient, is_sum_of_columns
from lcpm_py.formula.formulaic_api import unwrapped
from lcpm_py.formula.parsing import ParsedFormula, columns_used
from lcpm_py.formula.scope import Scope, capture_scope
from lcpm_py.formula.transforms import Declared
from lcpm_py.frames import values
from lcpm_py.frames.levels import positions
from lcpm_py.frames.notes import note
from lcpm_py.frames.table import InputTable, assemble
from lcpm_py.messages import listing, quoted, show, spell

# In a few rows, more events than trials is an error in counts, and not a sign of another ratio.
_MOSTLY = 0.75
_FEWEST_PEOPLE = 8  # A table with fewer rows may well have no count above 1.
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

    @property
    def row_weights(self) -> Floats:
        """The total weight of each row's observations."""
        return self.weight if self.source is None else np.bincount(self.source, self.weight)


def responses_of(
    parsed: ParsedFormula,
    table: InputTable,
    options: ResponseOptions,
    rows: RowOptions,
    caller: Mapping[str, Any],
) -> tuple[tuple[Factor, ...], ResponseOptions]:
    """The response or the columns of counts, and the options with what the formula adds to them.

    'events/trials' means counts, as in SAS. But if there are weights, it is a proportion and they
    are its trials, as in R. An ordinal outcome may instead be a ratio of two measurements.
    """
    counts = parsed.events_and_rest
    if counts is None:
        return parsed.responses, options
    if options.binary_if_two:
        options = replace(options, outcome=Outcome.BINARY)
    if options.outcome is not Outcome.BINARY:
        is_level = options.event is not None and not isinstance(options.event, str)
        if options.order is not None or is_level or not _are_counts(counts, table, caller):
            return parsed.responses, options
        if options.event is None and rows.weights is None:
            note(
                "events out of trials",
                f"The response {show(parsed.responses[0].expr)} is read as counts of events out of "
                "trials.",
                f"Pass {spell('event', counts[0].expr)} to say so. If the ratio itself is the "
                "outcome, make it a column.",
            )
    return counts if rows.weights is None else parsed.responses, replace(options, of_trials=True)


def select_for(
    table: InputTable, responses: Sequence[Factor], variables: Inputs, rows: RowOptions
) -> Selection:
    """The rows to fit, which have a response or some counts, and the `variables`."""
    outcome_columns = columns_used(responses)
    # The trials of 'events + (n - events)' may be a covariate or an offset too.
    counts = [factor.expr for factor in responses if factor.is_lookup]
    outcome_parts = counts if len(responses) > 1 and counts else outcome_columns
    if both := [name for name in variables.names if name in outcome_parts]:
        raise InputError(
            f"Column {show(both[0])} is both the response and a covariate. Remove it from the "
            "right-hand side."
        )
    grouped = len(responses) > 1
    if grouped and len(counts) == len(responses):
        _note_outcomes_as_counts([table.column(name) for name in counts])
    if grouped and rows.design is not None and rows.design.psu is None:
        raise InputError(
            f"Grouped counts do not say what was sampled. Name the PSUs in {spell('psu')}, or use "
            "one row for each respondent."
        )
    # A row whose counts are all zero is left out. For 'events + (n - events)' that is n = 0.
    counted = outcome_columns if grouped and all(map(is_sum_of_columns, responses)) else ()
    outcome = Inputs(outcome_columns, responses, variables.scope)
    selection = select_rows(table, outcome, variables, rows, counted)
    if grouped and not (used := selection.rows.used).all():
        weight = selection.rows.weight.copy()
        weight[~used] *= _people_in_counts(table, responses, ~used)
        return replace(selection, rows=replace(selection.rows, weight=weight))
    return selection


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


def _note_outcomes_as_counts(columns: Sequence[pd.Series]) -> None:
    """Note count columns that look like separate outcomes: 0 or 1, and not one 1 in each row."""
    if not all(column.dropna().isin([0, 1]).all() for column in columns):
        return
    people = np.sum([(column == 1).to_numpy(bool, na_value=False) for column in columns], axis=0)
    complete = np.all([column.notna() for column in columns], axis=0)
    if complete.sum() >= _FEWEST_PEOPLE and (people[complete] != 1).any():
        names = [str(column.name) for column in columns]
        note(
            "outcomes as counts",
            f"The columns {listing(names)} hold only 0 and 1, but are read as counts of people at "
            "each level of one outcome: a row of zeros is left out, and two ones count twice.",
            "If they are separate outcomes, analyse each by itself, or any of them as "
            f"'I({' | '.join(map(quoted, names))}) ~ ...'.",
        )


def _people_in_counts(table: InputTable, responses: Sequence[Factor], rows: Mask) -> Floats:
    """The number of people in some rows of grouped counts; a lower bound where one is blank."""
    frame = _as_numbers(table, columns_used(responses))[rows]
    sums = [factor for factor in responses if is_sum_of_columns(factor)]
    cells = [evaluate(factor, frame, Scope()) for factor in sums]
    known = np.nansum([np.zeros(len(frame)), *cells], axis=0)
    # With the events of 'events + (trials - events)' blank, the trials still count the people.
    return np.fmax.reduce([known, frame.max(axis=1), frame.isna().any(axis=1)])


def _as_numbers(table: InputTable, names: Sequence[str]) -> pd.DataFrame:
    """Some columns, with a missing value for whatever is no finite number."""
    columns = {name: pd.to_numeric(table.column(name), errors="coerce") for name in names}
    return assemble(columns, len(table)).astype(float).replace([np.inf, -np.inf], np.nan)


def _are_counts(
    events_and_rest: Sequence[Factor], table: InputTable, caller: Mapping[str, Any]
) -> bool:
    """Whether the events and the non-events are whole numbers, and seldom negative."""
    names, scope = columns_used(events_and_rest), capture_scope(events_and_rest, table, caller)
    frame = _as_numbers(table, names)
    frame = (frame if table.selected is None else frame[table.selected]).dropna()
    counts = np.array([evaluate(factor, frame, scope) for factor in events_and_rest])
    return are_whole(np.abs(counts)) and (counts >= 0).all(axis=0).sum() >= _MOSTLY * len(frame)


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
    proportions = column.to_numpy(dtype=float)
    binary = options.outcome is Outcome.BINARY or (options.binary_if_two and column.nunique() <= 2)
    if (binary or options.of_trials or named) and _gives_counts(proportions, selection):
        return (proportions * selection.weights).round()
    if options.of_trials:
        raise InputError(
            f"The response {show(column.name)} is a proportion, but {spell('weights')} does not "
            f"hold its numbers of trials. Give those as the weights, or {_AS_COUNTS}."
        )
    return None


def _are_proportions(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    proportions = column.to_numpy(dtype=float)
    return bool(proportions.min() >= 0 and proportions.max() <= 1 and _has_fractions(proportions))


def _has_fractions(numbers: Floats) -> bool:
    return bool(np.abs(numbers - numbers.round()).max() >= 1e-12)


def _gives_counts(proportions: Floats, selection: Selection, rounding: float = 0.0) -> bool:
    """Whether the weights are whole trials, and the proportions of them whole events.

    A proportion may be off by `rounding`.
    """
    trials = selection.weights
    if selection.weights_name is None or (trials % 1).any():
        return False
    events = proportions * trials
    tolerance = _WHOLE + 1e-7 * events + rounding * trials
    return bool((np.abs(events - events.round()) <= tolerance).all())


def _note_numbers_as_levels(
    column: pd.Series, factor: Factor, selection: Selection, response: Response
) -> None:
    """Note proportions or measurements, unless the user has said that they are levels."""
    options, name = response.options, show(column.name)
    if column.dtype.kind not in "iuf" or options.order is not None:
        return
    binary, n_levels = response.outcome is Outcome.BINARY, len(response.levels)
    if options.event is None and options.reference is None and _are_proportions(column):
        proportions = column.to_numpy(dtype=float)
        if binary or is_quotient(factor) or _gives_counts(proportions, selection, _TWO_DECIMALS):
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
        middle = f"{column.quantile(0.5, interpolation='higher'):.6g}"
        note(
            "measurement as levels",
            f"The response {name} looks like a measurement, but its {n_levels:,} values are taken "
            "as so many levels.",
            f"For a risk, name a threshold, as in 'I({factor.written} >= {middle}) ~ x', or "
            f"group the values. If they are levels, list them in {spell('order')}.",
        )


def _response_column(selection: Selection, factor: Factor, scope: Scope) -> pd.Series:
    if factor.is_lookup:
        return selection.columns[factor.expr]
    columns = {name: selection.columns[name] for name in factor.variables}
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
