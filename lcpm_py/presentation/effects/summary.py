"""The summary of an exposure's effect: the answer, the risks behind it, and each finding once."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.followups.evalues import evalues_of
from lcpm_py.cautions import Caution, code_in
from lcpm_py.effects.measures import Winner
from lcpm_py.errors import require_choice
from lcpm_py.messages import either, rounded
from lcpm_py.presentation import description
from lcpm_py.presentation.checks import finding_blocks
from lcpm_py.presentation.document import Block, Facts, Grid, Heading, Paragraph, Summary
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.formats import (
    confidence,
    decimal,
    events_of,
    in_percent,
    with_interval,
)
from lcpm_py.presentation.tables.labels import NO_LABELS
from lcpm_py.presentation.tables.methods import counts_note


def effect_summary(
    comparison: ArmComparison, alpha: float, detail: bool, wins: Winner = "higher"
) -> Summary:
    require_choice("detail", detail, (False, True))
    words = EffectWords(comparison, NO_LABELS)
    pooled = f", pooled over {comparison.imputations} imputations" if comparison.imputations else ""
    findings = () if comparison.model is None else comparison.model.findings
    over_all_cuts = " ".join(words.over_all_cuts(alpha, 2, wins))
    blocks: list[Block] = [
        Heading(f"Effect of {words.contrast} on {words.outcome}{pooled}"),
        _contrasts(words, alpha),
        *map(Paragraph, words.why_not_estimable(alpha)),
        *([Paragraph(over_all_cuts)] if over_all_cuts else []),
        _risks(words, alpha),
        *map(Paragraph, counts_note(comparison)),
        _facts(words, alpha),
        *_weighting(words, alpha, detail),
        *_cautions([caution for caution in comparison.cautions if caution not in findings]),
        *finding_blocks(findings),
    ]
    if not any(caution.remedy for caution in comparison.cautions):
        table = either("lcpm_py.table(effect)", "--table table.docx")
        blocks.append(Paragraph(f"Next: {table} makes the table for a paper."))
    return Summary.of(blocks)


def _cautions(cautions: Sequence[Caution]) -> Iterator[Paragraph]:
    """Each caution with its remedy. A call that several advise is given after the last only."""
    for k, caution in enumerate(cautions):
        later = {call for other in cautions[k + 1 :] for call in code_in(other.remedy)}
        calls = code_in(caution.remedy)
        yield Paragraph(caution.stated() if later & set(calls) else str(caution), unbroken=calls)


def _contrasts(words: EffectWords, alpha: float) -> Grid:
    _, ratios, differences = words.comparison.intervals(alpha)
    columns = {
        "risk ratio": [with_interval(ratio) for ratio in ratios.reshape(-1)],
        "difference, % points": [in_percent(one) for one in differences.reshape(-1)],
        "p": ratios.pvalue.ravel(),
    }
    events, others = words.comparison.events, words.arms[1:]
    index = pd.Index(events)
    if len(others) > 1:
        pairs = [words.pair(arm) for arm in range(1, len(words.arms))]
        index = pd.MultiIndex.from_product([pairs, events]) if events[1:] else pd.Index(pairs)
    caption = f"Ratios and differences, with {confidence(alpha)} intervals"
    if words.comparison.model is not None:  # Only then has the difference a test of its own.
        caption += "; p is that of the ratio"
    return Grid(caption, pd.DataFrame(columns, index))


def _risks(words: EffectWords, alpha: float) -> Grid:
    comparison, events = words.comparison, words.comparison.events
    kind = "" if comparison.model is None else "fitted "
    kind = "adjusted " if words.adjusted else kind
    risks = comparison.intervals(alpha).risks
    columns = {
        "events/N": [events_of(arm, k) for arm in comparison.counts for k in range(len(events))],
        f"{kind}risk, %": [in_percent(risk) for risk in risks.reshape(-1)],
    }
    arms = [f"{words.exposure} = {arm}" for arm in words.arms]
    index = pd.Index(arms) if len(events) == 1 else pd.MultiIndex.from_product([arms, events])
    caption = f"Risks of {events[0]}" if len(events) == 1 else "Risks"
    return Grid(caption, pd.DataFrame(columns, index))


def _facts(words: EffectWords, alpha: float) -> Facts:
    comparison, first = words.comparison, words.comparison.first
    pooled = bool(comparison.imputations)
    errors, distribution = description.errors_and_distribution(first.data, first.cov_spec, pooled)
    if words.has_df_of_weights:  # The name of the limits then gives the distribution.
        distribution = None
    limits = words.limits(alpha, cite=False)
    lines = {
        "Formula": first.data.formula,
        "Method": words.method,
        "Levels": words.labels.level_order(first),
        "Rows": description.rows([one.data for one in comparison.observed]),
        "Missing": _missing(words),
        "Standard errors": errors,
        "Intervals": ", with ".join(filter(None, [limits, distribution])),
    }
    return Facts({name: value for name, value in lines.items() if value})


def _missing(words: EffectWords) -> str:
    """How many in each arm lack the outcome, and what became of all who are incomplete."""
    comparison = words.comparison
    if comparison.model is not None:
        return ""
    missing, parts = comparison.missing.map(rounded), []
    nouns = {"outcome": "the outcome in", "covariates": "only other data in"}
    if missing["weighted"].any() and missing["left_out"].any():
        nouns |= {"weighted": "weighted for are", "left_out": "left out are"}
    for kind, noun in nouns.items():
        if missing[kind].any():
            counts = (f"{k:,.0f} of {n:,.0f}" for k, n in missing[[kind, "n"]].to_numpy())
            parts.append(f"{noun} {words.by_arm(counts)}")
    enrolled = comparison.first.enrolled
    return ". ".join(["; ".join(parts), *enrolled.unknown_weights(enrolled.counted_as_lost)])


def _weighting(words: EffectWords, alpha: float, detail: bool) -> Iterator[Block]:
    """The balance, the effective sample sizes and the E-values, where they mean something."""
    comparison = words.comparison
    if words.confounders:
        sizes = f"Effective sample sizes: {words.effective_sizes}."
        yield Paragraph(" ".join([*_largest_differences(words), sizes]))
    if not words.randomized:
        yield from _evalues(words, alpha, detail)
    if detail and len(comparison.balance):
        balance = comparison.balance[["before", "after"] if words.confounders else ["before"]]
        yield Grid(f"Standardised differences from {words.exposure} = {words.arms[0]}", balance)


def _largest_differences(words: EffectWords) -> list[str]:
    sizes = words.comparison.balance.abs().dropna().groupby(level="covariate", sort=False).max()
    if sizes.empty:
        return []
    before, after = (
        f"{rounded(sizes[when].max(), 2):.2f} ({sizes[when].idxmax()})" for when in sizes
    )
    return [f"The largest standardised difference is {before} before weighting and {after} after."]


def _evalues(words: EffectWords, alpha: float, detail: bool) -> Iterator[Block]:
    frame = evalues_of(words.comparison.frame(alpha))
    evalues = frame[["evalue", "evalue_limit"]].to_numpy()
    if len(evalues) == 1 and np.isfinite(evalues).all():
        ratio, limit = (decimal(value, 2) for value in evalues[0])
        holds_one = evalues[0, 1] == 1
        reach = "the interval already holds 1" if holds_one else f"{limit} for the interval"
        yield Paragraph(
            f"E-value: an unmeasured confounder would need risk ratios of {ratio} with both the "
            f"exposure and the event to explain the ratio away ({reach})."
        )
    elif detail:
        index = pd.MultiIndex.from_product([words.arms[1:], words.comparison.events])
        yield Grid("E-values", pd.DataFrame(evalues, index, ["ratio", "limit"]))
