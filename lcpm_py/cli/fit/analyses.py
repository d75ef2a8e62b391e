"""What the command was asked of a fit, each computed once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import pandas as pd

import lcpm_py.api.followups as followups
import lcpm_py.api.publication as publication
from lcpm_py.analysis.estimate_tables import coefficient_table, ratio_table
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.followups.dose_response import CurveRatios, DoseResponse
from lcpm_py.api.bootstrap import Bootstrap
from lcpm_py.api.effect import Effect
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.api.warner import warn_of
from lcpm_py.arguments.choices import (
    IntervalMethod,
    PredictedClusters,
    PredictionKind,
    ProportionalityMethod,
)
from lcpm_py.cautions import Cautioned
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.lists import assignments, numbers
from lcpm_py.cli.reading import about, read_further
from lcpm_py.cli.where import Restriction
from lcpm_py.cli.wording import Wording
from lcpm_py.design.event_levels import Preference
from lcpm_py.diagnostics.estimators import NOTE
from lcpm_py.effects.measures import Winner
from lcpm_py.errors import InputError
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.presentation.document import Block, Grid, Paragraph
from lcpm_py.presentation.further import curve_blocks, frame_blocks, hypothesis_block
from lcpm_py.presentation.json_text import hypothesis_content
from lcpm_py.presentation.tables.table import Table


class Section(NamedTuple):
    """A further analysis, with its key and content in the JSON and its blocks in the text."""

    key: str
    content: dict[str, Any] | pd.DataFrame
    blocks: Callable[[], list[Block]]

    @classmethod
    def of_frame(cls, key: str, frame: pd.DataFrame, caption: str, *notes: str) -> "Section":
        return cls(key, frame, partial(frame_blocks, frame, caption, *notes))


@dataclass(frozen=True, eq=False)
class Analyses:
    """A fit with its further analyses. Those that need a single fit are never asked of a pool."""

    request: FitRequest
    result: Result | Pooled
    restriction: Restriction | None
    tests: dict[str, HypothesisTest] = field(default_factory=dict)
    bootstrap: Bootstrap | None = None
    cross_check: CrossCheck | None = None
    predictions: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, request: FitRequest, result: Result | Pooled, restriction: Restriction | None
    ) -> "Analyses":
        if isinstance(result, Pooled):
            result._analysis.interval_method(request.intervals)
            return cls(request, result, restriction)
        # Predictions come first: a fault in their file should not wait for a bootstrap.
        predictions = (
            None if request.predict is None else _predict(request, result, request.predict)
        )
        return cls(
            request=request,
            result=result,
            restriction=restriction,
            tests={
                method: result.proportionality_test(cast(ProportionalityMethod, method))
                for method in request.tests or ()
            },
            bootstrap=result.bootstrap(request.bootstrap, seed=request.seed, n_jobs=request.jobs)
            if request.bootstrap
            else None,
            cross_check=result.cross_check() if request.cross_check else None,
            predictions=predictions,
        )

    @property
    def single(self) -> Result:
        assert isinstance(self.result, Result)
        return self.result

    @property
    def analysis(self) -> Analysis:
        return self.result._analysis

    @property
    def fit(self) -> Fit:
        return self.analysis.first

    @property
    def intervals(self) -> IntervalMethod:
        return cast(IntervalMethod, self.request.intervals)

    @property
    def options(self) -> IntervalOptions:
        return IntervalOptions(self.request.alpha, self.intervals, self.request.jobs)

    def table(self) -> pd.DataFrame:
        """Every parameter, with its ratio where it has one."""
        table = coefficient_table(self.analysis, None, self.options)
        if ratio_of(self.fit) is not None:
            ratios = ratio_table(self.analysis, self.options)[["ratio", "lower", "upper"]]
            table = table.join(ratios.set_axis(["ratio", "ratio_lower", "ratio_upper"], axis=1))
        self.result._warn_of_inference()
        return table

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.request, self.fit.data)

    @cached_property
    def paper_table(self) -> Table:
        """The table of the fit's ratios, or with --effect that of the effect."""
        choices = self.choices
        if self.effect is None:
            return publication.table(self.result, **choices, **self.wording.of_tables)
        of_effect = {name: choices[name] for name in ("alpha", "benefit")}
        return publication.table(self.effect, **of_effect, **self.wording.of_tables)

    @property
    def choices(self) -> dict[str, Any]:
        """The options that flags give to the table and the report alike."""
        request, steps = self.request, assignments(self.request.per, "--per")
        names = [self.wording.column(name, "--per") for name in steps]
        return {
            "alpha": request.alpha,
            "method": self.intervals,
            "per": dict(zip(names, numbers(steps.values(), float, "--per"), strict=True)),
            "crude": not request.no_crude,
            "benefit": request.benefit if request.effect else None,
        }

    @cached_property
    def subgroups(self) -> Table:
        exposure, values = self.exposure
        return followups.subgroup_table(
            self.result,
            exposure,
            by=self.wording.by,
            values=values,
            alpha=self.request.alpha,
            method=self.intervals,
            **self.wording.of_tables,
        )

    @cached_property
    def effect(self) -> Effect | None:
        request = self.request
        if request.effect is None:
            return None
        name, values = self.wording.with_values(request.effect, "--effect")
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
    def dose_response(self) -> CurveRatios | None:
        if self.request.dose_response is None:
            return None
        name, values = self.wording.with_values(self.request.dose_response, "--dose-response")
        reference = values[0] if values else None
        curve = DoseResponse.of(self.analysis, name, reference, self.options)
        points = curve.curve_at(sorted(set(values)) if values and len(values) > 1 else None)
        return self.result._warner.after(Cautioned(points, points.cautions))

    @cached_property
    def exposure(self) -> tuple[str, list[Any] | None]:
        variables = self.fit.data.encoding.variables
        if not (asked := self.request.exposure or next(iter(variables), None)):
            raise InputError("The model has no variable to be the exposure. Add one.")
        return self.wording.with_values(asked, "--exposure")

    @cached_property
    def wins(self) -> Winner:
        """The end of the outcome that wins in the text: the better one, or else the higher."""
        if self.request.benefit is None:
            return "higher"
        subject = self.fit if self.effect is None else self.effect._comparison
        better = Preference(subject.event_levels, self.request.benefit)
        warn_of(better.cautions(subject.data), subject.data.response)
        return better.wins

    @cached_property
    def sections(self) -> list[Section]:
        """What follows the summary, but for the effect and subgroups, which a report sets apart."""
        return [*self._followups(), *self._refits()]

    def _refits(self) -> Iterator[Section]:
        if (bootstrap := self.bootstrap) is not None:
            ends = bootstrap.conf_int(self.request.alpha)
            table = pd.DataFrame({"se": bootstrap.bse, "lower": ends[0], "upper": ends[1]})
            caption = f"{bootstrap}; standard errors and percentile intervals of the coefficients"
            content = {"counts": bootstrap.counts, "terms": table.to_dict("index")}
            yield Section("bootstrap", content, lambda: [Grid(caption, table)])
        if (check := self.cross_check) is not None:
            content = {key: getattr(check, key) for key in ("agrees", "llf_diff", "max_param_diff")}
            yield Section("cross_check", content, lambda: [Paragraph(str(check))])

    def _followups(self) -> Iterator[Section]:
        request, result, alpha = self.request, self.result, self.request.alpha
        people = f"the rows where {request.over}" if request.over else "the rows used"
        if tests := self.tests:
            content = {method: hypothesis_content(test) for method, test in tests.items()}
            yield Section("tests", content, lambda: [*map(hypothesis_block, tests.values())])
        if (curve := self.dose_response) is not None:
            content = {**curve.described(), "ratios": curve.ratios.to_dict("records")}
            yield Section("dose_response", content, partial(curve_blocks, curve))
        if request.standardize:
            name, values = self.wording.with_values(request.standardize, "--standardize")
            frame = result.standardize(name, values=values, alpha=alpha, over=request.over)
            caption = f"Standardised over {people}, by {request.standardize}"
            yield Section.of_frame("standardized", frame, caption)
        if request.compare_estimators:
            name, values = self.exposure
            frame = self.single.compare_estimators(name, values=values, alpha=alpha)
            caption = "The exposure's risk ratio by three estimators"
            yield Section.of_frame("estimators", frame, caption, NOTE)
        if request.interaction:
            pair = self.exposure, self.wording.with_values(request.interaction, "--interaction")
            given = {name: tuple(values) for name, values in pair if values}
            frame = followups.interaction(
                result, pair[0][0], pair[1][0], values=given, alpha=alpha, method=self.intervals
            )
            caption = f"Interaction of the exposure with {request.interaction}"
            yield Section.of_frame("interaction", frame, caption)
        if request.win_odds:
            yield self._win_odds(f"Wins, standardised over {people}")
        if request.evalues:
            frame = followups.evalues(result, alpha=alpha, method=self.intervals)
            caption = "E-values of each ratio, and of its limit nearer to 1"
            yield Section.of_frame("evalues", frame, caption, *frame.attrs["notes"])

    def _win_odds(self, caption: str) -> Section:
        """In the JSON the higher level always wins, while the text follows --benefit."""
        (name, values), alpha, over = self.exposure, self.request.alpha, self.request.over
        odds = partial(followups.win_odds, self.result, name, values=values, alpha=alpha, over=over)
        higher = odds(wins="higher")

        def blocks() -> list[Block]:
            return frame_blocks(higher if self.wins == "higher" else odds(wins=self.wins), caption)

        return Section("win_odds", higher, blocks)


def _predict(request: FitRequest, result: Result, source: str) -> pd.DataFrame:
    data = result._fit.data
    columns = [*data.inputs, *filter(None, [request.offset])]
    kind = cast(PredictionKind, request.predict_kind)
    clusters = cast(PredictedClusters, request.predict_clusters)
    with about("--predict"):
        rows = read_further(request, source, data.frame, columns, result._fit.cluster_labels)
        return pd.DataFrame(result.predict(rows, kind, clusters=clusters))
