"""The checks of flags and of output files that all the commands make before reading any data."""

import os
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, get_args

from lcpm_py.arguments.choices import Benefit
from lcpm_py.cli.request import STANDARD_STREAM, Asked, Request, flag_of
from lcpm_py.errors import InputError
from lcpm_py.messages import listing, show
from lcpm_py.presentation.saving import SaveError, destination, format_of
from lcpm_py.presentation.tables.table import TableFormat

_FIGURES = (".png", ".svg", ".pdf")
_OTHER_FORMATS = (".xlsx", ".xls", ".sav", ".dta", ".sas7bdat", ".parquet", ".pdf", ".docx")


def require_shared_flags(request: Request) -> None:
    require_known("--benefit", request.benefits, get_args(Benefit))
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
    if printed and (streamed := _streamed(request)) and request.report is None:
        raise InputError(
            f"{streamed[0]} takes standard output, so the results of {' and '.join(printed)} would "
            "be lost. Send it to a file, or add --report."
        )


def with_plain_targets(request: Asked) -> Asked:
    """The request with ~ expanded in its outputs, and - in place of a name like /dev/stdout."""
    plain: dict[str, Any] = {}
    for field in request.output_fields():
        if (name := getattr(request, field)) is not None:
            name = os.path.expanduser(name)
            is_stdout = name != os.devnull and _is_same(destination(name), sys.stdout)
            plain[field] = STANDARD_STREAM if is_stdout else name
    return replace(request, **plain)


def require_writable_targets(request: Request) -> None:
    """Refuse outputs that clash or cannot be written, before any time is spent on the fit."""
    inputs = [name for field in request.INPUTS if (name := getattr(request, field))]
    if inputs.count(STANDARD_STREAM) > 1:
        raise InputError("Two inputs are standard input. Give one of them as a file.")
    named, streamed = request.targets, _streamed(request)
    if len(streamed) + request.as_json > 1:
        flags = " and ".join([*streamed, *(["--json"] if request.as_json else [])])
        raise InputError(f"{flags} would all write to standard output. Send all but one to a file.")
    for flag, target in named.items():
        _require_format(flag, target)
    taken: list[Path] = []
    for flag, target in named.items():
        if target != STANDARD_STREAM:
            try:
                _require_writable(f"{flag} {show(target)}", destination(target), inputs, taken)
            except OSError as error:
                raise SaveError.of(target, error) from error
            taken.append(destination(target))


def _streamed(request: Request) -> list[str]:
    """The flags whose output goes to standard output."""
    return [flag for flag, target in request.targets.items() if target == STANDARD_STREAM]


def _require_writable(where: str, path: Path, inputs: list[str], others: list[Path]) -> None:
    # An output may be an input through a link, or through a redirection of standard input.
    sources = (sys.stdin if name == STANDARD_STREAM else destination(name) for name in inputs)
    if any(_is_same(path, source) for source in sources):
        raise InputError(
            f"{where} is an input file, and would be overwritten. Choose another name."
        )
    if any(path == other or _is_same(path, other) for other in others):
        raise InputError(f"{where} is named for two outputs. Give each its own file.")
    if path.is_dir():
        raise InputError(f"{where} is a folder. Name a file, or - for standard output.")
    if not path.parent.is_dir():
        raise InputError(
            f"{where} is in a folder that does not exist. Create it, or choose another."
        )


def _require_format(flag: str, target: str) -> None:
    ending = Path(target).suffix.lower()
    if target.startswith("--"):
        raise InputError(f"{flag} is followed by another flag. Name the file to write.")
    if flag.endswith("table"):
        if target != STANDARD_STREAM:
            format_of(target, get_args(TableFormat), "table")
        return
    if flag.endswith("plot"):
        wanted, suits = ", ".join(_FIGURES), ending in _FIGURES
    elif flag == "--report":
        wanted, suits = ".docx or .html", ending == ".docx" or ending not in _OTHER_FORMATS
    else:
        wanted, suits = ".csv", ending not in _OTHER_FORMATS
    if not suits:
        raise InputError(
            f"{flag} {show(target)} names a format that is not written. End the name in {wanted}."
        )


def _is_same(path: Path, other: Path | IO[str]) -> bool:
    try:
        other_stat = other.stat() if isinstance(other, Path) else os.fstat(other.fileno())
        return os.path.samestat(path.stat(), other_stat)
    except (OSError, ValueError):
        return False
