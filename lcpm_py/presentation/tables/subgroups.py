"""The table of an exposure's effect in subgroups, from a fit or from a doubly robust effect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lcpm_py.analysis.cautions import status_cautions, variance_cautions
from lcpm_py.analysis.counts import Counts
from lcpm_py.analysis.followups.subgroup_records import Subgroups
from lcpm_py.analysis.followups.subgroups import SubgroupsOfFit
from lcpm_py.cautions import Caution, variable
from lcpm_py.estimation.events import event_cautions
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import series
from lcpm_py.presentation.description import has_clusters
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.fit_columns import TableOptions, abbreviation, cut_heading
from lcpm_py.presentation.tables.formats import (
    confidence,
    count,
    events_of,
    in_percent,
    p_value,
    with_interval,
)
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout, under_span
from lcpm_py.presentation.tables.methods import INTERVALS, SOFTWARE, counts_note, footnote
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.table import Table


def table_of_subgroups(
    subgroups: SubgroupsOfFit, labels: Labels, options: TableOptions, title: str | None
) -> Table:
    """The table for a fit."""
    analysis, method = subgroups.analysis, subgroups.groupings[0].method
    measure, sentences = labels.measure_of(analysis.first), _fit_sentences(subgroups, labels)
    problems = methods.stated(_fit_cautions(subgroups), analysis, labels)
    cuts = [cut_heading(analysis, labels, cut) for cut in range(len(subgroups.cuts))]
    subject = f"{measure}s for {labels.event(analysis.first)}"
    layout = _layout(subgroups, labels, options, measure, subject, cuts, title)
    notes = [*methods.footnotes(analysis, labels, method), *counts_note(analysis), *sentences]
    layout = replace(layout, notes=footnote(glossary([measure]), {"": notes}, {"": problems}))
    model, inference = methods.method_paragraphs(analysis, labels, options.alpha, method, sentences)
    text = [*model, *inference, *problems, SOFTWARE]
    return Table(layout, subgroups.frame(), " ".join(text), sentences, problems)


def table_of_effect_subgroups(
    subgroups: Subgroups, words: EffectWords, options: TableOptions, title: str | None
) -> Table:
    """The table for a doubly robust effect."""
    labels, event, alpha = words.labels, words.labels.event(words.comparison), options.alpha
    ratio, sentences = labels.measure("risk ratio"), _effect_sentences(subgroups, words)
    subject = f"{'common ' if subgroups.overall.differences is None else ''}{ratio}s for {event}"
    layout = _layout(subgroups, labels, options, ratio, subject, words.events, title)
    problems = [*words.stated(subgroups.cautions), *words.cautions()]
    notes = [*sentences, *words.sentences(alpha, cite=False), *counts_note(words.comparison)]
    notes += [methods.NOT_ADJUSTED] if words.adjusted else []
    layout = replace(layout, notes=footnote(glossary([ratio]), {"": notes}, {"": problems}))
    opening = (
        f"We estimated the effect of {words.contrast} on {event} as {ratio}s and "
        f"{labels.measure('risk difference')}s, with {confidence(alpha)} confidence intervals."
    )
    text = [opening, *words.sentences(alpha, cite=True), *sentences, *problems, SOFTWARE]
    common = subgroups.common
    brief = table_of_effect_subgroups(common, words, options, title) if common else None
    return Table(layout, subgroups.frame(), " ".join(text), sentences, problems, brief)


def _layout(
    subgroups: Subgroups,
    labels: Labels,
    options: TableOptions,
    measure: str,
    subject: str,
    cuts: Sequence[str],
    title: str | None,
) -> TableLayout:
    """The table without its notes. `subject` says what is estimated, and `cuts` heads each cut."""
    lines: list[Line] = []
    for grouping in subgroups.groupings:
        name = labels.variable(grouping.by)
        lines += [Line(name), *(Line(name, labels.level(grouping.by, v)) for v in grouping.levels)]
    compared = "per unit"
    if subgroups.values != [None]:
        values = series([labels.level(subgroups.exposure, value) for value in subgroups.values])
        compared = f"{values} against {labels.level(subgroups.exposure, subgroups.reference)}"
    subject = f"{labels.variable(subgroups.exposure)}, {compared}: {subject}"
    columns = [*_columns(subgroups, labels, options, measure, cuts), *_tests(subgroups)]
    title = f"{subject} in subgroups" if title is None else title
    axis = f"{subject}, with {confidence(options.alpha)} intervals"
    return TableLayout(title, "Subgroup", [*lines, Line("Overall")], columns, axis=axis)


def _columns(
    subgroups: Subgroups, labels: Labels, options: TableOptions, measure: str, cuts: Sequence[str]
) -> Iterator[Column]:
    # The heading line of a variable has no group.
    groups = [group for grouping in subgroups.groupings for group in (None, *grouping.groups)]
    groups.append(subgroups.overall)
    level, n_cuts = f"({confidence(options.alpha)} CI)", subgroups.n_cuts

    def counts_column(of_arm: str, counts: Sequence[Counts | None], cut: int) -> Column:
        if n_cuts < len(subgroups.cuts):  # A ratio that is common to the cuts has no one event.
            return Column(f"N{of_arm}", [count(c.n) if c else "" for c in counts], "counts")
        cells = [events_of(c, cut) if c else "" for c in counts]
        return Column(f"Events/N (%){of_arm}", cells, "counts")

    for (v, value), cut in product(enumerate(subgroups.values), range(n_cuts)):
        columns = [counts_column("", [group and group.counts for group in groups], cut)]
        if subgroups.overall.arms and {value, subgroups.reference} <= subgroups.overall.arms.keys():
            columns = []
            for arm in (value, subgroups.reference):
                counts = [group.arms.get(arm) if group and group.arms else None for group in groups]
                name = labels.level(subgroups.exposure, arm)
                columns.append(counts_column(f", {name}", counts, cut))
        ratios = [group.ratios[v, cut] if group else Intervals() for group in groups]
        cells = [with_interval(g.ratios[v, cut], options.digits) if g else "" for g in groups]
        heading = f"{abbreviation(measure)} {level}"
        columns.append(Column(heading, cells, "estimate", intervals=ratios))
        if subgroups.overall.differences is not None:
            differences = [group and group.differences for group in groups]
            cells = [in_percent(d[v, cut], options.digits) if d else "" for d in differences]
            columns.append(Column(f"Difference, % points {level}", cells, "absolute"))
        span = [labels.level(subgroups.exposure, value)] if subgroups.values[1:] else []
        span += [cuts[cut]] if n_cuts > 1 else []
        yield from under_span(", ".join(span), columns)


def _tests(subgroups: Subgroups) -> Iterator[Column]:
    """The p-values for interaction, each on the heading line of its variable."""
    of_ratios, of_differences = [], []
    for grouping in subgroups.groupings:
        blanks = [""] * len(grouping.levels)
        of_ratios += [p_value(grouping.test.pvalue), *blanks]
        if grouping.test_of_differences is not None:
            of_differences += [p_value(grouping.test_of_differences.pvalue), *blanks]
    scale = ", ratio" if of_differences else ""
    yield Column(f"p for interaction{scale}", [*of_ratios, ""], "interaction")
    if of_differences:
        yield Column("p for interaction, difference", [*of_differences, ""], "interaction")


def _fit_sentences(subgroups: SubgroupsOfFit, labels: Labels) -> list[str]:
    """How a fit's subgroups were estimated and tested."""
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
        sentences.append(f"The overall interval is a {INTERVALS[subgroups.overall_method]} one.")
    for name, part in zip(names, parts, strict=True):
        by_likelihood = part.test.name.startswith("Likelihood")
        if part.method != usual or by_likelihood != (usual == "profile"):
            test = "likelihood-ratio" if by_likelihood else "Wald"
            sentences.append(f"{name} has {INTERVALS[part.method]} intervals and a {test} test.")
    return sentences


def _fit_cautions(subgroups: SubgroupsOfFit) -> list[Caution]:
    """The cautions of a fit's subgroups, of the models with interactions, and of the fit."""
    analysis, of_models = subgroups.analysis, []
    for part in subgroups.groupings:
        opening = "In the model with ", variable(part.by), ":"
        ratios = np.array([group.ratios.estimate for group in part.groups])
        # The subgroups' cautions explain a ratio of 0 or infinity better than the model's does.
        told = not ((ratios > 0) & (ratios < np.inf)).all()
        statuses = status_cautions(part.model.analysis)
        of_models += [
            c.about(opening) for c in statuses if not (told and c.subject == "infinite estimate")
        ]
    general = *analysis.cautions(event_cautions), *variance_cautions(analysis), *analysis.findings
    return [*subgroups.cautions, *of_models, *general]


def _effect_sentences(subgroups: Subgroups, words: EffectWords) -> list[str]:
    """How an effect's subgroups were estimated and tested."""
    labels, groupings = words.labels, subgroups.groupings
    tested = f"{labels.measure('risk ratio')}, or the {labels.measure('risk difference')},"
    if subgroups.overall.differences is None:
        tested = f"common {labels.measure('risk ratio')}"
    several = subgroups.overall.ratios.estimate.size > 1
    sentences = [
        f"The effect was estimated anew within each subgroup of "
        f"{labels.variables(grouping.by for grouping in groupings)}.",
        f"The tests of interaction are Wald tests that the {tested} is the same in all "
        f"subgroups{' for every comparison shown' if several else ''}.",
    ]
    if has_clusters(words.comparison.data):
        sentences.append(
            "The tests of interaction allow for the sampling units that subgroups share."
        )
    if by_score := labels.variables(one.by for one in groupings if one.test.name == "Score test"):
        sentences.append(
            f"Since a ratio is 0 or infinite, the subgroups of {by_score} have a score test of the "
            "ratios instead, which takes them as independent"
            f"{', at each cut with a Bonferroni correction' if subgroups.n_cuts > 1 else ''}."
        )
    return sentences
