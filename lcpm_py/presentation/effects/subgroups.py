"""The table of a doubly robust effect in subgroups."""

from dataclasses import replace

from lcpm_py.analysis.followups.subgroup_records import Subgroups
from lcpm_py.messages import series
from lcpm_py.presentation.description import has_clusters
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.methods import counts_note
from lcpm_py.presentation.tables.notes import SOFTWARE, footnote
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.subgroups import subgroup_layout
from lcpm_py.presentation.tables.table import Table


def table_of_effect_subgroups(
    subgroups: Subgroups, words: EffectWords, options: TableOptions, title: str | None
) -> Table:
    labels, comparison = words.labels, words.comparison
    ratio, difference = labels.measure("risk ratio"), labels.measure("risk difference")
    event = labels.event(comparison)
    is_common = subgroups.overall.differences is None
    subject = f"{'common ' if is_common else ''}{ratio}s for {event}"
    layout = subgroup_layout(subgroups, labels, options, ratio, subject, words.events)
    names = series([labels.variable(grouping.by) for grouping in subgroups.groupings])
    several = subgroups.overall.ratios.estimate.size > 1
    tested = f"common {ratio}" if is_common else f"{ratio}, or the {difference},"
    subgroup_notes = [
        f"The effect was estimated anew within each subgroup of {names}.",
        f"The tests of interaction are Wald tests that the {tested} is the same in all "
        f"subgroups{' for every comparison shown' if several else ''}.",
    ]
    if has_clusters(comparison.first.data):
        subgroup_notes.append(
            "The tests of interaction allow for the sampling units that subgroups share."
        )
    if by_score := [
        labels.variable(s.by) for s in subgroups.groupings if s.test.name == "Score test"
    ]:
        subgroup_notes.append(
            f"Since a ratio is 0 or infinite, the subgroups of {series(by_score)} have a score "
            "test of the ratios instead, which takes them as independent"
            f"{', at each cut with a Bonferroni correction' if subgroups.n_cuts > 1 else ''}."
        )
    cautions = [*words.stated(subgroups.cautions), *words.cautions()]
    notes = [*subgroup_notes, *words.sentences(options.alpha, cite=False), *counts_note(comparison)]
    notes += ["Counts and their percentages are not adjusted."] if words.adjusted else []
    layout = replace(
        layout,
        title=layout.title if title is None else title,
        notes=footnote(glossary([ratio]), {"": notes}, {"": cautions}),
    )
    opening = (
        f"We estimated the effect of {words.contrast} on {event} as {ratio}s and {difference}s, "
        f"with {confidence(options.alpha)} confidence intervals."
    )
    methods = [
        opening,
        *words.sentences(options.alpha, cite=True),
        *subgroup_notes,
        *cautions,
        SOFTWARE,
    ]
    brief = (
        table_of_effect_subgroups(subgroups.common, words, options, title)
        if subgroups.common
        else None
    )
    return Table(layout, subgroups.frame(), " ".join(methods), subgroup_notes, cautions, brief)
