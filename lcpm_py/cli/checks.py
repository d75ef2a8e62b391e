"""Slips in the flags themselves, found before any file is read."""

from typing import Any

from lcpm_py.cli.request import Request
from lcpm_py.errors import InputError
from lcpm_py.inference.coefficients.intervals import METHODS
from lcpm_py.inference.hypotheses.proportionality.common_slopes import NAMES
from lcpm_py.messages import listing, show

_PREDICTION_KINDS = ("prob", "cumulative", "class", "linear")
_PATHS = ("file", "valid_at", "predict", "catalog", "csv", "report", "predictions")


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
    analyses = request.tests or request.standardize or request.bootstrap
    if analyses and request.report is None and "-" in (request.csv, request.predictions_target):
        raise InputError(
            "The CSV takes standard output, so the results of --test, --standardize or --bootstrap "
            "would be lost. Send it to a file with --csv or --predictions, or add --report."
        )


def _require_choices(request: Request) -> None:
    for flag, values, choices in (
        ("--test", request.tests or (), NAMES),
        ("--intervals", [request.intervals], METHODS),
        ("--predict-kind", [request.predict_kind], _PREDICTION_KINDS),
    ):
        for value in values:
            if value not in choices:
                raise InputError(
                    f"{flag} {show(value)} is not known. Use one of {listing(choices)}."
                )
