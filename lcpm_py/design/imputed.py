"""Checks that the data behind fits which are to be pooled are whole imputed data sets."""

from collections.abc import Hashable, Mapping

import pandas as pd

from lcpm_py.cautions import Caution
from lcpm_py.design.model_data import ModelData
from lcpm_py.errors import InputError
from lcpm_py.frames.imputations import BOOKKEEPING, unimputed
from lcpm_py.messages import either, show


def only_imputations() -> str:
    """The remedy when the data before imputation are among those to be pooled."""
    how = either("; `split_imputations` does that, and also completes Stata's mlong layout", "")
    return f"Leave out the data as they were before imputation (often numbered 0){how}."


def require_imputed(parts: Mapping[str, ModelData]) -> None:
    """Refuse the data before imputation, even if their missing values are outside the model.

    Subgroups and interactions may use any column of the table. Each key names one data set.
    """
    incomplete: dict[Hashable, pd.Series] = {
        name: table.missing_counts().drop(list(BOOKKEEPING), errors="ignore")
        for name, data in parts.items()
        if (table := data.source_table.table) is not None
    }
    if len(incomplete) > 1 and (original := unimputed(incomplete)):
        name, column = original
        raise InputError(
            f"In {name}, column {show(column)} has missing values that the other data sets "
            f"have filled in. {only_imputations()}"
        )


def layout_cautions(data: ModelData) -> tuple[Caution, ...]:
    """A caution if Stata's row numbers show that an imputation lacks rows."""
    table = data.source_table.table
    if table is None or "_mi_id" not in table.names:
        return ()
    if not (highest := pd.to_numeric(table.column("_mi_id"), errors="coerce").max()) > len(table):
        return ()
    problem = (
        f"Each imputation has {len(table):,} rows, but Stata's '_mi_id' runs to {highest:,.0f}. In "
        "the mlong layout the complete rows stand only in imputation 0, and would be lost."
    )
    whole = either("Take the data sets from `split_imputations`", "Keep imputation 0 in the file")
    remedy = f"{whole}; or, if you left rows out on purpose, remove the column '_mi_id'."
    return (Caution("mlong layout", problem, remedy),)
