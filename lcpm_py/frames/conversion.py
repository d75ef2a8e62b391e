"""Columns from NumPy, Polars and Arrow, as pandas Series that pandas can compute with."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from lcpm_py.files.arrow import enum_levels
from lcpm_py.frames.notes import note
from lcpm_py.messages import show


def from_values(given: Any) -> pd.Series:
    """A Series of the values in a list, array or foreign Series. Masked values are missing."""
    if isinstance(given, np.ma.MaskedArray):
        return from_values(given.data).mask(np.ma.getmaskarray(given))
    if isinstance(foreign := nw.from_native(given, series_only=True, pass_through=True), nw.Series):
        return from_foreign(foreign)
    values = np.array(given)
    if values.dtype.kind in "US" and not isinstance(given, np.ndarray):
        values = np.array(given, dtype=object)  # NumPy would turn a NaN among text into "nan"
    return computable(pd.Series(values.astype(values.dtype.newbyteorder("="), copy=False)))


def computable(column: pd.Series) -> pd.Series:
    """The column in a type that pandas can group and index by.

    It cannot do so for swapped bytes, half or extended floats, or Arrow dictionaries.
    """
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        unusual = dtype.kind == "f" and dtype.itemsize not in (4, 8)
        if dtype.isnative and not unusual:
            return column
        values = column.to_numpy().astype(float if unusual else dtype.newbyteorder("="))
        return pd.Series(values, column.index, name=column.name)
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered"):
        values = _from_dictionary(column.array.__arrow_array__())
        return pd.Series(values, column.index, name=column.name)
    return column


def from_foreign(column: Any, schema: Any = None) -> pd.Series:
    """A narwhals Series as a pandas one. It avoids pyarrow, which Polars users need not have.

    `schema` is that of its table, which for an Arrow table may say more about its categories.
    """
    dtype, name = column.dtype, column.name
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        values = _from_dictionary(column.to_native())
        if schema is not None and (levels := enum_levels(schema.field(name))) is not None:
            values = values.set_categories(levels, ordered=True)
        elif schema is not None and schema.pandas_metadata and not values.ordered:
            _note_sorted(name, column.to_native(), values.categories.tolist())
        return pd.Series(values, name=name)
    if dtype in (nw.Categorical, nw.Enum):
        # Only a declared order is kept: other categories stand in order of first appearance.
        levels = column.cat.get_categories().to_list() if dtype == nw.Enum else None
        return pd.Series(pd.Categorical(column.to_list(), levels, levels is not None), name=name)
    whole = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if (whole and not column.null_count()) or dtype in (nw.Float32, nw.Float64, nw.Boolean):
        return pd.Series(np.array(column.to_numpy()), name=name)
    return pd.Series(column.to_list(), dtype=object, name=name)


def _from_dictionary(chunked: Any) -> pd.Categorical:
    """An Arrow dictionary column as a categorical.

    Each chunk lists its own levels, so the result is ordered only if together they settle one
    order.
    """
    levels = None
    if chunked.type.ordered:
        dictionaries = [chunk.dictionary.drop_null().to_pylist() for chunk in chunked.chunks]
        levels = _only_order(dictionaries)
    return pd.Categorical(chunked.to_pylist(), levels, ordered=levels is not None)


def _note_sorted(name: str, chunked: Any, levels: list[Any]) -> None:
    """Note that sorting has changed the first of the categories that pandas gave to Arrow."""
    stored = [v for chunk in chunked.chunks for v in chunk.dictionary.to_pylist() if v in levels]
    if stored[:1] != levels[:1]:
        note(
            f"order of {name}",
            f"The categories of {show(name)} are sorted, so {show(levels[0])} is the first level, "
            f"and not {show(stored[0])}.",
            "For the order that they had in pandas, pass the table's `to_pandas()`.",
        )


def _only_order(orders: list[list[Any]]) -> list[Any] | None:
    """The one order that agrees with all of these; None if there is none, or several."""
    steps = {pair for order in orders for pair in pairwise(order)}
    sorter: TopologicalSorter[Any] = TopologicalSorter({v: () for order in orders for v in order})
    for low, high in steps:
        sorter.add(high, low)
    try:
        levels = list(sorter.static_order())
    except CycleError:
        return None
    return levels if steps.issuperset(pairwise(levels)) else None
