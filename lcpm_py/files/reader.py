"""`read_table`: from a file to a data frame that is ready for analysis."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import IO, Literal

import pandas as pd

from lcpm_py.errors import warn
from lcpm_py.files.arrow import read_feather, read_parquet
from lcpm_py.files.delimited import read_delimited
from lcpm_py.files.formats import TEXT_FORMATS, Format, detect_format
from lcpm_py.files.frame import clean_frame
from lcpm_py.files.options import RawTable, ReadOptions, as_tuple
from lcpm_py.files.r_data import read_r
from lcpm_py.files.source import Source, opened
from lcpm_py.files.statistical import PROGRAMS, read_statistical
from lcpm_py.files.workbook import read_workbook
from lcpm_py.messages import spell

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
        skip_rows=as_tuple(skip_rows),
        missing_values={name: as_tuple(codes) for name, codes in by_column.items()},
        standard_missing=standard_missing,
        columns=columns if columns is None or callable(columns) else as_tuple(columns),
        text_columns=as_tuple(text_columns),
        code_columns=as_tuple(code_columns),
        catalog=catalog,
    )
    return read(source, options)


def read(source: Source, options: ReadOptions) -> pd.DataFrame:
    with opened(source) as file:
        format = options.format or detect_format(file)
        _report_idle_options(format, options)
        table = _read_cells(file, format, options)
    return clean_frame(table, options)


def _read_cells(file: IO[bytes], format: str, options: ReadOptions) -> RawTable:
    if format in TEXT_FORMATS:
        return read_delimited(file, format, options)
    if format in PROGRAMS:
        return read_statistical(file, format, options)
    if format in ("rds", "rdata"):
        return read_r(file, format, options)
    readers = {"xlsx": read_workbook, "parquet": read_parquet, "feather": read_feather}
    return readers[format](file, options)


def _report_idle_options(format: str, options: ReadOptions) -> None:
    for name, formats in (
        ("sheet", ["xlsx", "rdata"]),
        ("delimiter", [*TEXT_FORMATS]),
        ("header_row", [*TEXT_FORMATS, "xlsx"]),
        ("catalog", ["sas7bdat", "xpt"]),
    ):
        if getattr(options, name) is not None and format not in formats:
            warn(f"{spell(name)} does not apply to {format} files and was ignored.")
