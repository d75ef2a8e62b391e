"""The table that a trial prints: counts, risk ratios, risk differences and numbers to treat."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcpm_py.analysis.comparison import ArmComparison, EffectIntervals
from lcpm_py.arrays import Floats
from lcpm_py.design.event_levels import Preference
from lcpm_py.effects.measures import Winner
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.inference.estimates import Intervals
from lcpm_py.messages import rounded, series
from lcpm_py.presentation.effects.words import EffectWords, win_odds
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.formats import (
    NOT_GIVEN,
    confidence,
    count,
    events_of,
    in_percent,
    needed_to_treat,
    p_value,
    with_interval,
)
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.table import Table

_CONTRASTS = ("risk ratio", "risk difference")
_SIDES = ("exposed", "reference")


class _Cells(NamedTuple):
    line: Line
    cells: Mapping[str, str]  # by the key of the column
    ratio: Intervals = Intervals()


@dataclass(frozen=True, eq=False)
class OutcomeRows:
    """One effect's part of the table."""

    name: str
    words: EffectWords
    options: TableOptions
    benefit: Preference | None  # if the user has said
    is_named: bool  # whether the name is the user's

    @cached_property
    def intervals(self) -> EffectIntervals:
        return self.words.comparison.intervals(self.options.alpha)

    @cached_property
    def crude(self) -> ArmComparison | None:
        """The unadjusted effect, if it is wanted and the effect is that of a cohort study."""
        words = self.words
        is_cohort = words.plan is not None and not words.randomized
        wanted = self.options.crude and is_cohort and words.adjusted
        return words.comparison.crude if wanted else None

    @cached_property
    def crude_ratios(self) -> Intervals | None:
        return self.crude.intervals(self.options.alpha).ratios if self.crude else None

    @cached_property
    def missing(self) -> pd.DataFrame | None:
        """The numbers with missing data by arm; None if unknown, or for an effect in a subset."""
        comparison = self.words.comparison
        with suppress(NotAvailableError):
            return comparison.missing if comparison.first.subset is None else None
        return None

    @cached_property
    def lost(self) -> Floats:
        """The number of people in each arm who are left out of its counts of events."""
        if self.missing is None:
            return np.zeros(len(self.words.arms))
        return (self.missing["weighted"] + self.missing["left_out"]).to_numpy()

    @property
    def wins(self) -> Winner:
        """The end of the outcome that wins: the better one if that is known, or else the higher."""
        return "higher" if self.benefit is None else self.benefit.wins

    def rows(self, shared_arms: bool) -> Iterator[_Cells]:
        """The effect's lines. They name the arms, unless the table has two `shared_arms`."""
        events, arms = self.words.events, self.words.arms
        if len(events) == 1 and len(arms) > 2:
            yield _Cells(Line(self.name), {})
        for arm in range(1, len(arms)):
            pair = self.words.pair(arm)
            name = self.name if shared_arms else f"{self.name}, {pair}"
            if len(events) == 1:
                yield self._row(Line(self.name, pair) if len(arms) > 2 else Line(name), arm, 0)
            else:
                yield _Cells(Line(name), {})
                yield from (self._row(Line(name, event), arm, k) for k, event in enumerate(events))
                if self.options.overall and self.words.comparison.ordered:
                    yield from self._overall(name, arm)

    def _row(self, line: Line, arm: int, event: int) -> _Cells:
        risks, ratios, differences = self.intervals
        ratio, difference = ratios[arm - 1, event], differences[arm - 1, event]
        counts, digits = self.words.comparison.counts, self.options.digits
        cells = {
            "ratio": with_interval(ratio, digits),
            "difference": in_percent(difference, digits),
            "nnt": needed_to_treat(difference, self.benefit.events if self.benefit else None),
            "p": p_value(ratio.pvalue),
        }
        if self.crude_ratios is not None:
            cells["crude"] = with_interval(self.crude_ratios[arm - 1, event], digits)
        for side, one in zip(_SIDES, (arm, 0), strict=True):
            cells[f"events, {side}"] = events_of(counts[one], event)
            if self.missing is not None and event == 0:
                cells[f"missing, {side}"] = count(self.lost[one])
            cells[f"risk, {side}"] = in_percent(risks[one, event], digits)
        return _Cells(line, cells, ratio)

    def _overall(self, name: str, arm: int) -> Iterator[_Cells]:
        words, comparison, options = self.words, self.words.comparison, self.options
        common = Intervals.of(comparison.common(options.alpha))[arm - 1]
        wins = win_odds(comparison, options.alpha, self.wins)[arm - 1]
        cells = {"ratio": with_interval(common, options.digits), "p": p_value(common.pvalue)}
        if self.crude is not None:
            crude = Intervals.of(self.crude.common(options.alpha))[arm - 1]
            cells["crude"] = with_interval(crude, options.digits)
        yield _Cells(Line(name, f"Common {words.labels.measure('risk ratio')}"), cells, common)
        label = f"Win odds, for a {'better' if self.benefit else 'higher'} level"
        cells = {"odds": with_interval(wins, options.digits), "p": p_value(wins.pvalue)}
        yield _Cells(Line(name, label, plotted=False), cells)

    def records(self) -> Iterator[dict[str, Any]]:
        comparison, (risks, ratios, differences) = self.words.comparison, self.intervals
        values, counts = comparison.arms.values, comparison.counts
        for arm, (k, event) in product(range(1, len(values)), enumerate(comparison.events)):
            record: dict[str, Any] = {"outcome": self.name, "event": event}
            record |= {"value": values[arm], "reference": values[0]}
            for ending, one in (("", arm), ("_reference", 0)):
                record[f"events{ending}"] = counts[one].events[k]
                record[f"n{ending}"] = counts[one].n
                record[f"risk{ending}"] = risks.estimate[one, k]
            difference = differences[arm - 1, k]
            record |= _named("ratio", ratios[arm - 1, k]) | _named("difference", difference)
            record["nnt"] = 1 / difference.estimate if difference.estimate else np.inf
            record["pvalue"] = difference.pvalue
            if self.crude_ratios is not None:
                record |= _named("crude_ratio", self.crude_ratios[arm - 1, k])
            yield record

    @property
    def sample(self) -> str:
        """A sentence on how many were analysed."""
        observed = self.words.comparison.observed
        sentence = methods.sample_sentence([one.data for one in observed], self.words.labels)
        if self.words.weights_dropouts:
            known = sum(counts.n for counts in self.words.comparison.counts)
            return f"{sentence[:-1]}; the outcome is known for {rounded(known):,.0f}."
        return sentence

    @property
    def _best(self) -> str | None:
        """A sentence on which way is taken as better, if the user has said."""
        if self.benefit is None:
            return None
        if not self.words.comparison.has_several_cuts:
            return f"{self.benefit.events.capitalize()} events are better."
        best = self.words.labels.response_levels(self.words.comparison)[self.benefit.best]
        return f'The best level is "{best}".'

    def notes(self, with_sample: bool) -> list[str]:
        words, comparison, options = self.words, self.words.comparison, self.options
        scale, named = words.labels.level_order(comparison.first), self.name != words.outcome
        sentences = [
            named and f"The {'outcome' if comparison.events[1:] else 'event'} is {words.outcome}.",
            scale and f"The levels are {scale}.",
            comparison.ordered and words.labels.direction(comparison),
            self._best,
            *words.sentences(options.alpha, cite=False),
            self.crude and words.crude_ratios,
            *([self.sample] if with_sample else words.without_arm),
        ]
        if options.counts:
            sentences += [methods.NOT_ADJUSTED] if words.adjusted else []
            sentences += [*methods.counts_note(comparison), *words.clusters_in_arms]
        sentences += words.why_not_estimable(options.alpha)
        if options.counts and self.missing is not None:
            enrolled = comparison.first.enrolled
            sentences += enrolled.unknown_weights(enrolled.counted_as_lost)
        sentences += words.over_all_cuts(options.alpha, options.digits, self.wins, options.overall)
        return [sentence for sentence in sentences if sentence]

    @property
    def event(self) -> str:
        """What the risks are of, in words for a sentence."""
        words, comparison = self.words, self.words.comparison
        if not comparison.ordered:
            return f"each level of {words.outcome}"
        return self._with_name(words.labels.event(comparison))

    def _with_name(self, text: str) -> str:
        """The text, with any name that the user gave the effect, as in "death (per protocol)"."""
        return f"{text} ({self.name})" if self.is_named and self.name not in text else text

    @property
    def subject(self) -> str:
        """The outcome, in words for a title or a sentence."""
        return self._with_name(self.words.outcome) if self.is_named else self.name


def _named(name: str, one: Intervals) -> dict[str, float]:
    return {name: one.estimate, f"{name}_lower": one.lower, f"{name}_upper": one.upper}


def method_paragraphs(outcomes: Sequence[OutcomeRows]) -> list[str]:
    """The paragraphs on the estimands, the estimators, missing values and the intervals."""
    events: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        events.setdefault(outcome.words.contrast, {})[outcome.event] = None
    effects = [
        f"of {contrast} on {series(list(its_events))}" for contrast, its_events in events.items()
    ]
    ratio, difference = map(outcomes[0].words.labels.measure, _CONTRASTS)
    alpha = outcomes[0].options.alpha
    over_levels = (
        f"An ordinal outcome is summarised by a common {ratio}, that of the arms' mean risks over "
        "its cuts, and by the win odds (Brunner et al. 2021) with Wald limits on the log scale."
    )
    of_equality = (
        "That the ratios at all cuts are equal was tested by a Wald test that each cut's risk is "
        "the same share of its arm's total over the cuts in both arms."
    )
    ordinal = [one.words.comparison for one in outcomes if one.words.comparison.has_several_cuts]
    estimands = [
        f"We estimated the effect {series(effects)} as {ratio}s and {difference}s, with "
        f"{confidence(alpha)} confidence intervals and two-sided p-values.",
        *([over_levels] if ordinal else []),
        *([of_equality] if any(o.common(alpha)["p_equal"].notna().any() for o in ordinal) else []),
    ]
    topics = {one.name: one.words.paragraphs(alpha, cite=True) for one in outcomes}
    for one in outcomes:
        topics[one.name][0] += [one.words.crude_ratios] if one.crude else []
    return [" ".join(estimands), *methods.paragraphs_of(topics)]


def table_of_effects(outcomes: Sequence[OutcomeRows], title: str | None = None) -> Table:
    first, contrasts = outcomes[0].words, list(dict.fromkeys(o.words.contrast for o in outcomes))
    shared_arms = len(contrasts) == 1 and len(first.arms) == 2
    rows = [row for outcome in outcomes for row in outcome.rows(shared_arms)]
    columns = _columns(outcomes, rows, shared_arms)
    # Where the outcomes differ in their people, the counts show it if they can.
    shown = outcomes[0].options.counts and all(one.missing is not None for one in outcomes)
    with_sample = len({one.sample for one in outcomes}) == 1 or not shown
    cautions = {outcome.name: outcome.words.cautions() for outcome in outcomes}
    subject = f"Effect of {series(contrasts)}"
    ratio, level = first.labels.measure("risk ratio"), confidence(outcomes[0].options.alpha)
    layout = TableLayout(
        title=subject if title is None else title,
        stub="Outcome",
        lines=[row.line for row in rows],
        columns=list(columns.values()),
        notes=methods.footnote(
            _glossary(outcomes, columns),
            {outcome.name: outcome.notes(with_sample) for outcome in outcomes},
            cautions,
        ),
        axis=f"{ratio.capitalize()}s for {series(contrasts)}, with {level} intervals",
    )
    samples = methods.paragraph_of({outcome.name: [outcome.sample] for outcome in outcomes})
    estimates = pd.DataFrame([record for outcome in outcomes for record in outcome.records()])
    text = [*method_paragraphs(outcomes), samples, *methods.named_paragraphs(cautions)]
    return Table(layout, estimates, " ".join([*text, methods.SOFTWARE]))


def _glossary(outcomes: Sequence[OutcomeRows], columns: Mapping[str, Column]) -> str:
    words = "CI, confidence interval"
    if _show_missing(outcomes):
        words += "; Missing, those not in N for lack of the outcome or other data"
    if "nnt" in columns:
        outcome = "one event more or fewer, as the difference shows"
        if outcomes[0].benefit is not None:
            outcome = "one more to benefit (NNTB) or be harmed (NNTH)"
        words += f"; NNT, number needed to treat for {outcome}"
        if NOT_GIVEN in columns["nnt"].cells:
            words += f", {NOT_GIVEN} unless the difference excludes zero"
    if "p" in columns and any(one.words.comparison.model is not None for one in outcomes):
        words += f"; p, p-value of the ratio{' or win odds' if 'odds' in columns else ''}"
    return f"{words}."


def outcomes_of(
    parts: Sequence[tuple[str | None, EffectWords]], options: TableOptions
) -> list[OutcomeRows]:
    """Each effect's part of a table, under the user's name for it or else that of its outcome."""
    benefit = options.benefit
    several = len({words.exposure for _, words in parts}) > 1
    names = [name or _default_name(words, several) for name, words in parts]
    names = [f"{n} ({k})" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
    if isinstance(benefit, list | tuple) and len(benefit) == len(names):
        benefit = dict(zip(names, benefit, strict=True))
    benefits = benefit if isinstance(benefit, Mapping) else dict.fromkeys(names, benefit)
    if benefits.keys() != set(names) or isinstance(benefit, list | tuple):
        each = series(list(map(repr, names)))
        problem = f"must say which way is better once for the whole table, or for each of {each}."
        raise InputError.about("benefit", benefit, problem)
    outcomes = []
    for name, (given_name, words) in zip(names, parts, strict=True):
        event_levels = words.comparison.event_levels
        preference = None if benefit is None else Preference(event_levels, benefits[name])
        outcomes.append(OutcomeRows(name, words, options, preference, given_name is not None))
    return outcomes


def _default_name(words: EffectWords, with_exposure: bool) -> str:
    """An effect's name in `estimates`, `frame` and `benefit`. Programs rely on its wording."""
    name = words.outcome
    if len(words.comparison.events) == 1:
        name = words.labels.event(words.comparison, simplify=False)
    return f"{name} by {words.exposure}" if with_exposure else name


def _show_missing(outcomes: Sequence[OutcomeRows]) -> bool:
    return outcomes[0].options.counts and any(outcome.lost.any() for outcome in outcomes)


def _columns(
    outcomes: Sequence[OutcomeRows], rows: Sequence[_Cells], shared_arms: bool
) -> dict[str, Column]:
    """The columns that the options ask for, by the keys of their cells."""
    first, options = outcomes[0].words, outcomes[0].options
    arms = dict(zip(_SIDES, first.named_arms[::-1] if shared_arms else _SIDES, strict=True))
    level, columns = f"({confidence(options.alpha)} CI)", {}
    adjusted = "adjusted " if all(outcome.words.adjusted for outcome in outcomes) else ""
    risk, ratio, difference = (
        (adjusted + first.labels.measure(measure)).capitalize() for measure in ("risk", *_CONTRASTS)
    )

    def add(key: str, heading: str, role: Any, **more: Any) -> None:
        columns[key] = Column(heading, [row.cells.get(key, "") for row in rows], role, **more)

    for side, arm in arms.items() if options.counts else ():
        add(f"events, {side}", f"Events/N (%), {arm}", "counts")
    for side, arm in arms.items() if _show_missing(outcomes) else ():
        add(f"missing, {side}", f"Missing, {arm}", "missing")
    for side, arm in arms.items() if options.risks else ():
        add(f"risk, {side}", f"{risk}, % {level}, {arm}", "absolute", may_break=side == _SIDES[0])
    ratios = [row.ratio for row in rows]
    if has_crude := any(outcome.crude for outcome in outcomes):
        add("crude", f"Crude {first.labels.measure('risk ratio')} {level}", "crude", may_break=True)
    add("ratio", f"{ratio} {level}", "estimate", intervals=ratios, may_break=not has_crude)
    add("difference", f"{difference}, % points {level}", "absolute")
    any_nnt = any(row.cells.get("nnt", NOT_GIVEN) != NOT_GIVEN for row in rows)
    if any_nnt if options.nnt is None else options.nnt:
        add("nnt", f"NNT {level}", "absolute")
    if any("odds" in row.cells for row in rows):
        add("odds", f"Win odds {level}", "absolute")
    if options.pvalues:
        add("p", "p", "p")
    return columns
