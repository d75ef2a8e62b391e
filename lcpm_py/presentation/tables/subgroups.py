"""The table of an exposure's effect in subgroups, from a fit or from a doubly robust effect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lcpm_py.analysis.cautions import status_cautions, variance_cautions
from lcpm_py.analysis.followups.subgroup_records import Subgroup, Subgroups
from lcpm_py.analysis.followups.subgroups import SubgroupsOfFit
from lcpm_py.cautions import Caution, variable
from lcpm_py.estimation.events import event_cautions
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import series
from lcpm_py.presentation.description import has_clusters
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.fit_columns import TableOptions, abbreviation, cut_heading
from lcpm_py.presentation.tables.formats import confidence, count, events_of, p_value, with_interval
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import CAUTION, Column, Line, TableLayout
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.table import Table


def table_of_subgroups(
    subgroups: SubgroupsOfFit, labels: Labels, options: TableOptions, title: str | None
) -> Table:
    """The table for a fit."""
    analysis, method, measure = (
        subgroups.analysis,
        subgroups.groupings[0].method,
        labels.measure_of(subgroups.analysis.first),
    )
    more, cautions = _sentences(subgroups, labels), _cautions(subgroups)
    notes = [glossary([measure]), *methods.footnotes(analysis, labels, method)]
    notes = [" ".join([*notes, *methods.counts_note(analysis), *more])]
    if cautions:
        notes.append(f"{CAUTION}: {' '.join(methods.stated(cautions, analysis, labels))}")
    cuts = [cut_heading(analysis, labels, cut) for cut in range(len(subgroups.cuts))]
    subject = f"{measure}s for {labels.event(analysis.first)}"
    layout = subgroup_layout(subgroups, labels, options, measure, subject, cuts)
    layout = replace(layout, title=layout.title if title is None else title, notes=notes)
    paragraph = methods.methods_paragraph(analysis, labels, options.alpha, method, cautions, more)
    return Table(
        layout, subgroups.frame(), paragraph, more, methods.stated(cautions, analysis, labels)
    )


def subgroup_layout(
    subgroups: Subgroups,
    labels: Labels,
    options: TableOptions,
    measure: str,
    subject: str,
    cuts: Sequence[str],
) -> TableLayout:
    """The table without its notes. `subject` says what is estimated, and `cuts` heads each cut."""
    lines: list[Line] = []
    groups: list[Subgroup | None] = []  # The heading line of a variable has none.
    for grouping in subgroups.groupings:
        name = labels.variable(grouping.by)
        lines += [Line(name), *(Line(name, labels.level(grouping.by, v)) for v in grouping.levels)]
        groups += [None, *grouping.groups]
    compared = "per unit"
    if subgroups.values != [None]:
        values = series([labels.level(subgroups.exposure, value) for value in subgroups.values])
        compared = f"{values} against {labels.level(subgroups.exposure, subgroups.reference)}"
    subject = f"{labels.variable(subgroups.exposure)}, {compared}: {subject}"
    columns = _columns(subgroups, [*groups, subgroups.overall], labels, options, measure, cuts)
    return TableLayout(
        title=f"{subject} in subgroups",
        stub="Subgroup",
        lines=[*lines, Line("Overall")],
        columns=[*columns, *_tests(subgroups)],
        notes=[],
        axis=f"{subject}, with {confidence(options.alpha)} intervals",
        is_ratio=True,
    )


def _columns(
    subgroups: Subgroups,
    groups: Sequence[Subgroup | None],
    labels: Labels,
    options: TableOptions,
    measure: str,
    cuts: Sequence[str],
) -> Iterator[Column]:
    level, n_cuts = f"({confidence(options.alpha)} CI)", subgroups.n_cuts
    one_event = n_cuts == len(subgroups.cuts)
    for (v, value), cut in product(enumerate(subgroups.values), range(n_cuts)):
        counted = {"": [group and group.counts for group in groups]}
        if subgroups.overall.arms and {value, subgroups.reference} <= subgroups.overall.arms.keys():
            counted = {
                f", {labels.level(subgroups.exposure, arm)}": [
                    group.arms.get(arm) if group and group.arms else None for group in groups
                ]
                for arm in (value, subgroups.reference)
            }
        cut_columns = [
            Column(
                f"{'Events/N (%)' if one_event else 'N'}{arm}",
                ["" if not c else events_of(c, cut) if one_event else count(c.n) for c in counts],
                "counts",
            )
            for arm, counts in counted.items()
        ]
        ratios = [group.ratios[v, cut] if group else Intervals() for group in groups]
        cells = [with_interval(g.ratios[v, cut], options.digits) if g else "" for g in groups]
        cut_columns.append(
            Column(f"{abbreviation(measure)} {level}", cells, "estimate", intervals=ratios)
        )
        if subgroups.overall.differences is not None:
            cells = [
                with_interval(g.differences[v, cut].times(100), max(options.digits - 1, 1))
                if g and g.differences is not None
                else ""
                for g in groups
            ]
            cut_columns.append(Column(f"Difference, % points {level}", cells, "absolute"))
        span = [labels.level(subgroups.exposure, value)] if subgroups.values[1:] else []
        span += [cuts[cut]] if n_cuts > 1 else []
        yield from (
            replace(c, span=", ".join(span), may_break=c is cut_columns[0]) for c in cut_columns
        )


def _tests(subgroups: Subgroups) -> Iterator[Column]:
    """The p-values for interaction, each on the heading line of its variable."""
    tests = {"p for interaction": [grouping.test for grouping in subgroups.groupings]}
    if of_differences := [
        s.test_of_differences for s in subgroups.groupings if s.test_of_differences
    ]:
        tests = {
            "p for interaction, ratio": tests["p for interaction"],
            "p for interaction, difference": of_differences,
        }
    for heading, column_tests in tests.items():
        both = zip(column_tests, subgroups.groupings, strict=True)
        cells = [
            c
            for test, grouping in both
            for c in (p_value(test.pvalue), *[""] * len(grouping.levels))
        ]
        yield Column(heading, [*cells, ""], "interaction")


def _sentences(subgroups: SubgroupsOfFit, labels: Labels) -> list[str]:
    analysis, parts = subgroups.analysis, subgroups.groupings
    names, usual = [labels.variable(part.by) for part in parts], parts[0].method
    sentences = [
        f"Subgroup ratios are from the model with the interaction of "
        f"{labels.variable(subgroups.exposure)} and {'each in turn of ' if parts[1:] else ''}"
        f"{series(names)}, and the overall ratio from the model without it. The test of "
        "interaction compares the ratios shown."
    ]
    if analysis.first.data.is_survey and has_clusters(analysis.first.data):
        sentences.append(
            "Each subgroup has the degrees of freedom of its own sampling units, and the test "
            "those of the smallest."
        )
    if subgroups.overall_method != usual:
        sentences.append(
            f"The overall interval is a {methods.INTERVALS[subgroups.overall_method]} one."
        )
    for name, part in zip(names, parts, strict=True):
        by_likelihood = part.test.name.startswith("Likelihood")
        if part.method != usual or by_likelihood != (usual == "profile"):
            test = "likelihood-ratio" if by_likelihood else "Wald"
            sentences.append(
                f"{name} has {methods.INTERVALS[part.method]} intervals and a {test} test."
            )
    return sentences


def _cautions(subgroups: SubgroupsOfFit) -> list[Caution]:
    """The footnote's cautions. Those of a subgroup's blanks explain an infinite estimate better."""
    analysis, of_models = subgroups.analysis, []
    for part in subgroups.groupings:
        opening = "In the model with ", variable(part.by), ":"
        ratios = np.array([group.ratios.estimate for group in part.groups])
        told = not ((ratios > 0) & (ratios < np.inf)).all()
        statuses = status_cautions(part.model.analysis)
        of_models += [
            c.about(opening) for c in statuses if not (told and c.subject == "infinite estimate")
        ]
    general = *analysis.cautions(event_cautions), *variance_cautions(analysis), *analysis.findings
    return [*subgroups.cautions, *of_models, *general]
