"""The table of baseline characteristics, with a column for each arm and one for all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.design.model_data import ModelData
from lcpm_py.inference.baseline import STATISTICS, Characteristic, People
from lcpm_py.messages import counted, series
from lcpm_py.presentation.tables.formats import count, decimal, percent
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.layout import Column, Line, TableLayout
from lcpm_py.presentation.tables.notes import SOFTWARE
from lcpm_py.presentation.tables.table import Table

_SHOWN = {"mean": "mean (SD)", "median": "median (IQR)", "levels": "n (%)"}
_TERMS = {"mean": "SD, standard deviation", "median": "IQR, the first and third quartiles"}
_NONE = "n/a"


def nouns_of_clustered(data: ModelData, labels: Labels) -> tuple[str, str]:
    """Plural nouns for clustered rows and their clusters, such as "visits" and "patients"."""
    columns = data.sampling.unit_columns if data.sampling else data.groups and data.groups.columns
    named = f" of {series([labels.variable(name) for name in columns])}" if columns else ""
    rows = labels.units[0] if labels.units else "observations"
    return rows, labels.units[1] if labels.units[1:] else f"clusters{named}"


@dataclass(frozen=True, eq=False)
class Baseline:
    """The characteristics of some people, with what a reader must know of who they are."""

    imputed: Sequence[People]  # the one data set, or each imputation
    characteristics: Sequence[Characteristic]
    labels: Labels
    differences: bool  # whether the arms have standardised differences
    notes: Sequence[str]
    reference_last: bool  # of two arms, as in a table of effects

    def table(self, title: str | None = None) -> Table:
        arms, rows = (
            self.imputed[0].arms,
            [row for c in self.characteristics for row in self._rows(c)],
        )
        lines, cells = [line for line, _ in rows], list(zip(*(own for _, own in rows), strict=True))
        sizes = np.mean([people.sizes for people in self.imputed], axis=0)
        columns = [Column(f"All (n = {count(sizes[-1])})", cells[-3], "counts", may_break=True)]
        subject = "Baseline characteristics"
        if arms is not None:
            exposure = self.labels.variable(arms.exposure)
            subject += f", by {exposure}"
            columns[:0] = [
                Column(
                    f"{self._arm(k)} (n = {count(sizes[k])})",
                    cells[k],
                    "counts",
                    exposure,
                    may_break=True,
                )
                for k in ((1, 0) if self.reference_last and len(arms) == 2 else range(len(arms)))
            ]
        if self._compared:
            span = f"{'Largest s' if len(sizes) > 3 else 'S'}tandardised difference"
            if self.imputed[0].balancing is None:
                columns.append(Column(span, cells[-2], "absolute"))
            else:
                columns.append(
                    Column("Before weighting", cells[-2], "absolute", span, may_break=True)
                )
                columns.append(Column("After weighting", cells[-1], "absolute", span))
        kinds = {one.kind for one in self.characteristics}
        glossary = "; ".join(words for kind, words in _TERMS.items() if kind in kinds)
        notes = " ".join(filter(None, [glossary and f"{glossary}.", *self.notes, *self._notes()]))
        layout = TableLayout(
            subject if title is None else title,
            "Characteristic",
            lines,
            columns,
            [notes] if notes else [],
            "",
            None,
        )
        described = series([words for kind, words in _SHOWN.items() if kind in kinds])
        compared = ", and compared by standardised differences" if self._compared else ""
        methods = f"Baseline characteristics are described by {described}{compared}."
        return Table(layout, pd.DataFrame(self._records()), f"{methods} {SOFTWARE}", [methods])

    @property
    def _compared(self) -> bool:
        return self.differences and len(self.imputed[0].arms or ()) > 1

    def _arm(self, k: int) -> str:
        arms = self.imputed[0].arms
        assert arms is not None
        return self.labels.level(arms.exposure, arms.values[k])

    def _rows(self, one: Characteristic) -> Iterator[tuple[Line, list[str]]]:
        """Each line with its cells: the arms', that of all, and the two differences."""
        name = f"{self.labels.variable(one.name)}, {_SHOWN[one.kind]}"
        levels = [None if v is None else self.labels.level(one.name, v) for v in one.levels]
        if one.kind == "levels":
            yield Line(name), [""] * (one.numbers.shape[1] + 2)
        for level, numbers in zip(levels, one.numbers, strict=True):
            if level is not None or one.kind != "levels":
                cells = [
                    _cell(one.kind, dict(zip(STATISTICS, arm, strict=True))) for arm in numbers
                ]
                yield Line(name, level), [*cells, *map(_difference, numbers[1:-1, -2:].T)]
        if (missing := one.numbers[0, :, STATISTICS.index("missing")]).any():
            word = "No value" if "missing" in [str(v).lower() for v in levels] else "Missing"
            yield Line(name, word), [*map(count, missing), "", ""]

    def _notes(self) -> Iterator[str]:
        first = self.imputed[0]
        if any(one.numbers[0, -1, STATISTICS.index("missing")] for one in self.characteristics):
            yield "Each characteristic is described among those who have a value of it."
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
            if first.balancing is not None:
                yield "Only the last column has the weights that balance the arms."

    def _records(self) -> Iterator[dict[str, Any]]:
        arms = self.imputed[0].arms
        groups = {-1: None} if arms is None else {**dict(enumerate(arms.values)), -1: None}
        for one in self.characteristics:
            for level, numbers in zip(one.levels, one.numbers, strict=True):
                for k, arm in groups.items():
                    keys = {"variable": one.name, "level": level, "arm": arm}
                    yield keys | dict(zip(STATISTICS, numbers[k], strict=True))


def _cell(kind: str, found: dict[str, float]) -> str:
    if not found["n"]:
        return _NONE
    if kind == "levels":
        return f"{count(found['count'])} ({percent(found['percent'] / 100)})"
    if kind == "median":
        low, middle, high = (_fixed(found[k], _decimals(found[k])) for k in ("q1", "median", "q3"))
        return f"{middle} ({low} to {high})"
    # The mean of a centred variable is zero but for rounding.
    sd, mean = found["sd"], 0.0 if abs(found["mean"]) < 1e-9 * found["sd"] else found["mean"]
    spread = _fixed(sd, min(_decimals(mean or sd), _decimals(sd))) if np.isfinite(sd) else _NONE
    return f"{_fixed(mean, _decimals(mean))} ({spread})"


def _fixed(value: float, decimals: int) -> str:
    """In full however large, as an income or a count of cells may be."""
    return f"{value:.{decimals}f}" if abs(value) >= 1 else decimal(value, decimals)


def _decimals(value: float) -> int:
    """The decimals that show three significant digits, and at least one."""
    return max(1, 2 - int(f"{value:.2e}".partition("e")[2])) if value and np.isfinite(value) else 1


def _difference(by_arm: Floats) -> str:
    """The one difference with its sign, or the size of the largest."""
    if not len(known := by_arm[np.isfinite(by_arm)]):
        return ""
    return f"{known[0] if len(by_arm) == 1 else np.abs(known).max():z.2f}"
