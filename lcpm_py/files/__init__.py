"""One reader for text tables, spreadsheets, Parquet and SPSS, Stata and SAS files."""

from lcpm_py.files.columns.levels import match_levels
from lcpm_py.files.reader import read_table
from lcpm_py.files.source import FORMATS

__all__ = ["FORMATS", "match_levels", "read_table"]
