"""What effects bring to a report: who was analysed, their table and plots, and the balance."""

from collections.abc import Iterator, Sequence

from lcpm_py.analysis.followups.evalues import evalue_columns
from lcpm_py.effects.balance import IMBALANCE
from lcpm_py.messages import series
from lcpm_py.presentation.document import Block, Paragraph, Tabular, confidence
from lcpm_py.presentation.effects.participants import participants
from lcpm_py.presentation.effects.plots import effect_plot
from lcpm_py.presentation.effects.table import OutcomeRows, method_paragraphs, table_of_effects
from lcpm_py.presentation.report.study import (
    Additions,
    MainResults,
    forest_picture,
    picture,
    tabular,
)
from lcpm_py.presentation.tables.formats import count, decimal, percent, with_interval
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.methods import counts_note
from lcpm_py.presentation.tables.participants import baseline_of_effects

_ADDED = " Of the added curves and products, those with the largest differences are shown."


def results_of_effects(outcomes: Sequence[OutcomeRows], more: Additions) -> MainResults:
    table = table_of_effects(outcomes)
    levels = [
        Tabular(_levels_by_arm(one)) for one in outcomes if one.words.comparison.has_several_cuts
    ]
    figures = forest_picture(table._layout) if len(table.estimates) > 1 else []
    for one in outcomes:
        if one.words.comparison.has_several_cuts:
            shares = "Adjusted percentages" if one.words.adjusted else "Percentages"
            figures += _figure(one, "levels", f"{shares} at each level of {one.subject}, by arm.")
    return MainResults(
        title=table._layout.title,
        participants=participants(outcomes),
        baseline=lambda: baseline_of_effects({o.name: o.words for o in outcomes}, more.variables),
        outcomes=[tabular(table), *map(Paragraph, more.verdicts), *levels, *figures],
        methods=[*method_paragraphs(outcomes), " ".join(_on_confounding(outcomes))],
        cautions={one.name: one.words.cautions() for one in outcomes},
        balance=_balance(outcomes),
        evalues=_evalues([one for one in outcomes if not one.words.randomized]),
    )


def _levels_by_arm(outcome: OutcomeRows) -> TableLayout:
    """The number of people at each level of an ordinal outcome, in each arm."""
    words, comparison = outcome.words, outcome.words.comparison
    order, names = comparison.response.ascending, words.labels.outcomes(comparison)
    people, weighted = (counts[:, order] for counts in comparison.level_counts)
    shares = weighted / weighted.sum(axis=1, keepdims=True)
    columns = [
        Column(
            f"{words.arms[arm]} (n = {count(people[arm].sum())})",
            [f"{count(n)} ({percent(p)})" for n, p in zip(people[arm], shares[arm], strict=True)],
            "counts",
            words.exposure,
            may_break=True,
        )
        for arm in ((1, 0) if len(words.arms) == 2 else range(len(words.arms)))
    ]
    notes = " ".join(["Shown are n (%) of those with an outcome.", *counts_note(comparison)])
    title, lines = f"Observed levels of {outcome.subject}, by arm", [Line(names[k]) for k in order]
    return TableLayout(title, "Level", lines, columns, [notes], "", None)


def _evalues(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """The table of E-values, with a line for each ratio in the table of outcomes."""
    if not outcomes:
        return []
    lines: list[Line] = []
    rows: list[tuple[str, ...]] = []
    for one in outcomes:
        words, ratios = one.words, one.intervals.ratios
        for arm in range(1, len(words.arms)):
            name = f"{one.name}, {words.pair(arm)}" if words.arms[2:] else one.name
            several = len(words.events) > 1
            lines += [Line(name), *(Line(name, event) for event in words.events if several)]
            rows += [("", "", "")] if several else []
            for interval in ratios[arm - 1]:
                evalues = evalue_columns(*interval.with_limits).values()
                rows.append((with_interval(interval), *(decimal(float(e), 2) for e in evalues)))
    ratio, alpha = outcomes[0].words.labels.measure("risk ratio"), outcomes[0].options.alpha
    headings = f"{ratio.capitalize()} ({confidence(alpha)} CI)", "E-value", "E-value of the CI"
    columns = [Column(h, [row[k] for row in rows], "absolute") for k, h in enumerate(headings)]
    note = (
        f"CI, confidence interval. An E-value is the least {ratio} that an unmeasured confounder "
        "would need, with both the exposure and the event, to explain the estimate away, or to "
        "bring its interval to 1. The latter is 1 if the interval already holds 1."
    )
    title = "E-values for unmeasured confounding"
    return [Tabular(TableLayout(title, "Outcome", lines, columns, [note], "", None))]


def _on_confounding(outcomes: Sequence[OutcomeRows]) -> Iterator[str]:
    if any(one.words.confounders for one in outcomes):
        yield "Balance was judged by standardised differences, and overlap by propensity scores."
    if not all(one.words.randomized for one in outcomes):
        yield "E-values give the sensitivity to unmeasured confounding (VanderWeele and Ding 2017)."


def _balance(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """The balance and overlap of each weighting. Outcomes with the same weights share them."""
    weightings: dict[bytes, list[OutcomeRows]] = {}
    for one in outcomes:
        if one.words.confounders:
            balance = one.words.comparison.balance.to_numpy().round(6)
            weightings.setdefault(balance.tobytes(), []).append(one)
    blocks: list[Block] = []
    for group in weightings.values():
        one, names = group[0], series([other.subject for other in group])
        which = "" if len(group) == len(outcomes) else f", in the analysis of {names}"
        arms = zip(one.words.named_arms, one.words.comparison.sizes.to_numpy(), strict=True)
        sizes = series(
            [f"{count(effective)} of {count(n)} ({arm})" for arm, (n, effective) in arms]
        )
        blocks.append(Paragraph(f"The effective sample sizes after weighting are {sizes}{which}."))
        added = "" if one.words.comparison.weights[0].added_balance is None else _ADDED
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
