"""`read_table`: from a file to a data frame that is ready for analysis."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import pandas as pd

from lcpm_py.errors import InputError, require_choice, warn
from lcpm_py.files.columns.cleaning import Rules, clean_column
from lcpm_py.files.columns.labels import apply_labels, known_codes
from lcpm_py.files.columns.missing import Missing
from lcpm_py.files.columns.numbers import plain_numbers
from lcpm_py.files.layout.headers import position_of, select_columns
from lcpm_py.files.layout.rows import report_footnote, without_repeated_headers, without_totals
from lcpm_py.files.options import Options, RawTable, as_tuple
from lcpm_py.files.source import FORMATS, TEXT_FORMATS, Source, detect_format, load
from lcpm_py.files.spreadsheet.workbook import read_workbook
from lcpm_py.files.text.decoding import to_utf8
from lcpm_py.files.text.delimited import read_delimited
from lcpm_py.files.text.delimiters import NAMED_DELIMITERS
from lcpm_py.files.typed.arrow import read_parquet
from lcpm_py.files.typed.statistical import read_statistical
from lcpm_py.messages import show, spell


def read_table(
    source: Source,
    *,
    format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Collection[int] | None = None,
    missing_values: Collection[object] | Mapping[str, Collection[object]] | None = None,
    standard_missing: bool = True,
    columns: Collection[str] | Callable[[str], bool] | None = None,
    text_columns: Collection[str] | None = None,
    code_columns: Collection[str] | None = None,
    catalog: Source | None = None,
) -> pd.DataFrame:
    """Read a text table, a spreadsheet, or a Parquet, SPSS, Stata or SAS file.

    What is merged or guessed gives an `LcpmWarning`; what is ambiguous raises `InputError`.

    Args:
        source: A path, "-" for standard input, or an open binary or text file.
        format: One of `FORMATS`. By default the content decides.
        sheet: A sheet's name, or its number from 1.
        encoding: The encoding of a file that does not mark its own.
        delimiter: One character, "tab" or "whitespace".
        decimal: "." or ",". The other mark may then separate thousands.
        header_row: The row of the column names, from 1.
        skip_rows: Rows to leave out, numbered as in the file.
        missing_values: More values that mean missing: a list, or lists by column name.
        standard_missing: Whether NA, ".", NaN, #N/A and <NA> mean missing. Blanks always do.
        columns: The only columns to check and return: names, which match headers in any case
            and spacing and replace them, or a test on a header.
        text_columns: Columns to read as levels even if they hold numbers, keeping letter case.
        code_columns: Variables with value labels to read as their numeric codes.
        catalog: The sas7bcat file with the value labels of a SAS data set.

    Returns:
        The table, indexed by the line, spreadsheet row or case number in the file.

    >>> import io
    >>> read_table(io.StringIO("pain;age\\nNone;41\\nmild;NA\\n")).to_dict("index")
    {2: {'pain': 'None', 'age': 41.0}, 3: {'pain': 'mild', 'age': nan}}
    """
    by_column = missing_values if isinstance(missing_values, Mapping) else {None: missing_values}
    options = Options(
        sheet=sheet,
        encoding=encoding,
        delimiter=None if delimiter is None else NAMED_DELIMITERS.get(delimiter, delimiter),
        decimal=decimal,
        header_row=header_row,
        skip_rows=as_tuple(skip_rows),
        missing_values={name: as_tuple(codes) for name, codes in by_column.items()},
        standard_missing=standard_missing,
        columns=columns if columns is None or callable(columns) else as_tuple(columns),
        text_columns=as_tuple(text_columns),
        code_columns=as_tuple(code_columns),
    )
    if format is not None:
        require_choice("format", format, FORMATS)
    return _clean(_read_cells(load(source), format, catalog, options), options)


def _read_cells(
    content: bytes | str, format: str | None, catalog: Source | None, options: Options
) -> RawTable:
    format = format or detect_format(content)
    _report_idle_options(format, catalog, options)
    if format in TEXT_FORMATS:
        options = replace(options, delimiter=options.delimiter or TEXT_FORMATS[format])
        return read_delimited(to_utf8(content, options.encoding), options)
    if format == "xlsx":
        return read_workbook(_binary(content), options)
    if format == "parquet":
        return read_parquet(_binary(content), options)
    labels = None if catalog is None else _binary(load(catalog))
    return read_statistical(_binary(content), format, labels, options)


def _binary(content: bytes | str) -> bytes:
    if isinstance(content, str):
        raise InputError("This format is not text. Pass a path, or open the file in binary mode.")
    return content


def _report_idle_options(format: str, catalog: Source | None, options: Options) -> None:
    for name, value, formats in (
        ("sheet", options.sheet, ["xlsx"]),
        ("delimiter", options.delimiter, [*TEXT_FORMATS]),
        ("header_row", options.header_row, [*TEXT_FORMATS, "xlsx"]),
        ("catalog", catalog, ["sas7bdat"]),
    ):
        if value is not None and format not in formats:
            warn(f"{spell(name)} does not apply to a {format} file and was ignored.")


def _clean(table: RawTable, options: Options) -> pd.DataFrame:
    cells = table.cells
    if not table.declares_types:
        cells = without_totals(without_repeated_headers(cells, table.headers), table)
        report_footnote(cells)
    if len(cells) == 0:
        raise InputError("The file has column names but no rows of data.")
    text = {position_of(name, table.headers) for name in options.text_columns}
    coded = {position_of(name, table.headers) for name in options.code_columns}
    codes = dict.fromkeys(range(len(table.headers)), options.missing_values.get(None, ()))
    for name, values in options.missing_values.items():
        if name is not None:
            codes[position_of(name, table.headers)] += values
    columns = {}
    for place, name in select_columns(table, options).items():
        missing = Missing.of(options.blanks, codes[place])
        rules = Rules(missing, place in text, options.decimal, table.decimal, table.declares_types)
        labels = table.value_labels.get(place)
        columns[name] = _column(cells[place].rename(name), labels, rules, place in coded)
    return pd.DataFrame(columns, index=cells.index, copy=False).rename_axis("row")


def _column(
    cells: pd.Series, labels: Mapping[object, str] | None, rules: Rules, as_codes: bool
) -> pd.Series:
    if labels and as_codes:
        column = clean_column(known_codes(cells, labels, rules.missing), rules)
    elif labels:
        column = apply_labels(cells, labels, rules.missing, rules.as_text)
        column = plain_numbers(column, rules.missing) if column.dtype.kind in "if" else column
    else:
        column = clean_column(cells, rules)
    if column.iloc[:1].isna().all() and column.isna().all():
        warn(f"Column {show(cells.name)} has no values.")
    return column
