"""The table of an exposure's ratio in subgroups."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, variable
from lcpm_py.estimation.events import event_cautions
from lcpm_py.inference.analysis.cautions import status_cautions, variance_cautions
from lcpm_py.inference.analysis.counts import Counts
from lcpm_py.inference.followups.subgroups import Subgroups
from lcpm_py.messages import series
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.fit_columns import TableOptions, abbreviation, cut_heading
from lcpm_py.presentation.tables.formats import count, events_of, p_value, with_interval
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import CAUTION, Column, Line, TableLayout
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.table import Table
from lcpm_py.presentation.variance_text import has_clusters


class _Content(NamedTuple):
    ratios: Floats  # (value, cut, NUMBERS)
    counts: Counts
    arms: dict[Any, Counts] | None


def table_of_subgroups(
    found: Subgroups, labels: Labels, options: TableOptions, title: str | None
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
    lines.append(Line("Overall"))
    compared = "per unit"
    if first.values != [None]:
        values = series([labels.level(exposure, value) for value in first.values])
        compared = f"{values} against {labels.level(exposure, first.reference)}"
    measure = labels.measure_of(fit)
    subject = f"{labels.variable(exposure)}, {compared}: {measure}s for {labels.event(fit)}"
    tests = [
        cell for part in parts for cell in (p_value(part.test.pvalue), *[""] * len(part.levels))
    ]
    columns = [
        *_columns(found, labels, options),
        Column("p for interaction", [*tests, ""], "interaction"),
    ]
    more = _sentences(found, labels)
    notes = [glossary([labels.measure_of(fit)]), *methods.footnotes(analysis, labels, first.method)]
    notes = [" ".join([*notes, *methods.counts_note(analysis), *more])]
    if cautions := _cautions(found):
        notes.append(f"{CAUTION}: {' '.join(methods.stated(cautions, analysis, labels))}")
    layout = TableLayout(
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


def _columns(found: Subgroups, labels: Labels, options: TableOptions) -> list[Column]:
    analysis, first, columns = found.analysis, found.splits[0], []
    fit, exposure, n_cuts = analysis.first, first.model.first, first.ratios.shape[2]
    heading = f"{abbreviation(labels.measure_of(fit))} ({confidence(options.alpha)} CI)"
    lines = list(_contents(found))
    one_event = n_cuts == len(fit.data.response.cuts)
    for v, cut in product(range(len(first.values)), range(n_cuts)):
        arms = (first.values[v], first.reference)
        groups = {"": [line and line.counts for line in lines]}
        if first.arms and set(arms) <= first.arms[0].keys():
            groups = {
                f", {labels.level(exposure, arm)}": [
                    line.arms.get(arm) if line and line.arms else None for line in lines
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
        rows = [line and line.ratios[v, cut] for line in lines]
        cells = ["" if row is None else with_interval(row, options.digits) for row in rows]
        numbers = np.array([np.full(4, np.nan) if row is None else row for row in rows])
        own.append(Column(heading, cells, "estimate", numbers=numbers[:, :3]))
        span = [labels.level(exposure, arms[0])] * (len(first.values) > 1)
        span += [cut_heading(analysis, labels, cut)] * (n_cuts > 1)
        columns += [replace(c, span=", ".join(span), may_break=c is own[0]) for c in own]
    return columns


def _contents(found: Subgroups) -> Iterator[_Content | None]:
    """What stands on each line of the table; None on the heading line of a variable."""
    for part in found.splits:
        yield None
        for g in range(len(part.levels)):
            yield _Content(part.ratios[g], part.counts[g], part.arms[g] if part.arms else None)
    yield _Content(found.overall.ratios, found.overall.counts, found.overall.arms)


def _sentences(found: Subgroups, labels: Labels) -> list[str]:
    analysis, parts = found.analysis, found.splits
    names, usual = [labels.variable(part.model.second) for part in parts], parts[0].method
    sentences = [
        f"Subgroup ratios are from the model with the interaction of "
        f"{labels.variable(parts[0].model.first)} and {'each in turn of ' * (len(parts) > 1)}"
        f"{series(names)}, and the overall ratio from the model without it. The test of "
        "interaction compares the ratios shown."
    ]
    if analysis.first.data.is_survey and has_clusters(analysis.first.data):
        sentences.append(
            "Each subgroup has the degrees of freedom of its own sampling units, and the test "
            "those of the smallest."
        )
    if found.overall.method != usual:
        sentences.append(
            f"The overall interval is a {methods.INTERVALS[found.overall.method]} one."
        )
    for name, part in zip(names, parts, strict=True):
        by_likelihood = part.test.name.startswith("Likelihood")
        if part.method != usual or by_likelihood != (usual == "profile"):
            test = "likelihood-ratio" if by_likelihood else "Wald"
            sentences.append(
                f"{name} has {methods.INTERVALS[part.method]} intervals and a {test} test."
            )
    return sentences


def _cautions(found: Subgroups) -> list[Caution]:
    """The footnote's cautions. Those of a subgroup's blanks explain an infinite estimate better."""
    analysis, own = found.analysis, []
    for part in found.splits:
        opening = "In the model with ", variable(part.model.second), ":"
        told = not ((part.ratios[..., 0] > 0) & (part.ratios[..., 0] < np.inf)).all()
        statuses = status_cautions(part.model.analysis)
        own += [
            c.about(opening) for c in statuses if not (told and c.subject == "infinite estimate")
        ]
    general = *analysis.cautions(event_cautions), *variance_cautions(analysis), *analysis.findings
    return [*found.cautions, *own, *general]
