"""The rows that effects are averaged over: all those fitted, some of them, or another table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, Cautioned, joined, variable
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError
from lcpm_py.formula.conditions import holds
from lcpm_py.frames import values
from lcpm_py.frames.notes import noting
from lcpm_py.frames.table import InputTable, assemble
from lcpm_py.messages import distinct, listing, row_list, show, spell

_ROLE = "target population"


@dataclass(frozen=True, eq=False)
class TargetPopulation:
    """The rows that predictions are averaged over, with their weights."""

    frame: pd.DataFrame  # the model's variables, in their fitted types
    labels: pd.Index
    weights: Floats
    rows: Ints | None  # where they stand among the rows fitted; None for another table
    cautions: tuple[Caution, ...] = ()  # about rows that are left out for a missing value

    @cached_property
    def share(self) -> Floats:
        return self.weights / self.weights.sum()


def target_population(
    data: ModelData, over: Any, always_set: frozenset[str] = frozenset()
) -> TargetPopulation:
    """The rows that `over` asks for. Another table may lack the variables in `always_set`."""
    if over is None:
        rows = np.arange(len(data.frame))
        return TargetPopulation(data.frame, data.labels, data.frame_weights, rows)
    if isinstance(over, tuple) and len(over) == 2 and _is_table(over[0]):
        return _other_table(data, InputTable(over[0], _ROLE), over[1], always_set)
    if _is_table(over):
        return _other_table(data, InputTable(over, _ROLE), None, always_set)
    chosen, cautions = _subset(data, over)
    rows = np.flatnonzero(chosen)
    if not len(rows):
        raise InputError(f"{spell('over')} selects none of the rows fitted. Widen it.")
    frame = data.frame.iloc[rows].reset_index(drop=True)
    return TargetPopulation(frame, data.labels[rows], data.frame_weights[rows], rows, cautions)


def _is_table(over: Any) -> bool:
    return hasattr(type(over), "columns") or isinstance(over, pd.DataFrame)


def _subset(data: ModelData, over: Any) -> Cautioned[Mask]:
    if isinstance(over, Mapping):
        return _with_values(data, over)
    table = data.source_table.table
    names = distinct([*data.frame, *(table.names if table else ())])
    if isinstance(over, str) and over not in names:
        return _queried(data, over, names)
    column = data.further_column(over, "over")
    if not (usable := column.isin([False, True, 0, 1]).to_numpy(dtype=bool)).all():
        row = int(usable.argmin())
        raise InputError(
            f"{spell('over')} is {show(column.iloc[row])} in row {show(data.labels[row])}. Give "
            "True or False (1 or 0) for every row, or a condition such as 'age >= 50'."
        )
    return Cautioned(column.to_numpy(dtype=bool))


def _with_values(data: ModelData, wanted: Mapping[str, Any]) -> Cautioned[Mask]:
    if not wanted or any(map(pd.api.types.is_list_like, wanted.values())):
        raise InputError(
            f"A dict for {spell('over')} takes one value for each column, as in {{'smoker': 1}}. "
            "For several values use a condition such as 'site in [1, 2]', and for another "
            "population a data frame."
        )
    columns = {name: data.further_column(name, "over") for name in wanted}
    chosen = assemble(columns, len(data.frame)).notna().all(axis=1).to_numpy(bool, copy=True)
    cautions = _left_out(data, columns, ~chosen)
    for name, column in columns.items():
        if not (equal := column.isin([wanted[name]]).to_numpy(dtype=bool)).any():
            raise InputError(
                f"{spell('over')} asks for {show(name)} = {show(wanted[name])}, which no row "
                f"fitted has. Use one of {listing(column.dropna().unique())}."
            )
        chosen &= equal
    return Cautioned(chosen, cautions)


def _queried(data: ModelData, condition: str, names: Sequence[str]) -> Cautioned[Mask]:
    table = data.source_table.table
    columns: dict[str, pd.Series] = {}

    def column_of(name: str) -> pd.Series:
        # The user's table still declares the levels that no fitted row has.
        held = table is not None and name in table.names
        column = data.source_table.column(name, "over") if held else data.frame[name]
        return columns.setdefault(name, column)

    try:
        chosen, cautions = holds(condition, names, column_of, "over")
    except InputError as error:
        if table is None and not columns:
            error.args = (
                f"{error} A pickled fit holds no column outside the model: for such a one, pass "
                "True or False for each row of the table that was fitted.",
            )
        raise
    left_out = _left_out(data, columns, chosen.isna().to_numpy())
    return Cautioned(chosen.to_numpy(dtype=bool, na_value=False), (*cautions, *left_out))


def _left_out(data: ModelData, columns: Mapping[str, pd.Series], rows: Mask) -> tuple[Caution, ...]:
    """The caution about rows that a missing value in the columns keeps out, if there are any."""
    if not rows.any():
        return ()
    missing = [name for name, column in columns.items() if column[rows].hasnans]
    problem = (
        f"The {_ROLE} leaves out {row_list(data.labels[rows], 5)}, for a missing value of ",
        joined(missing or columns, phrase_of=variable),
        ".",
    )
    return (Caution(_ROLE, problem),)


def _other_table(
    data: ModelData, table: InputTable, weights: Any, always_set: frozenset[str]
) -> TargetPopulation:
    if not len(table):
        raise InputError(f"The {_ROLE} has no rows. Add some, or leave out {spell('over')}.")
    offset = data.encoding.offset
    if offset is not None and offset not in table.names:
        raise InputError(
            f"The model has an offset, which the {_ROLE} lacks. Add it as the column "
            f"{show(offset)}."
        )
    columns = {
        name: data.frame[name].iloc[np.zeros(len(table), dtype=np.intp)].set_axis(table.index)
        if name in always_set
        else table.column(name)
        for name in data.frame.columns
    }
    with noting() as cautions:
        weight = _weights(data, table, weights)
    complete = assemble(columns, len(table)).notna().all(axis=1).to_numpy(dtype=bool)
    if not (kept := complete & (weight > 0)).any():
        raise InputError(f"The {_ROLE} has no complete row with a positive weight. Add some.")
    if (lost := ~complete & (weight > 0)).any():
        problem = f"The {_ROLE} has missing values in {row_list(table.index[lost], 5)}, left out."
        cautions.append(Caution(_ROLE, problem))
    conformed = {name: data.conform(name, column[kept]) for name, column in columns.items()}
    frame = assemble(conformed, int(kept.sum()))
    return TargetPopulation(frame, table.index[kept], weight[kept], None, tuple(cautions))


def _weights(data: ModelData, table: InputTable, given: Any) -> Floats:
    """The weights given, or else the fit's weight and count columns if the table has them."""
    if given is not None:
        return values.counts(table.column_or_values(given, "over"), "weights")
    weights, counted = np.ones(len(table)), data.response.count_columns
    if data.weights_name is not None and data.weights_name in table.names:
        weights *= values.counts(table.column(data.weights_name), "weights")
    if counted is not None and set(counted) <= set(table.names):
        weights *= sum(values.counts(table.column(name), "counts") for name in counted)
    return weights
