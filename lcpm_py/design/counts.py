"""Whether the left-hand side of a formula holds counts, as 'events/trials' and 'a + b' may."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.response import Outcome, ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.design.weights import are_whole
from lcpm_py.formula.evaluation import evaluate
from lcpm_py.formula.expressions import Factor, is_sum_of_columns
from lcpm_py.formula.parsing import ParsedFormula, columns_used
from lcpm_py.formula.scope import capture_scope
from lcpm_py.frames.notes import note
from lcpm_py.frames.table import InputTable, assemble
from lcpm_py.messages import listing, quoted, show, spell

# In a few rows, more events than trials is an error in counts, and not a sign of another ratio.
_MOSTLY = 0.75
_FEWEST_PEOPLE = 8  # A table with fewer rows may well have no count above 1.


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


def note_outcomes_as_counts(columns: Sequence[pd.Series]) -> None:
    """Note count columns that look like separate outcomes: 0 or 1, and not one 1 in each row."""
    # The first rows of true counts already hold a larger one, which spares a pass over them all.
    for rows in (slice(100), slice(None)):
        if not all(column.iloc[rows].dropna().isin([0, 1]).all() for column in columns):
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


def people_in_counts(table: InputTable, responses: Sequence[Factor], rows: Mask) -> Floats:
    """The fewest people that each of some rows of grouped counts holds, if a cell is blank too."""
    frame = _as_numbers(table, columns_used(responses))[rows]
    sums = [factor for factor in responses if is_sum_of_columns(factor)]
    cells = [evaluate(factor, frame, capture_scope(sums, table, {})) for factor in sums]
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
