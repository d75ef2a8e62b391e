"""Who was analysed in each arm, and who was not."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcpm_py.presentation.document import Block, Paragraph, Tabular
from lcpm_py.presentation.effects.table import OutcomeRows
from lcpm_py.presentation.tables.formats import count
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.notes import named_paragraphs


def participants(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """A table if people are missing from the arms that all outcomes share; otherwise sentences."""
    first = outcomes[0].words
    shared = len({one.words.contrast for one in outcomes}) == 1
    known = all(one.missing is not None for one in outcomes)
    if not (shared and known and any(one.lost.any() for one in outcomes)):
        samples = named_paragraphs({one.name: [one.sample] for one in outcomes})
        return [Paragraph(text) for text in samples]
    parts = [list(_rows(outcome)) for outcome in outcomes]
    rows = [row for part in parts for row in part]
    if (
        len({(part[1][0].level, *part[1][1]) for part in parts}) == 1
    ):  # All start with the same people.
        line, everyone = parts[0][1]
        rows = [
            (Line(line.text), everyone),
            *(row for part in parts for row in (part[0], *part[2:])),
        ]
    order = (1, 0) if len(first.arms) == 2 else range(len(first.arms))
    columns = [
        Column(heading, [cells[k] for _, cells in rows], "counts", span, may_break=True)
        for heading, k, span in [
            *((first.arms[k], k, first.exposure) for k in order),
            ("All", -1, ""),
        ]
    ]
    notes = named_paragraphs({one.name: list(_notes(one)) for one in outcomes})
    lines = [line for line, _ in rows]
    return [Tabular(TableLayout("Who was analysed", "People", lines, columns, notes, "", None))]


def _rows(outcome: OutcomeRows) -> Iterator[tuple[Line, list[str]]]:
    words = outcome.words
    assert outcome.missing is not None
    n, no_outcome, incomplete = outcome.missing[["n", "outcome", "covariates"]].to_numpy(float).T
    kept = "made up for by weighting" if words.weights_dropouts else "left out"
    dropped = outcome.lost - no_outcome
    lines = {
        "Randomised" if words.randomized else "In the study": n,
        f"Outcome missing, {kept}": no_outcome,
        "Other data missing, left out": dropped,
        "Analysed with an outcome" if words.weights_dropouts else "Analysed": n - outcome.lost,
        "Of those, with a covariate filled in": incomplete - dropped,
    }
    yield Line(outcome.name), [""] * (len(n) + 1)
    for label, people in lines.items():
        if not np.allclose(people, 0):
            yield Line(outcome.name, label), [*map(count, people), count(people.sum())]


def _notes(outcome: OutcomeRows) -> Iterator[str]:
    words, first = outcome.words, outcome.words.comparison.first
    yield from outcome.without_arm
    if first.data.counts.outside:
        yield "These are the people of a subpopulation of the sample."
    if words.comparison.imputations:
        yield "Counts are means over the imputations."
