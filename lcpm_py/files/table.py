"""A library's columns as the cells of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError
from lcpm_py.files.options import RawTable, ReadOptions
from lcpm_py.files.precision import as_typed
from lcpm_py.messages import counted, show


def typed_table(
    headers: list[str],
    names: dict[int, str],
    columns: Mapping[int, pd.Series],
    options: ReadOptions,
    **details: Any,
) -> RawTable:
    """The table of a reader's `columns`, by position. Any of `names` that it lacks is left out."""
    lengths = {len(cells): names[place] for place, cells in columns.items()}
    if len(lengths) > 1:
        short, long = min(lengths), max(lengths)
        raise InputError(
            f"Column {show(lengths[short])} has {counted(short, 'value')} and column "
            f"{show(lengths[long])} has {long:,}, so the rows cannot be matched. Save the file "
            "again, or as CSV."
        )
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
