"""From a request to a fit."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import lcpm_py.api.models as api
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.cli.fit.request import FitRequest, ModelChoice
from lcpm_py.cli.lists import column_and_values, numbers, one_formula, parse_list
from lcpm_py.cli.ordering import requests_by_formula
from lcpm_py.cli.reading import about, read_data, read_further
from lcpm_py.cli.study import StudyFile, covariates, further_columns, study_options
from lcpm_py.cli.where import Restriction
from lcpm_py.errors import InputError
from lcpm_py.formula.conditions import columns_named
from lcpm_py.formula.parsing import mentioned_names

_FITTERS: dict[ModelChoice, Callable[..., Result]] = {
    ModelChoice.PPM: api.ppm,
    ModelChoice.LCPM: api.lcpm,
    ModelChoice.LOG_BINOMIAL: api.log_binomial,
    ModelChoice.CLM: api.clm,
    ModelChoice.MULTINOMIAL: api.multinomial,
}
_FORMULAS = ("nonparallel", "scale")
_MODEL_OPTIONS = (
    "estimator",
    "event",
    "reference",
    "link",
    "sign",
    *_FORMULAS,
    "constraints",
    "nonpositive_cuts",
    "valid_at",
)


def fit(request: FitRequest) -> tuple[Result | Pooled, Restriction | None]:
    options = _model_options(request)
    names = mentioned_names(request.formula, {name: options.get(name) for name in _FORMULAS})
    data = read_data(request, names, _further_columns(request))
    [request] = requests_by_formula(request, [request.formula], data).values()
    options |= study_options(request, names, data, event=request.event, reference=request.reference)
    if request.valid_at is not None:
        columns = [*covariates(request, names, data), *filter(None, [request.offset])]
        with about("--valid-at"):
            options["valid_at"] = read_further(request, request.valid_at, data, columns)
    fitter = partial(
        _FITTERS[request.model],
        request.formula,
        offset=request.offset,
        cov=request.cov,
        add_to_empty=request.add_to_empty,
        solver=request.solver,
        start=None
        if request.start is None
        else numbers(parse_list(request.start), float, "--start"),
        **options,
    )
    study = StudyFile(request, data)
    return study.analysed(data, fitter), study.restriction


def _further_columns(request: FitRequest) -> list[str]:
    """The columns that analyses of the fit may need, whether they are in the model or not."""
    second = request.interaction and (
        column_and_values(request.interaction)[0] or request.interaction
    )
    return [*further_columns(request), *filter(None, [second]), *columns_named(request.over or "")]


def _model_options(request: FitRequest) -> dict[str, Any]:
    """The options that only some models take. One that this model does not take is refused."""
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
    options |= {name: one_formula(options[name]) for name in _FORMULAS if name in options}
    if request.no_check and "check" in inspect.signature(_FITTERS[request.model]).parameters:
        options["check"] = False
    return options
