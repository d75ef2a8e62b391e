"""The data of a model whose predictors are a user's function of parameters and data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Ints
from lcpm_py.design.build import finish_model_data, keeps_cautions
from lcpm_py.design.encoding import ColumnRoles, Encoding, ModelTerms
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.observations import observe, select_for
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.selection import Inputs, RowOptions
from lcpm_py.errors import InputError
from lcpm_py.formula.expressions import lookup
from lcpm_py.formula.scope import Scope
from lcpm_py.formula.term_columns import TermColumns
from lcpm_py.frames.table import InputTable, assemble
from lcpm_py.frames.values import as_typed
from lcpm_py.messages import listing, show, spell

Predictors = Callable[[Any, pd.DataFrame], Any]


class Parameters(dict[str, float]):
    """Parameter values by name, as `p["Emax"]` or `p.Emax`."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(f"no parameter {show(name)} in {spell('start')}")
        return self[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameCovariates(Covariates):
    """Covariates that keep the variables themselves, since the user's function reads those."""

    frame: pd.DataFrame

    def take(self, rows: Ints | slice) -> Self:
        return replace(super().take(rows), frame=self.frame.iloc[rows].reset_index(drop=True))


@dataclass(frozen=True, eq=False)
class FunctionEncoding(Encoding):
    """The encoding of a model whose predictors are a user's function."""

    is_linear = False
    predictors: Predictors
    names: tuple[str, ...]
    flipped: bool  # the function lists its cuts in the opposite order to the model's

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> Covariates:
        offset = self.model_terms.offset_values(frame, labels)
        ones = np.ones((1, len(frame)))
        return FrameCovariates(ones, 0, ones[:0], offset, frame=_widened(frame))

    def evaluate(self, values: Floats, covariates: Covariates) -> Floats:
        """The predictors at these parameter values, with shape (cuts, rows)."""
        assert isinstance(covariates, FrameCovariates)
        parameters = Parameters(zip(self.names, values, strict=True))
        eta = _call(self.predictors, parameters, covariates.frame)
        return eta[::-1] if self.flipped else eta


@keeps_cautions
def build_nonlinear_data(
    predictors: Predictors,
    data: Any,
    response: Any,
    start: Mapping[str, float],
    flipped: bool,
    options: ResponseOptions,
    rows: RowOptions,
) -> ModelData:
    """The rows, the response and the variables that `predictors` reads from a table."""
    if not (isinstance(start, Mapping | pd.Series) and len(start)):
        raise InputError(
            f"{spell('start')} does not name the parameters. Pass a dict, such as "
            f"{{'Emax': 2, 'c1': 0}}."
        )
    table, start = InputTable(data), dict(start)
    outcome_columns = [str(response)] if np.ndim(response) == 0 else list(response)
    for name in outcome_columns:
        table.column(name)
    responses = [lookup(name) for name in outcome_columns]
    candidates = [name for name in table.names if name not in outcome_columns]
    variables = _variables_read(predictors, Parameters(start), table, candidates)
    selection = select_for(table, responses, Inputs(variables), rows)
    frame = selection.frame(variables, bare=variables)
    observations = observe(selection, responses, Scope(), options)
    no_terms = TermColumns((), {}, {}, {}, Scope())
    terms = ModelTerms(no_terms, no_terms, variables, selection.offset_name, no_terms, sign=1.0)
    encoding = FunctionEncoding(terms, ColumnRoles((), (), ()), predictors, tuple(start), flipped)
    covariates = encoding.covariates(frame, selection.labels)
    n_given = len(encoding.evaluate(np.array([*start.values()]), covariates))
    levels = observations.response.levels
    if n_given != len(levels) - 1:
        raise InputError(
            f"`predictors` returns {n_given} predictors, but the levels {listing(levels)} have "
            f"{len(levels) - 1} cuts. Return a list with one predictor for each cut."
        )
    name = getattr(predictors, "__name__", type(predictors).__name__)
    formula = f"{' + '.join(outcome_columns)} ~ {name}({', '.join(variables)})"
    return finish_model_data(formula, selection, observations, encoding, frame, covariates, rows)


def _widened(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame in 64-bit types.

    Narrow integers would overflow, and single precision is too coarse for numerical derivatives.
    """
    columns = {
        str(name): column.astype(np.int64) if column.dtype.kind in "iu" else as_typed(column)
        for name, column in frame.items()
    }
    return assemble(columns, len(frame))


def _call(predictors: Predictors, parameters: Parameters, frame: pd.DataFrame) -> Floats:
    result = predictors(parameters, frame.copy(deep=False))
    if isinstance(result, list | tuple):
        return np.array([np.broadcast_to(np.asarray(cut, float), len(frame)) for cut in result])
    eta = np.asarray(result, dtype=float)
    if eta.shape[:1] != (len(frame),) or eta.ndim > 2:
        raise InputError(
            f"`predictors` returns the shape {eta.shape} for {len(frame):,} rows. Return a list "
            "with one predictor for each cut, or an array of rows by cuts."
        )
    return eta.reshape(len(frame), -1).T


def _variables_read(
    predictors: Predictors, start: Parameters, table: InputTable, candidates: list[str]
) -> tuple[str, ...]:
    """The columns that the function needs, found by taking each away in turn.

    A row is dropped only for a missing value in one of these.
    """
    frame = assemble({name: table.column(name) for name in candidates}, len(table))

    def without(name: str | None) -> Floats:
        with np.errstate(all="ignore"):
            return _call(predictors, start, frame if name is None else frame.drop(columns=name))

    try:
        complete = without(None)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"`predictors` failed at the start values ({type(error).__name__}: {error}). It is "
            f"called as predictors(parameters, data), with the parameters {listing(start)} and "
            f"the columns {listing(candidates, 20)}; correct it, or add what it needs."
        ) from error

    def is_read(name: str) -> bool:
        try:
            return not np.array_equal(without(name), complete, equal_nan=True)
        except Exception:
            return True

    return tuple(filter(is_read, candidates))
