"""Further analyses as blocks that follow a summary or go into a report."""

from itertools import product

import numpy as np
import pandas as pd

from lcpm_py.analysis.followups.dose_response import CurveRatios
from lcpm_py.analysis.followups.noninferiority import Margin, noninferiority
from lcpm_py.effects.record import DIFFERENCE, RATIO
from lcpm_py.estimation.events import ratio_event
from lcpm_py.frames.values import label
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.hypotheses.record import HypothesisTest, headline
from lcpm_py.messages import capitalised, rounded, series
from lcpm_py.presentation.document import LEAST_PVALUE, Block, Grid, Paragraph, Tabular
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.escaping import printable
from lcpm_py.presentation.tables.formats import confidence, in_percent, p_clause, with_interval
from lcpm_py.presentation.tables.labels import NO_LABELS
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.methods import INTERVALS

EXTREMES = (
    "To bound the influence of missing outcomes, each effect was estimated twice more. For the "
    "lowest, those without an outcome were given every event in the reference arm and none in any "
    "other; for the highest, the reverse."
)


def hypothesis_block(test: HypothesisTest) -> Block:
    return Paragraph(headline(test), test.notes)


def curve_blocks(along: CurveRatios) -> list[Block]:
    """The ratios at some values of an exposure, with the tests and knots of the curve."""
    curve, ratios, _ = along
    fit = curve.analysis.first
    index = pd.Index([label(value) for value in ratios["value"]])
    if "cut" in ratios:
        events = {cut: ratio_event(fit, k) for k, cut in enumerate(fit.data.response.cuts)}
        index = pd.MultiIndex.from_arrays([ratios["cut"].map(events), index])
    table = ratios[["ratio", "lower", "upper", "pvalue"]].rename(columns={"pvalue": "p"})
    table = table.astype(object).set_axis(index)
    table.iloc[(ratios["value"] == curve.reference).to_numpy(), 1:] = None
    caption = (
        f"{curve.ratio.measure.capitalize()}s for {NO_LABELS.event(fit)} along "
        f"{curve.exposure}, against {label(curve.reference)}, with "
        f"{confidence(curve.options.alpha)} intervals"
    )
    tests = {"any association": curve.association, "non-linearity": curve.nonlinearity}
    sentences = [
        f"Test of {name}: p {f'< {LEAST_PVALUE}' if p < LEAST_PVALUE else f'= {p:.4f}'}."
        for name, test in tests.items()
        if not pd.isna(p := test.pvalue)
    ]
    knots, argument = curve.knots
    if knots:
        sentences.append(f"The knots of {argument} are at {series([f'{k:.4g}' for k in knots])}.")
    return [Grid(caption, table), Paragraph(" ".join([*sentences, *along.notes]))]


def frame_blocks(frame: pd.DataFrame, caption: str, *notes: str) -> list[Block]:
    """Any frame of results as a table, followed by its notes."""
    table = flat(frame).rename(columns={"pvalue": "p"})
    table = table.drop(columns="cut", errors="ignore") if "event" in table else table
    for column in {"value", "reference"}.intersection(table):
        table[column] = ["" if pd.isna(value) else label(value) for value in table[column]]
    return [Grid(caption, table.set_index(table.columns[0])), *map(Paragraph, notes)]


def interaction_note(frame: pd.DataFrame, alpha: float) -> str:
    """What the frame of `interaction` compares, and where its intervals come from."""
    method, level = frame.attrs["method"], confidence(alpha)
    compared = [
        f"{k} = {label(b)} against {label(a)}" for k, (a, b) in frame.attrs["values"].items()
    ]
    return (
        f"The interaction of {', with '.join(compared)}, is from the model with their product. "
        "The relative excess risk due to interaction (RERI), the attributable proportion (AP) and, "
        f"on the log scale, the synergy index have {level} delta-method intervals. The "
        f"multiplicative ratio has a {level} {INTERVALS[method]} interval"
        f"{' and a likelihood-ratio p-value' if method == 'profile' else ''}. All standard errors "
        "of these measures are by the delta method."
    )


def extremes_block(words: EffectWords, frame: pd.DataFrame, alpha: float) -> Block:
    """The ratios and differences in the frame of `Effect.extremes`."""
    pairs = [words.pair(arm) for arm in range(1, len(words.arms))]
    events = words.events if words.events[1:] else [words.outcome]
    lines = [", ".join(line) for line in product(pairs, events)] if pairs[1:] else events
    cases = [case.capitalize() for case in frame["case"].unique()]
    rows = [Line(f"{case}, {line}" if lines[1:] else case) for case, line in product(cases, lines)]
    level, measure = f"({confidence(alpha)} CI)", words.labels.measure
    ratios, differences = (Intervals.of(frame[frame["measure"] == m]) for m in (RATIO, DIFFERENCE))
    cells = {
        f"{measure(RATIO)} {level}": [with_interval(ratio) for ratio in ratios],
        f"{measure(DIFFERENCE)}, % points {level}": [in_percent(one) for one in differences],
    }
    columns = [Column(capitalised(h), texts, "absolute") for h, texts in cells.items()]
    title = f"The lowest and the highest effect on {words.outcome} that missing outcomes allow"
    return Tabular(TableLayout(title, "Case", rows, columns))


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with any named index as columns."""
    return frame.reset_index() if any(frame.index.names) else frame


def with_verdicts(words: EffectWords, margin: Margin, alpha: float) -> pd.DataFrame:
    """The frame of `noninferiority`, with each line's `verdict` as a sentence for a paper."""
    comparison, is_ratio = words.comparison, margin.measure == RATIO
    frame = noninferiority(comparison, margin, alpha)
    _, ratios, differences = comparison.intervals(alpha)
    intervals = (ratios if is_ratio else differences).reshape(-1)
    factor, digits, unit = (1, 2, "") if is_ratio else (100, 1, " percentage points")
    events = [f"{words.outcome} {event}" for event in words.events]
    places = product(words.named_arms[1:], events if events[1:] else [words.outcome])
    bound, verdicts = factor * margin.bound, []
    for (arm, event), line, one in zip(places, frame.itertuples(), intervals, strict=True):
        # A limit is never rounded to the margin that it is compared with.
        shown = next(
            (d for d in range(digits, 6) if rounded(factor * line.limit, d) != rounded(bound, d)), 6
        )
        claim = f"Non-inferiority of {arm} to {words.named_arms[0]} for {event}"
        if np.isnan(line.limit):
            verdicts.append(f"{claim} cannot be judged, since there is no interval.")
            continue
        within = "is within" if line.shown else "is not within"
        verdicts.append(
            f"{claim} was {'shown' if line.shown else 'not shown'}: the "
            f"{words.labels.measure(margin.measure)} is {with_interval(one.times(factor), shown)}"
            f"{unit}, and the {margin.harm} limit of that {confidence(alpha)} confidence "
            f"interval {within} the margin of {bound:g}{unit} (one-sided {p_clause(line.pvalue)}, "
            f"at the level {alpha / 2:g})."
        )
    return frame.assign(verdict=[printable(verdict) for verdict in verdicts])
