"""The steps of `lcpm effect`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from lcpm_py.api.effect import Effect
from lcpm_py.api.exposure import exposure_effect
from lcpm_py.cli.effect.checks import require_use_of_benefit, require_valid_flags
from lcpm_py.cli.effect.outcomes import Outcomes
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.lists import one_formula
from lcpm_py.cli.ordering import requests_by_formula
from lcpm_py.cli.reading import read_data
from lcpm_py.cli.results import Results
from lcpm_py.cli.running import spinner
from lcpm_py.cli.study import StudyFile, covariates, further_columns, study_options
from lcpm_py.cli.wording import column_among, value_of
from lcpm_py.errors import LcpmError
from lcpm_py.formula.parsing import Mentioned, mentioned_names
from lcpm_py.frames.table import distinct
from lcpm_py.messages import show
from lcpm_py.parallel.workers import note_progress


def results_of(request: EffectRequest, warnings: list[str]) -> Results:
    require_valid_flags(request)
    formulas, effects = request.formulas, []

    with spinner(request):
        mentioned = {}
        for formula in formulas:
            with _about(formula, formulas):
                mentioned[formula] = mentioned_names(formula, _side_formulas(request))
        data = read_data(request, _together(list(mentioned.values())), further_columns(request))
        study = StudyFile(request, data)
        requests = requests_by_formula(request, request.formulas, data)
        for k, (formula, outcome_request) in enumerate(requests.items(), 1):
            if formulas[1:]:
                note_progress(f"outcome {k} of {len(formulas)}")
            with _about(formula, formulas):
                effects.append(_effect(outcome_request, mentioned[formula], study))
        require_use_of_benefit(request, effects[0]._comparison.has_several_cuts)
        outcomes = Outcomes(request, effects, study.restriction, list(warnings))
        further = []
        for k, formula in enumerate(formulas):
            note_progress(f"further analyses of outcome {k + 1} of {len(formulas)}")
            with _about(formula, formulas):
                further.append(outcomes.further_analyses(k))
    return outcomes.results(further)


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
