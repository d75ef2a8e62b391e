"""What effects bring to a report: who was analysed, their table and plots, and the balance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcpm_py.analysis.followups.evalues import evalue_columns
from lcpm_py.arrays import Floats, Mask
from lcpm_py.design.row_record import RowStatus
from lcpm_py.effects.arms import ObservedArms, clusters_by_arm
from lcpm_py.effects.balance import IMBALANCE
from lcpm_py.frames.levels import positions
from lcpm_py.messages import capitalised, series
from lcpm_py.presentation.document import Block, Paragraph, Tabular
from lcpm_py.presentation.effects.plots import effect_plot
from lcpm_py.presentation.effects.table import OutcomeRows, method_paragraphs, table_of_effects
from lcpm_py.presentation.effects.words import EffectWords, clusters_analysed
from lcpm_py.presentation.report import study
from lcpm_py.presentation.report.study import Additions, MainResults
from lcpm_py.presentation.tables.baseline import baseline_of_effects
from lcpm_py.presentation.tables.formats import confidence, count, decimal, percent, with_interval
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout, arm_columns
from lcpm_py.presentation.tables.methods import counts_note, named_paragraphs

_ADDED = " Of the added curves and products, those with the largest differences are shown."


def results_of_effects(outcomes: Sequence[OutcomeRows], more: Additions) -> MainResults:
    table = table_of_effects(outcomes)
    levels = [block for one in outcomes for block in _levels_by_arm(one)]
    figures = study.forest_picture(table._layout) if len(table.estimates) > 1 else []
    for one in outcomes:
        if one.words.comparison.has_several_cuts:
            shares = "Adjusted percentages" if one.words.adjusted else "Percentages"
            figures += _figure(one, "levels", f"{shares} at each level of {one.subject}, by arm.")
    return MainResults(
        title=table._layout.title,
        participants=_flow(outcomes),
        baseline=lambda: baseline_of_effects({o.name: o.words for o in outcomes}, more.variables),
        outcomes=[study.tabular(table), *map(Paragraph, more.verdicts), *levels, *figures],
        methods=[*method_paragraphs(outcomes), " ".join(_on_confounding(outcomes))],
        cautions={one.name: one.words.cautions() for one in outcomes},
        balance=_balance(outcomes),
        evalues=_evalues([one for one in outcomes if not one.words.randomized]),
    )


def _levels_by_arm(outcome: OutcomeRows) -> list[Block]:
    """The people in each arm at each declared level of an ordinal outcome, even if none have it."""
    words, comparison = outcome.words, outcome.words.comparison
    response = comparison.response
    places = positions(pd.Series(response.levels), response.declared)
    # An event against all other levels leaves one, "not ...", that was never declared.
    if not comparison.ordered or len(response.declared) < 3 or (places < 0).any():
        return []
    people, weighted = np.zeros((2, len(words.arms), len(response.declared)))
    people[:, places], weighted[:, places] = comparison.level_counts
    shares = weighted / weighted.sum(axis=1, keepdims=True)
    headings, cells = [], []
    for arm, in_arm, of_arm in zip(words.arms, people, shares, strict=True):
        headings.append(f"{arm} (n = {count(in_arm.sum())})")
        cells.append([f"{count(n)} ({percent(p)})" for n, p in zip(in_arm, of_arm, strict=True)])
    columns = arm_columns(words.exposure, headings, cells, reference_last=True)
    notes = " ".join(["Shown are n (%) of those with an outcome.", *counts_note(comparison)])
    lines = [Line(words.labels.level(response.name, level)) for level in response.declared]
    name = outcome.subject if comparison.has_several_cuts else words.labels.response(comparison)
    title = f"Observed levels of {name}, by arm"
    return [Tabular(TableLayout(title, "Level", lines, columns, [notes]))]


def _evalues(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """The table of E-values, with a line for each ratio in the table of outcomes."""
    if not outcomes:
        return []
    lines, rows = [], []
    for one in outcomes:
        by_cut = replace(one, options=replace(one.options, overall=False, crude=False))
        for line, cells, interval in by_cut.rows(shared_arms=len(one.words.arms) == 2):
            evalues = evalue_columns(*interval.with_limits).values()
            texts = [with_interval(interval), *(decimal(float(e), 2) for e in evalues)]
            lines.append(line)
            rows.append(texts if cells else ["", "", ""])
    ratio, alpha = outcomes[0].words.labels.measure("risk ratio"), outcomes[0].options.alpha
    headings = f"{ratio.capitalize()} ({confidence(alpha)} CI)", "E-value", "E-value of the CI"
    columns = [Column(h, [row[k] for row in rows], "absolute") for k, h in enumerate(headings)]
    note = (
        f"CI, confidence interval. An E-value is the least {ratio} that an unmeasured confounder "
        "would need, with both the exposure and the event, to explain the estimate away, or to "
        "bring its interval to 1. The latter is 1 if the interval already holds 1."
    )
    title = "E-values for unmeasured confounding"
    return [Tabular(TableLayout(title, "Outcome", lines, columns, [note]))]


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
        sizes = one.words.effective_sizes
        blocks.append(Paragraph(f"The effective sample sizes after weighting are {sizes}{which}."))
        added = "" if one.words.comparison.weights[0].added_balance is None else _ADDED
        caption = (
            f"Standardised differences before and after weighting{which}. Over {IMBALANCE}, the "
            f"dotted line, is commonly taken as imbalance.{added}"
        )
        blocks += _figure(one, "balance", caption)
        blocks += _figure(one, "propensity", f"The overlap of the arms' propensities{which}.")
    return blocks


def _figure(outcome: OutcomeRows, kind: str, caption: str) -> list[Block]:
    words, alpha = outcome.words, outcome.options.alpha
    return study.picture(
        kind, lambda: (effect_plot(words.comparison, kind, alpha, words.labels), caption)
    )


def _flow(outcomes: Sequence[OutcomeRows]) -> list[Block]:
    """Who was analysed: a table by arm, or sentences if arms differ or nobody was left out."""
    first, parts = outcomes[0].words, []
    shared = len({one.words.contrast for one in outcomes}) == 1
    if shared and all(one.missing is not None for one in outcomes):
        parts = [(_counts(o.words, _enrolled), _counts(o.words, _analysed)) for o in outcomes]
    if all(len(enrolled) == len(analysed) == 1 for enrolled, analysed in parts):
        samples = named_paragraphs({one.name: [one.sample] for one in outcomes})
        everyone = parts and all(part == parts[0] for part in parts)
        complete = not any(one.words.comparison.data.counts.missing for one in outcomes)
        if everyone and complete and all(one.words.randomized for one in outcomes):
            [sizes] = parts[0][0].values()
            by_arm = [f"{n} to {arm}" for n, arm in zip(sizes, first.named_arms, strict=False)]
            samples.append(f"All those randomised ({series(by_arm)}) were analysed.")
        return [Paragraph(text) for text in samples]
    same_start = all(enrolled == parts[0][0] for enrolled, _ in parts)
    rows = [(Line(label), cells) for label, cells in parts[0][0].items()] if same_start else []
    for outcome, (enrolled, analysed) in zip(outcomes, parts, strict=True):
        counts = analysed if same_start else enrolled | analysed
        rows.append((Line(outcome.name), [""] * (len(first.arms) + 1)))
        rows += [(Line(outcome.name, label), cells) for label, cells in counts.items()]
    *of_arms, total = zip(*(cells for _, cells in rows), strict=True)
    columns = arm_columns(first.exposure, first.arms, of_arms, reference_last=True)
    columns.append(Column("All", total, "counts", may_break=True))
    notes = named_paragraphs({one.name: list(_flow_notes(one.words)) for one in outcomes})
    data, lines = first.comparison.data, [line for line, _ in rows]
    of_people = data.clusters is None and not first.labels.units
    stub = "People" if of_people else capitalised(first.labels.rows_and_clusters(data)[0])
    return [Tabular(TableLayout("Who was analysed", stub, lines, columns, notes))]


def _counts(
    words: EffectWords, lines_of: Callable[[EffectWords, ObservedArms], dict[str, Floats]]
) -> dict[str, list[str]]:
    """The cells of the lines that count anyone, as means over any imputations."""
    each = [lines_of(words, one) for one in words.comparison.observed]
    means = {label: np.mean([lines[label] for lines in each], axis=0) for label in each[0]}
    return {label: list(map(count, mean)) for label, mean in means.items() if mean.any()}


def _enrolled(words: EffectWords, observed: ObservedArms) -> dict[str, Floats]:
    """The flow table's counts by arm of everyone, and of those excluded by design."""
    rows, start = observed.data.rows, "Randomised" if words.randomized else "In the study"
    everyone = rows.status != RowStatus.ZERO_WEIGHT
    # A survey's subpopulation is the study, but a trial accounts for all whom it randomised.
    outside = (rows.status == RowStatus.OUTSIDE) & words.randomized
    everyone &= outside | (rows.status != RowStatus.OUTSIDE)
    lines = {start: _people(observed, everyone)}
    if rows.cluster is not None:
        arm = np.where(everyone, observed.enrolled.arm, -1)
        sizes = clusters_by_arm(rows.cluster, arm, len(words.arms))
        lines[f"{_clusters_noun(words)} {start.lower()}"] = sizes.astype(float)
    return lines | {
        "Excluded by the restriction": _people(observed, rows.status == RowStatus.EXCLUDED),
        "Outside the subpopulation": _people(observed, outside),
    }


def _analysed(words: EffectWords, observed: ObservedArms) -> dict[str, Floats]:
    """The flow table's counts by arm of those left out, weighted for and analysed."""
    data, status = observed.data, observed.data.rows.status
    analysed, weighted_for = status <= RowStatus.FILLED_IN, status == RowStatus.WEIGHTED_FOR
    other_data = data.rows.left_out & (status != RowStatus.NO_OUTCOME)
    imputed = [data.source_table.imputed(name) for name in data.response_columns]
    kinds = {
        "Outcome missing, left out": status == RowStatus.NO_OUTCOME,
        "Outcome missing, allowed for by inverse-probability weighting": weighted_for,
        "Other data missing, left out": other_data,
        "Of those, with the outcome missing too": other_data & data.rows.lacks_outcome,
        "Analysed with an outcome" if words.weights_dropouts else "Analysed": analysed,
        "Of those, with a covariate filled in": status == RowStatus.FILLED_IN,
        "Of those, with an imputed outcome": analysed & np.any(imputed, axis=0),
    }
    lines = {label: _people(observed, rows) for label, rows in kinds.items()}
    if (sizes := clusters_analysed(observed)) is not None:
        lines[f"{_clusters_noun(words)} analysed"] = sizes.astype(float)
    return lines


def _people(observed: ObservedArms, rows: Mask) -> Floats:
    """The number of people among `rows` in each arm, followed by their total."""
    by_arm = observed.enrolled.by_arm(rows)
    return np.append(by_arm, by_arm.sum())


def _clusters_noun(words: EffectWords) -> str:
    _, noun = words.labels.rows_and_clusters(words.comparison.data)
    return capitalised(noun)


def _flow_notes(words: EffectWords) -> Iterator[str]:
    enrolled = words.comparison.first.enrolled
    yield from (*words.without_arm, *enrolled.unknown_weights(enrolled.arm >= 0))
    if words.comparison.data.counts.outside and not words.randomized:
        yield "These are the people of a subpopulation of the sample."
    if words.comparison.imputations:
        yield "Counts are means over the imputations."
