"""The steps of `lcpm effect`: check the flags, read the file, estimate and analyse each effect."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from lcpm_py.analysis.followups.noninferiority import checked_margin
from lcpm_py.api.effect import Effect
from lcpm_py.api.exposure import exposure_effect
from lcpm_py.cli.checks import require_companions, require_somewhere_to_print
from lcpm_py.cli.effect.analyses import EffectAnalyses
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.lists import one_formula
from lcpm_py.cli.ordering import requests_by_formula
from lcpm_py.cli.reading import read_data
from lcpm_py.cli.results import Results
from lcpm_py.cli.running import spinner
from lcpm_py.cli.study import StudyFile, covariates, further_columns, study_options
from lcpm_py.cli.wording import column_among, value_of
from lcpm_py.errors import InputError, LcpmError
from lcpm_py.formula.parsing import Mentioned, mentioned_names
from lcpm_py.messages import distinct, show
from lcpm_py.parallel.workers import note_progress

# Several formulas are printed as a table, so they too give the options of a table a use.
_TABLES = ("table", "report", "more_formulas")
_WORDED = (
    *_TABLES,
    "plot",
    "levels_plot",
    "balance_plot",
    "baseline_table",
    "propensity_plot",
    "by",
    "extremes",
    "margin",
    "ratio_margin",
)
_COMPANIONS = {
    "labels": _WORDED,
    "levels": _WORDED,
    "prevalence": (*_TABLES, "by"),
    "units": (*_TABLES, "baseline_table"),
    "subgroup_table": ("by",),
    "subgroup_plot": ("by",),
    "no_nnt": _TABLES,
    "risks": _TABLES,
    "overall": _TABLES,
    "baseline": ("baseline_table", "report"),
    "medians": ("baseline_table", "report"),
    "digits": ("baseline_table", "report"),
}
_FOR_ONE_FORMULA = (
    "levels_plot",
    "balance_plot",
    "propensity_plot",
    "subgroup_table",
    "subgroup_plot",
    "rows",
)


def results_of(request: EffectRequest, warnings: list[str]) -> Results:
    _require_valid_flags(request)
    formulas, effects = request.formulas, []

    with spinner(request):
        mentioned = {}
        for formula in formulas:
            with _about(formula, formulas):
                mentioned[formula] = mentioned_names(formula, _side_formulas(request))
        data = read_data(request, _together(list(mentioned.values())), further_columns(request))
        study = StudyFile(request, data)
        requests = requests_by_formula(request, formulas, data)
        for k, (formula, outcome_request) in enumerate(requests.items(), 1):
            if len(formulas) > 1:
                note_progress(f"outcome {k} of {len(formulas)}")
            with _about(formula, formulas):
                effects.append(_effect(outcome_request, mentioned[formula], study))
        # --benefit also serves the win odds, which only an outcome with several cuts has.
        if request.benefit and effects[0].frame["cut"].nunique() <= 1:
            require_companions(request, {"benefit": (*_TABLES, "margin", "ratio_margin")})
        analyses, notes = EffectAnalyses(request, effects, study.restriction), list(warnings)
        by_outcome = []
        for k, formula in enumerate(formulas):
            note_progress(f"further analyses of outcome {k + 1} of {len(formulas)}")
            with _about(formula, formulas):
                by_outcome.append(list(analyses.of_outcome(k)))
    return analyses.results(by_outcome, notes)


@contextmanager
def _about(formula: str, formulas: list[str]) -> Iterator[None]:
    """Say which of several formulas an error is about."""
    try:
        yield
    except LcpmError as error:
        if len(formulas) == 1:
            raise
        raise LcpmError(f"The outcome of {show(formula)} cannot be analysed. {error}") from error


def _effect(request: EffectRequest, names: Mentioned, study: StudyFile) -> Effect:
    data = study.data.copy(deep=False)
    options: dict[str, Any] = study_options(request, names, data, event=request.event)
    exposure = request.exposure and column_among(list(data), request.exposure, "--exposure")
    arms = exposure or next(iter(covariates(request, names, data)), None)
    if request.reference is not None and arms is not None:
        options["reference"] = value_of(data[arms], request.reference, "--reference")
    analyse = partial(
        exposure_effect,
        request.formula,
        exposure=exposure,
        randomized=request.randomized,
        population=cast(Any, request.population),
        alpha=request.alpha,
        flexible=request.flexible,
        check=not request.no_check,
        **_side_formulas(request),
        **options,
    )
    return study.analysed(data, analyse)


def _side_formulas(request: EffectRequest) -> dict[str, Any]:
    """The terms of the models beside the outcome's, by their option."""
    return {"propensity": one_formula(request.propensity), "dropout": one_formula(request.dropout)}


def _together(mentioned: list[Mentioned]) -> Mentioned:
    """The columns of all the formulas, so that the file is read once."""
    return mentioned[0]._replace(
        responses=distinct(name for one in mentioned for name in one.responses),
        covariates=distinct(name for one in mentioned for name in one.covariates),
        dotted=any(one.dotted for one in mentioned),
    )


def _require_valid_flags(request: EffectRequest) -> None:
    for measure, size in request.margins.items():
        if not request.benefits:
            raise InputError("A margin needs a direction. Add --benefit higher or --benefit lower.")
        for benefit in request.benefits:
            if benefit in ("fewer", "more"):  # The other words wait for the outcome's levels.
                checked_margin(size, benefit, measure)
    require_companions(request, _COMPANIONS)
    unsaved = [] if request.given("subgroup_table", "subgroup_plot") else ["by"]
    margins = [] if request.table else ["margin", "ratio_margin"]
    require_somewhere_to_print(request, request.given("extremes", *margins, *unsaved))
    if request.imputation is not None and request.rows is not None:
        raise InputError("--rows is for one data set. Leave out either it or --imputation.")
    if request.more_formulas and (single := request.given(*_FOR_ONE_FORMULA)):
        raise InputError(
            f"{single[0]} is for one formula. Give only that one, or use --report for them all."
        )
    for formula in request.more_formulas or ():
        if "~" not in formula:
            raise InputError(f"{show(formula)} is no formula. Put quotes round each whole formula.")
        if request.formulas.count(formula) > 1:
            raise InputError(f"The formula {show(formula)} is given twice. Leave one out.")
