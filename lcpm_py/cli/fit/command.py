"""The steps of `lcpm fit`: check the flags, read the file, fit the model and analyse it."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import lcpm_py.api.models as api
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.arguments.choices import (
    IntervalMethod,
    PredictedClusters,
    PredictionKind,
    ProportionalityMethod,
)
from lcpm_py.cli.checks import require_companions, require_known, require_somewhere_to_print
from lcpm_py.cli.fit.analyses import FitAnalyses
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.lists import column_and_values, numbers, one_formula, parse_list
from lcpm_py.cli.ordering import requests_by_formula
from lcpm_py.cli.reading import about_file, read_data, read_further
from lcpm_py.cli.request import flag_of
from lcpm_py.cli.results import Results
from lcpm_py.cli.running import spinner
from lcpm_py.cli.study import Restriction, StudyFile, covariates, further_columns, study_options
from lcpm_py.errors import InputError, warn
from lcpm_py.formula.conditions import columns_named
from lcpm_py.formula.parsing import mentioned_names

_FITTERS: dict[str, Callable[..., Result]] = {
    "ppm": api.ppm,
    "lcpm": api.lcpm,
    "log-binomial": api.log_binomial,
    "clm": api.clm,
    "multinomial": api.multinomial,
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
# The results of these flags have no file of their own, and are printed below the summary.
_PRINTED = (
    "tests",
    "standardize",
    "bootstrap",
    "compare_estimators",
    "interaction",
    "win_odds",
    "evalues",
)
_OF_THE_BOUNDARY = ("boundary_plot", "likelihood_plot")
_FOR_ONE_FIT = (
    "tests",
    "bootstrap",
    "cross_check",
    "compare_estimators",
    "deletions",
    "predict",
    "random_effects",
    "random_effects_plot",
    *_OF_THE_BOUNDARY,
)
_WORDED = ("table", "plot", "by", "report", "curve_plot")
_COMPANIONS = {
    "subgroup_table": ("by",),
    "subgroup_plot": ("by",),
    "curve_plot": ("dose_response",),
    "baseline": ("report",),
    "medians": ("report",),
    "digits": ("report",),
    "exposure": (
        "report",
        "by",
        "interaction",
        "win_odds",
        "compare_estimators",
        *_OF_THE_BOUNDARY,
    ),
    "over": ("standardize", "effect", "win_odds"),
    "benefit": ("effect", "win_odds"),
    "per": ("table", "plot", "report"),
    "no_crude": ("table", "plot", "report"),
    "labels": (*_WORDED, *_OF_THE_BOUNDARY, "random_effects_plot"),
    "levels": (*_WORDED, *_OF_THE_BOUNDARY),
    "prevalence": _WORDED,
    "units": ("table", "by", "report"),
}


def results_of(request: FitRequest, warnings: list[str]) -> Results:
    _require_valid_flags(request)
    if request.bootstrap == 0:
        warn("--bootstrap 0 asks for no resamples, and was ignored. Give a number such as 1000.")
        request = replace(request, bootstrap=None)
    elif request.bootstrap is None and request.is_set("seed"):
        warn("--seed has no use without --bootstrap, and was ignored.")
    with spinner(request):
        result, restriction = fit(request)
    return FitAnalyses(request, result, restriction).results(warnings)


def fit(request: FitRequest) -> tuple[Result | Pooled, Restriction | None]:
    require_known("--model", [request.model], _FITTERS)
    options = _model_options(request)
    names = mentioned_names(request.formula, {name: options.get(name) for name in _FORMULAS})
    data = read_data(request, names, _further_columns(request))
    [request] = requests_by_formula(request, [request.formula], data).values()
    options |= study_options(request, names, data, event=request.event, reference=request.reference)
    if request.valid_at is not None:
        columns = [*covariates(request, names, data), *filter(None, [request.offset])]
        with about_file("--valid-at"):
            options["valid_at"] = read_further(request, request.valid_at, data, columns)
    if request.start is not None:
        options["start"] = numbers(parse_list(request.start), float, "--start")
    fitter = partial(
        _FITTERS[request.model],
        request.formula,
        offset=request.offset,
        cov=request.cov,
        add_to_empty=request.add_to_empty,
        solver=request.solver,
        **options,
    )
    study = StudyFile(request, data)
    return study.analysed(data, fitter), study.restriction


def _further_columns(request: FitRequest) -> list[str]:
    """The columns that analyses of the fit may need, whether they are in the model or not."""
    columns = [*further_columns(request), *columns_named(request.over or "")]
    if request.interaction:
        columns.append(column_and_values(request.interaction)[0] or request.interaction)
    return columns


def _model_options(request: FitRequest) -> dict[str, Any]:
    """The options that only some models take. One that this model does not take is refused."""
    options = {name: value for name in _MODEL_OPTIONS if (value := getattr(request, name))}
    for name in options:
        takers = [model for model in _FITTERS if _takes(model, name)]
        if request.model not in takers:
            raise InputError(
                f"{flag_of(name)} does not apply to --model {request.model}. Leave it "
                f"out, or use --model {' or '.join(takers)}."
            )
    options |= {name: one_formula(options[name]) for name in _FORMULAS if name in options}
    if request.no_check and _takes(request.model, "check"):
        options["check"] = False
    return options


def _takes(model: str, option: str) -> bool:
    return option in inspect.signature(_FITTERS[model]).parameters


def _require_valid_flags(request: FitRequest) -> None:
    require_known("--test", request.tests or (), get_args(ProportionalityMethod))
    require_known("--intervals", [request.intervals], get_args(IntervalMethod))
    require_known("--predict-kind", [request.predict_kind], get_args(PredictionKind))
    require_known("--predict-clusters", [request.predict_clusters], get_args(PredictedClusters))
    for field in ("predictions", "predict_kind", "predict_clusters"):
        if request.predict is None and request.is_set(field):
            raise InputError(
                f"{flag_of(field)} needs rows to predict for. Name their file with --predict."
            )
    require_companions(request, _COMPANIONS)
    if request.effect and not request.report and (of_ratios := request.given("per", "no_crude")):
        raise InputError(
            f"With --effect the table is that of the effect, so {of_ratios[0]} has no use. Leave "
            "out one or the other."
        )
    require_somewhere_to_print(request, _only_printed(request))
    if request.imputation is not None and (single := request.given(*_FOR_ONE_FIT)):
        raise InputError(
            f"{single[0]} is for a single fit, and cannot be pooled. Leave out either it or "
            "--imputation."
        )
    if request.imputation is not None and request.intervals not in ("auto", "wald"):
        complaint = "cannot be pooled: Rubin's rules give Wald intervals."
        raise InputError.about("intervals", request.intervals, complaint)


def _only_printed(request: FitRequest) -> list[str]:
    """The flags whose results go into no file that was asked for."""
    files = {
        "by": ("subgroup_table", "subgroup_plot"),
        "effect": ("table", "plot"),
        "dose_response": ("curve_plot",),
    }
    unsaved = (field for field, outputs in files.items() if not request.given(*outputs))
    return request.given(*_PRINTED, *unsaved)
