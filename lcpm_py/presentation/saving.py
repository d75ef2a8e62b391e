"""Files that are written whole or not at all, for the library and the command alike."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from lcpm_py.errors import InputError
from lcpm_py.messages import listing, show

Format = TypeVar("Format", bound=str)
Step = Callable[[], object]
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


def destination(name: str) -> Path:
    """What writing to a name would change, with ~, links and .. resolved."""
    path = Path(os.path.expanduser(name))
    return path if _is_stream(path) else Path(os.path.realpath(path))


def write_all(contents: Mapping[str, str | bytes]) -> None:
    """Write every file or none: all are prepared first, and a later failure undoes the earlier."""
    with ExitStack() as drafts, ExitStack() as undo:
        steps = {}
        # What goes to a stream cannot be taken back, so it goes last.
        for name in sorted(contents, key=lambda name: _is_stream(Path(name))):
            with _explained(name):
                content = encoded(contents[name], name)
                steps[name] = _prepared(destination(name), content, drafts)
        for name, (write, restore) in steps.items():
            undo.callback(_attempt, restore)
            with _explained(name):
                write()
        undo.pop_all()


def encoded(content: str | bytes, name: str = "") -> bytes:
    """Text as UTF-8. Excel reads a CSV file so only if it starts with a byte-order mark."""
    if isinstance(content, bytes):
        return content
    marked = name.lower().endswith(".csv") and not content.isascii()
    return content.encode("utf-8-sig" if marked else "utf-8", "backslashreplace")


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{show(name)} is no possible name for a file ({error}).") from error
    except OSError as error:
        raise SaveError.of(name, error) from error


def _prepared(target: Path, content: bytes, drafts: ExitStack) -> tuple[Step, Step]:
    """The step that gives a target its content, and the step that restores it."""
    if _is_stream(target):
        return partial(_append, target, content), lambda: None
    restore: Step = target.unlink
    if exists := target.exists():
        if not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with target.open("r+b") as handle:  # Windows refuses this while Word has the file open.
            restore = partial(_restore, target, handle.read(), target.stat())
    # A draft takes the target's place at one stroke, so that even a crash leaves no half file.
    draft = target.with_name(f".lcpm-{secrets.token_hex(8)}.tmp")
    drafts.callback(_attempt, draft.unlink)
    if not exists:
        draft.touch(exist_ok=False)
    elif not _made_like(draft, target):
        return partial(_overwrite, target, content), restore
    _overwrite(draft, content)
    return partial(draft.replace, target), restore


def _made_like(draft: Path, target: Path) -> bool:
    """Create a draft with the target's owner, group and permissions. False if that cannot be done.

    A draft would also lose the target's hard links, and on Windows its list of who has access.
    """
    status = target.stat()
    if sys.platform == "win32" or status.st_nlink > 1:
        return False
    try:
        draft.touch(0o600, exist_ok=False)
        os.chown(draft, status.st_uid, status.st_gid)
        shutil.copystat(target, draft)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    return True


def _overwrite(path: Path, content: bytes) -> None:
    # The file is cut only afterwards, so that on a full disk its old content still fits.
    with path.open("r+b") as handle:
        handle.write(content)
        handle.truncate()
        os.fsync(handle.fileno())


def _restore(path: Path, content: bytes, status: os.stat_result) -> None:
    if path.read_bytes() != content:
        _overwrite(path, content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def _append(stream: Path, content: bytes) -> None:
    with stream.open("ab") as handle:
        handle.write(content)


def _attempt(step: Step) -> None:
    """Tidy up, without hiding the error that made it necessary."""
    with suppress(OSError):
        step()


def _is_stream(path: Path) -> bool:
    """Whether it is a device, pipe or open descriptor, which can be written but not replaced."""
    descriptor = path.parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    return os.path.exists(path) and (descriptor or not path.is_file())
