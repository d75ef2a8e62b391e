"""Slips in the flags themselves, which both commands look for before any file is read."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, get_args

from lcpm_py.arguments.choices import Benefit
from lcpm_py.cli.request import Request, flag_of
from lcpm_py.errors import InputError
from lcpm_py.messages import listing, show


def decoded(options: dict[str, Any], paths: Collection[str]) -> dict[str, Any]:
    """The options as UTF-8 text. An ASCII locale leaves accents undecoded, as only `paths` need."""
    return {name: value if name in paths else _as_utf8(value) for name, value in options.items()}


def require_shared_flags(request: Request) -> None:
    given = request.benefits
    require_known(
        "--benefit", [given] if isinstance(given, str) else given or (), get_args(Benefit)
    )
    if request.cluster is not None and request.has_design:
        raise InputError("--cluster does not apply to a survey design. Name the clusters in --psu.")


def require_known(flag: str, values: Iterable[str], choices: Collection[str]) -> None:
    for value in values:
        if value not in choices:
            raise InputError(f"{flag} {show(value)} is not known. Use one of {listing(choices)}.")


def require_companions(request: Request, companions: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse a flag that would do nothing. `companions` gives the flags of which each needs one."""
    for field, needed in companions.items():
        if request.given(field) and not request.given(*needed):
            others = " or ".join(map(flag_of, needed))
            raise InputError(f"{flag_of(field)} has no use alone. Add {others}, or leave it out.")


def require_somewhere_to_print(request: Request, printed: list[str]) -> None:
    """Refuse to give standard output to a file if the results of the flags `printed` need it."""
    streamed = [flag for flag, target in request.targets.items() if target == "-"]
    if printed and streamed and request.report is None:
        raise InputError(
            f"{streamed[0]} takes standard output, so the results of {' and '.join(printed)} would "
            "be lost. Send it to a file, or add --report."
        )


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
