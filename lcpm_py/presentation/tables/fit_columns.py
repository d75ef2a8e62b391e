"""One fit's lines and columns: counts, and crude and adjusted estimates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from lcpm_py.analysis.cautions import all_cautions
from lcpm_py.analysis.counts import Counts
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.by_term import CrudeModel, TermEstimates, TermKind, estimates_by_term
from lcpm_py.cautions import Caution
from lcpm_py.design.response import Outcome
from lcpm_py.diagnostics.findings import LEAD
from lcpm_py.errors import InputError, require_choice
from lcpm_py.frames.values import label
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.distributions import require_alpha
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.messages import capitalised, either, series, show, spell
from lcpm_py.presentation import clusters
from lcpm_py.presentation.tables import methods
from lcpm_py.presentation.tables.formats import (
    confidence,
    count,
    decimal,
    events_of,
    p_value,
    with_interval,
)
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, under_span

_MOST_COUNT_COLUMNS = 6  # More columns of counts would not fit across a page.
_EVENTS = "Events/N (%)"
_ABBREVIATIONS = {
    "risk ratio": "RR",
    "prevalence ratio": "PR",
    "prevalence odds ratio": "POR",
    "odds ratio": "OR",
    "hazard ratio": "HR",
}


@dataclass(frozen=True, eq=False)
class TableOptions:
    alpha: float = 0.05
    method: str = "auto"
    digits: int = 2
    counts: bool = True
    crude: bool = True
    pvalues: bool = True
    variables: Sequence[str] | None = None
    per: Mapping[str, float] = field(default_factory=dict)
    least_pvalue: float = 0.0  # A table that is only printed need not work out a smaller one.
    most_rows_checked: float = np.inf  # With more, only an irregular crude model is checked.
    # The rest are for effects.
    benefit: Any = None
    nnt: bool | None = True  # None shows the column only if it has a number
    risks: bool = False
    overall: bool = False

    def __post_init__(self) -> None:
        require_alpha(self.alpha)
        for option in ("counts", "crude", "pvalues", "risks", "overall"):
            require_choice(option, getattr(self, option), (False, True))
        require_choice("nnt", self.nnt, (False, True, None))
        if not (isinstance(self.digits, Integral) and 1 <= self.digits <= 8):
            raise InputError.about("digits", self.digits, "is not a whole number from 1 to 8.")
        units = self.per.values() if isinstance(self.per, Mapping) else [None]
        if not all(isinstance(unit, Real) and 0 < abs(float(unit)) < np.inf for unit in units):
            raise InputError.about(
                "per", self.per, "is not a dict of numbers other than 0, such as {'age': 10}."
            )

    def require_a_use(self, effects: bool, fits: bool) -> None:
        """Refuse an option that is only for effects, or only for fits, if there are none."""
        for option in () if effects else ("benefit", "risks", "overall"):
            if value := getattr(self, option):
                remedy = "Pass fit.effect(exposure) for the fit."
                raise InputError.about(option, value, f"is for a table of effects. {remedy}")
        if not fits and (self.variables is not None or self.per or self.method != "auto"):
            raise InputError(
                f"{spell('variables')}, {spell('per')} and {spell('method')} are for tables of "
                "fits. Leave them out for effects."
            )


def column_names(option: str, given: Any) -> tuple[str, ...]:
    """The names in an option that takes one, several or None."""
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not (isinstance(names, Collection) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{spell(option)} takes names of columns, and was given {show(given)}.")
    return tuple(names)


class Entry(NamedTuple):
    """One fit's estimates and counts on one line of a table, by cut and on the scale shown."""

    adjusted: Intervals | None = None
    crude: Intervals | None = None
    counts: Counts | None = None
    is_reference: bool = False
    overall_p: str = ""  # the cell with the p-value of the whole term


class Key(NamedTuple):
    """The term and level by which the lines of several fits are matched, as labels may repeat."""

    term: str
    level: str | None


@dataclass(frozen=True, eq=False)
class FitColumns:
    """One fit's part of the table."""

    name: str
    analysis: Analysis
    labels: Labels
    options: TableOptions

    @cached_property
    def method(self) -> str:
        return self.analysis.interval_method(self.options.method)

    @cached_property
    def terms(self) -> list[TermEstimates]:
        options = self.options
        intervals = IntervalOptions(
            options.alpha, options.method, least_pvalue=options.least_pvalue
        )
        return estimates_by_term(
            self.analysis,
            intervals,
            options.crude,
            options.pvalues,
            options.variables,
            options.per,
            options.most_rows_checked,
        )

    @cached_property
    def entries(self) -> dict[Key, tuple[Line, Entry]]:
        return {key: (line, entry) for term in self.terms for key, line, entry in self._lines(term)}

    @cached_property
    def cuts(self) -> list[str]:
        return self.labels.cuts(self.analysis.first)

    @cached_property
    def stated_cautions(self) -> list[str]:
        _ = self.terms  # Profiles add their cautions as they are computed.
        cautions = *all_cautions(self.analysis), *self.crude_cautions
        return methods.stated(cautions, self.analysis, self.labels)

    @cached_property
    def crude_cautions(self) -> list[Caution]:
        """The findings of the crude models and any profiles that failed, each kind once."""
        lost: dict[str, Caution] = {}
        by_subject: dict[str, dict[str, Caution]] = {}
        for term in self.terms if self.has_crude else ():
            if term.crude_model is not None:
                lost |= term.crude_model.profile_cautions
                for finding in term.crude_model.findings or ():
                    by_subject.setdefault(finding.subject, {})[f'"{self._words(term)}"'] = finding
        remedy = f"Leave out the crude ratios, with {either('crude=False', '--no-crude')}."
        cautions = [caution.about("In a crude model:") for caution in lost.values()]
        for subject, by_variable in by_subject.items():
            name, finding = next(iter(by_variable.items()))
            opening = f"{LEAD}: the crude ones for {series(list(by_variable))}. From {name} alone: "
            cautions.append(Caution(f"crude {subject}", (opening, finding.problem), remedy))
        return cautions

    @property
    def _crude_models(self) -> list[CrudeModel]:
        return [term.crude_model for term in self.terms if self.has_crude and term.crude_model]

    @property
    def per_cut(self) -> bool:
        # A term that is aliased in the fit has one blank, but alone it can have per-cut slopes.
        parts = (part for term in self.terms for part in (term.adjusted, term.crude) if part)
        return any(part.estimate.shape[1] > 1 for part in parts)

    @property
    def has_crude(self) -> bool:
        """Whether there is a crude column. A model of one term is its own crude model."""
        return self._is_adjusted and any(term.crude is not None for term in self.terms)

    @property
    def measure(self) -> str:
        return self.labels.measure_of(self.analysis.first)

    @property
    def _is_adjusted(self) -> bool:
        n_terms = sum(term.kind not in (TermKind.SCALE, TermKind.PARAMETER) for term in self.terms)
        return len(self.analysis.first.data.encoding.variables) > 1 or n_terms > 1

    def _words(self, term: TermEstimates) -> str:
        return self.labels.term(term.name, term.factors, term.kind is TermKind.CURVE)

    def columns(self, keys: Sequence[Key]) -> list[Column]:
        entries = [self.entries[key][1] if key in self.entries else Entry() for key in keys]
        counted = self.options.counts and any(entry.counts for entry in entries)
        if not self.per_cut:
            counts = self._counts(entries) if counted else []
            first, *rest = self._estimates(entries, 0)
            return [*counts, replace(first, may_break=len(counts) > 2), *rest]
        columns = []
        for cut in range(len(self.cuts)):
            counts = [_events_column(entries, cut)] if counted else []
            span = cut_heading(self.analysis, self.labels, cut)
            columns += under_span(span, [*counts, *self._estimates(entries, cut)])
        overall = Column("p", [entry.overall_p for entry in entries], "p", "All levels")
        return [*columns, overall] if self.options.pvalues else columns

    def notes(self) -> list[str]:
        notes = methods.footnotes(self.analysis, self.labels, self.method)
        notes += filter(None, [clusters.variation_sentence(self.analysis, self.options.alpha)])
        notes += methods.counts_note(self.analysis) if self.options.counts else []
        notes += self._crude_sentences()
        if any(model.findings is None for model in self._crude_models):
            notes.append(
                "With so many rows, the assumptions of crude models with an interior estimate were "
                f"not checked. {either('`lcpm_py.table`', '--table')} checks them."
            )
        for term in self.terms:
            if term.test is not None and term.test.df != 1 and np.isnan(term.test.pvalue):
                reason = term.test.notes[0]
                notes.append(f"There is no overall p-value for {self._words(term)}. {reason}")
        notes += self._nesting_notes()
        kinds_present = {term.kind for term in self.terms}
        return notes + [note for kind, note in _KIND_NOTES.items() if kind in kinds_present]

    def _nesting_notes(self) -> Iterator[str]:
        """Sentences on terms that overlap, as sites do with their regions."""
        names = self.labels.terms(self.analysis.first)
        for term in self.terms:
            name, others = self._words(term), series([names[other] for other in term.overlapping])
            if term.confounded:
                yield (
                    f"An adjusted {self.measure} for {name} is not estimable where the data cannot "
                    f"tell its effect from that of {others}."
                )
            if _is_tested_within(term):
                yield (
                    f"*The p-value for {name} is adjusted for {others}: it tests only the "
                    "differences between its levels that remain."
                )

    def method_paragraphs(self) -> list[list[str]]:
        alpha, crude = self.options.alpha, self._crude_sentences()
        return methods.method_paragraphs(self.analysis, self.labels, alpha, self.method, crude)

    def _crude_sentences(self) -> list[str]:
        """What the crude models are, for a footnote and for the methods."""
        if not self.has_crude:
            return []
        used = {model.interval_method for model in self._crude_models}
        kinds = " or ".join(sorted(methods.INTERVALS[method] for method in used))
        intervals = "" if used == {self.method} else f", with {kinds} intervals"
        data, alone = self.analysis.first.data, "each term alone"
        if data.encoding.offsets:
            alone = "each term with the offset"
        if any(term.kind is TermKind.PRODUCT for term in self.terms):
            alone += " (an interaction, with the terms within it)"
        if data.linear.roles.scale:
            alone += ", without the scale model"
        sentences = [f"Crude estimates are from {alone}, on the same rows{intervals}."]
        if self.analysis.first.conditional_on is not None:
            sentences.append(
                "They keep the random intercept, so they too hold within a cluster, and differ "
                "from the ratios of the overall counts."
            )
        return sentences

    def records(self) -> Iterator[dict[str, Any]]:
        response = self.analysis.first.data.response
        cuts = response.cuts if self.per_cut else [None]
        one_event = len(cuts) == len(response.cuts)
        for key, (_, entry) in self.entries.items():
            counts = entry.counts
            for cut, name in enumerate(cuts if entry.adjusted is not None else ()):
                record: dict[str, Any] = {"fit": self.name, **key._asdict(), "cut": name}
                for prefix, by_cut in (("", entry.adjusted), ("crude_", entry.crude)):
                    record |= {prefix + k: v for k, v in _at(by_cut, cut).columns().items()}
                record["events"] = counts.events[cut] if counts and one_event else np.nan
                yield record | {"n": counts.n if counts else np.nan}

    def _lines(self, term: TermEstimates) -> Iterator[tuple[Key, Line, Entry]]:
        labels, ratio = self.labels, ratio_of(self.analysis.first)
        unit, name, heading = 1.0, term.name, self._words(term)
        if term.kind is TermKind.SCALE:
            heading = f"Scale: {heading}"
        if term.kind is TermKind.SLOPE and name in self.options.per:
            unit = self.options.per[name]
            heading += f", per {unit:g}"
        if term.kind is TermKind.FACTOR:
            name = labels.variable_of(term.factors[0])
        if term.kind in (TermKind.FACTOR, TermKind.CURVE):
            levels = [(label(v), labels.level(name, v)) for v in term.lines]
        else:
            levels = [(column, labels.column(column, term.factors)) for column in term.lines]

        def shown(slopes: Intervals | None, k: int) -> Intervals | None:
            scaled = slopes and slopes[k].times(unit)
            return ratio.of(scaled) if ratio and scaled else scaled

        overall_p = "" if term.test is None else p_value(term.test.pvalue)
        overall_p += "*" if _is_tested_within(term) else ""
        one_line = term.kind in (TermKind.SLOPE, TermKind.PARAMETER) or not levels[0][1]
        if not one_line:
            several = len(levels) - (term.reference is not None) > 1 or term.kind is TermKind.CURVE
            cell = overall_p if several or self.per_cut else ""
            yield Key(name, None), Line(heading), Entry(overall_p=cell)
        for k, (level, words) in enumerate(levels):
            counts, is_reference = term.counts[k] if term.counts else None, k == term.reference
            entry = Entry(shown(term.adjusted, k), shown(term.crude, k), counts, is_reference)
            if one_line:
                yield Key(name, None), Line(heading), entry._replace(overall_p=overall_p)
            else:
                yield Key(name, level), Line(heading, words), entry

    def _counts(self, entries: Sequence[Entry]) -> list[Column]:
        if len(self.cuts) == 1:
            return [_events_column(entries, 0)]
        if len(self.cuts) > _MOST_COUNT_COLUMNS:
            return [Column("N", [count(e.counts.n) if e.counts else "" for e in entries], "counts")]
        return [
            replace(_events_column(entries, cut), heading=words, span=_EVENTS, may_break=True)
            for cut, words in enumerate(self.cuts)
        ]

    def _estimates(self, entries: Sequence[Entry], cut: int) -> list[Column]:
        options, null = self.options, float(self.measure != "coefficient")
        heading = f"{abbreviation(self.measure)} ({confidence(options.alpha)} CI)"

        def cell(by_cut: Intervals | None, entry: Entry) -> str:
            if by_cut is None:
                return ""
            if entry.is_reference:
                return f"{decimal(null, options.digits)} (reference)"
            return with_interval(_at(by_cut, cut), options.digits)

        title = f"Adjusted {heading}" if self._is_adjusted else capitalised(heading)
        adjusted = [_at(entry.adjusted, cut) for entry in entries]
        cells = [cell(entry.adjusted, entry) for entry in entries]
        columns = [Column(title, cells, "estimate", intervals=adjusted)]
        if self.has_crude:
            cells = [cell(entry.crude, entry) for entry in entries]
            columns.insert(0, Column(f"Crude {heading}", cells, "crude"))
        pvalues = [
            p_value(interval.pvalue) if entry.adjusted or self.per_cut else entry.overall_p
            for entry, interval in zip(entries, adjusted, strict=True)
        ]
        return [*columns, Column("p", pvalues, "p")] if options.pvalues else columns


_KIND_NOTES = {
    TermKind.CURVE: "A variable that the model takes as a curve (a spline or polynomial) is shown "
    "at round values of it, each against the reference value.",
    TermKind.BASIS: "The numbered parts of a term act together, and mean nothing singly.",
    TermKind.PRODUCT: "An interaction's estimate is the change in one variable's estimate with the "
    "other; their own lines hold where the other is zero or at its reference level.",
}


def abbreviation(measure: str) -> str:
    return _ABBREVIATIONS.get(measure, measure)


def cut_heading(analysis: Analysis, labels: Labels, cut: int) -> str:
    fit = analysis.first
    words = labels.cuts(fit)[cut]
    if fit.data.response.outcome is Outcome.NOMINAL:
        words += f" against {labels.response_levels(fit)[-1]}"
    return f"{labels.response(fit).removeprefix('the ')}: {words}"


def _is_tested_within(term: TermEstimates) -> bool:
    """Whether a factor has an overall p-value, of only what coarser terms leave of its effect."""
    tested = term.test is not None and not np.isnan(term.test.pvalue)
    return tested and term.kind is TermKind.FACTOR and bool(term.overlapping)


def _events_column(entries: Sequence[Entry], cut: int) -> Column:
    cells = [events_of(entry.counts, cut) if entry.counts else "" for entry in entries]
    totals = [count(entry.counts.n) if entry.counts else "" for entry in entries]
    return Column(_EVENTS, cells, "counts", totals=totals)


def _at(by_cut: Intervals | None, cut: int) -> Intervals:
    """The estimate at one cut. A common slope has only one, which holds at every cut."""
    return Intervals() if by_cut is None else by_cut[min(cut, len(by_cut.estimate) - 1)]
