"""From the stored cells of the wanted columns to the data frame."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.cleaning import ColumnRules, clean_column
from lcpm_py.files.headers import position_of
from lcpm_py.files.labels import apply_labels, known_codes
from lcpm_py.files.missing import Missing
from lcpm_py.files.numbers import plain_numbers
from lcpm_py.files.options import RawTable, ReadOptions
from lcpm_py.files.spelling import UNDECODED, as_text, fold, matches, tidy
from lcpm_py.messages import listing, show, spell


def clean_frame(table: RawTable, options: ReadOptions) -> pd.DataFrame:
    if len(table.cells) == 0:
        raise InputError("The file has column names but no rows of data.")
    text = {position_of(name, table.headers) for name in options.text_columns}
    coded = {position_of(name, table.headers) for name in options.code_columns}
    identifiers = {place for name in options.identifiers for place in matches(name, table.headers)}
    scopes = {
        name: list(table.names) if name is None else [position_of(name, table.headers)]
        for name in options.missing_values
    }
    columns, matched = {}, {}
    for place, name in table.names.items():
        cells, labels = table.cells[place].rename(name), table.value_labels.get(place, {})
        if table.failed_encoding:
            _require_decoded(cells, labels, table.failed_encoding)
        codes = (c for key in scopes if place in scopes[key] for c in options.missing_values[key])
        rules = ColumnRules(
            missing=Missing.of(options.blanks, codes),
            as_text=place in text,
            as_codes=place in coded,
            is_identifier=place in identifiers,
            asked_decimal=options.decimal,
            usual_decimal=table.decimal,
            declared_text=table.declares_types,
        )
        matched[place] = rules.missing.found_in(cells, labels)
        columns[place] = _column(cells, labels, rules)
    if options.expects_missing_values:
        for key, places in scopes.items():
            _report_idle_codes(key, [matched[i] for i in places if i in matched], options)
    frame = pd.DataFrame(columns, index=table.cells.index.rename("row"), copy=False)
    frame.columns = pd.Index(table.names.values())
    named = {name: tidy(table.labels.get(place) or "") for place, name in table.names.items()}
    if garbled := [name for name, label in named.items() if UNDECODED in label]:
        warn(
            f"The variable labels of {listing(garbled)} are not valid "
            f"{table.failed_encoding or 'text'} and were left out. To read them, set "
            f"{spell('encoding')} (such as cp1252, cp1251 or gbk)."
        )
        named |= dict.fromkeys(garbled, "")
    if any(named.values()):
        frame.attrs["labels"] = {name: label for name, label in named.items() if label}
    return frame


def _column(cells: pd.Series, labels: Mapping[Any, str], rules: ColumnRules) -> pd.Series:
    if labels and rules.as_codes:
        column = clean_column(known_codes(cells, labels, rules.missing), rules)
    elif labels:
        column = apply_labels(cells, labels, rules.missing, rules.as_text)
        column = plain_numbers(column, rules.missing) if column.dtype.kind in "if" else column
    else:
        column = clean_column(cells, rules)
    if column.iloc[:1].isna().all() and column.isna().all():
        warn(f"Column {show(cells.name)} has no values.")
    return column


def _require_decoded(cells: pd.Series, labels: Mapping[Any, str], encoding: str) -> None:
    faults = [f"The column name {show(cells.name)}"] if UNDECODED in str(cells.name) else []
    if not faults and (labels or cells.dtype.kind == "O"):
        texts = cells.map(lambda cell: labels.get(cell, cell)) if labels else cells
        undecoded = ((row, text) for row, text in texts.items() if UNDECODED in str(text))
        faults = [
            f"Column {show(cells.name)}, row {row}: {show(text)}"
            for row, text in islice(undecoded, 1)
        ]
    if faults:
        raise InputError(
            f"{faults[0]} is not valid {encoding}. Save the file as UTF-8, or set "
            f"{spell('encoding')} (such as cp1252, cp1251 or gbk)."
        )


def _report_idle_codes(name: str | None, matched: list[set[str]], options: ReadOptions) -> None:
    """Warn of missing-value codes that match nothing, since the real code would be fitted."""
    matched_codes = set().union(*matched)
    idle = [
        code for code in options.missing_values[name] if fold(as_text(code)) not in matched_codes
    ]
    if idle and matched:
        where = "the columns that were read" if name is None else f"column {show(name)}"
        warn(
            f"{spell('missing_values')} names {listing(idle)}, which matches no value in {where}. "
            "Check it against the file."
        )
