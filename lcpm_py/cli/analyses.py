"""What the command was asked of a fit, each computed once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import pandas as pd

from lcpm_py.choices import IntervalMethod, PredictionKind, ProportionalityMethod
from lcpm_py.cli.lists import column_and_values, known_level
from lcpm_py.cli.request import Request
from lcpm_py.cli.tables import about, read_further
from lcpm_py.design.values import is_factor
from lcpm_py.errors import InputError
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.files.spelling import matches
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.resampling.bootstrap import Bootstrap
from lcpm_py.messages import listing, show
from lcpm_py.result import Result


@dataclass(frozen=True, eq=False)
class Analyses:
    request: Request
    result: Result
    tests: dict[str, HypothesisTest]
    standardized: pd.DataFrame | None
    bootstrap: Bootstrap | None
    cross_check: CrossCheck | None
    predictions: pd.DataFrame | None

    @classmethod
    def of(cls, request: Request, result: Result) -> "Analyses":
        # Predictions come first: a fault in their file should not wait for a bootstrap.
        predictions = (
            None if request.predict is None else _predict(request, result, request.predict)
        )
        exposure, replicates = request.standardize, request.bootstrap
        return cls(
            request=request,
            result=result,
            tests={
                method: result.proportionality_test(cast(ProportionalityMethod, method))
                for method in request.tests or ()
            },
            standardized=_standardize(result, exposure, request.alpha) if exposure else None,
            bootstrap=result.bootstrap(replicates, seed=request.seed, n_jobs=request.jobs)
            if replicates
            else None,
            cross_check=result.cross_check() if request.cross_check else None,
            predictions=predictions,
        )

    @property
    def intervals(self) -> IntervalMethod:
        return cast(IntervalMethod, self.request.intervals)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every parameter, with its ratio where it has one."""
        request, result = self.request, self.result
        table = result.table(request.alpha, self.intervals, n_jobs=request.jobs)
        if self.ratios is None:
            return table
        ratios = self.ratios[["ratio", "lower", "upper"]]
        return table.join(ratios.set_axis(["ratio", "ratio_lower", "ratio_upper"], axis=1))

    @cached_property
    def ratios(self) -> pd.DataFrame | None:
        request = self.request
        if ratio_of(self.result._fit) is None:
            return None
        return self.result.ratios(request.alpha, self.intervals, n_jobs=request.jobs)

    def bootstrap_table(self) -> pd.DataFrame:
        assert self.bootstrap is not None
        ends = self.bootstrap.conf_int(self.request.alpha)
        return pd.DataFrame({"se": self.bootstrap.bse, "lower": ends[0], "upper": ends[1]})


def _predict(request: Request, result: Result, source: str) -> pd.DataFrame:
    data = result._fit.data
    with about("--predict"):
        rows = read_further(request, source, data.frame, data.inputs)
        return pd.DataFrame(result.predict(rows, cast(PredictionKind, request.predict_kind)))


def _standardize(result: Result, asked: str, alpha: float) -> pd.DataFrame:
    """`asked` is 'arm', or 'age=40,60'."""
    data = result._fit.data
    variables = data.encoding.variables
    column, typed = (None, []) if matches(asked, variables) else column_and_values(asked)
    found = matches(column or asked, variables)
    if len(found) != 1:
        return result.standardize(column or asked, alpha=alpha)
    exposure = variables[found[0]]
    values = [_exposure_value(data.frame[exposure], value) for value in typed]
    return result.standardize(exposure, values=values or None, alpha=alpha)


def _exposure_value(column: pd.Series, typed: str) -> Any:
    value = known_level(column, typed)
    if is_factor(column) and value not in column.cat.categories:
        expected = f"one of {listing(column.cat.categories)}"
    elif not is_factor(column) and isinstance(value, str):
        expected = "a number"
    else:
        return value
    raise InputError(
        f"--standardize sets {show(column.name)} to {show(typed)}, which is not {expected}."
    )
