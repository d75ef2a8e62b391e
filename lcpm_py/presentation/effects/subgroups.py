"""The table of a doubly robust effect in subgroups."""

from dataclasses import replace

from lcpm_py.analysis.followups.subgroup_records import Subgroups
from lcpm_py.presentation.description import has_clusters
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.methods import SOFTWARE, counts_note, footnote
from lcpm_py.presentation.tables.regression import glossary
from lcpm_py.presentation.tables.subgroups import subgroup_layout
from lcpm_py.presentation.tables.table import Table


def table_of_effect_subgroups(
    subgroups: Subgroups, words: EffectWords, options: TableOptions, title: str | None
) -> Table:
    """The table for a doubly robust effect."""
    labels, event, alpha = words.labels, words.labels.event(words.comparison), options.alpha
    ratio, sentences = labels.measure("risk ratio"), _effect_sentences(subgroups, words)
    subject = f"{'common ' if subgroups.overall.differences is None else ''}{ratio}s for {event}"
    layout = subgroup_layout(subgroups, labels, options, ratio, subject, words.events, title)
    problems = [*words.stated(subgroups.cautions), *words.cautions()]
    notes = [*sentences, *words.sentences(alpha, cite=False), *counts_note(words.comparison)]
    notes += ["Counts and their percentages are not adjusted."] if words.adjusted else []
    layout = replace(layout, notes=footnote(glossary([ratio]), {"": notes}, {"": problems}))
    opening = (
        f"We estimated the effect of {words.contrast} on {event} as {ratio}s and "
        f"{labels.measure('risk difference')}s, with {confidence(alpha)} confidence intervals."
    )
    text = [opening, *words.sentences(alpha, cite=True), *sentences, *problems, SOFTWARE]
    common = subgroups.common
    brief = table_of_effect_subgroups(common, words, options, title) if common else None
    return Table(layout, subgroups.frame(), " ".join(text), sentences, problems, brief)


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
