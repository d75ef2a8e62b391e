"""Read-only access to the columns of a pandas, Polars or Arrow table."""

import json
from collections import Counter
from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from lcpm_py.arrays import Mask
from lcpm_py.errors import InputError
from lcpm_py.frames.conversion import computable, from_foreign, from_values
from lcpm_py.frames.values import label
from lcpm_py.messages import listing, show, spell, suggestion

# Without copy-on-write, a fit keeps a copy of the whole table only up to about 40 MB.
_MOST_CELLS_COPIED = 5_000_000
# A pandas table may say in its `attrs` which rows to analyse, and which values were imputed.
SELECTED, IMPUTED = "lcpm_py.selected", "lcpm_py.imputed"


class InputTable:
    """A user's table, whose columns come out as pandas Series.

    Later changes to the user's own object do not reach those Series.
    """

    def __init__(self, data: Any, role: str = "data") -> None:
        self.role = role
        if isinstance(data, Mapping):
            data = _from_mapping(data, role)
        if isinstance(data, pd.DataFrame):
            self._frame, self.index, attrs = data.copy(deep=False), data.index, data.attrs
            self._frame.attrs = {}  # pandas would copy them at every step
        else:
            self._frame, attrs = _foreign(data, role).clone(), {}
            self.index = pd.RangeIndex(len(self._frame))
        self.variable_labels = _variable_labels(attrs.get("labels"))
        self.selected: Mask | None = attrs.get(SELECTED)
        self._imputed: str | None = attrs.get(IMPUTED)
        self._keys = {str(key): key for key in self._frame.columns}
        self._repeats = Counter(map(str, self._frame.columns))

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    def column(self, name: str) -> pd.Series:
        if name not in self._keys:
            raise self.unknown(name)
        if self._repeats[name] > 1:
            raise InputError(
                f"The {self.role} has {self._repeats[name]} columns named {show(name)}. "
                "Rename or remove all but one."
            )
        column = self._frame[self._keys[name]]
        if not isinstance(column, pd.Series):
            return from_foreign(column, getattr(self._frame.to_native(), "schema", None))
        return computable(column if _copies_on_write() else column.copy())

    def column_or_values(self, given: Any, option: str) -> pd.Series:
        """The values of an option that is either a column's name or one value for each row."""
        if isinstance(given, str):
            return _require_single_values(self.column(given), option)
        if _shape(given) != (len(self),):
            raise InputError(
                f"{spell(option)} has the shape {_shape(given)}, but the {self.role} has "
                f"{len(self):,} rows. Pass a column name, or one value for each row."
            )
        if not isinstance(given, pd.Series):
            given = from_values(given).set_axis(self.index)
        if not given.index.equals(self.index):
            if not (given.index.is_unique and self.index.isin(given.index).all()):
                raise InputError(
                    f"{spell(option)} is a Series whose index differs from that of the "
                    f"{self.role}. Give both the same index, or pass `.to_numpy()` to match them "
                    "by position."
                )
            given = given.reindex(self.index)
        return _require_single_values(computable(given.copy()).rename(f"({option})"), option)

    def missing_counts(self) -> pd.Series:
        """The number of missing values in each column, by name."""
        if isinstance(self._frame, pd.DataFrame):
            counts = self._frame.isna().sum().tolist()
        else:
            counts = self._frame.null_count().row(0)
        return pd.Series(dict(zip(map(str, self._frame.columns), counts, strict=True)))

    def imputed_rows(self, name: str) -> Mask:
        """The rows in which a column's value was imputed, as `unstacked` recorded them.

        No row is marked once the user has numbered the rows anew, or changed the column's values.
        """
        recorded = json.loads(self._imputed or "{}").get(name)
        if not recorded or name not in self._keys:
            return np.zeros(len(self), dtype=bool)
        expected = self.index.map(str).map(recorded)
        rows = np.asarray(expected.notna())
        return rows & (list(expected[rows]) == list(map(label, self.column(name)[rows])))

    def snapshot(self) -> "InputTable | None":
        """A table that the user's later changes do not reach; None if that needs a large copy."""
        if _copies_on_write() or not isinstance(self._frame, pd.DataFrame):
            return self
        if self._frame.size > _MOST_CELLS_COPIED:
            return None
        copied = copy(self)
        copied._frame = self._frame.copy()
        return copied

    def unknown(self, name: str) -> InputError:
        names = listing(self.names, 20)
        remedy = f"Use one of {names}; in a formula, put `backticks` round a name with spaces."
        if self.role != "data":
            remedy = f"Add it to the columns {names}."
        return InputError(
            f"The {self.role} has no column {show(name)}.{suggestion(name, self.names)} {remedy}"
        )


@dataclass(frozen=True, eq=False)
class SourceTable:
    """The whole table and which of its rows were used.

    Pickling leaves the columns out, so that a saved fit carries no data that the model never used.
    """

    table: InputTable | None
    index: pd.Index
    used: Mask | None  # None for all rows

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceTable, (None, self.index, self.used)

    def column(self, given: Any, option: str) -> pd.Series:
        """The values at the rows used, from a column's name or a value for each of its rows."""
        if self.table is None and isinstance(given, str):
            raise InputError.about(
                option,
                given,
                "is not a variable of the model, and this fit does not hold the other columns of "
                "its table (a pickle leaves them out). Pass the values, one for each row of that "
                f"table, as data[{given!r}].",
            )
        table = InputTable(pd.DataFrame(index=self.index)) if self.table is None else self.table
        column = table.column_or_values(given, option)
        return column if self.used is None else column[self.used]

    def imputed(self, name: str) -> Mask:
        """The rows of the whole table in which a column's value is known to have been imputed."""
        if self.table is None:
            return np.zeros(len(self.index), dtype=bool)
        return self.table.imputed_rows(name)

    def take(self, keep: Mask) -> "SourceTable":
        """The same table with fewer rows used. `keep` marks them among those used so far."""
        used = np.ones(len(self.index), dtype=bool) if self.used is None else self.used.copy()
        used[used.nonzero()] = keep
        return replace(self, used=used)


def assemble(columns: Mapping[str, pd.Series], n_rows: int) -> pd.DataFrame:
    """A frame of the columns by position, without copying them."""
    index = pd.RangeIndex(n_rows)
    renumbered = {name: column.set_axis(index) for name, column in columns.items()}
    return pd.DataFrame(renumbered, index=index, copy=False)


def _variable_labels(labels: object) -> dict[str, str]:
    pairs = labels.items() if isinstance(labels, Mapping) else ()
    return {str(name): text for name, text in pairs if isinstance(text, str) and text}


def _copies_on_write() -> bool:
    return not pd.__version__.startswith("2.") or pd.options.mode.copy_on_write is True


def _from_mapping(data: Mapping[str, Any], role: str) -> pd.DataFrame:
    try:
        if all(map(np.isscalar, data.values())):
            return pd.DataFrame([data])
        return pd.DataFrame({name: _as_column(values) for name, values in data.items()})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {role} does not form a table ({error}). Give every column the same length."
        ) from error


def _as_column(values: Any) -> Any:
    """The values in a form that pandas reads whole. It would lose foreign masks and categories."""
    native = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    if native or not hasattr(values, "__array__") or np.ndim(values) != 1:
        return values
    column = from_values(values)
    return column.array if column.dtype.kind == "O" else column.to_numpy()


def _foreign(data: Any, role: str) -> Any:
    try:
        frame = nw.from_native(data)
    except TypeError as error:
        raise InputError(
            f"The {role} is a {type(data).__name__}. Pass a pandas, Polars or Arrow table, or a "
            "dict of columns; `read_table` opens a file."
        ) from error
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _require_single_values(column: pd.Series, option: str) -> pd.Series:
    if column.dtype.kind == "O" and not all(isinstance(v, Hashable) for v in column.dropna()[:1]):
        raise InputError(
            f"{spell(option)} holds a list or a record in each row. Give one number or label a row."
        )
    return column


def _shape(given: Any) -> tuple[int, ...]:
    try:
        return np.shape(given)
    except ValueError:  # lists of unequal lengths
        return len(given), -1


def beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Join frames by position. A covariate named like a result gets a trailing underscore."""
    names: list[str] = []
    for name in map(str, covariates.columns):
        renamed = name
        while (
            renamed in results.columns
            or renamed in names
            or (renamed != name and renamed in covariates)
        ):
            renamed += "_"
        names.append(renamed)
    return pd.concat([covariates.set_axis(names, axis=1).set_axis(results.index), results], axis=1)
