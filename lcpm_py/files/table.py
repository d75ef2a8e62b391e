"""The table that the reader of each format returns, and the steps that those readers share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, LcpmError, LimitError, MissingExtraError
from lcpm_py.files.numerals import as_decimals
from lcpm_py.files.options import ReadOptions
from lcpm_py.limits import require_cells
from lcpm_py.messages import counted, either, show, spell


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as the file stores them. Each is keyed by its place among `headers`."""

    headers: list[str]
    names: dict[int, str]  # the names to give the wanted columns
    cells: pd.DataFrame  # indexed by the file's row numbers
    decimal: str | None = "."  # the decimal mark of the file as a whole; None if it is in doubt
    declares_types: bool = False  # whether the format itself tells text from numbers
    labels: Mapping[int, str] = field(default_factory=dict)
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    failed_encoding: str | None = None  # an encoding in which some bytes may have been invalid


def typed_table(
    headers: list[str], names: dict[int, str], columns: dict[int, pd.Series], options: ReadOptions
) -> RawTable:
    """The table of a format whose columns have types. Any of `names` may lack a column."""
    lengths = {len(cells): names[place] for place, cells in columns.items()}
    if len(lengths) > 1:
        short, long = min(lengths), max(lengths)
        raise InputError(
            f"Column {show(lengths[short])} has {counted(short, 'value')} and column "
            f"{show(lengths[long])} has {long:,}, so the rows cannot be matched. Save the file "
            "again, or as CSV."
        )
    singles = {i: as_decimals(cells) for i, cells in columns.items() if cells.dtype == np.float32}
    cells = pd.DataFrame(columns | singles, copy=False)
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    if options.skip_rows:
        cells = cells[~cells.index.isin(options.skip_rows)]
    names = {place: name for place, name in names.items() if place in columns}
    return RawTable(headers, names, cells, options.decimal or ".", declares_types=True)


def require_table_size(n_rows: int, n_columns: int) -> None:
    remedy = f"Name fewer columns in {either('`columns`', 'the formula')}."
    require_cells(n_rows, n_columns, "Reading the table", remedy)


def import_extra(module: str, package: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError.for_extra(f"Reading {kind} files", package, "files") from error


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a library's failure as a fault of the file; their errors share no base class."""
    try:
        yield
    except (LcpmError, MemoryError, Warning):
        raise
    except Exception as error:
        if "Cell limit exceeded" in str(error):  # calamine's own refusal
            raise LimitError(
                f"The sheet is too large ({error}). Delete any stray cell far below or beside the "
                "table, or save it as CSV."
            ) from error
        raise InputError(
            f"The file cannot be read as {kind} data ({error}). If it is damaged or has a "
            f"password, save it again; if it is in another format, set {spell('format')}."
        ) from error
