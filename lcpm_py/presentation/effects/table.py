"""The table that a trial prints: counts, risk ratios, risk differences and numbers to treat."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import InputError
from lcpm_py.inference.analysis.counts import counts_rows
from lcpm_py.messages import series, spell
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.effects.nnt import INFINITY, needed_to_treat
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.formats import events_of, p_value, with_interval
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.methods import sample_sentence
from lcpm_py.presentation.tables.notes import SOFTWARE, footnote, named_paragraphs, paragraph_of
from lcpm_py.presentation.tables.table import Table
from lcpm_py.presentation.variance_text import variance_sentence

_CONTRASTS = ("risk ratio", "risk difference")


@dataclass(frozen=True, eq=False)
class OutcomeRows:
    """One effect's part of the table."""

    name: str
    words: EffectWords
    options: TableOptions
    benefit: str | None  # whether "fewer" or "more" events are better, if the user has said

    @cached_property
    def numbers(self) -> list[Floats]:
        return self.words.comparison.numbers(self.options.alpha)

    def lines(self, shared_arms: bool) -> Iterator[tuple[Line, tuple[int, int] | None]]:
        """Each line with its arm and event, or with None if it only heads the lines below.

        Unless the columns can name the two `shared_arms`, the lines say what is compared.
        """
        events, arms = self.words.events, self.words.arms
        if len(events) == 1 and len(arms) > 2:
            yield Line(self.name), None
        for arm in range(1, len(arms)):
            pair = self.words.pair(arm)
            name = self.name if shared_arms else f"{self.name}, {pair}"
            if len(events) == 1:
                yield Line(self.name, pair) if len(arms) > 2 else Line(name), (arm, 0)
            else:
                yield Line(name), None
                yield from ((Line(name, event), (arm, k)) for k, event in enumerate(events))

    def cells(self, arm: int, event: int) -> list[str]:
        ratio, difference = (part[arm - 1, event] for part in self.numbers[1:])
        counts, digits = self.words.comparison.counts, self.options.digits
        return [
            events_of(counts[arm], event),
            events_of(counts[0], event),
            with_interval(ratio, digits),
            with_interval(100 * difference[:3], max(digits - 1, 1)),
            needed_to_treat(difference, self.benefit),
            p_value(ratio[3]),
        ]

    def records(self) -> Iterator[dict[str, Any]]:
        comparison, (risks, ratios, differences) = self.words.comparison, self.numbers
        values, counts = comparison.arms.values, comparison.counts
        for arm, (k, event) in product(range(1, len(values)), enumerate(comparison.events)):
            record = {"outcome": self.name, "event": event}
            record |= {"value": values[arm], "reference": values[0]}
            for ending, one in (("", arm), ("_reference", 0)):
                own = {
                    "events": counts[one].events[k],
                    "n": counts[one].n,
                    "risk": risks[one, k, 0],
                }
                record |= {name + ending: value for name, value in own.items()}
            for name, numbers in (("ratio", ratios), ("difference", differences)):
                names = name, f"{name}_lower", f"{name}_upper"
                record |= dict(zip(names, numbers[arm - 1, k], strict=False))
            difference, *_, pvalue = differences[arm - 1, k]
            yield record | {"nnt": 1 / difference if difference else np.inf, "pvalue": pvalue}

    def sentences(self, cite: bool) -> list[str]:
        """How the numbers were made, for the footnote or, with sources, for the methods."""
        words, comparison = self.words, self.words.comparison
        limits = words.limits(self.options.alpha, cite, _CONTRASTS)
        sentences = [
            words.estimator(cite),
            words.adjustment(),
            variance_sentence(comparison.first.data, comparison.first.cov_spec, words.labels),
            f"Intervals are {limits}.",
            comparison.imputations
            and f"Estimates from {comparison.imputations} imputed data sets were pooled by "
            "Rubin's rules.",
            sample_sentence([one.data for one in comparison.observed], words.labels),
        ]
        return [sentence for sentence in sentences if sentence]

    def notes(self) -> list[str]:
        words, comparison, counts = self.words, self.words.comparison, self.options.counts
        scale, named = words.labels.scale(comparison.first), self.name != words.outcome
        sentences = [
            named and len(comparison.events) == 1 and f"The event is {words.outcome}.",
            scale and f"The levels are {scale}.",
            *self.sentences(cite=False),
            counts and words.adjusted and "Counts and their percentages are not adjusted.",
            counts
            and counts_rows(comparison.first.data)
            and "Counts are unweighted, and percentages weighted.",
            counts and comparison.imputations and "Counts are means over the imputations.",
            *words.blanks(self.options.alpha),
            *words.over_all_cuts(self.options.alpha, self.options.digits),
        ]
        return [sentence for sentence in sentences if sentence]

    @property
    def event(self) -> str:
        """What the risks are of, in words for a sentence."""
        words, comparison = self.words, self.words.comparison
        if not comparison.ordered:
            return f"each level of {words.outcome}"
        return words.labels.event_of(comparison.first, comparison.upper)


def method_sentences(outcomes: Sequence[OutcomeRows]) -> list[str]:
    """How the effects were estimated, with sources."""
    events: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        events.setdefault(outcome.words.contrast, {})[outcome.event] = None
    effects = [f"of {contrast} on {series(list(own))}" for contrast, own in events.items()]
    ratio, difference = map(outcomes[0].words.labels.measure, _CONTRASTS)
    return [
        f"We estimated the effect {series(effects)} as {ratio}s and {difference}s, with "
        f"{confidence(outcomes[0].options.alpha)} confidence intervals.",
        paragraph_of({outcome.name: outcome.sentences(cite=True) for outcome in outcomes}),
    ]


def table_of_effects(outcomes: Sequence[OutcomeRows], title: str | None = None) -> Table:
    first, contrasts = outcomes[0].words, list(dict.fromkeys(o.words.contrast for o in outcomes))
    shared_arms = len(contrasts) == 1 and len(first.arms) == 2
    places = [(one, line, place) for one in outcomes for line, place in one.lines(shared_arms)]
    subject = f"Effect of {series(contrasts)}"
    ratio, level = first.labels.measure("risk ratio"), confidence(outcomes[0].options.alpha)
    layout = TableLayout(
        title=subject if title is None else title,
        stub="Outcome",
        lines=[line for _, line, _ in places],
        columns=_columns([(one, place) for one, _, place in places], shared_arms),
        notes=footnote(
            _glossary(outcomes),
            {outcome.name: outcome.notes() for outcome in outcomes},
            {outcome.name: outcome.words.cautions() for outcome in outcomes},
        ),
        axis=f"{ratio.capitalize()}s for {series(contrasts)}, with {level} intervals",
        is_ratio=True,
    )
    stated = named_paragraphs({outcome.name: outcome.words.cautions() for outcome in outcomes})
    estimates = pd.DataFrame([record for outcome in outcomes for record in outcome.records()])
    return Table(layout, estimates, " ".join([*method_sentences(outcomes), *stated, SOFTWARE]))


def outcomes_of(
    parts: Sequence[tuple[str | None, EffectWords]], options: TableOptions, benefit: Any = None
) -> list[OutcomeRows]:
    """The parts of a table. One without a name of the user's is named by its outcome."""
    if options.variables is not None or options.per or options.method != "auto":
        raise InputError(
            f"{spell('variables')}, {spell('per')} and {spell('method')} are for tables of fits. "
            "Leave them out for effects."
        )
    benefit = options.benefit
    several = len({words.exposure for _, words in parts}) > 1
    names = [name or words.outcome + f" by {words.exposure}" * several for name, words in parts]
    names = [f"{n} ({k})" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
    effects = {name: words for name, (_, words) in zip(names, parts, strict=True)}
    benefits = benefit if isinstance(benefit, Mapping) else dict.fromkeys(effects, benefit)
    if benefit is not None and (
        benefits.keys() != effects.keys()
        or not all(value in ("fewer", "more") for value in benefits.values())
    ):
        raise InputError.about(
            "benefit",
            benefit,
            "must say whether 'fewer' or 'more' events are better: once for the whole table, or in "
            f"a dict for each of {series(list(map(repr, effects)))}.",
        )
    return [OutcomeRows(name, words, options, benefits[name]) for name, words in effects.items()]


def _columns(
    places: Sequence[tuple[OutcomeRows, tuple[int, int] | None]], shared_arms: bool
) -> list[Column]:
    first, options = places[0][0].words, places[0][0].options
    reference, exposed = first.named_arms if shared_arms else ("reference", "exposed")
    level = f"({confidence(options.alpha)} CI)"
    adjusted = "adjusted " * all(outcome.words.adjusted for outcome, _ in places)
    ratio, difference = ((adjusted + first.labels.measure(m)).capitalize() for m in _CONTRASTS)
    cells = list(zip(*(one.cells(*at) if at else [""] * 6 for one, at in places), strict=True))
    numbers = [one.numbers[1][at[0] - 1, at[1], :3] if at else [np.nan] * 3 for one, at in places]
    counts = [
        Column(f"Events/N (%), {exposed}", cells[0], "counts"),
        Column(f"Events/N (%), {reference}", cells[1], "counts"),
    ]
    return [
        *counts * options.counts,
        Column(f"{ratio} {level}", cells[2], "estimate", numbers=np.array(numbers)),
        Column(f"{difference}, % points {level}", cells[3], "absolute"),
        Column(f"NNT {level}", cells[4], "absolute"),
        *[Column("p", cells[5], "p")] * options.pvalues,
    ]


def _glossary(outcomes: Sequence[OutcomeRows]) -> str:
    meaning = "for one more event or, if negative, for one fewer"
    if outcomes[0].benefit is not None:
        meaning = "for one more person to benefit (NNTB) or to be harmed (NNTH)"
    differences = np.concatenate([outcome.numbers[2].reshape(-1, 4) for outcome in outcomes])
    through = ((differences[:, 1] < 0) & (differences[:, 2] > 0)).any()
    passing = (
        f" Where the difference may be zero, its interval passes through {INFINITY} (Altman 1998)."
    )
    return (
        f"CI, confidence interval; NNT, number needed to treat {meaning}.{passing * bool(through)}"
    )
