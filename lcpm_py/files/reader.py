"""`read_table`: from a file to a data frame that is ready for analysis."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Literal

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.arrow import read_feather, read_parquet
from lcpm_py.files.cleaning import ColumnRules, clean_column
from lcpm_py.files.delimited import TEXT_FORMATS, read_delimited
from lcpm_py.files.missing import Missing
from lcpm_py.files.options import ReadOptions, position_of
from lcpm_py.files.r_data import read_r
from lcpm_py.files.source import Format, Source, detect_format, opened
from lcpm_py.files.spelling import UNDECODED, as_text, fold, matches, tidy
from lcpm_py.files.statistical import PROGRAMS, read_statistical
from lcpm_py.files.table import RawTable
from lcpm_py.files.workbook import read_workbook
from lcpm_py.messages import listing, show, spell

Codes = str | float | Collection[Hashable]


def read_table(
    source: Source,
    *,
    format: Format | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    skip_rows: Collection[int] | None = None,
    missing_values: Codes | Mapping[str, Codes] | None = None,
    standard_missing: bool = True,
    columns: Collection[str] | Callable[[str], bool] | None = None,
    text_columns: Collection[str] | None = None,
    code_columns: Collection[str] | None = None,
    catalog: Source | None = None,
) -> pd.DataFrame:
    """Read a text table, a workbook, or a Parquet, Feather, SPSS, Stata, SAS or R data file.

    Parameters
    ----------
    source : path, "-" or open file
        "-" is standard input. The file may be inside gzip, bz2, xz or a zip with one table.
    format : str, optional
        "csv", "tsv", "whitespace", "xlsx", "parquet", "feather", "sav", "por", "dta",
        "sas7bdat", "xpt", "rds" or "rdata". By default the content decides.
    sheet : str or int, optional
        A sheet of a workbook or a data frame of an RData file: its name, or its number from 1.
    encoding : str, optional
        The encoding of a file that does not mark its own, such as "cp1251".
    delimiter : str, optional
        One character, "tab" or "whitespace".
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    header_row : int, optional
        The row of the column names, from 1.
    skip_rows : list of int, optional
        Rows to leave out, numbered as in the file.
    missing_values : list, or dict of lists by column, optional
        More codes, words or value labels that mean missing.
    standard_missing : bool, default True
        Whether NA, ".", NaN, #N/A and <NA> mean missing. Blanks always do.
    columns : list of str, or callable, optional
        The only columns to read and check: names, which match headers in any case and spacing
        and replace them, or a test on a header.
    text_columns : list of str, optional
        Columns to read as levels even if they hold numbers, keeping letter case.
    code_columns : list of str, optional
        Variables with value labels, or that look like identifiers, to read as numbers.
    catalog : path or open file, optional
        The sas7bcat file with the value labels of a SAS data set.

    Returns
    -------
    DataFrame
        The columns in the file's order, indexed by `row`: the line, spreadsheet row or case
        number. If the file has variable labels, ``attrs["labels"]`` holds them by column.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous. The message names the column, row and value.
    LimitError
        If it is too large.

    Warns
    -----
    LcpmWarning
        Of whatever is merged, guessed or left out.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("pain;age\\nNone;41\\nmild;NA\\n")).to_dict("index")
    {2: {'pain': 'None', 'age': 41.0}, 3: {'pain': 'mild', 'age': nan}}
    """
    by_column = missing_values if isinstance(missing_values, Mapping) else {None: missing_values}
    options = ReadOptions(
        format=format,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        skip_rows=_as_tuple(skip_rows),
        missing_values={name: _as_tuple(codes) for name, codes in by_column.items()},
        standard_missing=standard_missing,
        columns=columns if columns is None or callable(columns) else _as_tuple(columns),
        text_columns=_as_tuple(text_columns),
        code_columns=_as_tuple(code_columns),
        catalog=catalog,
    )
    return read(source, options)


def _as_tuple(values: Any) -> tuple[Any, ...]:
    """Several values, one bare value or `None` as a tuple."""
    if values is None:
        return ()
    several = isinstance(values, Collection) and not isinstance(values, str)
    return tuple(values) if several else (values,)


def read(source: Source, options: ReadOptions) -> pd.DataFrame:
    with opened(source) as file:
        format = options.format or detect_format(file)
        _report_unused_options(format, options)
        if format in TEXT_FORMATS:
            table = read_delimited(file, format, options)
        elif format in PROGRAMS:
            table = read_statistical(file, format, options)
        elif format in ("rds", "rdata"):
            table = read_r(file, format, options)
        else:
            readers = {"xlsx": read_workbook, "parquet": read_parquet, "feather": read_feather}
            table = readers[format](file, options)
    return _clean_frame(table, options)


def _report_unused_options(format: str, options: ReadOptions) -> None:
    for name, formats in (
        ("sheet", ["xlsx", "rdata"]),
        ("delimiter", [*TEXT_FORMATS]),
        ("header_row", [*TEXT_FORMATS, "xlsx"]),
        ("catalog", ["sas7bdat", "xpt"]),
    ):
        if getattr(options, name) is not None and format not in formats:
            warn(f"{spell(name)} does not apply to {format} files and was ignored.")


def _clean_frame(table: RawTable, options: ReadOptions) -> pd.DataFrame:
    if len(table.cells) == 0:
        raise InputError("The file has column names but no rows of data.")
    text = {position_of(name, table.headers) for name in options.text_columns}
    coded = {position_of(name, table.headers) for name in options.code_columns}
    identifiers = {place for name in options.identifiers for place in matches(name, table.headers)}
    scopes = {  # the columns to which each list of missing values applies
        name: list(table.names) if name is None else [position_of(name, table.headers)]
        for name in options.missing_values
    }
    columns = {}
    for place, name in table.names.items():
        cells, labels = table.cells[place].rename(name), table.value_labels.get(place, {})
        if table.failed_encoding:
            _require_decoded(cells, labels, table.failed_encoding)
        codes = (c for key in scopes if place in scopes[key] for c in options.missing_values[key])
        rules = ColumnRules(
            missing=Missing(options.blanks, codes, table.decimal),
            as_levels=place in text,
            as_codes=place in coded,
            is_identifier=place in identifiers,
            asked_decimal=options.decimal,
            comma_if_in_doubt=options.comma_if_in_doubt,
            file_decimal=table.decimal,
            declared_text=table.declares_types,
        )
        columns[place] = column = clean_column(cells, labels, rules)
        if column.iloc[:1].isna().all() and column.isna().all():
            warn(f"Column {show(name)} has no values.")
    if options.expects_missing_values:
        for key, places in scopes.items():
            _report_unmatched_codes(table, key, [i for i in places if i in columns], options)
    frame = pd.DataFrame(columns, index=table.cells.index.rename("row"), copy=False)
    frame.columns = pd.Index(table.names.values())
    if variable_labels := _variable_labels(table):
        frame.attrs["labels"] = variable_labels
    return frame


def _variable_labels(table: RawTable) -> dict[str, str]:
    named = {name: tidy(table.labels.get(place) or "") for place, name in table.names.items()}
    if garbled := [name for name, label in named.items() if UNDECODED in label]:
        warn(
            f"The variable labels of {listing(garbled)} are not valid "
            f"{table.failed_encoding or 'text'} and were left out. To read them, set "
            f"{spell('encoding')} (such as cp1252, cp1251 or gbk)."
        )
    return {name: label for name, label in named.items() if label and name not in garbled}


def _require_decoded(cells: pd.Series, labels: Mapping[Any, str], encoding: str) -> None:
    """Refuse a column whose name, text or value labels held bytes that the encoding lacks."""
    fault = (
        f"is not valid {encoding}. Save the file as UTF-8, or set {spell('encoding')} (such as "
        "cp1252, cp1251 or gbk)."
    )
    if UNDECODED in str(cells.name):
        raise InputError(f"The column name {show(cells.name)} {fault}")
    if labels or cells.dtype.kind == "O":
        texts = cells.map(lambda cell: labels.get(cell, cell)) if labels else cells
        for row, text in texts.items():
            if UNDECODED in str(text):
                raise InputError(f"Column {show(cells.name)}, row {row}: {show(text)} {fault}")


def _report_unmatched_codes(
    table: RawTable, name: str | None, places: list[int], options: ReadOptions
) -> None:
    """Warn of missing-value codes that match nothing, since the real code would be fitted."""
    absent = list(options.missing_values[name])
    for place in places:
        labels = table.value_labels.get(place, {})
        missing = Missing(options.blanks, absent, table.decimal)
        present = missing.codes_among(table.cells[place], labels)
        absent = [code for code in absent if fold(as_text(code)) not in present]
    if absent and places:
        where = "the columns that were read" if name is None else f"column {show(name)}"
        warn(
            f"{spell('missing_values')} names {listing(absent)}, which matches no value in "
            f"{where}. Check it against the file."
        )
