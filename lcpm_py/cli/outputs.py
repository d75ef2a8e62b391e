"""Output files: written whole or not at all, and never over an input."""

import os
import secrets
import stat
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from lcpm_py.cli.request import Request
from lcpm_py.errors import InputError
from lcpm_py.messages import show

STANDARD_STREAM = "-"
_OTHER_FORMATS = (".xlsx", ".xls", ".sav", ".dta", ".sas7bdat", ".parquet", ".pdf", ".docx")


def require_writable_targets(request: Request) -> None:
    """Before any work is done, so that a slip costs no time."""
    inputs = [
        name for name in (request.file, request.predict, request.valid_at, request.catalog) if name
    ]
    if inputs.count(STANDARD_STREAM) > 1:
        raise InputError("Two inputs are standard input. Give one of them as a file.")
    targets = {
        "--csv": request.csv,
        "--report": request.report,
        "--predictions": request.predictions_target,
    }
    named = {flag: target for flag, target in targets.items() if target is not None}
    streamed = [flag for flag, target in named.items() if target == STANDARD_STREAM]
    if len(streamed) + request.as_json > 1:
        flags = " and ".join([*streamed, *(["--json"] if request.as_json else [])])
        raise InputError(f"{flags} would all write to standard output. Send all but one to a file.")
    files = {flag: Path(target) for flag, target in named.items() if target != STANDARD_STREAM}
    for flag, path in files.items():
        try:
            _require_writable(
                flag, path, inputs, [other for name, other in files.items() if name != flag]
            )
        except OSError as error:
            raise _unwritable(str(path), error) from error


def write_all(contents: Mapping[str, str]) -> None:
    """Every file is complete beside its target before any replaces one."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            target = Path(name).resolve()
            draft = target.with_name(f".lcpm-{secrets.token_hex(8)}.tmp")
            staged[draft] = target
            with draft.open("x", encoding="utf-8", newline="") as handle:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                handle.write(content)
                handle.flush()
                os.fsync(handle.fileno())
        for draft, target in staged.items():
            draft.replace(target)
    except OSError as error:
        raise _unwritable(str(target), error) from error
    finally:
        for draft in staged:
            with suppress(OSError):
                draft.unlink()


def write_stdout(text: str) -> None:
    """Flushes, so that a failure is an error here and not a traceback at exit."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise  # the reader has seen enough, and typer ends the command quietly
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"Standard output cannot be written ({error.strerror}).") from error


def _require_writable(flag: str, path: Path, inputs: list[str], others: list[Path]) -> None:
    where = f"{flag} {show(str(path))}"
    if str(path).startswith("--"):
        raise InputError(f"{flag} is followed by another flag. Name the file to write.")
    if any(_is_input(path, source) for source in inputs):
        raise InputError(
            f"{where} is an input file, and would be overwritten. Choose another name."
        )
    if any(path.resolve() == other.resolve() for other in others):
        raise InputError(f"{where} is named for two outputs. Give each its own file.")
    if path.suffix.lower() in _OTHER_FORMATS:
        suffix = ".html" if flag == "--report" else ".csv"
        raise InputError(f"{where} names a format that is not written. End the name in {suffix}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{where} is not a regular file. Name a file, or - for standard output.")
    if not path.resolve().parent.is_dir():
        raise InputError(
            f"{where} is in a folder that does not exist. Create it, or choose another."
        )


def _is_input(path: Path, source: str) -> bool:
    """Also through a link, or a shell's redirection of standard input."""
    try:
        found = (
            os.fstat(sys.stdin.fileno())
            if source == STANDARD_STREAM
            else Path(source).expanduser().stat()
        )
        return os.path.samestat(path.stat(), found)
    except (OSError, ValueError):
        return False


def _unwritable(name: str, error: OSError) -> InputError:
    return InputError(f"{show(name)} cannot be written ({error.strerror}). Choose another place.")
