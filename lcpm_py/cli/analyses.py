"""What the command was asked of a fit, each computed once."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import pandas as pd

import lcpm_py.api.publication as publication
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.arguments.choices import IntervalMethod, PredictionKind, ProportionalityMethod
from lcpm_py.cli.lists import assignments, column_and_values, known_level, numbers, split_all
from lcpm_py.cli.request import Request
from lcpm_py.cli.tables import about, read_further
from lcpm_py.errors import InputError
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.files.spelling import matches
from lcpm_py.frames.values import is_factor, plain
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.resampling.bootstrap import Bootstrap
from lcpm_py.messages import listing, show
from lcpm_py.presentation.tables.table import Table


@dataclass(frozen=True, eq=False)
class Analyses:
    """Those that need a single fit have been refused beside --imputation."""

    request: Request
    result: Result | Pooled
    tests: dict[str, HypothesisTest] = field(default_factory=dict)
    bootstrap: Bootstrap | None = None
    cross_check: CrossCheck | None = None
    predictions: pd.DataFrame | None = None

    @classmethod
    def of(cls, request: Request, result: Result | Pooled) -> "Analyses":
        if isinstance(result, Pooled):
            result._analysis.interval_method(request.intervals)
            return cls(request, result)
        # Predictions come first: a fault in their file should not wait for a bootstrap.
        predictions = (
            None if request.predict is None else _predict(request, result, request.predict)
        )
        return cls(
            request=request,
            result=result,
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

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every parameter, with its ratio where it has one."""
        request, result = self.request, self.result
        if isinstance(result, Pooled):
            table = result.table(request.alpha)
        else:
            table = result.table(request.alpha, self.intervals, n_jobs=request.jobs)
        if self.ratios is None:
            return table
        ratios = self.ratios[["ratio", "lower", "upper"]]
        return table.join(ratios.set_axis(["ratio", "ratio_lower", "ratio_upper"], axis=1))

    @cached_property
    def ratios(self) -> pd.DataFrame | None:
        request, result = self.request, self.result
        if ratio_of(self.fit) is None:
            return None
        if isinstance(result, Pooled):
            return result.ratios(request.alpha)
        return result.ratios(request.alpha, self.intervals, n_jobs=request.jobs)

    @cached_property
    def labels(self) -> dict[str, str]:
        given = assignments(self.request.labels, "--label")
        return {self._column(name, "--label"): words for name, words in given.items()}

    @cached_property
    def paper_table(self) -> Table:
        request, units = self.request, assignments(self.request.per, "--per")
        names = [self._column(name, "--per") for name in units]
        per = dict(zip(names, numbers(units.values(), float, "--per"), strict=True))
        return publication.table(
            self.result, labels=self.labels, per=per, alpha=request.alpha, method=self.intervals
        )

    @cached_property
    def subgroups(self) -> Table:
        exposure, values = self.exposure
        return publication.subgroup_table(
            self.result,
            exposure,
            by=[self._column(name, "--by") for name in split_all(self.request.by)],
            values=values,
            labels=self.labels,
            alpha=self.request.alpha,
            method=self.intervals,
        )

    @cached_property
    def exposure(self) -> tuple[str, list[Any] | None]:
        variables = self.fit.data.encoding.variables
        if not (asked := self.request.exposure or next(iter(variables), None)):
            raise InputError("The model has no variable to be the exposure. Add one.")
        return self._with_values(asked, "--exposure")

    @cached_property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The further tables that were asked for, by their keys in the JSON."""
        request, result, alpha, found = self.request, self.result, self.request.alpha, {}
        if request.standardize:
            name, values = self._with_values(request.standardize, "--standardize")
            found["standardized"] = result.standardize(
                name, values=values, alpha=alpha, over=request.over
            )
        if request.compare_estimators:
            name, values = self.exposure
            found["estimators"] = self.single.compare_estimators(name, values=values, alpha=alpha)
        if request.interaction:
            pair = self.exposure, self._with_values(request.interaction, "--interaction")
            given = {name: tuple(values) for name, values in pair if values}
            found["interaction"] = publication.interaction(
                result, pair[0][0], pair[1][0], values=given, alpha=alpha, method=self.intervals
            )
        if request.win_odds:
            name, values = self.exposure
            found["win_odds"] = publication.win_odds(
                result, name, values=values, alpha=alpha, over=request.over
            )
        if request.evalues:
            found["evalues"] = publication.evalues(result, alpha=alpha, method=self.intervals)
        return found

    def bootstrap_table(self) -> pd.DataFrame:
        assert self.bootstrap is not None
        ends = self.bootstrap.conf_int(self.request.alpha)
        return pd.DataFrame({"se": self.bootstrap.bse, "lower": ends[0], "upper": ends[1]})

    @property
    def _columns(self) -> list[str]:
        table = self.fit.data.source_table.table
        return list(self.fit.data.frame) if table is None else table.names

    def _column(self, typed: str, flag: str) -> str:
        """As the data spell it."""
        if len(found := matches(typed, self._columns)) != 1:
            raise InputError(
                f"{flag} names {show(typed)}, which is not among the columns read: "
                f"{listing(self._columns, 30)}. Check it against the formula and the file."
            )
        return self._columns[found[0]]

    def _with_values(self, asked: str, flag: str) -> tuple[str, list[Any] | None]:
        """`asked` is 'arm', or 'age=40,60'."""
        column, typed = (None, []) if matches(asked, self._columns) else column_and_values(asked)
        name = self._column(column or asked, flag)
        known = plain(self.fit.data.further_column(name, flag[2:]).dropna())
        return name, [_value(known, one, flag) for one in typed] if column else None


def _predict(request: Request, result: Result, source: str) -> pd.DataFrame:
    data = result._fit.data
    with about("--predict"):
        rows = read_further(request, source, data.frame, data.inputs)
        return pd.DataFrame(result.predict(rows, cast(PredictionKind, request.predict_kind)))


def _value(column: pd.Series, typed: str, flag: str) -> Any:
    value = known_level(column, typed)
    if is_factor(column) and value not in column.cat.categories:
        expected = f"one of {listing(column.cat.categories)}"
    elif not is_factor(column) and isinstance(value, str):
        expected = "a number"
    else:
        return value
    raise InputError(f"{flag} sets {show(column.name)} to {show(typed)}, which is not {expected}.")
