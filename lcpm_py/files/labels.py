"""Value labels of SPSS, Stata, SAS and R variables."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.levels import Distinct
from lcpm_py.files.missing import Missing, is_non_answer, report_non_answers, suspect_codes
from lcpm_py.files.spelling import as_text
from lcpm_py.messages import listing, show, spell


def labelled_column(
    cells: pd.Series, labels: Mapping[Any, str], missing: Missing, as_codes: bool, as_levels: bool
) -> pd.Series:
    """An ordered categorical of the labels, in the order of their codes.

    The codes themselves are kept if that is asked, or if only some of them have a label. A value
    may be missing by its code or by its label.
    """
    labels = {code: as_text(label) for code, label in labels.items() if as_text(label)}

    def is_missing(code: Any) -> bool:
        if code in labels:
            return missing.declares(as_text(code)) or missing.declares(labels[code])
        return missing.covers(code)

    column = Distinct.of(cells).without(lambda code: code == "" or is_missing(code))
    codes = sorted(column.values)
    used = {code: labels[code] for code in codes if code in labels}
    suspects = sorted(set(codes) & suspect_codes(labels))
    partly_labelled = len(used) < len(codes) and not isinstance(codes[0], str)
    if as_codes or not codes or (partly_labelled and not as_levels):
        _require_answers(column, used)
        if as_codes:
            report_non_answers(column.name, [labels[code] for code in suspects], "a number")
        elif used:
            pairs = [f"{as_text(code)} = {label}" for code, label in used.items()]
            warn(
                f"Column {show(column.name)} has labels for only some values ({listing(pairs)}) "
                "and was read as numbers. Add codes that are not quantities to "
                f"{spell('missing_values')}, or name the column in {spell('text_columns')} to read "
                "it as levels."
            )
        return column.expand(column.values)
    names = _level_names(column.name, {code: labels.get(code, as_text(code)) for code in codes})
    if not as_levels:
        report_non_answers(column.name, [names[code] for code in suspects])
    levels = pd.CategoricalDtype(list(names.values()), ordered=True)
    return column.expand([names[code] for code in column.values]).astype(levels)


def _require_answers(column: Distinct, labels: Mapping[Any, str]) -> None:
    for code, label in labels.items():
        if is_non_answer(label):
            raise InputError(
                f"{column.cite(code)} is labelled {show(label)} but is not declared missing, so it "
                f"would count as a number. Add it to {spell('missing_values')}, or name the column "
                f"in {spell('text_columns')} to read it as levels."
            )


def _level_names(name: str, labels: dict[Any, str]) -> dict[Any, str]:
    """The labels, with the code added where two codes share one."""
    shared = [label for label, count in Counter(labels.values()).items() if count > 1]
    if shared:
        warn(
            f"Column {show(name)}: several codes are labelled {listing(shared)}. "
            "They were kept apart, each with its code in brackets."
        )
    return {
        code: f"{label} ({as_text(code)})" if label in shared else label
        for code, label in labels.items()
    }
