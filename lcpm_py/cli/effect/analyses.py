"""The analyses that `lcpm effect` makes of its effects, each as one section of its results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from lcpm_py.analysis.followups.noninferiority import checked_margin
from lcpm_py.api.effect import Effect
from lcpm_py.api.followups import subgroup_table
from lcpm_py.api.reported import json_content, outcome_rows
from lcpm_py.arguments.choices import EffectPlotKind
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.results import (
    Results,
    Section,
    Writer,
    figure_writer,
    further_section,
    json_of,
    report_section,
    subgroup_section,
    table_writer,
)
from lcpm_py.cli.study import Restriction
from lcpm_py.cli.wording import Wording
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.presentation.document import Block, Paragraph
from lcpm_py.presentation.effects.summary import effect_summary
from lcpm_py.presentation.effects.table import OutcomeRows, table_of_effects
from lcpm_py.presentation.escaping import as_csv
from lcpm_py.presentation.further import EXTREMES, extremes_block, with_verdicts
from lcpm_py.presentation.tables.baseline import baseline_of_effects
from lcpm_py.presentation.tables.fit_columns import TableOptions
from lcpm_py.presentation.tables.table import Table, table_block


@dataclass(frozen=True, eq=False)
class EffectAnalyses:
    """The effect on the outcome of each formula, with what was asked of them."""

    request: EffectRequest
    effects: list[Effect]
    restriction: Restriction | None

    def of_outcome(self, k: int) -> Iterator[Section]:
        """The sections of one formula's effect."""
        request, effect, rows = self.request, self.effects[k], self._rows[k]
        yield Section(json=lambda: json_content(effect, IntervalOptions(request.alpha)))
        if request.margins:
            yield self._noninferiority(rows)
        if request.extremes:
            frame = effect.extremes()
            block = extremes_block(rows.words, frame, request.alpha)
            yield further_section("extremes", frame.to_dict("records"), lambda: [block], EXTREMES)
        if request.by:
            table = subgroup_table(effect, by=self._wording.by, **self._wording.of_tables)
            yield subgroup_section(table, self.restriction)

    def results(self, by_outcome: list[list[Section]], notes: list[str]) -> Results:
        """All the sections, given those of each outcome and the report's notes on the data."""
        further = [section for sections in by_outcome for section in sections]
        estimates = self._estimates([verdict for one in further for verdict in one.verdicts])
        if len(by_outcome) > 1:  # The JSON then has an object for each outcome.
            estimates = replace(estimates, json=lambda: {"effects": [*map(json_of, by_outcome)]})
            further = [replace(section, json=dict) for section in further]
        analyses = Results(further, self.restriction)
        report = report_section(self.effects, analyses, self._wording, notes, self._choices)
        return Results([estimates, *further, report], self.restriction)

    def _estimates(self, verdicts: list[str]) -> Section:
        first = self.effects[0]

        def figure(kind: EffectPlotKind) -> Writer:
            return figure_writer(lambda: first.plot(kind, **self._wording.of_plots))

        return Section(
            text=self._summaries,
            files={
                "--csv": lambda _: self._csv(),
                "--rows": lambda _: as_csv(first.rows),
                "--table": table_writer(self._table, self.restriction, *verdicts),
                "--baseline-table": table_writer(self._baseline, self.restriction),
                "--plot": figure_writer(lambda: self._table().plot()),
                "--levels-plot": figure("levels"),
                "--balance-plot": figure("balance"),
                "--propensity-plot": figure("propensity"),
            },
        )

    def _noninferiority(self, rows: OutcomeRows) -> Section:
        assert rows.benefit is not None
        request, better = self.request, rows.benefit.events
        margins = [checked_margin(size, better, m) for m, size in request.margins.items()]
        tests = pd.concat(with_verdicts(rows.words, margin, request.alpha) for margin in margins)
        return Section(
            text=lambda: [Paragraph(verdict) for verdict in tests["verdict"]],
            json=lambda: {"noninferiority": tests.to_dict("records")},
            verdicts=tests["verdict"].tolist(),
        )

    def _summaries(self) -> list[Block]:
        """One effect's summary, or one table of several, which --detail adds their summaries to."""
        several, alpha, detail = len(self.effects) > 1, self.request.alpha, self.request.detail
        blocks: list[Block] = []
        if detail or not several:
            for rows in self._rows:
                blocks += effect_summary(rows.words.comparison, alpha, detail, rows.wins).blocks
        return [*blocks, table_block(self._table())] if several else blocks

    def _csv(self) -> str:
        frames = [effect.frame.set_index("measure") for effect in self.effects]
        if len(frames) > 1:
            for frame, formula in zip(frames, self.request.formulas, strict=True):
                frame["formula"] = formula
        return as_csv(pd.concat(frames))

    def _table(self) -> Table:
        return table_of_effects(self._rows)

    def _baseline(self) -> Table:
        words = {one.name: one.words for one in self._rows}
        return baseline_of_effects(words, self._wording.variables).table()

    @cached_property
    def _wording(self) -> Wording:
        return Wording(self.request, self.effects)

    @cached_property
    def _rows(self) -> list[OutcomeRows]:
        options = TableOptions(overall=self.request.overall, **self._choices)
        return outcome_rows([(None, one) for one in self.effects], options, self._wording.words)

    @property
    def _choices(self) -> dict[str, Any]:
        """The options that flags give to the table and the report alike."""
        request = self.request
        benefit = request.benefits if len(request.benefits) > 1 else request.benefit
        choices = {"alpha": request.alpha, "benefit": benefit, "risks": request.risks}
        return choices | ({"nnt": False} if request.no_nnt else {})
