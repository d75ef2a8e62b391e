"""The regression table of one fit, or of several side by side."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.by_term import TermKind
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.messages import listing, series, show, spell, suggestion
from lcpm_py.presentation import clusters
from lcpm_py.presentation.description import variance_sentence
from lcpm_py.presentation.tables.fit_columns import FitColumns, Key, abbreviation
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.methods import SOFTWARE, footnote
from lcpm_py.presentation.tables.table import Table


def regression_table(fits: Sequence[FitColumns], title: str | None = None) -> Table:
    """The table of one or more fits, which share their labels and options."""
    labels, options = fits[0].labels, fits[0].options
    _require_variables([one.analysis for one in fits], options.variables or ())
    if not (lines := _lines(fits)):
        raise NotAvailableError("The model has no covariates, so there is nothing to tabulate.")
    _require_slopes(fits, options.per)
    measures = list(dict.fromkeys(one.measure for one in fits))
    events = series(list(dict.fromkeys(labels.event(one.analysis.first) for one in fits)))
    subject = f"{series([f'{measure}s' for measure in measures]).capitalize()} for {events}"
    subject += min(clusters.within(one.analysis.first) for one in fits)  # if it is so of all
    mixed = "coefficient" in measures and len(measures) > 1
    layout = TableLayout(
        title=subject if title is None else title,
        stub="Variable",
        lines=list(lines.values()),
        columns=_side_by_side(fits, list(lines)),
        notes=footnote(
            glossary([one.measure for one in fits]),
            {one.name: one.notes() for one in fits},
            {one.name: one.stated_cautions for one in fits},
        ),
        axis=f"{subject}, with {confidence(options.alpha)} intervals",
        is_ratio=None if mixed else "coefficient" not in measures,
    )
    paragraphs = [_methods(one, named=len(fits) > 1) for one in fits]
    estimates = pd.DataFrame([record for one in fits for record in one.records()])
    return Table(layout, estimates, "\n\n".join(paragraphs))


def glossary(measures: Sequence[str]) -> str:
    """The sentence that spells out a table's abbreviations."""
    short = [f"{abbreviation(m)}, {m}" for m in dict.fromkeys(measures) if abbreviation(m) != m]
    return "; ".join([*short, "CI, confidence interval."])


def _lines(fits: Sequence[FitColumns]) -> dict[Key, Line]:
    """The lines of all the fits, with those of each term together."""
    by_term: dict[str, dict[Key, Line]] = {}
    for one in fits:
        for key, (line, _) in one.entries.items():
            by_term.setdefault(key.term, {}).setdefault(key, line)
    return {key: line for lines in by_term.values() for key, line in lines.items()}


def _side_by_side(fits: Sequence[FitColumns], keys: Sequence[Key]) -> list[Column]:
    """The columns of all the fits. Counts and crude estimates that they share stand once."""
    parts = [one.columns(keys) for one in fits]
    if len(fits) == 1:
        return parts[0]
    columns: list[Column] = []
    if not any(one.per_cut for one in fits) and len(set(map(_outcomes, fits))) == 1:
        columns += _merged(parts, "counts")
        columns += _merged(parts, "crude") if len(set(map(_options, fits))) == 1 else []
    shared = {column.role for column in columns}
    for one, part in zip(fits, parts, strict=True):
        columns += [
            replace(column, span=f"{one.name}, {column.span}" if column.span else one.name)
            for column in part
            if column.role not in shared
        ]
    return columns


def _merged(parts: Sequence[Sequence[Column]], role: str) -> list[Column]:
    """The fits' columns of one role as one set; none if two fits disagree on some line."""
    merged: dict[str, Column] = {}
    for column in (column for part in parts for column in part if column.role == role):
        known = merged.setdefault(column.heading, column)
        pairs = list(zip(known.cells, column.cells, strict=True))
        if any(a and b and a != b for a, b in pairs):
            return []
        totals = [a or b for a, b in zip(known.totals, column.totals, strict=True)]
        merged[column.heading] = replace(known, cells=[a or b for a, b in pairs], totals=totals)
    return list(merged.values())


def _outcomes(one: FitColumns) -> Hashable:
    """What two fits must share for their counts to be the same."""
    fit, sample = one.analysis.first, one.analysis.first.data.sample
    rows = pd.util.hash_pandas_object(fit.data.labels).to_numpy()
    arrays = rows.tobytes(), sample.level.tobytes(), sample.weight.tobytes()
    return one.analysis.imputations, one.labels.event(fit), arrays


def _options(one: FitColumns) -> Hashable:
    """What else they must share for their crude models to be the same."""
    fit, settings = one.analysis.first, one.analysis.first.settings
    variance = variance_sentence(fit.data, fit.cov_spec, one.labels)
    return settings.link.name, settings.estimator.name, variance, fit.data.encoding.offsets


def _methods(one: FitColumns, named: bool) -> str:
    model, inference = one.method_paragraphs()
    paragraph = " ".join([*model, *inference, *one.stated_cautions, SOFTWARE])
    return f"{one.name}. {paragraph}" if named else paragraph


def _require_variables(analyses: Sequence[Analysis], wanted: Sequence[str]) -> None:
    known = list(dict.fromkeys(v for a in analyses for v in a.first.data.encoding.variables))
    for name in wanted:
        if name not in known:
            raise InputError(
                f"{spell('variables')} names {show(name)}, which is in no model."
                f"{suggestion(name, known)} Use one of {listing(known, 30)}."
            )


def _require_slopes(fits: Sequence[FitColumns], per: Mapping[str, float]) -> None:
    numeric = (TermKind.SLOPE, TermKind.CURVE)
    known = {term.name: 0 for one in fits for term in one.terms if term.kind in numeric}
    for name in per:
        if name not in known:
            raise InputError(
                f"{spell('per')} names {show(name)}, which is not a numeric term of the table."
                f"{suggestion(name, known)} Those are: {listing(known, 30) or 'none'}."
            )
