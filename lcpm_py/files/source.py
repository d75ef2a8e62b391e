"""The bytes of a path or stream, and the format they are in."""

import os
import re
import sys
from pathlib import Path
from typing import IO, Any

from lcpm_py.errors import InputError
from lcpm_py.files.limits import require_bytes
from lcpm_py.messages import show

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

TEXT_FORMATS = {"csv": None, "tsv": "\t", "whitespace": " "}
_SIGNATURES = {
    "xlsx": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "sav": rb"\$FL[23]@",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
}
FORMATS = (*TEXT_FORMATS, *_SIGNATURES)


def load(source: Source) -> bytes | str:
    """All of the source: text if the caller opened it as text, else bytes."""
    try:
        content = _read(source)
    except OSError as error:
        name = os.fspath(source) if isinstance(source, os.PathLike) else source
        raise InputError(f"Cannot read {show(name)}: {error.strerror or error}.") from error
    except UnicodeError as error:
        raise InputError(
            f"The open file cannot be decoded ({error}). Pass its path, or open it in binary mode."
        ) from error
    if not content:
        raise InputError("The file is empty. Save or export it again.")
    require_bytes(len(content))
    return content


def _read(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        return getattr(sys.stdin, "buffer", sys.stdin).read()
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        require_bytes(path.stat().st_size)
        return path.read_bytes()
    if not hasattr(source, "read"):
        raise InputError(f"Expected a path, '-' or an open file, not {type(source).__name__}.")
    return source.read()


def detect_format(content: bytes | str) -> str:
    """The format by the first bytes: extensions lie, and standard input has none."""
    if isinstance(content, bytes):
        for name, signature in _SIGNATURES.items():
            if re.match(signature, content):
                return name
    return "csv"
