"""CSV, TSV and whitespace tables. As a delimiter, a space stands for any whitespace."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from typing import IO

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from lcpm_py.errors import InputError, warn
from lcpm_py.files import numerals
from lcpm_py.files.decoding import copy_as_utf8
from lcpm_py.files.options import ReadOptions
from lcpm_py.files.records import PLAIN_QUOTE, Records, fields_of_any_length, split_lines
from lcpm_py.files.rows import SAMPLE_ROWS, Body, blank_cells, find_header, observations
from lcpm_py.files.source import BLOCK_BYTES, first_bytes, scratch_file
from lcpm_py.files.spelling import matches
from lcpm_py.files.table import RawTable, require_table_size
from lcpm_py.messages import listing, show, spell
from lcpm_py.parallel.cores import row_threads, streamed

TEXT_FORMATS = {"csv": None, "tsv": "\t", "whitespace": " "}
# Rarest in ordinary text first, which settles ties.
_CANDIDATES = "\t;|,"
_SEP_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_BLOCK_BYTES = 8 * BLOCK_BYTES
# From 3.1 on, pandas always parses floats exactly and deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(file: IO[bytes], format: str, options: ReadOptions) -> RawTable:
    with scratch_file() as text, fields_of_any_length():
        failed_encoding = copy_as_utf8(file, options.encoding, text)
        delimiter = _settle_delimiter(text, format, options)
        table = _table(Records.of(text, delimiter), options)
    has_fractions = any(table.cells[place].dtype.kind == "f" for place in table.names)
    is_guess = options.decimal is None and not options.comma_if_in_doubt
    if is_guess and table.decimal == "," and has_fractions:
        warn(f"Numbers were read with a decimal comma. If that is wrong, set {spell('decimal')}.")
    return replace(table, failed_encoding=failed_encoding)


def _settle_delimiter(text: IO[bytes], format: str, options: ReadOptions) -> str:
    """The delimiter, with the text made ready for splitting at it. Rows keep their numbers."""
    asked = options.separator or TEXT_FORMATS[format]
    if declared := _SEP_LINE.match(first_bytes(text)):
        asked = asked or declared[1].decode()
        text.write(b" " * declared.end())
        text.seek(0)
    delimiter = asked or _guess_delimiter(text, options.comma_if_in_doubt)
    if delimiter == " ":
        _single_spaces(text)
    return delimiter


def _single_spaces(text: IO[bytes]) -> None:
    """Shrink each run of whitespace to one space, in place. Writing never overtakes reading."""
    read = written = text.seek(0)
    while lines := text.readlines(BLOCK_BYTES):
        read = text.tell()
        text.seek(written)
        written += text.write(b"".join(b" ".join(line.split()) + b"\n" for line in lines))
        text.seek(read)
    text.truncate(written)


def _guess_delimiter(text: IO[bytes], comma_if_in_doubt: bool) -> str:
    lines = [line for line in map(bytes.decode, islice(text, SAMPLE_ROWS)) if line.strip()]
    marks = _CANDIDATES
    if comma_if_in_doubt and "," not in re.sub(r"\d,\d", "", "".join(lines)):
        marks = marks.replace(",", "")  # Every comma may be a decimal mark.
    scores = {mark: _evenness(_split(lines, mark)) for mark in marks}
    best, rival = sorted(scores, key=lambda mark: -scores[mark])[:2]
    words = _split([" ".join(line.split()) for line in lines], " ")
    if _evenness(words) > scores[best] and _is_table_of_words(words, scores[best]):
        if scores[best] and best != ",":
            warn(
                f"The rows do not split evenly at {show(best)} and were split at any whitespace. "
                f"If that is wrong, set {spell('delimiter')}."
            )
        return " "
    if not scores[best]:
        # A mark that the first line uses is preferred, so that the uneven rows are then reported.
        return next((mark for mark in marks if lines and mark in lines[0]), marks[-1])
    if scores[best] == scores[rival]:
        warn(
            f"Both {show(best)} and {show(rival)} split the rows evenly; {show(best)} was used. "
            f"If that is wrong, set {spell('delimiter')}."
        )
    return best


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(split_lines(map(str.encode, lines), delimiter))
    except csv.Error:
        return []


def _evenness(rows: list[list[str]]) -> float:
    """The share of rows with the commonest number of fields, above one; 0 if a quarter or less."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    share = max(widths.values()) / len(rows) if widths else 0.0
    return share if share > 0.25 else 0.0


def _is_table_of_words(rows: list[list[str]], rival_score: float) -> bool:
    """Whether spaces are the delimiter. Even rows are not enough, as 'very bad' splits too."""
    if sum(any(word.endswith(tuple(_CANDIDATES)) for word in row) for row in rows) > len(rows) / 2:
        return False  # The spaces only pad another delimiter.
    has_numbers = any(numerals.is_number(word) for row in rows[len(rows) // 2 :] for word in row)
    return _evenness(rows) > 0.5 and (has_numbers or (not rival_score and _evenness(rows) == 1))


def _table(records: Records, options: ReadOptions) -> RawTable:
    header_row, questions = find_header(records.rows, records.cells, options)
    headers = records.cells(header_row)
    widths = _widths_below(records, header_row, [*questions, *options.skip_rows])
    if widths.empty:
        return RawTable(headers, {}, pd.DataFrame())
    rows = widths.index
    sample = [records.cells(row) for row in rows[:SAMPLE_ROWS]]
    if (widths == len(headers) + 1).all() and _has_r_row_names(records, rows, sample):
        headers = ["", *headers]
    decimal = options.decimal or _decimal(sample, records.delimiter)
    named = (*options.text_columns, *options.identifiers)
    declared = {place for name in named for place in matches(name, headers)}
    parser = _ColumnParser(records, rows, decimal, options.blanks, declared, sample)
    body = Body(headers, rows, records.cells, parser.load, decimal, options.blanks)
    _require_even_rows(body, widths)
    return observations(body, questions, options)


def _widths_below(records: Records, header_row: int, skipped: list[int]) -> pd.Series:
    """The number of fields in each row below the header, without skipped and empty rows."""
    first = records.rows.get_loc(header_row) + 1
    widths = pd.Series(records.widths[first:], records.rows[first:], copy=False)
    # A row with as many bytes as fields holds only delimiters and its line feed.
    left_out = np.diff(records.offsets[first:]) == widths.to_numpy()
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
    digits = records.delimiter != "," and all(map(str.isdecimal, names))
    numbered = digits and all(a < b for a, b in pairwise(map(int, names)))
    if numbered:
        warn(
            "Every row has one field more than the header, so the first was taken as R's row "
            "number. If it is not, name every column in the header."
        )
    return numbered


def _decimal(sample: list[list[str]], delimiter: str) -> str | None:
    # Semicolons come from the countries where 1.234 may well be a thousand and more.
    usual = None if delimiter == ";" else "."
    return "." if delimiter == "," else numerals.file_decimal(sample, usual)


def _require_even_rows(body: Body, widths: pd.Series) -> None:
    """Refuse rows whose values may have slipped into a neighbouring column."""
    named = max(place for place, header in enumerate(body.headers) if header) + 1
    uneven = widths.index[~widths.between(named, len(body.headers))]
    if widths.min() < widths.max():
        uneven = uneven.union(_filled_in(body, range(named, len(body.headers))))
    elif widths.max() > len(body.headers):
        # A separator at the end of every row is harmless, as long as nothing follows it.
        uneven = _filled_in(body, range(len(body.headers), widths.max()))
    for row in uneven:
        if body.filled(row):
            fields = [field[:40] for field in body.whole_row(row)]
            raise InputError(
                f"Row {row} has {len(fields)} field(s) ({listing(fields, 6)}), but the header has "
                f"{named}. Correct the row, quoting values that hold the delimiter, leave it out "
                f"with {spell('skip_rows', [int(row)])}, or check {spell('delimiter')} and "
                f"{spell('header_row')}."
            )


def _filled_in(body: Body, places: range) -> pd.Index:
    """The rows that have a value in any of these columns."""
    if not places:
        return body.rows[:0]
    cells = body.load(places)
    return body.rows[~np.logical_and.reduce([blank_cells(cells[place]) for place in places])]


@dataclass(frozen=True)
class _ColumnParser:
    """Reads chosen columns of `rows` with pandas, in blocks that threads can share."""

    records: Records
    rows: pd.Index
    decimal: str | None
    blanks: Collection[str]
    declared_text: Collection[int]
    sample: list[list[str]]  # the fields of the top rows

    def load(self, places: Collection[int]) -> pd.DataFrame:
        """Columns of plain numbers as numbers, and the others as they are written."""
        require_table_size(len(self.rows), len(places))
        # pandas reads words several times as fast when it is not told that they are text.
        columns = self._columns(places, None)
        converted = [i for i in places if infer_dtype(columns[i]) != "string"]
        if text := [i for i in converted if self._is_doubtful(columns[i]) or self._needs_text(i)]:
            columns |= self._columns(text, str)
        cells = pd.DataFrame(columns, copy=False)
        cells.index = self.records.rows[-len(cells) :]
        return cells if len(self.rows) == len(cells) else cells.loc[self.rows]

    def _is_doubtful(self, values: pd.Series) -> bool:
        """Whether pandas met a word, lost digits or had to assume the decimal mark."""
        if values.dtype.kind != "f":
            return values.dtype.kind != "i"
        assumed = self.decimal is None and values.notna().any()
        return bool(assumed or (abs(values.to_numpy()) >= 2**53).any())

    def _needs_text(self, place: int) -> bool:
        """Whether a column is declared text, or its top has words or ids such as 1.1 and 1.10."""
        cells = {row[place] for row in self.sample if place < len(row)}.difference(self.blanks)
        words = any(numerals.parse_number(cell, self.decimal or ".") is None for cell in cells)
        dotted = bool(cells) and all(map(numerals.DOTTED_ID.fullmatch, cells))
        alike = bool(numerals.equal_as_numbers(cells))
        return place in self.declared_text or words or dotted or alike

    def _columns(self, places: Collection[int], dtype: type | None) -> dict[int, pd.Series]:
        with row_threads(self.records.offsets[-1] > _BLOCK_BYTES):
            parse = partial(self._parse_block, places, dtype)
            parts = list(streamed(parse, self._blocks(max(places) + 1)))
        return {place: _joined([part.pop(place) for part in parts]) for place in places}

    def _blocks(self, width: int) -> Iterator[tuple[bytes, int]]:
        """The records in blocks of some megabytes, each with a made-up header and its row count."""
        records, offsets = self.records, self.records.offsets
        starts = np.arange(offsets[records.rows.get_loc(self.rows[0])], offsets[-1], _BLOCK_BYTES)
        for start, stop in pairwise(np.unique([*offsets.searchsorted(starts), len(records.rows)])):
            n_fields = max(width, records.widths[start:stop].max())
            header = records.delimiter.join(f'"c{place}"' for place in range(n_fields))
            yield f"{header}\n".encode() + records.span(start, stop), stop - start

    def _parse_block(
        self, places: Collection[int], dtype: type | None, block: tuple[bytes, int]
    ) -> dict[int, pd.Series]:
        content, n_rows = block
        try:
            cells = pd.read_csv(
                io.BytesIO(content),
                sep=self.records.delimiter,
                decimal=self.decimal or ".",
                usecols=list(places),
                dtype=dtype,
                na_values=self.blanks,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                **_EXACT_FLOATS,
            ).set_axis(range(n_rows))
        except ValueError as error:
            raise InputError(
                f"The rows cannot be told apart ({str(error).strip()}). Look for a quotation mark "
                f"that is not closed, and check {spell('delimiter')}."
            ) from error
        if PLAIN_QUOTE.encode() in content:
            for name in (name for name in cells if infer_dtype(cells[name]) == "string"):
                cells[name] = cells[name].str.replace(PLAIN_QUOTE, '"')
        return {place: cells[f"c{place}"] for place in places}


def _joined(parts: list[pd.Series]) -> pd.Series:
    # pandas would join a block of truth values to numbers as 0 and 1.
    if len({part.dtype for part in parts}) > 1 and any(p.dtype.kind not in "if" for p in parts):
        return pd.concat([part.astype(object) for part in parts], ignore_index=True).infer_objects()
    return pd.concat(parts, ignore_index=True)
