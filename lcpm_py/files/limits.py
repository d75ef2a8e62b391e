"""Size limits, checked before the memory is taken."""

from lcpm_py.errors import LimitError
from lcpm_py.messages import either

MAX_BYTES = 4 * 2**30
MAX_CELLS = 500_000_000
MAX_SHEET_CELLS = 100_000_000


def require_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"The file, unpacked, is larger than the limit of {MAX_BYTES:,} bytes. "
            "Save a copy with only the columns that the analysis uses."
        )


def require_projected_bytes(size: float) -> None:
    """Refuse a compressed file whose size, as projected from its start, is past the limit."""
    if size > MAX_BYTES:
        raise LimitError(
            f"To judge by its start, the file has about {size:,.0f} bytes unpacked, and the limit "
            f"is {MAX_BYTES:,}. Save a copy with only the columns that the analysis uses; or, if "
            "it is really smaller, unpack it first."
        )


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise LimitError(
            f"The table has {rows:,} rows and {columns:,} columns to read; the limit is "
            f"{MAX_CELLS:,} cells. Name fewer columns in {either('`columns`', 'the formula')}."
        )


def require_sheet_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_SHEET_CELLS:
        raise LimitError(
            f"The sheet has values in {rows:,} rows and {columns:,} columns; the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Delete any stray cells, or save it as CSV."
        )
