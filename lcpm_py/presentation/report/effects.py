"""What effects bring to a report: who was analysed, their table and plots, and the balance."""

from collections.abc import Sequence

from lcpm_py.inference.risks.balance import IMBALANCE
from lcpm_py.messages import series
from lcpm_py.presentation.document import Block, Paragraph
from lcpm_py.presentation.effects.participants import participants
from lcpm_py.presentation.effects.plots import effect_plot
from lcpm_py.presentation.effects.table import OutcomeRows, method_sentences, table_of_effects
from lcpm_py.presentation.report.study import (
    Additions,
    MainResults,
    forest_picture,
    picture,
    tabular,
)
from lcpm_py.presentation.tables.participants import baseline_of_effects

_ADDED = " Of the added curves and products, those with the largest differences are shown."


def results_of_effects(outcomes: Sequence[OutcomeRows], more: Additions) -> MainResults:
    table = table_of_effects(outcomes)
    figures = forest_picture(table._layout) if len(table.estimates) > 1 else []
    for one in outcomes:
        if one.words.comparison.has_several_cuts:
            shares = "Adjusted percentages" if one.words.adjusted else "Percentages"
            figures += _figure(one, "levels", f"{shares} at each level of {one.name}, by arm.")
    return MainResults(
        title=table._layout.title,
        participants=participants(outcomes),
        baseline=lambda: baseline_of_effects({o.name: o.words for o in outcomes}, more.variables),
        outcomes=[tabular(table), *map(Paragraph, more.verdicts), *figures],
        methods=[" ".join(method_sentences(outcomes))],
        cautions={one.name: one.words.cautions() for one in outcomes},
        balance=_balance(outcomes),
    )


def _balance(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """The balance and overlap of each weighting. Outcomes with the same weights share them."""
    weightings: dict[bytes, list[OutcomeRows]] = {}
    for one in outcomes:
        if one.words.confounders:
            balance = one.words.comparison.balance.to_numpy().round(6)
            weightings.setdefault(balance.tobytes(), []).append(one)
    blocks: list[Block] = []
    for group in weightings.values():
        one, names = group[0], series([other.name for other in group])
        which = "" if len(group) == len(outcomes) else f", in the analysis of {names}"
        arms = zip(one.words.named_arms, one.words.comparison.sizes.to_numpy(), strict=True)
        sizes = series([f"{effective:,.0f} of {n:,.0f} ({arm})" for arm, (n, effective) in arms])
        blocks.append(Paragraph(f"The effective sample sizes after weighting are {sizes}{which}."))
        added = "" if one.words.comparison.first.added_balance is None else _ADDED
        blocks += _figure(
            one,
            "balance",
            f"Standardised differences before and after weighting{which}. Over {IMBALANCE}, the "
            f"dotted line, is commonly taken as imbalance.{added}",
        )
        blocks += _figure(one, "propensity", f"The overlap of the arms' propensities{which}.")
    return blocks


def _figure(outcome: OutcomeRows, kind: str, caption: str) -> list[Block]:
    words, alpha = outcome.words, outcome.options.alpha
    return picture(
        kind, lambda: (effect_plot(words.comparison, kind, alpha, words.labels), caption)
    )
