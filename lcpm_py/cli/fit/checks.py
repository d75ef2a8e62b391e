"""Slips in the flags of `lcpm fit`, found before any file is read."""

from typing import get_args

from lcpm_py.arguments.choices import PredictedClusters, PredictionKind
from lcpm_py.cli.checks import require_companions, require_known, require_somewhere_to_print
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.request import flag_of
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.intervals import METHODS
from lcpm_py.inference.hypotheses.proportionality.common_slopes import NAMES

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


def require_valid_flags(request: FitRequest) -> None:
    require_known("--test", request.tests or (), NAMES)
    require_known("--intervals", [request.intervals], METHODS)
    require_known("--predict-kind", [request.predict_kind], get_args(PredictionKind))
    require_known("--predict-clusters", [request.predict_clusters], get_args(PredictedClusters))
    for field in ("predictions", "predict_kind", "predict_clusters"):
        if request.predict is None and getattr(request, field) != getattr(FitRequest, field):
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


def _only_printed(request: FitRequest) -> list[str]:
    files = {
        "by": ("subgroup_table", "subgroup_plot"),
        "effect": ("table", "plot", "report"),
        "dose_response": ("curve_plot",),
    }
    unsaved = (field for field, outputs in files.items() if not request.given(*outputs))
    return request.given(*_PRINTED, *unsaved)
