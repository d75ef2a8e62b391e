"""Parquet, through pyarrow."""

import io
import re

from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.limits import require_cells
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.typed.table import typed_table


def read_parquet(content: bytes, options: Options) -> RawTable:
    parquet = import_extra("pyarrow.parquet", "pyarrow", "Parquet")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        require_cells(file.metadata.num_rows, file.metadata.num_columns)
        # Without the pandas metadata, a stored index comes back as an ordinary column.
        frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    named = [not re.fullmatch(r"__index_level_\d+__", name) for name in frame.columns]
    return typed_table(frame.loc[:, named], {}, options)
