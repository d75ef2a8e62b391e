"""SPSS, Stata and SAS files, through pyreadstat."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from lcpm_py.errors import InputError, collected_warnings, warn
from lcpm_py.files.decoding import looks_western, report_western
from lcpm_py.files.numerals import SINGLE_PRECISION, as_decimals
from lcpm_py.files.options import ReadOptions, select_columns
from lcpm_py.files.source import Source, first_bytes, opened
from lcpm_py.files.spelling import tidy
from lcpm_py.files.table import RawTable, import_extra, reading, require_table_size, typed_table
from lcpm_py.messages import show

PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xpt": "SAS"}
# Under this encoding every byte is valid, so that Python can decode just what is wanted.
_BYTES = "ISO-8859-1"
_WESTERN = ("WINDOWS-1252", "ISO-8859-1")
# From format 118 on, which came with Stata 14, all text is UTF-8.
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")

_Reader = Callable[..., Any]  # one of pyreadstat's functions, already given the path


def read_statistical(file: IO[bytes], format: str, options: ReadOptions) -> RawTable:
    """The wanted columns of a file, with NaN for the codes that it declares missing."""
    program = PROGRAMS[format]
    pyreadstat = import_extra("pyreadstat", "pyreadstat", program)
    reader = getattr(pyreadstat, "read_xport" if format == "xpt" else f"read_{format}")
    with _on_disk(file) as path, reading(program):
        read = partial(reader, path)
        if format == "xpt":
            _require_one_whole_member(path)
        if format == "por":
            return _read(read, format, None, options)
        if options.encoding is None:
            try:
                with collected_warnings() as messages:
                    table = _read(read, format, None, options)
                if _is_plausible_text(table, read, format, first_bytes(file)):
                    for message in messages:
                        warn(message)
                    return table
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                    raise
        return _read(partial(read, encoding=_BYTES), format, options.encoding or "utf-8", options)


def _is_plausible_text(table: RawTable, read: _Reader, format: str, start: bytes) -> bool:
    """Whether the text looks right in the encoding that pyreadstat chose.

    It takes cp1252 for a file that names no encoding, such as one from before Stata 14. Nearly
    any bytes are valid in that, so another alphabet would be garbled without an error.
    """
    unnamed = format == "dta" and not _UNICODE_STATA.match(start)
    if not (unnamed or read(metadataonly=True)[1].file_encoding in _WESTERN):
        return True
    texts: list[Any] = []
    for place in table.names:
        distinct = table.cells[place].unique() if table.cells[place].dtype.kind == "O" else ()
        texts += [*table.value_labels[place].values(), *distinct]
        texts += [table.headers[place], table.labels[place]]
    accented = [text for text in texts if isinstance(text, str) and not text.isascii()]
    if not looks_western("\n".join(accented).encode("cp1252", "replace")):
        return False
    if accented and unnamed:
        report_western(show(accented[0][:60]))
    return True


def _read(read: _Reader, format: str, encoding: str | None, options: ReadOptions) -> RawTable:
    """The table, by pyreadstat's `read`. With an `encoding`, it gives bytes that we decode."""

    def decoded(value: Any) -> Any:
        if encoding is None or not isinstance(value, str):
            return value
        return value.encode(_BYTES).decode(encoding, "replace")

    metadata = read(metadataonly=True)[1]
    stored, headers = metadata.column_names, [tidy(decoded(name)) for name in metadata.column_names]
    names = select_columns(headers, options)
    require_table_size(metadata.number_rows or 0, len(names))
    loaded = _columns(read, [stored[place] for place in names])
    value_labels = metadata.variable_value_labels
    if options.catalog is not None and PROGRAMS[format] == "SAS":
        value_labels = _catalog_labels(metadata, encoding, options.catalog)
    columns, coded = {}, {}
    for place in (place for place in names if stored[place] in loaded):
        cells = loaded.pop(name := stored[place])
        if cells.dtype.kind == "f" and (bits := _exact_bits(metadata, name, format)):
            cells = as_decimals(cells, bits)
        columns[place] = cells.map(decoded) if encoding and cells.dtype.kind == "O" else cells
        coded[place] = {decoded(k): decoded(v) for k, v in (value_labels.get(name) or {}).items()}
    labels = {place: decoded(label) for place, label in enumerate(metadata.column_labels)}
    table = typed_table(headers, names, columns, options)
    return replace(table, labels=labels, value_labels=coded, failed_encoding=encoding)


def _columns(read: _Reader, names: list[str]) -> dict[str, pd.Series]:
    """The named columns, without any that holds an impossible date.

    One such date fails pyreadstat's whole call, so the columns are halved until it is found.
    """
    try:
        return dict(read(usecols=names)[0].items()) if names else {}
    except (OverflowError, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
        if len(names) > 1:
            half = len(names) // 2
            return _columns(read, names[:half]) | _columns(read, names[half:])
        read(usecols=names, disable_datetime_conversion=True)  # raises if the fault is another
        warn(f"Column {show(names[0])} holds an impossible date ({error}) and was left out.")
        return {}


def _exact_bits(metadata: Any, name: str, format: str) -> int | None:
    """How many bits of a variable's numbers are exact; None if they are full doubles."""
    if metadata.readstat_variable_types[name] == "float":
        return SINGLE_PRECISION
    if format == "por":
        return 50  # in base 30, whose conversion loses the last bits
    width = metadata.variable_storage_width[name]
    return 8 * width - 11 if PROGRAMS[format] == "SAS" and 2 < width < 8 else None


@contextmanager
def _on_disk(file: IO[bytes]) -> Iterator[str]:
    """A path to the file, or to a copy of it. Older versions of pyreadstat take only paths."""
    if isinstance(file, io.BufferedReader) and str(file.name).isascii():
        yield file.name
        return
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "data").open("wb") as copy:
            shutil.copyfileobj(file, copy)
        yield copy.name


def _require_one_whole_member(path: str) -> None:
    """Refuse a SAS transport file that is cut short, or holds several data sets.

    The format does not count its rows, so either fault would be read as data.
    """
    members = 0
    with open(path, "rb") as file:
        while block := file.read(80 * 2**14):
            members += block.count(b"HEADER RECORD*******MEMB")
        if file.tell() % 80:
            raise InputError("The SAS transport file is cut short or damaged. Get it again.")
    if members > 1:
        raise InputError(f"The SAS transport file holds {members} data sets. Export one alone.")


def _catalog_labels(metadata: Any, encoding: str | None, catalog: Source) -> dict[str, Any]:
    """The value labels of each variable whose SAS format is in the catalog."""
    read = import_extra("pyreadstat", "pyreadstat", "SAS").read_sas7bcat
    with opened(catalog) as file, _on_disk(file) as path:
        formats = read(path, encoding=encoding and _BYTES)[1].value_labels
    known = {_without_width(name): labels for name, labels in formats.items()}
    format_of = metadata.original_variable_types
    labels = {name: known.get(_without_width(form)) for name, form in format_of.items() if form}
    if not any(labels.values()):
        warn("The catalog holds no labels for the variables of this data set and was ignored.")
    return labels


def _without_width(sas_format: str) -> str:
    """A SAS format's name, which is PAIN for PAIN. and PAIN8. too. No name ends in a digit."""
    return sas_format.rstrip("0123456789.").upper()
