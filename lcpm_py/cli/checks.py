"""Slips in the flags themselves, found before any file is read."""

from typing import Any, get_args

from lcpm_py.arguments.choices import PredictionKind
from lcpm_py.cli.request import OUTPUTS, Request
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.intervals import METHODS
from lcpm_py.inference.hypotheses.proportionality.common_slopes import NAMES
from lcpm_py.messages import listing, show

_PRINTED = (
    "tests",
    "standardize",
    "bootstrap",
    "compare_estimators",
    "interaction",
    "win_odds",
    "evalues",
)
_FOR_ONE_FIT = (
    "tests",
    "bootstrap",
    "cross_check",
    "compare_estimators",
    "deletions",
    "predict",
    "report",
)
_COMPANIONS = {
    "subgroup_table": ("by",),
    "subgroup_plot": ("by",),
    "exposure": ("by", "interaction", "win_odds", "compare_estimators"),
    "over": ("standardize", "win_odds"),
    "per": ("table", "plot"),
    "labels": ("table", "plot", "by", "report"),
}
_PATHS = ("file", "valid_at", "predict", "catalog", *OUTPUTS)


def decoded(options: dict[str, Any]) -> dict[str, Any]:
    """An ASCII locale leaves accented arguments undecoded, which only suits file names."""
    return {name: value if name in _PATHS else _as_utf8(value) for name, value in options.items()}


def _as_utf8(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_utf8(item) for item in value]
    if not isinstance(value, str) or not any("\udc80" <= char <= "\udcff" for char in value):
        return value
    try:
        return value.encode(errors="surrogateescape").decode()
    except UnicodeError as error:
        raise InputError(
            f"The argument {show(value)} is not UTF-8. Set the terminal or script to UTF-8."
        ) from error


def require_valid_flags(request: Request) -> None:
    _require_choices(request)
    if request.cluster is not None and request.has_design:
        raise InputError("--cluster does not apply to a survey design. Name the clusters in --psu.")
    if request.predict is None and (request.predictions or request.predict_kind != "prob"):
        flag = "--predictions" if request.predictions else "--predict-kind"
        raise InputError(f"{flag} needs rows to predict for. Name their file with --predict.")
    _require_companions(request)
    printed = _given(request, *_PRINTED) + ["--by"] * bool(
        request.by and not _saves_subgroups(request)
    )
    streamed = [flag for flag, target in request.targets.items() if target == "-"]
    if printed and streamed and request.report is None:
        raise InputError(
            f"{streamed[0]} takes standard output, so the results of {' and '.join(printed)} would "
            "be lost. Send it to a file, or add --report."
        )
    if request.imputation is not None and (single := _given(request, *_FOR_ONE_FIT)):
        raise InputError(
            f"{single[0]} is for a single fit, and cannot be pooled. Leave out either it or "
            "--imputation. For a page about the pooled fit, use --table OUT.html."
        )


def _given(request: Request, *fields: str) -> list[str]:
    flags = {"tests": "test", "labels": "label"}
    return [f"--{flags.get(f, f).replace('_', '-')}" for f in fields if getattr(request, f)]


def _saves_subgroups(request: Request) -> bool:
    return bool(request.subgroup_table or request.subgroup_plot)


def _require_companions(request: Request) -> None:
    for field, needed in _COMPANIONS.items():
        if (flag := _given(request, field)) and not _given(request, *needed):
            others = " or ".join(f"--{name.replace('_', '-')}" for name in needed)
            raise InputError(f"{flag[0]} has no use alone. Add {others}, or leave it out.")


def _require_choices(request: Request) -> None:
    for flag, values, choices in (
        ("--test", request.tests or (), NAMES),
        ("--intervals", [request.intervals], METHODS),
        ("--predict-kind", [request.predict_kind], get_args(PredictionKind)),
    ):
        for value in values:
            if value not in choices:
                raise InputError(
                    f"{flag} {show(value)} is not known. Use one of {listing(choices)}."
                )
