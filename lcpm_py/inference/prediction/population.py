"""The rows that effects are averaged over: all those fitted, some of them, or another table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.cautions import Caution, Cautioned, joined, variable
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError
from lcpm_py.frames import values
from lcpm_py.frames.notes import noting
from lcpm_py.frames.table import InputTable, assemble
from lcpm_py.messages import listing, row_list, show, spell

_ROLE = "target population"
_NAMES = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d]\w*)""")
_ASKS_FOR_MISSING = re.compile(r"\.(is|not)(na|null)\(")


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


def names_in_query(query: str) -> list[str]:
    """The words of a condition that may be columns."""
    return list(dict.fromkeys(filter(None, map("".join, _NAMES.findall(query)))))


def _is_table(over: Any) -> bool:
    return hasattr(type(over), "columns") or isinstance(over, pd.DataFrame)


def _subset(data: ModelData, over: Any) -> Cautioned[Mask]:
    if isinstance(over, Mapping):
        return _with_values(data, over)
    if isinstance(over, str) and _column(data, over) is None:
        column, cautions = _queried(data, over)
        return Cautioned(_flags(data, column), cautions)
    return Cautioned(_flags(data, data.further_column(over, "over")))


def _column(data: ModelData, name: str) -> pd.Series | None:
    try:
        return data.further_column(name, "over")
    except InputError:
        return None


def _flags(data: ModelData, column: pd.Series) -> Mask:
    if not (usable := column.isin([False, True, 0, 1]).to_numpy(dtype=bool)).all():
        row = int(usable.argmin())
        raise InputError(
            f"{spell('over')} is {show(column.iloc[row])} in row {show(data.labels[row])}. Give "
            "True or False (1 or 0) for every row, or a condition such as 'age >= 50'."
        )
    return column.to_numpy(dtype=bool)


def _with_values(data: ModelData, wanted: Mapping[str, Any]) -> Cautioned[Mask]:
    if not wanted or any(map(pd.api.types.is_list_like, wanted.values())):
        raise InputError(
            f"A dict for {spell('over')} takes one value for each column, as in {{'smoker': 1}}. "
            "For several values use a condition such as 'site in [1, 2]', and for another "
            "population a data frame."
        )
    columns = {name: data.further_column(name, "over") for name in wanted}
    chosen, cautions = _complete(data, columns)
    for name, column in columns.items():
        if not (equal := column.isin([wanted[name]]).to_numpy(dtype=bool)).any():
            raise InputError(
                f"{spell('over')} asks for {show(name)} = {show(wanted[name])}, which no row "
                f"fitted has. Use one of {listing(column.dropna().unique())}."
            )
        chosen &= equal
    return Cautioned(chosen, cautions)


def _queried(data: ModelData, query: str) -> Cautioned[pd.Series]:
    names = names_in_query(query)
    columns = {name: column for name in names if (column := _column(data, name)) is not None}
    try:
        # The condition can name the columns, and nothing else.
        result = assemble(columns, len(data.frame)).eval(
            query, engine="python", local_dict={}, global_dict={}
        )
    except Exception as error:  # pandas passes on whatever the expression raises.
        if isinstance(error, NameError) and data.source_table.table is None:
            raise InputError.about(
                "over",
                query,
                "needs a column outside the model, and a pickled fit holds none. Pass True or "
                "False for each row of the table that was fitted.",
            ) from error
        raise InputError.about(
            "over",
            query,
            f"is neither a column nor a condition on the columns ({error}). Write one such as "
            "\"age >= 50 and sex == 'female'\", with `backticks` round a name with spaces.",
        ) from error
    if not isinstance(result, pd.Series):
        raise InputError.about("over", query, "is no condition on rows. Compare with ==, < or >.")
    if _ASKS_FOR_MISSING.search(query):
        return Cautioned(result.fillna(False))
    complete, cautions = _complete(data, columns)
    return Cautioned(result.where(complete, False if result.dtype.kind == "b" else 0), cautions)


def _complete(data: ModelData, columns: Mapping[str, pd.Series]) -> Cautioned[Mask]:
    """The rows that have a value in all the columns."""
    missing = assemble(columns, len(data.frame)).isna()
    if not (rows := missing.any(axis=1).to_numpy(dtype=bool)).any():
        return Cautioned(~rows)
    problem = (
        f"The {_ROLE} leaves out {row_list(data.labels[rows], 5)}, for a missing value of ",
        joined(missing.columns[missing.any()], phrase_of=variable),
        ".",
    )
    return Cautioned(~rows, (Caution(_ROLE, problem),))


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
    """The weights given, or else the fit's own weight and count columns if the table has them."""
    if given is not None:
        return values.counts(table.column_or_values(given, "over"), "weights")
    weights, counted = np.ones(len(table)), data.response.count_columns
    if data.weights_name is not None and data.weights_name in table.names:
        weights *= values.counts(table.column(data.weights_name), "weights")
    if counted is not None and set(counted) <= set(table.names):
        weights *= sum(values.counts(table.column(name), "counts") for name in counted)
    return weights
