"""One reader for text tables, workbooks, and Arrow, SPSS, Stata, SAS and R files."""

from lcpm_py.files.levels import match_levels
from lcpm_py.files.reader import read_table
from lcpm_py.files.source import FORMATS

__all__ = ["FORMATS", "match_levels", "read_table"]
