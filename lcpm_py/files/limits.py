"""Size limits, checked before the memory is taken."""

from lcpm_py.errors import LimitError

MAX_BYTES = 4 * 2**30
MAX_CELLS = 500_000_000


def require_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"The file is larger than the limit of {MAX_BYTES:,} bytes. "
            "Save a copy with only the columns that the analysis uses."
        )


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise LimitError(
            f"The table has {rows:,} rows and {columns:,} columns; the limit is {MAX_CELLS:,} "
            "cells. Save a copy with only the columns that the analysis uses."
        )
