"""Which of the effects' outputs go into the command's text, its JSON and each of its files."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from lcpm_py.analysis.followups.noninferiority import checked_margin
from lcpm_py.api.effect import Effect
from lcpm_py.api.followups import subgroup_table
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
from lcpm_py.presentation.document import Block, Paragraph, Summary, Tabular
from lcpm_py.presentation.effects.summary import effect_summary
from lcpm_py.presentation.effects.table import OutcomeRows, table_of_effects
from lcpm_py.presentation.effects.verdicts import with_verdicts
from lcpm_py.presentation.further import EXTREMES, extremes_block, flat
from lcpm_py.presentation.report.page import Report
from lcpm_py.presentation.report.study import Additions
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.participants import baseline_of_effects
from lcpm_py.presentation.tables.table import Table


class Further(NamedTuple):
    """One effect's further analyses: non-inferiority, extreme cases and subgroups."""

    frames: dict[str, pd.DataFrame]  # by their keys in the JSON
    verdicts: list[str]
    extremes: list[Block]
    subgroups: list[Table]  # one, or none


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The effect on the outcome of each formula."""

    request: EffectRequest
    effects: list[Effect]
    restriction: Restriction | None
    warnings: list[str]  # those given in reading and estimating, for a report

    def further_analyses(self, k: int) -> Further:
        request, effect, rows = self.request, self.effects[k], self._rows[k]
        further = Further({}, [], [], [])
        if request.margins:
            assert rows.benefit is not None
            better = rows.benefit.events
            margins = [checked_margin(size, better, m) for m, size in request.margins.items()]
            tests = pd.concat(with_verdicts(rows.words, one, request.alpha) for one in margins)
            further.frames["noninferiority"] = tests
            further.verdicts.extend(tests["verdict"])
        if request.extremes:
            further.frames["extremes"] = frame = effect.extremes()
            further.extremes.append(extremes_block(rows.words, frame, request.alpha))
        if request.by:
            table = subgroup_table(effect, by=self._wording.by, **self._wording.of_tables)
            further.frames["subgroups"] = flat(table.estimates)
            further.subgroups.append(table)
        return further

    def results(self, further: list[Further]) -> Results:
        first, restriction = self.effects[0], self.restriction
        verdicts = [verdict for one in further for verdict in one.verdicts]

        def figure(kind: EffectPlotKind) -> Writer:
            return figure_writer(lambda: first.plot(kind, **self._wording.of_plots))

        files = {
            "--csv": lambda _: self._csv(),
            "--rows": lambda _: as_csv(first.rows),
            "--table": table_writer(self._table, restriction, *verdicts),
            "--baseline-table": table_writer(self._baseline, restriction),
            "--subgroup-table": table_writer(lambda: further[0].subgroups[0], restriction),
            "--report": report_writer(lambda: self._report(further)),
            "--plot": figure_writer(lambda: self._table().plot()),
            "--subgroup-plot": figure_writer(lambda: further[0].subgroups[0].plot()),
            "--levels-plot": figure("levels"),
            "--balance-plot": figure("balance"),
            "--propensity-plot": figure("propensity"),
        }
        return Results(lambda: self._text(further), lambda: self._json(further), files, restriction)

    def _text(self, further: list[Further]) -> str:
        several, blocks = len(self.effects) > 1, list[Block]()
        alpha, detail = self.request.alpha, self.request.detail
        for rows in self._rows if detail or not several else ():
            blocks += effect_summary(rows.words.comparison, alpha, detail, rows.wins).blocks
        if several:
            blocks.append(Tabular(self._table()._layout))
        for one in further:
            blocks += [*map(Paragraph, one.verdicts), *one.extremes]
            blocks += [Tabular(table._layout) for table in one.subgroups]
        return f"{Summary.of(blocks)}\n"

    def _json(self, further: list[Further]) -> dict[str, Any]:
        contents = [
            effect._content(IntervalOptions(self.request.alpha))
            | {key: frame.to_dict("records") for key, frame in one.frames.items()}
            for effect, one in zip(self.effects, further, strict=True)
        ]
        return {"effects": contents} if contents[1:] else contents[0]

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

    def _report(self, further: list[Further]) -> Report:
        more = Additions(
            variables=self._wording.variables,
            restriction=self.restriction and str(self.restriction),
            subgroups=[table for one in further for table in one.subgroups],
            verdicts=[verdict for one in further for verdict in one.verdicts],
            further=[block for one in further for block in one.extremes],
            further_methods=[EXTREMES] if self.request.extremes else [],
            notes=self.warnings,
            command=command_line(),
        )
        return report_of(self._named, self._labels, more, **self._choices)

    @cached_property
    def _wording(self) -> Wording:
        first, *others = (effect._comparison.first.data for effect in self.effects)
        return Wording(self.request, first, [data.response.name for data in others])

    @cached_property
    def _labels(self) -> Labels:
        return self._wording.words([effect._comparison.first for effect in self.effects])

    @property
    def _named(self) -> Named:
        return [(None, effect) for effect in self.effects]

    @cached_property
    def _rows(self) -> list[OutcomeRows]:
        options = TableOptions(overall=self.request.overall, **self._choices)
        return outcome_rows(self._named, options, self._labels)

    @property
    def _choices(self) -> dict[str, Any]:
        """The options that flags give to the table and the report alike."""
        request = self.request
        choices = {"alpha": request.alpha, "benefit": request.benefits, "risks": request.risks}
        return choices | ({"nnt": False} if request.no_nnt else {})
