"""Opening a path or stream, unpacking it, and telling its format from its first bytes."""

import bz2
import errno
import gzip
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Literal, TypeAlias, get_args

from lcpm_py.errors import InputError, LimitError, warn
from lcpm_py.messages import listing, show

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
_Text: TypeAlias = Literal["csv", "tsv", "whitespace"]
_Statistical: TypeAlias = Literal["sav", "por", "dta", "sas7bdat", "xpt"]
Format: TypeAlias = Literal[_Text, "xlsx", "parquet", "feather", _Statistical, "rds", "rdata"]
FORMATS: tuple[Format, ...] = get_args(Format)

MAX_BYTES = 4 * 2**30
BLOCK_BYTES = 2**20
_MOST_LAYERS = 3  # of compression within compression; a gzipped file in a zip has two
_LARGE_BYTES = 64 * BLOCK_BYTES  # Up to this size, unpacking is too quick to need a forecast.
_FORECAST_SHARE = 0.03  # At the limit this is 130 MB of text, enough to show how rows pack.
_READ_AHEAD = 2**18  # twice the bytes that Python's decompressors read before they need them
_WRITING_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,
    rb"\xfd7zXZ\0": lzma,
}
# zipfile raises RuntimeError for a password or a method that it lacks.
_BAD_ARCHIVE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DOCUMENTATION = re.compile(r"readme.*|licen[cs]e.*|.*\.(pdf|docx?|rtf|md|html?|do|sps|sas|r)")
_SIGNATURES: dict[Format, bytes] = {
    "xlsx": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "feather": rb"ARROW1\0|FEA1\0|\xff{4}..[\0-\x0f]\0",
    "sav": rb"\$FL[23]@",
    "por": rb".{0,164}ASCII SPSS PORT FILE|.{456,470}SPSSPORT",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "rds": rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    "rdata": rb"RD[XAB][23]\r?\n[XAB]\r?\n",
}
_NOT_READ = {
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*\[)',
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b",
    "an SQLite database": rb"SQLite format 3\0",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a SAS catalog, which holds labels but no data": rb"\0{12}\xc2\xea\x81\x63",
    "a tar, 7z, rar or zstd archive": rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}


def first_bytes(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(4096)
    file.seek(0)
    return start


def detect_format(file: IO[bytes]) -> Format:
    """The format that the first bytes show. Extensions mislead, and standard input has none."""
    start = first_bytes(file)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for kind, signature in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise not_read(kind)
    return "csv"


def not_read(kind: str) -> InputError:
    return InputError(
        f"The file is {kind}. Save the table as CSV, or as an Excel, Parquet, Feather, SPSS, "
        "Stata, SAS or R data file."
    )


def scratch_file() -> IO[bytes]:
    """A file that stays in memory up to 16 MB, then moves to disk, and vanishes when closed."""
    return SpooledTemporaryFile(max_size=16 * BLOCK_BYTES)


@contextmanager
def opened(source: Source) -> Iterator[IO[bytes]]:
    """The source as a binary file, which is closed afterwards with any copy that was made."""
    try:
        with ExitStack() as stack:
            file = _open(source, stack)
            for _ in range(_MOST_LAYERS):
                file = _unpacked(file, stack)
            if not first_bytes(file):
                raise InputError("The file is empty. Save or export it again.")
            yield file
    except OSError as error:
        _blame_temporary_folder(error)
        name = os.fspath(source) if isinstance(source, os.PathLike) else source
        raise InputError(f"Cannot read {show(name)}: {error.strerror or error}.") from error


def _blame_temporary_folder(error: Exception) -> None:
    """Raise if the error came from writing, since we write only to the temporary folder."""
    if getattr(error, "errno", None) in _WRITING_FAULTS or "usable temporary" in str(error):
        raise LimitError(
            "Reading this file needs a working copy, which the temporary folder cannot hold "
            f"({getattr(error, 'strerror', error)}). Free some space there, or set the "
            "environment variable TMPDIR to another folder."
        ) from error


def _require_size(n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise LimitError(
            f"The file, unpacked, is larger than the limit of {MAX_BYTES:,} bytes. "
            "Save a copy with only the columns that the analysis uses."
        )


def _open(source: Any, stack: ExitStack) -> IO[bytes]:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        source = stack.enter_context(path.open("rb"))
        if path.is_file():
            _require_size(path.stat().st_size)
            return source
    if not hasattr(source, "read"):
        raise InputError(f"Expected a path, '-' or an open file, not {type(source).__name__}.")
    try:
        return _copied(source, stack)
    except UnicodeError as error:
        raise InputError(
            f"The open file cannot be decoded ({error}). Pass its path, or open it in binary mode."
        ) from error


def _copied(stream: Any, stack: ExitStack, packed: IO[bytes] | None = None) -> IO[bytes]:
    """A copy of a stream. If that unpacks a compressed file, `packed` is the file."""
    copy = stack.enter_context(scratch_file())
    while block := stream.read(BLOCK_BYTES):
        if isinstance(block, str):
            # The byte-order mark says that the text is decoded already.
            block = block.encode("utf-8" if copy.tell() else "utf-8-sig", "surrogateescape")
        _require_size(copy.tell() + len(block))
        copy.write(block)
        if packed is not None and copy.tell() >= _LARGE_BYTES:
            _forecast_size(stream, packed, is_text=b"\0" not in block)
            stream.seek(copy.tell())
            packed = None
    return copy


def _forecast_size(stream: IO[bytes], packed: IO[bytes], is_text: bool) -> None:
    """Refuse a compressed file that is too large, before it fills the temporary folder.

    Such a file does not state its unpacked size reliably. So the stream is read on, and nothing is
    kept, until the rate of compression shows whether the whole will fit. Only text is refused on
    that rate alone: a format that stores column after column may pack its start far more tightly.
    """
    place = packed.tell()
    total = packed.seek(0, os.SEEK_END)
    packed.seek(place)
    while stream.read(BLOCK_BYTES):
        _require_size(size := stream.tell())
        used = packed.tell()
        if is_text and used >= total * _FORECAST_SHARE and size * total > MAX_BYTES * used:
            raise LimitError(
                f"To judge by its start, the file has about {size * total / used:,.0f} bytes "
                f"unpacked, and the limit is {MAX_BYTES:,}. Save a copy with only the columns that "
                "the analysis uses; or, if it is really smaller, unpack it first."
            )
        if size * total <= MAX_BYTES * (used - _READ_AHEAD):
            return


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """The content of a compressed file, or the file itself if it is not compressed."""
    start = first_bytes(file)
    try:
        for signature, compression in _COMPRESSIONS.items():
            if re.match(signature, start):
                return _copied(stack.enter_context(compression.open(file)), stack, file)
        if start.startswith((b"PK\3\4", b"PK\5\6")):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if not _is_workbook(archive):
                member = archive.getinfo(_only_table(archive))
                _require_size(member.file_size)
                return _copied(stack.enter_context(archive.open(member)), stack)
            _require_size(sum(member.file_size for member in archive.infolist()))
    except _BAD_ARCHIVE as error:
        _blame_temporary_folder(error)
        raise InputError(
            f"The compressed file or workbook cannot be unpacked ({error}). If it is damaged or "
            "cut short, get it again; if it has a password, unpack it first."
        ) from error
    return file


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    if "mimetype" in names and b"spreadsheet" in archive.open("mimetype").read(100):
        return True
    if any(name.lower().replace("\\", "/").startswith("xl/workbook.") for name in names):
        return True
    if names & {"mimetype", "[Content_Types].xml"}:
        raise not_read("an office document, but no workbook")
    return False


def _only_table(archive: zipfile.ZipFile) -> str:
    """The name of the one member that is neither hidden nor documentation."""
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    names = [name for name in files if not PurePosixPath(name).name.startswith(".")]
    tables = [n for n in names if not _DOCUMENTATION.fullmatch(PurePosixPath(n).name.lower())]
    if len(tables) != 1:
        raise InputError(
            f"The zip archive holds {listing(names) or 'nothing'}, and not just one table. "
            "Unpack it, and name the file to read."
        )
    if len(names) > 1:
        warn(f"The zip archive holds {listing(names)}; {show(tables[0])} was read.")
    return tables[0]
