"""When two pieces of text count as the same name."""

import re
import unicodedata
from collections.abc import Iterable

UNDECODED = "\ufffd"
TRUTH = {"true": True, "false": False}
# Control characters, soft hyphen, zero-width space, direction marks and stray byte-order marks.
_INVISIBLE = re.compile("[\x00-\x08\x1a\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: str) -> str:
    """The text without differences that a reader cannot see."""
    if _is_tidy(text):
        return text
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def _is_tidy(text: str) -> bool:
    spaced = "  " in text or text.strip(" ") != text
    return not spaced and text.isprintable() and unicodedata.is_normalized("NFC", text)


def fold(text: str) -> str:
    """A key that also ignores letter case and character width."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def as_text(value: object) -> str:
    """A cell as tidy text; whole numbers have no decimals."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else tidy(str(value))


def matches(name: str, known: Iterable[str]) -> list[int]:
    """Positions of `name` in `known`. Exact spellings win over those in another case."""
    candidates = list(known)
    for key in (tidy, fold):
        wanted = key(name)
        places = [place for place, other in enumerate(candidates) if key(other) == wanted]
        if places:
            return places
    return []
