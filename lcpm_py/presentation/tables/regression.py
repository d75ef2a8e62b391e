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
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.fit_columns import FitColumns, Key, abbreviation
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.methods import footnote
from lcpm_py.presentation.tables.table import Table


def regression_table(blocks: Sequence[FitColumns], title: str | None = None) -> Table:
    """The table of the blocks, which share their labels and options."""
    labels, options = blocks[0].labels, blocks[0].options
    _require_variables([block.analysis for block in blocks], options.variables or ())
    if not (lines := _lines(blocks)):
        raise NotAvailableError("The model has no covariates, so there is nothing to tabulate.")
    _require_slopes(blocks, options.per)
    measures = list(dict.fromkeys(block.measure for block in blocks))
    events = series(list(dict.fromkeys(labels.event(b.analysis.first) for b in blocks)))
    subject = f"{series([f'{measure}s' for measure in measures]).capitalize()} for {events}"
    subject += min(clusters.within(block.analysis.first) for block in blocks)  # if it is so of all
    layout = TableLayout(
        title=subject if title is None else title,
        stub="Variable",
        lines=list(lines.values()),
        columns=_side_by_side(blocks, list(lines)),
        notes=footnote(
            glossary([block.measure for block in blocks]),
            {block.name: block.notes() for block in blocks},
            {block.name: block.stated_cautions for block in blocks},
        ),
        axis=f"{subject}, with {confidence(options.alpha)} intervals",
        is_ratio=None
        if "coefficient" in measures and measures[1:]
        else "coefficient" not in measures,
    )
    paragraphs = [_methods(block, named=len(blocks) > 1) for block in blocks]
    estimates = pd.DataFrame([record for block in blocks for record in block.records()])
    return Table(layout, estimates, "\n\n".join(paragraphs))


def glossary(measures: Sequence[str]) -> str:
    short = [f"{abbreviation(m)}, {m}" for m in dict.fromkeys(measures) if abbreviation(m) != m]
    return "; ".join([*short, "CI, confidence interval."])


def _lines(blocks: Sequence[FitColumns]) -> dict[Key, Line]:
    """The lines of all the fits, with those of each term together."""
    by_term: dict[str, dict[Key, Line]] = {}
    for block in blocks:
        for key, (line, _) in block.entries.items():
            by_term.setdefault(key.term, {}).setdefault(key, line)
    return {key: line for lines in by_term.values() for key, line in lines.items()}


def _side_by_side(blocks: Sequence[FitColumns], keys: Sequence[Key]) -> list[Column]:
    """The columns of all the fits. Counts and crude estimates that they share stand once."""
    parts = [block.columns(keys) for block in blocks]
    if len(blocks) == 1:
        return parts[0]
    columns: list[Column] = []
    if not any(block.per_cut for block in blocks) and len(set(map(_outcomes, blocks))) == 1:
        columns += _merged(parts, "counts")
        columns += _merged(parts, "crude") if len(set(map(_options, blocks))) == 1 else []
    shared = {column.role for column in columns}
    for block, part in zip(blocks, parts, strict=True):
        columns += [
            replace(column, span=f"{block.name}, {column.span}" if column.span else block.name)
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


def _outcomes(block: FitColumns) -> Hashable:
    data = (fit := block.analysis.first).data
    rows = pd.util.hash_pandas_object(data.labels).to_numpy()
    arrays = (rows, data.sample.level, data.sample.weight)
    return (
        block.analysis.imputations,
        block.labels.event(fit),
        *(array.tobytes() for array in arrays),
    )


def _options(block: FitColumns) -> Hashable:
    settings = (fit := block.analysis.first).settings
    return (
        settings.link.name,
        settings.estimator.name,
        variance_sentence(fit.data, fit.cov_spec, block.labels),
        fit.data.encoding.offsets,
    )


def _methods(block: FitColumns, named: bool) -> str:
    more = block.crude_sentences()
    paragraph = methods.methods_paragraph(
        block.analysis, block.labels, block.options.alpha, block.method, block.cautions, more
    )
    return f"{block.name}. {paragraph}" if named else paragraph


def _require_variables(analyses: Sequence[Analysis], wanted: Sequence[str]) -> None:
    known = list(dict.fromkeys(v for a in analyses for v in a.first.data.encoding.variables))
    for name in wanted:
        if name not in known:
            raise InputError(
                f"{spell('variables')} names {show(name)}, which is in no model."
                f"{suggestion(name, known)} Use one of {listing(known, 30)}."
            )


def _require_slopes(blocks: Sequence[FitColumns], per: Mapping[str, float]) -> None:
    numeric = (TermKind.SLOPE, TermKind.CURVE)
    known = {term.name: 0 for block in blocks for term in block.terms if term.kind in numeric}
    for name in per:
        if name not in known:
            raise InputError(
                f"{spell('per')} names {show(name)}, which is not a numeric term of the table."
                f"{suggestion(name, known)} Those are: {listing(known, 30) or 'none'}."
            )
