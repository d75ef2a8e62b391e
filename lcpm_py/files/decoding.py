"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import io
import re
from typing import IO

from lcpm_py.errors import InputError, warn
from lcpm_py.files.source import BLOCK_BYTES, first_bytes, not_read
from lcpm_py.messages import show, spell

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = re.compile(rb"[\x01-\x08\x0e-\x19]|\0\0\0[^\0]")
# Western words rarely have four accented letters in a row, and cp1252 lacks these five bytes.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def copy_as_utf8(file: IO[bytes], encoding: str | None, copy: IO[bytes]) -> str | None:
    """Write the file to `copy` as UTF-8.

    If some bytes were not valid, U+FFFD stands for them and the encoding that failed is returned.
    """
    start = first_bytes(file)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(start)
    if not known and len(_NOT_TEXT.findall(start)) > max(2, len(start) / 100):
        raise not_read("neither text nor in a known data format")
    if known and not marked and (wide := codecs.lookup(known).name) in ("utf-16", "utf-32"):
        raise InputError.about(
            "encoding",
            encoding,
            f"needs a byte-order mark, which the file lacks. Use {wide}-le, as Windows writes it, "
            f"or {wide}-be.",
        )
    try:
        _copy(file, known or "utf-8", "strict", copy)
    except UnicodeError:
        if known or not _is_western(file):
            _copy(file, known or "utf-8", "replace", copy)
            return known or "utf-8"
        _copy(file, "cp1252", "strict", copy)
        row, line = next(pair for pair in enumerate(copy, 1) if not pair[1].isascii())
        example = re.findall(r"[ -~]{0,16}[^\0-~].{0,16}", line.decode())[0]
        report_western(f"{show(example)} in row {row}")
    return None


def _copy(file: IO[bytes], encoding: str, errors: str, copy: IO[bytes]) -> None:
    """Decode the file into `copy`, without a byte-order mark and with a line feed at its end."""
    file.seek(0)
    copy.seek(0)
    copy.truncate()
    decoded, last = io.TextIOWrapper(file, encoding, errors), ""
    try:
        while text := decoded.read(BLOCK_BYTES):
            # The parser would cut a cell short at a NUL; DOS programs end a file with Ctrl-Z.
            if "\0" in text or "\x1a" in text:
                text = text.replace("\0", "").replace("\x1a", "")
            copy.write((text if last else text.lstrip("\ufeff")).encode())
            last = text[-1:] or last
    finally:
        decoded.detach()  # It would otherwise close the file.
    copy.write(b"" if last == "\n" else b"\n")
    copy.seek(0)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 in either byte order if every other byte is mostly zero; otherwise None."""
    start = start[:200]
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 and 0 not in start[low::2]:
            warn(f"The file has no byte-order mark and was read as {name}.")
            return name
    return None


def _is_western(file: IO[bytes]) -> bool:
    file.seek(0)
    blocks = iter(lambda: file.read(BLOCK_BYTES) + file.readline(), b"")
    return all(map(looks_western, blocks))


def looks_western(stored: bytes) -> bool:
    """Whether the bytes seem to be cp1252, and neither UTF-8 nor another code page."""
    return stored.decode(errors="ignore").isascii() and not _NOT_WESTERN.search(stored)


def report_western(example: str) -> None:
    """Warn that cp1252 was a guess, with some text by which the user can check it."""
    warn(
        f"The file is not UTF-8 and was read as cp1252 (Western Windows); check {example}. If that "
        f"is wrong, set {spell('encoding')}."
    )
