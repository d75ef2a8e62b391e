"""From a request to a fit."""

import inspect
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, cast

import pandas as pd

import lcpm_py.api.models as api
import lcpm_py.api.publication as publication
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.arguments.choices import ReplicateMethod, SinglePsu
from lcpm_py.cli.lists import known_level, numbers, split
from lcpm_py.cli.request import Model, Request
from lcpm_py.cli.tables import about, is_replicate, read_data, read_further
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.errors import InputError, warn
from lcpm_py.files import match_levels
from lcpm_py.files.spelling import as_text, fold
from lcpm_py.formula.expressions import variables_of
from lcpm_py.formula.parsing import Mentioned, mentioned_names, parse_model
from lcpm_py.formula.terms import factors_of
from lcpm_py.frames.values import first, missing_rows
from lcpm_py.messages import show

_FITTERS: dict[Model, Callable[..., Result]] = {
    Model.PPM: api.ppm,
    Model.LCPM: api.lcpm,
    Model.LOG_BINOMIAL: api.log_binomial,
    Model.CLM: api.clm,
    Model.MULTINOMIAL: api.multinomial,
}
_MODEL_OPTIONS = (
    "estimator",
    "event",
    "reference",
    "link",
    "sign",
    "nonparallel",
    "scale",
    "constraints",
    "nonpositive_cuts",
    "valid_at",
)


def fit(request: Request) -> Result | Pooled:
    options = _model_options(request)
    names = mentioned_names(
        request.formula, [text for text in (request.nonparallel, request.scale) if text]
    )
    data = read_data(request, names)
    order = None if request.order is None else split(request.order)
    if len(names.responses) == 1:
        response = names.responses[0]
        if order is not None:
            data[response], order = match_levels(data[response], order)
        for option in {"event", "reference"} & options.keys():
            options[option] = known_level(data[response], options[option])
    if request.valid_at is not None:
        columns = _covariates(request, names, data)
        with about("--valid-at"):
            options["valid_at"] = read_further(request, request.valid_at, data, columns)
    if request.has_design:
        options["design"] = _design(request, data)
    fitter = partial(
        _FITTERS[request.model],
        request.formula,
        order=order,
        reverse=request.reverse,
        weights=None if request.has_design else request.weights,
        offset=request.offset,
        cov=request.cov,
        cluster=request.cluster,
        correction=request.correction,
        missing=request.missing,
        add_to_empty=request.add_to_empty,
        solver=request.solver,
        start=None if request.start is None else numbers(split(request.start), float, "--start"),
        **options,
    )
    if request.imputation is None:
        return fitter(data)
    parts = _imputations(
        data, request.imputation, [*names.responses, *_covariates(request, names, data)]
    )
    return publication.pool({key: fitter(part) for key, part in parts.items()})


def _design(request: Request, data: pd.DataFrame) -> SurveyDesign:
    replicates = None
    if request.replicates is not None:
        replicates = [name for name in data if is_replicate(request, name)]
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


def _imputations(data: pd.DataFrame, column: str, used: list[str]) -> dict[Hashable, pd.DataFrame]:
    if (missing := missing_rows(data[column])) is not None:
        raise InputError(f"{first(data[column], missing)}. Give every row its imputation's number.")
    parts = {key: part.drop(columns=column) for key, part in data.groupby(column, observed=True)}
    # mice, Stata and SPSS put the data as they were before imputation first, and number them 0.
    holes = {key: part[used].isna().sum().sum() for key, part in parts.items()}
    original = next(iter(parts))
    if fold(as_text(original)) in ("0", "original data") and holes[original] > min(holes.values()):
        warn(f"Imputation {show(original)} holds the data before imputation, and is left out.")
        del parts[original]
    return parts


def _covariates(request: Request, names: Mentioned, data: pd.DataFrame) -> list[str]:
    """With the columns that a dot stands for."""
    taken = {
        *names.responses,
        *request.role_columns,
        *(h for h in data if is_replicate(request, h)),
    }
    terms = parse_model(request.formula, [name for name in data if name not in taken]).terms
    used = {name for factor in factors_of(terms) for name in variables_of(factor)}
    return [name for name in data if name in used or name in names.covariates]


def _model_options(request: Request) -> dict[str, Any]:
    options = {name: value for name in _MODEL_OPTIONS if (value := getattr(request, name))}
    for name in options:
        takers = [
            model
            for model, fitter in _FITTERS.items()
            if name in inspect.signature(fitter).parameters
        ]
        if request.model not in takers:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to --model {request.model}. Leave it "
                f"out, or use --model {' or '.join(takers)}."
            )
    if request.no_check and "check" in inspect.signature(_FITTERS[request.model]).parameters:
        options["check"] = False
    return options
