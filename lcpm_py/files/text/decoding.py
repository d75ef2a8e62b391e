"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import re

from lcpm_py.errors import InputError, warn
from lcpm_py.messages import show, spell

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = re.compile(rb"[\x01-\x08]")
# Western words rarely have four accented letters in a row, and cp1252 lacks these five bytes.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def _remedy() -> str:
    return f"Save the file as UTF-8, or set {spell('encoding')} (such as cp1252, cp1251 or gbk)."


def to_utf8(content: bytes | str, encoding: str | None) -> bytes:
    """The content without byte-order mark, ending in a line feed."""
    if isinstance(content, str):
        content, encoding = content.encode(errors="surrogateescape"), None
    encoding = _marked_encoding(content) or encoding or _guess_encoding(content)
    if encoding != "ascii" or not content.isascii():
        content = _decode(content, encoding).removeprefix("\ufeff").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # The parser would cut a cell short at a NUL; DOS programs end a file with Ctrl-Z.
    content = content.replace(b"\0", b"").removesuffix(b"\x1a")
    return content if content.endswith(b"\n") else content + b"\n"


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _guess_encoding(content: bytes) -> str:
    start = content[:200]
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 and 0 not in start[low::2]:
            warn(f"The file has no byte-order mark and was read as {name}.")
            return name
    if _NOT_TEXT.search(start):
        raise InputError(
            "The file is neither text nor a known data format. Unpack it if it is compressed, "
            "or save it as CSV, xlsx, Parquet, sav, dta or sas7bdat."
        )
    if content.isascii():
        return "ascii"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        return _guess_code_page(content, error.start)
    return "utf-8"


def _guess_code_page(content: bytes, offset: int) -> str:
    partly_utf8 = not content.decode(errors="ignore").isascii()
    if partly_utf8 or _NOT_WESTERN.search(content):
        raise InputError(
            f"The file's encoding is unclear: {_place(content, offset, 'utf-8')} is not UTF-8. "
            + _remedy()
        )
    warn(
        f"The file is not UTF-8 and was read as cp1252 (Western Windows); check "
        f"{_place(content, offset, 'cp1252')}. If that is wrong, set {spell('encoding')}."
    )
    return "cp1252"


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise InputError(f"The encoding {show(encoding)} is not known. {_remedy()}") from error
    except UnicodeDecodeError as error:
        place = _place(content, error.start, encoding)
        raise InputError(f"The text {place} is not valid {encoding}. {_remedy()}") from error


def _place(content: bytes, offset: int, encoding: str) -> str:
    """The text around a byte, and its row."""
    lines = re.split("\r\n|\r|\n", content[:offset].decode(encoding, errors="replace"))
    after = content[offset : offset + 16].decode(encoding, errors="replace").splitlines()
    return f"{show(lines[-1][-16:] + ''.join(after[:1]))} in row {len(lines)}"
