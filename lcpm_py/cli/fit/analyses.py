"""What the command was asked of a fit, each computed once."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import pandas as pd

import lcpm_py.api.followups as followups
import lcpm_py.api.publication as publication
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
from lcpm_py.cli.restriction import Restriction
from lcpm_py.cli.wording import Wording
from lcpm_py.design.event_levels import Preference
from lcpm_py.errors import InputError
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.inference.analysis.estimate_tables import coefficient_table, ratio_table
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.followups.dose_response import CurveRatios, DoseResponse
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.risks.measures import Winner
from lcpm_py.presentation.tables.table import Table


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
    def fit(self) -> Fit:
        return self.result._analysis.first

    @property
    def intervals(self) -> IntervalMethod:
        return cast(IntervalMethod, self.request.intervals)

    @property
    def options(self) -> IntervalOptions:
        return IntervalOptions(self.request.alpha, self.intervals, self.request.jobs)

    def table(self) -> pd.DataFrame:
        """Every parameter, with its ratio where it has one."""
        analysis = self.result._analysis
        table = coefficient_table(analysis, None, self.options)
        if ratio_of(self.fit) is not None:
            ratios = ratio_table(analysis, self.options)[["ratio", "lower", "upper"]]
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
        curve = DoseResponse.of(self.result._analysis, name, reference, self.options)
        found = curve.curve_at(sorted(set(values)) if values and len(values) > 1 else None)
        return self.result._warner.after(Cautioned(found, found.cautions))

    @cached_property
    def exposure(self) -> tuple[str, list[Any] | None]:
        variables = self.fit.data.encoding.variables
        if not (asked := self.request.exposure or next(iter(variables), None)):
            raise InputError("The model has no variable to be the exposure. Add one.")
        return self.wording.with_values(asked, "--exposure")

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The further tables that were asked for, by their keys in the JSON."""
        request, result, alpha, found = self.request, self.result, self.request.alpha, {}
        if request.standardize:
            name, values = self.wording.with_values(request.standardize, "--standardize")
            found["standardized"] = result.standardize(
                name, values=values, alpha=alpha, over=request.over
            )
        if request.compare_estimators:
            name, values = self.exposure
            found["estimators"] = self.single.compare_estimators(name, values=values, alpha=alpha)
        if request.interaction:
            pair = self.exposure, self.wording.with_values(request.interaction, "--interaction")
            given = {name: tuple(values) for name, values in pair if values}
            found["interaction"] = followups.interaction(
                result, pair[0][0], pair[1][0], values=given, alpha=alpha, method=self.intervals
            )
        if request.win_odds:
            found["win_odds"] = self.win_odds("higher")
        if request.evalues:
            found["evalues"] = followups.evalues(result, alpha=alpha, method=self.intervals)
        return found

    @cached_property
    def wins(self) -> Winner:
        """The end of the outcome that wins in the text: the better one, or else the higher."""
        if self.request.benefit is None:
            return "higher"
        subject = self.fit if self.effect is None else self.effect._comparison
        better = Preference(subject.event_levels, self.request.benefit)
        warn_of(better.cautions(subject.data), subject.data.response)
        return better.wins

    def win_odds(self, wins: Winner) -> pd.DataFrame:
        (name, values), request = self.exposure, self.request
        return followups.win_odds(
            self.result, name, values=values, wins=wins, alpha=request.alpha, over=request.over
        )

    def bootstrap_table(self) -> pd.DataFrame:
        assert self.bootstrap is not None
        ends = self.bootstrap.conf_int(self.request.alpha)
        return pd.DataFrame({"se": self.bootstrap.bse, "lower": ends[0], "upper": ends[1]})


def _predict(request: FitRequest, result: Result, source: str) -> pd.DataFrame:
    data = result._fit.data
    columns = [*data.inputs, *filter(None, [request.offset])]
    kind = cast(PredictionKind, request.predict_kind)
    clusters = cast(PredictedClusters, request.predict_clusters)
    with about("--predict"):
        rows = read_further(request, source, data.frame, columns, result._fit.cluster_labels)
        return pd.DataFrame(result.predict(rows, kind, clusters=clusters))
