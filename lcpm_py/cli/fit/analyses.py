"""The analyses that `lcpm fit` makes of a fit, each as one section of its results."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

import lcpm_py.api.followups as followups
import lcpm_py.api.publication as publication
from lcpm_py.api.effect import Effect, summary_with_benefit
from lcpm_py.api.fitted import warner_of
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.reported import json_content, model_data_of, preference_of
from lcpm_py.api.result import Result
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import (
    Benefit,
    PlotKind,
    PredictedClusters,
    PredictionKind,
    ProportionalityMethod,
)
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.lists import assignments, numbers
from lcpm_py.cli.reading import about_file, read_further
from lcpm_py.cli.results import (
    Results,
    Section,
    Writer,
    figure_writer,
    further_section,
    report_section,
    subgroup_section,
    table_writer,
    with_cautions,
)
from lcpm_py.cli.study import Restriction
from lcpm_py.cli.wording import ColumnValues, Wording
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.messages import series
from lcpm_py.presentation.document import Grid, Paragraph
from lcpm_py.presentation.escaping import as_csv
from lcpm_py.presentation.further import (
    curve_blocks,
    flat,
    frame_blocks,
    hypothesis_block,
    interaction_note,
)
from lcpm_py.presentation.json_text import hypothesis_content
from lcpm_py.presentation.plots.kinds import plot
from lcpm_py.presentation.tables.formats import confidence
from lcpm_py.presentation.tables.methods import INTERVALS
from lcpm_py.presentation.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVALUES = "E-values were computed for the model's ratios (VanderWeele and Ding 2017)."
_TESTS = {
    "lr": "likelihood-ratio",
    "wald": "Wald",
    "brant": "Brant",
    "brant-directional": "directional Brant",
}
_DISAGREEMENT = "cvxpy does not agree with this fit. Do not rely on it before finding out why."


@dataclass(frozen=True, eq=False)
class FitAnalyses:
    """A fit with what was asked of it. What needs a single fit is never asked of a pooled one."""

    request: FitRequest
    result: Result | Pooled
    restriction: Restriction | None

    def results(self, warnings: list[str]) -> Results:
        """The sections that the flags ask for. `warnings` are those given so far."""
        # Predictions come first: a fault in their file should not wait for a bootstrap.
        predictions = self._asked(predict=self._predictions)
        if self.request.report:  # The fit's own warnings must not pass for a further analysis's.
            warner_of(self.result, "report").of_inference()
        notes = list(warnings)  # These are the report's notes on the data.
        tests = self._further(tests=("Test of proportionality", self._tests))
        refits = self._further(
            bootstrap=("Bootstrap", self._bootstrap), cross_check=("Cross-check", self._cross_check)
        )
        sections = [
            self._estimates(),
            *self._asked(effect=self._effect_section),
            *predictions,
            *tests,
            *self._further(
                dose_response=("Dose-response curve", self._dose_response),
                standardize=("Standardisation", self._standardized),
                compare_estimators=("Comparison of estimators", self._estimators),
                interaction=("Interaction", self._interaction),
                win_odds=("Win odds", self._win_odds),
                evalues=("E-values", self._evalues),
            ),
            *refits,
            *self._asked(by=self._subgroups),
        ]
        report = report_section(
            [self.result] if self._effect is None else [self.result, self._effect],
            Results(sections, self.restriction),
            self._wording,
            notes,
            self._choices,
            self._chosen_exposure,
        )
        return Results([*sections, report], self.restriction)

    def _asked(self, **analyses: Callable[[], Section]) -> list[Section]:
        """Run those of the analyses whose field of the request is set."""
        return [analyse() for field, analyse in analyses.items() if self.request.is_set(field)]

    def _further(self, **analyses: tuple[str, Callable[[], Section]]) -> list[Section]:
        """Run the further analyses that were asked for, each under its name in a report."""
        return [
            with_cautions(*one) for field, one in analyses.items() if self.request.is_set(field)
        ]

    def _estimates(self) -> Section:
        request, result, single = self.request, self.result, self._single
        intervals: dict[str, Any] = {"alpha": request.alpha}
        if isinstance(result, Result):  # Pooled fits have no choice of intervals.
            intervals |= {"method": request.intervals, "n_jobs": request.jobs}

        def coefficients() -> pd.DataFrame:
            table = result.table(**intervals)
            with suppress(NotAvailableError):  # Not every model's slopes are logarithms of ratios.
                ratios = result.ratios(**intervals)[["ratio", "lower", "upper"]]
                return table.join(ratios.set_axis(["ratio", "ratio_lower", "ratio_upper"], axis=1))
            return table

        @cache
        def paper_table() -> Table:
            return publication.table(result, **self._choices, **self._wording.of_tables)

        def figure(kind: PlotKind, name: str | None = None) -> Writer:
            return figure_writer(
                lambda: single.plot(kind, name, alpha=request.alpha, **self._wording.of_plots)
            )

        return Section(
            text=lambda: result.summary(**intervals, detail=request.detail).blocks,
            json=lambda: {"model": request.model, **json_content(result, self._options)},
            files={
                "--csv": lambda _: as_csv(coefficients()),
                "--deletions": lambda _: as_csv(single.deletions(n_jobs=request.jobs)),
                "--random-effects": lambda _: as_csv(single.random_effects(alpha=request.alpha)),
                "--table": table_writer(paper_table, self.restriction),
                "--plot": figure_writer(lambda: paper_table().plot()),
                "--boundary-plot": figure("boundary", self._chosen_exposure),
                "--likelihood-plot": figure("likelihood", self._chosen_exposure),
                "--random-effects-plot": figure("random_effects"),
            },
        )

    def _effect_section(self) -> Section:
        """The effect of an exposure, whose table and plot take the place of the fit's."""
        request, effect, wording = self.request, self._effect, self._wording
        assert effect is not None
        benefit = cast(Benefit | None, request.benefit)
        return Section(
            text=lambda: summary_with_benefit(effect, request.detail, benefit).blocks,
            json=lambda: {"effect": json_content(effect, self._options)},
            files={
                "--table": table_writer(
                    lambda: publication.table(effect, benefit=benefit, **wording.of_tables),
                    self.restriction,
                ),
                "--plot": figure_writer(lambda: effect.plot("ratios", **wording.of_plots)),
            },
        )

    def _predictions(self) -> Section:
        request, data = self.request, model_data_of(self.result)
        assert request.predict is not None
        columns = [*data.inputs, *filter(None, [request.offset])]
        fitted_clusters = None if data.groups is None else data.groups.labels
        kind = cast(PredictionKind, request.predict_kind)
        clusters = cast(PredictedClusters, request.predict_clusters)
        with about_file("--predict"):
            rows = read_further(request, request.predict, data.frame, columns, fitted_clusters)
            frame = pd.DataFrame(self._single.predict(rows, kind, clusters=clusters))
        return Section(
            json=lambda: {} if request.predictions else {"predictions": frame.to_dict("index")},
            files={"--predictions": lambda _: as_csv(frame)},
        )

    def _tests(self) -> Section:
        methods = cast(list[ProportionalityMethod], self.request.tests)
        tests = {method: self._single.proportionality_test(method) for method in methods}
        content = {method: hypothesis_content(test) for method, test in tests.items()}
        blocks = [*map(hypothesis_block, tests.values())]
        names = series([_TESTS.get(method, method) for method in tests])
        method = f"Proportionality was tested by the {names} test{'s' if blocks[1:] else ''}."
        return further_section("tests", content, lambda: blocks, method)

    def _bootstrap(self) -> Section:
        request = self.request
        assert request.bootstrap is not None
        refits = self._single.bootstrap(request.bootstrap, seed=request.seed, n_jobs=request.jobs)
        limits = refits.conf_int(request.alpha)
        table = pd.DataFrame({"se": refits.bse, "lower": limits[0], "upper": limits[1]})
        caption = f"{refits}; standard errors and percentile intervals of the coefficients"
        content = {"counts": refits.counts, "terms": table.to_dict("index")}
        method = (
            f"A bootstrap of {request.bootstrap:,} replicates gave further standard errors and "
            f"{confidence(request.alpha)} percentile intervals for the coefficients."
        )
        return further_section("bootstrap", content, lambda: [Grid(caption, table)], method)

    def _cross_check(self) -> Section:
        check = self._single.cross_check()
        content = {key: getattr(check, key) for key in ("agrees", "llf_diff", "max_param_diff")}
        method = "The estimate was compared with that of a second solver, cvxpy."
        section = further_section("cross_check", content, lambda: [Paragraph(str(check))], method)
        return section if check.agrees else replace(section, failure=_DISAGREEMENT)

    def _dose_response(self) -> Section:
        name, values = self._wording.with_values(str(self.request.dose_response), "--dose-response")
        reference = values[0] if values else None
        at = sorted(set(values)) if values and len(values) > 1 else None
        points = followups.curve_ratios(self.result, name, at, reference, self._options)
        content = {**points.described(), "ratios": points.ratios.to_dict("records")}

        def draw() -> "Figure":
            curve, words = points.curve, self._wording.words
            figure, cautions = plot(
                curve.analysis, "curve", name, None, curve.options, words, curve.reference
            )
            warn_of(cautions, model_data_of(self.result).response)
            return figure

        method = (
            f"The ratios along {self._wording.words.variable(name)} are contrasts of the model's "
            f"coefficients, with {INTERVALS[content['method']]} intervals."
        )
        section = further_section("dose_response", content, lambda: curve_blocks(points), method)
        return replace(section, files={"--curve-plot": figure_writer(draw)})

    def _standardized(self) -> Section:
        request = self.request
        name, values = self._wording.with_values(str(request.standardize), "--standardize")
        frame = self.result.standardize(name, values=values, alpha=request.alpha, over=request.over)
        caption = f"Standardised over {self._population}, by {name}"
        method = (
            f"The standardised estimates by {self._wording.words.variable(name)} average the "
            f"model's predictions over {self._population} (Muller and MacLehose 2014)."
        )
        return _frame_section("standardized", frame, caption, method)

    def _estimators(self) -> Section:
        name, values = self._exposure
        frame = self._single.compare_estimators(name, values=values, alpha=self.request.alpha)
        caption = "The exposure's risk ratio by three estimators"
        method = (
            f"The standardised ratio for {self._wording.words.variable(name)} was compared between "
            f"{series(list(frame.index.unique()))}, with the same terms and rows."
        )
        return _frame_section("estimators", frame, caption, method, frame.attrs["note"])

    def _interaction(self) -> Section:
        first = self._exposure
        second = self._wording.with_values(str(self.request.interaction), "--interaction")
        values = {name: tuple(pair) for name, pair in (first, second) if pair}
        frame = followups.interaction(
            self.result, first.name, second.name, values=values, **self._alpha_and_method
        )
        caption = f"Interaction of {first.name} with {second.name}"
        note = interaction_note(frame, self.request.alpha)
        return _frame_section("interaction", frame, caption, note, note)

    def _win_odds(self) -> Section:
        """In the JSON the higher level always wins, while the text follows --benefit."""
        (name, values), request = self._exposure, self.request
        options: dict[str, Any] = {"values": values, "alpha": request.alpha, "over": request.over}
        odds = cache(lambda wins: followups.win_odds(self.result, name, wins=wins, **options))
        higher, subject = odds("higher"), self._effect or self.result
        wins = "higher" if request.benefit is None else preference_of(subject, request.benefit).wins
        caption = f"Wins, standardised over {self._population}"
        method = (
            f"The win odds (Brunner et al. 2021) for {self._wording.words.variable(name)} compare "
            f"the outcome's distributions, standardised over {self._population}, with ties counted "
            "as half."
        )
        section = _frame_section("win_odds", higher, caption, method)
        return replace(section, text=lambda: frame_blocks(odds(wins), caption))

    def _evalues(self) -> Section:
        frame = followups.evalues(self.result, **self._alpha_and_method)
        caption = "E-values of each ratio, and of its limit nearer to 1"
        unit = "The E-value of a numeric term is that of its ratio per 1 unit"
        steps = [f"per {n:g} of {name}" for name, n in self._choices["per"].items() if abs(n) != 1]
        unit += f", and not {series(steps)}." if steps else "."
        return _frame_section("evalues", frame, caption, _EVALUES, unit, *frame.attrs["notes"])

    def _subgroups(self) -> Section:
        (name, values), wording = self._exposure, self._wording
        options = self._alpha_and_method | wording.of_tables
        table = followups.subgroup_table(self.result, name, by=wording.by, values=values, **options)
        return subgroup_section(table, self.restriction)

    @cached_property
    def _effect(self) -> Effect | None:
        request = self.request
        if request.effect is None:
            return None
        name, values = self._wording.with_values(request.effect, "--effect")
        if values and len(values) > 1:
            raise InputError.about(
                "effect",
                request.effect,
                "names several values. Name only the reference, or compare chosen values with "
                "--standardize.",
            )
        reference = values[0] if values else None
        return self.result.effect(name, reference=reference, alpha=request.alpha, over=request.over)

    @cached_property
    def _wording(self) -> Wording:
        return Wording(self.request, [self.result])

    @cached_property
    def _exposure(self) -> ColumnValues:
        """What --exposure names, or else the formula's first variable."""
        variables = model_data_of(self.result).encoding.variables
        if not (asked := self.request.exposure or next(iter(variables), None)):
            raise InputError("The model has no variable to be the exposure. Add one.")
        return self._wording.with_values(asked, "--exposure")

    @property
    def _chosen_exposure(self) -> str | None:
        return self._exposure.name if self.request.exposure else None

    @property
    def _single(self) -> Result:
        return cast(Result, self.result)

    @property
    def _population(self) -> str:
        return f"the rows where {self.request.over}" if self.request.over else "the rows used"

    @property
    def _alpha_and_method(self) -> dict[str, Any]:
        return {"alpha": self.request.alpha, "method": self.request.intervals}

    @property
    def _options(self) -> IntervalOptions:
        return IntervalOptions(self.request.alpha, self.request.intervals, self.request.jobs)

    @property
    def _choices(self) -> dict[str, Any]:
        """The options that flags give to the table and the report alike."""
        request, steps = self.request, assignments(self.request.per, "--per")
        names = [self._wording.column(name, "--per") for name in steps]
        units = numbers(steps.values(), float, "--per")
        for (name, typed), unit in zip(steps.items(), units, strict=True):
            if not 0 < abs(unit) < math.inf:
                complaint = f"is no unit. Give a number other than 0, as in {name}=10."
                raise InputError.about("per", f"{name}={typed}", complaint)
        return self._alpha_and_method | {
            "per": dict(zip(names, units, strict=True)),
            "crude": not request.no_crude,
            "benefit": request.benefit if request.effect else None,
        }


def _frame_section(
    key: str, frame: pd.DataFrame, caption: str, method: str, *notes: str
) -> Section:
    """A further analysis whose result is one frame."""
    records = flat(frame).to_dict("records")
    return further_section(key, records, lambda: frame_blocks(frame, caption, *notes), method)
