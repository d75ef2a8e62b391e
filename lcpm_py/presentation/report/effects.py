"""What effects bring to a report."""

from collections.abc import Sequence

from lcpm_py.presentation.document import Paragraph
from lcpm_py.presentation.effects.table import OutcomeRows, method_sentences, table_of_effects
from lcpm_py.presentation.report.study import MainResults, forest_picture, tabular
from lcpm_py.presentation.tables.methods import sample_sentence
from lcpm_py.presentation.tables.notes import named_paragraphs


def results_of_effects(outcomes: Sequence[OutcomeRows]) -> MainResults:
    table = table_of_effects(outcomes)
    samples = {
        one.name: [
            sample_sentence([o.data for o in one.words.comparison.observed], one.words.labels)
        ]
        for one in outcomes
    }
    return MainResults(
        title=table._layout.title,
        participants=[Paragraph(text) for text in named_paragraphs(samples)],
        outcomes=[tabular(table), *forest_picture(table._layout)],
        methods=method_sentences(outcomes),
        cautions={one.name: one.words.cautions() for one in outcomes},
    )
