"""The public function that takes stacked imputations apart."""

from collections.abc import Hashable

import pandas as pd

from lcpm_py.arguments.types import Data
from lcpm_py.frames.imputations import unstacked
from lcpm_py.frames.table import InputTable


def split_imputations(data: Data, column: str) -> dict[Hashable, pd.DataFrame]:
    """The imputed data sets in a table that stacks them, ready to be fitted and pooled.

    The data as they were before imputation, which mice, Stata and SPSS number 0, are left out.
    In Stata's mlong layout the imputations repeat only the incomplete rows, so the complete ones
    are added to each.

    Parameters
    ----------
    data : DataFrame, table or dict
        All the imputations, one below the other.
    column : str
        The column that numbers them, such as ".imp" (mice), "_mi_m" (Stata) or "Imputation_"
        (SPSS).

    Returns
    -------
    dict of DataFrame
        By number, and without that column.

    Examples
    --------
    >>> stacked = {"_mi_m": [0, 0, 1, 2], "_mi_id": [1, 2, 2, 2], "age": [41, None, 55, 58]}
    >>> {k: one["age"].tolist() for k, one in lp.split_imputations(stacked, "_mi_m").items()}
    {1: [41.0, 55.0], 2: [41.0, 58.0]}
    """
    table = InputTable(data)
    table.column(column)
    frame = pd.DataFrame({name: table.column(name).array for name in table.names}, table.index)
    frame.attrs = {"labels": table.variable_labels} if table.variable_labels else {}
    return unstacked(frame, column).sets
