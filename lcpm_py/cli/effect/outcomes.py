"""Which of the effects' outputs go into the command's text, its JSON and each of its files."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lcpm_py.api.effect import Effect
from lcpm_py.api.reported import Named, outcome_rows, report_of
from lcpm_py.arguments.choices import EffectPlotKind
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.results import (
    Results,
    Writer,
    command_line,
    figure_writer,
    report_writer,
    table_writer,
)
from lcpm_py.cli.where import Restriction
from lcpm_py.cli.wording import Wording
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.presentation.csv_text import as_csv
from lcpm_py.presentation.document import Block, Summary, Tabular
from lcpm_py.presentation.effects.table import OutcomeRows, table_of_effects
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.report.study import Additions
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.participants import baseline_of_effects
from lcpm_py.presentation.tables.table import Table


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The effect on the outcome of each formula."""

    request: EffectRequest
    effects: list[Effect]
    restriction: Restriction | None

    def results(self, notes: list[str]) -> Results:
        """`notes` collects the warnings about the file, for a report."""
        first, restriction = self.effects[0], self.restriction

        def figure(kind: EffectPlotKind) -> Writer:
            return figure_writer(lambda: first.plot(kind, **self._wording.of_plots))

        files = {
            "--csv": lambda _: self._csv(),
            "--rows": lambda _: as_csv(first.rows),
            "--table": table_writer(self._table, restriction),
            "--baseline-table": table_writer(self._baseline, restriction),
            "--report": report_writer(lambda: self._report(notes)),
            "--plot": figure_writer(lambda: self._table().plot()),
            "--levels-plot": figure("levels"),
            "--balance-plot": figure("balance"),
        }
        return Results(self._text, self._json, files, restriction)

    def _text(self) -> str:
        several, blocks = len(self.effects) > 1, list[Block]()
        for effect in self.effects if self.request.detail or not several else ():
            blocks += effect.summary(self.request.detail).blocks
        if several:
            blocks.append(Tabular(self._table()._layout))
        return f"{Summary.of(blocks)}\n"

    def _json(self) -> dict[str, Any]:
        found = [effect._content(IntervalOptions(self.request.alpha)) for effect in self.effects]
        return {"effects": found} if found[1:] else found[0]

    def _csv(self) -> str:
        frames = [effect.frame.set_index("measure") for effect in self.effects]
        if frames[1:]:
            frames = [
                f.assign(formula=k) for f, k in zip(frames, self.request.formulas, strict=True)
            ]
        return as_csv(pd.concat(frames))

    def _table(self) -> Table:
        return table_of_effects(self._rows)

    def _baseline(self) -> Table:
        words = {one.name: one.words for one in self._rows}
        return baseline_of_effects(words, self._wording.variables).table()

    def _report(self, notes: list[str]) -> Report:
        more = Additions(
            variables=self._wording.variables,
            restriction=self.restriction and str(self.restriction),
            notes=list(notes),
            command=command_line(),
        )
        return report_of(self._named, self._options(nnt=None, overall=True), self._labels, more)

    @cached_property
    def _wording(self) -> Wording:
        return Wording(self.request, self.effects[0]._comparison.first.data)

    @cached_property
    def _labels(self) -> Labels:
        return self._wording.words([effect._comparison.first for effect in self.effects])

    @property
    def _named(self) -> Named:
        return [(None, effect) for effect in self.effects]

    @cached_property
    def _rows(self) -> list[OutcomeRows]:
        return outcome_rows(self._named, self._options(True, self.request.overall), self._labels)

    def _options(self, nnt: bool | None, overall: bool) -> TableOptions:
        request = self.request
        return TableOptions(
            request.alpha,
            benefit=request.benefits,
            nnt=not request.no_nnt and nnt,
            risks=request.risks,
            overall=overall,
        )
