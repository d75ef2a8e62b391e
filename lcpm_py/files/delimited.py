"""CSV, TSV and whitespace tables."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import IO

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.decoding import copy_as_utf8
from lcpm_py.files.delimiters import settle_delimiter
from lcpm_py.files.formats import TEXT_FORMATS
from lcpm_py.files.header_row import SAMPLE_ROWS, find_header, question_rows
from lcpm_py.files.numerals import file_decimal, is_dotted_identifier, parse_number, twins
from lcpm_py.files.options import RawTable, ReadOptions
from lcpm_py.files.parsing import parse_columns
from lcpm_py.files.records import Records, fields_of_any_length
from lcpm_py.files.rows import Body, blank_cells, observations
from lcpm_py.files.source import scratch_file
from lcpm_py.files.spelling import matches
from lcpm_py.messages import listing, spell


def read_delimited(file: IO[bytes], format: str, options: ReadOptions) -> RawTable:
    with scratch_file() as text, fields_of_any_length():
        failed_encoding = copy_as_utf8(file, options.encoding, text)
        delimiter = settle_delimiter(text, options.separator or TEXT_FORMATS[format])
        table = _table(Records.of(text, delimiter), options)
    has_fractions = any(table.cells[place].dtype.kind == "f" for place in table.names)
    if options.decimal is None and table.decimal == "," and has_fractions:
        warn(f"Numbers were read with a decimal comma. If that is wrong, set {spell('decimal')}.")
    return replace(table, failed_encoding=failed_encoding)


def _table(records: Records, options: ReadOptions) -> RawTable:
    top = {
        row: records.cells(row) for row in records.rows[: SAMPLE_ROWS + (options.header_row or 0)]
    }
    header_row = find_header(top, options)
    headers, questions = top[header_row], question_rows(top, header_row)
    widths = _widths_below(records, header_row, [*questions, *options.skip_rows])
    if widths.empty:
        return RawTable(headers, {}, pd.DataFrame())
    rows = widths.index
    sample = [top.get(row) or records.cells(row) for row in rows[:SAMPLE_ROWS]]
    if (widths == len(headers) + 1).all() and _has_r_row_names(records, rows, sample):
        headers = ["", *headers]
    decimal = options.decimal or _decimal(sample, records.delimiter)
    text = {
        i for name in (*options.text_columns, *options.identifiers) for i in matches(name, headers)
    }
    sampled = dict(enumerate(zip_longest(*sample, fillvalue="")))

    def load(places: Collection[int]) -> pd.DataFrame:
        written = [
            i for i in places if i in text or _spelling_counts(sampled.get(i, ()), decimal, options)
        ]
        return parse_columns(records, rows, places, written, decimal, options.blanks)

    body = Body(headers, rows, records.cells, load, decimal)
    _require_even_rows(body, widths, options)
    return observations(body, top[questions[0]] if questions else [], options)


def _widths_below(records: Records, header_row: int, skipped: list[int]) -> pd.Series:
    """The number of fields in each row below the header, without skipped and empty rows."""
    first = records.rows.get_loc(header_row) + 1
    widths = pd.Series(records.widths[first:], records.rows[first:], copy=False)
    left_out = np.diff(records.offsets[first:]) == widths.to_numpy()
    if skipped:
        left_out |= widths.index.isin(skipped)
    return widths[~left_out] if left_out.any() else widths


def _has_r_row_names(records: Records, rows: pd.Index, sample: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table writes it."""
    names = [cells[0] for cells in sample]
    if len(set(names)) < len(names) or not any(cells[-1] for cells in sample):
        return False
    starts = [records.span(k, k + 1) for k in (0, *records.rows.get_indexer(rows[:SAMPLE_ROWS]))]
    if all(record.startswith(b'"') for record in starts):
        return True
    # Between commas, the further field may as well come from a decimal comma.
    numbered = records.delimiter != "," and all(map(str.isdecimal, names))
    if numbered := numbered and all(a < b for a, b in pairwise(map(int, names))):
        warn(
            "Every row has one field more than the header, so the first was taken as R's row "
            "number. If it is not, name every column in the header."
        )
    return numbered


def _decimal(sample: list[list[str]], delimiter: str) -> str | None:
    # Semicolons come from the countries where 1.234 may well be a thousand and more.
    return "." if delimiter == "," else file_decimal(sample, None if delimiter == ";" else ".")


def _spelling_counts(sample: Collection[str], decimal: str | None, options: ReadOptions) -> bool:
    """Whether a column must be read as text: it holds words, or ids such as 1.1 and 1.10."""
    cells = set(sample).difference(options.blanks)
    if any(parse_number(cell, decimal or ".") is None for cell in cells):
        return True
    return bool(cells and (all(map(is_dotted_identifier, cells)) or twins(cells)))


def _require_even_rows(body: Body, widths: pd.Series, options: ReadOptions) -> None:
    """Refuse rows whose values may have slipped into a neighbouring column."""
    named = max(place for place, header in enumerate(body.headers) if header) + 1
    odd = widths.index[~widths.between(named, len(body.headers))]
    if widths.min() < widths.max():
        odd = odd.union(_filled_in(body, range(named, len(body.headers))))
    elif widths.max() > len(body.headers):
        # A separator at the end of every row is harmless, as long as nothing follows it.
        odd = _filled_in(body, range(len(body.headers), widths.max()))
    for row in odd:
        if body.filled(row, options):
            fields = [field[:40] for field in body.whole_row(row)]
            raise InputError(
                f"Row {row} has {len(fields)} field(s) ({listing(fields, 6)}), but the header has "
                f"{named}. Correct the row, quoting values that hold the delimiter, leave it out "
                f"with {spell('skip_rows', [int(row)])}, or check {spell('delimiter')} and "
                f"{spell('header_row')}."
            )


def _filled_in(body: Body, places: range) -> pd.Index:
    if not places:
        return body.rows[:0]
    cells = body.load(places)
    return body.rows[~np.logical_and.reduce([blank_cells(cells[place]) for place in places])]
