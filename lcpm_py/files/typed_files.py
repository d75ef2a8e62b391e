"""Formats that declare their column types: Parquet, SPSS, Stata and SAS."""

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.limits import check_cells
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.spelling import tidy

_PROGRAMS = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS"}


def read_parquet(content: bytes, options: Options) -> RawTable:
    parquet = import_extra("pyarrow.parquet", "pyarrow", "Parquet")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        # Without the pandas metadata, a stored index comes back as an ordinary column.
        frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    named = [not re.fullmatch(r"__index_level_\d+__", name) for name in frame.columns]
    return _table(frame.loc[:, named], {}, options)


def read_statistical(
    content: bytes, format: str, catalog: bytes | None, options: Options
) -> RawTable:
    """Read an SPSS, Stata or SAS file; pyreadstat turns declared missing codes into NaN."""
    program = _PROGRAMS[format]
    pyreadstat = import_extra("pyreadstat", "pyreadstat", program)
    read = getattr(pyreadstat, f"read_{format}")
    # Older versions of pyreadstat take only paths.
    with tempfile.TemporaryDirectory() as folder, reading(program):
        path = Path(folder, "data")
        path.write_bytes(content)
        _, about = read(str(path), metadataonly=True, encoding=options.encoding)
        check_cells(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), encoding=options.encoding)
        labels = about.variable_value_labels
        if catalog is not None:
            path.write_bytes(catalog)
            _, formats = pyreadstat.read_sas7bcat(str(path), encoding=options.encoding)
            labels = _catalog_labels(about.variable_to_label, formats.value_labels)
    return _table(frame, labels, options)


def _catalog_labels(format_of: dict[str, str], formats: dict[str, Any]) -> dict[str, Any]:
    """The value labels of each variable whose SAS format is in the catalog."""
    known = {_without_width(name): labels for name, labels in formats.items()}
    labels = {variable: known.get(_without_width(name)) for variable, name in format_of.items()}
    if not any(labels.values()):
        warn("The catalog holds no labels for the variables of this data set and was ignored.")
    return labels


def _without_width(sas_format: str) -> str:
    """PAIN, PAIN. and PAIN8. are one format; a name cannot end in a digit."""
    return sas_format.rstrip("0123456789.").upper()


def _table(frame: pd.DataFrame, labels: dict[str, Any], options: Options) -> RawTable:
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
