"""From a request to a fit."""

import inspect
from collections.abc import Callable
from typing import Any, cast

import pandas as pd

from lcpm_py import api
from lcpm_py.choices import SinglePsu
from lcpm_py.cli.lists import known_level, numbers, split
from lcpm_py.cli.request import Model, Request
from lcpm_py.cli.tables import about, read_data, read_further
from lcpm_py.design.expressions import variables_of
from lcpm_py.design.formula import Mentioned, mentioned_names, parse_model
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.design.terms import factors_of
from lcpm_py.errors import InputError
from lcpm_py.files import match_levels
from lcpm_py.result import Result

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


def fit(request: Request) -> Result:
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
        options["design"] = SurveyDesign(
            request.weights,
            request.psu,
            request.strata,
            request.fpc,
            subpopulation=request.subpopulation,
            single_psu=cast(SinglePsu, request.single_psu or "error"),
            df=request.design_df,
        )
    return _FITTERS[request.model](
        request.formula,
        data,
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


def _covariates(request: Request, names: Mentioned, data: pd.DataFrame) -> list[str]:
    """With the columns that a dot stands for."""
    taken = {*names.responses, *request.role_columns}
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
