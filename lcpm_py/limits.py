"""Size limits, checked before the memory is taken."""

from lcpm_py.errors import LimitError

MAX_FACTOR_LEVELS = 1_000
MAX_DENSE_PARAMETERS = 3_000
MAX_ARRAY_CELLS = 500_000_000


def require_dense(n_parameters: int, task: str, remedy: str) -> None:
    """Refuse work that needs a square matrix over too many parameters."""
    if n_parameters > MAX_DENSE_PARAMETERS:
        raise LimitError(
            f"{task} needs {n_parameters:,} parameters at once, and the limit is "
            f"{MAX_DENSE_PARAMETERS:,}. {remedy}"
        )


def require_cells(n_rows: int, n_columns: int, task: str, remedy: str) -> None:
    """Refuse work that needs too large an array."""
    if n_rows * n_columns > MAX_ARRAY_CELLS:
        raise LimitError(
            f"{task} needs an array of {n_rows:,} by {n_columns:,} numbers, and the limit is "
            f"{MAX_ARRAY_CELLS:,} numbers. {remedy}"
        )
