"""Parquet, Feather and Arrow IPC files, through pyarrow."""

import re
from typing import IO, Any

import numpy as np
import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.formats import first_bytes
from lcpm_py.files.layout.headers import select_columns
from lcpm_py.files.limits import require_cells
from lcpm_py.files.options import RawTable, ReadOptions
from lcpm_py.files.spelling import tidy
from lcpm_py.files.typed.table import typed_table
from lcpm_py.messages import show, spell


def read_parquet(file: IO[bytes], options: ReadOptions) -> RawTable:
    parquet = import_extra("pyarrow.parquet", "pyarrow", "Parquet")
    with reading("Parquet"):
        stored = parquet.ParquetFile(file)
        schema = stored.schema_arrow
        names = select_columns(_headers(schema), options)
        require_cells(stored.metadata.num_rows, len(names))
        table = stored.read(list(dict.fromkeys(schema.field(place).name for place in names)))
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
        stored = open_ipc(file, options=arrow.ipc.IpcReadOptions(included_fields=list(names)))
        if start.startswith(b"ARROW1"):
            stored = map(stored.get_batch, range(stored.num_record_batches))
        batches, rows = [], 0
        for batch in stored:
            require_cells(rows := rows + len(batch), len(names))
            batches.append(_copied(batch, arrow))
        table = arrow.Table.from_batches(batches) if batches else schema.empty_table()
        return _table(schema, names, table, options)


def _copied(batch: Any, arrow: Any) -> Any:
    """A copy of a batch, which frees the memory of the file's other columns."""
    # Polars stores text as views, of which Arrow cannot take rows.
    types = [arrow.large_string() if t == arrow.string_view() else t for t in batch.schema.types]
    columns = [column.cast(kind) for column, kind in zip(batch.columns, types, strict=True)]
    batch = arrow.RecordBatch.from_arrays(
        columns, batch.schema.names, metadata=batch.schema.metadata
    )
    try:
        return batch.take(np.arange(len(batch)))
    except NotImplementedError:  # The views are inside a list or record.
        return batch


def _headers(schema: Any) -> list[str]:
    """The columns' names, with none for an unnamed index that pandas stored as a column."""
    return [
        "" if re.fullmatch(r"__index_level_\d+__", name) else tidy(name) for name in schema.names
    ]


def _table(schema: Any, names: dict[int, str], table: Any, options: ReadOptions) -> RawTable:
    columns = {}
    for place in names:
        name = schema.field(place).name
        namesake = schema.get_all_field_indices(name).index(place)
        column = table.column(table.schema.get_all_field_indices(name)[namesake])
        columns[place] = _series(column)
    return typed_table(_headers(schema), names, columns, options)


def _series(column: Any) -> pd.Series:
    """An Arrow column in pandas, also in the types of Polars that pyarrow does not convert."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind) and pa.types.is_unsigned_integer(kind.index_type):
        signed = [
            pa.DictionaryArray.from_arrays(
                chunk.indices.cast(pa.int64()), chunk.dictionary, ordered=kind.ordered
            )
            for chunk in column.chunks
        ]
        column = pa.chunked_array(signed, pa.dictionary(pa.int64(), kind.value_type, kind.ordered))
    try:
        return column.to_pandas(integer_object_nulls=True)
    except NotImplementedError:  # as for lists of text
        return pd.Series(column.to_pylist(), dtype=object)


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
