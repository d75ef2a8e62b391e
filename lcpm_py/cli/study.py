"""What both commands make of the data: the rows, the outcome's levels, sampling and imputations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import pandas as pd

from lcpm_py.api.pooled import Pooled, pool, warn_of_fitting
from lcpm_py.api.reported import model_data_of
from lcpm_py.arguments.choices import ReplicateMethod, SinglePsu
from lcpm_py.cli.lists import as_truth, known_level, numbers, parse_list, parse_lists
from lcpm_py.cli.reading import cluster_columns, is_replicate, role_columns
from lcpm_py.cli.request import Request
from lcpm_py.design.row_record import RowRecord
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, collected_warnings, warn
from lcpm_py.files import match_levels
from lcpm_py.formula.comparisons import UNKNOWN_LEVEL
from lcpm_py.formula.conditions import columns_named, holds
from lcpm_py.formula.parsing import Mentioned, columns_used, parse_model
from lcpm_py.formula.terms import factors_of
from lcpm_py.frames.imputations import unstacked
from lcpm_py.frames.table import SELECTED
from lcpm_py.messages import counted, distinct

_INSIDE = "(--where)"  # marks the subpopulation of a survey design that names no column for it


class Restriction(NamedTuple):
    """What a condition did to the rows of a file, or to those of its first imputation."""

    condition: str
    total: int
    kept: int
    unknown: int  # of the rows not kept, those for which a missing value leaves it undecided
    subpopulation: bool
    imputed: bool
    # With --subpopulation, this has its column, and the three counts among its rows alone.
    within: tuple[str, int, int, int] | None = None

    def content(self) -> dict[str, Any]:
        """The keys of the JSON, whose counts are of the whole file."""
        return {key: value for key, value in self._asdict().items() if key != "within"}

    def __str__(self) -> str:
        column, total, n_kept, unknown = self.within or (None, self.total, self.kept, self.unknown)
        kept = f"{n_kept:,} of the {counted(total, 'row')}"
        kept += " of the first imputation" if self.imputed else ""
        condition = self.condition.replace("==", "=").replace("`", "")
        opening = "The" if column is None else f"Among the rows with {column} = 1, the"
        text = f"{opening} analysis is restricted to the {kept} where {condition}"
        if self.subpopulation:
            text += ", as a subpopulation of the whole design"
        if not unknown:
            return f"{text}."
        return f"{text}. For {unknown:,} of those left out, a missing value makes that unknown."


@dataclass(eq=False)
class StudyFile:
    """The file's data, to be analysed under --where and --imputation."""

    request: Request
    data: pd.DataFrame
    restriction: Restriction | None = None  # known once something has been analysed

    def analysed(self, data: pd.DataFrame, analyse: Callable[[pd.DataFrame], Any]) -> Any:
        """The analysis of the rows asked for; with --imputation, that of each, pooled.

        `data` are the study's, with the outcome spelt as this analysis needs it.
        """
        if self.request.imputation is None:
            return analyse(self._restricted(data))
        sets, note = unstacked(data, self.request.imputation)
        if note is not None:
            warn(note)
        parts = {key: self._restricted(part) for key, part in sets.items()}
        # The pooled result says in how many imputations each caution holds.
        with collected_warnings():
            results = {key: analyse(part) for key, part in parts.items()}
        self._require_poolable([model_data_of(one).rows for one in results.values()])
        pooled = pool(results)
        if isinstance(pooled, Pooled):
            warn_of_fitting(pooled)
        return pooled

    def _require_poolable(self, records: list[RowRecord]) -> None:
        """Pooling refuses unequal numbers of incomplete rows, and cannot blame --where."""
        is_same = len({rows.eligible.tobytes() for rows in records}) == 1
        if self.request.where and not is_same and len({r.counts.missing for r in records}) > 1:
            raise InputError.about(
                "where",
                self.request.where,
                "selects different people in each imputation, and unequal numbers of them have "
                "missing values, so the results cannot be pooled. Select by columns that were not "
                "imputed, or impute every column of the analysis.",
            )

    def _restricted(self, data: pd.DataFrame) -> pd.DataFrame:
        request = self.request
        if request.where is None:
            return data
        satisfied, cautions = holds(request.where, list(data), data.__getitem__, "where")
        for caution in cautions:
            if caution.subject == UNKNOWN_LEVEL:  # A level that its column lacks is a slip.
                raise InputError.about("where", request.where, f"cannot be used. {caution}")
            warn(f"In --where: {caution}")
        kept, unknown = satisfied.fillna(False).astype(bool), int(satisfied.isna().sum())
        if not kept.any():
            raise InputError.about("where", request.where, "holds in no row. Widen it.")
        if self.restriction is None:
            counts = len(data), int(kept.sum()), unknown
            pooled, within = request.imputation is not None, None
            if (column := request.subpopulation) is not None:
                among = satisfied[data[column].isin([1, True])]
                within = column, len(among), int(among.sum()), int(among.isna().sum())
            self.restriction = Restriction(
                request.where, *counts, request.has_design, pooled, within
            )
        if not request.has_design:
            # The other rows stay in the table, so that a trial can count everyone randomised.
            marked = data.copy(deep=False)
            marked.attrs = data.attrs | {SELECTED: kept.to_numpy()}
            return marked
        # Dropping rows would drop sampling units, and so change the variance.
        inside = (
            kept if request.subpopulation is None else data[request.subpopulation].where(kept, 0)
        )
        return data.assign(**{request.subpopulation or _INSIDE: inside})


def study_options(
    request: Request, names: Mentioned, data: pd.DataFrame, **levels: str | None
) -> dict[str, Any]:
    """The options that every model takes, and those of `levels` that name a level of the response.

    The response in `data` is changed to the spelling and order of --order, for conditions too.
    """
    order = None if request.order is None else parse_list(request.order)
    named: dict[str, Any] = {option: level for option, level in levels.items() if level}
    if len(names.responses) == 1:
        response = names.responses[0]
        if order is not None:
            data[response], order = match_levels(data[response], order)
            if data[response].dtype.kind == "O" and data[response].dropna().isin(order).all():
                data[response] = pd.Categorical(data[response].astype(object), order, ordered=True)
        named = {option: known_level(data[response], level) for option, level in named.items()}
    else:  # The response is columns of counts, or a condition on several columns.
        named = {k: v if v in names.responses else as_truth(v) for k, v in named.items()}
    clusters = cluster_columns(request, data)
    return named | {
        "order": order,
        "reverse": request.reverse,
        "weights": None if request.has_design else request.weights,
        "design": _design(request, names, data) if request.has_design else None,
        "cluster": clusters[0] if len(clusters) == 1 else clusters or None,
        "correction": request.correction,
        "missing": request.missing,
    }


def further_columns(request: Request) -> list[str]:
    """The columns that flags name beside those of the model. The file need not have them all."""
    listed = parse_lists([*(request.by or ()), *(request.baseline or ()), *(request.medians or ())])
    return [*listed, *columns_named(request.where or "")]


def covariates(request: Request, names: Mentioned, data: pd.DataFrame) -> list[str]:
    """The columns of the right-hand side in the model's order, with those that a dot stands for."""
    taken = {*names.responses, *role_columns(request)}
    available = [name for name in data if name not in taken and not is_replicate(request, name)]
    terms = parse_model(request.formula, available).terms
    used = distinct([*columns_used(factors_of(terms)), *names.covariates])
    return [name for name in used if name in data]


def _design(request: Request, names: Mentioned, data: pd.DataFrame) -> SurveyDesign:
    replicates = None
    if request.replicates is not None:
        variables = (*names.responses, *names.covariates)
        replicates = [n for n in data if n not in variables and is_replicate(request, n)]
        if not replicates:
            raise InputError.about(
                "replicates", request.replicates, "matches no column. Give a pattern such as 'wt*'."
            )
    rscales = request.rscales and numbers(parse_list(request.rscales), float, "--rscales")
    return SurveyDesign(
        request.weights,
        request.psu,
        request.strata,
        request.fpc,
        subpopulation=request.subpopulation or (request.where and _INSIDE),
        single_psu=cast(SinglePsu, request.single_psu or "error"),
        df=request.design_df,
        replicates=replicates,
        method=cast(ReplicateMethod | None, request.replicate_method),
        scale=request.replicate_scale,
        rscales=rscales,
        rho=request.rho,
        mse=request.mse,
    )
