"""Who was analysed in each arm, and who was not."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lcpm_py.arrays import Floats, Ints, Mask
from lcpm_py.design.row_record import RowStatus
from lcpm_py.effects.arms import ObservedArms, clusters_by_arm
from lcpm_py.messages import series
from lcpm_py.presentation.document import Block, Paragraph, Tabular
from lcpm_py.presentation.effects.table import OutcomeRows
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.baseline import nouns_of_clustered
from lcpm_py.presentation.tables.formats import count
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.notes import named_paragraphs


def participants(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """A table if the outcomes share their arms and there is more to count than those analysed."""
    first, parts = outcomes[0].words, []
    shared = len({one.words.contrast for one in outcomes}) == 1
    if shared and all(one.missing is not None for one in outcomes):
        parts = [(_counts(o.words, _enrolled), _counts(o.words, _analysed)) for o in outcomes]
    if all(len(enrolled) == len(analysed) == 1 for enrolled, analysed in parts):
        samples = named_paragraphs({one.name: [one.sample] for one in outcomes})
        everyone = parts and all(part == parts[0] for part in parts)
        if everyone and all(
            o.words.randomized and not o.words.comparison.first.data.counts.missing
            for o in outcomes
        ):
            [sizes] = parts[0][0].values()
            by_arm = series(
                [f"{n} to {arm}" for n, arm in zip(sizes, first.named_arms, strict=False)]
            )
            samples.append(f"All those randomised ({by_arm}) were analysed.")
        return [Paragraph(text) for text in samples]
    same_start = all(enrolled == parts[0][0] for enrolled, _ in parts)
    rows = [(Line(label), cells) for label, cells in parts[0][0].items()] if same_start else []
    for outcome, (enrolled, analysed) in zip(outcomes, parts, strict=True):
        counts = analysed if same_start else enrolled | analysed
        rows.append((Line(outcome.name), [""] * (len(first.arms) + 1)))
        rows += [(Line(outcome.name, label), cells) for label, cells in counts.items()]
    order = (1, 0) if len(first.arms) == 2 else range(len(first.arms))
    columns = [
        Column(heading, [cells[k] for _, cells in rows], "counts", span, may_break=True)
        for heading, k, span in [
            *((first.arms[k], k, first.exposure) for k in order),
            ("All", -1, ""),
        ]
    ]
    notes = named_paragraphs({one.name: list(_notes(one.words)) for one in outcomes})
    data, lines = first.comparison.first.data, [line for line, _ in rows]
    stub = "people" if data.clusters is None else nouns_of_clustered(data, first.labels)[0]
    stub = first.labels.units[0] if first.labels.units else stub
    layout = TableLayout("Who was analysed", stub.capitalize(), lines, columns, notes, "", None)
    return [Tabular(layout)]


def _counts(
    words: EffectWords, lines_of: Callable[[EffectWords, ObservedArms], dict[str, Floats]]
) -> dict[str, list[str]]:
    """The cells of the lines that count anyone, as means over any imputations."""
    each = [lines_of(words, one) for one in words.comparison.observed]
    means = {label: np.mean([lines[label] for lines in each], axis=0) for label in each[0]}
    return {label: list(map(count, mean)) for label, mean in means.items() if mean.any()}


def _enrolled(words: EffectWords, observed: ObservedArms) -> dict[str, Floats]:
    """Everyone in the arms, and those whom the analysis is not about."""
    rows, start = observed.data.rows, "Randomised" if words.randomized else "In the study"
    everyone = rows.status != RowStatus.ZERO_WEIGHT
    # A survey's subpopulation is the study, but a trial accounts for all whom it randomised.
    outside = (rows.status == RowStatus.OUTSIDE) & words.randomized
    everyone &= outside | (rows.status != RowStatus.OUTSIDE)
    lines = {start: _people(observed, everyone)}
    if rows.cluster is not None:
        arm = np.where(everyone, observed.enrolled.arm, -1)
        lines |= _clusters(words, start.lower(), rows.cluster, arm)
    return lines | {
        "Excluded by the restriction": _people(observed, rows.status == RowStatus.EXCLUDED),
        "Outside the subpopulation": _people(observed, outside),
    }


def _analysed(words: EffectWords, observed: ObservedArms) -> dict[str, Floats]:
    """The flow table's counts by arm of those left out, weighted for and analysed."""
    data, status = observed.data, observed.data.rows.status
    analysed, other_data = status <= RowStatus.FILLED_IN, status != RowStatus.NO_OUTCOME
    other_data &= data.rows.left_out
    imputed = [data.source_table.imputed(name) for name in data.response_columns]
    kinds = {
        "Outcome missing, left out": status == RowStatus.NO_OUTCOME,
        "Outcome missing, allowed for by inverse-probability weighting": status
        == RowStatus.WEIGHTED_FOR,
        "Other data missing, left out": other_data,
        "Of those, with the outcome missing too": other_data & data.rows.lacks_outcome,
        "Analysed with an outcome" if words.weights_dropouts else "Analysed": analysed,
        "Of those, with a covariate filled in": status == RowStatus.FILLED_IN,
        "Of those, with an imputed outcome": analysed & np.any(imputed, axis=0),
    }
    lines = {label: _people(observed, rows) for label, rows in kinds.items()}
    if (cluster := data.clusters) is not None:
        arm = np.where(observed.group < len(observed.arms), observed.group, -1)
        lines |= _clusters(words, "analysed", cluster, arm)
    return lines


def _people(observed: ObservedArms, rows: Mask) -> Floats:
    """The number of people among `rows` in each arm, followed by their total."""
    by_arm = observed.enrolled.by_arm(rows)
    return np.append(by_arm, by_arm.sum())


def _clusters(words: EffectWords, which: str, cluster: Ints, arm: Ints) -> dict[str, Floats]:
    noun = nouns_of_clustered(words.comparison.first.data, words.labels)[1]
    sizes = clusters_by_arm(cluster, arm, len(words.arms)).astype(float)
    return {f"{noun[0].upper()}{noun[1:]} {which}": sizes}


def _notes(words: EffectWords) -> Iterator[str]:
    enrolled = words.comparison.first.enrolled
    yield from (*words.without_arm, *enrolled.unknown_weights(enrolled.arm >= 0))
    if words.comparison.first.data.counts.outside and not words.randomized:
        yield "These are the people of a subpopulation of the sample."
    if words.comparison.imputations:
        yield "Counts are means over the imputations."
