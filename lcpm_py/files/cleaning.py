"""Whether a column holds numbers, truth values, levels or free text, and its values as such."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files import numerals
from lcpm_py.files.labels import labelled_column
from lcpm_py.files.levels import Distinct, merged_spellings, respell
from lcpm_py.files.missing import Missing, is_non_answer, report_non_answers
from lcpm_py.files.numerals import is_number, parse_number
from lcpm_py.files.spelling import TRUTH, as_text, fold, tidy
from lcpm_py.limits import MAX_FACTOR_LEVELS
from lcpm_py.messages import show, spell

# Beside numbers these can only mean "missing"; beside words they may be answers.
_MISSING_BESIDE_NUMBERS = frozenset({"na", "n/a", "n.a.", "nan", "null", "#null!"})
_SPREADSHEET_ERRORS = frozenset(
    {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#UNCALCULATED!"}
)
_DECORATED_NUMBER = re.compile(r"[-<>=≤≥~($€£ ]*\d[\d.,]*( ?[^\d\s]{1,8})?")
_INTERVAL = re.compile(r"[(\[].+,.+\]|\[.+,.+\)")  # (19,39] or [19,39), as cut() labels a band
# A study seldom has more doses or bands than this, so more values with a unit are a measurement.
_MANY_LEVELS = 10
_EXACT_INTEGERS = 2**53
_PLAIN = r"[!-~]+(?: [!-~]+)*"  # words of printable ASCII between single spaces
_SPACE, _TILDE = b" ~"
_TEXTS_AT_ONCE = 16_384


@dataclass(frozen=True)
class ColumnRules:
    """What the options and the file say about how to read one column."""

    missing: Missing
    as_levels: bool
    as_codes: bool
    is_identifier: bool
    asked_decimal: str | None
    comma_if_in_doubt: bool
    file_decimal: str | None
    declared_text: bool


def clean_column(cells: pd.Series, labels: Mapping[Any, str], rules: ColumnRules) -> pd.Series:
    """The column as numbers, truth values or levels, with its missing values marked."""
    if labels:
        cells = labelled_column(cells, labels, rules.missing, rules.as_codes, rules.as_levels)
        if not rules.as_codes:
            return _plain_numbers(cells, rules.missing) if cells.dtype.kind in "if" else cells
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return _clean_categories(cells, rules)
    kind = pd.api.types.infer_dtype(cells)
    if kind == "decimal":
        cells = cells.map(lambda cell: float(cell) if isinstance(cell, Decimal) else np.nan)
    if cells.dtype.kind in "iuf" and not rules.as_levels:
        return _plain_numbers(cells, rules.missing)
    if kind == "boolean" and not rules.as_levels:
        return _truth_values(cells)
    if not _holds_text_or_numbers(cells, kind):
        return cells
    if kind == "string" and _is_free_text(cells, rules):
        return _free_text(cells, rules.missing)
    column = Distinct.of(cells).without(rules.missing.covers)
    _require_formula_results(column)
    if rules.as_levels:
        return column.expand(merged_spellings(column, keep_case=True))
    return _from_text(column, rules)


def _holds_text_or_numbers(cells: pd.Series, kind: str) -> bool:
    """Whether the cells are text, numbers or truth values, and not dates, times or lists."""
    if kind.startswith("mixed"):
        return pd.api.types.is_scalar(cells.dropna().iloc[0])
    return kind in ("string", "empty", "integer", "floating", "decimal", "boolean")


def _is_free_text(cells: pd.Series, rules: ColumnRules) -> bool:
    """Whether a sample of the column has too many different texts for a factor, as notes do."""
    run = MAX_FACTOR_LEVELS // 10
    starts = range(0, len(cells), run)
    runs = (cells.iloc[start : start + run] for start in starts[:: len(starts) // 40 + 1])
    sample = Distinct.of(pd.concat(runs))
    if len(sample.values) <= MAX_FACTOR_LEVELS:
        return False
    numeric = float(np.mean([is_number(as_text(value)) for value in sample.values]))
    return rules.as_levels or (numeric < 0.1 and not _are_decorated_numbers(sample.values))


def _free_text(cells: pd.Series, missing: Missing) -> pd.Series:
    """Notes or identifiers, tidied. The slow search for numbers and misspellings is skipped."""
    placeholders = missing.blanks | _SPREADSHEET_ERRORS
    column, absent = cells, np.zeros(len(cells), dtype=bool)
    if len(rows := unusual_rows(cells, placeholders)):
        column = cells.copy()
        column.iloc[rows] = [tidy(text) for text in cells.iloc[rows].tolist()]
        absent[rows] = column.iloc[rows].isin(placeholders)
    _require_formula_results(Distinct.of(column[absent]).without(missing.covers))
    if missing.words:
        absent |= column.map(missing.declares, "ignore").eq(True).to_numpy(bool)
    return column.mask(absent) if absent.any() else column


def unusual_rows(cells: pd.Series, placeholders: Collection[str]) -> np.ndarray:
    """The positions of the texts that may be untidy, or are among the `placeholders`."""
    if getattr(cells.dtype, "storage", None) != "pyarrow":
        plain = cells.str.fullmatch(_PLAIN, na=True).to_numpy(bool)
        return np.flatnonzero(~plain | cells.isin(placeholders).to_numpy(bool))
    import pyarrow as pa

    batches = pa.table({"text": cells}).to_batches(_TEXTS_AT_ONCE)
    scans = (_scan_texts(batch[0].cast(pa.large_string())) for batch in batches)
    unusual, lengths = map(np.concatenate, zip(*scans, strict=True))
    if (short := lengths <= max(len(text.encode()) for text in placeholders)).any():
        unusual[short] |= cells[short].isin(placeholders).to_numpy(bool)
    return np.flatnonzero(unusual & cells.notna().to_numpy())


def _scan_texts(texts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whether each text of an Arrow array may be untidy, and its length in bytes.

    Arrow stores the texts end to end, where NumPy scans them several times as fast as a regex.
    """
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    text, ends = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]], ends - ends[0]
    space = np.append(text == _SPACE, False)
    unusual = (text < _SPACE) | (text > _TILDE) | (space[1:] & space[:-1])
    untidy = space.take(ends[:-1]) | space.take(ends[1:] - 1)
    untidy[ends.searchsorted(np.flatnonzero(unusual), "right") - 1] = True
    return untidy, np.diff(ends)


def _clean_categories(cells: pd.Series, rules: ColumnRules) -> pd.Series:
    column = Distinct.of(cells).without(rules.missing.covers)
    spelling = dict.fromkeys(filter(rules.missing.covers, cells.cat.categories))
    if all(isinstance(value, str) for value in column.values):
        spellings = merged_spellings(column, keep_case=rules.as_levels)
        spelling |= zip(column.values, spellings, strict=True)
        if cells.cat.ordered and not rules.as_levels:
            report_non_answers(column.name, list(filter(is_non_answer, column.values)))
    unchanged = all(old == new for old, new in spelling.items())
    return cells if unchanged else respell(cells, spelling)


def _truth_values(cells: pd.Series) -> pd.Series:
    return cells.astype("boolean" if cells.isna().any() else bool)


def _require_formula_results(column: Distinct) -> None:
    for value in column.values:
        if value in _SPREADSHEET_ERRORS:
            raise InputError(
                f"{column.cite(value)} is a spreadsheet formula without a result. Correct or "
                f"recalculate it and save again, or add the text to {spell('missing_values')}."
            )


def _from_text(column: Distinct, rules: ColumnRules) -> pd.Series:
    """A text column as truth values or numbers if all its values are such; otherwise as levels."""
    standard_missing = len(rules.missing.blanks) > 1
    known = column.without(_may_mean_missing) if standard_missing else column
    texts = [as_text(value) for value in known.values]
    if texts and all(text.lower() in TRUTH for text in texts):
        _report_missing_words(column, known, "was read as missing.")
        return _truth_values(known.expand([TRUTH[text.lower()] for text in texts]))
    numeric = np.array([is_number(text) for text in texts], dtype=bool)
    if not numeric.all():
        _require_mostly_words(known, numeric)
        outcome = f"was kept as a level. To drop it, add it to {spell('missing_values')}."
        _report_missing_words(column, known, outcome)
        return column.expand(merged_spellings(column, keep_case=False))
    _report_missing_words(column, known, "was read as missing.")
    if _has_long_integers(known):
        warn(
            f"Column {show(column.name)} has numbers too long to hold exactly and was kept as text."
        )
        return known.expand(texts)
    if not rules.as_codes and _are_identifiers(known, texts, rules):
        return known.expand(texts)
    if rules.declared_text and any(isinstance(value, str) for value in known.values):
        warn(
            f"Column {show(column.name)} is stored as text but holds only numbers, and was read "
            f"as numbers. If they are codes, name it in {spell('text_columns')}."
        )
    return _plain_numbers(_parse_numbers(known, rules), rules.missing)


def _are_identifiers(column: Distinct, texts: list[str], rules: ColumnRules) -> bool:
    """Whether values such as 1.1 and 1.10 are different ids. A warning says what was decided."""
    pairs = numerals.equal_as_numbers(texts)
    if not pairs:
        return False
    # Ids that count up have 1.9 before 1.10, and never look like 1.0 or 1.05.
    parts = (longer.partition(".") for _, longer in pairs)
    apart = rules.is_identifier or (
        all(map(numerals.DOTTED_ID.fullmatch, texts))
        and not {f"{group}.{int(count) - 1}" for group, _, count in parts}.isdisjoint(texts)
    )
    outcome = (
        f"was read as text, to keep them apart. If they are one, name it in {spell('code_columns')}"
        if apart
        else f"was read as numbers. If they differ, name it in {spell('text_columns')}"
    )
    warn(f"Column {show(column.name)} holds both {' and '.join(pairs[0])} and {outcome}.")
    return apart


def _may_mean_missing(value: object) -> bool:
    return isinstance(value, str) and fold(value) in _MISSING_BESIDE_NUMBERS


def _report_missing_words(column: Distinct, known: Distinct, outcome: str) -> None:
    """Warn of each word, such as "n/a", that `known` leaves out of the column."""
    if len(known.values) < len(column.values):
        for value in filter(_may_mean_missing, column.values):
            warn(f"{column.cite(value)}, here and wherever it recurs, {outcome}")


def _require_mostly_words(column: Distinct, numeric: np.ndarray) -> None:
    """Refuse words in what is mostly numbers, and report numbers in what is mostly words."""
    counts = column.counts()
    if 2 * counts[numeric].sum() >= counts.sum() or numeric.mean() > 0.5:
        raise InputError(
            f"{column.cite(column.values[numeric.argmin()])} is not a number, but "
            f"{counts[numeric].sum():,} of the column's {counts.sum():,} values are. Correct the "
            f"cell, add it to {spell('missing_values')}, leave the row out with "
            f"{spell('skip_rows')}, or name the column in {spell('text_columns')} if it holds "
            "levels."
        )
    example = column.values[numeric.argmax()]
    if numeric.any() or _are_decorated_numbers(column.values):
        warn(
            f"{column.cite(example)} looks like a number, but most values are not plain numbers, "
            f"so the column was read as levels. Name it in {spell('text_columns')} to confirm."
        )


def _are_decorated_numbers(values: list[str]) -> bool:
    """Whether the values are quantities such as '12.5%', and not a few levels such as '5 mg'."""
    texts = [as_text(value) for value in values]
    if not all(map(_DECORATED_NUMBER.fullmatch, texts)) or any(map(_INTERVAL.fullmatch, texts)):
        return False
    return len(texts) > _MANY_LEVELS or any(re.search(r"\d[.,]\d", text) for text in texts)


def _plain_numbers(column: pd.Series, missing: Missing) -> pd.Series:
    """The column as int64 if all its values are whole and present, and otherwise as float64."""
    if missing.numbers:
        column = column.mask(column.isin(missing.numbers))
    if column.dtype.kind in "iu":
        return column if column.dtype == np.uint64 else column.astype(np.int64)
    values = column.to_numpy(dtype=float)
    # Looking at the top first spares a full pass over measured quantities.
    whole = _all_whole(values[:100]) and _all_whole(values)
    return column.astype(np.int64 if whole else float)


def _all_whole(values: np.ndarray) -> bool:
    return bool(((values == np.trunc(values)) & (np.abs(values) < _EXACT_INTEGERS)).all())


def _has_long_integers(column: Distinct) -> bool:
    """Whether the column holds identifiers that a float would round into one another."""
    texts = ["" if isinstance(value, float) else as_text(value) for value in column.values]
    return all(map(str.isdecimal, texts)) and any(float(text) >= _EXACT_INTEGERS for text in texts)


def _parse_numbers(column: Distinct, rules: ColumnRules) -> pd.Series:
    """The values of a column of numbers, under the decimal mark that is asked or else shown."""
    written = {as_text(value): value for value in column.values if isinstance(value, str)}
    asked, usual = rules.asked_decimal, rules.file_decimal
    if rules.comma_if_in_doubt and (usual != "." or any(_is_guess(text, ".") for text in written)):
        asked = ","
    mark = asked or _decimal_mark(column, written, usual)
    numbers = {cell: parse_number(as_text(cell), mark) for cell in column.values}
    values = [numbers[cell] if isinstance(cell, str) else cell for cell in column.values]
    if None in values:
        raise InputError(
            f"{column.cite(column.values[values.index(None)])} is not a number with a "
            f"{numerals.MARK_NAMES[mark]}. Correct the cell, or check {spell('decimal')}."
        )
    example = next((cell for text, cell in written.items() if _is_guess(text, mark)), None)
    if example is not None and asked is None:
        warn(
            f"{column.cite(example)} was read as {as_text(numbers[example])}, and the others "
            f"likewise. If that is wrong, set {spell('decimal')}, or name the column in "
            f"{spell('text_columns')}."
        )
    return column.expand([float(value) for value in values if value is not None])


def _is_guess(text: str, mark: str) -> bool:
    """Whether the text has a decimal comma or a thousands mark, so that its reading is a guess."""
    return "," in text or " " in text or "'" in text or (mark == "," and "." in text)


def _decimal_mark(column: Distinct, written: dict[str, Any], usual: str | None) -> str:
    """The mark that the column's values show, or else the file's. Any doubt is refused."""
    examples = numerals.unambiguous_marks(written)
    if len(examples) > 1:
        raise InputError(
            f"{column.cite(written[examples[',']])} has a decimal comma, but {show(examples['.'])} "
            "in the same column has a decimal point. Use one mark throughout the column."
        )
    if examples:
        return next(iter(examples))
    for text, cell in written.items():
        if ("," in text or "." in text) and (usual is None or usual not in text):
            raise InputError(
                f"{column.cite(cell)} is {as_text(parse_number(text, '.'))} with a decimal point "
                f"but {as_text(parse_number(text, ','))} with a decimal comma. "
                f"Say which with {spell('decimal', '.')} or {spell('decimal', ',')}."
            )
    return usual or "."
