"""The guess that text which is not UTF-8 is in cp1252, the code page of Western Windows."""

import re

from lcpm_py.errors import warn
from lcpm_py.messages import spell

# Western words rarely have four accented letters in a row, and cp1252 lacks these five bytes.
NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def report_western(example: str) -> None:
    """Warn of the guess, with some text by which the user can check it."""
    warn(
        f"The file is not UTF-8 and was read as cp1252 (Western Windows); check {example}. If that "
        f"is wrong, set {spell('encoding')}."
    )
