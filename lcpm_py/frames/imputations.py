"""A table of stacked imputations, as one complete data set for each imputation."""

import json
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.errors import InputError
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.frames.notes import note
from lcpm_py.frames.table import IMPUTED, InputTable
from lcpm_py.frames.values import first, label, missing_rows
from lcpm_py.messages import either, show

# Stata, mice, SPSS, Stata's ice and SAS number imputations in these, with 0 for the original data.
_NUMBER_COLUMNS = ("_mi_m", ".imp", "imputation_", "_mj", "_imputation_")
_USUAL_NAMES = ("imp", "imputation")  # People give these to that column, but also to others.
_ID_COLUMNS = ("_mi_id", ".id", "_mi")  # They match a person's rows in the several imputations.
_INCOMPLETE = "_mi_miss"  # Stata marks with 1 the original rows that have a value to impute.
BOOKKEEPING = (*_ID_COLUMNS, _INCOMPLETE)


class Imputations(NamedTuple):
    sets: dict[Hashable, pd.DataFrame]
    note: str | None  # what became of the data as they were before imputation, if they were there


def unstacked(data: pd.DataFrame, column: str) -> Imputations:
    """The data sets that `column` numbers, without that column and the original data."""
    if (missing := missing_rows(data[column])) is not None:
        raise InputError(f"{first(data[column], missing)}. Give every row its imputation's number.")
    sets = {key: part.drop(columns=column) for key, part in data.groupby(column, observed=True)}
    key, remark = _original(sets, column), None
    if key is not None:
        original = sets.pop(key)
        remark = f"Imputation {show(key)} holds the data before imputation, and is left out."
        if len(complete := _rows_not_repeated(original, sets)):
            sets = {number: _joined(complete, part) for number, part in sets.items()}
            remark = (
                f"Imputation {show(key)} holds the data before imputation. The others repeat only "
                f"the incomplete rows (Stata's mlong layout), so its {len(complete):,} complete "
                "rows were added to each."
            )
        for part in sets.values():
            if filled := _imputed_values(original, part):
                # As text, the record is not copied at every step, and any file format can hold it.
                part.attrs = part.attrs | {IMPUTED: json.dumps(filled)}
    return Imputations(sets, remark)


def _imputed_values(original: pd.DataFrame, part: pd.DataFrame) -> dict[str, dict[str, str]]:
    """The imputed values of `part`, by column and row label; none if its rows cannot be matched."""
    if (name := _id_column(original)) is not None:
        places = pd.Index(original[name]).get_indexer(pd.Index(part[name]))
    else:
        places = np.arange(len(part)) if len(part) == len(original) else np.array([-1])
    if (places < 0).any() or not part.index.is_unique:
        return {}
    before, filled = original.iloc[places].set_axis(part.index), {}
    for column in part.columns.difference(list(BOOKKEEPING), sort=False):
        known = before[column].notna() & part[column].notna()
        if name is None and not before[column][known].equals(part[column][known]):
            return {}
        if len(new := part[column][before[column].isna()].dropna()):
            filled[str(column)] = {str(row): label(value) for row, value in new.items()}
    return filled


def may_number_imputations(name: str) -> bool:
    return fold(name) in (*_NUMBER_COLUMNS, *_USUAL_NAMES)


def is_bookkeeping(name: str, table: InputTable | None = None) -> bool:
    """Whether a program for imputation added this column, which is then no variable."""
    if name == ".id" and table is not None and ".imp" not in table.names:
        return table.column(name).is_unique  # R also gives this name to the labels of groups.
    return fold(name) in (*_NUMBER_COLUMNS, *BOOKKEEPING)


def note_stacking(table: InputTable, used: Mask, in_model: Collection[str]) -> None:
    """Note if the rows used come from several imputations, as a column outside the model shows."""
    for name in filter(may_number_imputations, table.names):
        column = table.column(name)
        sizes = column.value_counts().loc[lambda counts: counts > 0]
        alike = name not in in_model and len(sizes) > 2 and sizes.nunique() == 1
        if (is_bookkeeping(name) or alike) and (count := column[used].nunique()) > 1:
            how = either(
                f"Fit each data set of split_imputations(data, {show(name)}), and `pool` them",
                f"Pass --imputation {name}",
            )
            note(
                "stacked imputations",
                f"The data stack {count:,} imputed versions, numbered in {show(name)}, whose rows "
                "are counted as different people. Counts, intervals and p-values are wrong.",
                f"{how}.",
            )


def unimputed(incomplete: Mapping[Hashable, pd.Series]) -> tuple[Hashable, str] | None:
    """The data set that lacks values which all the others have, with a column that shows it.

    `incomplete` gives each data set's number of missing values by column. Imputations may keep
    some, as for a question that does not apply, but then they keep the same number.
    """
    counts = pd.DataFrame(dict(enumerate(incomplete.values()))).dropna()
    for place, key in enumerate(incomplete):
        others = counts.drop(columns=place)
        filled = others.max(axis=1) == 0
        if place == 0 and len(incomplete) > 2:
            filled |= others.max(axis=1) == others.min(axis=1)
        if (filled := filled & (counts[place] > others.max(axis=1))).any():
            return key, str(filled.idxmax())
    return None


def _original(sets: Mapping[Hashable, pd.DataFrame], column: str) -> Hashable | None:
    """The key of the data as they were before imputation; None if they are not in the stack."""
    if len(sets) < 2:
        return None
    incomplete = {key: _missing_by_column(part) for key, part in sets.items()}
    (key, zeroth), *others = sets.items()
    # Some programs number the imputations themselves from 0, so that number alone proves nothing.
    if fold(as_text(key)) in ("0", "original data"):
        most_missing = pd.concat([incomplete[k] for k, _ in others], axis=1).max(axis=1)
        if fold(column) in _NUMBER_COLUMNS or (incomplete[key] > most_missing).any():
            return key
        if len(others) > 1 and all(_is_part_of(part, zeroth) for _, part in others):
            return key
    return original[0] if (original := unimputed(incomplete)) else None


def _missing_by_column(part: pd.DataFrame) -> pd.Series:
    return part.isna().sum().drop(list(BOOKKEEPING), errors="ignore")


def _is_part_of(part: pd.DataFrame, whole: pd.DataFrame) -> bool:
    """Whether every row of `part` is in `whole`, as when the imputed variables were not read."""
    part_rows, whole_rows = (
        pd.util.hash_pandas_object(one.drop(columns=_INCOMPLETE, errors="ignore"), index=False)
        for one in (part, whole)
    )
    if len(part) == len(whole):
        return np.array_equal(np.sort(part_rows), np.sort(whole_rows))
    return bool(part_rows.isin(whole_rows).all())


def _rows_not_repeated(
    original: pd.DataFrame, sets: Mapping[Hashable, pd.DataFrame]
) -> pd.DataFrame:
    """The complete rows, if they stand only among the original data; otherwise none."""
    sizes = {len(part) for part in sets.values()}
    if max(sizes) >= len(original):
        return original.iloc[:0]
    if _INCOMPLETE in original and original[_INCOMPLETE].notna().all():
        complete = original[original[_INCOMPLETE].astype(float) == 0]
    else:
        left = pd.concat(map(_missing_by_column, sets.values()), axis=1).max(axis=1)
        complete = original.dropna(subset=left.index[_missing_by_column(original) > left])
    if (name := _id_column(original)) is not None:
        repeated = pd.concat(part[name] for part in sets.values())
        return complete[~complete[name].isin(repeated)]
    if sizes == {len(original) - len(complete)}:
        return complete
    if len(sizes) > 1 and min(sizes) >= len(complete):  # Rows were chosen by an imputed variable.
        return original.iloc[:0]
    raise InputError(
        f"The data before imputation have {len(original):,} rows and the imputations only "
        f"{max(sizes):,}, and nothing shows which rows they leave out. Keep the column '_mi_id' "
        "of Stata's mlong layout, or save every row in every imputation (mi convert flong)."
    )


def _joined(complete: pd.DataFrame, imputed: pd.DataFrame) -> pd.DataFrame:
    whole = pd.concat([complete, imputed])
    name = _id_column(whole)
    return whole if name is None else whole.sort_values(name, kind="stable")


def _id_column(part: pd.DataFrame) -> str | None:
    return next((name for name in _ID_COLUMNS if name in part and part[name].is_unique), None)
