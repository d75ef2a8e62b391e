"""SPSS, Stata and SAS files, through pyreadstat."""

import tempfile
from pathlib import Path
from typing import Any

from lcpm_py.errors import warn
from lcpm_py.files.extras import import_extra, reading
from lcpm_py.files.limits import require_cells
from lcpm_py.files.options import Options, RawTable
from lcpm_py.files.typed.table import typed_table

_PROGRAMS = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS"}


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
        require_cells(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), encoding=options.encoding)
        labels = about.variable_value_labels
        if catalog is not None:
            path.write_bytes(catalog)
            _, formats = pyreadstat.read_sas7bcat(str(path), encoding=options.encoding)
            labels = _catalog_labels(about.variable_to_label, formats.value_labels)
    return typed_table(frame, labels, options)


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
