"""What was asked of a fit, computed once and rendered as text, JSON, CSV or a report."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.cli.lists import column_and_values, known_level
from lcpm_py.cli.request import Request
from lcpm_py.cli.tables import about, read_further
from lcpm_py.cli.wording import with_flags
from lcpm_py.design.values import is_factor, label
from lcpm_py.errors import InputError, listing, show
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.files.spelling import matches
from lcpm_py.inference.analysis import Analysis
from lcpm_py.inference.bootstrap import Bootstrap
from lcpm_py.inference.hypothesis import HypothesisTest
from lcpm_py.inference.ratios import ratio_of
from lcpm_py.presentation import description
from lcpm_py.presentation.document import Block, Grid, Paragraph, Summary
from lcpm_py.presentation.report import report
from lcpm_py.result import Result
from lcpm_py.version import __version__

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True, eq=False)
class Findings:
    request: Request
    result: Result
    analysis: Analysis
    tests: dict[str, HypothesisTest]
    standardized: pd.DataFrame | None
    bootstrap: Bootstrap | None
    cross_check: CrossCheck | None
    predictions: pd.DataFrame | None

    @classmethod
    def of(cls, request: Request, result: Result) -> "Findings":
        # Predictions come first: a fault in their file should not wait for a bootstrap.
        predictions = (
            None if request.predict is None else _predict(request, result, request.predict)
        )
        exposure, replicates = request.standardize, request.bootstrap
        return cls(
            request=request,
            result=result,
            analysis=result._fit,
            tests={method: _test(result, method) for method in request.tests or ()},
            standardized=_standardize(result, exposure, request.alpha) if exposure else None,
            bootstrap=result.bootstrap(replicates, seed=request.seed, n_jobs=request.jobs)
            if replicates
            else None,
            cross_check=result.cross_check() if request.cross_check else None,
            predictions=predictions,
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every parameter, with its ratio where it has one."""
        request, result = self.request, self.result
        table = result.table(request.alpha, request.intervals, n_jobs=request.jobs)
        if self._ratios is None:
            return table
        ratios = self._ratios[["ratio", "lower", "upper"]]
        return table.join(ratios.set_axis(["ratio", "ratio_lower", "ratio_upper"], axis=1))

    def text(self) -> str:
        summary = self.result.summary(
            self.request.alpha, self.request.intervals, n_jobs=self.request.jobs
        )
        return "\n\n".join(filter(None, (summary, Summary.of(self._further())))) + "\n"

    def html(self, command: str, notes: list[str]) -> str:
        return report(
            self.analysis,
            self.request.alpha,
            self.request.intervals,
            command,
            notes,
            self._further(),
        )

    def json(self, warnings: list[str]) -> str:
        """`warnings` is read last, so it may grow while the rest is computed."""
        result, analysis, table = self.result, self.analysis, self.table
        valid_likelihood = analysis.design.sampling is None
        counts, boundary = analysis.design.counts, result.boundary
        content: dict[str, Any] = {
            "version": __version__,
            "model": self.request.model,
            "formula": result.formula,
            "equation": description.equation(analysis),
            "levels": result.levels,
            "status": result.status,
            "params": result.params,
            "bse": result.bse,
            "pvalues": table["pvalue"],
            "conf_int": {name: ends for name, *ends in table[["lower", "upper"]].itertuples()},
            "alpha": self.request.alpha,
            "interval_method": table["method"].iloc[-1],
            "covariance": description.covariance(analysis),
            "llf": result.llf,
            "aic": result.aic if valid_likelihood else None,
            "bic": result.bic if valid_likelihood else None,
            "nobs": result.nobs,
            "rows": {"used": counts.used, **counts._asdict()},
            "boundary": {
                "on_boundary": boundary.on_boundary,
                "rows": boundary.rows,
                "active": _records(boundary.active),
            },
            "divergence": result.divergence._asdict(),
            "ranges": {name: ends for name, *ends in result.ranges.itertuples()},
            "certificate": {"verdict": result.certificate.verdict, **asdict(result.certificate)},
        }
        content |= self._json_extras()
        return (
            json.dumps(_strict(content | {"warnings": warnings}), indent=2, allow_nan=False) + "\n"
        )

    @cached_property
    def _ratios(self) -> pd.DataFrame | None:
        request = self.request
        if ratio_of(self.analysis) is None:
            return None
        return self.result.ratios(request.alpha, request.intervals, n_jobs=request.jobs)

    def _json_extras(self) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        if (ratios := self._ratios) is not None:
            extras["ratios"] = {**ratios.attrs, "terms": ratios.to_dict("index")}
        if self.tests:
            fields = ("statistic", "df", "df_denominator", "pvalue", "doubtful", "notes")
            extras["tests"] = {
                name: {f: getattr(test, f) for f in fields} for name, test in self.tests.items()
            }
        if self.standardized is not None:
            extras["standardized"] = _records(self.standardized)
        if self.bootstrap is not None:
            extras["bootstrap"] = {
                "counts": self.bootstrap.counts,
                "terms": self._bootstrap_table().to_dict("index"),
            }
        if self.cross_check is not None:
            extras["cross_check"] = {
                f: getattr(self.cross_check, f) for f in ("agrees", "llf_diff", "max_param_diff")
            }
        if self.predictions is not None and self.request.predictions is None:
            extras["predictions"] = self.predictions.to_dict("index")
        return extras

    def _further(self) -> list[Block]:
        blocks: list[Block] = [
            Paragraph(str(test).splitlines()[0], test.notes) for test in self.tests.values()
        ]
        if self.standardized is not None:
            table = self.standardized.drop(columns="cut", errors="ignore").rename(
                columns={"pvalue": "p"}
            )
            for column in ("value", "reference"):
                table[column] = ["" if pd.isna(value) else label(value) for value in table[column]]
            blocks.append(
                Grid(
                    f"Standardised over the rows used, by {self.request.standardize}",
                    table.set_index("measure"),
                )
            )
        if self.bootstrap is not None:
            caption = (
                f"{self.bootstrap}; standard errors and percentile intervals of the coefficients"
            )
            blocks.append(Grid(caption, self._bootstrap_table()))
        if self.cross_check is not None:
            blocks.append(Paragraph(str(self.cross_check)))
        return blocks

    def _bootstrap_table(self) -> pd.DataFrame:
        assert self.bootstrap is not None
        ends = self.bootstrap.conf_int(self.request.alpha)
        return pd.DataFrame({"se": self.bootstrap.bse, "lower": ends[0], "upper": ends[1]})


def _predict(request: Request, result: Result, source: str) -> pd.DataFrame:
    design = result._fit.design
    with about("--predict"):
        rows = read_further(request, source, design.frame, design.encoding.variables)
        return pd.DataFrame(result.predict(rows, request.predict_kind))


def _test(result: Result, method: str) -> HypothesisTest:
    test = result.proportionality_test(method)
    return replace(test, notes=tuple(map(with_flags, test.notes)))


def _standardize(result: Result, asked: str, alpha: float) -> pd.DataFrame:
    """`asked` is 'arm', or 'age=40,60'."""
    design = result._fit.design
    variables = design.encoding.variables
    column, typed = (None, []) if matches(asked, variables) else column_and_values(asked)
    found = matches(column or asked, variables)
    if len(found) != 1:
        return result.standardize(column or asked, alpha=alpha)
    exposure = variables[found[0]]
    values = [_exposure_value(design.frame[exposure], value) for value in typed]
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


def as_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return (
            f"'{value}"
            if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
            else value
        )

    frame = frame.reset_index(allow_duplicates=True)
    cells = [
        column if column.dtype.kind in "biuf" else column.astype(object).map(inert)
        for _, column in frame.items()
    ]
    # CRLF, so that the csv module quotes a label that holds either character.
    return pd.concat(cells, axis=1).to_csv(
        header=[*map(inert, frame.columns)], index=False, lineterminator="\r\n"
    )


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.to_dict("records")


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN: they become "Infinity", "-Infinity" and null."""
    if isinstance(value, dict | pd.Series):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if value is None or isinstance(value, str | int | float) else str(value)
