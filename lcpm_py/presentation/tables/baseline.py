"""The table of baseline characteristics, with a column for each arm and one for all."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.analysis.baseline import (
    MOST_ARMS,
    Characteristic,
    NoCharacteristicError,
    People,
    characteristic,
)
from lcpm_py.analysis.fits import Analysis
from lcpm_py.arrays import Floats
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.selection import RowOptions
from lcpm_py.effects.arms import arms_of
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames.table import InputTable
from lcpm_py.inference.prediction.variables import is_discrete, require_variable
from lcpm_py.messages import counted, distinct, listing, series, spell
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.fit_columns import column_names
from lcpm_py.presentation.tables.formats import NOT_GIVEN, count, decimal, fixed, percent
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout, arm_columns
from lcpm_py.presentation.tables.methods import SOFTWARE
from lcpm_py.presentation.tables.table import Table

_SHOWN = {"mean": "mean (SD)", "median": "median (IQR)", "levels": "n (%)"}
_TERMS = {"mean": "SD, standard deviation", "median": "IQR, the first and third quartiles"}
_DIFFERENCES = "before", "after"  # weighting


@dataclass(frozen=True, eq=False)
class Baseline:
    """The characteristics of some people, with what a reader must know of who they are."""

    imputed: Sequence[People]  # the one data set, or each imputation
    characteristics: Sequence[Characteristic]
    labels: Labels
    differences: bool  # whether the arms have standardised differences
    notes: Sequence[str]
    reference_last: bool  # of two arms, as in a table of effects
    digits: Mapping[str | None, int]  # by variable, and under None for any other measurement
    units: tuple[str, str] | None  # for clustered rows, as `Labels.rows_and_clusters` gives them

    def table(self, title: str | None = None) -> Table:
        rows = list(self._clusters())
        rows += [row for one in self.characteristics for row in self._rows(one)]
        if title is None:
            arms = self.imputed[0].arms
            by = "" if arms is None else f", by {self.labels.variable(arms.exposure)}"
            title = f"Baseline characteristics{by}"
        kinds = {one.kind for one in self.characteristics}
        glossary = "; ".join(words for kind, words in _TERMS.items() if kind in kinds)
        note = " ".join(filter(None, [glossary and f"{glossary}.", *self.notes, *self._notes()]))
        lines, columns = [line for line, _ in rows], self._columns([cells for _, cells in rows])
        layout = TableLayout(title, "Characteristic", lines, columns, [note] if note else [])
        described = series([words for kind, words in _SHOWN.items() if kind in kinds])
        compared = ", and compared by standardised differences" if self._compared else ""
        methods = f"Baseline characteristics are described by {described}{compared}."
        return Table(layout, pd.DataFrame(self._records()), f"{methods} {SOFTWARE}", [methods])

    def _columns(self, rows: Sequence[Sequence[str]]) -> list[Column]:
        *by_arm, everyone, before, after = zip(*rows, strict=True)
        sizes = np.mean([people.sizes for people in self.imputed], axis=0)
        columns = []
        if (arms := self.imputed[0].arms) is not None:
            headings = [f"{self._arm(k)} (n = {count(n)})" for k, n in enumerate(sizes[:-1])]
            exposure = self.labels.variable(arms.exposure)
            columns = arm_columns(exposure, headings, by_arm, self.reference_last)
        columns.append(Column(f"All (n = {count(sizes[-1])})", everyone, "counts", may_break=True))
        span = "Largest standardised difference" if len(sizes) > 3 else "Standardised difference"
        if self._compared and self.imputed[0].balancing is None:
            columns.append(Column(span, before, "absolute"))
        elif self._compared:
            columns.append(Column("Before weighting", before, "absolute", span, may_break=True))
            columns.append(Column("After weighting", after, "absolute", span))
        return columns

    @property
    def _compared(self) -> bool:
        return self.differences and len(self.imputed[0].arms or ()) > 1

    def _arm(self, k: int) -> str:
        arms = self.imputed[0].arms
        assert arms is not None
        return self.labels.level(arms.exposure, arms.values[k])

    def _clusters(self) -> Iterator[tuple[Line, list[str]]]:
        sizes = [n for people in self.imputed if (n := people.n_clusters) is not None]
        if self.units is not None and sizes:
            yield Line(f"Number of {self.units[1]}"), [*map(count, np.mean(sizes, axis=0)), "", ""]

    def _rows(self, one: Characteristic) -> Iterator[tuple[Line, list[str]]]:
        """A characteristic's lines, with cells for each arm, the total and the two differences."""
        name = f"{self.labels.variable(one.name)}, {_SHOWN[one.kind]}"
        levels = [None if v is None else self.labels.level(one.name, v) for v in one.levels]
        digits = self.digits.get(one.name, None if one.kind == "levels" else self.digits.get(None))
        if one.kind == "levels":
            yield Line(name), [""] * (len(self.imputed[0].sizes) + 2)
        for k, level in enumerate(levels):
            if level is not None or one.kind != "levels":
                cells = [_cell(one.kind, statistics, digits) for statistics in one.by_arm(k)]
                cells += [_difference(one.statistics[when][k, 1:-1]) for when in _DIFFERENCES]
                yield Line(name, level), cells
        word = "No value" if "missing" in [str(v).lower() for v in levels] else "Missing"
        left_out, imputed = self._not_observed[one.name]
        missing = one.statistics["missing"][0]
        lines = {word: missing, f"{word}, not analysed": left_out, "Imputed": imputed}
        for label, people in lines.items():
            if people.any():
                yield Line(name, label), [*map(count, people), "", ""]

    @cached_property
    def _not_observed(self) -> dict[str, Floats]:
        """For each variable, two counts by arm: missing among those left out, and imputed."""
        return {
            name: np.mean(
                [(p.n_missing_left_out(name), p.n_imputed(name)) for p in self.imputed], 0
            )
            for name, *_ in self.characteristics
        }

    def _notes(self) -> Iterator[str]:
        first = self.imputed[0]
        if self.units is not None:
            yield f"The table counts and describes {self.units[0]}, not {self.units[1]}."
        if any(one.statistics["missing"][0, -1] for one in self.characteristics):
            yield "Each characteristic is described among those who have a value of it."
        if any(left_out.any() for left_out, _ in self._not_observed.values()):
            yield "Those not analysed are not in n, and one of them may lack several values."
        if first.sampled:
            yield "Counts are unweighted; percentages and all other statistics are weighted."
        elif (first.weights > 1).any():
            rows = counted(int((first.weights > 0).sum()), "row")
            yield f"The {rows} of the data are weighted by the frequencies that they stand for."
        if len(self.imputed) > 1:
            yield f"All numbers are means over {len(self.imputed)} imputed data sets."
        if self._compared:
            which = f"{self._arm(1)} minus {self._arm(0)}"
            if len(first.sizes) > 3:
                which = f"between {self._arm(0)} and the arm that differs most from it"
            yield (
                f"A standardised difference is a difference of means or proportions ({which}) over "
                "their pooled standard deviation."
            )
            by_level = [c.statistics[when] for c in self.characteristics for when in _DIFFERENCES]
            if np.isinf(np.concatenate(by_level)).any():
                yield "It is infinite where two arms do not overlap at all, and neither varies."
            if first.balancing is not None:
                yield "Only the last column has the weights that balance the arms."

    def _records(self) -> Iterator[dict[str, Any]]:
        arms = self.imputed[0].arms
        groups = {-1: None} if arms is None else {**dict(enumerate(arms.values)), -1: None}
        for one in self.characteristics:
            for position, level in enumerate(one.levels):
                by_arm = one.by_arm(position)
                for k, arm in groups.items():
                    keys = {"variable": one.name, "level": level, "arm": arm}
                    left_out, imputed = self._not_observed[one.name][:, k]
                    yield keys | by_arm[k] | {"missing_left_out": left_out, "imputed": imputed}


def _cell(kind: str, statistics: dict[str, float], digits: int | None) -> str:
    if not statistics["n"]:
        return NOT_GIVEN
    if kind == "levels":
        share = statistics["percent"]
        shown = percent(share / 100) if digits is None else f"{fixed(share, digits)}%"
        return f"{count(statistics['count'])} ({shown})"
    if kind == "median":
        quartiles = [statistics[name] for name in ("q1", "median", "q3")]
        least = _decimals(quartiles[2] - quartiles[0], 1)
        low, middle, high = (
            fixed(q, max(_decimals(q), least) if digits is None else digits) for q in quartiles
        )
        return f"{middle} ({low} to {high})"
    # The mean of a centred variable is zero but for rounding.
    mean, sd = statistics["mean"], statistics["sd"]
    mean = 0.0 if abs(mean) < 1e-9 * sd else mean
    of_sd = max(min(_decimals(mean or sd), _decimals(sd)), _decimals(sd, 1))
    of_mean, of_sd = (max(_decimals(mean), of_sd), of_sd) if digits is None else (digits, digits)
    return f"{fixed(mean, of_mean)} ({fixed(sd, of_sd) if np.isfinite(sd) else NOT_GIVEN})"


def _decimals(value: float, significant: int = 3) -> int:
    """The decimals that show so many significant digits, and at least one."""
    if not (value and np.isfinite(value)):
        return 1
    return max(1, significant - 1 - int(f"{value:.2e}".partition("e")[2]))


def _difference(by_arm: Floats) -> str:
    """The standardised difference of two arms, or with more arms the largest absolute one."""
    if not len(known := by_arm[~np.isnan(by_arm)]):
        return ""
    difference = known[0] if len(by_arm) == 1 else np.abs(known).max()
    return decimal(difference, 2) if np.isinf(difference) else fixed(difference, 2)


class NoVariablesError(NotAvailableError):
    """There is nothing to describe."""


class Variables(NamedTuple):
    """The variables that the user chose for a baseline table."""

    named: tuple[str, ...] | None = None
    medians: tuple[str, ...] = ()
    also: tuple[str, ...] = ()  # those of the subgroups, added to a model's if none are named
    digits: Mapping[str | None, int] = {}  # by variable, and under None for any other measurement

    @classmethod
    def of(cls, variables: Any, medians: Any, by: Any = None, digits: Any = None) -> Self:
        named = None if variables is None else column_names("variables", variables)
        if not isinstance(digits, Mapping):
            digits = {} if digits is None else {None: digits}
        for n in digits.values():
            if isinstance(n, bool) or not (isinstance(n, Integral) and 0 <= int(n) <= 8):
                raise InputError.about("digits", n, "is not a whole number from 0 to 8.")
        return cls(named, column_names("medians", medians), column_names("by", by), dict(digits))


def baseline_of_table(
    table: InputTable,
    by: str | None,
    rows: RowOptions,
    variables: Variables,
    labels: Labels,
    differences: bool,
) -> Baseline:
    """The people of a table of data, in the arms that the column `by` defines."""
    if not isinstance(by, str | None):
        raise InputError(f"{spell('by')} takes the name of one column, that of the arms.")
    (people, counts), notes = People.of_table(table, by, rows), []
    if len(people.arms or ()) > MOST_ARMS:
        raise InputError.about(
            "by", by, f"has over {MOST_ARMS} values, and each would get a column. Group them."
        )
    if counts.outside:
        notes.append("The table describes a subpopulation of the sample.")
    if counts.missing:
        needed = [] if by is None else [labels.variable(by)]
        needed += [] if rows.weights is None else ["weight"]
        left = counted(counts.missing, "row")
        notes.append(f"The table leaves out {left} of the data with no {' or '.join(needed)}.")
    if variables.named is None:
        others = [name for name in table.names if name not in (by, *rows.columns)]
        variables = variables._replace(named=tuple(others))
    return _baseline([people], [], variables, labels, differences, notes)


def baseline_of_effects(
    effects: Mapping[str, EffectWords], variables: Variables, differences: bool | None = None
) -> Baseline:
    """The people of the first effect, with the covariates of all. Each key names an outcome."""
    name, words = next(iter(effects.items()))
    observed = words.comparison.observed
    models = [w.comparison.data for w in effects.values()]
    imputed = [
        People.compared(one.observed, one.balancing if words.confounders else None)
        for one in words.comparison.weights
    ]
    notes = _whom(name, models)
    if notes and words.weights_dropouts:
        weighting = "inverse-probability weighting"
        notes.append(f"It includes those whose missing outcome is allowed for by {weighting}.")
    if observed[0].subset is not None:
        notes = [f"The table describes {words.population}."]
    incomplete = notes or words.weights_dropouts or observed[0].missing_covariates
    if words.randomized and incomplete and models[0].source_table.table is not None:
        imputed = [People.randomised(one) for one in observed]
        whom = "everyone randomised"
        if models[0].counts.outside or words.is_restricted:
            whom = "those of the randomised to whom the analysis is restricted"
        notes = [f"The table describes {whom}."]
    if observed[0].subset is None and models[0].source_table.table is not None:
        notes += words.without_arm
    compared = not words.randomized if differences is None else differences
    return _baseline(imputed, models, variables, words.labels, compared, notes)


def baseline_of_fits(
    fits: Mapping[str, Analysis], exposure: str | None, variables: Variables, labels: Labels
) -> Baseline:
    """The people of the first fit, by `exposure` or its first variable if that has a few values."""
    name, analysis = next(iter(fits.items()))
    first, data_sets, imputed = analysis.first, [fit.data for fit in analysis.fits], []
    if exposure is not None:
        require_variable(first, exposure)
    elif (names := first.data.encoding.variables) and is_discrete(first, names[0]):
        exposure = names[0]
    if exposure is not None:
        with suppress(InputError):  # The variable has one value, or a great many.
            imputed = [People.analysed(data, arms_of(data, exposure, None)) for data in data_sets]
    arms = {tuple(people.arms.values) for people in imputed if people.arms}
    if len(arms) != 1 or len(arms.pop()) > MOST_ARMS:
        imputed = [People.analysed(data, None) for data in data_sets]
    models = [one.first.data for one in fits.values()]
    return _baseline(imputed, models, variables, labels, True, _whom(name, models))


def _whom(name: str, models: Sequence[ModelData]) -> list[str]:
    """A sentence on whom the table describes, unless that is everyone."""
    if not all(data.labels.equals(models[0].labels) for data in models):
        return [f"The table describes those analysed for {name}."]
    counts = models[0].counts
    return ["The table describes those analysed."] if counts.used < counts.total else []


def _baseline(
    imputed: Sequence[People],
    models: Sequence[ModelData],
    variables: Variables,
    labels: Labels,
    differences: bool,
    notes: Sequence[str],
) -> Baseline:
    arms, names = imputed[0].arms, variables.named
    if names is None:
        model_variables = [name for data in models for name in data.encoding.variables]
        # The covariates of another outcome may come from another table.
        known = {*models[0].frame, *getattr(models[0].source_table.table, "names", ())}
        known -= {arms.exposure} if arms else set()
        names = tuple(name for name in (*model_variables, *variables.also) if name in known)
    factors = {*labels.levels, *(name for data in models for name in data.encoding.factors)}
    characteristics, unlisted = [], []
    for name in distinct([*names, *variables.medians]):
        try:
            characteristics.append(characteristic(imputed, name, variables.medians, factors))
        except NoCharacteristicError:
            if variables.named is not None:
                raise
            unlisted.append(labels.variable(name))
    if not characteristics:
        raise NoVariablesError(
            f"There is no covariate to describe. Name some columns in {spell('variables')}."
        )
    if unlisted:
        notes = [*notes, f"Not shown, for having too many values: {series(unlisted)}."]
    shown = [one.name for one in characteristics]
    if unknown := [name for name in variables.digits if name not in (None, *shown)]:
        raise InputError(
            f"{spell('digits')} names {listing(unknown)}, which the baseline table does not "
            f"describe. Use one of {listing(shown, 30)}."
        )
    units = None if imputed[0].cluster is None else labels.rows_and_clusters(models[0])
    return Baseline(
        imputed, characteristics, labels, differences, notes, bool(models), variables.digits, units
    )
