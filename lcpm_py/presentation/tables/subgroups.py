"""The table of an exposure's ratio in subgroups."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lcpm_py.cautions import Caution, variable
from lcpm_py.inference.combined.all_cautions import status_cautions, variance_cautions
from lcpm_py.inference.combined.analysis import Analysis
from lcpm_py.inference.combined.subgroups import Split, Subgroups
from lcpm_py.messages import series
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.block import Options, abbreviation, cut_heading
from lcpm_py.presentation.tables.formats import count, events_of, p_value, with_interval
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import CAUTION, Column, Layout, Line
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.table import Table


def table_of_subgroups(
    found: Subgroups, labels: Labels, options: Options, title: str | None
) -> Table:
    analysis, parts = found.analysis, found.splits
    fit, first = analysis.first, parts[0]
    exposure, lines = first.model.first, []
    for part in parts:
        name = labels.variable(part.model.second)
        lines += [
            Line(name),
            *(Line(name, labels.level(part.model.second, v)) for v in part.levels),
        ]
    compared = "per unit"
    if first.values != [None]:
        values = series([labels.level(exposure, value) for value in first.values])
        compared = f"{values} against {labels.level(exposure, first.reference)}"
    subject = (
        f"{labels.variable(exposure)}, {compared}: {methods.measure(fit)}s for {labels.event(fit)}"
    )
    tests = [cell for part in parts for cell in (p_value(part.pvalue), *[""] * len(part.levels))]
    columns = [
        *_columns(analysis, parts, labels, options),
        Column("p for interaction", tests, "interaction"),
    ]
    more = _sentences(analysis, parts, labels)
    notes = [glossary([methods.measure(fit)]), *methods.footnotes(analysis, labels, first.method)]
    notes = [" ".join([*notes, *methods.counts_note(analysis), *more])]
    if cautions := _cautions(analysis, parts):
        notes.append(f"{CAUTION}: {' '.join(methods.stated(cautions, analysis, labels))}")
    layout = Layout(
        title=f"{subject} in subgroups" if title is None else title,
        stub="Subgroup",
        lines=lines,
        columns=columns,
        notes=notes,
        axis=f"{subject}, with {confidence(options.alpha)} intervals",
        is_ratio=True,
    )
    paragraph = methods.methods_paragraph(
        analysis, labels, options.alpha, first.method, cautions, more
    )
    return Table(layout, found.frame(), paragraph)


def _columns(
    analysis: Analysis, parts: Sequence[Split], labels: Labels, options: Options
) -> list[Column]:
    fit, first, columns = analysis.first, parts[0], []
    exposure, n_cuts = first.model.first, first.ratios.shape[2]
    heading = f"{abbreviation(methods.measure(fit))} ({confidence(options.alpha)} CI)"
    places = [(part, g) for part in parts for g in (None, *range(len(part.levels)))]
    one_event = n_cuts == len(fit.data.response.cuts)
    for v, cut in product(range(len(first.values)), range(n_cuts)):
        arms = (first.values[v], first.reference)
        groups = {"": [None if g is None else part.counts[g] for part, g in places]}
        if first.arms and set(arms) <= first.arms[0].keys():
            groups = {
                f", {labels.level(exposure, arm)}": [
                    part.arms[g][arm] if part.arms and g is not None else None for part, g in places
                ]
                for arm in arms
            }
        own = [
            Column(
                f"{'Events/N (%)' if one_event else 'N'}{arm}",
                [
                    "" if c is None else events_of(c, cut) if one_event else count(c.n)
                    for c in counts
                ],
                "counts",
            )
            for arm, counts in groups.items()
        ]
        rows = [None if g is None else part.ratios[g, v, cut] for part, g in places]
        cells = ["" if row is None else with_interval(row, options.digits) for row in rows]
        numbers = np.array([np.full(4, np.nan) if row is None else row for row in rows])
        own.append(Column(heading, cells, "estimate", numbers=numbers[:, :3]))
        span = [labels.level(exposure, arms[0])] * (len(first.values) > 1)
        span += [cut_heading(analysis, labels, cut)] * (n_cuts > 1)
        columns += [replace(c, span=", ".join(span), may_break=c is own[0]) for c in own]
    return columns


def _sentences(analysis: Analysis, parts: Sequence[Split], labels: Labels) -> list[str]:
    names = [labels.variable(part.model.second) for part in parts]
    sentences = [
        f"Subgroup ratios and the test of interaction are from the model with the interaction of "
        f"{labels.variable(parts[0].model.first)} and {'each in turn of ' * (len(parts) > 1)}"
        f"{series(names)}."
    ]
    for name, part in zip(names, parts, strict=True):
        if (method := part.method) != parts[0].method:
            test = "likelihood-ratio" if method == "profile" else "Wald"
            sentences.append(f"{name} has {methods.INTERVALS[method]} intervals and a {test} test.")
        missing = [a.first.data.counts.missing for a in (part.model.analysis, analysis)]
        if dropped := missing[0] - missing[1]:
            sentences.append(f"{name} is missing in {dropped:,} more rows, left out of its model.")
    return sentences


def _cautions(analysis: Analysis, parts: Sequence[Split]) -> list[Caution]:
    own = [
        caution.about(("In the model with ", variable(part.model.second), ":"))
        for part in parts
        for caution in status_cautions(part.model.analysis)
    ]
    return [*own, *variance_cautions(analysis), *analysis.findings]
