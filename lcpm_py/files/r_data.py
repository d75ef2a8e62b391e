"""R's rds and RData files, through rdata's parser.

Its converter is not used: that would convert every object and column, and drop their labels.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.options import ReadOptions, select_columns
from lcpm_py.files.spelling import tidy
from lcpm_py.files.table import RawTable, import_extra, reading, require_table_size, typed_table
from lcpm_py.messages import listing, show, spell

_LATIN1, _UTF8 = 4, 8  # flags on a string
_SECONDS = {"Date": 86_400, "POSIXct": 1}


@dataclass(frozen=True)
class _RObject:
    """A node of the parser's tree. `encoding` is that of strings that carry no flag."""

    node: Any
    encoding: str

    def pairs(self) -> Iterator[tuple[str, "_RObject"]]:
        """The names and objects of a pairlist, in which R keeps attributes and workspaces."""
        node = self.node
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            yield self._text(symbol.value), _RObject(node.value[0], self.encoding)
            node = node.value[1]

    def attribute(self, name: str) -> "_RObject | None":
        return dict(_RObject(self.node.attributes, self.encoding).pairs()).get(name)

    def values_of(self, name: str) -> list[Any]:
        """The values of an attribute, or none."""
        attribute = self.attribute(name)
        return list(attribute.vector()) if attribute and attribute.is_vector() else []

    def is_vector(self) -> bool:
        return self.node.info.type.name in ("LGL", "INT", "REAL", "STR")

    def vector(self) -> pd.Series:
        values = self.node.value
        if self.node.info.type.name == "STR":
            return pd.Series([self._text(item) for item in values], dtype=object)
        stored = np.ma.getdata(values)
        if stored.dtype == float:  # R's NA is a signalling NaN, which NumPy's functions warn of.
            stored = np.where(np.isnan(stored), np.nan, stored)
        cells = pd.Series(stored)
        if np.ma.is_masked(values):
            cells = cells.astype("boolean" if cells.dtype == bool else float).mask(values.mask)
        return cells

    def _text(self, node: Any) -> Any:
        flags = node.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        return None if node.value is None else node.value.decode(encoding, "replace")


def read_r(file: IO[bytes], format: str, options: ReadOptions) -> RawTable:
    parser = import_extra("rdata.parser", "rdata", "R")
    with reading("R"):
        parsed = _parsed(file.read(), format, parser)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        frame = _data_frame(_RObject(parsed.object, encoding), format, options)
        headers = [tidy(name or "") for name in frame.values_of("names")]
        names = select_columns(headers, options)
        columns, labels, value_labels = {}, {}, {}
        for place, name in names.items():
            column = _RObject(frame.node.value[place], encoding)
            if not column.is_vector() or np.prod(column.values_of("dim")[1:]) > 1:
                warn(f"Column {show(name)} holds a list or matrix and was left out.")
                continue
            require_table_size(len(column.node.value), len(names))
            columns[place] = _cells(column)
            labels[place] = " ".join(map(str, column.values_of("label")))
            if (codes := column.attribute("labels")) and "factor" not in column.values_of("class"):
                pairs = zip(column.values_of("labels"), codes.values_of("names"), strict=False)
                value_labels[place] = dict(pairs)
    table = typed_table(headers, names, columns, options)
    return replace(table, labels=labels, value_labels=value_labels, failed_encoding=encoding)


def _parsed(content: bytes, format: str, parser: Any) -> Any:
    """The parser's tree of a file. It must parse every object, even those that are no table."""
    usual = parser.DEFAULT_ALTREP_MAP

    # R stores some vectors as a recipe (ALTREP), and rdata 1.1 expands two of them wrongly.
    def sequence(state: Any) -> tuple[Any, Any]:
        """A range such as 3:0, of which rdata loses the last two values if it descends."""
        length, start, step = map(int, state.value)
        require_table_size(length, 1)
        info = usual[b"compact_intseq"](replace(state, value=[1, 1, 1]))[0]
        return info, start + step * np.arange(length)

    def numbers_as_text(state: Any) -> tuple[Any, Any]:
        """The result of as.character(), in which rdata writes a missing number as 'nan'."""
        numbers = state.value[0]
        numbers.value = np.ma.filled(numbers.value.astype(float), np.nan)
        info, texts = usual[b"deferred_string"](state)
        for row in np.flatnonzero(np.isnan(numbers.value)):
            texts[row].value = None
        return info, texts

    recipes = {**usual, b"compact_intseq": sequence, b"deferred_string": numbers_as_text}
    extension = ".rds" if format == "rds" else ".rda"
    try:
        with np.errstate(invalid="ignore"):
            return parser.parse_data(content, altrep_constructor_dict=recipes, extension=extension)
    except (KeyError, NotImplementedError, RecursionError, ValueError) as error:
        if not (isinstance(error, KeyError | RecursionError) or "RObjectType" in str(error)):
            raise
        raise InputError(
            "The R file holds an object that only R can read, such as a fitted model or a "
            'function. In R, save the data frame on its own: saveRDS(data, "data.rds").'
        ) from error


def _data_frame(saved: _RObject, format: str, options: ReadOptions) -> _RObject:
    objects = {"": saved} if format == "rds" else dict(saved.pairs())
    frames = {name: obj for name, obj in objects.items() if "data.frame" in obj.values_of("class")}
    if not frames:
        raise InputError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x)).")
    if options.sheet is not None and format == "rdata":
        return frames[options.sheet_among(list(frames))]
    if len(frames) > 1:
        raise InputError(
            f"The R file holds the data frames {listing(frames)}. Choose one with {spell('sheet')}."
        )
    return next(iter(frames.values()))


def _cells(column: _RObject) -> pd.Series:
    cells, classes = column.vector(), column.values_of("class")
    if "factor" in classes:
        names = column.values_of("levels")
        levels = pd.Series(names, range(1, len(names) + 1), object)
        kind = pd.CategoricalDtype(levels.dropna().unique().tolist(), "ordered" in classes)
        return cells.map(levels).astype(kind)
    if "integer64" in classes:  # stored in the bits of doubles, with the lowest for NA
        whole = pd.Series(np.asarray(column.node.value).view(np.int64))
        return whole.astype(object).where(whole != np.iinfo(np.int64).min, None)
    for name in _SECONDS.keys() & classes:
        seconds = (cells.astype(float) * _SECONDS[name]).round()
        return pd.Series(seconds.where(seconds.abs() < 2**62).to_numpy().astype("datetime64[s]"))
    # What haven keeps of the codes that an SPSS file declares missing.
    if limits := column.values_of("na_range"):
        cells = cells.mask(cells.between(*limits))
    codes = column.values_of("na_values")
    return cells.mask(cells.isin(codes)) if codes else cells
