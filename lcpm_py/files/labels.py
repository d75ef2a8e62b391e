"""Value labels of SPSS, Stata, SAS and R variables."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lcpm_py.errors import InputError, warn
from lcpm_py.files.distinct import Distinct
from lcpm_py.files.missing import Missing
from lcpm_py.files.non_answers import is_non_answer, report_non_answers, suspect_codes
from lcpm_py.files.spelling import as_text
from lcpm_py.messages import listing, show, spell


def apply_labels(
    cells: pd.Series, labels: Mapping[Any, str], missing: Missing, as_levels: bool
) -> pd.Series:
    """An ordered categorical in code order, or numbers if only some codes have a label."""
    labels = _tidy_labels(labels)
    column = _without_missing(cells, labels, missing)
    codes = sorted(column.values)
    unlabelled = [code for code in codes if code not in labels]
    if not codes or (unlabelled and not as_levels and not isinstance(codes[0], str)):
        _report_partly_labelled(column, labels)
        return column.expand(column.values)
    names = _level_names(column.name, {code: labels.get(code, as_text(code)) for code in codes})
    if not as_levels:
        suspects = suspect_codes(labels)
        report_non_answers(column.name, [names[code] for code in codes if code in suspects])
    levels = pd.CategoricalDtype(list(names.values()), ordered=True)
    return column.expand([names[code] for code in column.values]).astype(levels)


def known_codes(cells: pd.Series, labels: Mapping[Any, str], missing: Missing) -> pd.Series:
    """The codes themselves, without those that are missing by code or by label."""
    labels = _tidy_labels(labels)
    column = _without_missing(cells, labels, missing)
    _require_answers(column, labels)
    suspects = suspect_codes(labels).intersection(column.values)
    report_non_answers(column.name, [labels[code] for code in sorted(suspects)], "a number")
    return column.expand(column.values)


def _tidy_labels(labels: Mapping[Any, str]) -> dict[Any, str]:
    return {code: as_text(label) for code, label in labels.items() if as_text(label)}


def _without_missing(cells: pd.Series, labels: Mapping[Any, str], missing: Missing) -> Distinct:
    return Distinct.of(cells).without(
        lambda code: (
            code == ""
            or (code not in labels and missing.covers(code))
            or (code in labels and any(map(missing.declares, (as_text(code), labels[code]))))
        )
    )


def _require_answers(column: Distinct, labels: Mapping[Any, str]) -> None:
    for code in sorted(code for code in column.values if code in labels):
        if is_non_answer(labels[code]):
            raise InputError(
                f"{column.cite(code)} is labelled {show(labels[code])} but is not declared "
                f"missing, so it would count as a number. Add it to {spell('missing_values')}, "
                f"or name the column in {spell('text_columns')} to read it as levels."
            )


def _report_partly_labelled(column: Distinct, labels: Mapping[Any, str]) -> None:
    _require_answers(column, labels)
    if labelled := sorted(code for code in column.values if code in labels):
        pairs = [f"{as_text(code)} = {labels[code]}" for code in labelled]
        warn(
            f"Column {show(column.name)} has labels for only some values ({listing(pairs)}) and "
            f"was read as numbers. Add codes that are not quantities to {spell('missing_values')}"
            f", or name the column in {spell('text_columns')} to read it as levels."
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
