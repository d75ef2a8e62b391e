"""A library's data frame as the cells of a file."""

from typing import Any

import pandas as pd

from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import tidy


def typed_table(frame: pd.DataFrame, labels: dict[str, Any], options: Options) -> RawTable:
    names = list(frame.columns)
    cells = frame.set_axis(range(len(names)), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if options.skip_rows:
        cells = cells[~cells.index.isin(options.skip_rows)]
    return RawTable(
        headers=[tidy(name) for name in names],
        cells=cells,
        decimal=options.decimal or ".",
        declares_types=True,
        value_labels={place: labels[name] for place, name in enumerate(names) if labels.get(name)},
    )
