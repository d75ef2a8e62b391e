"""A library's columns as the cells of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.files.columns.precision import as_typed
from lcpm_py.files.options import Options, RawTable


def typed_table(
    headers: list[str],
    names: dict[int, str],
    columns: Mapping[int, pd.Series],
    options: Options,
    **details: Any,
) -> RawTable:
    """`columns` may lack some of `names`, which the reader has then reported."""
    cells = pd.DataFrame(
        {
            i: as_typed(cells) if cells.dtype == np.float32 else cells
            for i, cells in columns.items()
        },
        copy=False,
    )
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    if options.skip_rows:
        cells = cells[~cells.index.isin(options.skip_rows)]
    names = {place: name for place, name in names.items() if place in columns}
    return RawTable(headers, names, cells, options.decimal or ".", declares_types=True, **details)
