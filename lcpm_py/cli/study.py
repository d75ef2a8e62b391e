"""What both commands make of the data and flags: the outcome's levels, sampling and imputations."""

from collections.abc import Callable
from typing import Any, cast

import pandas as pd

from lcpm_py.api.pooling import pool
from lcpm_py.arguments.choices import ReplicateMethod, SinglePsu
from lcpm_py.cli.lists import known_level, numbers, split
from lcpm_py.cli.reading import cluster_columns, is_replicate, role_columns
from lcpm_py.cli.request import Request
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, warn
from lcpm_py.files import match_levels
from lcpm_py.formula.parsing import Mentioned, columns_used, parse_model
from lcpm_py.formula.terms import factors_of
from lcpm_py.frames.imputations import unstacked
from lcpm_py.frames.table import distinct


def study_options(
    request: Request, names: Mentioned, data: pd.DataFrame, **levels: str | None
) -> dict[str, Any]:
    """The options that every model takes, and those of `levels` that name a level of the response.

    The response in `data` is changed to the spelling of --order.
    """
    order = None if request.order is None else split(request.order)
    named = {option: level for option, level in levels.items() if level}
    if len(names.responses) == 1:
        response = names.responses[0]
        if order is not None:
            data[response], order = match_levels(data[response], order)
        named = {option: known_level(data[response], level) for option, level in named.items()}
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


def analysed(request: Request, data: pd.DataFrame, analyse: Callable[[pd.DataFrame], Any]) -> Any:
    """The analysis of the data; with --imputation, that of each imputation, pooled."""
    if request.imputation is None:
        return analyse(data)
    sets, note = unstacked(data, request.imputation)
    if note is not None:
        warn(note)
    return pool({key: analyse(part) for key, part in sets.items()})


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
    rscales = request.rscales and numbers(split(request.rscales), float, "--rscales")
    return SurveyDesign(
        request.weights,
        request.psu,
        request.strata,
        request.fpc,
        subpopulation=request.subpopulation,
        single_psu=cast(SinglePsu, request.single_psu or "error"),
        df=request.design_df,
        replicates=replicates,
        method=cast(ReplicateMethod | None, request.replicate_method),
        scale=request.replicate_scale,
        rscales=rscales,
        rho=request.rho,
        mse=request.mse,
    )
