"""Parquet, Feather and Arrow IPC files, through pyarrow."""

import re
from typing import IO, Any

import numpy as np
import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.options import ReadOptions, select_columns
from lcpm_py.files.source import first_bytes
from lcpm_py.files.spelling import matches, tidy
from lcpm_py.files.table import RawTable, import_extra, reading, require_table_size, typed_table
from lcpm_py.messages import show, spell


def read_parquet(file: IO[bytes], options: ReadOptions) -> RawTable:
    parquet = import_extra("pyarrow.parquet", "pyarrow", "Parquet")
    with reading("Parquet"):
        stored = parquet.ParquetFile(file)
        schema = stored.schema_arrow
        names = select_columns(_headers(schema), options)
        require_table_size(stored.metadata.num_rows, len(names))
        table = stored.read(list(dict.fromkeys(schema.names[k] for k in _stored(schema, names))))
        _report_lost_order(schema, table)
        return _table(schema, names, table, options)


def read_feather(file: IO[bytes], options: ReadOptions) -> RawTable:
    arrow = import_extra("pyarrow", "pyarrow", "Feather")
    start = first_bytes(file)
    with reading("Feather"):
        if start.startswith(b"FEA1"):
            table = import_extra("pyarrow.feather", "pyarrow", "Feather").read_table(file)
            names = select_columns(_headers(table.schema), options)
            return _table(table.schema, names, table, options)
        open_ipc = arrow.ipc.open_file if start.startswith(b"ARROW1") else arrow.ipc.open_stream
        schema = open_ipc(file).schema
        names = select_columns(_headers(schema), options)
        file.seek(0)
        wanted = arrow.ipc.IpcReadOptions(included_fields=_stored(schema, names))
        stored = open_ipc(file, options=wanted)
        if start.startswith(b"ARROW1"):
            stored = map(stored.get_batch, range(stored.num_record_batches))
        batches, rows = [], 0
        for batch in stored:
            require_table_size(rows := rows + len(batch), len(names))
            batches.append(_copied(batch, arrow))
        table = arrow.Table.from_batches(batches) if batches else schema.empty_table()
        return _table(schema, names, table, options)


def _copied(batch: Any, arrow: Any) -> Any:
    """A copy of a batch, which frees the memory of the file's other columns.

    `take` shares a column's dictionary among the batches, where `copy_to` would repeat it in each.
    """
    # Polars stores text as views, of which Arrow cannot take rows.
    fields = [
        field.with_type(arrow.large_string()) if field.type == arrow.string_view() else field
        for field in batch.schema
    ]
    batch = batch.cast(arrow.schema(fields, batch.schema.metadata))
    try:
        return batch.take(np.arange(len(batch)))
    except NotImplementedError:  # The views are inside a list or record.
        return batch


def _headers(schema: Any) -> list[str]:
    """The columns' names, with none for an unnamed index that pandas stored as a column."""
    names = [*schema.names, *_range_indexes(schema)]
    return ["" if re.fullmatch(r"__index_level_\d+__", name) else tidy(name) for name in names]


def _range_indexes(schema: Any) -> dict[str, range]:
    """A named index of evenly spaced whole numbers, of which pandas stores only the ends."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    return {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index.get("name") not in (None, *schema.names)
    }


def _stored(schema: Any, names: dict[int, str]) -> list[int]:
    """The places of the wanted columns that the file holds value by value."""
    return [place for place in names if place < len(schema)]


def _table(schema: Any, names: dict[int, str], table: Any, options: ReadOptions) -> RawTable:
    columns = {}
    for place in _stored(schema, names):
        name = schema.field(place).name
        # Several columns may share a name, and `table` may hold only some of the file's.
        namesake = schema.get_all_field_indices(name).index(place)
        column = table.column(table.schema.get_all_field_indices(name)[namesake])
        columns[place] = _series(column)
        if (levels := enum_levels(schema.field(place))) is not None:
            columns[place] = columns[place].astype(object).astype(pd.CategoricalDtype(levels, True))
        elif not matches(names[place], options.text_columns):
            _report_undeclared_order(schema, names[place], columns[place])
    for place, (name, values) in enumerate(_range_indexes(schema).items(), len(schema)):
        if place in names and len(values) == len(table):
            columns[place] = pd.Series(values)
        elif place in names:
            warn(f"The index {show(name)} was saved for other rows than these, and was left out.")
    return typed_table(_headers(schema), names, columns, options)


def _series(column: Any) -> pd.Series:
    """An Arrow column in pandas, also in the types of Polars that pyarrow does not convert."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind) and pa.types.is_unsigned_integer(kind.index_type):
        column = column.cast(pa.dictionary(pa.int64(), kind.value_type, kind.ordered))
    try:
        return column.to_pandas(integer_object_nulls=True)
    except NotImplementedError:  # as for lists of text
        return pd.Series(column.to_pylist(), dtype=object)


def enum_levels(field: Any) -> list[str] | None:
    """The levels of a Polars enum, which not every version marks as ordered; otherwise None."""
    marks = field.metadata or {}
    # Polars 1.32 renamed the key, and kept the form of its value.
    if (text := marks.get(b"_PL_ENUM_VALUES2", marks.get(b"_PL_ENUM_VALUES"))) is None:
        return None
    levels = []
    while text:  # Each level follows its length in bytes, as in b"3;low4;high".
        length, _, text = text.partition(b";")
        levels.append(text[: int(length)].decode())
        text = text[int(length) :]
    return levels


def _report_undeclared_order(schema: Any, name: str, column: pd.Series) -> None:
    """Warn of categories that stand as they first appeared, unlike those of pandas or R."""
    declared = {b"pandas", b"r"}.intersection(schema.metadata or ())
    if declared or not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return
    levels = column.cat.remove_unused_categories().cat.categories
    if len(levels) and levels[0] != levels.min():
        warn(
            f"Column {show(name)} has categories in no declared order, so {show(levels[0])}, which "
            f"the file lists first, is its reference level. In a Polars or Arrow table it would be "
            f"{show(levels.min())}. Choose one in the formula with relevel(), and name the column "
            f"in {spell('text_columns')} to confirm."
        )


def _report_lost_order(schema: Any, table: Any) -> None:
    """Warn of ordered categories that are numbers, whose order Parquet does not keep."""
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        name = column.get("field_name")
        ordered = (column.get("metadata") or {}).get("ordered")
        if ordered and name in table.column_names and not hasattr(table[name].type, "ordered"):
            warn(
                f"Column {show(name)} was saved as ordered categories, but Parquet does not keep "
                f"the order of numbers, so they ascend. For another, give the fit {spell('order')}."
            )
