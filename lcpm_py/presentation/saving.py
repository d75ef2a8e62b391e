"""Files that are written whole or not at all, for the library and the command alike."""

import errno
import os
import secrets
import stat
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from lcpm_py.errors import InputError
from lcpm_py.messages import listing, show

Format = TypeVar("Format", bound=str)
_OTHER_ENDINGS = {"htm": "html", "latex": "tex", "markdown": "md"}


class SaveError(InputError, OSError):
    """A file cannot be written."""

    @staticmethod
    def of(name: str, error: OSError) -> "SaveError":
        """Our words for the error, in a class that `except PermissionError` and the like catch."""
        kind = next((k for k in _KINDS if issubclass(k, type(error))), SaveError)
        failure = kind(f"{show(name)} cannot be written ({error.strerror}). Choose another place.")
        failure.errno = error.errno
        return failure


class _NoFolderError(SaveError, FileNotFoundError): ...


class _ForbiddenError(SaveError, PermissionError): ...


class _FolderError(SaveError, IsADirectoryError): ...


class _FileForFolderError(SaveError, NotADirectoryError): ...


_KINDS = (SaveError, _NoFolderError, _ForbiddenError, _FolderError, _FileForFolderError)


def format_of(path: str | os.PathLike[str], formats: Collection[Format], what: str) -> Format:
    """The format that the ending of a file's name asks for."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A {what} is saved under a file name, not to a {type(path).__name__}. For its content "
            "call `render`."
        )
    ending = Path(path).suffix.lower().removeprefix(".")
    for known in formats:
        if known == _OTHER_ENDINGS.get(ending, ending):
            return known
    raise InputError(
        f"The name {show(os.fspath(path))} gives no format for the {what}. End it in one of "
        f"{listing([f'.{known}' for known in formats])}."
    )


def write_all(contents: Mapping[str, str | bytes]) -> None:
    """Write the files as drafts first, so that a failure leaves every target as it was."""
    staged: dict[Path, Path] = {}
    try:
        for name, given in contents.items():
            target, content = Path(os.path.expanduser(name)), encoded(given, name)
            if _is_stream(target):
                with target.open("ab") as handle:
                    handle.write(content)
                continue
            target = Path(os.path.realpath(target))
            if target.exists() and not os.access(target, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            draft = target.with_name(f".lcpm-{secrets.token_hex(8)}.tmp")
            staged[draft] = target
            with draft.open("xb") as handle:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                handle.write(content)
                handle.flush()
                os.fsync(handle.fileno())
        for draft, target in staged.items():
            draft.replace(target)
    except ValueError as error:
        raise InputError(f"{show(name)} is no possible name for a file ({error}).") from error
    except OSError as error:
        raise SaveError.of(str(target), error) from error
    finally:
        for draft in staged:
            with suppress(OSError):
                draft.unlink()


def encoded(content: str | bytes, name: str = "") -> bytes:
    """Text as UTF-8. Excel reads a CSV file so only if it starts with a byte-order mark."""
    if isinstance(content, bytes):
        return content
    marked = name.lower().endswith(".csv") and not content.isascii()
    return content.encode("utf-8-sig" if marked else "utf-8", "backslashreplace")


def _is_stream(path: Path) -> bool:
    """Whether it is a device, pipe or open descriptor, which can be written but not replaced."""
    descriptor = path.parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    return path.exists() and (descriptor or not path.is_file())
